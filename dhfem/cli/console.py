"""Notes and a progress bar, printed by rank 0."""

import os
import shutil
import sys
import time

from dhfem.cli.streams import emit, say
from dhfem.parallel import world
from dhfem.simulation.reporter import Reporter

_BAR_WIDTH = 24
_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 30.0
_ERASE_LINE = "\r\033[K"


class Console(Reporter):
    """The bar is drawn only on a terminal. A log gets a line of progress now and then."""

    def __init__(self) -> None:
        self._speaks = world().rank == 0
        self._is_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._first: tuple[int, float] | None = None
        self._shown_at = 0.0
        self._has_bar = False

    def note(self, message: str) -> None:
        self.clear()
        if self._speaks:
            say(sys.stdout, message)

    def progress(self, done: int, total: int, t: float) -> None:
        now = time.monotonic()
        if self._first is None or done <= self._first[0]:
            self._first, self._shown_at = (done, now), now
            return
        pause = _REDRAW_SECONDS if self._is_terminal else _LOG_SECONDS
        if not self._speaks or now - self._shown_at < pause:
            return
        self._shown_at = now
        left = (now - self._first[1]) * (total - done) / (done - self._first[0])
        line = f"step {done}/{total}, t = {t:.4g}, {_duration(left)} left"
        if self._is_terminal:
            bar = ("#" * (_BAR_WIDTH * done // total)).ljust(_BAR_WIDTH, ".")
            width = shutil.get_terminal_size().columns - 1
            emit(sys.stderr, _ERASE_LINE + f"[{bar}] {line}"[:width])
            self._has_bar = True
        else:
            self.note(line)

    def clear(self) -> None:
        """Take the bar off the screen."""
        if self._has_bar:
            emit(sys.stderr, _ERASE_LINE)
            self._has_bar = False


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
