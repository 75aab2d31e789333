"""From a case of kind "matrices" to its model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dhfem.case import matrices as keys
from dhfem.case.case import Case
from dhfem.case.schema import Mistakes
from dhfem.models.matrices import MatrixModel
from dhfem.simulation.problem import Observer, Problem
from dhfem.system.stored import load_system

if TYPE_CHECKING:
    from mpi4py import MPI

_NOWHERE = np.zeros((1, 1))


def build(case: Case, comm: MPI.Intracomm) -> Problem:
    given: keys.Model = case.model
    signals, probes, mistakes = given.input, dict(case.output.probes), Mistakes()

    def u(t: float) -> list[float]:
        return [signal(_NOWHERE, t)[0] for signal in signals or ()]

    stored = load_system(given.file, u if signals else None)
    size, ports = stored.G.shape
    if case.initial.state is not None:
        with mistakes.at("initial.state"):
            stored = replace(stored, x0=stored.system.vector(case.initial.state, "the state"))
    for name, number in probes.items():
        if number > size:
            mistakes.add(f"output.probes.{name}", f"pick an unknown from 1 to {size}.")
    mistakes.raise_if_any()

    each_step: dict[str, Observer] = {}
    if probes:
        each_step["probes"] = lambda step: {
            name: {"state": _real(step.x[number - 1])} for name, number in probes.items()
        }
    if ports:
        each_step["outputs"] = lambda step: {
            f"y{k}": _real(y) for k, y in enumerate(stored.output(step.x), 1)
        }
    notes = []
    if ports and not signals:
        notes.append("The file has a G, but the case has no model.input, so the input is zero.")
    if stored.unused:
        notes.append(f"These entries of the file are not used: {', '.join(stored.unused)}.")
    if comm.size > 1:
        notes.append("A system from a file is not split over the ranks: one rank is as fast.")
    return Problem(MatrixModel(stored), each_step, notes=notes)


def _real(value: Any) -> float | dict[str, float]:
    """Result files hold real numbers."""
    if np.iscomplexobj(value):
        return {"real": float(value.real), "imag": float(value.imag)}
    return float(value)
