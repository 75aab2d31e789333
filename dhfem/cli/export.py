"""`dhfem export`."""

import argparse
from pathlib import Path

from dhfem.cli.arguments import add_case, load_case


def configure(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        type=Path,
        required=True,
        help="a .mat or .npz file, or a folder for Matrix Market files",
    )
    parser.add_argument(
        "--blocks",
        action="store_true",
        help="write mass, stiffness and the like, before boundary conditions, for E, J and R",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace a file that dhfem did not write"
    )


def execute(arguments: argparse.Namespace) -> None:
    from dhfem.cli.console import Console
    from dhfem.simulation.export import export

    console, path = Console(), arguments.output
    shapes = export(
        load_case(arguments), path, blocks=arguments.blocks, overwrite=arguments.overwrite
    )
    console.note(f"Wrote {path}:")
    for name, shape in shapes.items():
        console.note(f"  {name}: {' x '.join(f'{size:,}' for size in shape or (1,))}")
