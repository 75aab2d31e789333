"""One solve with the paper's stabilized Stokes matrix, by dhfem or by PETSc alone.

    python benchmarks/paper_stokes.py {dhfem,lu,gmres} [--grid 9] [--half-step 1e-4]

Grid 9 has n = 789,507. Every side assembles the same matrix and right-hand side, and must reach
‖b − Ax‖₂ ≤ 10⁻¹² ‖b‖₂. The last line is JSON: the norms of the two velocity components and the
pressure, which must agree between the sides, and the seconds of each phase.

lu     MUMPS LU of H + S. AMF is its fastest ordering here, ahead of PORD, AMD and METIS.
gmres  PETSc's GMRES, never restarted, preconditioned by MUMPS's Cholesky factors of H.
"""

import argparse
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

RTOL = 1e-12
MUMPS = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_7": 2}
RIVALS = {
    "lu": MUMPS | {"ksp_type": "preonly", "pc_type": "lu"},
    "gmres": MUMPS
    | {
        "ksp_type": "gmres",
        "ksp_gmres_restart": 200,
        "ksp_pc_side": "right",  # so that it stops on the true residual
        "ksp_rtol": RTOL,
        "pc_type": "cholesky",
    },
}

type Array = NDArray[np.float64]

comm = MPI.COMM_WORLD
phases: dict[str, float] = {}


@contextmanager
def phase(name: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    comm.barrier()
    phases[name] = time.perf_counter() - start


def right_hand_side(points: Array, grid: int) -> Array:
    """Random in the velocity and zero in the pressure, however the nodes are numbered."""
    i, j = np.rint((points[:, :2].T + 1) * 2 ** (grid - 1)).astype(int)
    values = np.random.default_rng(0).standard_normal((2, 2**grid + 1, 2**grid + 1))
    return np.concatenate([*values[:, i, j], np.zeros(len(points))])


def with_dhfem(grid: int, h: float) -> tuple[Array, int, float]:
    import dhfem

    with phase("assembly"):
        channel = dhfem.PaperChannel(grid, "q1-q1")
        H, S = channel.stokes(h)
        b = right_hand_side(channel.spaces.velocity.points, grid)
    with phase("setup"):
        A = dhfem.split((H, S))
        A.H_inverse  # noqa: B018  factors H now, and not in the first iteration
    with phase("solve"):
        result = dhfem.solve(A, b, "widlund", rtol=RTOL)
    return result.x, result.iterations, result.residuals[-1]


def with_petsc(side: str, grid: int, h: float) -> tuple[Array, int, float]:
    with phase("assembly"):
        blocks, points = assemble(grid, h)
        A = PETSc.Mat().createNest(blocks).convert("aij")
        H = A
        if side == "gmres":
            diagonal = [
                [row[j] if i == j else None for j in range(3)] for i, row in enumerate(blocks)
            ]
            H = PETSc.Mat().createNest(diagonal).convert("aij")
            H.setOption(PETSc.Mat.Option.SPD, True)
        x, b = A.createVecs()
        b.setArray(right_hand_side(points, grid))
    with phase("setup"):
        for name, value in RIVALS[side].items():
            PETSc.Options()[name] = value
        ksp = PETSc.KSP().create(comm)
        ksp.setOperators(A, H)
        ksp.setFromOptions()
        ksp.setErrorIfNotConverged(True)
        ksp.setUp()
    with phase("solve"):
        ksp.solve(b, x)
    return np.array(x.array_r), ksp.its, (b - A @ x).norm() / b.norm()


def assemble(grid: int, h: float) -> tuple[list[list[PETSc.Mat | None]], Array]:
    """Return the blocks of H + S and the coordinates of the nodes, with DOLFINx alone."""
    import ufl
    from dolfinx import fem, mesh
    from dolfinx.fem.petsc import assemble_matrix

    cells = (2**grid, 2**grid)
    square = mesh.create_rectangle(comm, [(-1, -1), (1, 1)], cells, mesh.CellType.quadrilateral)
    V = fem.functionspace(square, ("P", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)

    def matrix(integrand: ufl.core.expr.Expr) -> PETSc.Mat:
        mat = assemble_matrix(fem.form(integrand * ufl.dx))
        mat.assemble()
        return mat

    points = V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local]
    M, A1 = matrix(u * v), matrix(ufl.dot(ufl.grad(u), ufl.grad(v)))
    free = M.createVecLeft()
    free.setArray(~(np.isclose(points[:, 0], -1) | np.isclose(abs(points[:, 1]), 1)))
    A1.diagonalScale(free, free)
    A1.setDiagonal(1 - free, PETSc.InsertMode.ADD)
    M.axpy(h, A1, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    A1.scale(1e-3 * h)
    lower = [matrix(v * u.dx(axis)) for axis in range(2)]
    for block in lower:
        block.diagonalScale(None, h * free)
    upper = [block.transpose(PETSc.Mat()) for block in lower]
    for block in upper:
        block.scale(-1)
    return [[M, None, upper[0]], [None, M, upper[1]], [*lower, A1]], points


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("side", choices=["dhfem", *RIVALS])
    parser.add_argument("--grid", type=int, default=9, help="2^GRID cells along each side")
    parser.add_argument("--half-step", type=float, default=1e-4, help="the paper has 1e-3 too")
    arguments = parser.parse_args()
    side, problem = arguments.side, (arguments.grid, arguments.half_step)
    x, iterations, residual = (
        with_dhfem(*problem) if side == "dhfem" else with_petsc(side, *problem)
    )
    answer = np.sqrt(comm.allreduce((x.reshape(3, -1) ** 2).sum(axis=1))).tolist()
    if comm.rank == 0:
        print(f"{side}: {iterations} iterations, relative residual {residual:.1e}")
        print(json.dumps({"answer": answer, "phases": phases}))


if __name__ == "__main__":
    main()
