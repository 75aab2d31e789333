"""Values of fields at points."""

from collections.abc import Mapping, Sequence

import numpy as np
from dolfinx import fem

from dhfem.errors import InputError
from dhfem.mesh.cells import Points
from dhfem.mesh.domain import Domain
from dhfem.parallel import global_sum

# Both in units of the cell, so that they hold at any scale.
_OUTSIDE_TOLERANCE = 1e-3
_BULGE = 0.25


class Probe:
    """A point, located once."""

    def __init__(self, domain: Domain, point: Sequence[float]) -> None:
        self._comm = domain.comm
        self._point = np.pad(np.array(point, dtype=float), (0, 3 - len(point)))
        *ranking, cell = min(_candidates(domain, np.array(point)), default=(np.inf, 0, -1))
        everyone = domain.comm.allgather(ranking)
        if min(everyone)[0] > _OUTSIDE_TOLERANCE:
            raise InputError(f"The point {list(point)} lies outside the mesh.")
        self._cell = cell if everyone.index(min(everyone)) == domain.comm.rank else None

    def __call__(self, fields: Mapping[str, fem.Function]) -> dict[str, float | list[float]]:
        values: dict[str, float | list[float]] = {}
        for name, field in fields.items():
            value = np.zeros(field.function_space.value_size)
            if self._cell is not None:
                cells = np.array([self._cell], dtype=np.int32)
                value[:] = field.eval(self._point[None], cells, tol=1e-9).ravel()
            value = global_sum(self._comm, value)
            values[name] = value.tolist() if field.ufl_shape else float(value[0])
        return values


def _candidates(domain: Domain, point: Points) -> list[tuple[float, int, int]]:
    """List (how far outside, original number, local number) for the cells near the point."""
    nodes = domain.cell_nodes()
    low, high = nodes.min(axis=1), nodes.max(axis=1)
    margin = _BULGE * (high - low)
    found = []
    for cell in np.flatnonzero(((low - margin <= point) & (point <= high + margin)).all(axis=1)):
        try:
            reference = domain.mesh.geometry.cmaps[0].pull_back(point[None], nodes[cell])
        except RuntimeError:  # Newton's method fails only far outside the cell
            continue
        outside = max(round(float(domain.cell.outside_by(reference)[0]), 9), 0.0)
        found.append((outside, int(domain.original_cells[cell]), int(cell)))
    return found
