"""The routes that eliminate a field: the displacement from two, or the velocity from three."""

from __future__ import annotations

import math

import numpy as np

from dhfem.linalg.matrix import Matrix
from dhfem.linalg.monitor import Solver
from dhfem.linalg.operators import FunctionOperator, Operator
from dhfem.linalg.routes.recurrence import RecurrenceRoute
from dhfem.linalg.routes.route import Route
from dhfem.linalg.splitting import Splitting
from dhfem.linalg.vectors import Vector, norm


class SchurRoute(RecurrenceRoute):
    """A recurrence on C + D K⁻¹Dᵀ, which is never formed: one K-solve an iteration.

    That matrix is symmetric positive definite, so Widlund's flexible form is conjugate gradients.
    """

    def __init__(
        self,
        K_inverse: Operator,
        D: Matrix,
        C: Matrix,
        preconditioner: Operator,
        weights: Vector,
        method: str | Solver,
    ) -> None:
        self._K_inverse, self._D, self._D_transposed = K_inverse, D, D.adjoint()
        D_transposed = self._D_transposed
        swelling = FunctionOperator(lambda p: D @ (K_inverse @ (D_transposed @ p)), C)
        schur = Splitting(C, swelling, lambda: preconditioner, exact=False, skew=False)
        how = "on the pressure's Schur complement, with a fixed-stress preconditioner"
        super().__init__(schur, weights, method, how)

    def norm(self, r: Vector) -> float:
        """The solid's rows are solved exactly, so diagonal weights serve for them."""
        force, fluid = np.split(r, [self._D.shape[1]])
        return math.hypot(norm(self.comm, force, self.weights[: force.size]), super().norm(fluid))

    def correct(
        self, r: Vector, tolerance: float, max_iterations: int, extra: Matrix | None = None
    ) -> tuple[Vector, int]:
        force, fluid = np.split(r, [self._D.shape[1]])
        rest = fluid - self._D @ (self._K_inverse @ force)
        p, iterations = super().correct(rest, tolerance, max_iterations)
        return np.concatenate([self._K_inverse @ (force + self._D_transposed @ p), p]), iterations


class ThreeFieldRoute(Route):
    """Solves the three-field step matrix for any residual, as Gauss steps need.

    The second row gives u = h w + A⁻¹r_u, and leaves the two-field matrix for (h w, p).
    Unless `is_elastic_apart`, the two routes share the factor of A.
    """

    def __init__(self, coupled: Route, elastic: Route, h: float, *, is_elastic_apart: bool) -> None:
        self._is_elastic_apart = is_elastic_apart
        self._coupled, self._elastic, self._h = coupled, elastic, h
        self.comm, self.method, self.description = coupled.comm, coupled.method, coupled.description
        self._count_factorizations()
        self._size = elastic.weights.size
        solid, fluid = np.split(coupled.weights, [self._size])
        self.weights = np.concatenate([solid / h**2, elastic.weights, fluid])

    def _count_factorizations(self) -> None:
        own = self._elastic.factorizations if self._is_elastic_apart else 0
        self.factorizations = self._coupled.factorizations + own

    def _split(self, r: Vector) -> tuple[Vector, Vector]:
        r_w, r_u, r_p = np.split(r, [self._size, 2 * self._size])
        return np.concatenate([r_w / self._h - r_u, r_p]), r_u

    def norm(self, r: Vector) -> float:
        reduced, r_u = self._split(r)
        return math.hypot(self._coupled.norm(reduced), self._elastic.norm(r_u))

    def correct(
        self, r: Vector, tolerance: float, max_iterations: int, extra: Matrix | None = None
    ) -> tuple[Vector, int]:
        reduced, r_u = self._split(r)
        # What the solve for A leaves over appears in both parts of the norm.
        lag, _ = self._elastic.correct(r_u, tolerance / 4, max_iterations)
        solution, iterations = self._coupled.correct(reduced, tolerance / 2, max_iterations)
        self._count_factorizations()
        delta, p = np.split(solution, [self._size])
        return np.concatenate([delta / self._h, delta + lag, p]), iterations
