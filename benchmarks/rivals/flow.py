"""The flow benchmarks as a user would script them in DOLFINx. Nothing here comes from dhfem.

    python flow.py stokes-2d lu | stokes-3d {lu,gamg,icc} | navier-stokes-2d lu

All use Taylor–Hood elements and the midpoint rule, with the mass matrix assembled once and the
force interpolated, which is the cheapest right-hand side. The last line printed is JSON.
"""

import argparse
import json
import time
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc
from scipy import sparse
from ufl import div, dot, dx, grad, inner

# dimension, cells along an edge, viscosity, time step, MUMPS's best ordering (2 AMF, 5 METIS)
PROBLEMS = {
    "stokes-2d": (2, 200, 0.01, 0.01, 2),
    "stokes-3d": (3, 24, 0.01, 0.01, 5),
    "navier-stokes-2d": (2, 128, 1e-3, 1 / 128, 2),
}


def assembled(form: Any, bcs: Any = (), **keywords: Any) -> PETSc.Mat:
    matrix = assemble_matrix(fem.form(form), bcs=bcs, **keywords)
    matrix.assemble()
    return matrix


def without_zeros(A: PETSc.Mat) -> PETSc.Mat:
    """Velocity components do not couple, so two thirds of what is stored is zero."""
    rows = sparse.csr_array(A.getValuesCSR()[::-1], shape=A.getSize())
    rows.eliminate_zeros()
    return PETSc.Mat().createAIJ(rows.shape, csr=(rows.indptr, rows.indices, rows.data))


def solver(A: PETSc.Mat, options: dict[str, Any], P: PETSc.Mat | None = None) -> PETSc.KSP:
    ksp = PETSc.KSP().create(A.comm)
    ksp.setOperators(A, P)
    for name, value in {"ksp_error_if_not_converged": True, **options}.items():
        PETSc.Options()[name] = value
    ksp.setFromOptions()
    return ksp


def lu(A: PETSc.Mat, ordering: int) -> PETSc.KSP:
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    # No matching or scaling: each costs time here and changes no digit.
    tuning = {"mat_mumps_icntl_7": ordering, "mat_mumps_icntl_6": 0, "mat_mumps_icntl_8": 0}
    ksp = solver(A, options | tuning | {"mat_mumps_cntl_1": 1e-6})
    ksp.setUp()
    return ksp


def force(x: Any, t: float, d: int) -> Any:
    centre = (0.5 + 0.25 * np.cos(6 * t), 0.5 + 0.25 * np.sin(6 * t), 0.5)
    return np.exp(-50 * sum((x[i] - centre[i]) ** 2 for i in range(d)))


def outlet(domain: mesh.Mesh) -> Any:
    return mesh.locate_entities_boundary(domain, domain.topology.dim - 1, lambda x: x[0] > 1 - 1e-9)


def boundary(domain: mesh.Mesh) -> Any:
    domain.topology.create_connectivity(domain.topology.dim - 1, domain.topology.dim)
    return mesh.exterior_facet_indices(domain.topology)


def mixed_space(domain: mesh.Mesh, walls: Any) -> tuple[Any, Any, Any, list[Any]]:
    d, cell = domain.topology.dim, domain.basix_cell()
    elements = [basix.ufl.element("P", cell, 2, shape=(d,)), basix.ufl.element("P", cell, 1)]
    W = fem.functionspace(domain, basix.ufl.mixed_element(elements))
    V, velocity = W.sub(0).collapse()
    held = fem.locate_dofs_topological((W.sub(0), V), d - 1, walls)
    return W, V, np.ravel(velocity), [fem.dirichletbc(fem.Function(V), held, W.sub(0))]


