"""The right-hand sides: forces on the solid, and sources of fluid."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import ufl
from dolfinx import fem

from dhfem.linalg.matrix import Matrix
from dhfem.linalg.vectors import Vector
from dhfem.mesh.cells import Indices
from dhfem.models.data import Data, Forcing, Load
from dhfem.models.poroelasticity import forms
from dhfem.models.poroelasticity.discretization import Discretization
from dhfem.models.poroelasticity.plates import Tie
from dhfem.models.poroelasticity.problem import BiotBoundary
from dhfem.models.space import Space
from dhfem.parallel import global_max
from dhfem.system.assembly import assemble_matrix, assemble_vector

_ROUND_OFF = 1e-14


class SolidLoads:
    """f(t), from body forces, gravity, tractions, normal loads and plates."""

    def __init__(self, spaces: Discretization) -> None:
        self._spaces, biot = spaces, spaces.biot
        loads: list[Load] = []
        for cells, force in biot.forces:
            loads += _loads(spaces, spaces.solid, biot.domain.dx(cells), spaces.components, force)
        for boundary in biot.boundaries:
            loads += surface_loads(spaces, boundary, boundary.facets)
        self._nodal = Forcing(spaces.sizes[0], loads)
        self._weight: Vector | float = 0.0
        if biot.gravity:
            density = spaces.coefficient(biot.material.bulk_density)
            self._weight = np.kron(
                biot.gravity, assemble_vector(forms.weight(spaces.solid, density))
            )

    def __call__(self, t: float) -> Vector:
        f = self._spaces.loads(self._nodal(t) + self._weight)
        for tie in self._spaces.ties:
            f[tie.leader] += plate_force(tie, t)
        return f


class FluidSources:
    """g(t), from sources, boundary fluxes and gravity.

    Attributes:
        seepage: gravity's part, ∫ κ ρ_f g·∇q.
    """

    def __init__(self, spaces: Discretization) -> None:
        biot, Q, rows = spaces.biot, spaces.fluid, [slice(None)]
        sources: list[Load] = []
        fluxes: list[Load] = []
        for cells, source in biot.sources:
            sources += _loads(spaces, Q, biot.domain.dx(cells), rows, [source])
        for boundary in biot.boundaries:
            fluxes += _loads(spaces, Q, biot.domain.ds(boundary.facets), rows, [boundary.flux])
        self._inflow, self._outflow = Forcing(Q.size, sources), Forcing(Q.size, fluxes)
        self.seepage = np.zeros(Q.size)
        if biot.gravity:
            factor = spaces.coefficient(biot.material.mobility * biot.material.fluid_density)
            self.seepage = assemble_vector(forms.seepage(Q, factor, spaces.gravity))

    def __call__(self, t: float) -> Vector:
        return self._inflow(t) - self._outflow(t) + self.seepage


def plate_force(tie: Tie, t: float) -> float:
    """Return the force on a plate, along its axis."""
    return -tie.plate.sign * float(tie.plate.force(np.zeros((1, 3)), t)[0])


def surface_loads(spaces: Discretization, boundary: BiotBoundary, facets: Indices) -> list[Load]:
    """Return the traction and the normal load of a boundary, on some of its facets."""
    V, ds = spaces.solid, spaces.domain.ds(facets)
    loads = list(_loads(spaces, V, ds, spaces.components, boundary.traction))
    if boundary.normal_load is not None:
        nodes = V.nodes_on(facets)
        for rows, direction in zip(spaces.components, np.eye(spaces.dimension), strict=True):
            form = forms.normal_mass(V, fem.Constant(spaces.domain.mesh, direction), ds)
            loads.append(
                Load(rows, assemble_matrix(form), nodes, V.sample(boundary.normal_load, nodes))
            )
    return loads


def _loads(
    spaces: Discretization,
    test: Space,
    measure: ufl.Measure,
    rows: Sequence[slice],
    data: Sequence[Data | None],
) -> Iterator[Load]:
    """All data are interpolated quadratically: a linear source would cost displacement an order."""
    given = [(part, d) for part, d in zip(rows, data, strict=True) if d and d.constant != 0]
    if given:
        mass = assemble_matrix(forms.mass(spaces.solid, test, measure))
        nodes = _support(mass)
        yield from (Load(part, mass, nodes, spaces.solid.sample(d, nodes)) for part, d in given)


def _support(mass: Matrix) -> Indices:
    """Data need be defined only at these nodes. The other columns are zero, or round-off."""
    columns = mass.adjoint().row_norms()
    return np.flatnonzero(columns > _ROUND_OFF * global_max(mass.comm, columns.max(initial=0.0)))
