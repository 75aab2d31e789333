"""Small meshes, and writers for each format that follow its manual and share no reader code."""

from dataclasses import replace

import h5py
import meshio
import netCDF4
import numpy as np

from dhfem.mesh.box import box
from dhfem.mesh.cells import Cell
from dhfem.mesh.data import Group, MeshData
from dhfem.mesh.geometry import cell_measures, facet_measures

SHAPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
CELLS = [Cell(name, degree) for name in SHAPES for degree in (1, 2)]

# Each format's nodes, as means of the vertices in the order in which all of them list those.
VTK = {
    "line": "0 1 01",
    "triangle": "0 1 2 01 12 20",
    "quadrilateral": "0 1 2 3 01 12 23 30 0123",
    "tetrahedron": "0 1 2 3 01 12 20 03 13 23",
    "hexahedron": "0 1 2 3 4 5 6 7 01 12 23 30 45 56 67 74 04 15 26 37 "
    "0347 1256 0145 2367 0123 4567 01234567",
}
GMSH = VTK | {
    "tetrahedron": "0 1 2 3 01 12 20 03 23 13",
    "hexahedron": "0 1 2 3 4 5 6 7 01 03 04 12 15 23 26 37 45 47 56 67 "
    "0123 0145 0347 1256 2367 4567 01234567",
}
MED = VTK | {
    "hexahedron": "0 1 2 3 4 5 6 7 01 12 23 30 45 56 67 74 04 15 26 37 "
    "0123 0145 1256 2367 0347 4567 01234567"
}
EXODUS = VTK | {
    "hexahedron": "0 1 2 3 4 5 6 7 01 12 23 30 04 15 26 37 45 56 67 74 "
    "01234567 0123 4567 0347 1256 0145 2367"
}
AROUND = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}
FACET = dict(zip(SHAPES, ["line", "line", "triangle", "quadrilateral"], strict=True))


def sample(cell):
    """The unit box in two halves. At second order y gains x (x + y) / 2, so the measure is 5/4."""
    d = cell.dimension
    straight = box([0] * d, [1] * d, [2, 2, 1][:d], cell.name)
    places = Cell(cell.name).shape_functions(cell.nodes)[0] @ straight.points[straight.cells]
    points, cells = np.unique(places.reshape(-1, d).round(12), axis=0, return_inverse=True)
    if cell.degree == 2:
        points[:, 1] += points[:, 0] * (points[:, 0] + points[:, 1]) / 2
    inlet, outlet = (group.members for group in straight.boundaries[:2])
    middle = straight.facet_vertices(straight.facets_among(straight.points[:, 0] == 0.5))
    is_left = places[:, :, 0].mean(axis=1) < 0.5
    return MeshData(
        cell,
        points,
        cells.reshape(len(places), -1),
        (
            Group("entrée 1", 1, inlet),
            Group("outlet", 2, outlet),
            Group("cut", 7, np.unique(straight.find_facets(middle))),
        ),
        (Group("left", 1, np.flatnonzero(is_left)), Group("cut", 4, np.flatnonzero(~is_left))),
    )


def overlapping(mesh):
    """Add a boundary and a region that overlap the others."""
    ends = Group("ends", 9, np.concatenate([group.members for group in mesh.boundaries[:2]]))
    whole = Group("whole", 9, np.arange(len(mesh.cells)))
    return replace(mesh, boundaries=(*mesh.boundaries, ends), regions=(*mesh.regions, whole))


def figures(mesh, by="tag"):
    """Return the size and the measure of the mesh and of each group."""
    nodes = mesh.points[mesh.cells]
    volumes = cell_measures(mesh.cell, nodes)
    found = {"cells": len(volumes), "nodes": len(mesh.points), "measure": volumes.sum()}
    for group in mesh.regions:
        found[f"cells of {getattr(group, by)}"] = len(group.members)
        found[f"volume of {getattr(group, by)}"] = volumes[group.members].sum()
    for group in mesh.boundaries:
        cells, sides = np.divmod(group.members, len(mesh.cell.facets))
        found[f"facets of {getattr(group, by)}"] = len(group.members)
        found[f"area of {getattr(group, by)}"] = facet_measures(
            mesh.cell, nodes[cells], sides
        ).sum()
    return found


