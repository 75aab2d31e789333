"""A model together with what the case wants to know of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from dhfem.case.case import Case
from dhfem.models.model import Model
from dhfem.timestepping.state import Step

if TYPE_CHECKING:
    from mpi4py import MPI

#: Returns a number, a list with an entry for each axis, or a dictionary of such. Collective.
type Observer = Callable[[Step], Any]


@dataclass(frozen=True)
class Problem:
    """What a kind of model builds from a case.

    Attributes:
        each_step: what goes into every row of the history, and into the summary, by name.
        at_end: what goes into the summary alone.
        notes: what the user should know of how the case was understood.
    """

    model: Model
    each_step: Mapping[str, Observer] = field(default_factory=dict)
    at_end: Mapping[str, Observer] = field(default_factory=dict)
    notes: Sequence[str] = ()


def build_problem(case: Case, comm: MPI.Intracomm) -> Problem:
    problem: Problem = resolve_name(case.kind.build)(case, comm)
    return problem
