"""The state just after t = 0."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dhfem.errors import SolverError
from dhfem.linalg.routes.route import SolverOptions
from dhfem.linalg.vectors import Vector, dot, norm
from dhfem.models.poroelasticity.determinacy import trapped_fluid
from dhfem.models.poroelasticity.reduced import TwoFields
from dhfem.system.start import JUMP, Start
from dhfem.timestepping.equation import StepEquation

if TYPE_CHECKING:
    from dhfem.models.poroelasticity.system import BiotSystem

# A load is sudden if the body at first fails to bear this share of it.
_SUDDEN = 0.5
# A velocity is inconsistent if this share of its strain compresses what cannot be compressed.
_COMPRESSING = 0.1
_TIGHTEST_RTOL = 1e-13


def start(system: BiotSystem, x0: Vector, t: float, options: SolverOptions) -> Start:
    spaces, x = system.spaces, x0.copy()
    if spaces.has_inertia:
        x[system.prescribed.indices] = system.prescribed.values(t)
        jumped = _differ(system, x0, x) or _is_sudden(system, x, t) or _compresses(system, x, t)
        return Start(x, jumped)
    x[spaces.u], x[spaces.p] = _undrained(system, x0, t, options)
    draining = x.copy()
    draining[spaces.p][system.drained] = system.drained_pressures(t)
    return Start(x, _differ(system, x0, draining))


def _undrained(
    system: BiotSystem, x0: Vector, t: float, options: SolverOptions
) -> tuple[Vector, Vector]:
    """Return the displacement and pressure that bear the load before any fluid has moved.

    Boundary pressures act only through flow, so they are left to the first step, unless the
    pressure is undetermined without them.
    """
    spaces, drained = system.spaces, np.zeros_like(system.drained)
    u, p = x0[spaces.u].copy(), x0[spaces.p].copy()
    b = np.concatenate([system.loads(t), spaces.D @ u + spaces.M @ p])
    if trapped_fluid(spaces, system.held, drained):
        drained = system.drained
        p[drained] = system.drained_pressures(t)
    inert = (spaces.M.diagonal() == 0) & (spaces.fixed_stress.diagonal() == 0)
    u[system.held] = system.held_displacements(t)

    reduced = TwoFields(system.solid, drained | inert, 1.0, flow=False)
    robust = replace(options.auxiliary(), rtol=max(options.rtol, _TIGHTEST_RTOL))
    z = np.concatenate([u, p])
    try:
        StepEquation(reduced, 1.0, robust).solve(b, z, t)
    except SolverError as error:
        raise SolverError(f"The undrained response at t = {t:g} was not found. {error}") from error
    return z[reduced.u], z[reduced.p]


def _differ(system: BiotSystem, given: Vector, consistent: Vector) -> bool:
    """Compare in energy, counting what the pressure stores in the solid too."""

    def size(x: Vector) -> float:
        p = x[system.spaces.p]
        return system.energy(x) + 0.5 * float(dot(system.comm, p, system.spaces.fixed_stress @ p))

    return size(consistent - given) > JUMP**2 * size(consistent)


def _is_sudden(system: BiotSystem, x: Vector, t: float) -> bool:
    spaces, free, f = system.spaces, ~system.held, system.loads(t)
    unbalanced = f + (system.J @ x)[spaces.w]
    weights = 1 / spaces.A.diagonal()[free]
    load = norm(system.comm, f[free], weights)
    return norm(system.comm, unbalanced[free], weights) > _SUDDEN * load > 0


def _compresses(system: BiotSystem, x: Vector, t: float) -> bool:
    """With no storage, the fluid must at once make room for the solid's velocity."""
    spaces, w, softness = system.spaces, x[system.spaces.w], system.spaces.fixed_stress.diagonal()
    rigid = system.algebraic[spaces.p] & ~system.drained & (softness > 0)
    excess = spaces.D @ w + spaces.F @ x[spaces.p] - system.sources(t)
    size = norm(system.comm, excess[rigid], 1 / softness[rigid])
    return size**2 > _COMPRESSING**2 * float(dot(system.comm, w, spaces.A @ w))
