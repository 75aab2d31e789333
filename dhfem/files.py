"""Writing files so that a reader, or a kill, never meets half of one."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dhfem.errors import NewerFormatError, OutputError

PARTIAL_SUFFIX = ".partial"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the operating system's refusal to write `path` into an `OutputError`."""
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        raise OutputError(
            f"Cannot write {path}: {error.strerror or error}. Free some space or check the "
            "folder's permissions; the files written so far are intact."
        ) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded."""
    scratch = path.with_name(f".{path.name}{PARTIAL_SUFFIX}")
    try:
        with writing(path):
            yield scratch
            scratch.replace(path)
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def check_format(path: Path, found: Any, newest: int) -> None:
    """Refuse a file whose format version is past the `newest` that can be read."""
    if int(found) > newest:
        raise NewerFormatError(
            f"{path} has format {found}, from a newer dhfem. Upgrade to read it."
        )


def flush_to_disk(path: Path) -> None:
    """Wait until the file would survive a power cut."""
    with writing(path), path.open("rb+") as file:
        os.fsync(file.fileno())


def digest(path: Path) -> str:
    """Return the SHA-256 sum of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
