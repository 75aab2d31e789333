"""The peak memory of one run among many in the same process."""

import ctypes
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from dhfem.linalg.garbage import collect
from dhfem.parallel import global_any, global_sum
from dhfem.usage import peak_megabytes


class PeakMemory:
    """Hands back what earlier runs left, and starts the operating system's high-water mark anew."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        collect(comm)
        with suppress(OSError, AttributeError):  # glibc keeps freed memory unless it is asked
            ctypes.CDLL(None).malloc_trim(0)
        try:
            Path("/proc/self/clear_refs").write_text("5")
            self._earlier = 0.0
        except OSError:
            self._earlier = peak_megabytes()

    def megabytes(self) -> float | None:
        """Return the sum over the ranks, or None if an earlier run's peak hides this one's."""
        peak = peak_megabytes()
        is_hidden = global_any(self._comm, peak <= self._earlier)
        return None if is_hidden else float(global_sum(self._comm, peak))
