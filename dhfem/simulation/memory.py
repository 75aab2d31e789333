"""Refuses a run that plainly cannot fit in memory, before anything large is built."""

from __future__ import annotations

import math
import os
import platform
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from dhfem.errors import InputError
from dhfem.mesh.cells import Cell

if TYPE_CHECKING:
    from mpi4py import MPI

#: Well under what the leanest route takes, so that no run that fits is refused.
_BYTES_PER_UNKNOWN = 700


def check_memory(cell: Cell, count: int, degree: int, available: float) -> None:
    """Raise `InputError` if a vector field of this degree on so many cells cannot be solved for."""
    d = cell.dimension
    unknowns = d * degree**d * count / (math.factorial(d) if cell.is_simplex else 1)
    if (needed := _BYTES_PER_UNKNOWN * unknowns) > available:
        raise InputError(
            f"{count:,} cells give about {unknowns:,.0f} unknowns, which need more than "
            f"{needed / 1e9:,.1f} GB of memory, and this run may use {available / 1e9:,.1f} GB. "
            "Use a coarser mesh, or more memory."
        )


def available_memory(comm: MPI.Intracomm) -> float:
    """Return the bytes that all ranks together may use. A limit that ranks share counts once."""
    size, source = min(_limits(), default=(math.inf, ""))
    return float(sum(dict(comm.allgather(((platform.node(), source), size))).values()))


def _limits(root: Path = Path("/")) -> Iterator[tuple[float, str]]:
    """Yield each limit on this process's memory, with what imposes it."""
    with suppress(ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "machine"
    for name in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        if (limit := resource.getrlimit(name)[0]) != resource.RLIM_INFINITY:
            yield limit, f"process {os.getpid()}"
    for file in _cgroup_files(root):
        with suppress(ValueError, OSError):  # no such file, or it says "max"
            yield int(file.read_text()), str(file)


def _cgroup_files(root: Path) -> Iterator[Path]:
    """Yield where cgroups v1 and v2 keep the limits of this process's group and those above it."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                if not controllers:
                    yield root / "sys/fs/cgroup" / folder / "memory.max"
                elif "memory" in controllers.split(","):
                    yield root / "sys/fs/cgroup/memory" / folder / "memory.limit_in_bytes"
