"""Matching a case to its mesh: the steps that all models on a mesh share."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields

import numpy as np

from dhfem.case.case import Case
from dhfem.case.formula import Formula
from dhfem.case.schema import Mistakes, Table
from dhfem.case.tables import Selection
from dhfem.errors import InputError
from dhfem.mesh.cells import Indices, Points
from dhfem.mesh.domain import Domain
from dhfem.models.model import Model
from dhfem.models.norms import l2_error
from dhfem.models.probes import Probe
from dhfem.parallel import together
from dhfem.simulation.problem import Observer
from dhfem.timestepping.state import Step

ZERO = Formula("", "0", (0.0,))


class Wiring:
    """Collects the mistakes that show once the mesh is known. Call `finish` before assembly."""

    def __init__(self, case: Case, domain: Domain) -> None:
        self.case, self.domain, self.mistakes = case, domain, Mistakes()
        self._claims: list[tuple[str, str, Indices]] = []
        self._probes: dict[str, Probe] = {}
        for name, point in case.output.probes:
            with self.mistakes.at(f"output.probes.{name}"):
                self._check_length(point)
                self._probes[name] = Probe(domain, point)
        self._exact: dict[str, Sequence[Formula]] = {}
        for name in (item.name for item in fields(case.exact)):
            if (given := getattr(case.exact, name)) is not None:
                self._exact[name] = self.vector(given) if isinstance(given, tuple) else [given]
        self._early = min(case.time.step, case.time.end) / 2 if case.time else 0.0
        # Each table, with the places and a time at which its formulas will be needed.
        self._uses: list[tuple[Table, Callable[[], Points], float]] = [
            (case.initial, self._cell_corners, 0.0),
            (case.exact, self._cell_corners, case.time.end if case.time else 0.0),
        ]
        if not case.region:  # which may override the model where its formulas fail
            self._uses.append((case.model, self._cell_corners, self._early))

    def vector(self, given: Sequence[Formula] | None) -> Sequence[Formula]:
        """Return a formula for each axis; zeros if none is given."""
        if given is not None:
            with self.mistakes.at(given[0].key):
                self._check_length(given)
                return given
        return [ZERO] * self.domain.dimension

    def components(
        self, whole: Sequence[Formula] | None, parts: Sequence[Formula | None] = (None,) * 3
    ) -> Sequence[Formula | None]:
        """Return what is given for each axis, by a vector or by its x, y and z keys."""
        if parts[2] is not None and self.domain.dimension == 2:
            self.mistakes.add(parts[2].key, "the mesh is two-dimensional.")
        return parts[: self.domain.dimension] if whole is None else self.vector(whole)

    def traction(
        self, given: Sequence[Formula] | None, held: Sequence[Formula | None]
    ) -> Sequence[Formula | None]:
        """Return a traction's components, which must be zero where the entry holds the field."""
        traction = self.components(given)
        for fixed, pulled in zip(held, traction, strict=True):
            if fixed and pulled and pulled.constant != 0:
                self.mistakes.add(pulled.key, f"must be 0 in the component that {fixed.key} sets.")
        return traction

    def named_facets(self, key: str) -> dict[str, Indices]:
        """Return the facets of each boundary that this key of `[output]` names."""
        found = {}
        for name in getattr(self.case.output, key):
            with self.mistakes.at(f"output.{key}"):
                found[str(name)] = self.domain.facets([name])
        return found

    def facets(self, key: str, entry: Selection) -> Indices:
        """Return the facets of a `[[boundary]]`."""
        with self.mistakes.at(key):
            # One by one, or "x == 0 or y == 0" would take a facet with a vertex on each plane.
            tests = [part.holds for part in entry.where.alternatives()] if entry.where else []
            parts = [self.domain.facets(entry.on or (), test) for test in tests]
            parts = parts or [self.domain.facets(entry.on or ())]
            facets = np.unique(np.concatenate(parts))
            if not self.domain.count(facets):
                raise InputError("selects no facet. 'dhfem mesh FILE' shows what a mesh holds.")
            self._uses.append((entry, lambda: self.domain.facet_corners(facets), self._early))
            return facets
        return np.empty(0, dtype=int)

    def cells(self, key: str, entry: Selection) -> Indices:
        """Return the cells of a `[[region]]`."""
        with self.mistakes.at(key):
            cells = self.domain.cells(entry.on or (), entry.where.holds if entry.where else None)
            if not self.domain.count(cells):
                raise InputError("selects no cell. 'dhfem mesh FILE' shows what a mesh holds.")
            self._uses.append((entry, lambda: self._cell_corners(cells), self._early))
            return cells
        return np.empty(0, dtype=int)

    def claim(self, key: str, facets: Indices, quantities: Iterable[str]) -> None:
        """Note that entry `key` governs these quantities here, and refuse a second claim."""
        quantities = list(quantities)
        for other, quantity, claimed in self._claims:
            if quantity in quantities and (
                shared := self.domain.count(np.intersect1d(facets, claimed))
            ):
                self.mistakes.add(
                    key,
                    f"sets {quantity} on {shared} facets where {other} sets it too. "
                    "Keep one condition for each facet and component.",
                )
                break
        self._claims += [(key, quantity, facets) for quantity in quantities]

    def finish(self, natural_condition: str) -> list[str]:
        """Raise the mistakes, if any; else return notes on what the case leaves unsaid."""
        self._check_formulas()
        self.mistakes.raise_if_any()
        return [*self.domain.notes, *self._unlisted(natural_condition), *self._frozen_in_time()]

    def probes(self, model: Model) -> dict[str, Observer]:
        def observe(step: Step) -> dict[str, object]:
            found = model.fields(step.x)
            return {name: probe(found) for name, probe in self._probes.items()}

        return {"probes": observe} if self._probes else {}

    def errors(self, model: Model) -> dict[str, Observer]:
        def observe(step: Step) -> dict[str, float]:
            found = model.fields(step.x)
            return {
                name: l2_error(
                    self.domain, found[name], exact, step.t, floating=name in model.floating
                )
                for name, exact in self._exact.items()
            }

        return {"errors": observe} if self._exact else {}

    def _unlisted(self, natural_condition: str) -> Iterator[str]:
        domain = self.domain
        rest = np.setdiff1d(domain.exterior, np.concatenate([[], *(c[2] for c in self._claims)]))
        if count := domain.count(rest):
            names = [
                g.label for g in domain.boundaries if domain.count(np.intersect1d(g.members, rest))
            ]
            where = f" ({', '.join(names)})" if names else ""
            yield f"{count} boundary facets{where} have no entry and are {natural_condition}."

    def _frozen_in_time(self) -> Iterator[str]:
        """An inflow or a load that ramps up from zero gives a steady state of zero."""
        case = self.case
        tables = () if case.time else (case.model, *case.region, *case.boundary)
        keys = [f.key for table in tables for f in _varying_formulas(table) if f.depends_on_time]
        if keys:
            yield f"The case has no [time], so t is 0 in {', '.join(dict.fromkeys(keys))}."

    def _cell_corners(self, cells: Indices | slice = slice(None)) -> Points:
        return self.domain.cell_nodes(cells)[:, : len(self.domain.cell.vertices)]

    def _check_formulas(self) -> None:
        """Record formulas that fail at both centres and vertices, and so for any element."""
        for table, corners, t in self._uses:
            for formula in _varying_formulas(table):
                if self.mistakes.has(formula.key):
                    continue
                with self.mistakes.at(formula.key), together(self.domain.comm):
                    points = corners()
                    try:
                        formula(points.mean(axis=1), t)
                    except InputError:
                        formula(points.reshape(-1, self.domain.dimension), t)

    def _check_length(self, vector: Sequence[object]) -> None:
        if len(vector) != self.domain.dimension:
            raise InputError(
                f"has {len(vector)} entries, but the mesh is {self.domain.dimension}D."
            )


def _varying_formulas(table: Table) -> Iterator[Formula]:
    for value in (getattr(table, item.name) for item in fields(table) if item.name != "where"):
        for entry in value if isinstance(value, tuple) else [value]:
            if isinstance(entry, Formula) and entry.constant is None:
                yield entry
