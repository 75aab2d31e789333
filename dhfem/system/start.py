"""Consistent initial states."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from dhfem.linalg.vectors import Vector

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
    """Give x0 the prescribed values and, if there are index-two constraints, project it onto both.

    Then solve for the algebraic unknowns of index one. The steps supply the multipliers.
    """
    constraints, free = system.constraints, system.free
    x = x0.copy()
    x[system.prescribed.indices] = system.prescribed.values(t)
    x[free] += constraints.projection((system.E @ (x0 - x))[free], system.rate(x, t)[free])
    x[free] += constraints.settling(system.rate(x, t)[free])
    start = Start.between(system, x0, x)
    # Where the constraints could not be found, the damped steps carry out the projection.
    return start._replace(jumped=start.jumped or not constraints.known)
