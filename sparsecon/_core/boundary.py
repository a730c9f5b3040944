"""The checker's first-order conditions where constraints can hold the gradient back."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._kernels.projection import ROW_SLACK
from .._kernels.ranking import largest
from .._util.arrays import Floats, Indices
from .feasible import FeasibleSet
from .feasible.nearest import nearest_without_rows
from .point import Point

_LEAST_CURVATURE = 1e-150
_ROUNDING = 1e-13  # of an entry of g + Aᵀλ, as a share of the sizes of the terms of Aᵀλ
# Multiples of the τ at which a swap would come without bounds. Usually the first is far enough.
_OVERSHOOTS = (1 + 1e-8, *(2.0**2**k for k in range(8)))
_MAX_NEWTON_STEPS = 100
_MOST_SUPPORTS = 500  # that are tried for a way down; about 50 ms


def multipliers_at(point: Point, feasible: FeasibleSet, support: Indices) -> Floats:
    """Those of the linear rows, at a point on this support."""
    if not feasible.values.has_rows:
        return np.empty(0)
    x, g = point.x[support], point.gradient[support]
    return feasible.values.multipliers(support, x, g, point.rough_diagonal(support))


def projected_gradient(point: Point, feasible: FeasibleSet) -> Floats:
    """The gradient of the Lagrangian, with zeros where a bound holds x."""
    values, x, support = feasible.values, point.x, feasible.rule.support(point.x)
    g = values.lagrangian_gradient(point.gradient, multipliers_at(point, feasible, support))
    if feasible.is_simple and values.has_rows and len(support):
        # With every member at a bound, a whole interval of multipliers can hold them there.
        least = g[support].max(initial=-np.inf, where=(x > values.low)[support])
        most = g[support].min(initial=np.inf, where=(x < values.high)[support])
        g = g - g.clip(least, most) if least < most else g
    return values.unheld(g, x)


class _Balance(NamedTuple):
    """The multipliers that suit a support best, and the checker's ratio that they leave."""

    support: Indices
    multipliers: Floats
    residual: float
    moving: Indices  # the members whose own Newton steps no bound stops


