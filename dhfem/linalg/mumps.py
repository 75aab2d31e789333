"""Factorisation with MUMPS, through PETSc."""

import numpy as np
from petsc4py import PETSc

from dhfem.errors import SolverError
from dhfem.linalg.factorization import NULL_PIVOT, Structure, indefinite, singular
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.operators import Operator
from dhfem.linalg.petsc_matrix import PetscOperator

# MUMPS's controls (ICNTL, CNTL) and reports (INFOG), by their numbers in its manual.
_PERMUTE, _ORDERING, _SCALING, _COMPRESS, _ROOT, _WORKSPACE, _FIND_NULL = 6, 7, 8, 12, 13, 14, 24
_PIVOT_THRESHOLD, _NULL_THRESHOLD = 1, 3
_STATUS, _NEGATIVE_PIVOTS, _NULL_PIVOTS = 1, 12, 28
_AMF, _METIS = 2, 5
_OUT_OF_WORKSPACE = (-8, -9, -11, -14, -15, -17, -20)
_SINGULAR = (-6, -10)

_WORKSPACE_PERCENT = (30, 200, 1000)
# Rows this long come from 3D meshes, where nested dissection repays its cost.
_ROW_LENGTH_3D, _ROWS_FOR_METIS = 24, 20_000


def mumps(matrix: Matrix, structure: Structure) -> Operator:
    """Factor a matrix whose entries are of size one, retrying when workspace runs out."""
    mat = matrix.shifted(np.zeros(matrix.shape[0])).to_petsc()  # PETSc wants a stored diagonal
    for percent in _WORKSPACE_PERCENT:
        pc = _configured(mat, structure, percent)
        factor = pc.getFactorMatrix()
        try:
            pc.setUp()
        except PETSc.Error:
            if factor.getMumpsInfog(_STATUS) >= 0:
                raise
        status = factor.getMumpsInfog(_STATUS)
        if status not in _OUT_OF_WORKSPACE:
            break
    if status in _SINGULAR or (status >= 0 and factor.getMumpsInfog(_NULL_PIVOTS) > 0):
        raise singular(structure)
    if status < 0:
        raise SolverError(
            f"MUMPS ran out of memory or workspace (its error {status}) on {mat.getSize()[0]:,} "
            "unknowns. Use more ranks or a coarser mesh, or set h_solve to 'multigrid'."
        )
    if structure is Structure.DEFINITE and factor.getMumpsInfog(_NEGATIVE_PIVOTS) > 0:
        raise indefinite()
    return PetscOperator(mat, pc.apply)


def _configured(mat: PETSc.Mat, structure: Structure, workspace_percent: int) -> PETSc.PC:
    symmetric = structure is not Structure.GENERAL
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
    pc = PETSc.PC().create(mat.comm)
    pc.setOperators(mat)
    pc.setType("cholesky" if symmetric else "lu")
    pc.setFactorSolverType("mumps")
    pc.setFactorSetUpSolverType()
    factor = pc.getFactorMatrix()
    rows = mat.getSize()[0]
    entries = mat.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
    is_3d = rows > _ROWS_FOR_METIS and entries > _ROW_LENGTH_3D * rows
    factor.setMumpsIcntl(_ORDERING, _METIS if is_3d else _AMF)
    # The matrix is scaled already, and MUMPS's own matching slows saddle points tenfold.
    for control, value in ((_PERMUTE, 0), (_SCALING, 0), (_COMPRESS, 1)):
        factor.setMumpsIcntl(control, value)
    factor.setMumpsCntl(_PIVOT_THRESHOLD, 1e-4)
    factor.setMumpsIcntl(_WORKSPACE, workspace_percent)
    factor.setMumpsIcntl(_ROOT, 1)  # ScaLAPACK would not count the last front's pivots
    factor.setMumpsIcntl(_FIND_NULL, 1)
    factor.setMumpsCntl(_NULL_THRESHOLD, -NULL_PIVOT)
    return pc
