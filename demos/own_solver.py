"""A solver of your own: one class with one method, for single solves and for time stepping.

This one is Chebyshev's iteration for the spectrum 1 + i[−λ, λ]. It needs λ in advance, and in
return takes no inner products. Leaves results/own_solver/residuals.png.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import dhfem

radius_of = cache(dhfem.spectral_radius)  # once for each matrix


class Chebyshev:
    def solve(self, A: Any, b: np.ndarray, stop: Callable[[np.ndarray], bool]) -> np.ndarray:
        """Iterate from zero until `stop(x)`. A offers `A @ x`, `A.H`, `A.S` and `A.H_inverse`."""
        previous, x, weight = np.zeros_like(b), A.H_inverse @ b, 2.0
        while not stop(x):
            weight = 1 / (1 + weight * radius_of(A) ** 2 / 4)
            previous, x = x, previous + weight * (x + A.H_inverse @ (b - A @ x) - previous)
        return x


chain = dhfem.mass_spring_chain(200)
x0 = np.random.default_rng(0).standard_normal(400)

figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.subplots(subplot_kw={"xlabel": "iteration", "ylabel": "relative residual"})
for name, solver in (("Chebyshev", Chebyshev()), ("Rapoport", "rapoport")):
    result = dhfem.solve(chain.step_matrices(5.0), x0, solver)
    *_, last = dhfem.integrate(chain, x0, step=10.0, end=50.0, solver=solver)
    print(f"{name}: {result.iterations} iterations; energy at t = 50 is {last.energy:.9f}")
    axes.semilogy(result.residuals, ".-", label=name)

axes.legend()
folder = Path("results/own_solver")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "residuals.png", dpi=120)
