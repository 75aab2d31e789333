"""Reads a TOML file however it was saved, and explains the slips that people make in one."""

import re
import tomllib
from pathlib import Path
from typing import Any

from dhfem.decoding import decoded
from dhfem.errors import InputError

MAX_BYTES = 2**20

# tomllib takes quadratic time over a key of very many parts.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){50}""")
_ODD_SPACE = re.compile("[\u00a0\u2007\u2009\u202f\u3000]")
_INVISIBLE = re.compile("[\u200b\u2060\ufeff]")
#: What a line that TOML rejects may look like, and the remedy.
_HINTS = {
    "^```": "Remove the Markdown fence around the text.",
    "[\u201c\u201d\u201e\u2018\u2019]": 'Write straight quotes, as in "text".',
    r'"[^"]*\\': "Write file names with '/', or put them in single quotes.",
    r"=\s*[-+]?\d+,\d+": "Write decimals with a point, as in 0.5.",
    r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))": "Write a digit on each side of a point, as in 0.5 or 1.0.",
    r"^\s*\[(boundary|region)\]": "Start each such entry with double brackets, as in [[boundary]].",
    r"^\s*(%|//|;)": "Start comments with '#'.",
    r"^\s*\w+\s*:": "Write key = value.",
    r"=\s*\(": "Write lists in square brackets, and formulas in quotes.",
    r"""^[^"'#]*=[^"'#]*([*/^\u2212]|(?<![\w.])[^\W\d]\w*+(?!\s*=))""": (
        'Put words and formulas in quotes, as in "2*pi".'
    ),
}


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if raw.lstrip().startswith(b"$MeshFormat"):
        raise InputError(f"{path} is a mesh, not a case. Name it in a case, as mesh.file.")
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is past the limit of {MAX_BYTES:,} bytes for a case file.")
    text = _INVISIBLE.sub("", decoded(raw))
    try:
        try:
            return parse_toml(text)
        except tomllib.TOMLDecodeError:
            # Text pasted from a web page or a PDF; in a valid file such spaces may be meant.
            return parse_toml(_ODD_SPACE.sub(" ", text))
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {_explained(str(error), text)}") from error


def parse_toml(text: str) -> dict[str, Any]:
    """Raise `ValueError` for all that is wrong, extreme nesting included."""
    if not _LONG_KEY.search(text):
        try:
            return tomllib.loads(text)
        except RecursionError:
            pass
    raise ValueError("it is nested too deeply")


def _explained(message: str, text: str) -> str:
    place = re.search(r"at line (\d+)|at end of document", message)
    if not place:
        return f"{message}."
    line = (text.split("\n")[int(place[1]) - 1] if place[1] else text.split("\n")[-1])[:200]
    hint = next((f"\n{hint}" for sign, hint in _HINTS.items() if re.search(sign, line)), "")
    if message.startswith("Cannot overwrite"):
        hint = "\nGive each key once in its table."
    shown = "".join(letter if letter.isprintable() else " " for letter in line).strip()
    return f"{message}.\n    {shown}{hint}" if shown else f"{message}."
