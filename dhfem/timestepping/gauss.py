"""Gauss–Legendre steps: order 2s with s stages, and the energy balance of the midpoint rule.

A step finds the polynomial of degree s from x_k that meets the equation at the Gauss points:

    E Σⱼ Wᵢⱼ (Yⱼ − x_k) = τ ((J − R) Yᵢ + f(t_k + cᵢτ)).

Its energy changes by τ Σ bᵢ (Re Yᵢ*fᵢ − Yᵢ*RYᵢ). Damped steps collocate at the Radau points
instead: a few of those remove the stiff modes and keep order 2s.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.vectors import Vector, dot
from dhfem.system.dhsystem import DHSystem
from dhfem.timestepping.equation import StepEquation
from dhfem.timestepping.stage_routes import DiagonalizedRoute, SweepRoute
from dhfem.timestepping.stages import StageSystem, by_stage
from dhfem.timestepping.state import Stage, State, interpolate
from dhfem.timestepping.tableau import Tableau


class Gauss:
    """Advances `system` by steps of length `step`. The step matrices are prepared once, here."""

    stencil = 4
    damped_after_jump = 4

    def __init__(self, stages: int, system: DHSystem, step: float, options: SolverOptions) -> None:
        self._system, self._step, self._options = system, step, options
        self._gauss, self._radau = Tableau.gauss(stages), Tableau.radau(stages)
        # The equations are divided by this, so that h = τ/γ takes the place of the midpoint's τ/2.
        self._gamma = float(np.linalg.det(self._gauss.W) ** (1 / stages))
        self._h = step / self._gamma
        is_complex_possible = system.comm is None and not system.knows_structure
        self._real_route = None if is_complex_possible else system.route(self._h, 1.0, options)
        self._equation = self._prepare(self._gauss)
        self._damped_equation: StepEquation | None = None
        self.route = self._equation.route

    def _prepare(self, tableau: Tableau) -> StepEquation:
        system, roots = self._system, np.sqrt(tableau.b)
        W = roots[:, None] * tableau.W / roots / self._gamma
        route: Route
        if self._real_route is None:
            route = DiagonalizedRoute(system, W, self._h, self._options)
        else:
            route = SweepRoute(system, W, self._real_route)
        stages = StageSystem(system, W, roots, self._step * tableau.c)
        return StepEquation(stages, self._h, self._options, route=route)

    def advance(self, state: State, t_end: float) -> State:
        """Return the state at `t_end`, one step after `state`."""
        if state.index < state.damped_steps:
            self._damped_equation = self._damped_equation or self._prepare(self._radau)
            return self._collocate(self._radau, self._damped_equation, state, t_end)
        self._damped_equation = None
        return self._collocate(self._gauss, self._equation, state, t_end)

    def _collocate(
        self, tableau: Tableau, equation: StepEquation, state: State, t_end: float
    ) -> State:
        system, step, x, count = self._system, self._step, state.x, len(tableau.c)
        times, data_times = (
            ((1 - c) * state.t + c * t_end).tolist() for c in (tableau.c, tableau.data_nodes)
        )
        roots, fixed = np.sqrt(tableau.b)[:, None], system.prescribed.indices
        Y = np.array(
            [interpolate(state.stages[-count:], t).y if state.stages else x for t in times]
        )
        # From x_k through the data, so that the step ends on them wherever it began.
        first = x.copy()
        first[fixed], *later = (system.prescribed.values(t) for t in data_times)
        Y[:, fixed] = tableau.from_data @ [system.with_algebraic(x, first)[fixed], *later]
        for stage, rates in zip(Y, tableau.W @ (Y - x) / step, strict=True):
            system.prescribe_rates(stage, rates)

        y, start = (roots * Y).ravel(), (roots * x).ravel()
        b, f = equation.system.E @ start, self._forcing(tableau, times, data_times)
        if f is not None:
            f = (roots * f).ravel()
            b += self._h * f
        solution = equation.solve(b, y, state.t)

        power = dot(system.comm, y[equation.system.prescribed.indices], solution.reactions).real
        if f is not None:
            power += dot(system.comm, y, f).real
        changes = by_stage(y - start, count) / roots
        Y, reactions = by_stage(y, count) / roots, by_stage(solution.reactions, count) / roots
        damped = system.energy(tableau.loss @ changes) if tableau.loss.any() else 0.0
        x = system.with_algebraic(x + tableau.to_end @ changes, Y[-1])
        energy, dissipated = system.energy(x), step * solution.dissipation
        return replace(
            state,
            index=state.index + 1,
            t=t_end,
            x=x,
            ledger=state.ledger.next(energy, dissipated, step * power, damped),
            iterations=solution.iterations,
            stages=(*state.stages, *map(Stage, times, Y, reactions))[-self.stencil :],
        )

    def _forcing(
        self, tableau: Tableau, times: list[float], data_times: list[float]
    ) -> Vector | None:
        """Constraints take their data as prescribed unknowns do, or the order drops."""
        system = self._system
        if (first := system.forcing(times[0])) is None:
            return None
        f = np.array([first, *map(system.forcing, times[1:])])
        if not system.has_constraints:
            return f
        through_ends = tableau.from_data @ np.array([system.forcing(t) for t in data_times])
        return np.array(list(map(system.with_constraint_forcing, f, through_ends)))


GAUSS2, GAUSS3 = partial(Gauss, 2), partial(Gauss, 3)
