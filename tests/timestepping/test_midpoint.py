import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm, null_space

import dhfem

from support import random_definite, random_matrix, random_skew, rates


def random_system(seed, n=8, is_complex=False):
    rng = np.random.default_rng(seed)
    E, J = random_definite(rng, n, is_complex), random_skew(rng, n, is_complex)
    return E, J, 0.2 * random_definite(rng, n, is_complex), rng.standard_normal(n)


def constrained_system(seed, n=7, m=2):
    """Index two: E v' = (J − R) v + G p, G* v = 0."""
    E, J, R, v0 = random_system(seed, n)
    G = random_matrix(np.random.default_rng(seed), n, m)
    padding = ((0, m), (0, m))
    full_J = np.block([[J, G], [-G.T, np.zeros((m, m))]])
    return dhfem.DHSystem(np.pad(E, padding), full_J, np.pad(R, padding)), E, J - R, G, v0


@pytest.mark.parametrize("solver", ["widlund", "rapoport", "direct"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_second_order_against_the_matrix_exponential(solver, is_complex):
    E, J, R, x0 = random_system(1, is_complex=is_complex)
    exact = expm(np.linalg.solve(E, J - R)) @ x0
    errors = []
    for step in (0.1, 0.05):
        *_, last = dhfem.integrate(dhfem.DHSystem(E, J, R), x0, step=step, end=1, solver=solver)
        errors.append(np.linalg.norm(last.x - exact))
    assert rates(errors) == pytest.approx(2, abs=0.02)


@given(st.integers(0, 1000), st.booleans(), st.integers(0, 3), st.floats(0.01, 5))
def test_the_ledger_closes(seed, is_complex, damped_steps, step):
    E, J, R, x0 = random_system(seed, is_complex=is_complex)
    system = dhfem.DHSystem(E, J, R, f=lambda t: np.cos(t) * x0)
    steps = list(dhfem.integrate(system, x0, step=step, end=5 * step, damped_steps=damped_steps))
    assert [s.index for s in steps] == list(range(6))
    assert [s.damped > 0 for s in steps[1:]] == [k < damped_steps for k in range(5)]
    for s in steps:
        assert s.energy == pytest.approx(0.5 * np.vdot(s.x, E @ s.x).real)
        assert abs(s.defect) < 1e-10 * max(s.energy for s in steps)


@pytest.mark.parametrize("solver", ["widlund", "rapoport", "direct"])
def test_multipliers_are_second_order_from_first_to_last(solver):
    system, E, A, G, v0 = constrained_system(2)
    Z = null_space(G.T)
    reduced = np.linalg.solve(Z.T @ E @ Z, Z.T @ A @ Z)
    z0 = np.linalg.solve(Z.T @ E @ Z, Z.T @ E @ v0)

    def exact(t):
        z = expm(t * reduced) @ z0
        return np.r_[Z @ z, np.linalg.lstsq(G, E @ Z @ reduced @ z - A @ Z @ z)[0]]

    errors = []
    for step in (0.04, 0.02):
        x0 = np.r_[v0, 0, 0]
        steps = dhfem.integrate(system, x0, step=step, end=1, solver=solver, damped_steps=0)
        errors.append(max(np.abs(s.x - exact(s.t)).max() for s in steps))
    assert rates(errors) == pytest.approx(2, abs=0.1)


def test_only_an_inconsistent_start_is_damped():
    system, *_, v0 = constrained_system(3)
    first, second = dhfem.integrate(system, np.r_[v0, 0, 0], step=0.1, end=0.1)
    assert second.damped > 0
    _, second = dhfem.integrate(system, first.x, step=0.1, end=0.1)
    assert second.damped == 0


@pytest.mark.parametrize("scale", [1e-7, 1, 1e8])
def test_the_run_ends_exactly_at_end(scale):
    system = dhfem.DHSystem([[1]], [[0]], [[1 / scale]])
    times = [s.t for s in dhfem.integrate(system, [1], step=0.3 * scale, end=scale)]
    assert times == pytest.approx(scale * np.linspace(0, 1, 5), rel=1e-15)
    assert times[-1] == scale
    assert len(list(dhfem.integrate(system, [1], step=0.1 * scale, end=0.3 * scale))) == 4


def test_a_users_solver_and_h_solve_are_called():
    calls = {"solve": 0, "prepare": 0}

    class Richardson:
        def solve(self, A, b, stop):
            calls["solve"] += 1
            x = A.H_inverse @ b
            while not stop(x):
                x += A.H_inverse @ (b - A @ x)
            return x

    class Jacobi:
        def prepare(self, H):
            calls["prepare"] += 1
            return lambda r: r / (2 * H.diagonal())

    E, J, R, x0 = random_system(4)
    system, times = dhfem.DHSystem(E, J, R), {"step": 0.1, "end": 1}
    *_, expected = dhfem.integrate(system, x0, solver="direct", **times)
    *_, found = dhfem.integrate(system, x0, solver=Richardson(), h_solve=Jacobi(), **times)
    assert found.x == pytest.approx(expected.x, abs=1e-9)
    assert calls["prepare"] == 1
    assert calls["solve"] >= 10


def test_a_solver_that_lies_is_caught():
    class Liar:
        def solve(self, A, b, stop):
            return 0 * b

    E, J, R, x0 = random_system(5)
    with pytest.raises(dhfem.SolverError, match=r"Step 1 of 10 .* residual"):
        list(dhfem.integrate(dhfem.DHSystem(E, J, R), x0, step=0.1, end=1, solver=Liar()))
