"""Diagonal weights that take the units out of a linear system."""

import numpy as np

from dhfem.linalg.matrix import Matrix
from dhfem.linalg.vectors import Mask, Vector
from dhfem.parallel import global_any


def residual_weights(diagonal: Vector, coupling: Matrix, multipliers: Mask | None = None) -> Vector:
    """Return W such that Σ W|r|² has the units of an energy, as r*H⁻¹r has.

    W is the inverse of H's `diagonal`. Rows of `multipliers`, by default those where that
    diagonal vanishes, add the diagonal of the Schur complement through `coupling`.
    """
    size = np.abs(diagonal)
    unknown = size == 0 if multipliers is None else multipliers | (size == 0)
    while global_any(coupling.comm, unknown.any()):
        known = np.divide(1.0, np.sqrt(size), out=np.zeros_like(size), where=~unknown)
        schur = coupling.scaled(unknown.astype(float), known).row_norms() ** 2
        if not global_any(coupling.comm, schur.any()):
            break
        size += schur
        unknown &= schur == 0
    return 1 / np.where(size > 0, size, 1.0)


def equilibrate(matrix: Matrix) -> Vector:
    """Return s such that diag(s) · matrix · diag(s) has entries of size one."""
    return np.sqrt(residual_weights(matrix.diagonal(), matrix))