def _columns(cell, vertices, means):
    places = [cell.vertices[[vertices[int(v)] for v in mean]].mean(axis=0) for mean in means]
    gaps = np.linalg.norm(np.array(places)[:, None] - cell.nodes, axis=2)
    return gaps.argmin(axis=1)[gaps.min(axis=1) < 1e-12]


def cell_rows(mesh, order):
    name = mesh.cell.name
    return mesh.cells[:, _columns(mesh.cell, AROUND.get(name, range(4)), order[name].split())]


def facet_rows(mesh, facets, order):
    cell, name = mesh.cell, FACET[mesh.cell.name]
    around = cell.facets[:, AROUND.get(name, slice(None))]
    columns = np.array([_columns(cell, facet, order[name].split()) for facet in around])
    cells, sides = np.divmod(facets, len(cell.facets))
    return mesh.cells[cells[:, None], columns[sides]]


def families(mesh, order):
    """Yield (dimension, groups, rows of nodes) for the elements that are in the same groups."""
    d, rows = mesh.cell.dimension, cell_rows(mesh, order)
    for dimension, groups in ((d - 1, mesh.boundaries), (d, mesh.regions)):
        items = range(len(rows)) if dimension == d else {m for g in groups for m in g.members}
        found = {}
        for item in sorted(items):
            key = tuple(n for n, group in enumerate(groups) if item in group.members)
            found.setdefault(key, []).append(item)
        for key, members in found.items():
            nodes = rows[members] if dimension == d else facet_rows(mesh, np.array(members), order)
            yield dimension, [groups[n] for n in key], nodes


def in_space(points):
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])), constant_values=0.25)


def _lines(rows, separator=" "):
    return "".join(separator.join(map(repr, row)) + "\n" for row in rows)


def write_gmsh(mesh, path, version="4.1", binary=False):
    """Nodes are numbered 3, 6, 9, ..., and the last is unused."""

    def pack(*parts):
        if binary:
            return b"".join(np.array(values, dtype).tobytes() for dtype, values in parts)
        return _lines([[v for _, values in parts for v in np.ravel(values).tolist()]]).encode()

    types = {(1, 2): 1, (2, 3): 2, (2, 4): 3, (3, 4): 4, (3, 8): 5}
    types |= {(1, 3): 8, (2, 6): 9, (2, 9): 10, (3, 10): 11, (3, 27): 12}
    d, blocks = mesh.cell.dimension, list(families(mesh, GMSH))
    points = np.vstack([in_space(mesh.points), [9, 9, 9]])
    numbers = 3 * np.arange(1, len(points) + 1)
    pairs = ((d - 1, mesh.boundaries), (d, mesh.regions))
    names = [f'{n} {g.tag} "{g.name}"\n' for n, groups in pairs for g in groups if g.name]
    parts = {
        "MeshFormat": [f"{version} {binary:d} 8\n".encode(), pack(("i4", 1)) if binary else b""],
        "PhysicalNames": [f"{len(names)}\n{''.join(names)}".encode()],
    }
    if version == "4.1":
        parts["Entities"] = [pack(("u8", np.bincount([b[0] for b in blocks], minlength=4)))]
        parts["Nodes"] = [
            pack(("u8", [1, len(points), 3, numbers[-1]]), ("i4", [d, 1, 0])),
            pack(("u8", len(points)), ("u8", numbers), ("f8", points)),
        ]
        total = sum(len(block[2]) for block in blocks)
        parts["Elements"], done = [pack(("u8", [len(blocks), total, 1, total]))], 0
        for entity, (n, groups, rows) in enumerate(blocks, 1):
            tags = [("u8", len(groups)), ("i4", [group.tag for group in groups])]
            parts["Entities"].append(pack(("i4", entity), ("f8", [0] * 6), *tags, ("u8", 0)))
            table = np.column_stack([done + 1 + np.arange(len(rows)), numbers[rows]])
            head = ("i4", [n, entity, types[n, rows.shape[1]]])
            parts["Elements"].append(pack(head, ("u8", len(rows)), ("u8", table)))
            done += len(rows)
    else:
        nodes = [pack(("i4", n), ("f8", x)) for n, x in zip(numbers, points, strict=True)]
        elements = []
        for n, groups, rows in blocks:
            for tag in [group.tag for group in groups] or [0]:
                for row in numbers[rows]:
                    kind, number = types[n, len(row)], len(elements) + 1
                    head = [kind, 1, 2, number] if binary else [number, kind, 2]
                    elements.append(pack(("i4", [*head, tag, 1, *row])))
        parts["Nodes"] = [b"%d\n" % len(nodes), *nodes]
        parts["Elements"] = [b"%d\n" % len(elements), *elements]
    with path.open("wb") as file:
        for name, body in parts.items():
            file.writelines([f"${name}\n".encode(), *body, f"\n$End{name}\n".encode()])
    return path


