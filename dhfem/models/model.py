"""What a simulation needs of a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.vectors import Vector
from dhfem.system.dhsystem import DHSystem
from dhfem.timestepping.state import Step
from dhfem.timestepping.steady import steady_state

if TYPE_CHECKING:
    from dolfinx import fem

    from dhfem.mesh.domain import Domain
    from dhfem.models.space import Space


class Model(ABC):
    """A dissipative Hamiltonian system, and the meaning of its unknowns.

    Attributes:
        domain: the mesh, if there is one.
        layout: on each rank, a state holds the owned nodes of these spaces one after another.
            Any further entries belong to no node; rank 0 holds them, at the end.
        floating: the fields that are determined only up to a constant.
    """

    system: DHSystem
    domain: Domain | None = None
    layout: Sequence[Space] = ()
    floating: frozenset[str] = frozenset()

    @abstractmethod
    def initial_state(self, options: SolverOptions) -> Vector:
        """Return the state at t = 0, which need not be consistent."""

    def steady_state(self, options: SolverOptions) -> tuple[Step, Route]:
        """Return the steady state, and the route that found it."""
        return steady_state(self.system, options)

    def blocks(self) -> dict[str, Any]:
        """Return the matrices before boundary conditions and material factors, with coordinates.

        The values are `Matrix` objects, or arrays with a row for each node that this rank owns.
        """
        return {}

    def fields(self, x: Vector) -> dict[str, fem.Function]:
        """Return the unknowns of x by name. The functions are reused from call to call."""
        return {}

    def derived_fields(self, x: Vector) -> dict[str, fem.Function]:
        """Return further fields, which are computed only for field files."""
        return {}
