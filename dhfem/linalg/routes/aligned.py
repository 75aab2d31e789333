"""The route for a singular H whose kernel does not show as rows of zeros."""

from typing import NamedTuple

from dhfem.linalg.gathering import congruent, diagonal_matrix
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.routes.choose import choose_route
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.scaling import residual_weights
from dhfem.linalg.vectors import Vector


class HiddenKernel(NamedTuple):
    """The kernel of H.

    Attributes:
        basis: square, with a basis vector in each column that has a 1 on the diagonal.
        is_coupled: S does not vanish on the kernel.
    """

    basis: Matrix
    is_coupled: bool


class AlignedRoute(Route):
    """Solves with T*(H + S)T, where T is the identity with the kernel's basis put in."""

    def __init__(self, H: Matrix, S: Matrix, kernel: HiddenKernel, options: SolverOptions) -> None:
        self.comm, self.weights = H.comm, residual_weights(H.diagonal(), S)
        inside = (kernel.basis.diagonal() != 0).astype(float)
        self._T = kernel.basis + diagonal_matrix(H, 1 - inside)
        self._T_adjoint = self._T.adjoint()
        S = congruent(S, self._T)
        if not kernel.is_coupled:
            S -= S.scaled(inside, inside)  # rounding errors
        self._route = choose_route(H.scaled(1 - inside, 1 - inside), S, options)
        self.method, self.description = self._route.method, self._route.description
        self.factorizations = self._route.factorizations

    def norm(self, r: Vector) -> float:
        return self._route.norm(self._T_adjoint @ r)

    def correct(
        self, r: Vector, tolerance: float, max_iterations: int, extra: Matrix | None = None
    ) -> tuple[Vector, int]:
        extra = None if extra is None else congruent(extra, self._T)
        d, iterations = self._route.correct(self._T_adjoint @ r, tolerance, max_iterations, extra)
        self.factorizations = self._route.factorizations
        return self._T @ d, iterations
