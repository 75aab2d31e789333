"""The routes for saddle points too large to factor.

Without convection the matrix is Hermitian once the multiplier rows change sign, and the flexible
form of Rapoport's recurrence, with a block diagonal preconditioner, is MINRES. With convection
it is indefinite plus skew, and that recurrence stalls. It can still serve as the inexact H-solve
of the constrained form, but GMRES with a block triangular preconditioner takes half the time.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dhfem.linalg.blocks import BlockDiagonal
from dhfem.linalg.gcr import RESTART, conjugate_residuals
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.operators import FunctionOperator, Operator
from dhfem.linalg.rapoport import Rapoport
from dhfem.linalg.routes.constrained import ConstrainedRoute
from dhfem.linalg.routes.recurrence import Hermitian, MinresRoute
from dhfem.linalg.routes.route import Route, SolverOptions, iterate
from dhfem.linalg.routes.saddle_point import SaddlePoint
from dhfem.linalg.vectors import Vector

_INNER_REDUCTION, _INNER_ITERATIONS = 0.03, 500


class BlockPreconditioner(NamedTuple):
    """Definite approximations to the inverses of H₁₁ and of the Schur complement."""

    primal: Operator
    schur: Operator


def factor_free_route(
    saddle: SaddlePoint, blocks: BlockPreconditioner, options: SolverOptions, *, convective: bool
) -> Route:
    """The multipliers must come last on each rank."""
    if options.method == "gmres" or (convective and options.method == "auto"):
        return TriangularRoute(saddle, blocks)
    if not convective and options.method in ("auto", "rapoport", "flexible-rapoport"):
        return hermitian_route(saddle, blocks)
    return ConstrainedRoute(saddle, replace(options, h_solve=MultigridMinres(blocks)))


def hermitian_route(saddle: SaddlePoint, blocks: BlockPreconditioner) -> Route:
    """For a saddle point without convection."""
    hermitian = saddle.hermitian(saddle.H + saddle.coupling)
    how = "in its flexible form, with a block diagonal multigrid preconditioner"
    return MinresRoute(
        hermitian, saddle.signs, BlockDiagonal(blocks), saddle.weights, "rapoport", how
    )


@dataclass(frozen=True)
class MultigridMinres:
    """An inexact H-solve for a Hermitian saddle point."""

    blocks: BlockPreconditioner

    def prepare(self, H: Matrix) -> Operator:
        A = Hermitian(H, BlockDiagonal(self.blocks))

        def solve(r: Vector) -> Vector:
            return iterate(Rapoport(), A, r, _INNER_REDUCTION * A.norm(r), _INNER_ITERATIONS)[0]

        return FunctionOperator(solve, H)


class TriangularRoute(Route):
    """Preconditions with the inverse of [H₁₁, G; 0, Schur complement]."""

    method = "gmres"
    description = f"gmres({RESTART}) with a block triangular multigrid preconditioner"

    def __init__(self, saddle: SaddlePoint, blocks: BlockPreconditioner) -> None:
        self.comm, self.weights, self._blocks = saddle.H.comm, saddle.weights, blocks
        self._A = saddle.H + saddle.S
        self._G = saddle.coupling.restrict(~saddle.multipliers, saddle.multipliers)

    def correct(
        self, r: Vector, tolerance: float, max_iterations: int, extra: Matrix | None = None
    ) -> tuple[Vector, int]:
        A = self._A if extra is None else self._A + extra
        return conjugate_residuals(
            self.comm, A.__matmul__, self._precondition, r, self.weights, tolerance, max_iterations
        )

    def _precondition(self, r: Vector) -> Vector:
        first, second = np.split(r, [self._G.shape[0]])
        multipliers = self._blocks.schur @ second
        return np.concatenate([self._blocks.primal @ (first - self._G @ multipliers), multipliers])
