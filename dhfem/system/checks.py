"""Verifies that three matrices form a dissipative Hamiltonian system."""

import numpy as np

from dhfem.errors import InputError
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.vectors import norm
from dhfem.parallel import global_any

SYMMETRY_TOLERANCE = 1e-10


def check_structure(E: Matrix, J: Matrix, R: Matrix) -> None:
    """Raise an `InputError` that names the first matrix to break the structure."""
    for name, matrix, sign in (("E", E, 1.0), ("J", J, -1.0), ("R", R, 1.0)):
        if global_any(E.comm, matrix.shape != (E.shape[0], E.shape[0])):
            raise InputError(
                f"{name} is {matrix.shape[0]} × {matrix.shape[1]}, but E, J and R must all be "
                f"{E.shape[0]} × {E.shape[0]}."
            )
        size = norm(E.comm, matrix.row_norms())
        if not np.isfinite(size):
            raise InputError(f"{name} holds NaN or infinity.")
        defect = norm(E.comm, (matrix - sign * matrix.adjoint()).row_norms())
        if defect > SYMMETRY_TOLERANCE * size:
            kind = "Hermitian" if sign > 0 else "skew-Hermitian"
            raise InputError(
                f"{name} must be {kind}, but differs from that by {defect / size:.1e} of its norm."
            )
