"""What one point proves about the optimum."""

import math
from typing import Any

import numpy as np

from ..._kernels.linalg import dot
from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Indices
from ..boundary import multipliers_at
from ..evaluator import Evaluator
from ..feasible import FeasibleSet
from ..point import Point
from ..working_set import Candidate, WorkingSet
from .certificate import ULPS, proved_minimum

_SHORTLIST = 64  # the steepest outsiders, which stand for all where their slopes are only rounding
_SLOPE_ROUNDING = 64 * ULPS  # of a gradient's entry, for a curvature of 1 and terms of size 1
_GAP = 1e-7  # as a share of the scale, how far a global minimiser may be above the optimum
_LARGEST_BLOCK = 2000
_SINGLE_MARGIN = 1e-5  # a hundred roundings of a loss that computes in float32


def resolution(point: Point, size: float, modulus: float) -> float:
    """How far f may lie above a bound through rounding alone, at a point whose xᵀHx is `size`."""
    f = abs(point.value)
    misfit = min(f, abs(f - modulus / 2 * float(point.x @ point.x))) if modulus else f
    if f <= min(1e-26 * size, 2 * misfit):  # an exact fit: its residuals are nothing but rounding
        return 1e-20 * size
    return 1e-13 * f + 16 * ULPS * math.sqrt(misfit) * math.sqrt(size)


def lower_bound(evaluator: Evaluator, point: Point, feasible: FeasibleSet) -> float:
    """What strong convexity and the loss's floor prove about the optimum, read at one point."""
    floor = evaluator.capabilities.floor
    if point.value == math.inf or not (evaluator.modulus or feasible.values.bounded):
        return floor
    if not evaluator.capabilities.convex:  # f may lie below its tangent plane
        return floor
    with np.errstate(all="ignore"):
        bound = _mixed_with_floor(evaluator, point, feasible)
        if feasible.values.bounded or not bound > floor:  # without bounds, a mixture is the higher
            bound = np.fmax(bound, _least_of_bowl(evaluator, point, feasible))
    return float(bound) if floor < bound < math.inf else floor


def _least_of_bowl(evaluator: Evaluator, point: Point, feasible: FeasibleSet) -> float:
    """The least value, over feasible z, of f(x) + gᵀ(z − x) + (μ/2)‖z − x‖².

    Each coordinate gives μx²/2 − gx at zero, and less where it is free.
    """
    moduli, x = evaluator.moduli, point.x
    g, level = levelled(point, feasible)
    if feasible.values.bounded:
        gains = falls(evaluator, point, feasible, g, np.arange(len(x)))
        free = feasible.rule.best_support(np.fmax(gains + x * (moduli / 2 * x - g), 0.0))
    else:
        steps = _in_own_units(moduli * x - g, moduli)
        free = feasible.rule.best_support(np.square(steps, steps))
    is_zeroed = x != 0
    level -= rounding_of(evaluator, point, is_zeroed.nonzero()[0])
    is_zeroed[free] = False
    if len(zeroed := is_zeroed.nonzero()[0]):
        x, blur = x[zeroed], blur_of(evaluator, point, zeroed)
        terms = x * (_of(moduli, zeroed) / 2 * x - g[zeroed])
        level += (terms - 2 * ULPS * np.abs(terms) - blur * np.abs(x)).sum()
    return level - falls(evaluator, point, feasible, g, free).sum()


def _of(moduli: Any, indices: Indices) -> Any:
    return moduli if isinstance(moduli, float) else moduli[indices]


def _in_own_units(slopes: Floats, moduli: Any) -> Floats:
    """For ranking: the squares are then in proportion to what each coordinate can gain."""
    return slopes if isinstance(moduli, float) else slopes / np.sqrt(moduli)


