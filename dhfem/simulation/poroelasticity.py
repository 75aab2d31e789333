"""From a poroelastic case to its model."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from dhfem.case import poroelasticity as keys
from dhfem.case.case import Case
from dhfem.errors import InputError
from dhfem.mesh.cells import Indices
from dhfem.mesh.domain import Domain
from dhfem.models.poroelasticity.model import BiotModel
from dhfem.models.poroelasticity.plates import plate_axis
from dhfem.models.poroelasticity.problem import Biot, BiotBoundary, Plate
from dhfem.parallel import global_any
from dhfem.simulation.domain import build_domain
from dhfem.simulation.materials import Layer, material
from dhfem.simulation.problem import Problem
from dhfem.simulation.wiring import Wiring


def build(case: Case, comm: MPI.Intracomm) -> Problem:
    preference = keys.ELEMENTS[case.model.element]
    domain = build_domain(case, comm, preference)
    wiring = Wiring(case, domain)
    if preference.simplex not in (None, domain.cell.is_simplex):
        wiring.mistakes.add(
            "model.element",
            f"'{case.model.element}' does not fit {domain.cell.name} cells. Use 'taylor-hood'.",
        )
    supports = wiring.named_facets("forces")
    biot = _describe(case, wiring)
    notes = wiring.finish("traction-free and sealed")

    model = BiotModel(biot)
    each_step = model.ledger_columns() | wiring.probes(model)
    if forces := {name: model.force_on(facets) for name, facets in supports.items()}:
        each_step["forces"] = lambda step: {name: force(step) for name, force in forces.items()}
    return Problem(model, each_step, wiring.errors(model), notes)


def _describe(case: Case, wiring: Wiring) -> Biot:
    domain, gravity = wiring.domain, case.model.gravity
    if gravity and len(gravity) != domain.dimension:
        wiring.mistakes.add(
            "model.gravity", f"has {len(gravity)} entries, but the mesh is {domain.dimension}D."
        )
    layers: list[Layer] = [(case.model, domain.cells())]
    layers += [(r, wiring.cells(f"region.{n}", r)) for n, r in enumerate(case.region, 1)]
    biot = Biot(
        domain=domain,
        boundaries=[_boundary(wiring, f"boundary.{n}", b) for n, b in enumerate(case.boundary, 1)],
        forces=[
            (c, wiring.vector(t.force or None)) for t, c in _governing(domain, layers, "force")
        ],
        sources=[(c, t.source) for t, c in _governing(domain, layers, "source") if t.source],
        gravity=gravity,
        initial_displacement=wiring.vector(case.initial.displacement),
        initial_velocity=wiring.vector(case.initial.velocity),
        initial_pressure=case.initial.pressure,
        time_step=case.time.step if case.time else None,
        material=material(wiring, layers),
    )
    if case.time is None or not global_any(domain.comm, biot.material.density.any()):
        for table in ("initial", "exact"):
            if getattr(case, table).velocity:
                message = "only a run with [time] and a positive 'density' has a velocity."
                wiring.mistakes.add(f"{table}.velocity", message)
    return biot


def _governing(domain: Domain, layers: Sequence[Layer], name: str) -> list[Layer]:
    """Return the tables that set the key `name`, each with the cells where no later one does."""
    last = np.full(len(domain.original_cells), -1)
    setting = [layer for layer in layers if getattr(layer[0], name)]
    for number, (_, cells) in enumerate(setting):
        last[cells] = number
    return [(table, np.flatnonzero(last == number)) for number, (table, _) in enumerate(setting)]


def _boundary(wiring: Wiring, key: str, entry: keys.Boundary) -> BiotBoundary:
    facets = wiring.facets(key, entry)
    displacement = wiring.components(entry.displacement, entry.displacement_components)
    traction = wiring.traction(entry.traction, displacement)
    plate = None
    if entry.plate_force and wiring.domain.count(facets):
        with wiring.mistakes.at(entry.plate_force.key):
            _check_exterior(wiring.domain, facets)
            plate = Plate(*plate_axis(wiring.domain, facets), entry.plate_force)
    for load in filter(None, (entry.normal_load, entry.flux)):
        with wiring.mistakes.at(load.key):
            _check_exterior(wiring.domain, facets)

    claims = [
        f"the {axis} component"
        for axis, held, pulled in zip("xyz", displacement, traction, strict=False)
        if held or pulled or entry.normal_load or entry.plate_force
    ]
    wiring.claim(key, facets, claims + ["the drainage"] * bool(entry.pressure or entry.flux))
    return BiotBoundary(
        facets, displacement, traction, entry.normal_load, plate, entry.pressure, entry.flux
    )


def _check_exterior(domain: Domain, facets: Indices) -> None:
    if inner := domain.count(np.setdiff1d(facets, domain.exterior)):
        raise InputError(f"needs an outward normal, but {inner} of its facets lie inside the mesh.")
