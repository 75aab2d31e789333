"""Every kind of solver on one matrix: implicit convection and diffusion on a 64 × 64 grid.

Prints the iterations that each takes, and leaves results/compare_solvers/residuals.png.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

import dhfem

m, h, wind = 64, 0.05, 15.0
second = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(m, m)) * (m + 1) ** 2
first = sparse.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(m, m)) * (m + 1)
line = second + wind * first
A = sparse.eye_array(m * m) + h * sparse.kronsum(line, line)
b = np.random.default_rng(0).standard_normal(m * m)

radius = dhfem.spectral_radius(A)
print(f"lambda = {radius:.4f}, which predicts {dhfem.predicted_iterations(radius, 1e-10)}")

figure = Figure(figsize=(7, 4.5), layout="constrained")
axes = figure.subplots()
for method, h_solve in [
    ("widlund", None),
    ("rapoport", None),
    ("l-gmres", None),
    ("rapoport", "multigrid"),
    ("rapoport", "incomplete-cholesky"),
    ("hss-gmres", None),
    ("hss", None),
    ("gmres", None),
]:
    result = dhfem.solve(A, b, method, h_solve=h_solve, rtol=1e-10)
    label = f"{method} with {h_solve}" if h_solve else method
    print(f"{label}: {result.iterations} iterations")
    axes.semilogy(result.residuals, label=label)

axes.set(xlabel="iteration", ylabel="relative residual", xlim=(0, 200))
figure.legend(loc="outside lower center", ncols=3)
folder = Path("results/compare_solvers")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "residuals.png", dpi=120)
