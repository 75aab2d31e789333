"""Linearized Q2–Q1 Navier–Stokes flow from Güdücü, Liesen, Mehrmann, Szyld, section 6.3.

H is singular, so each method solves with the velocity block A₁₁ and then with the Schur
complement S₁, which the paper forms. The row "schur" does the same without forming it. Prints
the paper's table beside ours, and draws the curves in results/paper_navier_stokes/.
"""

import argparse
import time

import _paper
import numpy as np
from scipy.sparse.linalg import splu

import dhfem

RADII = {1e-4: (2.3516e-6, 9.9225e-7), 1e-3: (1.0083e-4, 7.4483e-5)}
# The paper's iterations and seconds for Widlund, Rapoport, L-GMRES, GMRES and GMRES on all of A.
TABLE = {
    1e-4: [(8, 0.388), (3, 0.366), (9, 0.464), (154, 4.615), (500, 3.657)],
    1e-3: [(6, 0.075), (4, 0.067), (8, 0.092), (119, 2.931), (500, 3.402)],
}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--gmres-steps", type=int, default=500, help="where plain GMRES gives up")
gmres_steps = parser.parse_args().gmres_steps

channel = dhfem.PaperChannel(6, "q2-q1")
p, u = channel.pressure, ~channel.pressure
figure, panels = _paper.panels(2 * len(TABLE))
for h, paper in TABLE.items():
    matrix, b = channel.navier_stokes(h)
    A = matrix.to_scipy()
    A11, G = A[u][:, u], A[u][:, p]
    factors = splu(A11.tocsc(), "MMD_AT_PLUS_A")
    lifted = factors.solve(G.toarray())

    S1, load = G.T @ lifted, G.T @ factors.solve(b[u])
    # Given S₁ whole, dhfem would drop its many tiny entries, and the curves end above the bounds.
    parts = ((S1 + S1.T) / 2, (S1 - S1.T) / 2)

    stages = []
    for name, block, rhs, quoted in zip(
        ("A11", "S1"), (A11, parts), (b[u], load), RADII[h], strict=True
    ):
        prepared = dhfem.split(block)
        radius = dhfem.spectral_radius(prepared, rtol=1e-4)
        _paper.print_radius(f"{name}, h = {h:g}", radius, quoted)
        stages.append(_paper.solve_by_all(block, rhs, gmres_steps))
        _paper.draw(panels.pop(0), f"{name}, τ/2 = {h:g}", prepared, rhs, radius, stages[-1])

    print(_paper.COLUMNS)
    for method, quoted in zip(_paper.METHODS, paper, strict=False):
        (first, first_seconds), (second, second_seconds) = (stage[method] for stage in stages)
        x = np.concatenate([first.x - lifted @ second.x, second.x])
        residual = np.linalg.norm(b - A @ x) / np.linalg.norm(b)
        iterations = first.iterations + second.iterations
        _paper.print_row(method, iterations, residual, first_seconds + second_seconds, quoted)
    for label, method, quoted in (("gmres(A)", "gmres", paper[-1]), ("schur", "schur", ("-", "-"))):
        start = time.process_time()
        result = dhfem.solve(A, b, method, rtol=_paper.RTOL, maxiter=gmres_steps, check=False)
        seconds = time.process_time() - start
        _paper.print_row(label, result.iterations, result.residuals[-1], seconds, quoted)
    print()
_paper.save(figure, "paper_navier_stokes")
