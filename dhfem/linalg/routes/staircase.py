"""The route through the staircase form, which takes any H ≥ 0 and needs no H-solve."""

from dhfem.linalg.matrix import Matrix
from dhfem.linalg.routes.route import Route
from dhfem.linalg.scaling import residual_weights
from dhfem.linalg.staircase import solve_across, splitting_staircase
from dhfem.linalg.vectors import Vector


class StaircaseRoute(Route):
    """For a matrix that does not change: it leaves an extra term to its caller's iteration."""

    method = "staircase"
    description = "staircase: Schur reduction of the dense staircase form"
    factorizations = 1

    def __init__(self, H: Matrix, S: Matrix) -> None:
        self.comm, self.weights = H.comm, residual_weights(H.diagonal(), S)
        self._form = splitting_staircase((H, S))

    def correct(
        self, r: Vector, tolerance: float, max_iterations: int, extra: Matrix | None = None
    ) -> tuple[Vector, int]:
        return solve_across(self.comm, self._form, r), 1
