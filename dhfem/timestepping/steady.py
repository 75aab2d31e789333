"""Steady states: (R − J) x = f."""

import numpy as np

from dhfem.errors import SingularMatrixError
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.vectors import Vector, dot, norm
from dhfem.system.dhsystem import DHSystem
from dhfem.timestepping.equation import Solution, StepEquation
from dhfem.timestepping.ledger import Ledger
from dhfem.timestepping.state import State, Step

# No regular problem magnifies its data so much, with the matrix scaled to a unit diagonal.
_SINGULAR_GAIN = 1e12


def steady_state(system: DHSystem, options: SolverOptions) -> tuple[Step, Route]:
    """Return the steady state for the data at t = 0, and the route that found it."""
    equation = StepEquation(system, 1.0, options, inertia=0.0)
    f, held = system.forcing(0.0), system.prescribed.values(0.0)
    f = np.zeros(system.E.shape[0]) if f is None else f
    x = np.zeros(len(f), np.result_type(system.dtype, f, held))
    x[system.prescribed.indices] = held
    comm, free, weights = system.comm, system.free, equation.route.weights
    data_size = norm(comm, system.rate(x, 0.0)[free], weights)
    solution = equation.solve(f, x, 0.0)
    # Rounding hides a zero pivot, and so vast an x has a residual that is small beside it.
    if norm(comm, x[free], 1 / weights) > _SINGULAR_GAIN * data_size > 0:
        raise SingularMatrixError(
            "There is no steady state: R − J is singular to working precision, and the forcing "
            "drives what it leaves free. Fix those unknowns, or step in time."
        )
    return steady_step(system, x, solution), equation.route


def steady_step(system: DHSystem, x: Vector, solution: Solution) -> Step:
    """Report a steady state. Its ledger holds powers: the balance over one unit of time."""
    supplied = dot(system.comm, x[system.prescribed.indices], solution.reactions).real
    if (f := system.forcing(0.0)) is not None:
        supplied += dot(system.comm, x, f).real
    energy = system.energy(x)
    ledger = Ledger(energy).next(energy, solution.dissipation, supplied, 0.0)
    return Step.of(State(0, 0.0, x, ledger, solution.iterations), x, solution.reactions)
