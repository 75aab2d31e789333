"""A poroelastic body, ready to run."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from dhfem.linalg.matrix import Matrix
from dhfem.linalg.multigrid import galerkin
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.vectors import Vector, dot
from dhfem.mesh.cells import Indices
from dhfem.models.data import Forcing
from dhfem.models.model import Model
from dhfem.models.poroelasticity import forms
from dhfem.models.poroelasticity.discretization import Discretization, node_by_node, product
from dhfem.models.poroelasticity.loads import plate_force, surface_loads
from dhfem.models.poroelasticity.problem import Biot
from dhfem.models.poroelasticity.steady import drained_state
from dhfem.models.poroelasticity.system import BiotSystem
from dhfem.models.space import assign
from dhfem.parallel import global_sum
from dhfem.system.assembly import assemble_matrix, assemble_vector, compile_expression
from dhfem.timestepping.state import Step


class BiotModel(Model):
    system: BiotSystem

    def __init__(self, biot: Biot) -> None:
        self.biot, self.domain = biot, biot.domain
        self.spaces = spaces = Discretization(biot)
        self.layout = spaces.layout
        self.system = BiotSystem(spaces)
        self._pressure = fem.Function(spaces.fluid.scalar)
        self._vectors = {"displacement": (spaces.u, fem.Function(spaces.solid.vector))}
        if spaces.has_inertia and biot.time_step:
            self._vectors["velocity"] = (spaces.w, fem.Function(spaces.solid.vector))

    def initial_state(self, options: SolverOptions) -> Vector:
        biot, spaces = self.biot, self.spaces
        x = np.zeros(sum(spaces.sizes))
        x[spaces.w] = spaces.unknowns(spaces.solid.interpolate(biot.initial_velocity))
        x[spaces.u] = spaces.unknowns(spaces.solid.interpolate(biot.initial_displacement))
        if biot.initial_pressure:
            x[spaces.p] = spaces.fluid.interpolate([biot.initial_pressure])
        return x

    def steady_state(self, options: SolverOptions) -> tuple[Step, Route]:
        return drained_state(self.system, options)

    def fields(self, x: Vector) -> dict[str, fem.Function]:
        for rows, function in self._vectors.values():
            self.spaces.T.apply(x[rows], function.x.array[: self.spaces.sizes[0]])
            function.x.scatter_forward()
        vectors = {name: function for name, (_, function) in self._vectors.items()}
        return vectors | {"pressure": assign(self._pressure, x[self.spaces.p])}

    def derived_fields(self, x: Vector) -> dict[str, fem.Function]:
        self.fields(x)
        for function, expression in self._derived.values():
            function.interpolate(expression)
        return {name: function for name, (function, _) in self._derived.items()}

    @cached_property
    def _derived(self) -> dict[str, tuple[fem.Function, fem.Expression]]:
        """Flux and stress jump between materials, so they are taken at the cell centres."""
        spaces, material = self.spaces, self.biot.material
        mobility, density = map(spaces.coefficient, (material.mobility, material.fluid_density))
        formulas = {
            "darcy_flux": forms.darcy_flux(self._pressure, mobility, density, spaces.gravity),
            "effective_stress": forms.effective_stress(
                self._vectors["displacement"][1], *spaces.moduli
            ),
        }
        derived = {}
        for name, formula in formulas.items():
            space = fem.functionspace(spaces.domain.mesh, ("DG", 0, formula.ufl_shape))
            expression = compile_expression(
                formula, space.element.interpolation_points, spaces.comm
            )
            derived[name] = (fem.Function(space), expression)
        return derived

    def ledger_columns(self) -> dict[str, Callable[[Step], Any]]:
        """Return the three parts of the energy, and the power ∫ |Darcy flux|² / κ."""
        spaces, material, seepage = self.spaces, self.biot.material, self.system.sources.seepage

        def energy(matrix: Matrix | None, rows: slice) -> Callable[[Step], float]:
            if matrix is None:
                return lambda step: 0.0
            return lambda step: 0.5 * dot(spaces.comm, step.x[rows], matrix @ step.x[rows])

        by_gravity = 0.0
        if self.biot.gravity:
            power = (
                material.mobility * material.fluid_density**2 * np.square(self.biot.gravity).sum()
            )
            nodal = assemble_vector(forms.weight(spaces.solid, spaces.coefficient(power)))
            by_gravity = global_sum(spaces.comm, float(nodal.sum()))

        def dissipation(step: Step) -> float:
            p = step.x[spaces.p]
            return max(float(dot(spaces.comm, p, spaces.F @ p - 2 * seepage)) + by_gravity, 0.0)

        return {
            "kinetic": energy(spaces.Y, spaces.w),
            "elastic": energy(spaces.A, spaces.u),
            "stored": energy(spaces.M, spaces.p),
            "darcy_dissipation": dissipation,
        }

    def force_on(self, facets: Indices) -> Callable[[Step], list[float]]:
        """Return the force of the body on whatever holds or loads it at these facets."""
        spaces, held, d = self.spaces, self.system.held, self.spaces.dimension
        supported, loads = np.zeros((d, spaces.solid.size), dtype=bool), []
        for boundary in self.biot.boundaries:
            if spaces.domain.count(shared := np.intersect1d(facets, boundary.facets)):
                axes = [axis for axis in range(d) if boundary.displacement[axis] is not None]
                axes += [boundary.plate.axis] if boundary.plate else []
                supported[np.ix_(axes, spaces.solid.nodes_on(shared))] = True
                loads += surface_loads(spaces, boundary, shared)
        applied = Forcing(held.size, loads)

        def force(step: Step) -> list[float]:
            nodal = np.zeros(held.size)
            nodal[held] = step.reactions[: held.sum()]
            for tie in spaces.ties:
                on_followers = global_sum(spaces.comm, nodal[tie.followers].sum())
                nodal[tie.leader] = plate_force(tie, step.t) - on_followers
            on_body = nodal * supported.ravel() + applied(step.t)
            return list(
                global_sum(spaces.comm, 0.0 - on_body.reshape(supported.shape).sum(axis=1)).tolist()
            )

        return force

    def blocks(self) -> dict[str, Any]:
        """A = G · stiffness + λ · dilatation. Vectors run component by component."""
        spaces = self.spaces
        V, Q, T = spaces.solid, spaces.fluid, node_by_node(spaces.solid)
        zero, one = spaces.coefficient(0.0), spaces.coefficient(1.0)
        on_vectors = {
            "mass": forms.inertia(V, one),
            "stiffness": forms.elasticity(V, zero, one),
            "dilatation": forms.elasticity(V, one, spaces.coefficient(0.0)),
        }
        return {
            **{name: galerkin(assemble_matrix(form), T) for name, form in on_vectors.items()},
            "divergence": -product(assemble_matrix(forms.coupling(V, Q, one)), T),
            "pressure_mass": spaces.pressure_mass(1.0),
            "pressure_stiffness": assemble_matrix(forms.darcy(Q, one)),
            "displacement_nodes": V.points,
            "pressure_nodes": Q.points,
        }
