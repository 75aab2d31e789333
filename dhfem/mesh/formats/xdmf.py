"""XDMF, with its arrays inline or in HDF5, compressed or not.

The grids are walked here, because meshio takes only one, and DOLFINx writes a grid for the mesh
and one for each set of tags.
"""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np
from meshio.xdmf.common import xdmf_idx_to_meshio_type, xdmf_to_meshio_type

from dhfem.errors import InputError
from dhfem.mesh.formats.isolation import allow_for
from dhfem.mesh.formats.source import SHAPES, Array, Block, Source, rows_by_value, shape_of
from dhfem.mesh.formats.tagged import Names, tagged_block

_TYPES = {name.lower(): cell_type for name, cell_type in xdmf_to_meshio_type.items()}


def read(path: Path) -> Source:
    root = ElementTree.parse(path).getroot()
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    geometry = root.find(".//Geometry")
    if geometry is None or not grids:
        raise InputError(
            "it has no <Geometry> or no <Topology>. If it holds only tags, and DOLFINx wrote it, "
            "write the mesh into the same file."
        )
    points = _array(geometry, root, path)
    points = points.reshape(-1, 2 if _type(geometry) == "xy" else 3)
    blocks: list[Block] = []
    for grid in grids:
        own = grid.find("Geometry")
        own_points = points if own is None or own is geometry else _array(own, root, path)
        if not np.array_equal(own_points.ravel(), points.ravel()):
            raise InputError("it holds several meshes. Write each to a file of its own.")
        blocks += _blocks(grid, root, path)
    return Source(points, blocks)


def _blocks(grid: Element, root: Element, path: Path) -> Iterator[Block]:
    topology = grid.findall("Topology")[0]
    nodes, names = _array(topology, root, path).astype(np.int64), _names(grid)
    arrays = {
        attribute.get("Name", ""): _array(attribute, root, path)
        for attribute in grid.findall("Attribute")
        if attribute.get("Center") == "Cell"
    }
    if _type(topology) != "mixed":
        cell_type = _TYPES.get(_type(topology), _type(topology))
        yield tagged_block(cell_type, nodes.reshape(-1, _width(cell_type)), arrays, names)
        return
    nodes = nodes.ravel()
    codes, starts = np.array(list(_mixed(nodes.tolist()))).T
    for code, rows in rows_by_value(codes):
        cell_type = xdmf_idx_to_meshio_type[code]
        cells = nodes[starts[rows, None] + np.arange(_width(cell_type))]
        yield tagged_block(cell_type, cells, {k: v[rows] for k, v in arrays.items()}, names)


def _mixed(stream: list[int]) -> Iterator[tuple[int, int]]:
    """Yield the type code of each cell and where its nodes start."""
    widths = {code: _width(cell_type) for code, cell_type in xdmf_idx_to_meshio_type.items()}
    position = 0
    while position < len(stream):
        code = stream[position]
        position += 2 if code <= 2 else 1  # points and lines also state their number of nodes
        yield code, position
        position += widths[code]


def _width(cell_type: str) -> int:
    return int("".join(filter(str.isdigit, cell_type)) or SHAPES[shape_of(cell_type)][1])


def _type(element: Element) -> str:
    return element.get(f"{element.tag}Type", element.get("Type", "")).lower()


def _names(grid: Element) -> Names:
    """Return the table of group names that meshio writes."""
    text = grid.findtext("Information", "").strip()
    entries = ElementTree.fromstring(text).iter("map") if text.startswith("<main") else ()
    return {(int(e.attrib["dim"]), int(e.text or "")): e.attrib["key"] for e in entries}


def _array(holder: Element, root: Element, path: Path) -> Array:
    item = holder.findall("DataItem")[0]
    text = (item.text or "").strip()
    if reference := item.get("Reference"):
        item = root.findall((text if reference == "XML" else reference).replace("/Xdmf", "."))[0]
        text = (item.text or "").strip()
    storage = item.get("Format", "XML")
    if storage == "XML":
        is_integer = "Int" in item.get("DataType", item.get("NumberType", ""))
        values = np.fromstring(text, np.int64 if is_integer else float, sep=" ")
        return values.reshape([int(size) for size in item.attrib["Dimensions"].split()])
    if storage != "HDF":
        raise InputError(f"its arrays are stored as '{storage}'. Write them as HDF or XML.")
    name, _, dataset = text.rpartition(":")
    companion = path.parent / name
    if not companion.is_file():
        raise InputError(f"its arrays are in {companion}, which does not exist.")
    allow_for(companion)
    with h5py.File(companion) as file:
        return np.asarray(file[dataset][()])
