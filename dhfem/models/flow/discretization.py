"""The spaces of a flow, and its matrices before boundary conditions and material factors."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

from dhfem.linalg.blocks import BlockMatrix, slices
from dhfem.linalg.matrix import Matrix
from dhfem.mesh.cells import Indices
from dhfem.mesh.domain import Domain
from dhfem.models.flow import forms
from dhfem.models.flow.elements import ELEMENTS
from dhfem.models.space import Space
from dhfem.system.assembly import assemble_matrix


class Discretization:
    """A state is (u₁, …, u_d, p): the velocity component by component, then the pressure."""

    def __init__(self, domain: Domain, element: str, macroelements: Indices | None = None) -> None:
        self._macroelements = domain.original_cells if macroelements is None else macroelements
        self.domain, self.pair, self.dimension = domain, ELEMENTS[element], domain.dimension
        self.velocity = Space(domain, "P", self.pair.velocity_degree)
        self.pressure = Space(domain, self.pair.pressure_family, self.pair.pressure_degree)
        self.layout = [self.velocity] * self.dimension + [self.pressure]
        self.sizes = [space.size for space in self.layout]
        *self.components, self.pressure_rows = slices(self.sizes)
        self.velocity_rows = slice(self.pressure_rows.start)

    @cached_property
    def mass(self) -> Matrix:
        return assemble_matrix(forms.mass(self.velocity))

    @cached_property
    def stiffness(self) -> Matrix:
        return assemble_matrix(forms.stiffness(self.velocity))

    @cached_property
    def divergence(self) -> list[Matrix]:
        """B_i = −∫ q ∂u/∂x_i, with a row for each pressure node."""
        return [
            assemble_matrix(forms.divergence(self.velocity, self.pressure, axis))
            for axis in range(self.dimension)
        ]

    @cached_property
    def pressure_mass(self) -> Matrix:
        return assemble_matrix(forms.mass(self.pressure))

    @cached_property
    def stabilization(self) -> Matrix | None:
        build = self.pair.stabilization
        return build(self.pressure, self._macroelements) if build else None

    @cached_property
    def coupling(self) -> BlockMatrix:
        """[0, −Bᵀ; B, 0], the part of J that every flow has."""
        p = self.dimension
        blocks = {(p, i): (1.0, B) for i, B in enumerate(self.divergence)}
        blocks |= {(i, p): (-1.0, B.adjoint()) for i, B in enumerate(self.divergence)}
        return self.matrix(blocks)

    def matrix(self, blocks: Mapping[tuple[int, int], tuple[complex, Matrix]]) -> BlockMatrix:
        return BlockMatrix(self.domain.comm, self.sizes, blocks)

    def on_velocity(self, factor: float, matrix: Matrix) -> BlockMatrix:
        """Return the matrix that applies factor · matrix to each velocity component."""
        return self.matrix({(i, i): (factor, matrix) for i in range(self.dimension)})

    def on_pressure(self, factor: float, matrix: Matrix) -> BlockMatrix:
        return self.matrix({(self.dimension, self.dimension): (factor, matrix)})
