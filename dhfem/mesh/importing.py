"""Reading mesh files."""

from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np

from dhfem.errors import InputError
from dhfem.mesh.cells import Cell, Indices
from dhfem.mesh.data import Group, MeshData


def read_mesh(path: Path) -> MeshData:
    """Read a Gmsh file with its physical groups."""
    try:
        source = meshio.gmsh.read(path)
    except Exception as error:
        raise InputError(f"Cannot read the mesh {path}: {error}") from error
    dimension = max(block.dim for block in source.cells)
    types = {block.type for block in source.cells if block.dim == dimension}
    cell = Cell.from_meshio(types.pop())
    if cell is None or types:
        raise InputError(f"{path} must hold cells of one supported type.")
    cells = np.vstack([block.data for block in source.cells if block.dim == dimension])
    mesh = MeshData(cell, source.points[:, :dimension], cells[:, np.argsort(cell.vtk_order)])
    names = {(int(dim), int(tag)): name for name, (tag, dim) in source.field_data.items()}
    tags = source.cell_data.get("gmsh:physical", [])

    def groups(dim: int) -> tuple[Group, ...]:
        blocks = [(b.data, t) for b, t in zip(source.cells, tags, strict=False) if b.dim == dim]
        if not blocks:
            return ()
        nodes, labels = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        members: Indices = np.arange(len(nodes))
        if dim < dimension:
            members = mesh.find_facets(nodes[:, : cell.facets.shape[1]])
        return tuple(
            Group(names.get((dim, tag)), tag, members[labels == tag])
            for tag in np.unique(labels).tolist()
        )

    return replace(mesh, boundaries=groups(dimension - 1), regions=groups(dimension))
