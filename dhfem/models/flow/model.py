"""A flow, ready to run."""

from collections.abc import Callable

import numpy as np
from dolfinx import fem

from dhfem.linalg.routes.route import SolverOptions
from dhfem.linalg.vectors import Vector
from dhfem.mesh.cells import Indices
from dhfem.models.flow.discretization import Discretization
from dhfem.models.flow.problem import Flow
from dhfem.models.flow.system import FlowSystem
from dhfem.models.model import Model
from dhfem.models.space import assign
from dhfem.parallel import global_sum
from dhfem.timestepping.state import Step


class FlowModel(Model):
    system: FlowSystem

    def __init__(self, flow: Flow) -> None:
        self.flow, self.domain = flow, flow.domain
        self.spaces = Discretization(flow.domain, flow.element)
        self.layout = self.spaces.layout
        self.system = FlowSystem(flow, self.spaces)
        self.floating = frozenset({"pressure"} if self.system.enclosed else ())
        self._velocity = fem.Function(self.spaces.velocity.vector)
        self._pressure = fem.Function(self.spaces.pressure.scalar)

    def initial_state(self, options: SolverOptions) -> Vector:
        velocity = self.spaces.velocity.interpolate(self.flow.initial_velocity)
        return np.concatenate([velocity, np.zeros(self.spaces.pressure.size)])

    def fields(self, x: Vector) -> dict[str, fem.Function]:
        return {
            "velocity": assign(self._velocity, x[self.spaces.velocity_rows]),
            "pressure": assign(self._pressure, x[self.spaces.pressure_rows]),
        }

    def force_on(self, facets: Indices) -> Callable[[Step], list[float]]:
        """Return the force of the fluid on a wall: minus the reactions that hold its nodes."""
        nodes, held = self.spaces.velocity.nodes_on(facets), self.system.prescribed.indices
        selections = [np.isin(held, rows.start + nodes) for rows in self.spaces.components]

        def force(step: Step) -> list[float]:
            local = np.array([-step.reactions[selected].sum() for selected in selections])
            return list(global_sum(self.system.comm, local).tolist())

        return force
