"""Three classical consolidation problems, each against its exact solution.

Runs the examples terzaghi, mandel and cryer, and compares the pressure at the point farthest
from the drained boundary with the series solution. Leaves results/consolidation/pressure.png.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.optimize import brentq

import dhfem

FOLDER = Path("results/consolidation")
MODES = np.arange(200)

#: The undrained pressure p₀, the time scale, and p/p₀ = Σ weights · exp(−roots² t / time scale).
type Series = tuple[float, float, NDArray[np.float64], NDArray[np.float64]]


@dataclass(frozen=True)
class Soil:
    """The constants that the exact solutions are written in."""

    G: float
    K: float
    alpha: float
    M: float
    mobility: float

    @classmethod
    def of(cls, case: dhfem.Case) -> "Soil":
        given = {name: getattr(value, "constant", None) for name, value in vars(case.model).items()}
        if E := given["young"]:
            G, K = E / (2 + 2 * given["poisson"]), E / (3 - 6 * given["poisson"])
        else:
            G, K = given["shear_modulus"], given["lame_lambda"] + 2 * given["shear_modulus"] / 3
        return cls(G, K, given["biot_coefficient"], 1 / given["storage"], given["mobility"])

    @property
    def confined_modulus(self) -> float:
        return self.K + 4 * self.G / 3

    @property
    def undrained_K(self) -> float:
        return self.K + self.alpha**2 * self.M

    @property
    def skempton(self) -> float:
        return self.alpha * self.M / self.undrained_K

    @property
    def diffusivity(self) -> float:
        return self.mobility / (1 / self.M + self.alpha**2 / self.confined_modulus)

    def poisson(self, K: float) -> float:
        return (3 * K - 2 * self.G) / (6 * K + 2 * self.G)


def roots(function: Callable[[float], float], start: float, width: float) -> NDArray[np.float64]:
    """Return the root in each interval of this width that begins at start + nπ."""
    return np.array([brentq(function, a + 1e-6, a + width) for a in start + np.pi * MODES])


def terzaghi(soil: Soil, height: float = 10, load: float = 1e5) -> Series:
    p0 = soil.alpha * soil.M * load / (soil.confined_modulus + soil.alpha**2 * soil.M)
    r = (MODES + 0.5) * np.pi
    return p0, height**2 / soil.diffusivity, 2 * (-1.0) ** MODES / r, r


def mandel(soil: Soil, width: float = 100, force: float = 6e8) -> Series:
    nu, nu_u = soil.poisson(soil.K), soil.poisson(soil.undrained_K)
    r = roots(lambda r: np.sin(r) - r * np.cos(r) * (1 - nu) / (nu_u - nu), 0, np.pi / 2)
    weights = 2 * np.sin(r) * (1 - np.cos(r)) / (r - np.sin(r) * np.cos(r))
    return force * soil.skempton * (1 + nu_u) / (3 * width), width**2 / soil.diffusivity, weights, r


def cryer(soil: Soil, radius: float = 1, load: float = 1) -> Series:
    e = soil.confined_modulus / (2 * soil.G) * (1 + soil.K / (soil.alpha**2 * soil.M))
    r = roots(lambda r: (1 - e * r**2 / 2) * np.sin(r) - r * np.cos(r), np.pi / 2, np.pi / 2)
    weights = e * (np.sin(r) - r) / ((e - 1) * np.sin(r) + e * r * np.cos(r) / 2)
    return soil.skempton * load, radius**2 / soil.diffusivity, weights, r


PROBLEMS = {
    "terzaghi": (terzaghi, "base"),
    "mandel": (mandel, "centre"),
    "cryer": (cryer, "centre"),
}


def main() -> None:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for axes, (name, (solution, probe)) in zip(
        figure.subplots(1, 3, sharey=True), PROBLEMS.items(), strict=True
    ):
        case = dhfem.Case.load(name, {"output.every": 0})
        history = dhfem.run(case, FOLDER / name, overwrite=True).history
        p0, time_scale, weights, r = solution(Soil.of(case))
        T, computed = history["t"] / time_scale, history[f"probes.{probe}.pressure"] / p0
        exact = np.r_[1, np.exp(-np.outer(T[1:], r**2)) @ weights]
        print(
            f"{name}: largest error {np.abs(computed - exact).max():.3%} of the undrained pressure"
        )

        axes.plot(T, exact, color="black", label="exact")
        axes.plot(T[::4], computed[::4], "o", markersize=4, fillstyle="none", label="dhfem")
        axes.set(title=f"{name.title()}, at the {probe}", xlabel="$ct/L^2$", ylim=(0, 1.25))
    figure.axes[0].set_ylabel("$p/p_0$")
    figure.axes[0].legend()
    figure.savefig(FOLDER / "pressure.png", dpi=150)


if __name__ == "__main__":
    main()
