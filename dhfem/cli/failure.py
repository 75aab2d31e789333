"""Ends the command after an error, with one message and no rank left waiting."""

import signal
import sys
import time
import traceback
from typing import Any

from dhfem.cli.streams import say
from dhfem.errors import DhfemError, InputError

_GRACE_SECONDS = 2.0
_PETSC_OUT_OF_MEMORY = 55


def report_failure(error: BaseException) -> int:
    """Print the error and return the exit status, or abort if other ranks do not share it."""
    status, message = _describe(error)
    mpi = sys.modules.get("mpi4py.MPI")
    comm = mpi.COMM_WORLD if mpi else None
    if comm is None or comm.size == 1 or _all_arrive(comm):
        if comm is None or comm.rank == 0:
            say(sys.stderr, message)
        return status
    say(sys.stderr, f"{message} (on rank {comm.rank} of {comm.size})")
    time.sleep(0.1)  # for mpiexec to pass the message on
    comm.Abort(status)
    return status


def _describe(error: BaseException) -> tuple[int, str]:
    if isinstance(error, KeyboardInterrupt):
        number = getattr(error, "signal_number", signal.SIGINT)
        return 128 + number, f"dhfem: {str(error) or 'Interrupted.'}"
    if isinstance(error, DhfemError):
        return 2 if isinstance(error, InputError) else 1, f"dhfem: error: {error}"
    if isinstance(error, MemoryError) or getattr(error, "ierr", 0) == _PETSC_OUT_OF_MEMORY:
        return 1, "dhfem: error: Out of memory. Use a coarser mesh, or a larger machine."
    return 1, "".join(traceback.format_exception(error)).rstrip()


def _all_arrive(comm: Any) -> bool:
    # Lower ranks give up first, so that one message is printed.
    deadline = time.monotonic() + _GRACE_SECONDS + min(comm.rank, 8) / 2
    barrier = comm.Ibarrier()
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True
