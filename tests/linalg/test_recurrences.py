"""The recurrences against their definitions in the paper, computed densely."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import cg

import dhfem

from support import random_definite, random_matrix, random_skew

RECURRENCES = ["widlund", "rapoport", "flexible-widlund", "flexible-rapoport"]
systems = st.tuples(st.integers(0, 10_000), st.booleans(), st.sampled_from([0.3, 1.0, 5.0]))


def random_system(seed, is_complex, strength, n=40):
    rng = np.random.default_rng(seed)
    H, S = random_definite(rng, n, is_complex), strength * random_skew(rng, n, is_complex)
    return H, S, random_matrix(rng, n, 1, is_complex).ravel()


def krylov_basis(K, start, k):
    V = np.linalg.qr(start[:, None])[0]
    while V.shape[1] < k:
        V = np.linalg.qr(np.column_stack([V, K @ V[:, -1]]))[0]
    return V


def dense_iterate(method, H, S, b, k):
    A = H + S
    if method == "gmres":
        V, weight = krylov_basis(A, b, k), np.eye(len(b))
    else:
        V = krylov_basis(np.linalg.solve(H, S), np.linalg.solve(H, b), k)
        weight = np.linalg.inv(H if method == "l-gmres" else np.linalg.cholesky(H))
    if "widlund" in method:
        return V @ np.linalg.solve(V.conj().T @ A @ V, V.conj().T @ b)
    return V @ np.linalg.lstsq(weight @ A @ V, weight @ b)[0]


def iterates(A, b, method, **options):
    found = [np.zeros_like(b)]
    dhfem.solve(A, b, method, callback=found.append, **options)
    return np.array(found)


def norms(vectors, weight):
    return np.sqrt(np.einsum("ki,ij,kj->k", vectors.conj(), weight, vectors).real)


def convection_diffusion(m, wind):
    """Central differences on an m × m grid: H is the Laplacian, and λ ≈ wind / 2π."""
    second = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(m, m)) * (m + 1) ** 2
    first = sparse.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(m, m)) * (m + 1)
    return sparse.kronsum(second, second).tocsr(), wind * sparse.kronsum(first, first).tocsr()


@pytest.mark.parametrize("method", RECURRENCES)
@given(systems, st.integers(1, 12))
def test_iterate_k_equals_its_definition(method, system, k):
    H, S, b = random_system(*system)
    result = dhfem.solve(H + S, b, method, rtol=0, maxiter=k, check=False)
    expected = dense_iterate(method, H, S, b, k)
    assert result.iterations == k
    assert np.linalg.norm(result.x - expected) <= 1e-9 * np.linalg.norm(expected)


@pytest.mark.parametrize("method", ["gmres", "l-gmres"])
@pytest.mark.parametrize("k", [1, 2, 9])
def test_gmres_iterates_equal_their_definition(method, k):
    H, S, b = random_system(k, False, 1.0)
    x = dhfem.solve(H + S, b, method, maxiter=k, check=False).x
    assert x == pytest.approx(dense_iterate(method, H, S, b, k), rel=1e-9)


def test_hss_iterates_equal_their_definition():
    H, S, b = random_system(0, True, 1.0)
    shift, x = 0.7 * np.eye(len(b)), np.zeros_like(b)
    for found in iterates(H + S, b, dhfem.HSS(alpha=0.7), maxiter=5, check=False)[1:]:
        x = np.linalg.solve(shift + H, (shift - S) @ x + b)
        x = np.linalg.solve(shift + S, (shift - H) @ x + b)
        assert found == pytest.approx(x, rel=1e-9)


@given(systems)
def test_both_bounds_hold(system):
    H, S, b = random_system(*system)
    A, radius = H + S, dhfem.spectral_radius(H + S)

    residuals = norms(b - iterates(A, b, "rapoport") @ A.T, np.linalg.inv(H))
    assert all(residuals <= residuals[0] * dhfem.rapoport_bound(radius, range(len(residuals))))
    assert all(np.diff(residuals) <= 1e-14 * residuals[0])
    assert np.argmax(residuals <= 1e-6 * residuals[0]) <= dhfem.predicted_iterations(radius, 1e-6)

    errors = norms(np.linalg.solve(A, b) - iterates(A, b, "widlund"), H)
    k = np.arange(len(errors))
    assert all(errors <= errors[k % 2] * dhfem.widlund_bound(radius, k))


def test_the_bounds_are_the_papers_formulas():
    root = np.sqrt(1 + 2.5**2)
    assert dhfem.rapoport_bound(2.5, 7) == pytest.approx(2 * (2.5 / (root + 1)) ** 7)
    assert dhfem.widlund_bound(2.5, [6, 7]) == pytest.approx(2 * ((root - 1) / (root + 1)) ** 3)


@given(st.floats(1e-6, 1e3), st.floats(1e-14, 0.5), st.sampled_from(["widlund", "rapoport"]))
def test_the_predicted_count_is_the_first_under_the_bound(radius, rtol, method):
    k, bound = dhfem.predicted_iterations(radius, rtol, method), getattr(dhfem, f"{method}_bound")
    assert bound(radius, k) <= rtol * (1 + 1e-9)
    assert bound(radius, k - 1) > rtol * (1 - 1e-9)


@given(systems, st.sampled_from([1, 2, 3, 40, 150]), st.booleans())
def test_spectral_radius_equals_the_dense_one_in_any_units(system, n, rescale):
    H, S, _ = random_system(*system, n=n)
    expected = np.abs(np.linalg.eigvals(np.linalg.solve(H, S))).max()
    units = np.logspace(-8, 8, n) if rescale else np.ones(n)
    found = dhfem.spectral_radius(units[:, None] * (H + S) * units)
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-15)


def test_spectral_radius_is_that_of_H_however_rough_the_h_solve():
    A = convection_diffusion(12, 20)
    exact = dhfem.spectral_radius(A)
    assert dhfem.spectral_radius(dhfem.split(A, "multigrid")) == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("method", RECURRENCES)
def test_memory_does_not_grow_with_k(method):
    A = dhfem.split(convection_diffusion(70, 500))
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    dhfem.solve(A, b, method, maxiter=1, check=False)

    def vectors_held(k):
        tracemalloc.start()
        assert dhfem.solve(A, b, method, maxiter=k, check=False).iterations == k
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / b.nbytes

    assert vectors_held(150) < vectors_held(5) + 0.5 < 20


@pytest.mark.parametrize("method", ["flexible-widlund", "flexible-rapoport"])
@pytest.mark.parametrize("shift", [0, 30j])
def test_flexible_forms_converge_with_H_solved_to_one_digit(method, shift):
    H, S = convection_diffusion(24, 20)
    A = H + S + shift * sparse.eye_array(H.shape[0])
    b, misses = np.random.default_rng(0).standard_normal(H.shape[0]), []

    def rough(r):
        z = cg(H.astype(r.dtype), r, rtol=1e-1)[0]
        misses.append(np.linalg.norm(r - H @ z) / np.linalg.norm(r))
        return z

    result = dhfem.solve(A, b, method, h_solve=rough, rtol=1e-10)
    assert np.linalg.norm(b - A @ result.x) <= 1e-10 * np.linalg.norm(b)
    assert np.median(misses) > 0.05
    assert result.iterations <= 4 * dhfem.solve(A, b, rtol=1e-10).iterations


def test_a_poor_h_solve_does_not_stall_the_recurrences():
    """Without new starts, Rapoport's takes thousands of iterations and Widlund's diverges."""
    K = convection_diffusion(30, 0)[0]
    A = sparse.block_diag([K, K]) + sparse.kron([[0, 60], [-60, 0]], sparse.eye_array(900))
    rapoport, widlund = (
        dhfem.solve(A, np.ones(1800), method, h_solve=dhfem.IncompleteCholesky(0))
        for method in ("rapoport", "widlund")
    )
    assert rapoport.iterations < 200
    # Both start anew from the same iterates, and in between Widlund's residual is the larger.
    assert rapoport.iterations <= widlund.iterations < 1.15 * rapoport.iterations
