"""The block diagonal preconditioner of flows too large to factor."""

import numpy as np

from dhfem.linalg.blocks import BlockDiagonal, BlockMatrix, invert_by_blocks, slices
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.multigrid import v_cycle
from dhfem.linalg.operators import FunctionOperator, Operator, OperatorSum
from dhfem.linalg.routes.saddle_point import SaddlePoint, first_of
from dhfem.linalg.vectors import Vector


def block_preconditioner(saddle: SaddlePoint, inertia: Vector | None, viscous: Vector) -> Operator:
    """Approximate the inverse of diag(H₁₁, Schur complement).

    The Schur complement's inverse is taken as the sum of its inverses for inertia alone, a
    pressure Laplacian, and for viscosity alone, a pressure mass matrix (Cahouet and Chabard).

    Args:
        inertia: the diagonal of the mass term in H, or None for a steady flow.
        viscous: the diagonal that stands for the inverse with viscosity alone.
    """
    H, coupling = saddle.H, saddle.coupling
    assert isinstance(H, BlockMatrix) and isinstance(coupling, BlockMatrix)
    p = len(H.sizes) - 1
    H11 = BlockMatrix(H.comm, H.sizes[:p], {(i, i): H.blocks[i, i] for i in range(p)})
    pressure = BlockMatrix(H.comm, H.sizes[p:], {})
    schur: Operator = FunctionOperator(lambda r: viscous * r, pressure)
    if inertia is not None:
        terms = []
        for i, rows in enumerate(slices(H.sizes[:p])):
            factor, gradient = coupling.blocks[i, p]
            terms.append(gradient.gram(abs(factor) ** 2 / inertia[rows]))
        if (p, p) in H.blocks:
            terms.append(H.blocks[p, p].factor * H.blocks[p, p].matrix)
        laplacian: Matrix = sum(terms[1:], terms[0])
        if saddle.nullspace is not None:
            pin = first_of(H.comm, np.ones(H.sizes[p], dtype=bool))
            laplacian = laplacian.shifted(pin * laplacian.diagonal())
        schur = OperatorSum(v_cycle(laplacian), schur)
    return BlockDiagonal([invert_by_blocks(H11, v_cycle), schur])
