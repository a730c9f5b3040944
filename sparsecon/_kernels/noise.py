"""Directions in which the columns differ only by the rounding of their own type, as float32."""

import math
from typing import NamedTuple

import numpy as np

from .._jit.decorators import in_place, in_place_entry, kernel
from .._jit.memory import unpack
from .._util.arrays import Floats, Indices, Matrix
from .linalg import dot
from .oracle import NOISE, REGION, linked, spend
from .region import Region

#: Data that was computed in its type, and not merely stored in it, is off by a few roundings.
MARGIN = 16.0
#: Beyond this share, rounding cannot be told from a coarse but real measurement.
MOST = 1e-3
#: But a column that strays from its mean by less than two roundings is a constant.
_CONSTANT = 1 / 2**2
_RIGID = 1e16  # a coefficient that its rounding would drive to 1e8 then moves by 1e-8


class Noise(NamedTuple):
    share: Floats  # for each slot, how much of its curvature may be rounding


def shares(noise: Floats) -> Floats:
    """How much of each curvature may be rounding, from a loss's own estimate: 1 or little."""
    return np.where(noise >= _CONSTANT, 1.0, np.minimum(MARGIN * noise, MOST))


@kernel
def stiffen(oracle: int, support: Indices, H: Matrix) -> tuple[float]:
    """`stiffen_row` for each row. Returns the largest share of noise, or 0 if no row changed."""
    share, k = unpack(linked(oracle, NOISE), Noise).share, len(support)
    L, largest, found = np.empty((k, k)), 0.0, False
    A, lb, ub = unpack(linked(oracle, REGION), Region)[2:5]
    for i in range(len(A)):
        if lb[i] == ub[i]:
            _curve_across(H, A[i], support)
    for i in range(k):
        found |= stiffen_row(H, L, i, share[support[i]])
        largest = max(largest, share[support[i]])
        spend(oracle, i * i // 2)
    return (min(largest, MOST) if found else 0.0,)


@in_place
def _curve_across(H: Matrix, row: Floats, support: Indices) -> None:
    """Add curvature across an equality, lest a direction that it forbids be taken for noise."""
    least = math.inf
    for i in range(len(H)):
        least = min(least, H[i, i] / row[support[i]] ** 2) if H[i, i] > 0 else least
    for i in range(len(H) if least < math.inf else 0):
        for j in range(len(H)):
            H[i, j] += least * row[support[i]] * row[support[j]]


@in_place_entry
def stiffen_row(H: Matrix, L: Matrix, i: int, share: float) -> bool:
    """Double the curvature of coordinate i, if only rounding sets it apart from the earlier ones.

    Newton's step then leaves it where it is. One that is all rounding is made rigid. L holds the
    earlier rows of a factor of H, and gains this one. Says whether H has changed.
    """
    row, own = L[i], H[i, i]
    for j in range(i):
        row[j] = (H[i, j] - dot(row[:j], L[j])) / L[j, j]
    pivot = own * (1 - share) - dot(row[:i], row)
    is_rounding = pivot <= 0 < own
    if is_rounding:
        added = own if share < 1 else _RIGID * own
        H[i, i], pivot = own + added - pivot, added
    row[i] = math.sqrt(pivot) if own > 0 else 1.0
    return is_rounding
