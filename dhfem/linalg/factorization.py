"""Sparse factorisations: MUMPS for PETSc's matrices, SuperLU for SciPy's."""

from enum import Enum

import numpy as np
from scipy.sparse.linalg import splu

from dhfem.errors import SingularMatrixError, SolverError
from dhfem.linalg.blocks import BlockMatrix
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.operators import FunctionOperator, Operator
from dhfem.linalg.vectors import EPSILON, Vector

# A pivot this small, in a matrix scaled to unit diagonal, is round-off.
NULL_PIVOT = 200 * EPSILON


class Structure(Enum):
    DEFINITE = "Hermitian positive definite"
    SADDLE_POINT = "Hermitian indefinite"
    GENERAL = "general"


def factorize(
    matrix: Matrix, structure: Structure, scaling: Vector | None = None, *, single: bool = False
) -> Operator:
    """Return the inverse of `matrix`.

    What is factored is diag(scaling) · matrix · diag(scaling), which should have entries of
    size one so that pivoting and the test for singularity do not depend on units. The default
    suits matrices with no zero on the diagonal. With `single`, MUMPS works in single precision.
    """
    if isinstance(matrix, BlockMatrix):
        matrix = matrix.assembled()
    if scaling is None:
        size = np.abs(matrix.diagonal())
        scaling = 1 / np.sqrt(np.where(size > 0, size, 1.0))
    matrix = matrix.scaled(scaling, scaling)
    if matrix.comm is None:
        return _Unscaled(_superlu(matrix, structure), scaling)
    from dhfem.linalg.mumps import mumps

    return _Unscaled(mumps(matrix, structure, single=single), scaling)


def singular(structure: Structure) -> SolverError:
    if structure is Structure.DEFINITE:
        return SingularMatrixError(
            "H is singular, and the recurrences need H > 0. Use method 'direct' for this matrix."
        )
    return SingularMatrixError(
        "The matrix is singular: some unknowns are not determined. Check that the system is "
        "regular and that no constraint is given twice."
    )


def indefinite() -> SolverError:
    return SolverError(
        "H is not positive definite: its factorisation has a negative pivot. Check the signs of "
        "E and R, or use method 'direct', which does not need H > 0."
    )


class _Unscaled(Operator):
    def __init__(self, inverse: Operator, scaling: Vector) -> None:
        self.comm, self.shape, self.dtype = inverse.comm, inverse.shape, inverse.dtype
        self._inverse, self._scaling = inverse, scaling

    def apply(self, x: Vector, out: Vector) -> None:
        self._inverse.apply(self._scaling * x, out)
        out *= self._scaling

    def images(self, vectors: Vector) -> Vector:
        return np.asarray(self._scaling * self._inverse.images(self._scaling * vectors))


def _superlu(matrix: Matrix, structure: Structure) -> Operator:
    # Diagonal pivots on a symmetric ordering make this LU a Cholesky factorisation in effect.
    symmetric = {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 0.0,
        "options": {"SymmetricMode": True},
    }
    definite = structure is Structure.DEFINITE
    try:
        factors = splu(matrix.to_scipy().tocsc(), **(symmetric if definite else {}))
    except RuntimeError as error:
        raise singular(structure) from error
    pivots = factors.U.diagonal()
    if np.abs(pivots).min(initial=1.0) <= NULL_PIVOT:
        raise singular(structure)
    if definite and ((pivots.real < 0).any() or (factors.perm_r != factors.perm_c).any()):
        raise indefinite()

    def solve(b: Vector) -> Vector:
        if b.dtype.kind == "c" and matrix.dtype.kind != "c":
            return np.asarray(factors.solve(b.real) + 1j * factors.solve(b.imag))
        return np.asarray(factors.solve(b))

    return _ColumnSolve(solve, matrix)


class _ColumnSolve(FunctionOperator):
    """Its function also takes several vectors at once, as columns."""

    def images(self, vectors: Vector) -> Vector:
        return self._function(vectors.T).T
