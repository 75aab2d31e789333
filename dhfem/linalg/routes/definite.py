"""The route for H > 0: a recurrence on H + S as it stands."""

from dhfem.linalg.matrix import Matrix
from dhfem.linalg.plugins import as_h_solve, name_of
from dhfem.linalg.routes.recurrence import RecurrenceRoute
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.scaling import residual_weights
from dhfem.linalg.splitting import Splitting


def definite_route(H: Matrix, S: Matrix, options: SolverOptions) -> Route:
    h_solve = options.h_solve_or("cholesky")
    A = Splitting.of(H, S, as_h_solve(h_solve))
    A.H_inverse  # noqa: B018  a singular H must show now, and not in the first step
    how = f"on H + S, with H solved by {name_of(h_solve)}"
    route = RecurrenceRoute(
        A, residual_weights(H.diagonal(), S), options.method_or("rapoport"), how
    )
    route.factorizations = int(h_solve == "cholesky")
    return route
