"""Steady states: (R − J) x = f."""

import numpy as np

from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.vectors import Vector, dot
from dhfem.system.dhsystem import DHSystem
from dhfem.timestepping.equation import Solution, StepEquation
from dhfem.timestepping.ledger import Ledger
from dhfem.timestepping.state import State, Step


def steady_state(system: DHSystem, options: SolverOptions) -> tuple[Step, Route]:
    """Return the steady state for the data at t = 0, and the route that found it."""
    equation = StepEquation(system, 1.0, options, inertia=0.0)
    x = np.zeros(system.E.shape[0], system.dtype)
    x[system.prescribed.indices] = system.prescribed.values(0.0)
    f = system.forcing(0.0)
    solution = equation.solve(np.zeros_like(x) if f is None else f, x, 0.0)
    return steady_step(system, x, solution), equation.route


def steady_step(system: DHSystem, x: Vector, solution: Solution) -> Step:
    """Report a steady state. Its ledger holds powers: the balance over one unit of time."""
    supplied = dot(system.comm, x[system.prescribed.indices], solution.reactions).real
    if (f := system.forcing(0.0)) is not None:
        supplied += dot(system.comm, x, f).real
    energy = system.energy(x)
    ledger = Ledger(energy).next(energy, solution.dissipation, supplied, 0.0)
    return Step.of(State(0, 0.0, x, ledger, solution.iterations), x, solution.reactions)
