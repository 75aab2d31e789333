"""A flow, ready to run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from dolfinx import fem

from dhfem.errors import InputError, SolverError
from dhfem.linalg.blocks import BlockMatrix
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.vectors import Vector
from dhfem.models.flow.convection import Convection
from dhfem.models.flow.derived import DerivedFields
from dhfem.models.flow.discretization import Discretization
from dhfem.models.flow.problem import Flow
from dhfem.models.flow.steady import steady_flow
from dhfem.models.flow.system import FlowSystem
from dhfem.models.model import Model
from dhfem.models.space import assign
from dhfem.parallel import global_any
from dhfem.timestepping.state import Step


class FlowModel(Model):
    """A flow's system and fields.

    Args:
        options: for the steady flow that is the wind, if one is.
        derived: the names of the derived fields to write.
    """

    system: FlowSystem

    def __init__(
        self, flow: Flow, options: SolverOptions | None = None, derived: Sequence[str] = ()
    ) -> None:
        self.flow, self.domain, self._options = flow, flow.domain, options or SolverOptions()
        self.spaces = Discretization(flow.domain, flow.element, flow.macroelements)
        self.layout = self.spaces.layout
        self.system = FlowSystem(flow, self.spaces, self._computed_wind())
        self.floating = frozenset({"pressure"} if self.system.enclosed else ())
        self._velocity = fem.Function(self.spaces.velocity.vector)
        self._pressure = fem.Function(self.spaces.pressure.scalar)
        self._derived, self._derived_names = (
            DerivedFields(flow, self.spaces, self._velocity),
            derived,
        )

    def initial_state(self, options: SolverOptions) -> Vector:
        given = self.flow.initial_velocity
        if isinstance(given, str):
            system = self.system if given == "steady" else self._with_wind(None)
            return _auxiliary_flow(system, options, "initial.velocity")
        velocity = self.spaces.velocity.interpolate(given)
        return np.concatenate([velocity, np.zeros(self.spaces.pressure.size)])

    def steady_state(self, options: SolverOptions) -> tuple[Step, Route]:
        return steady_flow(self.system, options)

    def fields(self, x: Vector) -> dict[str, fem.Function]:
        return {
            "velocity": assign(self._velocity, x[self.spaces.velocity_rows]),
            "pressure": assign(self._pressure, x[self.spaces.pressure_rows]),
        }

    def derived_fields(self, x: Vector) -> dict[str, fem.Function]:
        self.fields(x)
        return {name: self._derived[name] for name in self._derived_names}

    def divergence_error(self, step: Step) -> float:
        self.fields(step.x)
        return self._derived.divergence_error()

    def blocks(self) -> dict[str, Any]:
        """Velocity matrices act on all components. Navier–Stokes takes its initial wind."""
        spaces, d = self.spaces, self.spaces.dimension
        comm, sizes = self.system.comm, spaces.sizes[:d]

        def on_velocity(matrix: Matrix) -> Matrix:
            return BlockMatrix(comm, sizes, {(i, i): (1.0, matrix) for i in range(d)})

        divergence = {(0, i): (1.0, B) for i, B in enumerate(spaces.divergence)}
        blocks = {
            "mass": on_velocity(spaces.mass),
            "stiffness": on_velocity(spaces.stiffness),
            "divergence": BlockMatrix(comm, spaces.sizes[d:], divergence, sizes),
            "pressure_mass": spaces.pressure_mass,
            "velocity_nodes": spaces.velocity.points,
            "pressure_nodes": spaces.pressure.points,
        }
        if spaces.stabilization is not None:
            blocks["stabilization"] = spaces.stabilization
        if self.flow.wind is not None:
            x = self.initial_state(self._options) if self.system.nonlinear else np.empty(0)
            terms = Convection(replace(self.flow, density=1.0), spaces)(self.system.wind(0.0, x))
            velocity = ~self.system.algebraic
            blocks["convection"] = (terms.R - terms.J).restrict(velocity, velocity)
        return blocks

    def _with_wind(self, wind: Any) -> FlowSystem:
        return FlowSystem(replace(self.flow, wind=wind), self.spaces)

    def _computed_wind(self) -> Vector | None:
        if self.flow.wind not in ("stokes", "steady"):
            return None
        system = self._with_wind("velocity" if self.flow.wind == "steady" else None)
        wind = _auxiliary_flow(system, self._options, "model.wind")[self.spaces.velocity_rows]
        if not global_any(system.comm, wind.any()):
            raise InputError(
                f"model.wind: the '{self.flow.wind}' flow is at rest, as the boundary velocities "
                "and forces vanish at t = 0. Give the wind as formulas, or use kind 'stokes'."
            )
        return wind


def _auxiliary_flow(system: FlowSystem, options: SolverOptions, key: str) -> Vector:
    """Return a steady flow that a run needs first."""
    own = replace(options.auxiliary(), h_solve="auto")  # steady convection defeats multigrid
    try:
        return steady_flow(system, own)[0].x
    except SolverError as error:
        raise SolverError(f"{key}: {error}") from error
