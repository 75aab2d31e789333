"""Keeps two live runs out of one folder."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dhfem.errors import InputError
from dhfem.files import writing

LOCK_NAME = ".dhfem.lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create and hold the folder. If it is new and stays empty, it is removed again.

    The operating system drops the lock with the process, so a killed run leaves none behind.
    """
    with writing(folder):
        if any(path.is_file() for path in (folder, *folder.parents)):
            raise InputError(f"The output folder {folder} is, or lies in, a file. Choose another.")
        created = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = _acquire(folder / LOCK_NAME)
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / LOCK_NAME).unlink()
            for path in created:
                path.rmdir()
        os.close(descriptor)


def _acquire(path: Path) -> int:
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise InputError(
                f"{path.parent} is in use by a run that is still going. Wait for it, stop it, "
                "or choose another folder with -o."
            ) from None
        except OSError:  # some cluster file systems have no locks, and a run must still work
            return descriptor
        with suppress(FileNotFoundError):  # the last holder may just have removed the file
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)
