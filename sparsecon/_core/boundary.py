"""The checker's first-order conditions where bounds or a total can hold the gradient back."""

import math

import numpy as np

from .._kernels.ranking import largest
from .._util.arrays import Floats, Indices
from .feasible import FeasibleSet
from .feasible.fixed_sum import balancing_shift
from .feasible.values import TOTAL_SLACK
from .point import Point

_LEAST_CURVATURE = 1e-150
_ROUNDING = 1e-15  # of a gradient entry less the multiplier, as a share of the multiplier
# Multiples of the τ at which a swap would come without bounds. Usually the first is far enough.
_OVERSHOOTS = (1 + 1e-8, *(2.0**2**k for k in range(8)))
_MAX_NEWTON_STEPS = 100


def multiplier(point: Point, feasible: FeasibleSet, support: Indices) -> float:
    """The total's, or 0.0: the one with which the members' own Newton steps sum to zero."""
    if feasible.values.total is None or not len(support):
        return 0.0
    down, up = _room(point, feasible, support)
    with np.errstate(all="ignore"):
        return -balancing_shift(
            -point.gradient[support], -down, up, 0.0, _curvatures(point, support)
        )


def projected_gradient(point: Point, feasible: FeasibleSet) -> Floats:
    """The gradient less the total's multiplier, with zeros where a bound holds x."""
    x, g, support = point.x, point.gradient, feasible.rule.support(point.x)
    if feasible.values.total is None or not len(support):
        return _unheld(g, x, feasible)
    # With every member at a bound, a whole interval of multipliers can hold them there.
    down, up = _room(point, feasible, support)
    least = g[support].max(initial=-np.inf, where=down > 0)
    most = g[support].min(initial=np.inf, where=up > 0)
    nearest = g.clip(least, most) if least < most else multiplier(point, feasible, support)
    return _unheld(g - nearest, x, feasible)


def _unheld(g: Floats, x: Floats, feasible: FeasibleSet) -> Floats:
    """g, with zeros where it only pushes x against a bound."""
    return np.where(np.where(g > 0, x > feasible.values.low, x < feasible.values.high), g, 0.0)


class Boundary:
    """A point in a set with bounds or a total, and how far it is from the best on its support.

    Attributes
    ----------
    multiplier
        The total's, or 0.0.
    residual
        The checker's ratio, from what each member's own Newton step gains within its bounds.
    """

    def __init__(self, point: Point, feasible: FeasibleSet, support: Indices, scale: float) -> None:
        self._point, self._feasible, self._support, self._scale = point, feasible, support, scale
        g, h = point.gradient[support], _curvatures(point, support)
        down, up = _room(point, feasible, support)
        self.multiplier = multiplier(point, feasible, support)
        with np.errstate(all="ignore"):
            slopes, room = np.abs(g - self.multiplier), np.where(g > self.multiplier, down, up)
            slopes[slopes <= _ROUNDING * abs(self.multiplier)] = 0.0
            steps = np.minimum(slopes / h, room)
            ratios = np.sqrt(steps) * np.sqrt(2 * slopes - h * steps) / math.sqrt(scale)
        self.residual = float(ratios.max(initial=0.0, where=steps > 0))
        self._moving = support[steps < room]

    def tau_max(self, tol: float, shortlist: int | None) -> float:
        """For a feasible point whose residual is within `tol`.

        With a `shortlist`, so many of the steepest outsiders stand for them all.
        """
        vacancies = self._feasible.rule.s - self._feasible.rule.count(self._support)
        for count in (1, shortlist):  # the steepest nearly always decide
            one_gains, two_gain = self._who_gains(self._outsiders(count), tol)
            if (one_gains and vacancies) or (two_gain and vacancies > 1):
                return 0.0
            if one_gains or (two_gain and not vacancies):
                break
        return self._first_swap() if one_gains or two_gain else math.inf

    def _outsiders(self, count: int | None) -> Indices:
        """All; or so many of those most inclined to fall, and of those most inclined to rise."""
        feasible, g = self._feasible, self._point.gradient
        if count is None:
            return np.delete(np.arange(feasible.dim), self._support)
        urges = (
            np.where(feasible.values.low < 0, g, -np.inf),
            np.where(feasible.values.high > 0, -g, -np.inf),
        )
        for urge in urges:
            urge[self._support] = -np.inf
        return np.concatenate([largest(urge, count, -np.inf) for urge in urges])

    def _who_gains(self, outsiders: Indices, tol: float) -> tuple[bool, bool]:
        """Whether f falls if one of them joins the support, and whether it does if two join.

        With every member at a bound the multiplier is an interval, and two outsiders that each
        agree with a part of it can still gain by moving against each other.
        """
        least = most = 0.0
        if self._feasible.values.total is not None:
            least, most = self._multipliers(self._support, tol)
        lowest, highest = self._multipliers(outsiders, tol)
        one_gains = lowest > most or highest < least
        return one_gains, one_gains or lowest > highest

    def _multipliers(self, indices: Indices, tol: float) -> tuple[float, float]:
        """The least and the largest multiplier with which these coordinates are within `tol`."""
        g, h = self._point.gradient[indices], _curvatures(self._point, indices)
        gain, room = tol**2 * self._scale, np.array(_room(self._point, self._feasible, indices))
        with np.errstate(all="ignore"):
            slopes = np.where(h * room**2 < gain, (gain / room + h * room) / 2, np.sqrt(gain * h))
        down, up = np.where(room > 0, slopes + _ROUNDING * np.abs(g), np.inf)
        return float((g - down).max(initial=-np.inf)), float((g + up).min(initial=np.inf))

    def _first_swap(self) -> float:
        """The least τ at which the projection of x − τg leaves the support.

        A feasible z ties with x at τ = ‖z − x‖² / 2gᵀ(x − z). So from any τ that is too long, going
        to the tie of its projection is Newton's method on a convex function (Dinkelbach's).
        """
        feasible, x, g = self._feasible, self._point.x, self._point.gradient - self.multiplier
        g[self._moving] = 0.0
        outside = np.ones(feasible.dim, bool)
        outside[self._support] = False

        slack = 0.0 if feasible.values.total is None else TOTAL_SLACK * np.abs(x).sum()

        def tie(tau: float) -> float:
            z = feasible.project(x - tau * g)
            size = np.abs(z - x).max()
            fall = g @ (step := (z - x) / size)
            is_swap = fall < 0 and size > slack and z[outside].any()
            return size * (step @ step) / (-2 * fall) if is_swap else math.inf

        steepest = feasible.rule.unit_norms(outside * _unheld(g, x, feasible)).max()
        smallest = feasible.rule.smallest_member(x, self._support)
        with np.errstate(all="ignore"):
            guess = (smallest if smallest < math.inf else 1.0) / steepest
            ties = (tie(guess * factor) for factor in _OVERSHOOTS)
            tau = next((each for each in ties if each < math.inf), math.inf)
            for _ in range(_MAX_NEWTON_STEPS if tau < math.inf else 0):
                if not (shorter := tie(tau)) < tau * (1 - 1e-14):
                    break
                tau = shorter
        return float(tau)


def _curvatures(point: Point, indices: Indices) -> Floats:
    return np.maximum(point.diagonal(indices), _LEAST_CURVATURE)


def _room(point: Point, feasible: FeasibleSet, indices: Indices) -> tuple[Floats, Floats]:
    """How far these coordinates can fall, and how far they can rise."""
    x, low, high = point.x[indices], feasible.values.low[indices], feasible.values.high[indices]
    return np.maximum(x - low, 0.0), np.maximum(high - x, 0.0)
