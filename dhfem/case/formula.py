"""Formulas in x, y, z and t."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dhfem.case.evaluation import Plan
from dhfem.case.parser import EQUAL, OR, UNEQUAL, Instruction, Operation
from dhfem.errors import InputError

#: How far rounding may have moved a node: against the mesh's extent, and its largest coordinate.
_SLACK = (1e-9, 1e-14)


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

    @cached_property
    def depends_on_time(self) -> bool:
        return "t" in self.program

    def __call__(self, points: NDArray[Any], t: float = 0.0) -> NDArray[np.float64]:
        """Evaluate at points, given as rows. In two dimensions z is zero."""
        return self._checked(self._plan.evaluate(_space(points) | {"t": t}), points, t)

    def at(self, points: NDArray[Any]) -> Callable[[float], NDArray[np.float64]]:
        """Return the values at these points as a function of time, which is cheap to repeat."""
        evaluate = self._plan.in_time(_space(points))
        return lambda t: self._checked(evaluate(t), points, t)

    def holds(self, points: NDArray[Any]) -> NDArray[np.bool_]:
        """Evaluate as a condition, in which `==` forgives the rounding of coordinates."""
        if not len(points) or not {EQUAL, UNEQUAL}.intersection(self.program):
            return np.asarray(self(points) != 0)
        slack = _SLACK[0] * np.ptp(points, axis=0).max() + _SLACK[1] * abs(points).max()
        # Copy 0 is the points themselves, and copy i is moved by the slack along axis i.
        copies = points + slack * np.eye(points.shape[1] + 1, points.shape[1], -1)[:, None]

        def equal(a: Any, b: Any) -> Any:
            gap = np.broadcast_to(a - b, copies.shape[:2])
            return (abs(gap[0]) <= np.nansum(abs(gap[1:] - gap[0]), axis=0)).astype(float)

        lenient = {EQUAL: Operation(equal, 2), UNEQUAL: Operation(lambda a, b: 1 - equal(a, b), 2)}
        values = self._plan.evaluate(_space(copies) | {"t": 0.0}, lenient)
        return np.asarray(
            self._checked(np.broadcast_to(values, copies.shape[:2])[0], points, 0) != 0
        )

    def alternatives(self) -> list[Formula]:
        """Split a condition "a or b or c" into its parts."""
        parts, pending = [], [self.program]
        while pending:
            program = pending.pop()
            if program[-1] != OR:
                parts.append(replace(self, program=program))
                continue
            start, missing = len(program) - 1, 1
            while missing:
                start -= 1
                missing += getattr(program[start], "arity", 0) - 1
            pending += [program[:start], program[start:-1]]
        return parts

    @cached_property
    def _plan(self) -> Plan:
        return Plan(self.program)

    def _checked(self, result: Any, points: NDArray[Any], t: float) -> NDArray[np.float64]:
        values = np.array(np.broadcast_to(result, len(points)), dtype=float)
        valid = np.isfinite(values) & (values > 0) if self.positive else np.isfinite(values)
        if not valid.all():
            bad = int(np.argmin(valid))
            place = ", ".join(f"{coordinate:g}" for coordinate in points[bad])
            raise InputError(
                f"{self.key}: '{self.source[:80]}' gives {values[bad]:g} at ({place}), t = {t:g}. "
                f"It must be {'positive' if self.positive else 'finite'} wherever it is used."
            )
        return values


def _space(points: NDArray[Any]) -> dict[str, Any]:
    return {"y": 0.0, "z": 0.0} | dict(zip("xyz", np.moveaxis(points, -1, 0), strict=False))
