"""The three-term recurrence under Widlund's and Rapoport's methods.

It builds pairs v_k and z_k = H⁻¹v_k with v_k*z_k = 1 and

    A z_k = γ_k v_{k−1} + α_k v_k + β_{k+1} v_{k+1},    that is,    A Z_k = V_{k+1} T.

For exact H-solves and skew S this is the Lanczos relation of K = H⁻¹S in the H inner product:
γ_k = −β_k and α_k = 1 + z_k*S z_k. The flexible form (Diab, Frommer, Kahl, arXiv:2212.14208)
computes α_k and γ_k as inner products instead, which keeps the relation true however rough the
H-solve. For Hermitian A that form is the preconditioned Lanczos process of CG and MINRES.
"""

import numpy as np

from dhfem.linalg.splitting import Splitting
from dhfem.linalg.vectors import EPSILON, Vector, axpy, dot
from dhfem.parallel import global_sum


class Lanczos:
    """The recurrence, started from b. It holds six vectors, whatever k is."""

    def __init__(self, A: Splitting, b: Vector, *, flexible: bool = False) -> None:
        self._A = A
        self._flexible = flexible or not (A.exact and A.skew)
        self._v, self._v_old, self.z, self._z_old, self.w, self._H_inverse_w = (
            A.zeros(b) for _ in range(6)
        )
        self.w[:] = b
        self.alpha: complex = 0.0
        self.gamma: complex = 0.0
        self._beta: float | None = None

    @property
    def beta(self) -> float:
        """β_{k+1} = ‖w‖ in the H⁻¹ norm, where w = β_{k+1} v_{k+1}. Costs the step's H-solve."""
        if self._beta is None:
            self._A.H_inverse.apply(self.w, self._H_inverse_w)
            self._beta = self._A.norm(self.w, self._H_inverse_w)
        return self._beta

    def advance(self) -> bool:
        """Go from k to k + 1, or return False if the Krylov space is exhausted."""
        beta, A = self.beta, self._A
        if beta <= EPSILON**2 * abs(self.alpha):
            return False
        self._v_old, self._v, self.w = self._v, self.w, self._v_old
        self._z_old, self.z, self._H_inverse_w = self.z, self._H_inverse_w, self._z_old
        self._v /= beta
        self.z /= beta
        self._beta = None

        # With an exact H-solve A z = v + S z, so H is never applied.
        (A.S if A.exact else A).apply(self.z, self.w)
        along_v: complex
        if self._flexible:
            products = np.array([np.vdot(self.z, self.w), np.vdot(self._z_old, self.w)])
            along_v, self.gamma = global_sum(A.comm, products).tolist()
        else:
            is_complex = self.w.dtype.kind == "c"
            along_v = 1j * dot(A.comm, self.z, self.w).imag if is_complex else 0.0
            self.gamma = -beta if self.alpha else 0.0
        if along_v:
            axpy(-along_v, self._v, self.w)
        axpy(-self.gamma, self._v_old, self.w)
        self.alpha = along_v + 1 if A.exact else along_v
        return True
