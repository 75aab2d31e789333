"""The output folder, in which dhfem touches only its own files."""

from pathlib import Path

from dhfem.errors import InputError
from dhfem.files import writing

CASE_NAME = "case.toml"

_RESULTS = ("summary.json", "history.csv", "fields.pvd", "fields/step_[0-9]*.*vtu")


def prepare_folder(folder: Path, *, overwrite: bool) -> None:
    """Make the folder ready for a new run."""
    earlier = [path for pattern in _RESULTS for path in folder.glob(pattern)]
    if earlier and not overwrite:
        raise InputError(
            f"{folder} holds an earlier run. Choose another folder with -o, or replace that run "
            "with --overwrite."
        )
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for path in earlier:
            path.unlink()
