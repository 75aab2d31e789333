"""The route for singular H: the recurrences, kept on the constraints.

The H-solve becomes the saddle point P = [H₁₁, G; −G*, C], factored once in its Hermitian form.
One solve with P meets the constraints. Every later residual is zero in the multiplier rows,
and for such r the form r*P⁻¹r is positive, so the recurrences apply unchanged with P for H and
S₁₁ for S. If S₁₁ = 0, as in Stokes flow, the first solve is the answer. P holds no convection,
so one factorisation serves a whole nonlinear run.
"""

import numpy as np

from dhfem.linalg.factorization import Structure, factorize
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.monitor import Monitor, Residual
from dhfem.linalg.operators import FunctionOperator, Operator
from dhfem.linalg.plugins import as_h_solve, name_of
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.routes.saddle_point import SaddlePoint
from dhfem.linalg.splitting import Splitting, prepared
from dhfem.linalg.vectors import Vector


class ConstrainedRoute(Route):
    """Residuals are measured with diagonal weights: the P⁻¹ seminorm is blind to gradients."""

    def __init__(self, saddle: SaddlePoint, options: SolverOptions) -> None:
        self.comm, self.weights = saddle.H.comm, saddle.weights
        # Widlund's iterate is ready one H-solve before Rapoport's.
        self._solver = self.use(options.method_or("widlund"))
        self._is_builtin = isinstance(options.method, str)
        P = saddle.pinned(saddle.H + saddle.coupling)
        h_solve = options.h_solve_or("cholesky")
        inverse: Operator
        if h_solve == "cholesky":
            inverse = factorize(saddle.hermitian(P), Structure.SADDLE_POINT, np.sqrt(self.weights))
            exact, how, self.factorizations = True, "factored once", 1
        else:
            plugin = as_h_solve(h_solve)
            inverse = prepared(plugin, saddle.hermitian(P))
            exact, how = getattr(plugin, "exact", False), f"solved by {name_of(h_solve)}"
        signs = saddle.signs
        P_inverse = FunctionOperator(lambda r: inverse @ (signs * r), P)
        self._A = Splitting(P, saddle.S11, lambda: P_inverse, exact=exact, semidefinite=True)
        self.description = f"{self.method} on the constraints, with the saddle point {how}"

    def correct(
        self, r: Vector, tolerance: float, max_iterations: int, extra: Matrix | None = None
    ) -> tuple[Vector, int]:
        A = self._A.plus(extra)
        d = A.H_inverse @ r
        rest = -(A.S @ d) if A.exact else r - A @ d
        # A user's solver is always called, so that it sees every step.
        if (self._is_builtin and self.norm(rest) <= tolerance) or max_iterations == 1:
            return d, 1

        def measure(x: Vector, residual: Residual | None) -> float:
            return self.norm(rest - A @ x if residual is None else residual.vector())

        stop = Monitor(measure, tolerance, max_iterations - 1)
        return d + self._solver.solve(A, rest, stop), 1 + stop.iterations
