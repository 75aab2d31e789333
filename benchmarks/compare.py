"""Run dhfem and its rivals in turn, check that they agree, and print time and memory ratios.

Each side first runs at a tiny size, so that no form is compiled while it is timed. The full
comparison takes up to an hour and 14 GB; keep the machine otherwise idle.
"""

import argparse
import math
import sys
from collections.abc import Callable
from typing import NamedTuple

from measure import Measurement, case, hardware, print_row, script

#: Runs one side at full size (None), or on so many cells for a few steps.
type Side = Callable[[int | None], Measurement]

_FEW_STEPS = 4
_TINY = 4
_H_SOLVES = {2: "cholesky", 3: "multigrid"}


class Problem(NamedTuple):
    """`tolerance` bounds the relative difference between the answers."""

    ours: Side
    rivals: dict[str, Side]
    tolerance: float = 1e-6


def our_case(name: str, dimension: int, step: float) -> Side:
    """A small run takes the route that "auto" takes at full size, and so compiles its forms."""
    small = {"time.end": _FEW_STEPS * step, "solver.h_solve": _H_SOLVES[dimension]}
    return lambda n: case(name, small | {"mesh.cells": [n] * dimension} if n else {})


def rival(*command: str) -> Side:
    return lambda n: script(*command, *(("--cells", n, "--steps", _FEW_STEPS) if n else ()))


def paper(side: str) -> Side:
    return lambda n: script("paper_stokes.py", side, *(("--grid", 4) if n else ()))


PROBLEMS = {
    "stokes-2d": Problem(
        our_case("stokes_2d", 2, 0.01),
        {"LU, factored once": rival("rivals/flow.py", "stokes-2d", "lu")},
    ),
    "stokes-3d": Problem(
        our_case("stokes_3d", 3, 0.01),
        {
            "LU, factored once": rival("rivals/flow.py", "stokes-3d", "lu"),
            "MINRES with GAMG": rival("rivals/flow.py", "stokes-3d", "gamg"),
            "MINRES with ICC": rival("rivals/flow.py", "stokes-3d", "icc"),
        },
    ),
    # The rival takes one Newton step where dhfem converges the wind.
    "navier-stokes-2d": Problem(
        our_case("navier_stokes_2d", 2, 1 / 128),
        {"LU, refactored each step": rival("rivals/flow.py", "navier-stokes-2d", "lu")},
        tolerance=1e-5,
    ),
    "footing-3d": Problem(
        our_case("footing_3d", 3, 86400), {"LU, factored once": rival("rivals/footing_lu.py")}
    ),
    "paper-stokes": Problem(paper("dhfem"), {"LU": paper("lu"), "GMRES, same H": paper("gmres")}),
}


def compare(name: str, problem: Problem, cells: int | None) -> list[str]:
    """Print a row for each rival, and return the lines of the breakdown by phase."""
    if cells is None:
        for side in (problem.ours, *problem.rivals.values()):
            side(_TINY)
    ours = problem.ours(cells)
    breakdown = [f"{name}, dhfem: {ours.phases()}"]
    for label, side in problem.rivals.items():
        theirs = side(cells)
        answers = ours.report["answer"], theirs.report["answer"]
        difference = math.dist(*answers) / math.hypot(*answers[1])
        if not difference <= problem.tolerance:
            sys.exit(f"{name}: dhfem's answer {answers[0]} is not that of {label}, {answers[1]}.")
        print_row(
            [
                name,
                label,
                f"{ours.seconds:.1f} s, {ours.gigabytes:.2f} GB",
                f"{theirs.seconds:.1f} s, {theirs.gigabytes:.2f} GB",
                f"{theirs.seconds / ours.seconds:.2f}×",
                f"{ours.gigabytes / theirs.gigabytes:.2f}",
                f"{difference:.0e}",
            ]
        )
        breakdown.append(f"{name}, {label}: {theirs.phases()}")
    return breakdown


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=f"any of {', '.join(PROBLEMS)}; default all")
    parser.add_argument("--cells", type=int, help="only check agreement, on a mesh this small")
    parser.add_argument("--rivals", default="", help="only those with this in their name")
    arguments = parser.parse_args()
    if unknown := set(arguments.problems) - set(PROBLEMS):
        parser.error(f"no problem {', '.join(sorted(unknown))}")
    print(f"{hardware()}\n")
    print_row(
        ["Problem", "Rival", "dhfem", "Rival's cost", "Speed-up", "Memory ratio", "Difference"],
        header=True,
    )
    breakdown = []
    for name in arguments.problems or PROBLEMS:
        problem = PROBLEMS[name]
        if rivals := {key: side for key, side in problem.rivals.items() if arguments.rivals in key}:
            breakdown += compare(name, problem._replace(rivals=rivals), arguments.cells)
    print("\nSeconds by phase:", *breakdown, sep="\n")


if __name__ == "__main__":
    main()