def write_meshio(mesh, path, dimensions=(1, 2, 3), **options):
    """Write blocks with an array of tags; an element in two groups is written twice."""
    names = {(1, 2): "line", (1, 3): "line3", (2, 3): "triangle", (2, 6): "triangle6"}
    names |= {(2, 4): "quad", (2, 9): "quad9"}
    cells, tags = [], []
    for dimension, groups, rows in families(mesh, VTK):
        for group in groups if dimension in dimensions else ():
            cells.append((names.get((dimension, rows.shape[1]), mesh.cell.meshio_name), rows))
            tags.append(np.full(len(rows), group.tag))
    meshio.Mesh(in_space(mesh.points), cells, cell_data={"marks": tags}).write(path, **options)
    return path


def write_medit(mesh, path):
    names = {(1, 2): "Edges", (1, 3): "EdgesP2", (2, 3): "Triangles", (2, 6): "TrianglesP2"}
    names |= {(2, 4): "Quadrilaterals", (2, 9): "QuadrilateralsQ2", (3, 8): "Hexahedra"}
    names |= {(3, 4): "Tetrahedra", (3, 10): "TetrahedraP2"}
    text = f"MeshVersionFormatted 1\n# Vertices\nDimension\n{mesh.cell.dimension}\n"
    text += f"Vertices {len(mesh.points)}\n" + _lines([*x, 0] for x in mesh.points.tolist())
    for dimension, groups, rows in families(mesh, VTK):
        for group in groups:
            text += f"{names[dimension, rows.shape[1]]}\n{len(rows)}\n"
            text += _lines([*row, group.tag] for row in (rows + 1).tolist())
    path.write_text(text + "Corners\n1\n1\nEnd\n")
    return path


def write_med(mesh, path):
    codes = {(1, 2): "SE2", (1, 3): "SE3", (2, 3): "TR3", (2, 6): "TR6", (2, 4): "QU4"}
    codes |= {(2, 9): "QU9", (3, 4): "TE4", (3, 10): "T10", (3, 8): "HE8", (3, 27): "H27"}
    with h5py.File(path, "w") as file:

        def table(name, rows):
            dataset = file.create_dataset(f"ENS_MAA/m/step/{name}", data=rows.ravel(order="F"))
            dataset.attrs["NBR"] = len(rows)

        table("NOE/COO", mesh.points)
        by_code = {}
        for number, (dimension, groups, rows) in enumerate(families(mesh, MED), 1):
            family = file.create_group(f"FAS/m/ELEME/F{number}")
            family.attrs["NUM"] = -number
            family["GRO/NOM"] = [np.frombuffer(g.name.encode().ljust(80), "i1") for g in groups]
            entry = np.column_stack([rows + 1, np.full(len(rows), -number)])
            by_code.setdefault(codes[dimension, rows.shape[1]], []).append(entry)
        for code, entries in by_code.items():
            table(f"MAI/{code}/NOD", np.vstack(entries)[:, :-1])
            table(f"MAI/{code}/FAM", np.vstack(entries)[:, -1])
    return path


def _sides(mesh, facets, table):
    """Return each facet's cell and side, counted from 1; `table` numbers the vertices from 1."""
    sides = [{int(vertex) - 1 for vertex in side} for side in table[mesh.cell.name].split()]
    around = list(AROUND.get(mesh.cell.name, range(4)))
    numbers = [sides.index({around.index(v) for v in facet}) + 1 for facet in mesh.cell.facets]
    cells, own = np.divmod(facets, len(sides))
    return cells + 1, np.array(numbers)[own]


