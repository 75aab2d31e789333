import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag, expm

import dhfem

from support import random_definite, random_matrix, random_skew

I2, ZERO = np.eye(2), np.zeros((2, 2))
SKEW, INDEFINITE = np.array([[0, 1], [-1, 0]]), np.array([[1, 2], [2, 1]])
# Every 2 × 2 minor is positive.
SUBTLY_INDEFINITE = 1.6 * np.eye(3) - 0.6


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        ((I2 + SKEW, ZERO, ZERO), "E must be Hermitian"),
        ((I2, I2, ZERO), "J must be skew-Hermitian"),
        ((I2, 1j * SKEW, ZERO), "J must be skew-Hermitian"),
        ((I2, ZERO, 1j * I2), "R must be Hermitian"),
        ((I2, SKEW, -I2), "R must be positive semidefinite, but has -1 on its diagonal"),
        ((INDEFINITE, SKEW, ZERO), "E must be positive semidefinite"),
        ((I2, SKEW, 1 - I2), "R must be positive semidefinite"),
        ((np.eye(3), np.zeros((3, 3)), SUBTLY_INDEFINITE), "R .* negative eigenvalue"),
        ((I2, np.zeros((3, 3)), ZERO), "J is 3 × 3, but E, J and R must be 2 × 2"),
        ((np.ones((2, 3)), ZERO, ZERO), "E is 2 × 3"),
        ((I2, ZERO, np.nan * I2), "R holds NaN"),
        ((I2, ZERO, ZERO, [1, 2, 3]), "f has 3 entries"),
        ((np.zeros((0, 0)),) * 3, "no rows"),
    ],
)
def test_the_offending_matrix_is_named(matrices, message):
    with pytest.raises(dhfem.InputError, match=message):
        dhfem.DHSystem(*matrices)


@pytest.mark.parametrize("flawed", [I2 + 0.1 * SKEW, INDEFINITE])
def test_a_flaw_in_a_block_of_small_units_is_found(flawed):
    with pytest.raises(dhfem.InputError, match="E must be"):
        dhfem.DHSystem(block_diag(1e10 * I2, 1e-10 * flawed), *np.zeros((2, 4, 4)))


def test_a_matrix_too_large_to_factor_has_its_minors_checked():
    n = 60_000
    R = sparse.diags_array([2.0, 1.0, 2.0], offsets=[-1, 0, 1], shape=(n, n))
    with pytest.raises(dhfem.InputError, match="R must be positive semidefinite"):
        dhfem.DHSystem(sparse.eye(n), sparse.csr_array((n, n)), R)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_system_with_Q_follows_its_own_equation(is_complex):
    rng = np.random.default_rng(0)
    E = random_matrix(rng, 5, is_complex=is_complex) + 4 * np.eye(5)
    Q = np.linalg.solve(E.conj().T, random_definite(rng, 5, is_complex))
    J, R = random_skew(rng, 5, is_complex), random_definite(rng, 5, is_complex)
    f, x0 = rng.standard_normal((2, 5))
    system = dhfem.DHSystem(E, J, R, f, Q=Q)
    *_, last = dhfem.integrate(system, x0, step=0.05, end=1, scheme="gauss3")
    rest = -np.linalg.solve((J - R) @ Q, f)
    assert last.x == pytest.approx(rest + expm(np.linalg.solve(E, (J - R) @ Q)) @ (x0 - rest))
    assert last.energy == pytest.approx(0.5 * np.vdot(Q @ last.x, E @ last.x).real)


@pytest.mark.parametrize(
    ("Q", "message"),
    [
        (I2 + SKEW, r"Q\*E must be Hermitian"),
        (-I2, r"Q\*E must be positive"),
        (np.ones((2, 2)), "Q is singular"),
        (np.eye(3), "Q is 3 × 3"),
    ],
)
def test_a_bad_Q_is_refused(Q, message):
    with pytest.raises(dhfem.InputError, match=message):
        dhfem.DHSystem(I2, SKEW, ZERO, Q=Q)


def test_a_forced_oscillator_reaches_its_textbook_amplitude():
    m, d, k, omega = 2, 3, 5, 1.5
    system = dhfem.second_order_system([[m]], [[d]], [[k]], lambda t: np.exp(1j * omega * t))
    *_, last = dhfem.integrate(system, [0, 0], step=0.25, end=25, scheme="gauss3")
    assert last.x[1] == pytest.approx(np.exp(25j * omega) / (k - m * omega**2 + 1j * omega * d))
    with pytest.raises(dhfem.InputError, match="D must be positive semidefinite"):
        dhfem.second_order_system([[m]], [[-d]], [[k]])


def test_a_complex_force_may_be_switched_on_late():
    system = dhfem.DHSystem([[1]], [[0]], [[0]], lambda t: 1j if t > 0.5 else 0)
    assert list(dhfem.integrate(system, [1], step=0.25, end=1))[-1].x == pytest.approx(1 + 0.5j)


def test_the_chain_has_the_papers_matrices_and_takes_other_constants():
    chain = dhfem.mass_spring_chain(3)
    pattern = np.array([[3, -1, 0], [-1, 3, -1], [0, -1, 3]])
    assert (chain.E.to_scipy().toarray() == block_diag(100 * np.eye(3), 2 * pattern)).all()
    assert (chain.R.to_scipy().toarray() == block_diag(5 * pattern, 0 * pattern)).all()
    uneven = dhfem.mass_spring_chain(2, mass=[1, 2], spring=[0, 3, 5], ground_spring=0)
    assert (uneven.E.to_scipy().toarray() == block_diag(1, 2, [[3, -3], [-3, 8]])).all()
    with pytest.raises(dhfem.InputError, match="spring must be a number, or 3"):
        dhfem.mass_spring_chain(2, spring=[1, 2])
