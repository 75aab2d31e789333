"""Holding Ctrl-C and SIGTERM back until a run can stop cleanly."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from dhfem.parallel import Comm, global_max

# The terminal and mpiexec may both pass on one Ctrl-C.
_ECHO_SECONDS = 1.0


class Interrupted(KeyboardInterrupt):
    """A run stopped at a signal. As after any Ctrl-C, `except Exception` lets it through."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number


class Signals:
    """Notes a request to stop, for the run to act on between steps."""

    def __init__(self, comm: Comm) -> None:
        self._comm, self._number, self._since = comm, 0, 0.0

    def received(self) -> int:
        """Return the number of a signal that any rank has had, or 0. Collective."""
        return int(global_max(self._comm, self._number))

    @contextmanager
    def deferred(self) -> Iterator[None]:
        is_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
        earlier = {number: signal.signal(number, self._handle) for number in numbers}
        try:
            yield
        finally:
            for number, handler in earlier.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if not self._number:
            self._number, self._since = number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._since > _ECHO_SECONDS:
            raise Interrupted("Stopped at once. --resume goes on from the last checkpoint.", number)
