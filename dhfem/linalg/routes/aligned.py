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


def align(H: Matrix, S: Matrix, kernel: HiddenKernel) -> tuple[Matrix, Matrix, Matrix]:
    """Return T*HT, T*ST and T, where T is the identity with the kernel's basis put in."""
    inside = (kernel.basis.diagonal() != 0).astype(float)
    T = kernel.basis + diagonal_matrix(H, 1 - inside)
    S = congruent(S, T)
    if not kernel.is_coupled:
        S -= S.scaled(inside, inside)  # rounding errors
    return H.scaled(1 - inside, 1 - inside), S, T


class AlignedRoute(Route):
    """Solves in the unknowns that `align` gives."""

    def __init__(self, H: Matrix, S: Matrix, kernel: HiddenKernel, options: SolverOptions) -> None:
        self.comm, self.weights = H.comm, residual_weights(H.diagonal(), S)
        H, S, self._T = align(H, S, kernel)
        self._T_adjoint, self._route = self._T.adjoint(), choose_route(H, S, options)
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
