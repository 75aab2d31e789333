"""The exact H-solve."""

from functools import partial

from dhfem.linalg.blocks import invert_by_blocks
from dhfem.linalg.factorization import Structure, factorize
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.operators import Operator


class Cholesky:
    """Factors each distinct diagonal block of H once."""

    exact = True

    def prepare(self, H: Matrix) -> Operator:
        return invert_by_blocks(H, partial(factorize, structure=Structure.DEFINITE))
