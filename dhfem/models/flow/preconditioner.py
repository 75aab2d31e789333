"""The block preconditioner of flows too large to factor.

It approximates the inverses of H₁₁ = inertia · ρM + hμK and of Σ = G*H₁₁⁻¹G + C, the Schur
complement. Σ⁻¹ is taken as the sum of its values for inertia alone, from a pressure Laplacian, and
for viscosity alone, from the pressure mass matrix (Cahouet and Chabard, 1988).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dhfem.linalg.blocks import BlockDiagonal, BlockMatrix, invert_by_blocks
from dhfem.linalg.chebyshev import mass_inverse
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.multigrid import TwoLevel, galerkin, v_cycle
from dhfem.linalg.operators import FunctionOperator, Operator, OperatorSum
from dhfem.linalg.routes.factor_free import BlockPreconditioner
from dhfem.linalg.routes.saddle_point import SaddlePoint, first_of
from dhfem.models.coarsening import prolongation
from dhfem.models.space import Space
from dhfem.parallel import global_any

if TYPE_CHECKING:
    from dhfem.models.flow.system import FlowSystem

# While mass makes up this share of every diagonal entry of H₁₁, a coarse level gains nothing.
_MASS_SHARE = 0.1
# The Laplacian, built on the diagonal of M, is too stiff; this restores the balance of the terms.
_VISCOUS_WEIGHT = 0.2
# GAMG's default coarsens so fast that iterations grow with the mesh.
_SLOW_COARSENING = {"pc_gamg_aggressive_coarsening": 0, "pc_gamg_threshold": 0.02}


def step_preconditioner(
    system: FlowSystem, saddle: SaddlePoint, h: float, inertia: float
) -> BlockPreconditioner:
    schur = _viscous_schur(system, h)
    if inertia:
        schur = OperatorSum(_inertial_schur(system, saddle, inertia), schur)
    return BlockPreconditioner(_velocity(system, saddle, inertia), schur)


def projection_preconditioner(system: FlowSystem, saddle: SaddlePoint) -> BlockPreconditioner:
    """For H₁₁ = ρM."""
    return BlockPreconditioner(_velocity(system, saddle, 1.0), _inertial_schur(system, saddle, 1.0))


def _velocity(system: FlowSystem, saddle: SaddlePoint, inertia: float) -> Operator:
    H, d = saddle.H, system.spaces.dimension
    assert isinstance(H, BlockMatrix)
    H11 = BlockMatrix(H.comm, H.sizes[:d], {(i, i): H.blocks[i, i] for i in range(d)})
    mass = inertia * system.E.diagonal()[system.free & ~system.algebraic]
    if not global_any(H.comm, (mass < _MASS_SHARE * H11.diagonal()).any()):
        return mass_inverse(H11)
    if system.spaces.velocity.degree == 1:
        return invert_by_blocks(H11, v_cycle)
    P = _from_linear(system)
    levels = [(H11.blocks[i, i], P.blocks[i, i].matrix) for i in range(d)]
    cycles = {(A, p): v_cycle(A.factor * galerkin(A.matrix, p)) for A, p in dict.fromkeys(levels)}
    return TwoLevel(H11, P, BlockDiagonal([cycles[level] for level in levels]))


def _from_linear(system: FlowSystem) -> BlockMatrix:
    """The prolongation between the free unknowns of linear and quadratic velocities."""
    spaces, d = system.spaces, system.spaces.dimension
    linear = Space(spaces.domain, "P", 1)
    free = np.ones((d, linear.size), dtype=bool)
    for boundary in system.flow.boundaries:
        held = [axis for axis in range(d) if boundary.velocity[axis] is not None]
        free[np.ix_(held, linear.nodes_on(boundary.facets))] = False
    scalar = prolongation(linear, spaces.velocity)
    blocks = {(i, i): (1.0, scalar) for i in range(d)}
    P = BlockMatrix(system.comm, spaces.sizes[:d], blocks, [linear.size] * d)
    return P.restrict(system.free[spaces.velocity_rows], free.ravel())


def _viscous_schur(system: FlowSystem, h: float) -> Operator:
    inverse = mass_inverse(system.spaces.pressure_mass)
    root = np.sqrt(_VISCOUS_WEIGHT * system.viscosity / h)
    return FunctionOperator(lambda r: root * (inverse @ (root * r)), inverse)


def _inertial_schur(system: FlowSystem, saddle: SaddlePoint, inertia: float) -> Operator:
    """G* diag(M)⁻¹ G is a Laplacian with the right boundary conditions, for any pressure space."""
    H, coupling, p = saddle.H, saddle.coupling, system.spaces.dimension
    assert isinstance(H, BlockMatrix) and isinstance(coupling, BlockMatrix)
    mass, terms = inertia * system.E.diagonal(), []
    for i, rows in enumerate(system.spaces.components):
        factor, gradient = coupling.blocks[i, p]
        terms.append(gradient.gram(abs(factor) ** 2 / mass[rows][system.free[rows]]))
    if (p, p) in H.blocks:
        terms.append(H.blocks[p, p].factor * H.blocks[p, p].matrix)
    laplacian: Matrix = sum(terms[1:], terms[0])
    if saddle.nullspace is not None:
        pin = first_of(H.comm, np.ones(H.sizes[p], dtype=bool))
        laplacian = laplacian.shifted(pin * laplacian.diagonal())
    return v_cycle(laplacian, _SLOW_COARSENING)
