"""Widlund's method for A = H + S with H positive definite.

Iterate k lies in the Krylov space K_k(H⁻¹S, H⁻¹b) and its residual is orthogonal to that
space. O. Widlund, SIAM J. Numer. Anal. 15 (1978); Güdücü, Liesen, Mehrmann, Szyld, section 5.1.
"""

from dataclasses import dataclass

from dhfem.linalg.lanczos import Lanczos
from dhfem.linalg.monitor import Monitor
from dhfem.linalg.splitting import Splitting
from dhfem.linalg.vectors import Vector, axpy


@dataclass(frozen=True)
class Widlund:
    """Solves T_k y = β₁e₁ by an LU factorisation that grows by one row an iteration."""

    flexible: bool = False

    def solve(self, A: Splitting, b: Vector, stop: Monitor) -> Vector:
        lanczos = Lanczos(A, b, flexible=self.flexible)
        x, direction = A.zeros(b), A.zeros(b)
        pivot: complex = 1.0
        step: complex = -1.0
        while True:
            beta = lanczos.beta
            if not lanczos.advance():
                return x
            # T has a definite Hermitian part, so the factorisation needs no pivoting.
            multiplier = lanczos.gamma / pivot
            pivot = lanczos.alpha - beta * multiplier
            if pivot == 0:
                return x
            step = -beta * step / pivot
            direction *= -multiplier
            direction += lanczos.z
            axpy(step, direction, x)
            if stop(x, _Residual(-step, lanczos)):
                return x


def flexible_widlund() -> Widlund:
    return Widlund(flexible=True)


@dataclass(frozen=True)
class _Residual:
    """A multiple of the next Lanczos vector, so it is known before the next H-solve."""

    factor: complex
    lanczos: Lanczos

    def norm(self) -> float:
        return abs(self.factor) * self.lanczos.beta

    def vector(self) -> Vector:
        return self.factor * self.lanczos.w
