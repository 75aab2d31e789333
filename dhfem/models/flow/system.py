"""A flow as a dissipative Hamiltonian system.

    E = [ρM 0; 0 0],    J = [−ρN −Bᵀ; B 0],    R = [μK + ρO, 0; 0, βC/μ]

N is skew convection, O the outflow term, and C the stabilization, which stable pairs lack.
"""

from __future__ import annotations

import numpy as np
from dolfinx import fem

from dhfem.linalg.matrix import Matrix
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.routes.saddle_point import SaddlePoint
from dhfem.linalg.vectors import Vector, dot
from dhfem.models.flow import forms
from dhfem.models.flow.boundaries import BoundaryVelocity, forcing
from dhfem.models.flow.convection import Convection
from dhfem.models.flow.determinacy import explaining_singularity, require_determined
from dhfem.models.flow.discretization import Discretization
from dhfem.models.flow.problem import Flow
from dhfem.models.flow.solving import flow_route, project
from dhfem.models.space import assign
from dhfem.system.assembly import assemble_matrix
from dhfem.system.dhsystem import DHSystem, Prescribed, Varying
from dhfem.system.start import Start


class FlowSystem(DHSystem):
    """Convection is part of J and R when the wind is fixed, and a varying term otherwise."""

    def __init__(self, flow: Flow, spaces: Discretization, wind: Vector | None = None) -> None:
        """`wind` holds the nodal values of a wind that the flow only names, such as "stokes"."""
        self.flow, self.spaces = flow, spaces
        self.nonlinear = flow.wind == "velocity"
        self._convection = None if flow.wind is None else Convection(flow, spaces)
        self._latest: tuple[float, Varying] | None = None
        self._wind_data = () if flow.wind is None or isinstance(flow.wind, str) else flow.wind
        if self._wind_data and not any(data.depends_on_time for data in self._wind_data):
            wind = spaces.velocity.interpolate(self._wind_data)
        self._steady_wind = wind
        #: The viscosity at the pressure nodes.
        self.viscosity = spaces.pressure.sample(flow.viscosity)(0.0)

        J: Matrix = spaces.coupling
        R = self._dissipation()
        if self._convection and wind is not None and flow.convection == "skew":
            terms = self._convection(wind)
            J, R, self._convection = J + terms.J, R + terms.R, None

        velocity = BoundaryVelocity(flow, spaces)
        self.enclosed = velocity.enclosed
        self._forcing = forcing(flow, spaces)
        E = spaces.on_velocity(flow.density, spaces.mass)
        super().__init__(E, J, R, prescribed=Prescribed(velocity.indices, velocity), check=False)
        areas = spaces.pressure_mass @ np.ones(spaces.pressure.size)
        self._mean = areas / dot(self.comm, areas, np.ones_like(areas))

    def _dissipation(self) -> Matrix:
        flow, spaces, mu = self.flow, self.spaces, self.flow.viscosity.constant
        if mu is None:
            field = fem.Function(spaces.velocity.scalar)
            assign(field, spaces.velocity.interpolate([flow.viscosity]))
            R = spaces.on_velocity(1.0, assemble_matrix(forms.stiffness(spaces.velocity, field)))
        else:
            R = spaces.on_velocity(mu, spaces.stiffness)
        if spaces.stabilization is None or flow.stabilization == 0:
            return R
        weight = spaces.pair.weight if flow.stabilization is None else flow.stabilization
        # One viscosity for the whole domain keeps constants in C's nullspace.
        typical = mu or float(
            dot(flow.domain.comm, self.viscosity, np.ones_like(self.viscosity))
            / spaces.pressure_mass.global_rows
        )
        return R + spaces.on_pressure(weight / typical, spaces.stabilization)

    def forcing(self, t: float) -> Vector | None:
        return self._forcing(t) if self._forcing else None

    def wind(self, t: float, x: Vector) -> Vector:
        """Return the nodal values of the wind, for a flow that has one."""
        if self.nonlinear:
            return x[self.spaces.velocity_rows]
        if self._steady_wind is not None:
            return self._steady_wind
        return self.spaces.velocity.interpolate(self._wind_data, t)

    def varying(self, t: float, x: Vector) -> Varying | None:
        if self._convection is None:
            return None
        if self.nonlinear:
            return self._convection(self.wind(t, x))
        if self._latest is None or (self._steady_wind is None and self._latest[0] != t):
            self._latest = (t, self._convection(self.wind(t, x)))
        return self._latest[1]

    def fix_gauge(self, x: Vector) -> None:
        if self.enclosed:
            pressure = x[self.spaces.pressure_rows]
            pressure -= dot(self.comm, self._mean, pressure)

    def saddle_point(self, H: Matrix, S: Matrix) -> SaddlePoint:
        """Describe a matrix on the free unknowns, with the pressure as its multiplier."""
        pressure = self.algebraic[self.free]
        return SaddlePoint(H, S, pressure, pressure.astype(float) if self.enclosed else None)

    def route(self, h: float, inertia: float, options: SolverOptions) -> Route:
        require_determined(self, inertia)
        with explaining_singularity(self.flow):
            return flow_route(self, h, inertia, options)

    def start(self, x0: Vector, t: float, options: SolverOptions) -> Start:
        start = Start.between(self, x0, project(self, x0, t))
        # A stabilized pressure relaxes far faster than any step, so it always starts with a jump.
        return start._replace(jumped=start.jumped or self.spaces.stabilization is not None)
