"""The routes that run one recurrence on a splitting, and measure residuals in its H⁻¹ norm."""

from dhfem.linalg.matrix import Matrix
from dhfem.linalg.monitor import Solver
from dhfem.linalg.operators import Operator
from dhfem.linalg.routes.route import Route, iterate
from dhfem.linalg.splitting import Splitting
from dhfem.linalg.vectors import Vector
from dhfem.parallel import global_any


class RecurrenceRoute(Route):
    """`how` completes the description, after the name of the method."""

    def __init__(self, A: Splitting, weights: Vector, method: str | Solver, how: str) -> None:
        self.comm, self.weights, self._A = A.comm, weights, A
        self._solver = self.use(method)
        self.description = f"{self.method} {how}"

    def norm(self, r: Vector) -> float:
        return self._A.norm(r)

    def correct(
        self, r: Vector, tolerance: float, max_iterations: int, extra: Matrix | None = None
    ) -> tuple[Vector, int]:
        return iterate(self._solver, self._A.plus(extra), r, tolerance, max_iterations)


class MinresRoute(RecurrenceRoute):
    """For a matrix that is `hermitian` once its rows are multiplied by `signs`.

    With a definite `preconditioner` for an H-solve, Rapoport's flexible form is then MINRES.
    """

    def __init__(
        self,
        hermitian: Matrix,
        signs: Vector,
        preconditioner: Operator,
        weights: Vector,
        method: str | Solver,
        how: str,
    ) -> None:
        self._signs, self._inverse = signs, _Remembering(preconditioner)
        super().__init__(Hermitian(hermitian, self._inverse), weights, method, how)

    def norm(self, r: Vector) -> float:
        r = self._signs * r
        return self._A.norm(r, self._inverse.remember(r))

    def correct(
        self, r: Vector, tolerance: float, max_iterations: int, extra: Matrix | None = None
    ) -> tuple[Vector, int]:
        return super().correct(self._signs * r, tolerance, max_iterations, extra)


class Hermitian(Splitting):
    """A splitting with S = 0, whose H may be indefinite as long as the preconditioner is not."""

    def __init__(self, H: Matrix, preconditioner: Operator) -> None:
        super().__init__(H, 0 * H, lambda: preconditioner, exact=False)

    def apply(self, x: Vector, out: Vector) -> None:
        self.H.apply(x, out)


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
        if known and not global_any(self.comm, (x != known[0]).any()):
            out[:] = known[1]
        else:
            self._operator.apply(x, out)
