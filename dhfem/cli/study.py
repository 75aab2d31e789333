"""`dhfem study`."""

import argparse
from pathlib import Path
from typing import Any

from dhfem.cli.arguments import add_case, load_case, located, split_assignment
from dhfem.errors import InputError, SolverError


def configure(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "--refine", metavar="0,1,2", help="refinement levels (default: three, if nothing is varied)"
    )
    for flag, purpose in (
        ("--vary", "run every combination with these values, as in model.element=p2-p1,p1-p1"),
        ("--along", "one value for each refinement, as in time.step=0.1,0.05,0.025"),
    ):
        parser.add_argument(flag, action="append", default=[], metavar="KEY=A,B,C", help=purpose)
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, help="the folder (default: results/CASE-study)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier study there")


def execute(arguments: argparse.Namespace) -> None:
    from dhfem.cli.console import Console
    from dhfem.study.runner import run_study

    console, case = Console(), load_case(arguments)
    folder = arguments.output or Path("results") / f"{case.name}-study"
    try:
        study = run_study(
            case,
            folder,
            refine=None if arguments.refine is None else split_values(arguments.refine, "--refine"),
            vary=_lists(arguments.vary, "--vary"),
            along=_lists(arguments.along, "--along"),
            overwrite=arguments.overwrite,
            reporter=console,
        )
    finally:
        console.clear()
    console.note(f"\n{study}\n\nThe table is {folder / 'study.csv'}, with its charts beside it.")
    if study.failures:
        raise SolverError(
            f"{len(study.failures)} of {len(study.rows)} runs failed, for the reasons under the "
            "table. To try only those again, repeat the command without --overwrite."
        )


def split_values(text: str, flag: str) -> list[Any]:
    """Split at the commas that stand outside brackets and quotes, and read each value."""
    from dhfem.case.document import parse_value

    parts, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'":
            quote = character
        elif character == "," and depth == 0:
            parts.append("")
            continue
        else:
            depth += (character in "([{") - (character in ")]}")
        parts[-1] += character
    if depth or quote or not all(part.strip() for part in parts):
        raise InputError(f"{flag}: '{text}' has an empty value, or an open bracket or quote.")
    return [parse_value(part) for part in parts]


def _lists(assignments: list[str], flag: str) -> dict[str, list[Any]]:
    lists: dict[str, list[Any]] = {}
    for key, text in (split_assignment(assignment, flag) for assignment in assignments):
        if key in lists:
            raise InputError(f"{flag} names {key} twice. Give its values once, with commas.")
        lists[key] = located(key, split_values(text, f"{flag} {key}"))
    return lists
