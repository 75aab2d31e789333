"""`dhfem examples`."""

import argparse

from dhfem.case.document import examples
from dhfem.cli.streams import answer
from dhfem.errors import InputError, suggest


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="print this one as a case file")


def execute(arguments: argparse.Namespace) -> None:
    texts = {name: path.read_text(encoding="utf-8") for name, path in examples().items()}
    if arguments.name is None:
        width = max(map(len, texts))
        for name, text in texts.items():
            answer(f"{name:<{width}}  {text.splitlines()[0].removeprefix('# ')}")
    elif arguments.name.casefold() in texts:
        answer(texts[arguments.name.casefold()].rstrip())
    else:
        raise InputError(
            f"There is no example '{arguments.name}'. {suggest(arguments.name, texts)}"
        )
