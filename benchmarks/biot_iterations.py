"""Print the iterations that `auto` takes on poroelastic problems, over materials and meshes."""

import argparse
from itertools import product

import dhfem

STRIP_LOAD = dhfem.Case(
    mesh={"shape": "box", "cells": [16, 16]},
    model={"kind": "poroelasticity", "young": 1, "poisson": 0.3, "mobility": 1},
    boundary=[
        {"on": ["xmin", "xmax"], "displacement_x": 0},
        {"on": "ymin", "displacement": [0, 0]},
        {"on": "ymax", "pressure": 0},
        {"on": "ymax", "where": "x < 0.5", "normal_load": 1},
    ],
    time={"end": 0.03, "step": 0.01},
)


def most_iterations(case: dhfem.Case) -> int:
    """The first two steps are damped, so each of them counts two solves."""
    return int(dhfem.run(case).summary["solver"]["iterations_max"])


def print_row(*entries: object) -> None:
    print("|", " | ".join(map(str, entries)), "|", flush=True)


def materials(meshes: list[int]) -> None:
    """Each entry lists the counts on all the meshes."""
    mobilities = [1e-10, 1e-4, 1e-2, 1]
    print_row("Poisson's ratio", "Storage", *(f"κ = {mobility:g}" for mobility in mobilities))
    for poisson, storage in product([0, 0.3, 0.499], [0, 1]):
        entries = []
        for mobility in mobilities:
            case = STRIP_LOAD.replace(
                {"model.poisson": poisson, "model.storage": storage, "model.mobility": mobility}
            )
            counts = [most_iterations(case.replace({"mesh.cells": [n, n]})) for n in meshes]
            entries.append(", ".join(map(str, counts)))
        print_row(poisson, storage, *entries)


def multigrid(meshes: list[int]) -> None:
    print_row("Cells", "Unknowns", "Iterations", "Peak MB")
    for n in meshes:
        changes = {"mesh.cells": [n] * 3, "time.end": "day", "solver.h_solve": "multigrid"}
        summary = dhfem.run(dhfem.Case.load("footing", changes)).summary
        iterations, memory = summary["solver"]["iterations_max"], summary["peak_memory_mb"]
        print_row(f"{n}³", f"{summary['unknowns']:,}", iterations, round(memory))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["materials", "multigrid"])
    parser.add_argument("--cells", type=int, nargs="+", help="along each axis")
    arguments = parser.parse_args()
    if arguments.table == "materials":
        materials(arguments.cells or [16, 32, 64, 128])
    else:
        multigrid(arguments.cells or [4, 8, 16, 32])
