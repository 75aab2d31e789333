"""Runs a parsed formula on arrays, computing each distinct part of it once."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dhfem.case.parser import Instruction, Operation

#: The most arrays that a formula keeps from one time to the next.
_MOST_KEPT = 32


class _Step(NamedTuple):
    slot: int
    operation: Operation
    operands: tuple[int, ...]


class Plan:
    """A postfix program as steps on numbered slots, with equal parts merged."""

    def __init__(self, program: Sequence[Instruction]) -> None:
        self._leaves: dict[int, float | str] = {}
        self._steps: list[_Step] = []
        self._in_time: set[int] = set()
        slots: dict[object, int] = {}
        stack: list[int] = []
        for instruction in program:
            operands: tuple[int, ...] = ()
            if isinstance(instruction, Operation):
                operands = tuple(stack[-instruction.arity :])
                del stack[-instruction.arity :]
            # As text, 0 and −0 differ.
            identity = (instruction, operands) if operands else repr(instruction)
            if identity not in slots:
                slot = slots[identity] = len(slots)
                if isinstance(instruction, Operation):
                    self._steps.append(_Step(slot, instruction, operands))
                else:
                    self._leaves[slot] = instruction
                if instruction == "t" or self._in_time.intersection(operands):
                    self._in_time.add(slot)
            stack.append(slots[identity])
        self._result = stack[0]

    def evaluate(
        self, variables: Mapping[str, Any], instead: Mapping[Operation, Operation] | None = None
    ) -> Any:
        """Return the value, with some operations replaced by others."""
        swap = instead or {}
        steps = [_Step(slot, swap.get(op, op), operands) for slot, op, operands in self._steps]
        return _run(steps, self._filled(variables), {self._result})[self._result]

    def in_time(self, space: Mapping[str, Any]) -> Callable[[float], Any]:
        """Return the value as a function of t. The parts without t are computed now, and kept."""
        later = [step for step in self._steps if step.slot in self._in_time]
        now = [step for step in self._steps if step.slot not in self._in_time]
        needed = {self._result}.union(*(step.operands for step in later))
        if len(needed.intersection(step.slot for step in now)) > _MOST_KEPT:
            now, later = [], self._steps
        known = _run(now, self._filled({**space, "t": 0.0}), needed.union(self._leaves))
        clock = [slot for slot, leaf in self._leaves.items() if leaf == "t"]
        return lambda t: _run(later, known | dict.fromkeys(clock, t), {self._result})[self._result]

    def _filled(self, variables: Mapping[str, Any]) -> dict[int, Any]:
        return {
            slot: variables[leaf] if isinstance(leaf, str) else leaf
            for slot, leaf in self._leaves.items()
        }


def _run(steps: Sequence[_Step], values: dict[int, Any], wanted: set[int]) -> dict[int, Any]:
    """Fill the steps' slots, and free each that is not wanted after its last use."""
    last_use = {operand: step.slot for step in steps for operand in step.operands}
    with np.errstate(all="ignore"):
        for slot, operation, operands in steps:
            values[slot] = operation.function(*(values[operand] for operand in operands))
            for operand in operands:
                if last_use[operand] == slot and operand not in wanted:
                    values.pop(operand, None)
    return values
