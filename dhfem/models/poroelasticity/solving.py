"""How the two-field matrix [K, −Dᵀ; D, C] is solved, with K = A + Y/h² and C = M + hF.

Widlund's and Rapoport's recurrences apply to it as it stands, but slow down as storage and
mobility vanish, and C with them. The Schur complement C + D K⁻¹Dᵀ does not vanish, and is close
to C plus a mass matrix for all materials and meshes. So "auto" iterates on that or, where K is
too large to factor, uses it in a block preconditioner.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dhfem.errors import InputError, SingularMatrixError
from dhfem.linalg.blocks import BlockDiagonal, BlockMatrix
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.operators import FunctionOperator, Operator, OperatorSum
from dhfem.linalg.plugins import as_h_solve, name_of
from dhfem.linalg.routes.direct import DirectRoute
from dhfem.linalg.routes.recurrence import MinresRoute, RecurrenceRoute
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.splitting import HSolve, Splitting, prepared
from dhfem.linalg.vectors import Mask
from dhfem.models.poroelasticity.discretization import Discretization
from dhfem.models.poroelasticity.multigrid import elastic_cycle, pressure_cycle
from dhfem.models.poroelasticity.routes import SchurRoute
from dhfem.parallel import global_any, global_sum

if TYPE_CHECKING:
    from dhfem.models.poroelasticity.reduced import TwoFields

# Above this many displacement unknowns, by dimension, a factorisation costs more than it saves.
LARGEST_FACTORED = {2: 4_000_000, 3: 60_000}

# Keeps a Laplacian definite that would be singular on constants.
_SHIFT = 1e-8
# Below 1, this keeps the coupling from spreading the positive eigenvalues that MINRES sees: a
# quarter fewer iterations for the same error.
_SCHUR_SCALE = 0.15


class Solid:
    """K = A + Y/h², or A alone without h. Its inverse is prepared once, for start and steps."""

    def __init__(self, spaces: Discretization, held: Mask, h: float | None = None) -> None:
        self.spaces, self.held, self.h = spaces, held, h
        self.whole = spaces.A + h**-2 * spaces.Y if h and spaces.Y else spaces.A
        self._prepared: tuple[str | HSolve, Operator] | None = None

    @cached_property
    def K(self) -> Matrix:
        """The matrix on the free unknowns."""
        return self.whole.restrict(~self.held, ~self.held)

    def h_solve(self, options: SolverOptions) -> str | HSolve:
        size = global_sum(self.spaces.comm, self.held.size)
        is_large = size > LARGEST_FACTORED[self.spaces.dimension]
        return options.h_solve_or("multigrid" if is_large else "cholesky")

    def inverse(self, h_solve: str | HSolve) -> Operator:
        if self._prepared is None or self._prepared[0] != h_solve:
            self._prepared = (h_solve, self._invert(h_solve))
        return self._prepared[1]

    def _invert(self, h_solve: str | HSolve) -> Operator:
        if h_solve == "multigrid":
            return elastic_cycle(self.spaces, self.K, self.held, self.h)
        try:
            return _invert(self.K, h_solve)
        except SingularMatrixError as error:
            raise InputError(
                "boundary: the body is not supported: some of it can move without strain. Look "
                "for parts of the mesh that touch the rest only at a point or along an edge."
            ) from error

    def route(self, options: SolverOptions) -> Route:
        """Prepare to solve with K alone."""
        return self.field_route(self.K, options)

    def field_route(self, matrix: Matrix, options: SolverOptions) -> Route:
        """Prepare to solve with K, or with a definite matrix on the pressure."""
        weights, h_solve = 1 / matrix.diagonal(), self.h_solve(options)
        if options.method == "direct":
            return DirectRoute(matrix, weights)
        inverse = self.inverse(h_solve) if matrix is self.K else _invert(matrix, h_solve)
        zero = BlockMatrix(matrix.comm, matrix.shape[:1], {})
        A = Splitting(matrix, zero, lambda: inverse, exact=_is_exact(h_solve))
        how = f"on one field at a time, with H solved by {name_of(h_solve)}"
        route = RecurrenceRoute(A, weights, options.method_or("widlund"), how)
        route.factorizations = int(h_solve == "cholesky")
        return route


def coupled_route(system: TwoFields, h: float, options: SolverOptions) -> Route:
    solid, spaces = system.solid, system.solid.spaces
    H, S = system.step_matrices(h)
    assert isinstance(H, BlockMatrix) and isinstance(S, BlockMatrix)
    C, D = (block.factor * block.matrix for block in (H.blocks[1, 1], S.blocks[1, 0]))
    schur = C + spaces.fixed_stress.restrict(~system.drained, ~system.drained)
    weights = 1 / np.concatenate([solid.K.diagonal(), schur.diagonal()])
    if options.method == "direct":
        return DirectRoute(H + S, weights)

    h_solve = solid.h_solve(options)
    K_inverse, exact, inverted = solid.inverse(h_solve), _is_exact(h_solve), 2
    route: Route
    if options.method != "auto" and (C_inverse := _inverse_if_definite(system, C, h_solve)):
        A = Splitting(
            H, S, lambda: BlockDiagonal([K_inverse, C_inverse]), exact=exact, definite=True
        )
        how = f"on the two-field H + S, with H solved by {name_of(h_solve)}"
        route = RecurrenceRoute(A, weights, options.method, how)
    else:
        P_inverse = _invert(schur, h_solve)
        if solid.h and spaces.Y:
            # Where inertia rules, D K⁻¹Dᵀ is a Laplacian instead (Cahouet and Chabard, 1988).
            laplacian = D.adjoint().gram(solid.h**2 / spaces.Y.diagonal()[~solid.held])
            laplacian = (C + laplacian).shifted(_SHIFT * laplacian.diagonal())
            P_inverse, inverted = OperatorSum(P_inverse, _invert(laplacian, h_solve)), 3
        if exact:
            route = SchurRoute(K_inverse, D, C, P_inverse, weights, options.method_or("widlund"))
        else:
            how = f"with a block diagonal preconditioner: {name_of(h_solve)} and fixed stress"
            signs = np.repeat([1.0, -1.0], H.sizes)
            hermitian = H.with_blocks(H.blocks | S.blocks).scaled(signs, np.ones_like(signs))
            fluid = FunctionOperator(lambda r: _SCHUR_SCALE * (P_inverse @ r), P_inverse)
            blocks, method = BlockDiagonal([K_inverse, fluid]), options.method_or("rapoport")
            route = MinresRoute(hermitian, signs, blocks, weights, method, how)
    route.factorizations = inverted if h_solve == "cholesky" else 0
    return route


def _invert(matrix: Matrix, h_solve: str | HSolve) -> Operator:
    """The solid's own multigrid cycle does not come through here."""
    if h_solve == "multigrid":
        return pressure_cycle(matrix)
    return prepared(as_h_solve(h_solve), matrix)


def _is_exact(h_solve: str | HSolve) -> bool:
    return bool(getattr(as_h_solve(h_solve), "exact", False))


def _inverse_if_definite(system: TwoFields, C: Matrix, h_solve: str | HSolve) -> Operator | None:
    """C is singular where there is no storage, and no flow to a drained boundary."""
    stores = system.solid.spaces.M.diagonal().any()
    if global_any(C.comm, (C.diagonal() == 0).any()):
        return None
    if not global_any(C.comm, stores or system.drained.any()):
        return None
    try:
        return _invert(C, h_solve)
    except SingularMatrixError:
        return None
