"""Observed orders and Richardson extrapolation, under the model q(h) = q(0) + C hᵖ."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy.optimize import brentq

_ORDERS = (-20.0, 40.0)
# Below this the extrapolation multiplies the last change by more than three or so.
_LEAST_ORDER = 0.4


class Extrapolation(NamedTuple):
    """`note` says why there is no `value`, or no `order`."""

    value: float | None
    order: float | None
    note: str = ""


def order_from_errors(sizes: Sequence[float], errors: Sequence[float]) -> float | None:
    """Return p from the errors at two sizes."""
    if min(errors) <= 0 or math.isclose(*sizes):
        return None
    return math.log(errors[0] / errors[1]) / math.log(sizes[0] / sizes[1])


def order_from_changes(sizes: Sequence[float], changes: Sequence[float]) -> float | None:
    """Return p from the two changes between three falling sizes, in any ratio.

    Errors against the finest run would overstate p, as they leave out that run's own error.
    """
    coarse, middle, fine = sizes
    if min(changes) <= 0 or not coarse > middle * (1 + 1e-9) > fine * (1 + 2e-9):
        return None
    first, second = math.log(coarse / middle), math.log(middle / fine)

    def misfit(p: float) -> float:
        ratio = math.expm1(p * first) / -math.expm1(-p * second) if p else first / second
        return math.log(ratio) - math.log(changes[0] / changes[1])

    low, high = (math.copysign(min(abs(p), 700 / max(first, second)), p) for p in _ORDERS)
    return float(brentq(misfit, low, high)) if misfit(low) < 0 < misfit(high) else None


def extrapolate(sizes: Sequence[float], values: Sequence[float], noise: float) -> Extrapolation:
    """Estimate q(0) from three values. Changes below `noise` count as none."""
    first, second = values[1] - values[0], values[2] - values[1]
    if abs(second) <= noise:
        return Extrapolation(values[2], None, "unchanged")
    if (first > 0) != (second > 0):
        return Extrapolation(None, None, "not monotone")
    order = order_from_changes(sizes, (abs(first), abs(second)))
    if order is None or order < _LEAST_ORDER:
        return Extrapolation(None, order, "not converging")
    return Extrapolation(values[2] + second / ((sizes[1] / sizes[2]) ** order - 1), order)
