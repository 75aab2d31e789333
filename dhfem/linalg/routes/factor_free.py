"""The route for saddle points too large to factor.

With the signs of the multiplier rows changed, the matrix of Stokes flow is Hermitian, and the
flexible form of Rapoport's recurrence with a block diagonal preconditioner is MINRES.
"""

from dhfem.linalg.matrix import Matrix
from dhfem.linalg.operators import Operator
from dhfem.linalg.routes.route import Route, SolverOptions, iterate
from dhfem.linalg.routes.saddle_point import SaddlePoint
from dhfem.linalg.splitting import Splitting
from dhfem.linalg.vectors import Vector


class FactorFreeRoute(Route):
    """`preconditioner` approximates the inverse of diag(H₁₁, Schur complement)."""

    def __init__(
        self, saddle: SaddlePoint, preconditioner: Operator, options: SolverOptions
    ) -> None:
        self.comm, self.weights, self._signs = saddle.H.comm, saddle.weights, saddle.signs
        self._solver = self.use(options.method_or("rapoport"))
        hermitian = saddle.hermitian(saddle.H + saddle.coupling)
        self._A = Splitting(hermitian, saddle.S11, lambda: preconditioner, exact=False)
        self.description = f"flexible {self.method} with a block diagonal multigrid preconditioner"

    def norm(self, r: Vector) -> float:
        return self._A.norm(r)

    def correct(
        self, r: Vector, tolerance: float, max_iterations: int, extra: Matrix | None = None
    ) -> tuple[Vector, int]:
        A = self._A.plus(extra)
        return iterate(self._solver, A, self._signs * r, tolerance, max_iterations)
