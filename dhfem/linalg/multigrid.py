"""The H-solve that needs no factorisation."""

from petsc4py import PETSc

from dhfem.linalg.blocks import invert_by_blocks
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.operators import Operator
from dhfem.linalg.petsc_matrix import PetscOperator


class Multigrid:
    """One V-cycle of smoothed aggregation (PETSc's GAMG) on each diagonal block of H."""

    exact = False

    def prepare(self, H: Matrix) -> Operator:
        return invert_by_blocks(H, v_cycle)


def v_cycle(matrix: Matrix) -> Operator:
    """Return a symmetric positive definite approximation to the inverse of such a matrix."""
    mat = matrix.to_petsc()
    mat.setOption(PETSc.Mat.Option.SPD, True)
    pc = PETSc.PC().create(mat.comm)
    pc.setOperators(mat)
    pc.setType("gamg")
    pc.setUp()
    return PetscOperator(mat, pc.apply)
