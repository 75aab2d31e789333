"""The implicit midpoint rule.

With h = τ/2, a step solves for the midpoint value y and extrapolates:

    (H + S) y = E x_k + h f(t_k + h),    H = E + hR,    S = −hJ,    x_{k+1} = 2y − x_k.

Taking x ← y instead is a backward Euler half step with the same matrix. A few of those damp the
stiff modes that a jump leaves ringing, and keep second order (R. Rannacher, Numer. Math. 43, 1984).
"""

from dataclasses import replace
from typing import Protocol, runtime_checkable

from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.vectors import Vector, axpy, dot
from dhfem.system.dhsystem import DHSystem
from dhfem.timestepping.equation import Solution, StepEquation
from dhfem.timestepping.state import Stage, State, interpolate


class Equation(Protocol):
    """What a step needs of `StepEquation`."""

    route: Route

    def solve(self, b: Vector, y: Vector, t: float) -> Solution: ...


@runtime_checkable
class Reducible(Protocol):
    """A system that eliminates some unknowns from a step."""

    def step_equation(self, h: float, options: SolverOptions) -> Equation: ...


class Midpoint:
    """Advances `system` by steps of length `step`. The step matrix is prepared once, here."""

    #: How many stages around a time give the algebraic unknowns there to the scheme's order.
    stencil = 2

    def __init__(self, system: DHSystem, step: float, options: SolverOptions) -> None:
        self._system, self._h = system, step / 2
        self._reducible = system if isinstance(system, Reducible) else None
        self._equation: Equation = (
            self._reducible.step_equation(self._h, options)
            if self._reducible
            else StepEquation(system, self._h, options)
        )
        self.route = self._equation.route
        self._latest: tuple[Vector, Vector] | None = None

    def advance(self, state: State, t_end: float) -> State:
        """Return the state at `t_end`, one step after `state`."""
        system, h = self._system, self._h
        damping = state.index < state.damped_steps
        x, stages = state.x, list(state.stages)
        dissipated = supplied = damped = 0.0
        iterations = 0
        for t in (t_end - h, t_end) if damping else (t_end - h,):
            y = interpolate(stages[-2:], t).y if stages else x.copy()
            until = (t, 1.0) if damping else (t_end, 0.5)
            system.prescribe(y, x, h, *until)
            b = self._E_times(x).copy()
            start = t - h if t == t_end else state.t
            f = system.stage_forcing(start, *until)
            if f is not None:
                axpy(h, f, b)
            solution = self._equation.solve(b, y, t)
            stages.append(Stage(t, y, solution.reactions))

            power = dot(system.comm, y[system.prescribed.indices], solution.reactions).real
            if f is not None:
                power += dot(system.comm, y, f).real
            duration = h if damping else 2 * h
            dissipated += duration * solution.dissipation
            supplied += duration * power
            iterations += solution.iterations
            if damping:
                damped += system.energy(y - x)
            x = y if damping else system.with_algebraic(2 * y - x, y)

        energy = 0.5 * dot(system.comm, x, self._E_times(x)).real
        return replace(
            state,
            index=state.index + 1,
            t=t_end,
            x=x,
            ledger=state.ledger.next(energy, dissipated, supplied, damped),
            iterations=iterations,
            stages=tuple(stages[-self.stencil :]),
        )

    def _E_times(self, x: Vector) -> Vector:
        """E x, which gives one step's energy and the next step's right-hand side."""
        if self._latest is None or self._latest[0] is not x:
            self._latest = (x, self._system.E @ x)
        return self._latest[1]
