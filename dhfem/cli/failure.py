"""Ends the command after an error, with one message and no rank left waiting."""

import sys
import time
import traceback
from typing import Any

from dhfem.errors import DhfemError, InputError

_GRACE_SECONDS = 2.0


def report_failure(error: BaseException) -> int:
    """Print the error and return the exit status, or abort if other ranks do not share it."""
    status = 2 if isinstance(error, InputError) else 1
    if isinstance(error, DhfemError):
        message = f"dhfem: error: {error}"
    else:
        message = "".join(traceback.format_exception(error))
    mpi = sys.modules.get("mpi4py.MPI")
    comm = mpi.COMM_WORLD if mpi else None
    shared = comm is None or comm.size == 1 or _all_arrive(comm)
    if comm is None or comm.rank == 0 or not shared:
        print(message, file=sys.stderr, flush=True)
    if comm is not None and not shared:
        comm.Abort(status)
    return status


def _all_arrive(comm: Any) -> bool:
    # Lower ranks give up first, so that one message is printed.
    deadline = time.monotonic() + _GRACE_SECONDS + min(comm.rank, 8) / 2
    barrier = comm.Ibarrier()
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True
