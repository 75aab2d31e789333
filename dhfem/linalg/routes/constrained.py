"""The route for singular H: the recurrences, kept on the constraints.

The H-solve becomes the saddle point P = [H₁₁, G; −G*, C], factored once in its Hermitian form.
One solve with P meets the constraints. Every later residual is zero in the multiplier rows,
and for such r the form r*P⁻¹r is positive, so the recurrences apply unchanged with P for H and
S₁₁ for S. If S₁₁ = 0, as in Stokes flow, the first solve is the answer. P holds no convection,
so one factorisation serves a whole nonlinear run.
"""

from contextlib import suppress
from functools import partial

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

_SINGLE_ABOVE = 100_000
_SINGLE_RTOL = 1e-9
_SINGLE_ERROR = 1e-3
# A residual whose P⁻¹ seminorm is this small a share of its size is a gradient. The recurrence
# cannot see that, and would drown in it; the first solve of the next correction removes it.
_GRADIENT_SHARE = 1e-3


class ConstrainedRoute(Route):
    """Residuals are measured with diagonal weights: the P⁻¹ seminorm is blind to gradients."""

    def __init__(self, saddle: SaddlePoint, options: SolverOptions, *, often: bool = False) -> None:
        """`often` says that many solves will follow, each from a good guess."""
        self.comm, self.weights = saddle.H.comm, saddle.weights
        # Widlund's iterate is ready one H-solve before Rapoport's.
        self._solver = self.use(options.method_or("widlund"))
        self._is_builtin = isinstance(options.method, str)
        P = saddle.pinned(saddle.H + saddle.coupling)
        h_solve = options.h_solve_or("cholesky")
        self._is_single = False
        if h_solve == "cholesky":
            worth_trying = P.global_rows > _SINGLE_ABOVE and options.rtol >= _SINGLE_RTOL
            inverse = self._factored(saddle, P, try_single=often and worth_trying)
            exact, how = True, "factored once" + " in single precision" * self._is_single
        else:
            plugin = as_h_solve(h_solve)
            inverse = prepared(plugin, saddle.hermitian(P))
            exact, how = getattr(plugin, "exact", False), f"solved by {name_of(h_solve)}"
        signs = saddle.signs
        P_inverse = FunctionOperator(lambda r: inverse @ (signs * r), P)
        self._A = Splitting(P, saddle.S11, lambda: P_inverse, exact=exact, semidefinite=True)
        self._is_one_solve = exact and saddle.S11.is_zero()
        self.description = f"{self.method} on the constraints, with the saddle point {how}"

    def _factored(self, saddle: SaddlePoint, P: Matrix, *, try_single: bool) -> Operator:
        """Single precision halves the factor; it is kept if a trial solve shows it to suffice."""
        scaling = np.sqrt(self.weights)
        factor = partial(factorize, saddle.hermitian(P), Structure.SADDLE_POINT, scaling)
        if try_single:
            self.factorizations += 1
            trial = np.where(saddle.multipliers, 0.0, 1 / scaling)
            with suppress(RuntimeError):  # a failed pivot, or a PETSc built without it
                inverse = factor(single=True)
                if self.norm(trial - P @ (inverse @ trial)) < _SINGLE_ERROR * self.norm(trial):
                    self._is_single = True
                    return inverse
                del inverse
        self.factorizations += 1
        return factor()

    def recycling(self, *, has_extra: bool) -> int:
        if has_extra or not self._is_one_solve:
            return super().recycling(has_extra=has_extra)
        return 6 if self._is_single else 0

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
            if residual is None:
                return self.norm(rest - A @ x)
            size = self.norm(residual.vector())
            is_gradient = A.exact and size > tolerance and residual.norm() < _GRADIENT_SHARE * size
            return 0.0 if is_gradient else size

        stop = Monitor(measure, tolerance, max_iterations - 1)
        return d + self._solver.solve(A, rest, stop), 1 + stop.iterations
