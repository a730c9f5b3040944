"""The nearest point with a given sum and all its entries in one range: shift, then clip."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Indices, scatter

_ROUNDING = 1e-14  # of a sum, as a share of the sizes of its terms
_REACH = 1e-12  # 49 times 1/49 falls short of 1


def clipping_gain(v: Floats, clipped: Floats, size: float = 1.0) -> Floats:
    """v² − (v − clipped)²: how much nearer to v its clipped value is than 0.

    It is in units of `size` squared, so that a caller can keep the squares in range.
    """
    return clipped / size * (2 * (v / size) - clipped / size)


@np.errstate(over="ignore")  # the largest float may stand for no bound
def balancing_shift(v: Floats, low: Any, high: Any, total: float, weights: Any = 1.0) -> float:
    """A λ for which (v − λ) / weights, clipped, has the total, or comes as near to it as can be."""
    # The sum falls with λ, and is linear between the values at which an entry meets a bound.
    leaves_high, meets_low = v - weights * high, v - weights * low
    knots = np.sort(np.concatenate([leaves_high, meets_low, [-np.inf, np.inf]]))
    knots = knots[(knots == -np.inf).sum() - 1 : (knots < np.inf).sum() + 1]

    def is_enough(shift: float) -> bool:
        return np.minimum(np.maximum((v - shift) / weights, low), high).sum() <= total

    place = bisect_left(knots, True, 1, len(knots) - 1, key=is_enough)
    left, right = knots[place - 1], knots[place]
    at_high, at_low = leaves_high >= right, meets_low <= left
    surplus = np.where(at_high, high, np.where(at_low, low, v / weights)).sum() - total
    if slope := (~(at_high | at_low) / weights).sum():
        return float(min(max(surplus / slope, left), right))
    return float(right if left == -np.inf or (surplus > 0 and right < np.inf) else left)


@dataclass(frozen=True)
class FixedSum:
    """Entries from `low` to `high` that sum to `total`."""

    low: float
    high: float
    total: float

    def is_reached_by(self, count: int) -> bool:
        """Whether so many entries can make the total."""
        least, most = (count * self.low, count * self.high) if count else (0.0, 0.0)
        slack = _REACH * abs(self.total)
        return least - slack <= self.total <= most + slack

    def project(self, v: Floats) -> Floats:
        """The nearest point to v, all of whose entries may be non-zero."""
        z = v.clip(self.low, self.high)
        # The shift of a far v loses the digits of the answer, which that of a near one restores.
        for _ in range(30):
            if abs(z.sum() - self.total) <= _ROUNDING * np.abs(z).sum():
                break
            v = z = (v - self.shift(v)).clip(self.low, self.high)
            if self.low <= 0 <= self.high:  # what rounding leaves of a zero would count towards s
                z[np.abs(z) <= _ROUNDING / len(z) * np.abs(z).sum()] = 0.0
        return z

    def shift(self, v: Floats) -> float:
        """A λ for which v − λ, clipped, has the total."""
        return balancing_shift(v, self.low, self.high, self.total)

    def nearest_support(self, v: Floats, keep: Indices, free: int) -> Indices:
        """The `free` indices that join `keep` in the support of a nearest sparse point.

        The set is symmetric, so they are the k largest entries and the `free` − k smallest. The
        distance falls with k and then rises, so bisection finds the best k.
        """
        if self.low == 0 or not free:
            return _largest_outside(v, keep, free)
        if self.high == 0:
            return _largest_outside(-v, keep, free)
        ends = np.union1d(_largest_outside(v, keep, free), _largest_outside(-v, keep, free))
        ends = ends[np.argsort(-v[ends], kind="stable")]
        size = np.abs(v).max() + abs(self.total) or 1.0

        def chosen(k: int) -> Indices:
            return np.concatenate([ends[:k], ends[len(ends) - free + k :]])

        def is_enough(k: int) -> bool:
            """Whether, after the shift, the next large entry is worth less than a small one."""
            pair = v[ends[[k, k - free]]] - self.shift(v[np.append(keep, chosen(k))])
            large, small = clipping_gain(pair, pair.clip(self.low, self.high), size)
            return bool(pair[0] <= 0 or (pair[1] <= 0 and large <= small))

        def point(k: int) -> Floats:
            support = np.append(keep, chosen(k))
            return scatter(support, self.project(v[support]), len(v))

        k = bisect_left(range(free), True, key=is_enough)
        if k == 0:
            return chosen(k)
        # The difference of two squared distances, written so that what they share cancels first.
        y, z, centred = point(k - 1), point(k), v - self.shift(v[np.append(keep, chosen(k))])
        return chosen(k - 1 if (y - z) / size @ ((2 * centred - y - z) / size) > 0 else k)


def _largest_outside(v: Floats, keep: Indices, count: int) -> Indices:
    scores = v.copy()
    scores[keep] = -np.inf
    return largest(scores, count, -np.inf)
