"""How the linear systems of a flow are solved."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from dhfem.errors import SolverError
from dhfem.linalg.routes.constrained import ConstrainedRoute
from dhfem.linalg.routes.direct import DirectRoute
from dhfem.linalg.routes.factor_free import factor_free_route, hermitian_route
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.routes.schur import SchurRoute
from dhfem.linalg.routes.staircase import StaircaseRoute
from dhfem.linalg.vectors import Vector, norm
from dhfem.models.flow.preconditioner import projection_preconditioner, step_preconditioner

if TYPE_CHECKING:
    from dhfem.models.flow.system import FlowSystem

# Above this many unknowns, by dimension, a factorisation costs more than it saves.
LARGEST_FACTORED = {2: 4_000_000, 3: 60_000}

_PROJECTION_RTOL = 1e-13
_PROJECTION_ITERATIONS = 20_000
# The share of stabilization left in the projection, to keep spurious pressure modes bounded.
_PROJECTION_STABILIZATION = 0.02


def flow_route(system: FlowSystem, h: float, inertia: float, options: SolverOptions) -> Route:
    saddle = system.saddle_point(*system.step_matrices(h, inertia))
    if options.method == "direct":
        return DirectRoute(saddle.pinned(saddle.H + saddle.S), saddle.weights)
    if options.method == "schur":
        return SchurRoute(saddle, options)
    if options.method == "staircase":
        return StaircaseRoute(saddle.pinned(saddle.H), saddle.S)
    large = system.size > LARGEST_FACTORED[system.spaces.dimension]
    if options.h_solve_or("multigrid" if large else "cholesky") != "multigrid":
        return ConstrainedRoute(saddle, options, often=inertia > 0)
    blocks = step_preconditioner(system, saddle, h, inertia)
    return factor_free_route(saddle, blocks, options, convective=system.flow.wind is not None)


def project(system: FlowSystem, x0: Vector, t: float) -> Vector:
    """Return the divergence-free flow with the boundary values of time t that is L²-nearest x0.

    This takes no factorisation, so the step matrix remains the only one that a run factors.
    """
    spaces, free, comm = system.spaces, system.free, system.comm
    x = x0.copy()
    x[system.prescribed.indices] = system.prescribed.values(t)
    H, S = system.E.restrict(free, free), (-spaces.coupling).restrict(free, free)
    saddle = system.saddle_point(H, S)
    size = math.sqrt(2 * max(system.energy(x), system.energy(x0)))
    inertial = system.E @ (x0 - x)
    continuity = np.where(system.algebraic, spaces.coupling @ x - system.R @ x, 0.0)
    if norm(comm, (inertial + continuity)[free], saddle.weights) <= _PROJECTION_RTOL * size:
        return x

    if spaces.stabilization is not None:
        C = spaces.on_pressure(1.0, spaces.stabilization).restrict(free, free)
        ratio = norm(comm, saddle.multipliers / saddle.weights) / norm(comm, C.diagonal())
        saddle = system.saddle_point(H + _PROJECTION_STABILIZATION * ratio * C, S)
    route = hermitian_route(saddle, projection_preconditioner(system, saddle))
    r = (inertial + np.where(system.algebraic, spaces.coupling @ x, 0.0))[free]
    change, iterations = route.correct(r, _PROJECTION_RTOL * size, _PROJECTION_ITERATIONS)
    if iterations >= _PROJECTION_ITERATIONS:
        raise SolverError(
            "The initial velocity could not be made divergence-free. Check that no separate part "
            "of the mesh is enclosed with a net inflow, and that no cell is nearly flat."
        )
    x[free] += np.where(saddle.multipliers, 0.0, change)
    return x
