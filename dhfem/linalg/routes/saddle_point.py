"""The structure of a step whose H is singular on some rows, the multipliers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dhfem.linalg.matrix import Matrix
from dhfem.linalg.scaling import residual_weights
from dhfem.linalg.vectors import Mask, Vector
from dhfem.parallel import Comm


@dataclass(frozen=True)
class SaddlePoint:
    """H + S = [H₁₁ + S₁₁, G; −G*, C], with H₁₁ > 0 and C ≥ 0, often zero.

    Attributes:
        multipliers: marks the second block.
        nullspace: a multiplier that the matrix does not see, such as a constant pressure.
    """

    H: Matrix
    S: Matrix
    multipliers: Mask
    nullspace: Vector | None = None

    @cached_property
    def signs(self) -> Vector:
        """Multiplying the rows by these makes the coupling Hermitian."""
        return np.where(self.multipliers, -1.0, 1.0)

    @cached_property
    def S11(self) -> Matrix:
        """diag(S₁₁, 0): what is left of S on the constraints."""
        primal = (~self.multipliers).astype(float)
        return self.S.scaled(primal, primal)

    @cached_property
    def coupling(self) -> Matrix:
        """[0, G; −G*, 0]."""
        return self.S - self.S11

    @cached_property
    def weights(self) -> Vector:
        return residual_weights(self.H.diagonal(), self.coupling, self.multipliers)

    def hermitian(self, matrix: Matrix) -> Matrix:
        """Return `matrix` with the signs of its multiplier rows changed."""
        return matrix.scaled(self.signs, np.ones_like(self.signs))

    def pinned(self, matrix: Matrix) -> Matrix:
        """Return `matrix` made regular, with the same solutions up to the nullspace."""
        if self.nullspace is None:
            return matrix
        return matrix.shifted(first_of(matrix.comm, self.nullspace != 0) / self.weights)


def first_of(comm: Comm, marked: Mask) -> Mask:
    """Keep only the first marked entry, counting over all ranks."""
    first = marked & (np.cumsum(marked) == 1)
    if comm is not None and any(comm.allgather(bool(marked.any()))[: comm.rank]):
        first[:] = False
    return first
