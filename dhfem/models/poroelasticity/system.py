"""Biot's model as a dissipative Hamiltonian system in velocity, displacement and pressure.

    E = diag(Y, A, M),    J = [0, −A, Dᵀ; A, 0, 0; −D, 0, 0],    R = diag(0, 0, F)

It has index zero with inertia and storage, and index two without inertia, where Y = 0.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dhfem.errors import InputError
from dhfem.linalg.blocks import BlockMatrix
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.vectors import Vector
from dhfem.models.data import Assignment, BoundaryValues
from dhfem.models.poroelasticity import determinacy
from dhfem.models.poroelasticity.discretization import Discretization
from dhfem.models.poroelasticity.loads import FluidSources, SolidLoads
from dhfem.models.poroelasticity.reduced import ReducedStep, TwoFields
from dhfem.models.poroelasticity.routes import ThreeFieldRoute
from dhfem.models.poroelasticity.solving import Solid
from dhfem.models.poroelasticity.start import start
from dhfem.parallel import global_any
from dhfem.system.dhsystem import DHSystem, Prescribed
from dhfem.system.start import Start

# Boundary displacements are differentiated over this fraction of a step.
_DIFFERENCE = 1e-3


class BiotSystem(DHSystem):
    """Where the displacement is prescribed, so is the velocity.

    Attributes:
        held, drained: mark the prescribed unknowns within a displacement and within a pressure.
    """

    def __init__(self, spaces: Discretization) -> None:
        self.spaces, biot = spaces, spaces.biot
        self.held = spaces.setter >= 0
        for tie in spaces.ties:
            self.held[tie.leader] = False
        self._displacements, self._pressures = _boundary_values(spaces)
        self.drained = np.isin(np.arange(spaces.fluid.size), self._pressures.indices)

        determinacy.check_support(spaces, self.held)
        if biot.time_step is None:
            determinacy.check_drainage(spaces, self.drained)
        elif where := determinacy.trapped_fluid(spaces, self.held, self.drained):
            raise InputError(
                f"boundary: the pressure is undetermined in {where}, which is sealed, cannot swell "
                "and has no storage. Give a boundary 'pressure' or a positive 'storage', or let "
                "some boundary move."
            )

        self.loads, self.sources = SolidLoads(spaces), FluidSources(spaces)
        self.solid = Solid(spaces, self.held)
        comm, sizes, A = spaces.comm, spaces.sizes, spaces.A
        E = {(1, 1): (1.0, A), (2, 2): (1.0, spaces.M)}
        J = {
            (0, 1): (-1.0, A),
            (1, 0): (1.0, A),
            (0, 2): (1.0, spaces.D_transposed),
            (2, 0): (-1.0, spaces.D),
        }
        fixed = np.flatnonzero(np.concatenate([self.held, self.held, self.drained]))
        super().__init__(
            BlockMatrix(comm, sizes, E | ({(0, 0): (1.0, spaces.Y)} if spaces.Y else {})),
            BlockMatrix(comm, sizes, J),
            BlockMatrix(comm, sizes, {(2, 2): (1.0, spaces.F)}),
            prescribed=Prescribed(fixed, self._prescribed_values),
            check=False,
        )

    def held_displacements(self, t: float) -> Vector:
        u = np.zeros(self.spaces.sizes[1])  # a plate's followers stay at zero
        u[self._displacements.indices] = self._displacements(t)
        return u[self.held]

    def drained_pressures(self, t: float) -> Vector:
        return self._pressures(t)

    def _prescribed_values(self, t: float) -> Vector:
        u, dt = self.held_displacements(t), _DIFFERENCE * (self.spaces.biot.time_step or 0)
        w = np.zeros_like(u)
        if dt:
            near, far = self.held_displacements(t + dt), self.held_displacements(t + 2 * dt)
            w = (4 * (near - u) - (far - u)) / (2 * dt)
        return np.concatenate([w, u, self.drained_pressures(t)])

    def forcing(self, t: float) -> Vector:
        return np.concatenate([self.loads(t), np.zeros(self.spaces.sizes[1]), self.sources(t)])

    def stage_forcing(self, t_start: float, t_end: float, fraction: float) -> Vector:
        """Without inertia, loads enter as the mean of their end values, which x_k bears."""
        f = self.forcing((1 - fraction) * t_start + fraction * t_end)
        if fraction < 1 and not self.spaces.has_inertia:
            f[self.spaces.w] = (1 - fraction) * self.loads(t_start) + fraction * self.loads(t_end)
        return f

    def prescribe(self, y: Vector, x: Vector, h: float, t_end: float, fraction: float) -> None:
        """Also make y's velocity the one that leads from x to y, as `ReducedStep` needs."""
        spaces = self.spaces
        for rows, fixed, values in (
            (spaces.u, self.held, self.held_displacements(t_end)),
            (spaces.p, self.drained, self.drained_pressures(t_end)),
        ):
            y[rows][fixed] = (1 - fraction) * x[rows][fixed] + fraction * values
        y[spaces.w] = (y[spaces.u] - x[spaces.u]) / h
        if self._has_stage_pressures:  # x holds no value to take the mean with
            now = self.drained_pressures(t_end - h * (1 / fraction - 1))
            p, lagging = y[spaces.p], self._only_at_stages[spaces.p][self.drained]
            p[self.drained] = np.where(lagging, now, p[self.drained])

    def prescribe_rates(self, y: Vector, rates: Vector) -> None:
        y[self.spaces.w][self.held] = rates[self.spaces.u][self.held]

    def with_algebraic(self, x: Vector, source: Vector) -> Vector:
        return np.where(self._only_at_stages, source, x)

    @cached_property
    def _only_at_stages(self) -> Vector:
        """Without inertia the pressure follows from the displacement, even with no storage."""
        marked = self.algebraic.copy()
        if not self.spaces.has_inertia:
            marked[self.spaces.p] &= self.spaces.fixed_stress.diagonal() == 0
        return marked

    @cached_property
    def _has_stage_pressures(self) -> bool:
        return global_any(self.comm, self._only_at_stages[self.spaces.p].any())

    def route(self, h: float, inertia: float, options: SolverOptions) -> Route:
        if inertia != 1:
            return super().route(h, inertia, options)
        coupled = self.two_fields(h).route(h, inertia, options)
        is_apart = self.spaces.has_inertia or options.method == "direct"
        return ThreeFieldRoute(coupled, self.solid.route(options), h, is_elastic_apart=is_apart)

    def two_fields(self, h: float) -> TwoFields:
        solid = Solid(self.spaces, self.held, h) if self.spaces.has_inertia else self.solid
        return TwoFields(solid, self.drained, h)

    def step_equation(self, h: float, options: SolverOptions) -> ReducedStep:
        return ReducedStep(self, h, options)

    def start(self, x0: Vector, t: float, options: SolverOptions) -> Start:
        return start(self, x0, t, options)


def _boundary_values(spaces: Discretization) -> tuple[BoundaryValues, BoundaryValues]:
    V, Q = spaces.solid, spaces.fluid
    displacements, pressures = [], []
    for number, boundary in enumerate(spaces.biot.boundaries):
        for rows, data in zip(spaces.components, boundary.displacement, strict=True):
            if data is not None:
                nodes = np.flatnonzero(spaces.setter[rows] == number)
                displacements.append(Assignment(rows.start + nodes, V.sample(data, nodes)))
        if boundary.pressure is not None:
            drained = Q.nodes_on(boundary.facets)
            pressures.append(Assignment(drained, Q.sample(boundary.pressure, drained)))
    return BoundaryValues(displacements), BoundaryValues(pressures)
