"""Picks the route for a matrix of which nothing is known but H and S."""

from dhfem.errors import SingularMatrixError
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.routes.constrained import ConstrainedRoute
from dhfem.linalg.routes.definite import definite_route
from dhfem.linalg.routes.direct import DirectRoute
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.routes.saddle_point import SaddlePoint
from dhfem.linalg.routes.schur import SchurRoute
from dhfem.linalg.scaling import residual_weights
from dhfem.parallel import global_any


def choose_route(H: Matrix, S: Matrix, options: SolverOptions) -> Route:
    """Return a recurrence wherever one applies. Else "auto" takes LU, if it may factor."""
    if options.method != "direct":
        try:
            return _recurrence(H, S, options)
        except SingularMatrixError:
            if options.method != "auto" or options.h_solve not in ("auto", "cholesky"):
                raise
    return DirectRoute(H + S, residual_weights(H.diagonal(), S))


def _recurrence(H: Matrix, S: Matrix, options: SolverOptions) -> Route:
    multipliers = H.row_norms() == 0
    if not global_any(H.comm, multipliers.any()):
        return definite_route(H, S, options)
    if not S.restrict(multipliers, multipliers).is_zero():
        raise SingularMatrixError(
            "H is singular, and S couples the unknowns on which it vanishes, so no recurrence "
            "applies. Use method 'direct'."
        )
    route = SchurRoute if options.method == "schur" else ConstrainedRoute
    return route(SaddlePoint(H, S, multipliers), options)
