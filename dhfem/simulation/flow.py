"""From a flow case to its model."""

from collections.abc import Mapping, Sequence

from mpi4py import MPI

import numpy as np

from dhfem.case import flow as keys
from dhfem.case.case import Case
from dhfem.case.formula import Formula
from dhfem.case.ifiss import IfissDomain
from dhfem.case.mesh import Box
from dhfem.mesh.cells import Indices
from dhfem.mesh.ifiss import macroelement_places
from dhfem.models.flow.forces import Flux, Force
from dhfem.models.flow.model import FlowModel
from dhfem.models.flow.problem import Flow, FlowBoundary, SteadyFlow
from dhfem.simulation.domain import build_domain
from dhfem.simulation.problem import Observer, Problem
from dhfem.simulation.wiring import Wiring


def build(case: Case, comm: MPI.Intracomm) -> Problem:
    domain = build_domain(case, comm, keys.ELEMENTS[case.model.element])
    wiring = Wiring(case, domain)
    flow, derived = _flow(wiring), _derived_fields(wiring)
    walls, openings = wiring.named_facets("forces"), wiring.named_facets("fluxes")
    for name, facets in openings.items():
        if domain.count(np.setdiff1d(facets, domain.exterior)):
            wiring.mistakes.add(
                "output.fluxes", f"'{name}' lies inside the domain, so it has no outward side."
            )
    notes = wiring.finish("traction-free")

    model = FlowModel(flow, case.solver.options, derived)
    if model.system.enclosed:
        notes.append("The flow is enclosed, so the pressure has zero mean.")
    each_step = wiring.probes(model)
    if walls:
        each_step["forces"] = _all({n: Force(model.system, f) for n, f in walls.items()})
    if openings:
        each_step["fluxes"] = _all({n: Flux(model.spaces, f) for n, f in openings.items()})
    at_end = wiring.errors(model) | {"divergence": model.divergence_error}
    return Problem(model, each_step, at_end, notes)


def _flow(wiring: Wiring) -> Flow:
    case, domain = wiring.case, wiring.domain
    given: keys.Model = case.model
    fits = keys.ELEMENTS[given.element].simplex in (None, domain.cell.is_simplex)
    if not fits:
        wiring.mistakes.add(
            "model.element",
            f"'{given.element}' does not fit {domain.cell.name} cells. Names that start with p are "
            "for triangles and tetrahedra, those with q for quadrilaterals and hexahedra.",
        )
    wind = _velocity(wiring, given.wind) if given.wind else None
    return Flow(
        domain=domain,
        element=given.element,
        viscosity=given.viscosity,
        density=given.density,
        force=wiring.vector(given.force),
        boundaries=[_boundary(wiring, f"boundary.{n}", b) for n, b in enumerate(case.boundary, 1)],
        initial_velocity=_velocity(wiring, case.initial.velocity),
        wind="velocity" if given.kind == "navier-stokes" else wind,
        stabilization=given.stabilization,
        convection=given.convection,
        quadrature_degree=given.quadrature_degree,
        macroelements=_macroelements(wiring) if fits and given.element == "q1-p0" else None,
    )


def _velocity(
    wiring: Wiring, given: Sequence[Formula] | SteadyFlow | None
) -> Sequence[Formula] | SteadyFlow:
    return given if isinstance(given, str) else wiring.vector(given)


def _boundary(wiring: Wiring, key: str, entry: keys.Boundary) -> FlowBoundary:
    facets = wiring.facets(key, entry)
    velocity = wiring.components(entry.velocity, entry.velocity_components)
    traction = wiring.traction(entry.traction, velocity)
    given = zip("xyz", velocity, traction, strict=False)
    wiring.claim(key, facets, (f"the {axis} component" for axis, u, f in given if u or f))
    return FlowBoundary(facets, velocity, traction)


def _macroelements(wiring: Wiring) -> Indices:
    mesh, cells = wiring.case.mesh, wiring.domain.original_cells
    assert mesh is not None
    if mesh.refine or isinstance(mesh, IfissDomain):
        return cells
    if isinstance(mesh, Box) and not any(count % 2 for count in mesh.cells):
        return np.array(macroelement_places(mesh.cells)[cells])
    wiring.mistakes.add(
        "model.element",
        "'q1-p0' needs cells that pair up along each axis. Set mesh.refine = 1, or give a box "
        "even numbers of cells.",
    )
    return cells


def _derived_fields(wiring: Wiring) -> Sequence[str]:
    case, is_plane = wiring.case, wiring.domain.dimension == 2
    if case.output.fields is None:
        return ["vorticity", "stream_function"] if is_plane and not case.time else ["vorticity"]
    if "stream_function" in case.output.fields and not is_plane:
        wiring.mistakes.add("output.fields", "only a 2D flow has a 'stream_function'.")
    return list(case.output.fields)


def _all(observers: Mapping[str, Observer]) -> Observer:
    return lambda step: {name: observe(step) for name, observe in observers.items()}
