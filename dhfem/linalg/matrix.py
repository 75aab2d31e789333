"""Operators with entries, and their serial form on SciPy."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from dhfem.errors import InputError
from dhfem.linalg.operators import Operator
from dhfem.linalg.vectors import Mask, Vector
from dhfem.parallel import global_any

if TYPE_CHECKING:
    from petsc4py import PETSc


class Matrix(Operator):
    """An immutable sparse matrix whose rows are spread over the ranks. Methods are collective."""

    @abstractmethod
    def __add__(self, other: Matrix) -> Matrix: ...

    @abstractmethod
    def __rmul__(self, factor: complex) -> Matrix: ...

    @abstractmethod
    def adjoint(self) -> Matrix: ...

    @abstractmethod
    def diagonal(self) -> Vector: ...

    @abstractmethod
    def scaled(self, rows: Vector, columns: Vector) -> Matrix:
        """Return diag(rows) · self · diag(columns)."""

    @abstractmethod
    def shifted(self, diagonal: Vector) -> Matrix:
        """Return self + diag(diagonal), with every diagonal entry stored."""

    @abstractmethod
    def restrict(self, rows: Mask, columns: Mask) -> Matrix:
        """Return the submatrix of the marked rows and columns."""

    @abstractmethod
    def to_scipy(self) -> sparse.csr_array:
        """Return the rows this rank owns: on one rank, the whole matrix."""

    @abstractmethod
    def to_petsc(self) -> PETSc.Mat:
        """Return the matrix in PETSc's AIJ format. Do not change it."""

    def __sub__(self, other: Matrix) -> Matrix:
        return self + (-1.0) * other

    def __neg__(self) -> Matrix:
        return (-1.0) * self

    def gram(self, weights: Vector) -> Matrix:
        """Return self* · diag(weights) · self."""
        rows = self.scaled(np.sqrt(weights), np.ones(self.shape[1]))
        if self.comm is None:
            return ScipyMatrix(rows.adjoint().to_scipy() @ rows.to_scipy())
        return as_matrix(rows.adjoint().to_petsc().matMult(rows.to_petsc()), "The product")

    def row_norms(self) -> Vector:
        """Return the 2-norm of each row."""
        return np.asarray(np.sqrt(abs(self.to_scipy()).power(2).sum(axis=1)))

    def is_zero(self) -> bool:
        return not global_any(self.comm, self.row_norms().any())


class ScipyMatrix(Matrix):
    """A real or complex matrix on one process."""

    def __init__(self, entries: Any) -> None:
        self.dtype = np.dtype(complex if np.iscomplexobj(entries) else float)
        self._csr = sparse.csr_array(entries, dtype=self.dtype)
        self.comm, self.shape = None, self._csr.shape

    def apply(self, x: Vector, out: Vector) -> None:
        out[:] = self._csr @ x

    def __add__(self, other: Matrix) -> Matrix:
        return ScipyMatrix(self._csr + other.to_scipy())

    def __rmul__(self, factor: complex) -> Matrix:
        return ScipyMatrix(factor * self._csr)

    def adjoint(self) -> Matrix:
        return ScipyMatrix(self._csr.conj(copy=False).T)

    def diagonal(self) -> Vector:
        return np.asarray(self._csr.diagonal())

    def scaled(self, rows: Vector, columns: Vector) -> Matrix:
        return ScipyMatrix(sparse.diags_array(rows) @ self._csr @ sparse.diags_array(columns))

    def shifted(self, diagonal: Vector) -> Matrix:
        return ScipyMatrix(self._csr + sparse.diags_array(diagonal))

    def restrict(self, rows: Mask, columns: Mask) -> Matrix:
        return ScipyMatrix(self._csr[rows][:, columns])

    def to_scipy(self) -> sparse.csr_array:
        return self._csr

    def to_petsc(self) -> PETSc.Mat:
        from mpi4py import MPI

        from dhfem.linalg.petsc_matrix import from_rows

        return from_rows(MPI.COMM_SELF, self._csr, self.shape[1]).mat


def as_matrix(operand: Any, name: str) -> Matrix:
    """Wrap a NumPy array, SciPy sparse matrix or PETSc `Mat`; errors call it `name`."""
    if isinstance(operand, Matrix):
        return operand
    if type(operand).__module__.startswith("petsc4py"):
        from dhfem.linalg.petsc_matrix import PetscMatrix

        return PetscMatrix.wrap(operand)
    try:
        entries = operand if sparse.issparse(operand) else np.asarray(operand)
    except ValueError as error:
        raise InputError(f"{name} is not a matrix: its rows differ in length.") from error
    if entries.ndim != 2 or entries.dtype.kind not in "biufc":
        raise InputError(
            f"{name} must be a two-dimensional NumPy array, SciPy sparse matrix or PETSc Mat of "
            f"numbers, not a {type(operand).__name__} of shape {entries.shape}."
        )
    return ScipyMatrix(entries)
