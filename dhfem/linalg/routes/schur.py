"""The route for singular H that iterates on the Schur complement, and factors no saddle point."""

from dhfem.linalg.matrix import Matrix
from dhfem.linalg.monitor import Monitor, Residual
from dhfem.linalg.operators import OperatorSum
from dhfem.linalg.plugins import as_h_solve, name_of
from dhfem.linalg.rapoport import Rapoport
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.routes.saddle_point import SaddlePoint
from dhfem.linalg.schur import Reduction
from dhfem.linalg.vectors import Vector


class SchurRoute(Route):
    """Residuals are measured with diagonal weights."""

    method = "schur"

    def __init__(self, saddle: SaddlePoint, options: SolverOptions) -> None:
        self.comm, self.weights = saddle.H.comm, saddle.weights
        H, h_solve = saddle.pinned(saddle.H), options.h_solve_or("cholesky")
        self._A = OperatorSum(H, saddle.S)
        self._reduction = Reduction(
            H, saddle.S, saddle.multipliers, as_h_solve(h_solve), Rapoport()
        )
        self.description = f"rapoport on the Schur complement, with H solved by {name_of(h_solve)}"
        self.factorizations = 2 * (h_solve == "cholesky")

    def correct(
        self, r: Vector, tolerance: float, max_iterations: int, extra: Matrix | None = None
    ) -> tuple[Vector, int]:
        A = self._A if extra is None else OperatorSum(self._A, extra)

        def measure(x: Vector, residual: Residual | None) -> float:
            return self.norm(r - A @ x if residual is None else residual.vector())

        stop = Monitor(measure, tolerance, max_iterations)
        return self._reduction.solve(r, stop, extra), stop.iterations
