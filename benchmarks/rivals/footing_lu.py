"""The case footing_3d as a DOLFINx user would write it: factor the step matrix once with MUMPS.

Independent of dhfem, with the same mesh, elements and time steps. The answer is the final energy.
"""

import argparse
import json
import time

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from ufl import div, dot, dx, grad, inner, sym

ORDERINGS = {"amf": 2, "scotch": 3, "pord": 4, "metis": 5}
HALF_STEP, DAMPED_STEPS = 43200.0, 2
LOAD, STORAGE = 1.5e5, 2e-10
# The top of each layer, Young's modulus, Poisson's ratio and mobility.
LAYERS = [(0, 3e7, 0.3, 1e-10), (-2, 5e6, 0.35, 1e-12), (-6, 6e7, 0.25, 1e-11)]
# Stresses are counted in this unit, which balances the blocks and so spares MUMPS's pivoting.
UNIT = 1e7

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cells", type=int, nargs="+", default=[24, 24, 20], help="one or three")
parser.add_argument("--steps", type=int, default=50)
parser.add_argument("--ordering", choices=ORDERINGS, default="metis")
parser.add_argument("--symmetric", action="store_true", help="factor as LDLᵀ instead of LU")
arguments = parser.parse_args()
clock = [time.perf_counter()]

cells = arguments.cells * (3 // len(arguments.cells))
domain = mesh.create_box(MPI.COMM_WORLD, [[0, 0, -8], [8, 8, 0]], cells)
V, Q = fem.functionspace(domain, ("P", 2, (3,))), fem.functionspace(domain, ("P", 1))
constants = fem.functionspace(domain, ("DG", 0))
lame, shear, mobility = (fem.Function(constants) for _ in range(3))
for top, E, nu, kappa in LAYERS:
    below = constants.tabulate_dof_coordinates()[:, 2] < top
    lame.x.array[below] = E * nu / ((1 + nu) * (1 - 2 * nu)) / UNIT
    shear.x.array[below] = E / (2 * (1 + nu)) / UNIT
    mobility.x.array[below] = kappa * UNIT


def fixed(space: fem.FunctionSpace, axis: int, *places: float) -> fem.DirichletBC:
    facets = mesh.locate_entities_boundary(
        domain, 2, lambda x: np.isclose(x[axis], np.c_[list(places)]).any(axis=0)
    )
    return fem.dirichletbc(0.0, fem.locate_dofs_topological(space, 2, facets), space)


conditions = [fixed(V.sub(0), 0, 0, 8), fixed(V.sub(1), 1, 0, 8), fixed(Q, 2, 0)]
conditions += [fixed(V.sub(axis), 2, -8) for axis in range(3)]
footing = mesh.locate_entities_boundary(
    domain, 2, lambda x: np.isclose(x[2], 0) & (x[:2].max(axis=0) < 2 + 1e-9)
)
ds = ufl.ds(domain, subdomain_data=mesh.meshtags(domain, 2, footing, 1))


def elastic(u: ufl.Argument, v: ufl.Argument) -> ufl.Form:
    return (2 * shear * inner(sym(grad(u)), sym(grad(v))) + lame * div(u) * div(v)) * dx


# The fluid's equation has its sign changed, which makes the matrix symmetric.
u, v, p, q = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.TrialFunction(Q), ufl.TestFunction(Q)
swelling, storing = -div(u) * q * dx, -STORAGE * UNIT * p * q * dx
flowing = -HALF_STEP * mobility * dot(grad(p), grad(q)) * dx
forms = fem.form([[elastic(u, v), -p * div(v) * dx], [swelling, storing + flowing]])
A = petsc.assemble_matrix(forms, conditions)
content = petsc.assemble_matrix(
    fem.form([[ufl.ZeroBaseForm((v, u)), None], [swelling, storing]]), conditions, diag=0
)
f = petsc.assemble_vector(
    fem.form([-LOAD / UNIT * v[2] * ds(1), ufl.ZeroBaseForm((q,))]), kind="mpi"
)
f.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
A.assemble()
content.assemble()
clock.append(time.perf_counter())

solver = PETSc.PC().create(domain.comm)
solver.setOperators(A)
solver.setType("cholesky" if arguments.symmetric else "lu")
solver.setFactorSolverType("mumps")
solver.setFactorSetUpSolverType()
solver.getFactorMatrix().setMumpsIcntl(7, ORDERINGS[arguments.ordering])
solver.getFactorMatrix().setMumpsIcntl(6, 0)  # the diagonal is full, so no matching is needed
solver.setUp()
clock.append(time.perf_counter())

x, y, b = f.duplicate(), f.duplicate(), f.duplicate()
x.set(0)
for step in range(arguments.steps):
    for _ in range(2 if step < DAMPED_STEPS else 1):
        content.multAdd(x, f, b)
        solver.apply(b, y)
        x.axpby(*((1, 0) if step < DAMPED_STEPS else (2, -1)), y)

fields = [fem.Function(V), fem.Function(Q)]
x.ghostUpdate()
petsc.assign(x, fields)
energy = elastic(fields[0], fields[0]) + STORAGE * UNIT * fields[1] ** 2 * dx
answer = UNIT / 2 * domain.comm.allreduce(fem.assemble_scalar(fem.form(energy)))
clock.append(time.perf_counter())
if domain.comm.rank == 0:
    phases = dict(zip(("assembly", "setup", "steps"), np.diff(clock).tolist(), strict=True))
    print(json.dumps({"answer": [answer], "phases": phases}))
