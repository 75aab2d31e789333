"""A mesh as plain arrays on one process, before it is distributed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dhfem.mesh.cells import Cell, Indices, Points


@dataclass(frozen=True)
class Group:
    """A set of cells or of facets. Groups may overlap.

    Facet f of cell c is numbered c · (facets per cell) + f. An interior facet is listed once,
    from either side.
    """

    name: str | None
    tag: int | None
    members: Indices

    @property
    def label(self) -> str:
        return self.name or str(self.tag)


@dataclass(frozen=True)
class MeshData:
    """`points` has a column for each dimension, and `cells` a row of node numbers for each cell."""

    cell: Cell
    points: Points
    cells: Indices
    boundaries: tuple[Group, ...] = ()
    regions: tuple[Group, ...] = ()

    def facet_vertices(self, facets: Indices) -> Indices:
        cells, sides = np.divmod(facets, len(self.cell.facets))
        return np.array(self.cells[cells[:, None], self.cell.facets[sides]])

    def facets_among(self, marked_nodes: Indices | np.typing.NDArray[np.bool_]) -> Indices:
        """Return the facets whose vertices are all marked; interior ones from both sides."""
        marked = np.zeros(len(self.points), dtype=bool)
        marked[marked_nodes] = True
        return np.flatnonzero(marked[self.cells][:, self.cell.facets].all(axis=2))

    def find_facets(self, vertices: Indices) -> Indices:
        """Return the facet that has each row of `vertices`, or −1 where there is none."""
        candidates = self.facets_among(vertices.ravel())
        rows = np.sort(np.vstack([self.facet_vertices(candidates), vertices]), axis=1)
        distinct, identity = np.unique(rows, axis=0, return_inverse=True)
        facet_of = np.full(len(distinct), -1)
        facet_of[identity[: len(candidates)]] = candidates
        return np.array(facet_of[identity[len(candidates) :]])
