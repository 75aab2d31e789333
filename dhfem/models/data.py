"""Given fields, such as forces and boundary values, as they enter a system.

Data are interpolated at the nodes and multiplied by a mass matrix. That has the element's order,
compiles no code for a formula, and costs one product a step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dhfem.linalg.matrix import Matrix
from dhfem.linalg.vectors import Vector
from dhfem.mesh.cells import Indices, Points
from dhfem.parallel import Comm, together


class Data(Protocol):
    """A scalar function of space and time."""

    @property
    def constant(self) -> float | None:
        """Its value, if it depends on neither."""

    @property
    def depends_on_time(self) -> bool: ...

    def __call__(self, points: Points, t: float = 0.0) -> Vector:
        """Return its values at `points`, which has a row for each point."""

    def at(self, points: Points) -> Callable[[float], Vector]:
        """Return its values at fixed points as a function of time, which is cheap to repeat."""


class Sampled:
    """Data at fixed points, evaluated anew only when they depend on time."""

    def __init__(self, comm: Comm, data: Data, points: Points) -> None:
        self._comm, self.data, self._values = comm, data, data.at(np.asfortranarray(points))
        self._latest: tuple[float, Vector] | None = None

    def __call__(self, t: float) -> Vector:
        if self._latest is None or (self.data.depends_on_time and self._latest[0] != t):
            with together(self._comm):
                self._latest = (t, self._values(t))
        return self._latest[1]


@dataclass(frozen=True)
class Assignment:
    """Values for some unknowns of a system, counted on this rank."""

    indices: Indices
    values: Sampled


class BoundaryValues:
    """Dirichlet data. Where assignments share an unknown, the later one sets it."""

    def __init__(self, assignments: Sequence[Assignment]) -> None:
        self.indices = np.unique(np.concatenate([[], *(a.indices for a in assignments)])).astype(
            np.intp
        )
        self._parts = [(np.searchsorted(self.indices, a.indices), a.values) for a in assignments]

    def __call__(self, t: float) -> Vector:
        values = np.empty(len(self.indices))
        for positions, sampled in self._parts:
            values[positions] = sampled(t)
        return values


@dataclass(frozen=True)
class Load:
    """Adds `mass` · (data at `nodes`) to the `rows` of f."""

    rows: slice
    mass: Matrix
    nodes: Indices | slice
    values: Sampled

    def add_to(self, f: Vector, t: float) -> None:
        nodal = np.zeros(self.mass.shape[1])
        nodal[self.nodes] = self.values(t)
        f[self.rows] += self.mass @ nodal


class Forcing:
    """The vector f(t), as a sum of loads. Those that are constant in time are summed once."""

    def __init__(self, size: int, loads: Sequence[Load]) -> None:
        self._changing = [load for load in loads if load.values.data.depends_on_time]
        self._constant = np.zeros(size)
        for load in loads:
            if not load.values.data.depends_on_time:
                load.add_to(self._constant, 0.0)

    def __call__(self, t: float) -> Vector:
        f = self._constant.copy()
        for load in self._changing:
            load.add_to(f, t)
        return f
