"""Steady Stokes, Oseen and Navier–Stokes flow.

Scaling convection by θ gives the flow at viscosity μ/θ, under forces scaled with it. So the
continuation of `Newton` is one in viscosity that leaves R, and any factor of it, unchanged.
"""

from dataclasses import replace

from dhfem.errors import SolverError
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.models.flow.determinacy import explaining_singularity
from dhfem.models.flow.linearization import WindDerivative
from dhfem.models.flow.system import FlowSystem
from dhfem.timestepping.newton import Newton, NoSteadyStateError
from dhfem.timestepping.state import Step
from dhfem.timestepping.steady import steady_state, steady_step

# Up to this many unknowns, by dimension, "auto" solves steady convection by LU. With no mass
# term in H, λ grows with the Reynolds number, and a recurrence takes hundreds of iterations.
# Beyond it they are the lesser cost: their one symmetric factor takes half the memory.
_LARGEST_LU = {2: 4_000_000, 3: 150_000}


def steady_flow(system: FlowSystem, options: SolverOptions) -> tuple[Step, Route]:
    """Return the steady flow for the data at t = 0, and the route that found it."""
    flow = system.flow
    if flow.wind is not None and options.h_solve == "auto":
        is_small = system.size <= _LARGEST_LU[system.spaces.dimension]
        method = options.method_or("direct" if is_small else "auto")
        options = replace(options, method=method, h_solve="cholesky")
    with explaining_singularity(flow):
        if not system.nonlinear:
            return steady_state(system, options)
        newton = Newton(system, WindDerivative(flow, system.spaces), options)
        try:
            x, solution = newton.solve()
        except NoSteadyStateError as error:
            raise SolverError(f"{error} {_remedy(system, error.reached)}") from error
    steps = f"{newton.picard_steps} Picard and {newton.newton_steps} Newton steps"
    if len(newton.stages) > 1:
        steps += f" through {len(newton.stages)} viscosities"
    newton.route.description = f"{steps}; {newton.route.description}"
    return steady_step(system, x, solution), newton.route


def _remedy(system: FlowSystem, reached: float) -> str:
    progress, viscosity = "", system.flow.viscosity.constant
    if reached > 0:
        lowest = f"{viscosity / reached:.3g}" if viscosity else f"{1 / reached:.3g} times this one"
        progress = f"Continuation got down to a viscosity of {lowest}. "
    return (
        f"{progress}The mesh may be too coarse for this Reynolds number, or the flow may not be "
        "steady: refine the mesh (mesh.refine), raise the viscosity, or add [time]."
    )
