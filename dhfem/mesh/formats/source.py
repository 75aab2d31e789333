"""What a mesh file holds, whatever its format, before any check."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dhfem.errors import InputError

type Array = NDArray[Any]

MAX_GROUPS = 10_000

#: The dimension and the number of vertices of each shape, under meshio's name.
SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "polygon": (2, 0),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
    "polyhedron": (3, 0),
}


class Label(NamedTuple):
    """How the file refers to a group: by name, by number, or both."""

    name: str | None
    tag: int | None = None


@dataclass(frozen=True)
class Block:
    """Elements of one shape.

    Attributes:
        nodes: a row for each element, in VTK's order and counted from 0.
        groups: the rows that belong to each group.
        only_groups: the elements add nothing to the mesh; they name parts of it.
    """

    shape: str
    nodes: Array
    groups: Mapping[Label, Array] = field(default_factory=dict)
    only_groups: bool = False

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape][0]

    @property
    def vertices(self) -> Array:
        return self.nodes[:, : SHAPES[self.shape][1]]


@dataclass(frozen=True)
class Source:
    points: Array
    blocks: list[Block]
    node_sets: Mapping[Label, Array] = field(default_factory=dict)


def shape_of(cell_type: str) -> str:
    """Return the shape of a meshio cell type, such as "tetra" for "tetra10"."""
    name = cell_type.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    name = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}.get(name, name)
    if name not in SHAPES:
        raise InputError(f"it holds cells of the unknown type '{cell_type}'.")
    return name


def rows_by_value(values: Array) -> Iterator[tuple[int, Array]]:
    """Yield each distinct value with the rows that hold it."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    if len(distinct) > MAX_GROUPS:
        raise InputError(f"it has {len(distinct):,} groups; the limit is {MAX_GROUPS:,}.")
    yield from zip(map(int, distinct), np.split(order, starts[1:]), strict=False)


def side_block(cells: Block, rows: Array, sides: Array, table: str, label: Label) -> Block:
    """Return a group of facets that are given as sides of cells, counted from 1.

    `table` lists the vertices of each side, as in "01 12 20".
    """
    corners = np.array([[int(vertex) for vertex in side] for side in table.split()])
    if not ((sides >= 1) & (sides <= len(corners))).all():
        raise InputError(f"'{label.name or label.tag}' names a side that its cells lack.")
    shape = {2: "line", 3: "triangle", 4: "quad"}[corners.shape[1]]
    nodes = cells.nodes[rows[:, None], corners[sides - 1]]
    return Block(shape, nodes, {label: np.arange(len(rows))})
