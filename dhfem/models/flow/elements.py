"""Pairs of velocity and pressure elements."""

from collections.abc import Callable
from dataclasses import dataclass

from dhfem.linalg.matrix import Matrix
from dhfem.models.flow import forms
from dhfem.models.space import Space
from dhfem.system.assembly import assemble_matrix


@dataclass(frozen=True)
class ElementPair:
    """A pair that is not inf-sup stable brings a matrix C, and C's default weight."""

    velocity_degree: int
    pressure_family: str
    pressure_degree: int
    stabilization: Callable[[Space], Matrix] | None = None
    weight: float = 0.0


def local_projection(pressure: Space) -> Matrix:
    """C = ∫(p − cell mean)(q − cell mean) = M − Πᵀ M₀⁻¹ Π (Dohrmann and Bochev)."""
    cells = Space(pressure.domain, "DG", 0)
    volumes = assemble_matrix(forms.mass(cells)).diagonal()
    means = assemble_matrix(forms.mass(pressure, cells))
    return assemble_matrix(forms.mass(pressure)) - means.gram(1 / volumes)


_TAYLOR_HOOD = ElementPair(2, "P", 1)
_EQUAL_ORDER = ElementPair(1, "P", 1, local_projection, 1.0)

ELEMENTS = {
    "taylor-hood": _TAYLOR_HOOD,
    "p2-p1": _TAYLOR_HOOD,
    "q2-q1": _TAYLOR_HOOD,
    "p1-p1": _EQUAL_ORDER,
    "q1-q1": _EQUAL_ORDER,
}
