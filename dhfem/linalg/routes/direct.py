"""The route that factors the whole matrix, to compare with."""

import numpy as np

from dhfem.linalg.factorization import Structure, factorize
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.operators import Operator
from dhfem.linalg.routes.route import Route
from dhfem.linalg.vectors import Vector


class DirectRoute(Route):
    """LU of A, renewed whenever the extra term changes."""

    method = "direct"
    description = "direct: LU of the whole matrix"

    def __init__(self, A: Matrix, weights: Vector) -> None:
        self.comm, self.weights, self._A = A.comm, weights, A
        self._extra: Matrix | None = None
        self._inverse: Operator | None = None

    def recycling(self, *, has_extra: bool) -> int:
        return super().recycling(has_extra=True) if has_extra else 0

    def correct(
        self, r: Vector, tolerance: float, max_iterations: int, extra: Matrix | None = None
    ) -> tuple[Vector, int]:
        if self._inverse is None or extra is not self._extra:
            self._inverse, self._extra = None, extra  # free the old factors first
            matrix = self._A if extra is None else self._A + extra
            self._inverse = factorize(matrix, Structure.GENERAL, np.sqrt(self.weights))
            self.factorizations += 1
        return self._inverse @ r, 1
