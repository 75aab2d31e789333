"""The `[mesh]` table for the flow domains of IFISS."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

from dhfem.case import values
from dhfem.case.mesh import CELLS, Mesh, Preference
from dhfem.case.schema import key

if TYPE_CHECKING:
    from dhfem.mesh.data import MeshData

# The most that stretching may shrink a cell, against the widest.
_GRADING_LIMIT = 1e6


class Duct(NamedTuple):
    """The usual x of a domain's outlet, the x it must exceed, and the coarsest grid that fits."""

    length: float
    shortest: float = 0
    coarsest: int = 2


DUCTS = {
    "channel": Duct(1),
    "step": Duct(5),
    "symmetric-step": Duct(5, coarsest=3),
    "obstacle": Duct(8, shortest=2.25, coarsest=4),
    "plate": Duct(5),
}
_at_least_one = values.number_that(lambda ratio: ratio >= 1, "1 or more, or 'auto'")


@dataclass(frozen=True)
class IfissDomain(Mesh):
    shape: str = key(values.choice([*DUCTS, "cavity"]))
    grid: int = key(values.integer(2, 12), 5)
    length: float | None = key(values.positive, None)
    stretch: float | Literal["auto"] = key(values.word_or(["auto"], _at_least_one), 1)
    cell: str | None = key(values.choice(CELLS[2]), None)

    def conflicts(self) -> Iterator[tuple[str, str]]:
        duct = DUCTS.get(self.shape)
        if duct is None and self.length is not None:
            yield "length", "the cavity is a square. For other sizes use shape 'box'."
        if duct and self.length is not None and self.length <= duct.shortest:
            yield "length", f"is the x of the outlet, and must exceed {duct.shortest:g}."
        if duct and self.grid < duct.coarsest:
            yield "grid", f"must be {duct.coarsest} or more for cells to fit the {self.shape}."
        largest = math.exp(math.log(_GRADING_LIMIT) / 2 ** (self.grid - 2))
        if self.stretch != "auto" and self.stretch > largest:
            yield "stretch", f"would make cells vanish: on this grid keep it below {largest:.5g}."

    @property
    def outlet(self) -> float:
        return self.length or (DUCTS[self.shape].length if self.shape in DUCTS else 1)

    def planned(self, preference: Preference) -> tuple[str, int]:
        across = 2**self.grid // preference.degree
        # Past x = 1 stretched cells are wider, but never more than a unit.
        along = round(self.outlet * (across / 2 if self.stretch == 1 else 1))
        return self.cell or CELLS[2][not preference.simplex], across * along

    def build(self, preference: Preference) -> MeshData:
        from dhfem.mesh import ifiss
        from dhfem.mesh.cells import Cell

        stretch = ifiss.automatic_stretch(self.grid) if self.stretch == "auto" else self.stretch
        cell = Cell(self.planned(preference)[0])
        grid = ifiss.Grid(self.grid, stretch, cell, preference.degree)
        if self.shape == "cavity":
            return ifiss.cavity(grid)
        return ifiss.DUCTS[self.shape](grid, self.outlet)


SHAPES: dict[str, type[Mesh]] = dict.fromkeys([*DUCTS, "cavity"], IfissDomain)