def _mixed_with_floor(evaluator: Evaluator, point: Point, feasible: FeasibleSet) -> float:
    """Without its ridge, a linear model lies above both its tangent plane and its floor.

    So it lies above any mixture. With a share θ of the plane, the bound is floor + θ·height −
    θ²·gain. Under a light ridge the best θ is far below 1. Where it is not, this gives the floor.
    """
    moduli, floor, x = evaluator.moduli, evaluator.capabilities.floor, point.x
    ridge = getattr(evaluator.capabilities, "ridge", 0.0)
    is_ridge = evaluator.modulus and (moduli is ridge or np.all(moduli <= ridge))
    if not (is_ridge and floor > -math.inf):
        return floor
    c = -moduli * x  # in place from here on, since x may be very long
    penalty = -dot(x, c) / 2
    c += point.gradient
    drop = dot(x, c) + penalty
    pulls = pulls_at_zero(c, feasible).clip(min=0) if feasible.values.bounded else np.abs(c, c)
    ranks = _in_own_units(pulls, moduli)
    free = feasible.rule.best_support(ranks * ranks if feasible.rule.grouped else ranks)
    pulls = pulls[free] + blur_of(evaluator, point, free)
    gain = dot(pulls, pulls / _of(moduli, free)) / 2
    height = point.value - floor - drop - 1e-9 * (abs(point.value) + abs(drop))
    return floor + height * height / (4 * gain) if 0 < height < 1.99 * gain else floor


def bounds_with_one_more(
    evaluator: Evaluator, point: Point, feasible: FeasibleSet, support: Indices
) -> tuple[float, Floats]:
    """A bound on a support that holds x, and the most that each other unit can take from it."""
    with np.errstate(all="ignore"):
        g, level = levelled(point, feasible)
        gains = falls(evaluator, point, feasible, g, np.arange(len(g)))
        level -= rounding_of(evaluator, point, support) + gains[support].sum()
    return level, feasible.rule.unit_sums(gains)


def levelled(point: Point, feasible: FeasibleSet) -> tuple[Floats, float]:
    """The gradient and the value of the Lagrangian, which is above f at no feasible point."""
    values = feasible.values
    if not values.has_rows:
        return point.gradient, point.value
    support = feasible.rule.support(point.x)
    multipliers = multipliers_at(point, feasible, support)
    gaps, sizes = values.gaps(support, point.x[support], multipliers)
    level = point.value + multipliers @ gaps - 2 * ULPS * np.abs(multipliers) @ (sizes + abs(gaps))
    return values.lagrangian_gradient(point.gradient, multipliers), float(level)


def falls(
    evaluator: Evaluator, point: Point, feasible: FeasibleSet, g: Floats, indices: Indices
) -> Floats:
    """The most that strong convexity lets each of these coordinates gain within its bounds."""
    modulus, g = _of(evaluator.moduli, indices), g[indices]
    blur = blur_of(evaluator, point, indices)
    if not feasible.values.bounded:
        return np.square(np.abs(g) + blur) / (2 * modulus)
    x = point.x[indices]
    pull = np.maximum([blur + g, blur - g], 0.0)
    room = x - feasible.values.low[indices], feasible.values.high[indices] - x
    step = np.minimum(pull / modulus, room)
    rise = np.where(modulus > 0, modulus / 2 * step, 0.0)
    return np.where(pull > 0, step * (pull - rise), 0.0).max(0)


def pulls_at_zero(g: Floats, feasible: FeasibleSet) -> Floats:
    """|g|, but negative where a bound at zero holds the coordinate back."""
    if not feasible.values.bounded:
        return np.abs(g)
    can_move = np.where(g < 0, feasible.values.high > 0, feasible.values.low < 0)
    return np.where(can_move, np.abs(g), -np.abs(g))


def blur_of(evaluator: Evaluator, point: Point, indices: Indices) -> Floats | float:
    """The rounding of these entries of the gradient, where the loss lets it be estimated."""
    if not evaluator.costs.cheap_diagonal:
        return 0.0
    return ULPS * math.sqrt(2 * abs(point.value)) * np.sqrt(point.full_diagonal[indices])


