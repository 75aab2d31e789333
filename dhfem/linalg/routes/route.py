"""What every route offers, and what the user may choose of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from numbers import Integral, Real

from dhfem.errors import InputError
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.monitor import Monitor, Solver
from dhfem.linalg.plugins import as_solver, name_of
from dhfem.linalg.splitting import HSolve, Splitting
from dhfem.linalg.vectors import Vector, norm
from dhfem.parallel import Comm


@dataclass(frozen=True)
class SolverOptions:
    """The user's choices. "auto" leaves one to the system."""

    method: str | Solver = "auto"
    h_solve: str | HSolve = "auto"
    rtol: float = 1e-8
    max_iterations: int = 5000

    def __post_init__(self) -> None:
        if not (isinstance(self.rtol, Real) and 0 < self.rtol < 1):
            raise InputError(f"rtol must lie between 0 and 1, not {self.rtol!r}.")
        if not (isinstance(self.max_iterations, Integral) and self.max_iterations >= 1):
            raise InputError(f"max_iterations must be 1 or more, not {self.max_iterations!r}.")

    def auxiliary(self) -> SolverOptions:
        """Return options for a solve before the steps, whose recurrence and limit may not suit."""
        return replace(
            self,
            method="direct" if self.method == "direct" else "auto",
            max_iterations=max(self.max_iterations, SolverOptions.max_iterations),
        )

    def method_or(self, default: str) -> str | Solver:
        return default if self.method == "auto" else self.method

    def h_solve_or(self, default: str) -> str | HSolve:
        return default if self.h_solve == "auto" else self.h_solve


class Route(ABC):
    """Reduces residuals of one matrix A. Its caller checks them and asks again if need be.

    Attributes:
        method: the name of the solver.
        description: the solver and how it is preconditioned, in words.
        weights: diagonal weights W that make Σ W|r|² an energy.
        factorizations: how many matrices it has factored so far.
    """

    comm: Comm
    method: str
    description: str
    weights: Vector
    factorizations: int = 0

    def use(self, method: str | Solver) -> Solver:
        """Note the method's name, and return it as an object."""
        self.method = name_of(method)
        return as_solver(method)

    def norm(self, r: Vector) -> float:
        """Return the size of a residual, in a norm that does not depend on units."""
        return norm(self.comm, r, self.weights)

    def recycling(self, *, has_extra: bool) -> int:
        """Return how many earlier solutions are worth keeping for starting guesses."""
        return 24

    @abstractmethod
    def correct(
        self, r: Vector, tolerance: float, max_iterations: int, extra: Matrix | None = None
    ) -> tuple[Vector, int]:
        """Return d with norm(r − (A + extra) d) ≈ tolerance or less, and the iterations used.

        `extra` is a term that changes from call to call, such as convection.
        """


def iterate(
    solver: Solver, A: Splitting, r: Vector, tolerance: float, max_iterations: int
) -> tuple[Vector, int]:
    """Run `solver` until the H⁻¹ norm of its residual is below `tolerance`."""
    stop = Monitor.of_norm(A, r, tolerance, max_iterations)
    return solver.solve(A, r, stop), max(stop.iterations, 1)
