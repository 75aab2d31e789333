"""A model of your own from UFL forms: the damped membrane u'' + d u' = Δu.

With the velocity v = u' and the energy ½ ∫ v² + |∇u|², it is a dissipative Hamiltonian system.
The script starts one mode of the unit square and compares its energy with the exact one. It also
runs under mpiexec. Leaves results/damped_wave/energy.png.
"""

from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from matplotlib.figure import Figure
from ufl import dx, grad, inner

import dhfem

FOLDER = Path("results/damped_wave")
DAMPING = 1.0

square = mesh.create_unit_square(MPI.COMM_WORLD, 12, 12)
P2 = basix.ufl.element("Lagrange", "triangle", 2)
space = fem.functionspace(square, basix.ufl.mixed_element([P2, P2]))
(v, u), (v_test, u_test) = ufl.TrialFunctions(space), ufl.TestFunctions(space)

square.topology.create_connectivity(1, 2)
rim = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(square.topology))
membrane = dhfem.DHSystem.from_forms(
    E=(v * v_test + inner(grad(u), grad(u_test))) * dx,
    J=(inner(grad(v), grad(u_test)) - inner(grad(u), grad(v_test))) * dx,
    R=DAMPING * v * v_test * dx,
    bcs=[fem.dirichletbc(fem.Function(space), rim)],
)

start = fem.Function(space)
start.sub(1).interpolate(lambda x: np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]))
steps = dhfem.integrate(membrane, start, step=0.05, end=3, scheme="gauss2", rtol=1e-9)
t, energy, dissipated = np.array([(s.t, s.energy, s.dissipated) for s in steps]).T

# The mode's amplitude obeys a'' + d a' + 2π² a = 0.
stiffness = 2 * np.pi**2
omega, decay = np.sqrt(stiffness - DAMPING**2 / 4), np.exp(-DAMPING * t / 2)
amplitude = decay * (np.cos(omega * t) + DAMPING / (2 * omega) * np.sin(omega * t))
speed = -decay * stiffness / omega * np.sin(omega * t)
exact = (speed**2 + stiffness * amplitude**2) / 8

if MPI.COMM_WORLD.rank == 0:
    print(f"largest error in energy: {np.abs(energy - exact).max() / exact[0]:.1e} of the start")
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(t, exact, color="black", label="exact energy")
    axes.plot(t, energy, "o", markersize=4, fillstyle="none", label="energy")
    axes.plot(t, energy + dissipated.cumsum(), label="energy + dissipated")
    axes.set(xlabel="time", ylabel="energy")
    axes.legend()
    FOLDER.mkdir(parents=True, exist_ok=True)
    figure.savefig(FOLDER / "energy.png", dpi=150)
