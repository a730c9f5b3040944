"""The multinomial loss as a function of η, at its best intercept."""

import math

import numpy as np

from ..._jit.decorators import entry, in_place, kernel
from ..._jit.memory import aligned_zeros, unpack
from ..._kernels.linalg import add_multiple, dot
from ..._util.arrays import Floats, Matrix
from .._linear.model import LinearModel
from . import class_blocks
from .laplacian import factorise, solve
from .softmax import PULL, WARM, Record, follow_intercept, multiply_samples, slope_change, softmax
from .terms import Routines, Terms

_FIRST_RADIUS = 4.0  # over this change of the log odds, Newton's model still has some worth
_SHORT = 1e-3  # a last step below this is taken on Taylor's word, which saves a pass
_MAX_STEPS = 1000


@entry
def _evaluate(
    address: int, eta: Matrix, first: Matrix, intercept: Floats, precision: float
) -> float:
    record = unpack(address, Record)
    if not record.fit_intercept:
        return softmax(address, eta, first, intercept)
    value = _solve_intercepts(
        address, eta, first, intercept, _start(address, eta, first, intercept), precision
    )
    record.sums[WARM] = 1.0 if value < math.inf else 0.0
    _assign(record.centre, intercept, 1.0, _absorbed(address, eta))
    return value


@kernel
def _absorbed(address: int, change: Matrix) -> Floats:
    """By how much the best intercept falls when η changes, to first order."""
    fall = slope_change(address, change)
    solve(unpack(address, Record).factor, fall)
    return fall


@in_place
def _assign(target: Floats, base: Floats, factor: float, step: Floats) -> None:
    for k in range(len(target)):
        target[k] = base[k] + factor * step[k]


@kernel
def _start(address: int, eta: Matrix, first: Matrix, intercept: Floats) -> float:
    """Evaluate at the intercept that the last η predicts, unless the prior's is the better."""
    record = unpack(address, Record)
    guess, guessed = record.prior.copy(), math.inf
    if record.sums[WARM]:
        _assign(guess, record.centre, -1.0, _absorbed(address, eta))
        _assign(intercept, guess, 0.0, record.prior)
        guessed = softmax(address, eta, first, intercept)
        if guessed <= record.entropy:
            return guessed
    _assign(intercept, record.prior, 0.0, record.prior)
    value = softmax(address, eta, first, intercept)
    if not guessed < value or _reach(guess) > 1e6:  # an outlier's rounding may favour a wild one
        return value
    _assign(intercept, guess, 0.0, record.prior)
    return softmax(address, eta, first, intercept)


@in_place
def _reach(step: Floats) -> float:
    """The most that it changes any log odds."""
    low = high = step[0]
    for entry_ in step:
        low, high = min(low, entry_), max(high, entry_)
    return high - low


@kernel
def _newton_step(address: int, damping: float) -> Floats:
    record = unpack(address, Record)
    factorise(record.links, damping, record.factor)
    step = record.slope.copy()
    solve(record.factor, step)
    return step


@kernel
def _solve_intercepts(
    address: int, eta: Matrix, first: Matrix, intercept: Floats, value: float, precision: float
) -> float:
    """Newton's method on the intercept, from where the samples were last evaluated.

    Far out the loss is almost piecewise linear, so steps are damped to stay within a radius.
    """
    record = unpack(address, Record)
    slope, radius, stuck = record.slope, _FIRST_RADIUS, False
    for attempt in range(_MAX_STEPS):
        step = _newton_step(address, 0.0)
        decrement, reach = dot(slope, step), _reach(step)
        resolution = 1e-15 * (1 + _reach(intercept))
        enough = precision**2 * min(value, record.sums[PULL])
        if not decrement > enough or reach <= resolution or stuck or attempt == _MAX_STEPS - 1:
            if 0 < reach < _SHORT:
                follow_intercept(address, step, first)
                add_multiple(intercept, -1.0, step)
                value -= decrement / 2
            break
        if not reach <= radius:
            step = _newton_step(address, math.sqrt(dot(slope, slope)) / (len(slope) * radius))
        value, length = _search(address, eta, first, intercept, value, step, resolution)
        radius, stuck = max(_FIRST_RADIUS, 4 * length * _reach(step)), length == 0
    return value


@kernel
def _search(
    address: int,
    eta: Matrix,
    first: Matrix,
    intercept: Floats,
    value: float,
    step: Floats,
    resolution: float,
) -> tuple[float, float]:
    """Lower the intercept by a multiple of `step` at which little of the slope along it is left.

    Returns the value and the multiple. It goes by slopes, which no outlier drowns in rounding.
    """
    slope, before = unpack(address, Record).slope, intercept.copy()
    descent, reach = dot(slope, step), _reach(step)
    low, high, length = 0.0, math.inf, 1.0
    for _ in range(_MAX_STEPS):
        _assign(intercept, before, -length, step)
        trial = softmax(address, eta, first, intercept)
        left = dot(slope, step) / descent
        if abs(left) <= 0.3 and (left >= 0 or trial <= value + 1e-13 * abs(value)):
            return trial, length
        if left > 0:
            low = length
        else:
            high = length
        if not (high - low) * reach > resolution + 1e-15 * low * reach:
            break
        length = (low + high) / 2 if high < math.inf else 3 * length
    _assign(intercept, before, -low, step)
    return softmax(address, eta, first, intercept), low


@entry
def _product(address: int, change: Matrix) -> float:
    if unpack(address, Record).fit_intercept:
        fall = _absorbed(address, change)
        for k in range(len(change)):
            for i in range(change.shape[1]):
                change[k, i] -= fall[k]
    multiply_samples(address, change)
    return 0.0


class Softmax(Terms):
    routines = Routines(_evaluate, _product, class_blocks.blocks)

    def __init__(self, shares: Floats) -> None:
        """`shares` has each class's part of the whole weight."""
        self._prior = np.log(shares)
        self._entropy = -float(shares @ self._prior)

    def new_record(self, model: LinearModel) -> Record:
        classes = model.outputs
        return Record(
            labels=model.y,
            weight=model.weight,
            fit_intercept=int(model.fit_intercept),
            prior=self._prior,
            entropy=self._entropy,
            probability=aligned_zeros(classes, len(model.y)),
            slope=np.zeros(classes),
            links=np.zeros((classes, classes)),
            factor=np.zeros((classes, classes)),
            centre=np.zeros(classes),
            sums=np.zeros(2),
        )

    def scratch_size(self, model: LinearModel) -> int:
        return class_blocks.scratch_size(model.outputs, len(model.y))

    def second(self, record: Record, first: Floats) -> Floats:
        p = record.probability[:, : first.shape[1]]
        second = 1 - p
        second *= p
        second *= record.weight[: first.shape[1]]
        return second

    def reported(self, record: Record, intercept: Floats) -> Floats:
        """Of all that predict the same, the least."""
        return intercept - intercept.mean()
