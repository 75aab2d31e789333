"""The coupled equations of s stages, as one system that `StepEquation` can solve:

    (W ⊗ E + h I ⊗ (R − J)) y = b.

Stage i enters y times √bᵢ, its quadrature weight, so that y*Ry and Re y*f are the powers that
the ledger needs.
"""

from __future__ import annotations

import numpy as np

from dhfem.linalg.blocks import BlockMatrix
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.vectors import Vector
from dhfem.system.dhsystem import DHSystem, Prescribed, Varying


class Kronecker(BlockMatrix):
    """coefficients ⊗ matrix, applied with one product for each stage."""

    def __init__(self, coefficients: Vector, matrix: Matrix) -> None:
        blocks = {(i, j): (float(a), matrix) for (i, j), a in np.ndenumerate(coefficients)}
        super().__init__(matrix.comm, [matrix.shape[0]] * len(coefficients), blocks)
        self._coefficients, self._matrix = coefficients, matrix

    def apply(self, x: Vector, out: Vector) -> None:
        images = self._matrix.images(by_stage(x, len(self._coefficients)))
        out[:] = (self._coefficients @ images).ravel()


def by_stage(y: Vector, stages: int) -> Vector:
    """Return a view of y with a row for each stage, also on a rank that owns nothing."""
    return y.reshape(stages, y.size // stages)


class StageSystem(DHSystem):
    """Its "E" is W ⊗ E, of which only the Hermitian part is semidefinite.

    Args:
        roots: the square roots of the quadrature weights.
        offsets: the times of the stages, from the start of the step.
    """

    def __init__(self, system: DHSystem, W: Vector, roots: Vector, offsets: Vector) -> None:
        self._system, self._roots, self._offsets = system, roots, offsets
        self.nonlinear = system.nonlinear
        identity, size = np.eye(len(W)), system.E.shape[0]
        fixed = (size * np.arange(len(W))[:, None] + system.prescribed.indices).ravel()
        super().__init__(
            Kronecker(W, system.E),
            Kronecker(identity, system.J),
            Kronecker(identity, system.R),
            prescribed=Prescribed(fixed, system.prescribed.values),
            check=False,
        )
        self._latest: tuple[float, list[Varying], Varying] | None = None

    def varying(self, t: float, x: Vector) -> Varying | None:
        """t is the time at which the step starts."""
        if self._latest and self._latest[0] == t and not self.nonlinear:
            return self._latest[2]
        parts = []
        for y, root, offset in zip(self._stages(x), self._roots, self._offsets, strict=True):
            if (part := self._system.varying(t + offset, y / root)) is None:
                return None
            parts.append(part)
        if self._latest and all(a is b for a, b in zip(parts, self._latest[1], strict=True)):
            terms = self._latest[2]
        else:
            J, R = zip(*parts, strict=True)
            terms = Varying(self._diagonal(J), self._diagonal(R))
        self._latest = (t, parts, terms)
        return terms

    def fix_gauge(self, x: Vector) -> None:
        for y in self._stages(x):
            self._system.fix_gauge(y)

    def _stages(self, x: Vector) -> Vector:
        return by_stage(x, len(self._roots))

    def _diagonal(self, matrices: tuple[Matrix, ...]) -> Matrix:
        blocks = {(i, i): (1.0, matrix) for i, matrix in enumerate(matrices)}
        return BlockMatrix(self.comm, [matrix.shape[0] for matrix in matrices], blocks)
