"""The equation of one step, (inertia · E + h (R − J)) y = b, solved to a checked tolerance."""

from __future__ import annotations

import math
from typing import NamedTuple, NoReturn

import numpy as np

from dhfem.errors import SolverError
from dhfem.linalg import garbage
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.recycling import Recycler
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.vectors import EPSILON, Vector, axpy, dot, norm
from dhfem.system.dhsystem import DHSystem, Varying

# Smaller systems start from the caller's guess alone, so that they restart bit for bit.
RECYCLE_ABOVE = 20_000
# A residual this small against ‖y‖ in the norm of H's diagonal is rounding error.
_ROUND_OFF = 1000 * EPSILON
_MAX_PASSES = 200
_PATIENCE = 6
# While the wind is still changing, solving further than this is wasted.
_NONLINEAR_REDUCTION = 0.02


class Solution(NamedTuple):
    """What a solve found besides y.

    Attributes:
        reactions: the forces that hold the prescribed unknowns.
        dissipation: the power y*Ry.
    """

    iterations: int
    reactions: Vector
    dissipation: float


class StepEquation:
    """Corrects y until its true residual is small, with varying terms evaluated at that y.

    So one loop checks the solver, refines against round-off, and is the Picard iteration of a
    nonlinear system. With `inertia` 0 and h = 1 it finds a steady state.
    """

    def __init__(
        self,
        system: DHSystem,
        h: float,
        options: SolverOptions,
        inertia: float = 1.0,
        route: Route | None = None,
    ) -> None:
        self.system, self.h, self._inertia, self._options = system, h, inertia, options
        self.route = route or system.route(h, inertia, options)
        self._recycler: Recycler | None = None
        self._extra: tuple[Varying, Matrix] | None = None
        # Weights that turn equations, and prescribed values, into square roots of energy.
        self._scaling = np.sqrt(np.abs(inertia * system.E.diagonal() + h * system.R.diagonal()))
        self._scaling[system.free] = np.sqrt(self.route.weights)

    def solve(self, b: Vector, y: Vector, t: float) -> Solution:
        """Solve in place. On entry y holds a guess, and the values of prescribed unknowns."""
        system, route, free = self.system, self.route, self.system.free
        if self._recycler:
            y[free] = self._recycler.guess(self._image(b, y))[free]
        data_size = norm(system.comm, b[free], route.weights)
        iterations = 0
        sizes: list[float] = []
        while True:
            system.fix_gauge(y)  # before the reactions are formed, as they depend on it
            varying = system.varying(t, y)
            if varying is not None:
                garbage.collect(system.comm)
            Ay, Ry = self._apply(y, varying)
            r = (b - Ay)[free]
            sizes.append(route.norm(r))
            # y*Ay = y*Hy bounds ‖b‖ in the H⁻¹ norm from below, and costs no solve.
            scale = max(math.sqrt(abs(dot(system.comm, y, Ay).real)), data_size)
            if self._is_solved(sizes, scale, y):
                break
            if iterations >= self._options.max_iterations or _is_stuck(sizes):
                self._fail(sizes[-1] / (scale or sizes[0]), iterations)
            tolerance = 0.5 * max(self._options.rtol, EPSILON) * (scale or sizes[-1])
            tolerance = min(tolerance, 0.5 * sizes[-1])
            if system.nonlinear:
                tolerance = max(tolerance, _NONLINEAR_REDUCTION * sizes[-1])
            budget = self._options.max_iterations - iterations
            correction, used = route.correct(r, tolerance, budget, self._extra_term(varying))
            y[free] += correction
            iterations += used
        capacity = route.recycling(has_extra=varying is not None)
        if capacity and system.size > RECYCLE_ABOVE and self._inertia:
            if self._recycler is None:
                self._recycler = Recycler(system.comm, y, capacity)
            self._recycler.add(y, self._image(Ay, y))
        fixed = system.prescribed.indices
        reactions = (Ay[fixed] - b[fixed]) / self.h
        return Solution(iterations, reactions, dot(system.comm, y, Ry).real)

    def _apply(self, y: Vector, varying: Varying | None) -> tuple[Vector, Vector]:
        Ry, Jy = self.system.R @ y, self.system.J @ y
        if varying is not None:
            Ry += varying.R @ y
            Jy += varying.J @ y
        Ay = self.system.E @ y
        Ay *= self._inertia
        axpy(self.h, Ry, Ay)
        axpy(-self.h, Jy, Ay)
        return Ay, Ry

    def _image(self, equations: Vector, y: Vector) -> Vector:
        return self._scaling * np.where(self.system.free, equations, y)

    def _extra_term(self, varying: Varying | None) -> Matrix | None:
        if varying is None:
            return None
        if self._extra is None or self._extra[0] is not varying:
            free = self.system.free
            self._extra = (varying, (self.h * (varying.R - varying.J)).restrict(free, free))
        return self._extra[1]

    def _is_solved(self, sizes: list[float], scale: float, y: Vector) -> bool:
        size, rtol = sizes[-1], self._options.rtol
        if size <= rtol * scale < math.inf:
            # Even a good guess gets one pass, or its error would spoil the guesses that follow.
            return len(sizes) > 1 or size == 0
        if len(sizes) == 1 or size < 0.5 * sizes[-2] or rtol < EPSILON:
            return False
        free = self.system.free
        return size <= _ROUND_OFF * norm(self.system.comm, y[free], 1 / self.route.weights)

    def _fail(self, residual: float, iterations: int) -> NoReturn:
        options = self._options
        if options.rtol < EPSILON:
            remedy = "That tolerance is below round-off: raise rtol."
        elif iterations >= options.max_iterations:
            remedy = "Raise max_iterations, take a smaller time step, or use method 'direct'."
        elif self.system.nonlinear:
            remedy = "The nonlinear iteration does not contract: take a smaller time step."
        else:
            remedy = "Check the solver and its H-solve, or use method 'direct'."
        raise SolverError(
            f"The solve with {self.route.method} stalled at relative residual {residual:.2e} "
            f"after {iterations} iterations (rtol = {options.rtol:g}). {remedy}"
        )


def _is_stuck(sizes: list[float]) -> bool:
    if not math.isfinite(sizes[-1]) or len(sizes) > _MAX_PASSES or sizes[-1] > 1e12 * sizes[0]:
        return True
    return len(sizes) > _PATIENCE and min(sizes[-_PATIENCE:]) > 0.9 * min(sizes[:-_PATIENCE])
