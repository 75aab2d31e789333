"""Rapoport's method inside a plain DOLFINx program: two PETSc options, and no import of dhfem.

Solves −Δu + w·∇u = f with a known solution, on any number of ranks. H is factored by default;
with `pc_type` it is solved by that preconditioner. Leaves results/dolfinx_ksp/residuals.png.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from matplotlib.figure import Figure

RAPOPORT = {"ksp_type": "python", "ksp_python_type": "dhfem.RapoportKSP"}

square = mesh.create_unit_square(MPI.COMM_WORLD, 64, 64)
V = fem.functionspace(square, ("P", 1))
u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(square)
wind = 20 * ufl.as_vector([0.5 - x[1], x[0] - 0.5])
exact = ufl.sin(ufl.pi * x[0]) * ufl.sin(2 * ufl.pi * x[1])
a = (ufl.dot(ufl.grad(u), ufl.grad(v)) + ufl.dot(wind, ufl.grad(u)) * v) * ufl.dx
L = (5 * ufl.pi**2 * exact + ufl.dot(wind, ufl.grad(exact))) * v * ufl.dx
facets = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
walls = fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, facets), V)

figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.subplots(subplot_kw={"xlabel": "iteration", "ylabel": "residual"})
for name, h_solve in (("cholesky", {}), ("gamg", {"pc_type": "gamg"})):
    options = RAPOPORT | h_solve | {"ksp_rtol": 1e-10, "ksp_error_if_not_converged": True}
    problem = LinearProblem(a, L, bcs=[walls], petsc_options=options, petsc_options_prefix=name)
    problem.solver.setConvergenceHistory()
    squared = fem.assemble_scalar(fem.form((problem.solve() - exact) ** 2 * ufl.dx))
    error = np.sqrt(square.comm.allreduce(squared))
    axes.semilogy(problem.solver.getConvergenceHistory(), ".-", label=f"H solved by {name}")
    if square.comm.rank == 0:
        print(f"{name}: {problem.solver.its} iterations, L2 error {error:.4e}")

if square.comm.rank == 0:
    axes.legend()
    folder = Path("results/dolfinx_ksp")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "residuals.png", dpi=120)
