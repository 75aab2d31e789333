"""Steady states of nonlinear systems: Picard's iteration, then Newton's, with continuation.

    F(x, θ) = (R − J) x + θ N(x) x − f = 0,

where N is the system's varying part of R − J. The problem is linear at θ = 0, and is the one
wanted at θ = 1. That is tried first; only if it fails is θ raised by stages.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dhfem.errors import SingularMatrixError, SolverError
from dhfem.linalg import garbage
from dhfem.linalg.gcr import conjugate_residuals
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.vectors import EPSILON, Vector, dot, norm
from dhfem.system.dhsystem import DHSystem
from dhfem.timestepping.equation import Solution

# Picard's iteration hands over once a step changes x by less than this, in the energy norm.
_HANDOVER = 0.1
_PICARD_STEPS, _NEWTON_STEPS, _ALL_STEPS = 6, 12, 150
# A stage on the way to θ = 1 only serves as a guess.
_STAGE_RTOL = 1e-4
_LARGEST_RATIO, _SMALLEST_RATIO = 4.0, 1.02
_ROUND_OFF = 1000 * EPSILON
# Without a factorisation: how far to solve a linear step, and the directions kept to do so.
_LINEAR_REDUCTION, _PRECONDITIONER_REDUCTION, _DIRECTIONS = 1e-3, 0.05, 30


class NoSteadyStateError(SolverError):
    """The iteration failed. `reached` is the largest θ that it solved for."""

    def __init__(self, message: str, reached: float = 0.0) -> None:
        super().__init__(message)
        self.reached = reached


class _Iterate(NamedTuple):
    """A state with its N(x), and −F on all rows; `size` and `scale` are in the route's norm."""

    x: Vector
    N: Matrix
    residual: Vector
    size: float
    scale: float


