"""Stabilized Q1–Q1 Stokes flow from Güdücü, Liesen, Mehrmann, Szyld, section 6.2.

Prints the paper's table beside ours for n = 12,675, or for n = 789,507 with --large, and draws
the convergence curves with their bounds in results/paper_stokes/.
"""

import argparse

import _paper
import numpy as np

import dhfem

RADII = {1e-4: 2.158, 1e-3: 4.336}
# The paper's iterations and seconds for Widlund, Rapoport, L-GMRES and GMRES, by h = τ/2.
SMALL = {
    1e-4: [(33, 0.095), (33, 0.143), (32, 0.140), (1000, 14.174)],
    1e-3: [(55, 0.121), (53, 0.128), (50, 0.193), (996, 15.129)],
}
LARGE = {
    1e-4: [(33, 42.852), (35, 40.711), (34, 43.831), (1000, 983.591)],
    1e-3: [(53, 56.062), (55, 56.777), (50, 57.757), (1000, 980.367)],
}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--large", action="store_true", help="take grid 9")
parser.add_argument(
    "--gmres-steps",
    type=int,
    help="where plain GMRES gives up: the paper's 1000, but 100 with --large, as each takes 6 MB",
)
parser.add_argument("--random-solution", action="store_true", help="take b = Ax with a random x")
arguments = parser.parse_args()
grid, table, gmres_steps = (9, LARGE, 100) if arguments.large else (6, SMALL, 1000)

channel = dhfem.PaperChannel(grid, "q1-q1")
n = len(channel.pressure)
noise = np.random.default_rng(0).standard_normal(n)
figure, panels = _paper.panels(len(table))
for (h, paper), panel in zip(table.items(), panels, strict=True):
    parts = channel.stokes(h)
    A = dhfem.split(parts)
    b = A @ noise if arguments.random_solution else np.where(channel.pressure, 0.0, noise)
    runs = _paper.solve_by_all(parts, b, arguments.gmres_steps or gmres_steps)
    radius = dhfem.spectral_radius(A)
    _paper.print_radius(f"n = {n}, h = {h:g}", radius, None if arguments.large else RADII[h])
    _paper.print_table(runs, paper)
    _paper.draw(panel, f"τ/2 = {h:g}", A, b, radius, runs)
_paper.save(figure, "paper_stokes", f"convergence_{n}.png")