def rounding_of(evaluator: Evaluator, point: Point, support: Indices) -> float:
    """The rounding of f, which grows where large terms of x cancel."""
    f, x = abs(point.value), point.x[support]
    size = float(point.full_diagonal[support] @ (x * x)) if evaluator.costs.cheap_diagonal else 0.0
    return ULPS * (f + math.sqrt(f) * math.sqrt(size) + ULPS * size)


def above_rounding(evaluator: Evaluator, bound: float, best: Candidate) -> float:
    """The bound; or the floor, where only the rounding of a perfect fit may lie between them."""
    floor = evaluator.capabilities.floor
    if evaluator.single and bound > floor:
        margin = _SINGLE_MARGIN * (abs(best.fun) + abs(bound) + evaluator.stake(best.fun))
        bound = max(bound - margin, floor)
    if not -math.inf < floor < bound or (origin := evaluator.origin) is None:
        return bound
    height, stake = bound - floor, origin.value - floor
    if height > 1e-9 * stake:  # far from perfect, which spares a pass over the data
        return bound
    # The curvature is the origin's, since a hinge has none where it fits perfectly.
    size = float(origin.rough_diagonal(best.support) @ np.square(best.values))
    return floor if height < max(1e-24 * stake, ULPS * ULPS * size) else bound


def near_enough(evaluator: Evaluator, point: Point, size: float) -> float:
    """A bound from here up shows that a set of points holds none that is better than x."""
    gap = _GAP * min(size, abs(point.value))
    return point.value - gap - resolution(point, size, evaluator.modulus)


def bound_at_optimum(
    evaluator: Evaluator, point: Point, feasible: FeasibleSet, known: float
) -> float:
    """What `nothing_to_gain` has proved where it says yes, or a `known` bound that is higher."""
    support = feasible.rule.support(point.x)
    size = point.curvature(support, point.x[support])
    return max(known, near_enough(evaluator, point, size))


def nothing_to_gain(
    evaluator: Evaluator, point: Point, feasible: FeasibleSet, tau_max: float, size: float
) -> bool:
    """The theorem needs a gradient of zero, and ours is only small in each coordinate.

    Along a narrow valley much could still be gained. So ask the lower bound, or failing that, what
    the point proves about all those coordinates together.
    """
    wanted = near_enough(evaluator, point, size)
    if not feasible.rule.s:
        return True
    if lower_bound(evaluator, point, feasible) >= wanted:
        if not (evaluator.modulus or evaluator.compiled):
            # Within bounds, that takes only a gradient. Let negative curvature show, if it will.
            point.diagonal(largest(np.abs(point.gradient), _SHORTLIST, -1.0))
        return True
    if tau_max < math.inf:
        return False

    def holds_on(indices: Indices) -> bool:
        if len(indices) > min(_LARGEST_BLOCK, evaluator.costs.largest_block + _SHORTLIST):
            return False
        working_set = WorkingSet(evaluator, feasible, max(len(indices), 1), False)
        slots = working_set.hold(indices)
        return proved_minimum(evaluator, working_set, slots, point.x[indices], wanted) >= wanted

    support = feasible.rule.support(point.x)
    if not feasible.rule.to_choose:
        return holds_on(support)
    pulls = pulls_at_zero(levelled(point, feasible)[0], feasible)
    units = np.sqrt(point.full_diagonal + 1e-300) if evaluator.costs.cheap_diagonal else 1.0
    ranks = pulls / units
    ranks[support] = -math.inf
    steepest = largest(ranks, _SHORTLIST, -math.inf)
    if not holds_on(shortlist := np.append(support, steepest)):
        return False
    if len(shortlist) == feasible.dim:
        return True
    # A slope that is more than rounding may lead down a valley through any other coordinates.
    rounding = _SLOPE_ROUNDING * math.sqrt(size + abs(point.value))
    is_level = (pulls[steepest] <= rounding * np.sqrt(point.diagonal(steepest))).all()
    return bool(is_level) or holds_on(np.arange(feasible.dim))
