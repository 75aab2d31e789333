"""The description of a flow, before any assembly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from dhfem.mesh.cells import Indices
from dhfem.mesh.domain import Domain
from dhfem.models.data import Data


@dataclass(frozen=True)
class FlowBoundary:
    """For each component, the velocity or the traction μ ∂u/∂n − p n, or neither."""

    facets: Indices
    velocity: Sequence[Data | None]
    traction: Sequence[Data | None]


@dataclass(frozen=True)
class Flow:
    """`wind` is None for Stokes flow, and "velocity" for Navier–Stokes."""

    domain: Domain
    element: str
    viscosity: Data
    density: float
    force: Sequence[Data]
    boundaries: Sequence[FlowBoundary]
    initial_velocity: Sequence[Data]
    wind: Sequence[Data] | Literal["velocity"] | None = None
    stabilization: float | None = None
    convection: str = "skew"
    quadrature_degree: int | None = None
