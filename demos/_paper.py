"""The tables and plots that the three paper_*.py demos share."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

import dhfem

RTOL = 1e-12
METHODS = ("widlund", "rapoport", "l-gmres", "gmres")
COLORS = dict(zip(METHODS, ("C0", "C1", "C2", "C7"), strict=True))
MARKERS = dict(zip(METHODS, "ox+.", strict=True))  # the curves often coincide
COLUMNS = f"{'method':<12}{'iterations':>11}{'paper':>7}{'residual':>11}{'seconds':>9}{'paper':>9}"


def solve_by_all(A: Any, b: np.ndarray, gmres_steps: int) -> dict[str, tuple[Any, float]]:
    """Return each method's result and its CPU seconds, the factorisation of H included."""
    runs = {}
    for method in METHODS:
        limits = {"maxiter": gmres_steps, "check": False} if method == "gmres" else {}
        start = time.process_time()
        result = dhfem.solve(A, b, method, rtol=RTOL, **limits)
        runs[method] = (result, time.process_time() - start)
    return runs


def print_radius(label: str, radius: float, paper: float | None) -> None:
    quoted = "not in the paper" if paper is None else f"paper {paper:g}"
    predicted = dhfem.predicted_iterations(radius, RTOL)
    print(f"{label}: lambda = {radius:.7g} ({quoted}); Rapoport's bound allows {predicted} steps")


def print_row(
    method: str, iterations: int, residual: float, seconds: float, paper: tuple[Any, Any]
) -> None:
    print(f"{method:<12}{iterations:>11}{paper[0]:>7}{residual:>11.1e}{seconds:>9.3f}{paper[1]:>9}")


def print_table(runs: dict[str, tuple[Any, float]], paper: list[tuple[int, float]]) -> None:
    print(COLUMNS)
    for (method, (result, seconds)), quoted in zip(runs.items(), paper, strict=True):
        print_row(method, result.iterations, result.residuals[-1], seconds, quoted)
    print(flush=True)


def panels(count: int) -> tuple[Figure, list[SubFigure]]:
    figure = Figure(figsize=(4.4 * count, 7), layout="constrained")
    return figure, list(figure.subfigures(1, count))


def draw(
    panel: SubFigure, title: str, A: Any, b: np.ndarray, radius: float, runs: dict[str, Any]
) -> None:
    """Above, the paper's plot of residuals. Below, what the bounds speak of, with the bounds."""
    above, below = panel.subplots(2, 1, sharex=True)
    for method, (result, _) in runs.items():
        above.semilogy(result.residuals, **style(method), label=method)
    above.set(title=f"{title}, λ = {radius:.4g}", ylabel="$‖b − Ax_k‖_2 / ‖b‖_2$")

    x = dhfem.solve(A, b, rtol=1e-15, maxiter=2 * runs["rapoport"][0].iterations, check=False).x
    errors = history(A, b, "widlund", lambda y: np.sqrt((x - y) @ (A.H @ (x - y))))
    residuals = history(A, b, "rapoport", lambda y: A.norm(b - A @ y))
    k = np.arange(len(errors))
    for method, label, sizes, bound in (
        ("widlund", "error in $H$", errors, dhfem.widlund_bound(radius, k) * errors[k % 2]),
        ("rapoport", "residual in $H^{-1}$", residuals, dhfem.rapoport_bound(radius, k)),
    ):
        below.semilogy(sizes, **style(method), label=f"{method}: {label}")
        below.semilogy(bound, "--", color=COLORS[method], label="its bound")
    below.set(xlabel="iteration $k$", ylabel="relative size", xlim=(0, 1.15 * len(errors)))
    below.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (above, below):
        axes.set_ylim(1e-16, 10)
        axes.legend(fontsize="x-small", loc="lower left", frameon=False)


def style(method: str) -> dict[str, Any]:
    return {"color": COLORS[method], "marker": MARKERS[method], "fillstyle": "none", "lw": 1}


def history(A: Any, b: np.ndarray, method: str, size: Any) -> np.ndarray:
    """Return size(x_k) / size(0) for each iterate."""
    sizes = [size(0 * b)]
    dhfem.solve(A, b, method, rtol=RTOL, callback=lambda x: sizes.append(size(x)))
    return np.array(sizes) / sizes[0]


def save(figure: Figure, name: str, file: str = "convergence.png") -> None:
    path = Path("results", name, file)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"Wrote {path}")
