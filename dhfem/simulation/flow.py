"""From a flow case to its model."""

from mpi4py import MPI

from dhfem.case import flow as keys
from dhfem.case.case import Case
from dhfem.models.flow.model import FlowModel
from dhfem.models.flow.problem import Flow, FlowBoundary
from dhfem.simulation.domain import build_domain
from dhfem.simulation.problem import Problem
from dhfem.simulation.wiring import Wiring


def build(case: Case, comm: MPI.Intracomm) -> Problem:
    given: keys.Model = case.model
    preference = keys.ELEMENTS[given.element]
    domain = build_domain(case, comm, preference)
    wiring = Wiring(case, domain)
    if preference.simplex not in (None, domain.cell.is_simplex):
        wiring.mistakes.add(
            "model.element",
            f"'{given.element}' does not fit {domain.cell.name} cells. Names with p are for "
            "triangles and tetrahedra, those with q for quadrilaterals and hexahedra.",
        )
    wind = wiring.vector(given.wind) if given.wind else None
    flow = Flow(
        domain=domain,
        element=given.element,
        viscosity=given.viscosity,
        density=given.density,
        force=wiring.vector(given.force),
        boundaries=[_boundary(wiring, f"boundary.{n}", b) for n, b in enumerate(case.boundary, 1)],
        initial_velocity=wiring.vector(case.initial.velocity),
        wind="velocity" if given.kind == "navier-stokes" else wind,
        stabilization=given.stabilization,
        convection=given.convection,
        quadrature_degree=given.quadrature_degree,
    )
    walls = {}
    for name in case.output.forces:
        with wiring.mistakes.at("output.forces"):
            walls[str(name)] = domain.facets([name])
    notes = wiring.finish("traction-free")

    model = FlowModel(flow)
    if model.system.enclosed:
        notes.append("The flow is enclosed, so the pressure has zero mean.")
    each_step = wiring.probes(model)
    if forces := {name: model.force_on(facets) for name, facets in walls.items()}:
        each_step["forces"] = lambda step: {name: force(step) for name, force in forces.items()}
    return Problem(model, each_step, wiring.errors(model), notes)


def _boundary(wiring: Wiring, key: str, entry: keys.Boundary) -> FlowBoundary:
    facets = wiring.facets(key, entry)
    velocity = wiring.components(entry.velocity, entry.velocity_components)
    traction = wiring.components(entry.traction)
    for held, pulled in zip(velocity, traction, strict=True):
        if held and pulled and pulled.constant != 0:
            wiring.mistakes.add(pulled.key, f"must be 0 in the component that {held.key} sets.")
    given = zip("xyz", velocity, traction, strict=False)
    wiring.claim(key, facets, (f"the {axis} component" for axis, u, f in given if u or f))
    return FlowBoundary(facets, velocity, traction)
