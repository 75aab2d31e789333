"""Gmsh's MSH 2.2 and 4.1, text or binary.

meshio reads the nodes and elements. The groups are read here, because meshio keeps one number
for each element and one dimension for each name, and fails when only some elements are in groups.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import meshio
import numpy as np

from dhfem.decoding import decoded
from dhfem.errors import InputError
from dhfem.mesh.formats.source import Array, Block, Label, Source, rows_by_value, shape_of

_NEEDED = ("MeshFormat", "Nodes", "Elements")
_SECTION = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_BINARY = re.compile(rb"\$MeshFormat\s+\S+ +1 ")
_NAME = re.compile(r'^[ \t]*(\d)[ \t]+(-?\d+)[ \t]+"?(.*?)"?[ \t]*$', re.MULTILINE)


def read(path: Path) -> Source:
    sections = dict(_sections(path.read_bytes()))
    for name in _NEEDED:
        if name not in sections:
            raise InputError(f"it has no ${name} section. Is it a whole Gmsh mesh?")
    version, mode, size = (word.decode() for word in sections["MeshFormat"].split()[:3])
    has_entities, is_binary = version == "4.1", mode == "1"
    if not (has_entities or version.startswith("2")):
        raise InputError(f"it is MSH {version}. Save it from Gmsh as version 4.1 or 2.2.")
    if is_binary and not has_entities:
        sections["Nodes"] = _without_gaps(sections["Nodes"])

    listed = _NAME.findall(decoded(sections.get("PhysicalNames", b"")))
    names = {(int(dimension), abs(int(tag))): name for dimension, tag, name in listed}
    physical: dict[tuple[int, int], list[int]] = {}
    for name, is_partitioned in (("Entities", False), ("PartitionedEntities", True)):
        if has_entities and name in sections:
            numbers = _Numbers(sections[name], is_binary, int(size))
            physical |= dict(_entities(numbers, is_partitioned))

    mesh = _nodes_and_elements(sections)
    tags = mesh.cell_data.get("gmsh:geometrical" if has_entities else "gmsh:physical")
    blocks = []
    for number, cells in enumerate(mesh.cells):
        groups = defaultdict(list)
        for value, rows in rows_by_value(tags[number]) if tags else ():
            for tag in physical.get((cells.dim, value), []) if has_entities else [abs(value)]:
                if tag:
                    groups[Label(names.get((cells.dim, tag)) or None, tag)].append(rows)
        members = {label: np.concatenate(parts) for label, parts in groups.items()}
        blocks.append(Block(shape_of(cells.type), cells.data, members))
    return Source(mesh.points, blocks)


def _sections(raw: bytes) -> Iterator[tuple[str, bytes]]:
    if not _BINARY.search(raw[:10_000]):
        raw = decoded(raw).encode()
    end = 0
    while header := _SECTION.match(raw, end) or _SECTION.search(raw, end):
        closing = b"$End" + header[1]
        end = raw.find(closing, header.end())
        if end < 0:
            raise InputError(f"it is cut short in its ${header[1].decode()} section.")
        yield header[1].decode(), raw[header.end() : end]
        end += len(closing)


def _nodes_and_elements(sections: dict[str, bytes]) -> Any:
    # meshio reads with numpy.fromfile, which needs a real file.
    with TemporaryDirectory() as folder:
        path = Path(folder) / "plain.msh"
        try:
            with path.open("wb") as file:
                for name in _NEEDED:
                    file.writelines([f"${name}\n".encode(), sections.pop(name)])
                    file.write(f"$End{name}\n".encode())
        except OSError as error:
            raise InputError(
                f"a scratch copy cannot be written to {folder}: {error.strerror}. "
                "Set TMPDIR to a folder with free space."
            ) from error
        try:
            return meshio.gmsh.read(path)
        except KeyError as error:
            raise InputError(f"it holds cells of the unsupported type {error}.") from error
        except meshio.ReadError as error:
            if "parametric" not in str(error):
                raise
            raise InputError("save it from Gmsh with Mesh.SaveParametric = 0.") from error


def _without_gaps(section: bytes) -> bytes:
    """Fill the gaps in a binary 2.2 list of nodes, which meshio wants numbered 1, 2, 3, ..."""
    count, _, body = section.partition(b"\n")
    given = np.frombuffer(body, [("number", "i4"), ("place", "f8", 3)], int(count))
    nodes = np.zeros(given["number"].max(), given.dtype)
    nodes["number"], nodes["place"] = np.arange(1, len(nodes) + 1), np.nan
    nodes[given["number"] - 1] = given
    return b"%d\n%b\n" % (len(nodes), nodes.tobytes())


class _Numbers:
    """The numbers of a section, text or binary, taken in turn."""

    def __init__(self, section: bytes, is_binary: bool, size: int) -> None:
        self._section, self._position, self._size = section, 0, f"u{size}"
        self._values = None if is_binary else np.array(section.split(), dtype=float)

    def take(self, dtype: str, count: int) -> Array:
        if self._values is None:
            taken = np.frombuffer(self._section, dtype, count, self._position)
            self._position += taken.nbytes
            return taken
        self._position += count
        return self._values[self._position - count : self._position].reshape(count).astype(dtype)

    def counts(self, count: int) -> list[int]:
        return list(map(int, self.take(self._size, count)))

    def tags(self) -> list[int]:
        """Take a count, and then that many tags."""
        return list(map(int, self.take("i4", *self.counts(1))))


def _entities(numbers: _Numbers, is_partitioned: bool) -> Iterator[tuple[Any, list[int]]]:
    """Yield the (dimension, tag) of each entity with the numbers of its physical groups."""
    if is_partitioned:
        numbers.take("i4", 2 * numbers.counts(2)[1])  # ghost entities
    for dimension, count in enumerate(numbers.counts(4)):
        for _ in range(count):
            tag, parent_dimension = int(numbers.take("i4", 1)[0]), dimension
            if is_partitioned:
                parent_dimension = numbers.take("i4", 2)[0]
                numbers.tags()  # partitions
            numbers.take("f8", 6 if dimension else 3)  # bounding box
            groups = [abs(group) for group in numbers.tags()]
            if dimension:
                numbers.tags()  # bounding entities
            if parent_dimension == dimension:  # and else it is a cut between partitions
                yield (dimension, tag), groups
