"""Notes and a progress bar, printed by rank 0."""

import sys
import time

from dhfem.parallel import world
from dhfem.simulation.reporter import Reporter

_BAR_WIDTH = 30
_REDRAW_SECONDS = 0.1


class Console(Reporter):
    """The bar is drawn only on a terminal, so that logs stay clean."""

    def __init__(self) -> None:
        self._speaks = world().rank == 0
        self._draws = self._speaks and sys.stderr.isatty()
        self._first: tuple[int, float] | None = None
        self._drawn = 0.0

    def note(self, message: str) -> None:
        self.clear()
        if self._speaks:
            print(message, flush=True)

    def progress(self, done: int, total: int, t: float) -> None:
        now = time.monotonic()
        if self._first is None or done < self._first[0]:
            self._first = (done, now)
        if not self._draws or now - self._drawn < _REDRAW_SECONDS or done == self._first[0]:
            return
        left = (now - self._first[1]) * (total - done) / (done - self._first[0])
        bar = ("#" * (_BAR_WIDTH * done // total)).ljust(_BAR_WIDTH, ".")
        sys.stderr.write(f"\r\033[K[{bar}] step {done}/{total}, t = {t:.4g}, {left:.0f} s left")
        sys.stderr.flush()
        self._drawn = now

    def clear(self) -> None:
        """Take the bar off the screen."""
        if self._drawn:
            sys.stderr.write("\r\033[K")
            sys.stderr.flush()
            self._drawn = 0.0
