"""The per-sample state of a linear model, and the intercept that minimises its loss."""

import math
from typing import NamedTuple

import numpy as np

from ..._jit.decorators import entry, in_place, in_place_entry
from ..._jit.memory import Packed, aligned_zeros, call, unpack
from ..._kernels.linalg import add_multiple
from ..._kernels.oracle import NOT_A_NUMBER, NOT_CONVEX
from ..._util.arrays import Floats

# Entries of `Samples.sums`. PULL is the sum of |first|, SIZE the mean of |η|, and NEGATIVE the sum
# of the negative second derivatives.
INTERCEPT, VALUE, SLOPE, CURVATURE, PULL, SIZE, NEGATIVE = range(7)
#: Without convexity, negative curvature counts as this share of its size. With none, a region
#: where all samples bend down would give Newton's step no length.
REFLECTED = 0.1


class Samples(NamedTuple):
    y: Floats
    weight: Floats  # sums to 1
    parameters: Floats
    eta: Floats  # without the intercept
    first: Floats  # derivatives of each sample's term, times its weight
    second: Floats
    sums: Floats


def new_samples(y: Floats, weight: Floats, parameters: Floats) -> Packed:
    rows = aligned_zeros(3, len(y))[:, : len(y)]
    return Packed(Samples(y, weight, parameters, rows[0], rows[1], rows[2], np.zeros(7)))


@entry
def solve_intercept(address: int, terms: int, fit_intercept: bool, precision: float) -> float:
    """Evaluate the samples at their best intercept, searching from the one that they hold.

    This is Newton's method on the slope, inside a bracket that it widens or halves as needed.
    """
    samples = unpack(address, Samples)
    sums = samples.sums
    low, high = -math.inf, math.inf
    previous, inside = 0.0, math.nan  # the last step, and the last intercept with a finite loss
    newton = math.inf  # the length of the last Newton step, whether taken or not
    for attempt in range(300):
        value = call(terms, address)
        if not fit_intercept or math.isnan(value):
            return value
        b, slope, curvature = sums[INTERCEPT], sums[SLOPE], sums[CURVATURE]
        step = -slope / curvature
        if value < math.inf:
            inside, size = b, _size_where_curved(address)
            if not abs(slope) > precision * sums[PULL] or abs(step) <= 1e-15 * size:
                if slope != 0 and curvature > 0 and abs(step) <= 1e-4 * (1 + size):
                    # So short a step is taken on Taylor's word, which saves a pass.
                    add_multiple(samples.first, step, samples.second)
                    sums[INTERCEPT] += step
                    value += slope * step / 2
                return value
        elif not math.isnan(inside):
            slope, step = b - inside, math.nan
        elif abs(slope) != math.inf:  # outside the domain, with no hint of where it lies
            if attempt > 80:
                break
            sums[INTERCEPT] = b + (-2.0) ** float(attempt)
            continue
        if slope > 0:
            high = b
        else:
            low = b
        slow, newton = not abs(step) <= 0.7 * newton, abs(step)
        if high - low < math.inf:
            if slow or not low < b + step < high:
                step = (low + high) / 2 - b
            if not low < b + step < high:
                return _between(address, terms, low, high)
        else:
            reach = 4 * max(1.0, abs(previous), sums[SIZE])
            length = min(abs(step), reach) if abs(step) > 0 else reach
            step = math.copysign(max(length, 2 * abs(previous)) if slow else length, -slope)
        sums[INTERCEPT], previous = b + step, step
    return call(terms, address)


@in_place
def _size_where_curved(address: int) -> float:
    """The mean of |η| by curvature. An outlier far out on a tail adds no rounding to the slope."""
    _, _, _, eta, _, second, sums = unpack(address, Samples)
    if sums[SIZE] < 100 or not sums[CURVATURE] > 0:
        return min(sums[SIZE], 100.0)
    size = 0.0
    for i in range(len(eta)):
        size += second[i] * abs(eta[i] + sums[INTERCEPT])
    return size / sums[CURVATURE]


@in_place
def _between(address: int, terms: int, low: float, high: float) -> float:
    """The best intercept lies between two neighbouring floats. Evaluate at the better one.

    The derivatives are balanced as they would be at the best, which lower bounds rely on. If they
    cannot be, and f leaps between the two, it counts as an overflow.
    """
    _, _, _, _, first, second, sums = unpack(address, Samples)
    sums[INTERCEPT] = low
    other = call(terms, address)
    sums[INTERCEPT] = high
    value = call(terms, address)
    if other < value:
        sums[INTERCEPT], other = low, value
        value = call(terms, address)
    if sums[CURVATURE] > 1e-200 * abs(sums[SLOPE]):
        add_multiple(first, -sums[SLOPE] / sums[CURVATURE], second)
    elif other - value > abs(value):
        return math.inf
    return value


@in_place_entry
def reflect(address: int) -> None:
    """Make each sample's curvature positive."""
    _, _, _, _, _, second, sums = unpack(address, Samples)
    for i in range(len(second)):
        second[i] *= -REFLECTED if second[i] < 0 else 1.0
    sums[CURVATURE] -= (1 + REFLECTED) * sums[NEGATIVE]
    sums[NEGATIVE] = 0.0


@entry
def failure(address: int, value: float) -> int:
    """What is wrong with the family at these samples, as an oracle's cause of failure, or 0."""
    sums = unpack(address, Samples).sums
    if value == math.inf:
        return 0
    if math.isnan(value) or math.isnan(sums[PULL] + sums[CURVATURE]):
        return NOT_A_NUMBER
    return NOT_CONVEX if sums[NEGATIVE] < -1e-9 * abs(sums[CURVATURE]) else 0
