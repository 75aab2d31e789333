"""Exodus II. Element blocks are regions; side sets and node sets are boundaries.

It is read with netCDF4, because meshio drops side sets and the names and numbers of blocks.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from dhfem.decoding import decoded
from dhfem.errors import InputError
from dhfem.mesh.formats.source import Array, Block, Label, Source, rows_by_value, side_block

_SHAPES = {
    **dict.fromkeys(("SPH", "CIR"), "vertex"),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG"), "line"),
    **dict.fromkeys(("QUA", "SHE"), "quad"),
    **{"TRI": "triangle", "TET": "tetra", "PYR": "pyramid", "WED": "wedge", "HEX": "hexahedron"},
}
_SIDES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "013 123 032 021",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}
_HEXAHEDRON = [*range(12), *range(16, 20), *range(12, 16), 23, 24, 25, 26, 21, 22, 20]


def read(path: Path) -> Source:
    with netCDF4.Dataset(path.resolve()) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        stored = file.variables
        # The classic format reads zeros past the end of the file.
        size = sum(array.size * array.dtype.itemsize for array in stored.values())
        if file.data_model.startswith("NETCDF3") and size > path.stat().st_size:
            raise InputError("it is cut short.")
        axes = [stored[name][:] for name in ("coordx", "coordy", "coordz") if name in stored]
        points = np.transpose(axes or stored["coord"][:])
        blocks = list(_sets(stored, "connect", "eb"))
        # meshio writes the nodes of hexahedra in VTK's order, not in that of Exodus.
        in_vtk_order = str(getattr(file, "title", "")).startswith("Created by meshio")
        cells = [_cells(array, label, in_vtk_order) for array, label in blocks]
        shells = [_is_shell(array.elem_type.upper(), points.shape[1]) for array, _ in blocks]
        sides: list[Block] = []
        for array, label in _sets(stored, "elem_ss", "ss"):
            numbers = stored[array.name.replace("elem", "side")][:]
            sides += _sides(cells, shells, array[:] - 1, numbers, label)
        node_sets = {label: array[:] - 1 for array, label in _sets(stored, "node_ns", "ns")}
    return Source(points, cells + sides, node_sets)


def _sets(stored: Any, stem: str, prefix: str) -> Iterator[tuple[Any, Label]]:
    """Yield the variables stem1, stem2, ... with their names and numbers."""
    tags = stored[f"{prefix}_prop1"][:].ravel() if f"{prefix}_prop1" in stored else ()
    names = stored[f"{prefix}_names"][:] if f"{prefix}_names" in stored else ()
    numbers = (name.removeprefix(stem) for name in stored if name.startswith(stem))
    for index in sorted(int(number) - 1 for number in numbers if number.isdecimal()):
        name = names[index].tobytes().partition(b"\0")[0] if index < len(names) else b""
        tag = int(tags[index]) if index < len(tags) else index + 1
        yield stored[f"{stem}{index + 1}"], Label(decoded(name).strip() or None, tag)


def _cells(array: Any, label: Label, in_vtk_order: bool) -> Block:
    shape = _SHAPES.get(array.elem_type[:3].upper())
    if shape is None:
        raise InputError(f"it holds cells of the unsupported type '{array.elem_type}'.")
    nodes = array[:] - 1
    if shape == "hexahedron" and nodes.shape[1] in (20, 27) and not in_vtk_order:
        nodes = nodes[:, _HEXAHEDRON[: nodes.shape[1]]]
    return Block(shape, nodes, {label: np.arange(len(nodes))})


def _is_shell(element_type: str, axes: int) -> bool:
    """A shell counts its two faces as sides 1 and 2, before its edges."""
    return "SHELL" in element_type or (element_type.startswith("TRI") and axes == 3)


def _sides(
    cells: list[Block], shells: list[bool], elements: Array, sides: Array, label: Label
) -> Iterator[Block]:
    starts = np.cumsum([0, *(len(block.nodes) for block in cells)])
    if not ((elements >= 0) & (elements < starts[-1])).all():
        raise InputError(f"the side set '{label.name or label.tag}' names cells that it lacks.")
    for number, chosen in rows_by_value(np.searchsorted(starts, elements, side="right") - 1):
        block, faces = cells[number], 2 * shells[number]
        if faces and (sides[chosen] <= faces).any():
            raise InputError(
                f"the side set '{label.name or label.tag}' holds faces of shells. "
                "Export a plane mesh as two-dimensional."
            )
        if block.shape in _SIDES:
            rows = elements[chosen] - starts[number]
            yield side_block(block, rows, sides[chosen] - faces, _SIDES[block.shape], label)
