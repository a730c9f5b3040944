"""The support of a nearest feasible point, on the sets where sorting finds it."""

from bisect import bisect_left

import numpy as np

from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Indices, scatter
from .rule import SupportRule
from .values import Values


def nearest_support(rule: SupportRule, values: Values, v: Floats) -> Indices:
    """The s units on which a nearest feasible point to a finite v lies, `keep` first."""
    if not (rule.grouped or values.bounded):
        return rule.best_support(np.abs(v))
    if values.total is not None:
        return np.append(rule.keep, _with_total(values, v, rule.keep, rule.to_choose))
    clipped = v.clip(values.low, values.high) if values.bounded else v
    return rule.best_support(clipping_gain(v, clipped, np.abs(clipped).max() or 1.0))


def nearest_without_rows(
    rule: SupportRule, values: Values, v: Floats, not_all_of: Indices | None = None
) -> Floats:
    """A nearest point under s, `keep`, the bounds and `min_abs` alone.

    If some units are given, it is the nearest of those that lack at least one of them.
    """
    allowed = v.clip(*values.ranges(np.arange(len(v)), v))
    gains = rule.unit_sums(clipping_gain(v, allowed, np.abs(allowed).max() or 1.0))
    gains[rule.kept_units] = gains[values.barred] = -np.inf
    units = largest(gains, rule.to_choose, 0.0)
    if not_all_of is not None and np.isin(not_all_of, units).all():
        gains[not_all_of[gains[not_all_of].argmin()]] = -np.inf
        units = largest(gains, rule.to_choose, 0.0)
    support = np.append(rule.keep, rule.coordinates(units))
    return scatter(support, allowed[support], len(v))


def clipping_gain(v: Floats, clipped: Floats, size: float = 1.0) -> Floats:
    """v² − (v − clipped)²: how much nearer to v its clipped value is than 0.

    It is in units of `size` squared, so that a caller can keep the squares in range.
    """
    return clipped / size * (2 * (v / size) - clipped / size)


def _with_total(values: Values, v: Floats, keep: Indices, free: int) -> Indices:
    """The `free` indices that join `keep`, where all coordinates have the same range.

    The set is symmetric, so they are the k largest entries and the `free` − k smallest. The
    distance falls with k and then rises, so bisection finds the best k.
    """
    if not free or (low := values.low[0]) == 0:
        return _largest_outside(v, keep, free)
    if (high := values.high[0]) == 0:
        return _largest_outside(-v, keep, free)
    ends = np.union1d(_largest_outside(v, keep, free), _largest_outside(-v, keep, free))
    ends = ends[np.argsort(-v[ends], kind="stable")]
    size = np.abs(v).max() + abs(values.rows.ub[0]) or 1.0

    def chosen(k: int) -> Indices:
        return np.concatenate([ends[:k], ends[len(ends) - free + k :]])

    def projected(k: int) -> tuple[Floats, float]:
        """The nearest point on that support, and the shift that gives it the total."""
        support = np.append(keep, chosen(k))
        z, multipliers, _ = values.nearest(support, v[support])
        return scatter(support, z, len(v)), multipliers[0]

    def is_enough(k: int) -> bool:
        """Whether, after the shift, the next large entry is worth less than a small one."""
        pair = v[ends[[k, k - free]]] - projected(k)[1]
        large, small = clipping_gain(pair, pair.clip(low, high), size)
        return bool(pair[0] <= 0 or (pair[1] <= 0 and large <= small))

    k = bisect_left(range(free), True, key=is_enough)
    if k == 0:
        return chosen(k)
    # The difference of two squared distances, written so that what they share cancels first.
    (y, _), (z, shift) = projected(k - 1), projected(k)
    return chosen(k - 1 if (y - z) / size @ ((2 * (v - shift) - y - z) / size) > 0 else k)


def _largest_outside(v: Floats, keep: Indices, count: int) -> Indices:
    scores = v.copy()
    scores[keep] = -np.inf
    return largest(scores, count, -np.inf)
