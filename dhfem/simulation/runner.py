"""One case, from its description to its result files."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dhfem.case.case import Case
from dhfem.errors import DhfemError, OutputError
from dhfem.files import write_text
from dhfem.linalg.petsc_options import passed_through
from dhfem.linalg.routes.route import Route
from dhfem.output.folder import CASE_NAME, prepare_folder
from dhfem.output.summary import FORMAT, write_summary
from dhfem.parallel import global_sum, on_root, world
from dhfem.simulation.problem import Problem, build_problem
from dhfem.simulation.recorder import Recorder
from dhfem.simulation.reporter import Reporter
from dhfem.simulation.result import Result
from dhfem.timestepping.grid import TimeGrid
from dhfem.timestepping.integration import Integration
from dhfem.timestepping.state import Step
from dhfem.usage import Stopwatch, peak_megabytes, phase, timed

if TYPE_CHECKING:
    from mpi4py import MPI


def run(
    case: Case | str | Path,
    output: str | Path | None = None,
    *,
    overwrite: bool = False,
    reporter: Reporter | None = None,
    comm: MPI.Intracomm | None = None,
) -> Result:
    """Run a case, given as a `Case`, a TOML file or the name of an example.

    Args:
        output: the folder for result files. With None, none are written.
        overwrite: replace an earlier run in that folder.
        reporter: receives notes and progress.
        comm: the ranks that take part; all, by default.

    Raises:
        InputError: if the case cannot be run.
        SolverError: if a solve fails. The steps before it stay in the result files.
    """
    case = case if isinstance(case, Case) else Case.load(case)
    comm, reporter = comm or world(), reporter or Reporter()
    folder = None if output is None else Path(output)
    with timed() as stopwatch, passed_through(dict(case.solver.petsc_options)) as unused:
        result = _run(case, folder, overwrite, reporter, comm, stopwatch)
    if unused:
        reporter.note(f"Warning: no solver used solver.petsc_options {', '.join(sorted(unused))}.")
    return result


def _run(
    case: Case,
    folder: Path | None,
    overwrite: bool,
    reporter: Reporter,
    comm: MPI.Intracomm,
    stopwatch: Stopwatch,
) -> Result:
    with phase("assembly"):
        problem = build_problem(case, comm)
    model = problem.model
    for note in problem.notes:
        reporter.note(note)
    with phase("solver_setup"):
        steps, count, route = _steps(case, problem, reporter)
    reporter.note(f"{model.system.size:,} unknowns. Solver: {route.description}.")
    recorder = Recorder(comm, problem, folder, case.output.every)

    def conclude(status: str, **extra: Any) -> dict[str, Any]:
        summary: dict[str, Any] = {
            "format": FORMAT,
            "status": status,
            "unknowns": model.system.size,
        }
        summary |= recorder.summary() | extra
        summary["solver"] = {
            "method": route.method,
            "description": route.description,
            "factorizations": route.factorizations,
        } | summary["solver"]
        if model.domain:
            summary["mesh"] = {"cells": model.domain.cell_count, "h": model.domain.h}
        summary |= {
            "ranks": comm.size,
            "seconds": stopwatch.seconds,
            "phases": dict(stopwatch.phases),
            "peak_memory_mb": global_sum(comm, peak_megabytes()),
        }
        if folder:
            on_root(comm, lambda: write_summary(folder, summary))
        return summary

    if folder:
        on_root(comm, lambda: prepare_folder(folder, overwrite=overwrite))
        on_root(comm, lambda: write_text(folder / CASE_NAME, case.to_toml()))
    conclude("running")
    try:
        with phase("steps"):
            for step in steps:
                with phase("output"):
                    recorder.record(step, is_last=step.index == count)
                reporter.progress(step.index, count, step.t)
        final = {name: observe(step) for name, observe in problem.at_end.items()}
    except DhfemError as error:
        with suppress(OutputError):
            conclude("failed", error=str(error))
        raise
    return Result(conclude("complete", **final), folder, step, model)


def _steps(case: Case, problem: Problem, reporter: Reporter) -> tuple[Iterable[Step], int, Route]:
    """Return the steps, solved as they are drawn, the index of the last, and their route."""
    model, options = problem.model, case.solver.options
    if case.time is None:
        step, route = model.steady_state(options)
        return [step], 0, route
    grid = TimeGrid.covering(case.time.end, case.time.step)
    if abs(grid.step - case.time.step) > 1e-9 * grid.step:
        reporter.note(
            f"time.end is no multiple of time.step: taking {grid.steps} steps of {grid.step:.6g}."
        )
    integration = Integration(model.system, grid, case.time.scheme, options)
    state = integration.initial_state(model.initial_state(options), case.time.damped_steps)
    if state.damped_steps:
        reporter.note(f"The first {state.damped_steps} steps are damped.")
    return integration.steps(state), grid.steps, integration.scheme.route
