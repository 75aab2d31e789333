"""The routes for the two-field matrix [K, −Dᵀ; D, C] and for its diagonal blocks."""

from __future__ import annotations

import math

import numpy as np

from dhfem.linalg.blocks import BlockDiagonal, BlockMatrix
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.monitor import Solver
from dhfem.linalg.operators import FunctionOperator, Operator
from dhfem.linalg.routes.route import Route, iterate
from dhfem.linalg.splitting import Splitting
from dhfem.linalg.vectors import Vector, norm
from dhfem.parallel import global_any

# Below 1, this keeps the coupling from spreading the positive eigenvalues: a quarter fewer
# iterations for the same error.
_SCHUR_SCALE = 0.15


class RecurrenceRoute(Route):
    """A recurrence on a splitting whose H-solve was prepared elsewhere."""

    def __init__(self, A: Splitting, weights: Vector, method: str | Solver, how: str) -> None:
        self.comm, self.weights, self._A = A.comm, weights, A
        self._solver = self.use(method)
        self.description = f"{self.method} {how}"

    def norm(self, r: Vector) -> float:
        return self._A.norm(r)

    def correct(
        self, r: Vector, tolerance: float, max_iterations: int, extra: Matrix | None = None
    ) -> tuple[Vector, int]:
        return iterate(self._solver, self._A, r, tolerance, max_iterations)


class MinresRoute(RecurrenceRoute):
    """With the signs of the pressure rows changed, Rapoport's flexible form is MINRES."""

    def __init__(
        self,
        A: BlockMatrix,
        K_inverse: Operator,
        schur_inverse: Operator,
        weights: Vector,
        method: str | Solver,
        how: str,
    ) -> None:
        self._signs = np.repeat([1.0, -1.0], A.sizes)
        symmetric = A.scaled(self._signs, np.ones_like(self._signs))
        fluid = FunctionOperator(lambda r: _SCHUR_SCALE * (schur_inverse @ r), schur_inverse)
        inverse = _Remembering(BlockDiagonal([K_inverse, fluid]))
        splitting = Splitting(symmetric, A.with_blocks({}), lambda: inverse, exact=False)
        super().__init__(splitting, weights, method, how)
        self._inverse = inverse

    def norm(self, r: Vector) -> float:
        r = self._signs * r
        return self._A.norm(r, self._inverse.remember(r))

    def correct(
        self, r: Vector, tolerance: float, max_iterations: int, extra: Matrix | None = None
    ) -> tuple[Vector, int]:
        return super().correct(self._signs * r, tolerance, max_iterations)


class _Remembering(Operator):
    """Lets a recurrence begin with the H-solve that has just measured its right-hand side."""

    def __init__(self, operator: Operator) -> None:
        self.comm, self.shape, self._operator = operator.comm, operator.shape, operator
        self._known: tuple[Vector, Vector] | None = None

    def remember(self, x: Vector) -> Vector:
        self._known = (x, self._operator @ x)
        return self._known[1]

    def apply(self, x: Vector, out: Vector) -> None:
        known, self._known = self._known, None
        if known and not global_any(self.comm, not np.array_equal(x, known[0])):
            out[:] = known[1]
        else:
            self._operator.apply(x, out)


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
    """

    def __init__(self, coupled: Route, elastic: Route, h: float) -> None:
        self._coupled, self._elastic, self._h = coupled, elastic, h
        self.comm, self.method, self.description = coupled.comm, coupled.method, coupled.description
        self.factorizations = coupled.factorizations
        self._size = elastic.weights.size
        solid, fluid = np.split(coupled.weights, [self._size])
        self.weights = np.concatenate([solid / h**2, elastic.weights, fluid])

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
        delta, p = np.split(solution, [self._size])
        return np.concatenate([delta / self._h, delta + lag, p]), iterations
