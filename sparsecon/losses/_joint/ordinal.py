"""The proportional odds model as a function of η, at its best thresholds.

Class k lies between the thresholds k − 1 and k, and has the probability

    σ(bₖ − η) − σ(bₖ₋₁ − η) = σ(bₖ − η) · σ(η − bₖ₋₁) · (1 − exp(bₖ₋₁ − bₖ)).

So each threshold is the intercept of a logistic regression between its two classes, and the last
factor is a barrier that keeps it apart from its neighbours. Nothing cancels in that form, and the
Hessian in the thresholds is tridiagonal.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._jit.decorators import entry, in_place, kernel
from ..._jit.elementary import exp, log1p
from ..._jit.memory import unpack
from ..._kernels.linalg import add_multiple, dot, fill
from ..._util.arrays import Floats, Indices, Matrix
from .._linear.model import LinearModel
from .terms import Routines, Terms, blocks_by_products

_FIRST_RADIUS = 4.0  # over this change of the log odds, Newton's model still has some worth
_SHORT = 1e-3  # so much of a last step is taken by Taylor's formula, which saves a pass
_DIRECT_STEPS, _MAX_STEPS = 20, 200  # Newton's, before `_bisect` and after
_RESOLUTION = 1e-15  # of a threshold, as a share of its size


class _Record(NamedTuple):
    product: int  # see `blocks_by_products`
    order: Indices  # the rows that count, class by class
    starts: Indices  # of the classes in that order, and the end
    weight: Floats  # in that order, as are `eta`, `slopes` and `curvatures`
    shares: Floats  # each class's part of the weight
    log_odds: Floats  # the best thresholds at η = 0
    prior: Floats  # those at x = 0, if the offset is constant
    entropy: float  # the value there
    eta: Floats
    slopes: Matrix  # by η, of each sample's term for the threshold above it, and for that below
    curvatures: Matrix
    thresholds: Floats
    gradient: Floats  # by the thresholds
    own: Floats  # each threshold's curvature from its samples
    links: Floats  # each class's curvature in the distance between its thresholds


@in_place
def _logistic(address: int, k: int, side: int) -> float:
    """The terms of threshold k for the class below it (side 0) or above it (side 1)."""
    record = unpack(address, _Record)
    start, end = record.starts[k + side], record.starts[k + side + 1]
    eta, weight = record.eta[start:end], record.weight[start:]
    slopes, curvatures = record.slopes[side, start:], record.curvatures[side, start:]
    threshold, sign = record.thresholds[k], 1.0 - 2 * side
    value = slope = curvature = 0.0
    for i in range(len(eta)):
        beyond = sign * (eta[i] - threshold)
        small = exp(-abs(beyond))
        inverse = 1 / (1 + small)
        g = sign * weight[i] * inverse * (1.0 if beyond > 0 else small)
        h = weight[i] * small * inverse * inverse
        slopes[i], curvatures[i] = g, h
        value += weight[i] * ((beyond if beyond > 0 else 0.0) + log1p(small))
        slope += g
        curvature += h
    record.gradient[k] -= slope
    record.own[k] += curvature
    return value


@in_place
def _move(address: int, base: Floats, length: float, step: Floats) -> float:
    """Set the thresholds to base + length·step. Returns the value, or ∞ if they are disordered."""
    record, value = unpack(address, _Record), 0.0
    for k in range(len(base)):
        record.thresholds[k] = base[k] + length * step[k]
        record.gradient[k] = record.own[k] = 0.0
        if k > 0:
            gap = record.thresholds[k] - record.thresholds[k - 1]
            if not gap > 0:
                return math.inf
            odds = 1 / math.expm1(gap)
            push = record.shares[k] * odds
            value += record.shares[k] * math.log1p(odds)
            record.gradient[k] -= push
            record.gradient[k - 1] += push
            record.links[k] = push * (1 + odds)
        for side in range(2):
            value += _logistic(address, k, side)
    return value if value < math.inf else math.inf


@kernel
def _solve(address: int, damping: float, vector: Floats) -> Floats:
    """With the Hessian in the thresholds. Each pivot is a sum of positive terms."""
    own, links = unpack(address, _Record).own, unpack(address, _Record).links
    pivots, solution = np.empty(len(own)), np.empty(len(own))
    inherited = carried = 0.0
    for k in range(len(own)):
        excess = own[k] + max(damping, 1e-300) + inherited
        pivots[k], solution[k] = excess + links[k + 1], vector[k] + carried
        share = links[k + 1] / pivots[k]
        inherited, carried = share * excess, share * solution[k]
    later = 0.0
    for k in range(len(own) - 1, -1, -1):
        solution[k] = later = (solution[k] + links[k + 1] * later) / pivots[k]
    return solution


@kernel
def _followed(address: int, change: Floats) -> Floats:
    """How the best thresholds follow a change of the sorted η, to first order."""
    record = unpack(address, _Record)
    pull = np.empty(len(record.own))
    for k in range(len(pull)):
        start, middle, end = record.starts[k], record.starts[k + 1], record.starts[k + 2]
        pull[k] = dot(change[start:middle], record.curvatures[0, start:])
        pull[k] += dot(change[middle:end], record.curvatures[1, middle:])
    return _solve(address, 0.0, pull)


@in_place
def _largest(vector: Floats) -> float:
    largest = 0.0
    for entry_ in vector:
        largest = largest if abs(entry_) <= largest else abs(entry_)
    return largest


@kernel
def _start(address: int, eta: Floats) -> float:
    """Evaluate at the thresholds that the last η predicts, unless the prior's are the better."""
    record = unpack(address, _Record)
    change, last = np.empty(len(record.order)), record.thresholds.copy()
    for t in range(len(change)):
        new = eta[record.order[t]]
        change[t], record.eta[t] = new - record.eta[t], new
    step = _followed(address, change)
    guessed = _move(address, last, 1.0, step)
    if guessed <= record.entropy:
        return guessed
    # An outlier's rounding may favour a wild guess, in which the thresholds have lost their digits.
    is_tame = _largest(record.thresholds) < 1e6
    value = _move(address, record.prior, 0.0, record.prior)
    return _move(address, last, 1.0, step) if is_tame and guessed < value else value


