"""The damped mass–spring chain of Güdücü, Liesen, Mehrmann, Szyld, section 6.1.

Prints the paper's table beside ours for 5,000 masses, or for 10⁶ with --large, and draws the
convergence curves with their bounds in results/paper_mass_spring/.
"""

import argparse

import _paper
import numpy as np

import dhfem

RADII = {1e-4: 3.1622e-5, 1e-3: 3.1619e-4, 1e-2: 3.1583e-3, 1e-1: 3.1235e-2}
# The paper's iterations and seconds for Widlund, Rapoport, L-GMRES and GMRES, by h = τ/2.
SHORT = {
    1e-4: [(3, 0.003), (2, 0.002), (3, 0.028), (35, 0.032)],
    1e-3: [(4, 0.005), (3, 0.004), (4, 0.014), (37, 0.029)],
    1e-2: [(5, 0.004), (4, 0.008), (5, 0.016), (39, 0.088)],
    1e-1: [(7, 0.003), (6, 0.005), (7, 0.010), (44, 0.030)],
}
LONG = {
    1e-4: [(3, 0.458), (2, 0.334), (3, 0.720), (28, 4.839)],
    1e-3: [(4, 0.533), (3, 0.424), (4, 0.837), (28, 4.734)],
    1e-2: [(6, 0.687), (5, 0.619), (6, 1.099), (29, 5.553)],
    1e-1: [(9, 0.930), (8, 0.939), (9, 1.544), (31, 5.525)],
}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--large", action="store_true", help="take a million masses")
large = parser.parse_args().large
masses, table = (10**6, LONG) if large else (5000, SHORT)

chain = dhfem.mass_spring_chain(masses)
solution = np.random.default_rng(0).standard_normal(2 * masses)
figure, panels = _paper.panels(len(table))
for (h, paper), panel in zip(table.items(), panels, strict=True):
    parts = chain.step_matrices(h)
    A = dhfem.split(parts)
    b = A @ solution  # a random solution, not a random b, gives the paper's counts for GMRES
    radius = dhfem.spectral_radius(A, rtol=1e-3 if large else 1e-5)
    _paper.print_radius(f"g = {masses}, h = {h:g}", radius, None if large else RADII[h])
    runs = _paper.solve_by_all(parts, b, gmres_steps=1000)
    _paper.print_table(runs, paper)
    _paper.draw(panel, f"τ/2 = {h:g}", A, b, radius, runs)
_paper.save(figure, "paper_mass_spring", f"convergence_{masses}.png")
