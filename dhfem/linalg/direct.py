"""The direct solver that the recurrences are compared with."""

from weakref import WeakKeyDictionary

from dhfem.linalg.factorization import Structure, factorize
from dhfem.linalg.monitor import Monitor
from dhfem.linalg.operators import Operator
from dhfem.linalg.scaling import equilibrate
from dhfem.linalg.splitting import Splitting
from dhfem.linalg.vectors import Vector


class Direct:
    """LU of the whole of H + S, kept for as long as the matrix lives."""

    def __init__(self) -> None:
        self._inverses: WeakKeyDictionary[Splitting, Operator] = WeakKeyDictionary()

    def solve(self, A: Splitting, b: Vector, stop: Monitor) -> Vector:
        if A not in self._inverses:
            matrix = A.assembled()
            self._inverses[A] = factorize(matrix, Structure.GENERAL, equilibrate(matrix))
        x = self._inverses[A] @ b
        stop(x)
        return x