def stokes_lu(domain: mesh.Mesh, nu: float, h: float, steps: int, ordering: int) -> float:
    d = domain.topology.dim
    W, V, velocity, bcs = mixed_space(domain, np.setdiff1d(boundary(domain), outlet(domain)))
    (u, p), (v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    a = (inner(u, v) + h * nu * inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    A = assembled(a, bcs)
    M = without_zeros(assembled(inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * dx))
    mark("assembly")
    ksp = lu(A, ordering)
    mark("solver set-up")
    nodes, held = V.tabulate_dof_coordinates().T.copy(), bcs[0].dof_indices()[0]
    (y, b), (x, load) = A.createVecs(), M.createVecs()
    for k in range(steps):
        source = x.copy()
        source.array[::d] += h * force(nodes, (2 * k + 1) * h, d)
        M.mult(source, load)
        b.array[velocity] = load.array_r
        b.array[held] = 0
        ksp.solve(b, y)
        x.array[:] = 2 * y.array_r[velocity] - x.array_r
    return x.dot(M * x) / 2


def stokes_minres(domain: mesh.Mesh, nu: float, h: float, steps: int, velocity: str) -> float:
    """GAMG or ICC on the velocity, Cahouet–Chabard on the pressure, and an extrapolated start."""
    d = domain.topology.dim
    V, Q = fem.functionspace(domain, ("P", 2, (d,))), fem.functionspace(domain, ("P", 1))
    (u, v), (p, q) = ((ufl.TrialFunction(S), ufl.TestFunction(S)) for S in (V, Q))
    walls = np.setdiff1d(boundary(domain), outlet(domain))
    bc = fem.dirichletbc(np.zeros(d), fem.locate_dofs_topological(V, d - 1, walls), V)
    H = (inner(u, v) + h * nu * inner(grad(u), grad(v))) * dx
    H, B = without_zeros(assembled(H, [bc])), assembled(-q * div(u) * dx, [bc])
    A = PETSc.Mat().createNest([[H, B.transpose(PETSc.Mat())], [B, None]])
    A.setNestVecType("nest")
    M = without_zeros(assembled(inner(u, v) * dx))
    ds = ufl.Measure(
        "ds", domain, 1, subdomain_data=mesh.meshtags(domain, d - 1, outlet(domain), 1)
    )
    laplacian = assembled(dot(grad(p), grad(q)) * dx + 8 / ufl.CellDiameter(domain) * p * q * ds)
    pressure_mass = assembled(p * q * dx).getDiagonal().array_r.copy()
    mark("assembly")

    class CahouetChabard:
        def __init__(self) -> None:
            self.multigrid = PETSc.PC().create(domain.comm)
            self.multigrid.setOperators(laplacian)
            self.multigrid.setType("gamg")

        def apply(self, pc: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
            self.multigrid.apply(r, z)
            z.array += h * nu * r.array_r / pressure_mass

    options = {
        "ksp_type": "minres",
        "ksp_rtol": 1e-9,  # at 1e-8 the final energy is off by 1e-6, and dhfem's by 4e-8
        "ksp_initial_guess_nonzero": True,
        "pc_type": "fieldsplit",
        "pc_fieldsplit_type": "additive",
        "fieldsplit_u_pc_type": velocity,
    }
    P = PETSc.Mat().createNest([[H, None], [None, laplacian]])
    ksp = solver(A, options, P)
    ksp.pc.setFieldSplitIS(*zip("up", A.getNestISs()[0], strict=True))
    ksp.setUp()
    schur = ksp.pc.getFieldSplitSubKSP()[1].pc
    schur.setType("python")
    schur.setPythonContext(CahouetChabard())
    ksp.pc.setUpOnBlocks()
    mark("solver set-up")
    nodes, held = V.tabulate_dof_coordinates().T.copy(), bc.dof_indices()[0]
    (y, b), x = A.createVecs(), M.createVecRight()
    y_old, load = y.copy(), b.getNestSubVecs()[0]
    for k in range(steps):
        source = x.copy()
        source.array[::d] += h * force(nodes, (2 * k + 1) * h, d)
        M.mult(source, load)
        load.array[held] = 0
        b.stateIncrease()
        y, y_old = 2 * y - y_old, y
        ksp.solve(b, y)
        x.axpby(2, -1, y.getNestSubVecs()[0])
    return x.dot(M * x) / 2


def navier_stokes_lu(domain: mesh.Mesh, nu: float, h: float, steps: int, ordering: int) -> float:
    """One Newton step from an extrapolation in each time step; MUMPS reuses its analysis."""
    W, V, velocity, bcs = mixed_space(domain, boundary(domain))
    corner = fem.locate_dofs_geometrical(
        (W.sub(1), W.sub(1).collapse()[0]), lambda x: np.isclose(x, 0).all(axis=0)
    )[0]
    bcs.append(fem.dirichletbc(0.0, corner, W.sub(1)))
    held = np.concatenate([bc.dof_indices()[0] for bc in bcs])
    (u, p), (v, q), w = ufl.TrialFunctions(W), ufl.TestFunctions(W), fem.Function(V)

    def convection(wind: Any, trial: Any, test: Any) -> Any:
        return h / 2 * (inner(grad(trial) * wind, test) - inner(grad(test) * wind, trial)) * dx

    projection = (inner(u, v) - p * div(v) - q * div(u)) * dx
    viscous = h * nu * inner(grad(u), grad(v)) * dx
    jacobian = fem.form(projection + viscous + convection(w, u, v) + convection(u, w, v))
    linearization = fem.form(convection(w, w, ufl.TestFunction(V)))
    A = assembled(projection, bcs)
    M = without_zeros(assembled(inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * dx))
    mark("assembly")
    ksp = lu(A, ordering)
    mark("solver set-up")
    (y, b), x = A.createVecs(), M.createVecRight()

    def solve(load: Any) -> Any:
        b.array[velocity] = load
        b.array[held] = 0
        ksp.solve(b, y)
        return y.array_r[velocity]

    s = np.pi * V.tabulate_dof_coordinates().T
    x.array[::2] = np.sin(s[0]) ** 2 * np.sin(2 * s[1])
    x.array[1::2] = -np.sin(2 * s[0]) * np.sin(s[1]) ** 2
    x.array[:] = middle = middle_old = solve((M * x).array_r)
    for _ in range(steps):
        w.x.array[:] = 2 * middle - middle_old
        A.zeroEntries()
        assemble_matrix(A, jacobian, bcs=bcs).assemble()
        load = (M * x).array_r + fem.assemble_vector(linearization).array
        middle, middle_old = solve(load), middle
        x.array[:] = 2 * middle - x.array_r
    return x.dot(M * x) / 2


phases: dict[str, float] = {}
STARTED = time.perf_counter()


def mark(phase: str) -> None:
    phases[phase] = time.perf_counter() - STARTED - sum(phases.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", choices=PROBLEMS)
    parser.add_argument("solver", choices=["lu", "gamg", "icc"], help="the last two with MINRES")
    parser.add_argument("--cells", type=int)
    parser.add_argument("--steps", type=int, default=100)
    arguments = parser.parse_args()
    d, cells, nu, step, ordering = PROBLEMS[arguments.problem]
    create = mesh.create_unit_square if d == 2 else mesh.create_unit_cube
    domain = create(MPI.COMM_SELF, *[arguments.cells or cells] * d)
    problem = (domain, nu, step / 2, arguments.steps)
    if arguments.problem == "navier-stokes-2d":
        energy = navier_stokes_lu(*problem, ordering)
    elif arguments.solver == "lu":
        energy = stokes_lu(*problem, ordering)
    else:
        energy = stokes_minres(*problem, arguments.solver)
    mark("steps")
    print(json.dumps({"answer": [energy], "phases": phases}))


if __name__ == "__main__":
    main()
