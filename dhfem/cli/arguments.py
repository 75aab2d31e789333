"""Arguments that several commands share."""

from __future__ import annotations

import argparse
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dhfem.errors import InputError

if TYPE_CHECKING:
    from dhfem.case.case import Case


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a TOML file, or the name of an example")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key of the case, as in time.step=0.005; with no value, remove it",
    )


def split_assignment(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"{flag} takes KEY=VALUE, as in time.step=0.005, not '{text}'.")
    return key.strip(), value


def load_case(arguments: argparse.Namespace) -> Case:
    from dhfem.case.case import Case

    pairs = (split_assignment(text, "--set") for text in arguments.set)
    return Case.load(arguments.case, {key: _value(key, text) for key, text in pairs})


def _value(key: str, text: str) -> Any:
    from dhfem.case.document import parse_value

    value = parse_value(text) if text.strip() else None
    # A file named on the command line is first sought where the shell completed its name.
    if key.endswith(("file", "files")) and isinstance(value, str):
        with suppress(OSError):
            return str(Path(value).resolve(strict=True))
    return value
