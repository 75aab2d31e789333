"""A case as nested dictionaries: finding it, decoding it, and changing keys."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dhfem.errors import InputError, suggest

EXAMPLES = Path(__file__).parent.parent / "examples"
BUILTIN = "builtin:"

type Document = dict[str, Any]


def examples() -> dict[str, Path]:
    """Return the shipped cases by name."""
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.toml"))}


def shipped_mesh(name: str) -> Path:
    # A wheel holds the meshes beside the examples, and a checkout at its top level.
    folders = (EXAMPLES / "meshes", EXAMPLES.parent.parent / "meshes")
    meshes = {path.name: path for folder in folders[::-1] for path in sorted(folder.glob("*.msh"))}
    if name not in meshes:
        raise InputError(f"no mesh '{name}' is shipped. {suggest(name, meshes)}")
    return meshes[name]


def find_case(source: str | Path) -> Path:
    """Return the file that `source` names: a path, or else a shipped example."""
    if Path(source).is_file():
        return Path(source)
    if str(source).casefold() in examples():
        return examples()[str(source).casefold()]
    raise InputError(f"'{source}' is neither a file nor an example. {suggest(source, examples())}")


def read_document(path: Path) -> Document:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error


def parse_value(text: str) -> Any:
    """Read a value from the command line: as TOML if it is that, and else as bare text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def copied(value: Any) -> Any:
    """Copy tables and lists, but not what they hold."""
    if isinstance(value, Mapping):
        return {name: copied(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [copied(entry) for entry in value]
    return value.tolist() if hasattr(value, "tolist") else value


def changed(document: Mapping[str, Any], changes: Mapping[str, Any]) -> Document:
    """Return a copy with dotted keys set. A number picks from a list, counting from 1.

    A value of None removes the key.
    """
    result: Document = copied(document)
    for dotted, value in changes.items():
        *parents, last = dotted.strip().split(".")
        place: Any = result
        for name in parents:
            slot = _slot(place, name, dotted)
            place = place.setdefault(slot, {}) if isinstance(place, dict) else place[slot]
        slot = _slot(place, last, dotted)
        place[slot] = copied(value)
        if value is None:
            del place[slot]
    return result


def _slot(place: Any, name: str, dotted: str) -> str | int:
    if isinstance(place, dict):
        return name
    if not isinstance(place, list):
        raise InputError(f"{dotted}: '{name}' is looked up in a value that is not a table.")
    if not (name.isdecimal() and 1 <= int(name) <= len(place)):
        raise InputError(f"{dotted}: pick from the list by a number from 1 to {len(place)}.")
    return int(name) - 1
