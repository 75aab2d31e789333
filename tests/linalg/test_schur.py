import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dhfem

from support import oseen_channel, random_definite, random_matrix, random_skew

N, M = 30, 10


def saddle_point(seed, is_complex=False, skewness=1.0, stabilization=0.0):
    rng = np.random.default_rng(seed)
    A11 = random_definite(rng, N, is_complex) + skewness * random_skew(rng, N, is_complex)
    G, C = random_matrix(rng, N, M, is_complex), stabilization * np.ones((M, M))
    return np.block([[A11, G], [-G.conj().T, C]]), rng.standard_normal(N + M)


@settings(max_examples=15)
@given(
    st.integers(0, 1000),
    st.booleans(),
    st.sampled_from([0.0, 1.0]),
    st.sampled_from([0.0, 1.0]),
    st.sampled_from(["rapoport", "widlund"]),
)
def test_schur_solves_saddle_points(seed, is_complex, skewness, stabilization, method):
    A, b = saddle_point(seed, is_complex, skewness, stabilization)
    result = dhfem.solve(A, b, dhfem.Schur(slice(N, None), method), rtol=1e-11)
    assert result.x == pytest.approx(np.linalg.solve(A, b), abs=1e-8)


def test_multipliers_are_found_wherever_they_stand():
    A, b = saddle_point(0)
    order = np.random.default_rng(0).permutation(N + M)
    x = dhfem.solve(A[order][:, order], b[order], "schur").x
    assert x == pytest.approx(np.linalg.solve(A, b)[order], abs=1e-8)


def test_with_the_exact_complement_one_iteration_follows_the_first_solve():
    A, b = saddle_point(0, skewness=0)
    inverse = np.linalg.inv(-A[N:, :N] @ np.linalg.solve(A[:N, :N], A[:N, N:]))
    assert dhfem.solve(A, b, dhfem.Schur(preconditioner=inverse.dot)).iterations == 2


def test_what_is_no_regular_saddle_point_is_named():
    A, b = saddle_point(0)
    with pytest.raises(dhfem.InputError, match="negate the second row"):
        dhfem.solve(np.vstack([A[:N], -A[N:]]), b, "schur")
    with pytest.raises(dhfem.InputError, match="mask, slice or indices of 40 unknowns"):
        dhfem.solve(A, b, dhfem.Schur([N + M]))
    A[-1], A[:, -1] = A[-2], A[:, -2]
    with pytest.raises(dhfem.SolverError, match="constraints are not independent"):
        dhfem.solve(A, b, "schur")


ENCLOSED = [
    {"on": ["inlet", "outlet"], "velocity": ["1 - y^2", 0]},
    {"on": "walls", "velocity": [0, 0]},
]


@pytest.mark.parametrize(
    "changes",
    [{}, {"model__wind": ["(1 - y^2)*(1 + t)", 0]}, {"boundary": ENCLOSED}],
    ids=["fixed wind", "varying wind", "enclosed"],
)
def test_the_schur_route_follows_a_flow(changes, tmp_path):
    schur, direct = (
        dhfem.run(
            oseen_channel(mesh__grid=3, time__end=0.1, solver__method=method, **changes),
            tmp_path / method,
        )
        for method in ("schur", "direct")
    )
    assert schur.history["iterations"][-1] > 3
    for column in ("energy", "probes.a.pressure"):
        assert schur.history[column] == pytest.approx(direct.history[column], rel=1e-8)
