"""How dhfem's cost grows with the mesh, falls with ranks, and splits within a step."""

import argparse
import cProfile
import math
import pstats
import subprocess
import sys
import tempfile
import time
from typing import Any

from measure import HERE, case, hardware, print_row

_STEPS = 10
_FACTOR_FREE = {"solver.h_solve": "multigrid", "time.end": _STEPS * 0.01}
_WIND = ["16*y*(1 - y)*z*(1 - z)", 0, 0]
MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "Stokes": ("stokes_3d", _FACTOR_FREE),
    "Oseen": ("stokes_3d", _FACTOR_FREE | {"model.kind": "oseen", "model.wind": _WIND}),
    "Navier–Stokes": ("stokes_3d", _FACTOR_FREE | {"model.kind": "navier-stokes"}),
    "Poroelasticity": ("footing_3d", _FACTOR_FREE | {"time.end": _STEPS * 86400}),
}


def meshes(models: list[str], sizes: list[int]) -> None:
    """Refine in 3D at a fixed time step. Growth is from the last mesh but one, per decade."""
    header = [
        "Model",
        "Unknowns",
        "Most, mean iterations",
        "Seconds a step",
        "GB",
        "Growth for 10×",
    ]
    print_row(header, header=True)
    for model in models:
        name, changes = MODELS[model]
        case(name, changes | {"mesh.cells": [4] * 3})
        before = None
        for n in sizes:
            run = case(name, changes | {"mesh.cells": [n] * 3})
            now = run.report["unknowns"], run.report["phases"]["steps"] / _STEPS, run.gigabytes
            growth = ""
            if before:
                decades, *factors = (math.log10(a / b) for a, b in zip(now, before, strict=True))
                growth = "time {:.1f}×, memory {:.1f}×".format(
                    *(10 ** (f / decades) for f in factors)
                )
            iterations = "{iterations_max}, {iterations_mean:.0f}".format(**run.report["solver"])
            print_row(
                [
                    model,
                    f"{now[0]:,}",
                    iterations,
                    f"{now[1]:.3g}",
                    f"{now[2]:.2f}",
                    growth,
                ]
            )
            before = now


def ranks() -> None:
    case("stokes_3d", _FACTOR_FREE | {"mesh.cells": [4] * 3})
    one, two = (case("stokes_3d", {}, count) for count in (1, 2))
    print(f"3D Stokes, 1 rank: {one.seconds:.1f} s ({one.phases()})")
    print(f"3D Stokes, 2 ranks: {two.seconds:.1f} s ({two.phases()})")
    print(f"Speed-up: {one.seconds / two.seconds:.2f}×")


def overheads() -> None:
    """Count all of a step but its solve: formulas, the ledger, probes, forces and the history."""
    import dhfem

    for name in ("stokes_2d", "navier_stokes_2d"):
        outputs = {"output.probes": {"a": [0.3, 0.4], "b": [0.8, 0.5]}, "output.forces": ["ymin"]}
        observed = dhfem.Case.load(HERE / "cases" / f"{name}.toml").replace(outputs)
        profile = cProfile.Profile()
        with tempfile.TemporaryDirectory() as folder:
            profile.runcall(dhfem.run, observed, folder)
        entries = pstats.Stats(profile).stats.items()
        seconds = {(path.rpartition("/")[2], function): e[3] for (path, _, function), e in entries}
        whole = seconds["integration.py", "steps"] + seconds["recorder.py", "record"]
        print(f"{name}: {1 - seconds['equation.py', 'solve'] / whole:.1%} of a step is not solving")
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "dhfem", "--help"], capture_output=True, check=True)
    print(f"dhfem --help: {time.perf_counter() - started:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["meshes", "ranks", "overheads"])
    parser.add_argument(
        "--cells", type=int, nargs="+", default=[4, 8, 16, 32], help="along each axis"
    )
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    arguments = parser.parse_args()
    print(f"{hardware()}\n")
    if arguments.what == "meshes":
        meshes(arguments.models, arguments.cells)
    else:
        {"ranks": ranks, "overheads": overheads}[arguments.what]()


if __name__ == "__main__":
    main()
