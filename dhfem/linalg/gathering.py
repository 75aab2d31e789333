"""Between distributed and whole matrices, for files and for dense algorithms."""

import numpy as np
from scipy import sparse

from dhfem.linalg.matrix import Matrix, ScipyMatrix, as_matrix
from dhfem.linalg.vectors import Vector
from dhfem.parallel import Comm


def gather_matrix(matrix: Matrix) -> sparse.csr_array:
    """Return the whole matrix on rank 0, and one with no rows on the others."""
    rows = matrix.to_scipy()
    if matrix.comm is None:
        return rows
    return sparse.vstack(matrix.comm.gather(rows) or [rows[:0]], format="csr")


def gather_rows(comm: Comm, rows: Vector) -> Vector:
    """Return the rows of all ranks on rank 0, and none on the others."""
    return rows if comm is None else np.concatenate(comm.gather(rows) or [rows[:0]])


def owned_range(comm: Comm, count: int) -> slice:
    """Return where this rank's `count` entries lie among those of all ranks."""
    start = 0 if comm is None else comm.exscan(count) or 0
    return slice(start, start + count)


def scatter_rows[T](comm: Comm, whole: T | None, count: int) -> T:
    """Hand each rank its `count` rows of an array or sparse matrix that rank 0 holds."""
    if comm is None:
        assert whole is not None
        return whole
    ranges = comm.gather(owned_range(comm, count))
    return comm.scatter(ranges and [whole[part] for part in ranges])  # type: ignore[index]


def square_matrix(comm: Comm, rows: sparse.csr_array) -> Matrix:
    """Return the square matrix of which this rank owns `rows`."""
    if comm is None:
        return ScipyMatrix(rows)
    from dhfem.linalg.petsc_matrix import from_rows

    return from_rows(comm, rows, rows.shape[0])


def diagonal_matrix(like: Matrix, entries: Vector) -> Matrix:
    """Return diag(entries), spread over the ranks as `like` is."""
    count, offset = len(entries), owned_range(like.comm, len(entries)).start
    shape = (count, like.global_rows)
    rows = sparse.diags_array([entries.astype(float)], offsets=[offset], shape=shape, format="csr")
    return square_matrix(like.comm, rows)


def congruent(matrix: Matrix, basis: Matrix) -> Matrix:
    """Return basis* · matrix · basis."""
    return product(basis.adjoint(), product(matrix, basis))


def product(left: Matrix, right: Matrix) -> Matrix:
    if left.comm is None:
        return ScipyMatrix(times(left.to_scipy(), right.to_scipy()))
    return as_matrix(left.to_petsc().matMult(right.to_petsc()), "The product")


def times(left: sparse.sparray, right: sparse.sparray) -> sparse.csr_array:
    """Multiply, with BLAS if both factors are dense in all but their format."""
    if all(10 * factor.nnz > np.prod(factor.shape) for factor in (left, right)):
        return sparse.csr_array(left.toarray() @ right.toarray())
    return sparse.csr_array(left @ right)
