"""One run of a study, reduced to its numbers."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dhfem.case.case import Case
from dhfem.errors import DhfemError, InputError, OutputError
from dhfem.simulation.reporter import Reporter
from dhfem.simulation.runner import run
from dhfem.study.memory import PeakMemory
from dhfem.study.snapshot import Snapshot
from dhfem.study.spectrum import step_radius

PENDING, COMPLETE, FAILED = "pending", "complete", "failed"


@dataclass(frozen=True)
class Measurement:
    """What the table needs of a run.

    Attributes:
        message: why the run failed.
        is_mistake: the cause lies in the input.
        summary: the content of its `summary.json`.
        radius: λ, where it applies.
    """

    status: str = PENDING
    message: str = ""
    is_mistake: bool = False
    summary: dict[str, Any] = field(default_factory=dict)
    radius: float | None = None
    memory_mb: float | None = None


def measure(
    case: Case, folder: Path | None, resume: bool, reporter: Reporter, comm: MPI.Intracomm
) -> tuple[Measurement, Snapshot | None]:
    """Run a case, and return its final fields too if it has no exact solution to compare with."""
    memory = PeakMemory(comm)
    try:
        result = run(
            case, folder, overwrite=not resume, resume=resume, reporter=reporter, comm=comm
        )
    except OutputError:
        raise
    except DhfemError as error:
        return Measurement(FAILED, str(error), isinstance(error, InputError)), None
    except Exception as error:  # out of memory, say, or a fault in the user's own solver
        if comm.size > 1:  # the other ranks may be waiting for this one
            raise
        return Measurement(FAILED, f"{type(error).__name__}: {error}"), None
    megabytes, radius = memory.megabytes(), step_radius(case, result)
    snapshot = None if result.summary.get("errors") else Snapshot.of(result)
    return Measurement(
        COMPLETE, summary=result.summary, radius=radius, memory_mb=megabytes
    ), snapshot
