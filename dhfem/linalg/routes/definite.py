"""The route for H > 0: a recurrence on H + S as it stands."""

from dhfem.linalg.matrix import Matrix
from dhfem.linalg.plugins import as_h_solve, name_of
from dhfem.linalg.routes.route import Route, SolverOptions, iterate
from dhfem.linalg.scaling import residual_weights
from dhfem.linalg.splitting import Splitting, prepared
from dhfem.linalg.vectors import Vector


class DefiniteRoute(Route):
    """Residuals are measured in the H⁻¹ norm."""

    def __init__(self, H: Matrix, S: Matrix, options: SolverOptions) -> None:
        self.comm = H.comm
        self._solver = self.use(options.method_or("rapoport"))
        h_solve = options.h_solve_or("cholesky")
        plugin = as_h_solve(h_solve)
        inverse = prepared(plugin, H)
        self._A = Splitting(H, S, lambda: inverse, exact=getattr(plugin, "exact", False))
        self.weights = residual_weights(H.diagonal(), S)
        self.description = f"{self.method} on H + S, with H solved by {name_of(h_solve)}"
        self.factorizations = int(h_solve == "cholesky")

    def norm(self, r: Vector) -> float:
        return self._A.norm(r)

    def correct(
        self, r: Vector, tolerance: float, max_iterations: int, extra: Matrix | None = None
    ) -> tuple[Vector, int]:
        return iterate(self._solver, self._A.plus(extra), r, tolerance, max_iterations)
