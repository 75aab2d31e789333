"""Dissipative Hamiltonian systems E x' = (J − R) x + f, with E, R ≥ 0 and J skew."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dhfem.errors import InputError
from dhfem.linalg.matrix import Matrix, as_matrix
from dhfem.linalg.routes.choose import choose_route
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.vectors import Mask, Vector, dot
from dhfem.parallel import together
from dhfem.system.checks import check_structure
from dhfem.system.start import Start, consistent_start


@dataclass(frozen=True)
class Prescribed:
    """Dirichlet data: the unknowns at `indices`, counted on this rank, equal `values(t)`."""

    indices: NDArray[np.intp]
    values: Callable[[float], Vector]


class Varying(NamedTuple):
    """Terms added to J and R that depend on time or on the state."""

    J: Matrix
    R: Matrix


class DHSystem:
    """The system E x' = (J − R) x + f, whose energy is ½ x*Ex.

    Args:
        E, J, R: NumPy arrays, SciPy sparse matrices or PETSc matrices.
        f: a vector, a function of time that returns one, or None for no forcing.
        prescribed: unknowns whose values are given; their equations yield reactions instead.
        check: verify the structure of the matrices.

    A model with more structure overrides the methods below; the time stepper uses no others.
    """

    #: Whether `varying` depends on the state.
    nonlinear = False

    def __init__(
        self,
        E: Any,
        J: Any,
        R: Any,
        f: ArrayLike | Callable[[float], ArrayLike] | None = None,
        *,
        prescribed: Prescribed | None = None,
        check: bool = True,
    ) -> None:
        self.E, self.J, self.R = as_matrix(E, "E"), as_matrix(J, "J"), as_matrix(R, "R")
        if check:
            check_structure(self.E, self.J, self.R)
        self.comm = self.E.comm
        self.dtype = np.result_type(self.E.dtype, self.J.dtype, self.R.dtype)
        self.prescribed = prescribed or Prescribed(np.empty(0, np.intp), lambda t: np.empty(0))
        self._f = f

    @cached_property
    def size(self) -> int:
        """The number of unknowns on all ranks, prescribed ones included."""
        return self.E.global_rows

    @cached_property
    def free(self) -> Mask:
        """Marks the unknowns that are not prescribed."""
        free = np.ones(self.E.shape[0], dtype=bool)
        free[self.prescribed.indices] = False
        return free

    @cached_property
    def algebraic(self) -> Mask:
        """Marks the unknowns that have no time derivative."""
        return np.asarray(self.E.diagonal() == 0)

    def energy(self, x: Vector) -> float:
        return 0.5 * float(dot(self.comm, x, self.E @ x).real)

    def vector(self, values: Any, name: str) -> Vector:
        """Return a user's `values` as a checked vector of this system; errors call it `name`."""
        with together(self.comm):
            try:
                x = np.asarray(getattr(values, "array_r", values))
                x = x.astype(np.result_type(self.dtype, x.dtype)).ravel()
                finite = np.isfinite(x).all()
            except (TypeError, ValueError) as error:
                raise InputError(f"{name} must be a vector of numbers.") from error
            if x.size != self.E.shape[0]:
                raise InputError(f"{name} has {x.size} entries, but E has {self.E.shape[0]} rows.")
            if not finite:
                raise InputError(f"{name} holds NaN or infinity.")
        return x

    def forcing(self, t: float) -> Vector | None:
        """Return f(t), or None if there is no forcing."""
        if self._f is None:
            return None
        return (
            self.vector(self._f(t), f"f({t:g})") if callable(self._f) else self.vector(self._f, "f")
        )

    def varying(self, t: float, x: Vector) -> Varying | None:
        """Return the terms that stay out of the factored matrix; the same object if unchanged."""
        return None

    def prescribe(self, y: Vector, x: Vector, h: float, t_end: float, fraction: float) -> None:
        """Set the prescribed entries of y, the state a time h after x.

        They lie `fraction` of the way from x to the data at `t_end`. With ½, the midpoint value
        is the mean of the two end values, so the step ends on the data exactly.
        """
        fixed = self.prescribed.indices
        y[fixed] = (1 - fraction) * x[fixed] + fraction * self.prescribed.values(t_end)

    def fix_gauge(self, x: Vector) -> None:
        """Normalise, in place, any part of x that the equations leave open."""

    def with_algebraic(self, x: Vector, source: Vector) -> Vector:
        """Return x with its algebraic part taken from `source`."""
        return np.where(self.algebraic, source, x)

    def step_matrices(self, h: float, inertia: float = 1.0) -> tuple[Matrix, Matrix]:
        """Return H = inertia · E + hR and S = −hJ on the free unknowns."""
        H, S = inertia * self.E + h * self.R, -h * self.J
        return H.restrict(self.free, self.free), S.restrict(self.free, self.free)

    def route(self, h: float, inertia: float, options: SolverOptions) -> Route:
        """Prepare to solve with the step matrix."""
        return choose_route(*self.step_matrices(h, inertia), options)

    def start(self, x0: Vector, t: float, options: SolverOptions) -> Start:
        """Return the state nearest to x0 that meets the constraints at time t."""
        return consistent_start(self, x0, t)