@kernel
def _search(address: int, value: float, step: Floats, resolution: float) -> tuple[float, float]:
    """Lower the thresholds by a multiple of `step` at which little of the slope along it is left.

    Returns the value and the multiple. It goes by slopes, which no outlier drowns in rounding.
    """
    record = unpack(address, _Record)
    before, descent, reach = record.thresholds.copy(), dot(record.gradient, step), _largest(step)
    low, high, length = 0.0, math.inf, 1.0
    for _ in range(_MAX_STEPS):
        trial = _move(address, before, -length, step)
        left = dot(record.gradient, step) / descent if trial < math.inf else -math.inf
        if abs(left) <= 0.3 and (left >= 0 or trial <= value * (1 + 1e-13)):
            return trial, length
        if left > 0:
            low = length
        else:
            high = length
        if not (high - low) * reach > resolution or high < 1.1 * low:
            break
        length = (low + high) / 2 if high < math.inf else 3 * length
    return _move(address, before, -low, step), low


@kernel
def _newton(address: int, value: float, precision: float, most: int) -> tuple[float, bool]:
    """From the last thresholds. Returns the value, and whether it ended within `most` steps.

    Far out the loss is almost piecewise linear, so steps are damped to stay within a radius.
    """
    record = unpack(address, _Record)
    thresholds, gradient, radius = record.thresholds, record.gradient, _FIRST_RADIUS
    for _ in range(most):
        step = _solve(address, 0.0, gradient)
        reach, resolution = _largest(step), _RESOLUTION * (1 + _largest(thresholds))
        if reach <= resolution or dot(gradient, step) <= precision**2 * min(value, 1.0):
            return value, True
        if not reach <= radius:
            step = _solve(address, _largest(gradient) / radius, gradient)
        value, length = _search(address, value, step, resolution)
        if length == 0:
            return value, True
        radius = max(_FIRST_RADIUS, 4 * length * _largest(step))
    return value, False


@in_place
def _shoot(address: int, k: int, threshold: float) -> tuple[bool, int]:
    """Put threshold k there, and each later one where the one before it is then stationary.

    Returns whether they are all too low (or else too high), and the end of those that were set.
    """
    record = unpack(address, _Record)
    thresholds, gradient, shares = record.thresholds, record.gradient, record.shares
    push = shares[k] / math.expm1(threshold - thresholds[k - 1]) if k > 0 else 0.0
    for j in range(k, len(thresholds)):
        thresholds[j], gradient[j] = threshold, 0.0
        for side in range(2):
            _logistic(address, j, side)
        push -= gradient[j]  # what the barrier above must bear
        if not push > 1e-300:
            return False, j + 1
        threshold += max(math.log1p(shares[j + 1] / push), _RESOLUTION * abs(threshold))
    return True, len(thresholds)


