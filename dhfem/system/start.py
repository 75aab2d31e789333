"""Consistent initial states."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dhfem.linalg.factorization import Structure, factorize
from dhfem.linalg.scaling import equilibrate
from dhfem.linalg.vectors import Vector
from dhfem.parallel import global_any

if TYPE_CHECKING:
    from dhfem.system.dhsystem import DHSystem

# A smaller relative change is taken for interpolation error, which rings no louder than itself.
JUMP = 1e-3


class Start(NamedTuple):
    """A consistent state, and whether reaching it took a jump that excites stiff modes."""

    x: Vector
    jumped: bool

    @classmethod
    def between(cls, system: DHSystem, given: Vector, consistent: Vector) -> Start:
        change, size = system.energy(consistent - given), system.energy(consistent)
        return cls(consistent, math.sqrt(abs(change)) > JUMP * math.sqrt(abs(size)))


def consistent_start(system: DHSystem, x0: Vector, t: float) -> Start:
    """Project x0, in the energy norm, onto the prescribed values and the index-two constraints.

    The constraints are the algebraic equations in which no algebraic unknown appears. The other
    algebraic equations determine their unknowns, which the steps then supply.
    """
    x = x0.copy()
    x[system.prescribed.indices] = system.prescribed.values(t)
    algebraic = system.algebraic & system.free
    coupling = (system.J - system.R).scaled(np.ones(x.size), algebraic.astype(float))
    constraints = algebraic & (coupling.row_norms() == 0)
    if global_any(system.comm, constraints.any()):
        kept = system.free & (constraints | ~system.algebraic)
        on, off = constraints.astype(float), (~system.algebraic).astype(float)
        saddle = system.E - system.J.scaled(on, off) - system.J.scaled(off, on)
        f = system.forcing(t)
        rhs = system.E @ (x0 - x) + on * (system.J @ x + (0 if f is None else f))
        saddle = saddle.restrict(kept, kept)
        change = factorize(saddle, Structure.GENERAL, equilibrate(saddle)) @ rhs[kept]
        x[kept] += off[kept] * change
    return Start.between(system, x0, x)
