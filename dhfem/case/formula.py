"""Formulas in x, y, z and t."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dhfem.case.parser import Instruction, Operation
from dhfem.errors import InputError


@dataclass(frozen=True)
class Formula:
    """A parsed formula, which knows its key so that a bad value can be traced to it."""

    key: str
    source: str
    program: tuple[Instruction, ...] = field(repr=False, compare=False)
    positive: bool = False

    @property
    def constant(self) -> float | None:
        """The value, if the formula has no variables."""
        first = self.program[0]
        return first if len(self.program) == 1 and isinstance(first, float) else None

    @property
    def depends_on_time(self) -> bool:
        return "t" in self.program

    def __call__(self, points: NDArray[Any], t: float = 0.0) -> NDArray[np.float64]:
        """Evaluate at points, given as rows. In two dimensions z is zero."""
        variables = {"y": 0.0, "z": 0.0, "t": t} | dict(zip("xyz", points.T, strict=False))
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for instruction in self.program:
                if isinstance(instruction, Operation):
                    count = instruction.arity
                    stack[-count:] = [instruction.function(*stack[-count:])]
                else:
                    stack.append(
                        variables[instruction] if isinstance(instruction, str) else instruction
                    )
        values = np.array(np.broadcast_to(stack[0], len(points)), dtype=float)
        valid = np.isfinite(values) & (values > 0) if self.positive else np.isfinite(values)
        if not valid.all():
            bad = int(np.argmin(valid))
            place = ", ".join(f"{coordinate:g}" for coordinate in points[bad])
            raise InputError(
                f"{self.key}: '{self.source[:80]}' gives {values[bad]:g} at ({place}), t = {t:g}. "
                f"It must be {'positive' if self.positive else 'finite'} wherever it is used."
            )
        return values

    def holds(self, points: NDArray[Any]) -> NDArray[np.bool_]:
        """Evaluate as a condition."""
        return np.asarray(self(points) != 0)