@kernel
def _bisect(address: int) -> float:
    """Find the thresholds one after another by bisection, which is slow but cannot stall.

    Where η is huge and its order is wrong, Newton's steps only push one threshold into the next.
    Each best threshold rises with every η, so the least and the greatest η give the first brackets.
    """
    record = unpack(address, _Record)
    least = greatest = record.eta[0]
    for eta in record.eta:
        least, greatest = min(least, eta), max(greatest, eta)
    low, high, thresholds = record.log_odds.copy(), record.log_odds.copy(), record.thresholds
    for k in range(len(low)):
        low[k] += least
        high[k] += greatest
    for k in range(len(low)):
        if k > 0:
            low[k] = max(low[k], low[k - 1] + _RESOLUTION * abs(low[k - 1]))
        while high[k] - low[k] > _RESOLUTION * (1 + abs(low[k])):
            is_low, end = _shoot(address, k, low[k] / 2 + high[k] / 2)
            for j in range(k, end):
                if is_low:
                    low[j] = thresholds[j]
                else:
                    high[j] = min(high[j], thresholds[j])
        thresholds[k] = low[k]
    return _move(address, low, 0.0, low)


@entry
def _evaluate(
    address: int, eta: Matrix, first: Matrix, intercept: Floats, precision: float
) -> float:
    record, value = unpack(address, _Record), _start(address, eta[0])
    for most in (_DIRECT_STEPS, _MAX_STEPS):
        if value == math.inf:
            return value
        value, has_ended = _newton(address, value, precision, most)
        if has_ended or most == _MAX_STEPS:
            break
        value = _bisect(address)
    step = _solve(address, 0.0, record.gradient)
    for k in range(len(step)):
        step[k] = step[k] if abs(step[k]) < _SHORT else 0.0
    add_multiple(record.thresholds, -1.0, step)
    for k in range(len(record.shares)):
        above, below = step[min(k, len(step) - 1)], step[max(k - 1, 0)]
        for t in range(record.starts[k], record.starts[k + 1]):
            moved = record.curvatures[0, t] * above + record.curvatures[1, t] * below
            first[0, record.order[t]] = record.slopes[0, t] + record.slopes[1, t] + moved
    return value - dot(record.gradient, step) / 2


@entry
def _product(address: int, changes: Matrix) -> float:
    record = unpack(address, _Record)
    change, ordered = changes[0], np.empty(len(record.order))
    for t in range(len(ordered)):
        ordered[t] = change[np.uint64(record.order[t])]
    fill(change, 0.0)
    followed = _followed(address, ordered)
    for k in range(len(record.shares)):
        above, below = followed[min(k, len(followed) - 1)], followed[max(k - 1, 0)]
        for t in range(np.uint64(record.starts[k]), np.uint64(record.starts[k + 1])):
            upper = record.curvatures[0, t] * (ordered[t] - above)
            lower = record.curvatures[1, t] * (ordered[t] - below)
            change[np.uint64(record.order[t])] = upper + lower
    return 0.0


class Thresholds(Terms):
    routines = Routines(_evaluate, _product, blocks_by_products)

    def __init__(self, classes: Indices, weight: Floats, offset: Floats) -> None:
        """Each row has the number of its class. The weights sum to 1, and each class has some."""
        order = np.argsort(classes, kind="stable")
        self._order = order = order[weight[order] > 0]
        self._starts = np.append(0, np.bincount(classes[order]).cumsum())
        self._weight, self._shares = weight[order], np.bincount(classes, weight).astype(float)
        below, above = self._shares.cumsum()[:-1], self._shares[::-1].cumsum()[-2::-1]
        self._log_odds = np.log(below) - np.log(above)
        self._prior = self._log_odds + np.median(offset[order])
        for k in range(1, len(self._prior)):  # a very light class is lost in those sums
            self._prior[k] = max(self._prior[k], np.nextafter(self._prior[k - 1], math.inf))
        self._entropy = -float(self._shares @ np.log(self._shares))

    def new_record(self, model: LinearModel) -> _Record:
        n, classes = len(self._order), len(self._shares)
        return _Record(
            0,
            self._order,
            self._starts,
            self._weight,
            self._shares,
            self._log_odds,
            self._prior,
            self._entropy,
            eta=np.zeros(n),
            slopes=np.zeros((2, n)),
            curvatures=np.zeros((2, n)),
            thresholds=self._prior.copy(),
            gradient=np.zeros(classes - 1),
            own=np.zeros(classes - 1),
            links=np.zeros(classes),
        )

    def second(self, record: _Record, first: Floats) -> Floats:
        second = np.zeros(first.shape)
        second[0, self._order] = record.curvatures.sum(axis=0)
        return second

    def reported(self, record: _Record, intercept: Floats) -> Floats:
        return record.thresholds - intercept
