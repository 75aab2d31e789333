"""`summary.json`: how a run ended, and its values at the final time."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dhfem.errors import InputError
from dhfem.files import check_format, write_json

SUMMARY_NAME = "summary.json"
#: The version of the result folder's layout.
FORMAT = 1


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    write_json(folder / SUMMARY_NAME, {"format": FORMAT, **summary})


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY_NAME
    try:
        summary = dict(json.loads(path.read_text(encoding="utf-8")))
        version = int(summary["format"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} holds no dhfem run: {SUMMARY_NAME} cannot be read.") from error
    check_format(path, version, FORMAT)
    return summary
