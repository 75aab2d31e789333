"""The `[mesh]` table for the flow domains of IFISS."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from dhfem.case import values
from dhfem.case.mesh import CELLS, Mesh, Preference
from dhfem.case.schema import key

if TYPE_CHECKING:
    from dhfem.mesh.data import MeshData


@dataclass(frozen=True)
class Channel(Mesh):
    shape: str = key(values.choice(["channel"]))
    grid: int = key(values.integer(2, 12), 5)
    length: float = key(values.positive, 1)
    cell: str | None = key(values.choice(CELLS[2]), None)

    def build(self, preference: Preference) -> MeshData:
        from dhfem.mesh.ifiss import channel

        cell = self.cell or CELLS[2][not preference.simplex]
        return channel(self.grid, self.length, cell, preference.degree)


SHAPES: dict[str, type[Mesh]] = {"channel": Channel}
