"""The drained steady state: first F p = g, then A u = f + Dᵀp."""

from __future__ import annotations

import numpy as np

from dhfem.linalg.blocks import BlockMatrix
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.routes.route import Route, SolverOptions
from dhfem.linalg.vectors import Mask, Vector
from dhfem.models.poroelasticity.system import BiotSystem
from dhfem.system.dhsystem import DHSystem, Prescribed
from dhfem.timestepping.equation import Solution, StepEquation
from dhfem.timestepping.state import Step
from dhfem.timestepping.steady import steady_step


def drained_state(system: BiotSystem, options: SolverOptions) -> tuple[Step, Route]:
    spaces, solid, held, drained = system.spaces, system.solid, system.held, system.drained
    x = np.zeros(sum(spaces.sizes))
    u, p = x[spaces.u], x[spaces.p]
    u[held], p[drained] = system.held_displacements(0.0), system.drained_pressures(0.0)

    def solve(matrix: Matrix, fixed: Mask, route: Route, b: Vector, y: Vector) -> Solution:
        zero = BlockMatrix(system.comm, [y.size], {})
        prescribed = Prescribed(np.flatnonzero(fixed), lambda t: y[fixed])
        alone = DHSystem(zero, zero, matrix, prescribed=prescribed, check=False)
        return StepEquation(alone, 1.0, options, 0.0, route).solve(b, y, 0.0)

    darcy, elastic = (
        solid.field_route(spaces.F.restrict(~drained, ~drained), options),
        solid.route(options),
    )
    flow = solve(spaces.F, drained, darcy, system.sources(0.0), p)
    strain = solve(spaces.A, held, elastic, system.loads(0.0) + spaces.D_transposed @ p, u)
    elastic.factorizations += darcy.factorizations
    reactions = np.concatenate([strain.reactions, np.zeros_like(strain.reactions), flow.reactions])
    solution = Solution(flow.iterations + strain.iterations, reactions, flow.dissipation)
    return steady_step(system, x, solution), elastic
