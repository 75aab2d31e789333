"""Each picture carries a mark, so that dhfem replaces and removes only its own."""

from pathlib import Path

MARK = "drawn by dhfem"
_HEADER_BYTES = 2048


def is_foreign(path: Path) -> bool:
    """Say whether something that dhfem did not draw has this name."""
    try:
        with path.open("rb") as file:
            return MARK.encode() not in file.read(_HEADER_BYTES)
    except OSError:
        return path.exists()


def own_pictures(folder: Path) -> list[Path]:
    found = [*folder.glob("*.png"), *folder.glob("*.gif")]
    return [path for path in found if not is_foreign(path)]
