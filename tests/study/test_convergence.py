import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dhfem.study.convergence import extrapolate, order_from_errors

ratios = st.floats(1.2, 4)


@given(st.floats(0.5, 6), ratios, ratios, st.floats(-3, 3), st.sampled_from([-2.0, 0.7]))
def test_a_power_law_is_recovered_at_any_ratio_of_sizes(order, first, second, limit, constant):
    sizes = [first * second, second, 1.0]
    found = extrapolate(sizes, [limit + constant * h**order for h in sizes], noise=0)
    assert found.order == pytest.approx(order, abs=1e-7)
    assert found.value == pytest.approx(limit, abs=1e-6)
    assert order_from_errors(sizes[:2], [h**order for h in sizes[:2]]) == pytest.approx(order)


def test_polygons_extrapolate_to_the_circle():
    sides = [24, 48, 96]
    found = extrapolate([1 / n for n in sides], [n * math.sin(math.pi / n) for n in sides], 0)
    assert found.order == pytest.approx(2, abs=0.002)
    assert found.value == pytest.approx(math.pi, abs=1e-6)


@pytest.mark.parametrize(
    ("values", "value", "note"),
    [
        ([1, 2, 1.5], None, "not monotone"),
        ([1, 2, 4], None, "not converging"),
        ([2, 2, 1], None, "not converging"),
        ([1, 1 + 1e-14, 1], 1, "unchanged"),
    ],
)
def test_values_that_follow_no_power_law_are_not_extrapolated(values, value, note):
    found = extrapolate([4, 2, 1], values, noise=1e-12)
    assert (found.value, found.note) == (value, note)