def write_exodus(mesh, path, model="NETCDF3_64BIT_OFFSET"):
    """The regions become the blocks, so they must not overlap."""
    sides = ["12 23 31", "12 23 34 41", "124 234 143 132", "1265 2376 3487 1584 1432 5678"]
    rows = cell_rows(mesh, EXODUS)
    numbers = np.argsort(np.concatenate([group.members for group in mesh.regions])) + 1
    with netCDF4.Dataset(path, "w", format=model) as file:

        def put(name, values):
            axes = [file.createDimension(f"{name}_{n}", s) for n, s in enumerate(values.shape)]
            variable = file.createVariable(name, values.dtype.str.replace("i8", "i4"), axes)
            variable[:] = values
            return variable

        for axis, values in zip("xyz", mesh.points.T, strict=False):
            put(f"coord{axis}", values)
        for prefix, groups in (("eb", mesh.regions), ("ss", mesh.boundaries)):
            put(f"{prefix}_prop1", np.array([group.tag for group in groups]))
            names = np.array([group.name.encode() for group in groups], "S33")
            put(f"{prefix}_names", names.view("S1").reshape(-1, 33))
        for n, group in enumerate(mesh.boundaries, 1):
            cells, own = _sides(mesh, group.members, dict(zip(SHAPES, sides, strict=True)))
            put(f"elem_ss{n}", numbers[cells - 1])
            put(f"side_ss{n}", own)
        stem = dict(zip(SHAPES, ["TRI", "QUAD", "TETRA", "HEX"], strict=True))[mesh.cell.name]
        for n, group in enumerate(mesh.regions, 1):
            put(f"connect{n}", rows[group.members] + 1).elem_type = f"{stem}{rows.shape[1]}"
    return path


def write_abaqus(mesh, path):
    """Second-order bricks lose their centre nodes, which the sample's shape does not need."""
    sides = ["12 23 31", "12 23 34 41", "123 142 243 341", "1234 5876 1562 2673 3784 4851"]
    rows = cell_rows(mesh, VTK)
    rows = rows[:, : {9: 8, 27: 20}.get(rows.shape[1])]
    kind = f"{'CPE' if mesh.cell.dimension == 2 else 'C3D'}{rows.shape[1]}P"
    text = "*Heading\n** *Node\n*Part, name=Soil\n*Node\n"
    text += _lines(([n, *x] for n, x in enumerate(mesh.points.tolist(), 1)), ", ")
    text += f"*Element, type={kind}\n"
    text += _lines(([n, *row] for n, row in enumerate((rows + 1).tolist(), 1)), ", ")
    for group in mesh.regions:
        text += f"*Elset, elset={group.name}\n" + _lines([(group.members + 1).tolist()], ", ")
    text += "*End Part\n*Assembly, name=A\n*Instance, name=Soil-1, part=Soil\n*End Instance\n"
    for group in mesh.boundaries:
        cells, own = _sides(mesh, group.members, dict(zip(SHAPES, sides, strict=True)))
        for side in set(own):
            text += f"*Elset, elset=_{group.tag}_{side}, internal, instance=Soil-1\n"
            text += _lines([cells[own == side].tolist()], ", ")
        text += f'*Surface, type=ELEMENT, name="{group.name}"\n'
        text += "".join(f"_{group.tag}_{side}, S{side}\n" for side in set(own))
    path.write_text(text + "*End Assembly\n", encoding="utf-8")
    return path


#: For each file name: its writer, and what tells its groups apart.
FORMATS = {
    "text41.msh": (write_gmsh, "label"),
    "binary41.msh": (lambda mesh, path: write_gmsh(mesh, path, binary=True), "tag"),
    "text22.msh": (lambda mesh, path: write_gmsh(mesh, path, "2.2"), "tag"),
    "binary22.msh": (lambda mesh, path: write_gmsh(mesh, path, "2.2", binary=True), "label"),
    "compressed.xdmf": (write_meshio, "tag"),
    "inline.xdmf": (lambda mesh, path: write_meshio(mesh, path, data_format="XML"), "tag"),
    "grid.vtu": (write_meshio, "tag"),
    "salome.med": (write_med, "name"),
    "text.mesh": (write_medit, "tag"),
    "binary.meshb": (write_meshio, "tag"),
    "job.inp": (write_abaqus, "name"),
    "classic.exo": (write_exodus, "name"),
    "hdf5.e": (lambda mesh, path: write_exodus(mesh, path, "NETCDF4"), "tag"),
}
