"""`history.csv`: a row for each step."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dhfem.files import writing
from dhfem.linalg.vectors import Vector

HISTORY_NAME = "history.csv"


def columns(values: Mapping[str, Any], prefix: str = "") -> dict[str, float]:
    """Flatten nested values, so that {"probes": {"a": {"u": [1, 2]}}} gives probes.a.u.x and .y.

    A user's name thus never starts a cell, where a spreadsheet could take it for a formula.
    """
    flat: dict[str, float] = {}
    for name, value in values.items():
        if isinstance(value, list):
            value = dict(zip("xyz", value, strict=False))
        if isinstance(value, Mapping):
            flat |= columns(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def append_row(folder: Path, row: Mapping[str, float]) -> None:
    path = folder / HISTORY_NAME
    with writing(path), path.open("a", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        if file.tell() == 0:
            writer.writerow(row)
        writer.writerow(row.values())


def read_history(folder: Path) -> dict[str, Vector]:
    """Return each column as an array."""
    with (folder / HISTORY_NAME).open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    table = np.array(rows, dtype=float).reshape(len(rows), len(header))
    return dict(zip(header, table.T, strict=True))
