"""`summary.json`: how a run ended, and its values at the final time."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dhfem.errors import InputError
from dhfem.files import write_text

SUMMARY_NAME = "summary.json"
#: The version of the result folder's layout.
FORMAT = 1


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, **summary}, indent=2, ensure_ascii=False)
    write_text(folder / SUMMARY_NAME, text + "\n")


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY_NAME
    try:
        summary = dict(json.loads(path.read_text(encoding="utf-8")))
        version = int(summary["format"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} holds no dhfem run: {SUMMARY_NAME} cannot be read.") from error
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, from a newer dhfem. Upgrade to read it.")
    return summary