class Newton:
    """Finds the steady state of `system` for its data at t = 0.

    Args:
        derivative: returns, for x, the matrix of δx ↦ N'(x)[δx] x.
    """

    def __init__(
        self, system: DHSystem, derivative: Callable[[Vector], Matrix], options: SolverOptions
    ) -> None:
        if options.rtol < EPSILON:
            raise SolverError(f"rtol = {options.rtol:g} is below round-off: raise it.")
        self._system, self._derivative, self._options = system, derivative, options
        self.route: Route = system.route(1.0, 0.0, options)
        f = system.forcing(0.0)
        self._f = np.zeros(system.E.shape[0]) if f is None else f
        self.picard_steps = self.newton_steps = self._iterations = 0
        #: The values of θ that were solved for.
        self.stages: list[float] = []
        self._closest = math.inf

    def solve(self) -> tuple[Vector, Solution]:
        """Return the steady state, or raise `NoSteadyStateError`."""
        x, reached, target, ratio = self._linear_state(), 0.0, 1.0, 2.0
        while reached < 1:
            if (found := self._converge(x, target, picard=reached == 0)) is not None:
                last, x, reached = found, found.x, target
                self.stages.append(target)
                ratio = min(ratio**1.5, _LARGEST_RATIO)
            elif reached > 0:
                ratio = math.sqrt(target / reached)
            if reached < 1 and (ratio < _SMALLEST_RATIO or self._is_exhausted()):
                raise NoSteadyStateError(self._failure(), reached)
            target = min(1.0, reached * ratio) if reached else target / _LARGEST_RATIO
        system = self._system
        dissipation = dot(system.comm, x, system.R @ x + last.N @ x)
        return x, Solution(self._iterations, -last.residual[system.prescribed.indices], dissipation)

    def _linear_state(self) -> Vector:
        x = np.zeros_like(self._f)
        x[self._system.prescribed.indices] = self._system.prescribed.values(0.0)
        start = self._at(x, 0.0)
        return self._step(start, 0.0, None).x if start.size > 0 else x

    def _converge(self, x: Vector, theta: float, *, picard: bool) -> _Iterate | None:
        """Iterate from x for one θ. Return None as soon as that looks hopeless."""
        system, rtol = self._system, self._options.rtol if theta == 1 else _STAGE_RTOL
        now = self._at(x, theta)
        try:
            for _ in range(_PICARD_STEPS if picard else 0):
                if self._is_solved(now, rtol) or self._is_exhausted():
                    break
                self.picard_steps += 1
                before, now = now, self._step(now, theta, self._on_free(now.N))
                if system.energy(now.x - before.x) <= _HANDOVER**2 * system.energy(now.x):
                    break
            sizes, jacobian = [now.size], None
            while not self._is_solved(now, rtol):
                if _is_hopeless(sizes) or self._is_exhausted():
                    return None
                self.newton_steps += 1
                jacobian = self._on_free(now.N + theta * self._derivative(now.x))
                now = self._step(now, theta, jacobian, is_newton=True)
                sizes.append(now.size)
            if theta == 1 and jacobian is not None and self.route.method == "direct":
                # The factors are at hand, so one more solve gains many digits for nothing.
                return self._step(now, theta, jacobian)
        except SingularMatrixError:  # at a turning point, or after divergence
            return None
        return now

    def _at(self, x: Vector, theta: float) -> _Iterate:
        system, route = self._system, self.route
        garbage.collect(system.comm)
        varying = system.varying(0.0, x)
        assert varying is not None
        N, Rx = theta * (varying.R - varying.J), system.R @ x
        residual = self._f - Rx + system.J @ x - N @ x
        data_size = norm(system.comm, self._f[system.free], route.weights)
        scale = max(math.sqrt(abs(dot(system.comm, x, Rx))), data_size)
        size = route.norm(residual[system.free])
        if theta == 1 and scale > 0:
            self._closest = min(self._closest, size / scale)
        return _Iterate(x, N, residual, size, scale)

    def _step(
        self, now: _Iterate, theta: float, extra: Matrix | None, *, is_newton: bool = False
    ) -> _Iterate:
        """Correct x with the matrix R − J + extra."""
        free = self._system.free
        r, x = now.residual[free], now.x.copy()
        if is_newton and extra is not None and self.route.method != "direct":
            x[free] += self._minimal_residual(r, extra, self._on_free(now.N))
        else:
            x[free] += self._correct(r, _LINEAR_REDUCTION * now.size, extra)
        self._system.fix_gauge(x)
        return self._at(x, theta)

    def _correct(self, r: Vector, tolerance: float, extra: Matrix | None) -> Vector:
        correction, used = self.route.correct(r, tolerance, self._options.max_iterations, extra)
        self._iterations += used
        if used >= self._options.max_iterations > 1:
            raise SolverError(
                f"A linear step towards the steady state was not solved by {self.route.method} in "
                f"{used} iterations. Raise max_iterations, or use method 'direct'."
            )
        return correction

    def _minimal_residual(self, r: Vector, newton: Matrix, picard: Matrix) -> Vector:
        """Solve a Newton step by generalized conjugate residuals, with Picard steps as directions.

        Newton's matrix has an indefinite symmetric part, so no three-term recurrence applies to it.
        """
        system, weights = self._system, self.route.weights
        padded = np.zeros_like(self._f)

        def jacobian(z: Vector) -> Vector:
            padded[system.free] = z
            return (system.R @ padded - system.J @ padded)[system.free] + newton @ z

        def picard_step(rest: Vector) -> Vector:
            return self._correct(rest, _PRECONDITIONER_REDUCTION * self.route.norm(rest), picard)

        target = _LINEAR_REDUCTION * norm(system.comm, r, weights)
        return conjugate_residuals(
            system.comm, jacobian, picard_step, r, weights, target, _DIRECTIONS
        )[0]

    def _on_free(self, matrix: Matrix) -> Matrix:
        return matrix.restrict(self._system.free, self._system.free)

    def _is_solved(self, now: _Iterate, rtol: float) -> bool:
        free = self._system.free
        floor = _ROUND_OFF * norm(self._system.comm, now.x[free], 1 / self.route.weights)
        return now.size <= max(rtol * now.scale, floor) < math.inf

    def _is_exhausted(self) -> bool:
        limit = min(_ALL_STEPS, self._options.max_iterations)
        return self.picard_steps + self.newton_steps >= limit

    def _failure(self) -> str:
        message = (
            f"The nonlinear iteration found no steady state: after {self.picard_steps} Picard and "
            f"{self.newton_steps} Newton steps its best relative residual is {self._closest:.2e} "
            f"(rtol = {self._options.rtol:g})."
        )
        if self._is_exhausted() and self._options.max_iterations < _ALL_STEPS:
            message += " Raise max_iterations."
        return message


def _is_hopeless(sizes: list[float]) -> bool:
    """Newton's first step may overshoot; after that the residual must fall."""
    if not math.isfinite(sizes[-1]) or len(sizes) > _NEWTON_STEPS:
        return True
    return len(sizes) > 2 and sizes[-1] >= sizes[-2]
