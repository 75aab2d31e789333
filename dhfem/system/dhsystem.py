"""Dissipative Hamiltonian systems E x' = (J − R) x + f, with E, R ≥ 0 and J skew."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dhfem.errors import InputError
from dhfem.linalg.gathering import congruent, product
from dhfem.linalg.matrix import Matrix, as_matrix
from dhfem.linalg.routes.aligned import AlignedRoute
from dhfem.linalg.routes.choose import choose_route
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.routes.staircase import StaircaseRoute
from dhfem.linalg.vectors import Mask, Vector, dot
from dhfem.parallel import global_any, together
from dhfem.system.checks import check_entries, check_invertible, check_structure
from dhfem.system.constraints import Constraints
from dhfem.system.start import Start, consistent_start

if TYPE_CHECKING:
    from dhfem.system.forms import FormSystem

# Up to this product of step and rate, solving for algebraic unknowns amplifies no ringing.
_RESOLVED = 4.0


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
        Q: an invertible matrix with Q*E = E*Q ≥ 0, for E x' = (J − R) Q x + f. That equation is
            multiplied by Q*, so the attributes E, J and R hold Q*E, Q*JQ and Q*RQ.
        prescribed: unknowns whose values are given; their equations yield reactions instead.
        check: verify that E and R are Hermitian and semidefinite, and J skew-Hermitian.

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
        Q: Any = None,
        prescribed: Prescribed | None = None,
        check: bool = True,
    ) -> None:
        self.E, self.J, self.R = as_matrix(E, "E"), as_matrix(J, "J"), as_matrix(R, "R")
        self.Q = None if Q is None else as_matrix(Q, "Q")
        if self.Q is not None:
            if prescribed is not None:
                raise InputError("A system takes either Q or prescribed unknowns, not both.")
            self._absorb(self.Q, check)
        elif check:
            check_entries({"E": self.E, "J": self.J, "R": self.R})
            check_structure(self.E, self.J, self.R)
        self.comm = self.E.comm
        self.dtype = np.result_type(self.E.dtype, self.J.dtype, self.R.dtype)
        self.prescribed = prescribed or Prescribed(np.empty(0, np.intp), lambda t: np.empty(0))
        self._f = f
        if f is not None and not callable(f):
            self._f = self.vector(f, "f")

    @staticmethod
    def from_forms(
        E: Any,
        J: Any = None,
        R: Any = None,
        f: Any = None,
        *,
        bcs: Sequence[Any] = (),
        update: Callable[[float], object] | None = None,
        check: bool = True,
    ) -> FormSystem:
        """Return the system E(x', v) = J(x, v) − R(x, v) + f(v), for all test functions v.

        Args:
            E, J, R: bilinear UFL forms on one function space, or None for zero.
            f: a linear UFL form.
            bcs: DOLFINx Dirichlet conditions.
            update: called with t before f or the conditions are read, to set their data.

        Collective. The result takes a `fem.Function` as x0, and `function(x)` returns one.
        """
        from dhfem.system.forms import FormSystem

        return FormSystem(E, J, R, f, bcs, update, check)

    def _absorb(self, Q: Matrix, check: bool) -> None:
        check_entries({"E": self.E, "J": self.J, "R": self.R, "Q": Q})
        self._Q_adjoint = Q.adjoint()
        self.E = product(self._Q_adjoint, self.E)
        if check:
            check_structure(self.E, self.J, self.R, E_name="Q*E")
            check_invertible("Q", Q)
        self.J, self.R = congruent(self.J, Q), congruent(self.R, Q)

    @property
    def knows_structure(self) -> bool:
        """Whether this is a model: it vouches that ker E shows as rows of zeros."""
        return type(self) is not DHSystem

    @cached_property
    def constraints(self) -> Constraints:
        """The algebraic part of the free unknowns, as found from the matrices."""
        free = self.free
        return Constraints.of(*(A.restrict(free, free) for A in (self.E, self.J, self.R)))

    @cached_property
    def _is_inspected(self) -> bool:
        """Whether there are algebraic unknowns, and only `constraints` can tell about them."""
        return not self.knows_structure and global_any(self.comm, self.constraints.algebraic.any())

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

    @cached_property
    def has_constraints(self) -> bool:
        """Whether the index is two or, for a model, may be."""
        marked = self.algebraic if self.knows_structure else self.constraints.multipliers
        return global_any(self.comm, marked.any())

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
        f = self.vector(self._f(t), f"f({t:g})") if callable(self._f) else np.array(self._f)
        return f if self.Q is None else self._Q_adjoint @ f

    def stage_forcing(self, t_start: float, t_end: float, fraction: float) -> Vector | None:
        """Return f for the stage that lies `fraction` of the way through an interval.

        Constraints take the line through their end values, so that the step ends on them.
        """
        f = self.forcing((1 - fraction) * t_start + fraction * t_end)
        if f is None or fraction == 1 or self.knows_structure or not self.has_constraints:
            return f
        ends = np.array([self.forcing(t_start), self.forcing(t_end)])
        return self.with_constraint_forcing(f, np.array([1 - fraction, fraction]) @ ends)

    def rate(self, x: Vector, t: float) -> Vector:
        """Return (J − R) x + f(t), without the varying terms."""
        f, rate = self.forcing(t), self.J @ x - self.R @ x
        return rate if f is None else rate + f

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
        if self.knows_structure:
            return np.where(self.algebraic, source, x)
        x = x.copy()
        if self._is_inspected:
            x[self.free] += self.constraints.Z @ (source - x)[self.free]
        return x

    def with_constraint_forcing(self, f: Vector, source: Vector) -> Vector:
        """Return f with the part that enters the constraints taken from `source`."""
        if self.knows_structure:
            return np.where(self.algebraic, source, f)
        f = f.astype(np.result_type(f, source))
        f[self.free] += self.constraints.C_adjoint @ (source - f)[self.free]
        return f

    def settled(self, x: Vector, t: float, step: float) -> Vector:
        """Return x with the algebraic equations of index one solved, if `step` resolves them."""
        if not self._is_inspected or step * self.constraints.stiffness > _RESOLVED:
            return x
        x = x.copy()
        x[self.free] += self.constraints.settling(self.rate(x, t)[self.free])
        return x

    def prescribe_rates(self, y: Vector, rates: Vector) -> None:
        """Set, in a stage y, any prescribed unknown that is the time derivative of another."""

    def step_matrices(self, h: float, inertia: float = 1.0) -> tuple[Matrix, Matrix]:
        """Return H = inertia · E + hR and S = −hJ on the free unknowns."""
        H, S = inertia * self.E + h * self.R, -h * self.J
        return H.restrict(self.free, self.free), S.restrict(self.free, self.free)

    def route(self, h: float, inertia: float, options: SolverOptions) -> Route:
        """Prepare to solve with the step matrix."""
        return self.route_for(*self.step_matrices(h, inertia), options, is_steady=not inertia)

    def route_for(
        self, H: Matrix, S: Matrix, options: SolverOptions, *, is_steady: bool = False
    ) -> Route:
        """Prepare to solve with H + S, where H is a positive combination of E and R, or is R."""
        if options.method == "staircase":
            return StaircaseRoute(H, S)
        if is_steady:  # R alone may be singular in any way
            method = options.method_or("direct") if options.h_solve == "auto" else options.method
            return choose_route(H, S, replace(options, method=method))
        if self._is_inspected and self.constraints.lossless and options.method != "direct":
            return AlignedRoute(H, S, self.constraints.lossless, options)
        return choose_route(H, S, options)

    def start(self, x0: Vector, t: float, options: SolverOptions) -> Start:
        """Return the state nearest to x0 that meets the constraints at time t."""
        return consistent_start(self, x0, t)
