"""Meshes on tensor-product grids."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from dhfem.mesh.cells import Cell, Points
from dhfem.mesh.data import Group, MeshData


def box(low: Sequence[float], high: Sequence[float], counts: Sequence[int], cell: str) -> MeshData:
    """Return a uniform mesh with the boundaries xmin, xmax, ymin, … numbered from 1."""
    axes = [np.linspace(a, b, n + 1) for a, b, n in zip(low, high, counts, strict=True)]
    mesh = tensor_grid(axes, Cell(cell))
    sides = [
        (f"{'xyz'[i]}{side}", mesh.facets_among(mesh.points[:, i] == axis[end]))
        for i, axis in enumerate(axes)
        for side, end in (("min", 0), ("max", -1))
    ]
    boundaries = tuple(Group(name, tag, facets) for tag, (name, facets) in enumerate(sides, 1))
    return MeshData(mesh.cell, mesh.points, mesh.cells, boundaries)


def tensor_grid(axes: Sequence[Points], cell: Cell) -> MeshData:
    """Return the mesh with these coordinates along each axis.

    Simplices cut each brick along the diagonal from its lowest corner to its highest.
    """
    shape = [len(axis) for axis in axes]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    numbers = np.arange(len(points)).reshape(shape)
    lowest = numbers[tuple(slice(-1) for _ in axes)].ravel()
    strides = np.array(numbers.strides) // numbers.itemsize
    if cell.is_simplex:
        offsets = np.array([np.cumsum([0, *path]) for path in permutations(strides)])
    else:
        offsets = (cell.vertices.astype(int) @ strides)[None]
    return MeshData(cell, points, (lowest[:, None, None] + offsets).reshape(-1, offsets.shape[1]))
