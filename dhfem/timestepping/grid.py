"""Uniform time grids."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

from dhfem.errors import InputError


@dataclass(frozen=True)
class TimeGrid:
    """`steps` equal steps from 0 to `end`."""

    end: float
    steps: int

    @classmethod
    def covering(cls, end: float, step: float) -> TimeGrid:
        """Return the grid with the longest step that divides `end` and does not exceed `step`."""
        for name, value in (("end", end), ("step", step)):
            if not (isinstance(value, Real) and 0 < value < math.inf):
                raise InputError(f"{name} must be a positive number, not {value!r}.")
        if end / step > 1e12:
            raise InputError(f"end / step = {end / step:.1e} steps is too many: raise step.")
        return cls(float(end), max(1, math.ceil(end / step * (1 - 1e-13) - 1e-9)))

    @property
    def step(self) -> float:
        return self.end / self.steps

    def time(self, index: int) -> float:
        return self.end if index == self.steps else index * self.end / self.steps
