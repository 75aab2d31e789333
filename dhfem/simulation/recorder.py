"""Writes the result files of a run as its steps arrive."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dhfem.output.history import append_row, columns
from dhfem.parallel import Comm, on_root
from dhfem.simulation.problem import Problem
from dhfem.timestepping.ledger import Ledger
from dhfem.timestepping.state import Step

if TYPE_CHECKING:
    from dhfem.output.series import Series


@dataclass
class Totals:
    """What the summary says of all steps so far."""

    solves: int = 0
    iterations: int = 0
    iterations_max: int = 0
    largest_energy: float = 0.0
    largest_defect: float = 0.0

    def add(self, step: Step) -> None:
        self.solves += step.index > 0
        self.iterations += step.iterations
        self.iterations_max = max(self.iterations_max, step.iterations)
        self.largest_energy = max(self.largest_energy, step.energy)
        self.largest_defect = max(self.largest_defect, abs(step.defect))


class Recorder:
    """With no folder it writes nothing, and only keeps the totals."""

    def __init__(self, comm: Comm, problem: Problem, folder: Path | None, every: int) -> None:
        self._comm, self._problem, self._folder, self._every = comm, problem, folder, every
        self.totals = Totals()
        self.latest: Step | None = None
        self._observed: dict[str, Any] = {}
        self._series: Series | None = None
        if folder and every and problem.model.domain:
            from dhfem.output.series import Series

            self._series = Series(folder, problem.model.domain)

    def record(self, step: Step, *, is_last: bool) -> None:
        self._observed = {name: observe(step) for name, observe in self._problem.each_step.items()}
        self.totals.add(step)
        self.latest = step
        if (folder := self._folder) is not None:
            ledger = {name: getattr(step, name) for name in Ledger._fields}
            row = {"step": step.index, "t": step.t, **ledger, "iterations": step.iterations}
            on_root(self._comm, lambda: append_row(folder, row | columns(self._observed)))
        if self._series and (is_last or step.index % self._every == 0):
            model = self._problem.model
            self._series.write(
                step.index, step.t, model.fields(step.x) | model.derived_fields(step.x)
            )

    def summary(self) -> dict[str, Any]:
        """Return the values after the latest step."""
        step, totals = self.latest, self.totals
        if step is None:
            return {"steps": 0, "time": 0.0, "solver": {}}
        return {
            "steps": step.index,
            "time": step.t,
            "solver": {
                "iterations_mean": totals.iterations / max(totals.solves, 1),
                "iterations_max": totals.iterations_max,
            },
            "energy": {
                "final": step.energy,
                "max_defect": totals.largest_defect / (totals.largest_energy or 1.0),
            },
            **self._observed,
        }
