"""Salome's MED.

It is read with h5py, because meshio fails on accented names, on families without groups, and on
9-node quadrilaterals and 27-node hexahedra.
"""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dhfem.decoding import decoded
from dhfem.errors import InputError
from dhfem.mesh.formats.source import Array, Block, Label, Source, rows_by_value

_SHAPES = {
    "vertex": "PO1",
    "line": "SE2 SE3",
    "triangle": "TR3 TR6 TR7",
    "quad": "QU4 QU8 QU9",
    "tetra": "TE4 T10",
    "pyramid": "PY5 P13",
    "wedge": "PE6 P15 P18",
    "hexahedron": "HE8 H20 H27",
}
_SHAPE_OF = {code: shape for shape, codes in _SHAPES.items() for code in codes.split()}
_HEXAHEDRON27 = [*range(20), 24, 22, 21, 23, 20, 25, 26]


def read(path: Path) -> Source:
    with h5py.File(path) as file:
        meshes = list(file["ENS_MAA"])
        if len(meshes) != 1:
            raise InputError(f"it holds {len(meshes)} meshes. Export one to each file.")
        mesh = file["ENS_MAA"][meshes[0]]
        if "NOE" not in mesh:
            mesh = next(iter(mesh.values()))  # the first time step
        families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{meshes[0]}", {})
        of_cells, of_nodes = (_labels(families.get(key, {})) for key in ("ELEME", "NOEUD"))
        blocks = []
        for code, cells in mesh["MAI"].items():
            if code not in _SHAPE_OF:
                raise InputError(f"it holds cells of the unsupported type '{code}'.")
            nodes = _table(cells["NOD"]) - 1
            nodes = nodes[:, _HEXAHEDRON27] if code == "H27" else nodes
            # Family 0 is the cells in no group.
            groups = _groups(cells, {0: [Label(None, 0)], **of_cells})
            blocks.append(Block(_SHAPE_OF[code], nodes, groups))
        return Source(_table(mesh["NOE/COO"]), blocks, _groups(mesh["NOE"], of_nodes))


def _table(dataset: Any) -> Array:
    return np.asarray(dataset[()]).reshape(dataset.attrs["NBR"], -1, order="F")


def _labels(families: Mapping[str, Any]) -> dict[int, list[Label]]:
    """Return the groups of each family. A group that is one family has that family's number."""
    numbers = defaultdict(list)
    for family in families.values():
        for row in family["GRO/NOM"][()] if "GRO" in family else ():
            name = decoded(row.tobytes().partition(b"\0")[0]).strip()
            numbers[name].append(int(family.attrs["NUM"]))
    labels = defaultdict(list)
    for name, members in numbers.items():
        for number in members:
            labels[number].append(Label(name, number if len(members) == 1 else None))
    return labels


def _groups(items: Any, labels: Mapping[int, list[Label]]) -> dict[Label, Array]:
    parts = defaultdict(list)
    for family, rows in rows_by_value(items["FAM"][()]) if "FAM" in items else ():
        for label in labels.get(family, []):
            parts[label].append(rows)
    return {label: np.concatenate(rows) for label, rows in parts.items()}
