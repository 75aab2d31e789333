"""Processor time and memory to read, check and distribute a mesh, from 10⁵ to 10⁶ cells.

    python benchmarks/mesh_import.py [ENDING ...]

Each import runs in a fresh process. What a mesh of six cells takes, which is the cost of loading
the libraries, is subtracted.
"""

import json
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import script

ENDINGS = ("msh", "xdmf", "vtu")
DIVISIONS = (1, 26, 38, 55)


def write(path: Path, divisions: int) -> None:
    """Write a cube of tetrahedra with one region and one boundary."""
    import meshio

    from dhfem.mesh.box import box

    cube = box([0] * 3, [1] * 3, [divisions] * 3, "tetrahedron")
    facets = cube.facet_vertices(np.concatenate([group.members for group in cube.boundaries]))
    tags = [np.full(len(facets), 1), np.full(len(cube.cells), 1)]
    mesh = meshio.Mesh(
        cube.points,
        [("triangle", facets), ("tetra", cube.cells)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
    )
    if path.suffix == ".msh":
        entities = np.tile([3, 1], (len(cube.points), 1))
        entities[facets, 0] = 2
        mesh.point_data["gmsh:dim_tags"] = entities
        meshio.gmsh.write(path, mesh, "4.1", binary=False)
    else:
        mesh.write(path)
    print("{}")


def load(path: Path) -> None:
    from dhfem.mesh.domain import Domain
    from dhfem.mesh.importing import read_mesh
    from dhfem.parallel import world

    domain = Domain(world(), lambda: read_mesh(path))
    assert np.array_equal(domain.facets([1]), domain.exterior)
    # The file itself is read by a child process.
    usage = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    seconds = sum(part.ru_utime + part.ru_stime for part in usage)
    print(json.dumps({"cells": domain.cell_count, "cpu": seconds}))


def main(endings: list[str]) -> None:
    print(
        "| Format | Cells | CPU s | Peak MB | µs a cell | Bytes a cell |\n|---|--:|--:|--:|--:|--:|"
    )
    for ending in endings:
        runs = []
        for divisions in DIVISIONS:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, f"cube.{ending}")
                script("mesh_import.py", "--write", path, divisions)
                repeats = [script("mesh_import.py", "--load", path) for _ in range(3)]
                runs.append(min(repeats, key=lambda run: run.report["cpu"]))
        for run in runs[1:]:
            cells, seconds = run.report["cells"], run.report["cpu"] - runs[0].report["cpu"]
            size = 1e9 * (run.gigabytes - runs[0].gigabytes)
            print(
                f"| .{ending} | {cells:,} | {seconds:.2f} | {size / 1e6:.0f} "
                f"| {1e6 * seconds / cells:.1f} | {size / cells:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--write", name, divisions]:
            write(Path(name), int(divisions))
        case ["--load", name]:
            load(Path(name))
        case endings:
            main(endings or list(ENDINGS))
