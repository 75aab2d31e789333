"""`dhfem.json`: marks a folder as holding a run, and records what that run was started from."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from dhfem.errors import InputError
from dhfem.files import check_format, write_json

MANIFEST_NAME = "dhfem.json"
FORMAT = 1


@dataclass(frozen=True)
class Manifest:
    """What `--resume` compares a case with.

    Attributes:
        case: the tables of the case, defaults filled in.
        inputs: the SHA-256 sums of the files that each key of the case names.
        case_digest: the sum of the case file that dhfem wrote, which shows if it was edited.
    """

    case: dict[str, Any]
    inputs: dict[str, list[str]]
    case_digest: str


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_json(folder / MANIFEST_NAME, {"format": FORMAT, **asdict(manifest)})


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST_NAME
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        check_format(path, content["format"], FORMAT)
        return Manifest(dict(content["case"]), dict(content["inputs"]), content["case_digest"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is missing or damaged. Restore it, or start again with --overwrite."
        ) from error
