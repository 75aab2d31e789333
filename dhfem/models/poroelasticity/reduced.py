"""One step, with a field eliminated.

The second equation says ū = u_k + h w̄. With δ = h w̄, what remains is again H + S:

    [A + Y/h², −Dᵀ; D, M + hF] (δ, p̄) = (f − A u_k + Y w_k / h,  M p_k + h g)

Its H is definite even for Y = 0, and its λ does not grow as the mesh is refined.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dhfem.linalg.blocks import BlockMatrix, slices
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.vectors import Mask, Vector
from dhfem.models.poroelasticity.solving import Solid, coupled_route
from dhfem.system.dhsystem import DHSystem, Prescribed
from dhfem.timestepping.equation import Solution, StepEquation

if TYPE_CHECKING:
    from dhfem.models.poroelasticity.system import BiotSystem


class TwoFields(DHSystem):
    """The system whose step matrix, for a half step h, is [K, −Dᵀ; D, M + hF], with K of `solid`.

    Without `flow`, F is left out. Prescribed values come with each guess.
    """

    def __init__(self, solid: Solid, drained: Mask, h: float, *, flow: bool = True) -> None:
        spaces = solid.spaces
        self.solid, self.drained = solid, drained
        comm, sizes = spaces.comm, spaces.sizes[1:]
        self.u, self.p = slices(sizes)
        fixed = np.flatnonzero(np.concatenate([solid.held, drained]))
        J = {(0, 1): (1 / h, spaces.D_transposed), (1, 0): (-1 / h, spaces.D)}
        super().__init__(
            BlockMatrix(comm, sizes, {(0, 0): (1.0, solid.whole), (1, 1): (1.0, spaces.M)}),
            BlockMatrix(comm, sizes, J),
            BlockMatrix(comm, sizes, {(1, 1): (float(flow), spaces.F)}),
            prescribed=Prescribed(fixed, lambda t: np.zeros(len(fixed))),
            check=False,
        )

    def route(self, h: float, inertia: float, options: SolverOptions) -> Route:
        return coupled_route(self, h, options)


class ReducedStep:
    """Solves the three-field equation of a step through the two-field one."""

    def __init__(self, system: BiotSystem, h: float, options: SolverOptions) -> None:
        self._spaces, self._h = system.spaces, h
        self._held = int(system.held.sum())
        self._reduced = system.two_fields(h)
        self._equation = StepEquation(self._reduced, h, options)
        self.route = self._equation.route

    def solve(self, b: Vector, y: Vector, t: float) -> Solution:
        """Solve in place. On entry y holds a guess in which ū = u_k + h w̄."""
        spaces, h, reduced = self._spaces, self._h, self._reduced
        w, u, p = y[spaces.w], y[spaces.u], y[spaces.p]
        u_k = u - h * w
        if spaces.has_inertia:
            rhs = np.concatenate([b[spaces.w] / h - b[spaces.u], b[spaces.p]])
            origin = u_k
        else:
            # Solving for ū itself keeps the errors of earlier solves out of the right-hand side.
            rhs = np.concatenate([b[spaces.w] / h, b[spaces.p] + spaces.D @ u_k])
            origin = np.zeros_like(u_k)
        z = np.concatenate([u - origin, p])
        solution = self._equation.solve(rhs, z, t)
        w[:] = (z[reduced.u] + (origin - u_k)) / h
        u[:], p[:] = z[reduced.u] + origin, z[reduced.p]
        forces, flows = np.split(solution.reactions, [self._held])
        reactions = np.concatenate([h * forces, np.zeros_like(forces), flows])
        return solution._replace(reactions=reactions)