class Boundary:
    """A point in a set with constraints, and how far it is from the best on its support.

    Attributes
    ----------
    residual
        The checker's ratio, from what each member's own Newton step gains within its bounds.
    """

    def __init__(self, point: Point, feasible: FeasibleSet, support: Indices, scale: float) -> None:
        self._point, self._feasible, self._scale = point, feasible, scale
        self._own = self._balance(support)
        self.residual = self._own.residual

    def tau_max(self, tol: float, shortlist: int | None) -> float:
        """For a feasible point whose residual is within `tol`.

        With a `shortlist`, so many of the steepest outsiders stand for them all.
        """
        is_level = self._is_level(tol, shortlist)
        if is_level and self._feasible.values.min_abs is None:
            return math.inf
        return self._first_swap() if is_level or self.way_down(tol, shortlist) is None else 0.0

    def way_down(self, tol: float, shortlist: int | None) -> Indices | None:
        """An allowed support that holds x, and on which f falls; or None."""
        if self.residual > tol:
            return self._own.support
        rule = self._feasible.rule
        staying = rule.units_in(rule.non_zeros(self._point.x))
        tried = islice(self._enlargements(self._own, staying, tol, shortlist), _MOST_SUPPORTS)
        return next((each.support for each in tried if each.residual > tol), None)

    def _steps(self, indices: Indices, multipliers: Floats) -> tuple[Floats, np.ndarray]:
        """For each one's own Newton step: the checker's ratio, and whether no bound stops it."""
        point, values = self._point, self._feasible.values
        x, A = point.x[indices], values.rows.A[:, indices]
        low, high = values.ranges(indices, x)
        h = np.maximum(point.rough_diagonal(indices), _LEAST_CURVATURE)
        with np.errstate(all="ignore"):
            g = point.gradient[indices] + multipliers @ A
            slopes, room = np.abs(g), np.where(g > 0, x - low, high - x).clip(min=0)
            slopes[slopes <= _ROUNDING * (np.abs(multipliers) @ np.abs(A))] = 0.0
            steps = np.minimum(slopes / h, room)
            ratios = np.sqrt(steps) * np.sqrt(2 * slopes - h * steps) / math.sqrt(self._scale)
        return np.where(steps > 0, ratios, 0.0), steps < room

    def _balance(self, support: Indices) -> _Balance:
        multipliers = multipliers_at(self._point, self._feasible, support)
        (ratios, is_moving), (_, lb, ub) = (
            self._steps(support, multipliers),
            self._feasible.values.rows,
        )
        residual = ratios.max(initial=0.0)
        if multipliers[lb < ub].any():  # a row that is pressed on, but has room, gains by using it
            gaps, sizes = self._feasible.values.gaps(support, self._point.x[support], multipliers)
            gain = np.abs(multipliers * gaps).max(initial=0, where=np.abs(gaps) > ROW_SLACK * sizes)
            with np.errstate(all="ignore"):
                residual = max(residual, np.sqrt(2 * gain / self._scale) if gain else 0.0)
        return _Balance(support, multipliers, float(residual), support[is_moving])

    def _eager(self, balance: _Balance, tol: float, count: int | None) -> Indices:
        """Of the `count` steepest outsiders, those that gain at these multipliers, in order."""
        values, point = self._feasible.values, self._point
        g = values.lagrangian_gradient(point.gradient, balance.multipliers)
        slopes = np.abs(values.unheld(g, point.x))
        slopes[balance.support] = 0.0
        steepest = largest(slopes, count or len(g), 0.0)
        return steepest[self._steps(steepest, balance.multipliers)[0] > tol]

    def _is_level(self, tol: float, shortlist: int | None) -> bool:
        """Whether there are multipliers at which no coordinate gains, in the support or not."""
        balance, count = self._own, 1  # the steepest outsider nearly always decides
        A = self._feasible.values.rows.A  # one moving member fixes the multiplier of one row
        is_unique = not len(A) or (len(A) == 1 and A[0, balance.moving].any())
        while balance.residual <= tol:
            eager = self._eager(balance, tol, count or shortlist)
            if len(eager) and is_unique:
                break
            if len(eager):
                balance = self._balance(np.append(balance.support, eager))
            elif not count:
                return True
            count = 0
        return False

    def _enlargements(
        self, base: _Balance, staying: Indices, tol: float, shortlist: int | None
    ) -> Iterator[_Balance]:
        """Allowed supports with the `staying` units of a level base: enough to find a fall.

        At a corner of the set the multipliers are not unique. An outsider that gains at some of
        them may not at others, or only together with another. But outsiders that lower f together
        include one that gains, at whichever multipliers hold the base in place.
        """
        rule = self._feasible.rule
        if len(staying) == rule.s:
            return
        eager, units = self._eager(base, tol, shortlist), rule.units_in(base.support)
        while admitted := rule.admit(staying, units, rule.unit_of[eager]):
            unit, allowed = admitted
            yield (larger := self._balance(rule.coordinates(allowed)))
            eager = eager[rule.unit_of[eager] != unit]
            if len(staying) + 1 < rule.s:
                yield from self._enlargements(larger, np.append(staying, unit), tol, shortlist)
            elif not rule.grouped:  # the last to enter must gain at these multipliers too
                eager = eager[self._steps(eager, larger.multipliers)[0] > tol]

    def _first_swap(self) -> float:
        """The least τ at which the projection of x − τ(g + Aᵀλ) leaves the support.

        If the set is not simple, the projection ignores the rows, for which the multipliers stand,
        and the rules. Small steps of outsiders have been ruled out, so it can leave the support
        only by dropping a member, or by a jump across `min_abs`.
        """
        feasible, x, (support, multipliers, _, moving) = self._feasible, self._point.x, self._own
        rule, values = feasible.rule, feasible.values
        g = values.lagrangian_gradient(self._point.gradient, multipliers).copy()
        g[moving] = 0.0
        outside, support = np.ones(feasible.dim, bool), rule.non_zeros(x)
        outside[support] = False
        smallest = rule.smallest_member(x, support)
        if feasible.is_simple:
            slack = ROW_SLACK * np.abs(x).sum() * values.has_rows

            def swapped(v: Floats) -> Floats:
                z = feasible.project(v)
                return z if z[outside].any() and np.abs(z - x).max() > slack else x

            steepest = rule.unit_norms(outside * values.unheld(g, x)).max()
            return _first_tie(x, g, swapped, smallest if smallest < math.inf else 1.0, steepest)
        has_room = rule.count(support) < rule.s
        jump = values.first_jump(g, x, np.append(rule.keep, np.flatnonzero(outside & has_room)))
        if not len(members := rule.units_in(support[len(rule.keep) :])):
            return jump
        dropping = partial(nearest_without_rows, rule, values, not_all_of=members)
        return min(jump, _first_tie(x, g, dropping, smallest, np.abs(g).max()))


def _first_tie(
    x: Floats, g: Floats, rival: Callable[[Floats], Floats], distance: float, slope: float
) -> float:
    """The least τ at which x − τg is as near to its `rival` as to x. Near `distance / slope`.

    A point z ties with x at τ = ‖z − x‖² / 2gᵀ(x − z). So from any τ that is too long, going to
    the tie of its rival is Newton's method on a convex function (Dinkelbach's).
    """

    def tie(tau: float) -> float:
        change = rival(x - tau * g) - x
        size = np.abs(change).max()
        fall = g @ (step := change / size)
        return size * (step @ step) / (-2 * fall) if fall < 0 else math.inf

    with np.errstate(all="ignore"):
        ties = (tie(np.divide(distance, slope) * factor) for factor in _OVERSHOOTS)
        tau = next((each for each in ties if each < math.inf), math.inf)
        for _ in range(_MAX_NEWTON_STEPS if tau < math.inf else 0):
            if not (shorter := tie(tau)) < tau * (1 - 1e-14):
                break
            tau = shorter
    return float(tau)
