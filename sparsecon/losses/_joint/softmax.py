"""The multinomial loss of η at a given intercept, and its curvature applied to a change of η."""

import math
from typing import NamedTuple

import numpy as np

from ..._jit.decorators import in_place, kernel, scalar
from ..._jit.elementary import exp, log1p
from ..._jit.memory import unpack
from ..._jit.simd import dots
from ..._kernels.linalg import add_multiple, add_tile, dot, fill
from ..._util.arrays import Floats, Matrix

#: Samples are taken in strips of this length, so that all classes of one stay in the cache.
STRIP = 256

# Entries of `Record.sums`. PULL is the sum of |first|, and WARM says that `centre` is of use.
PULL, WARM = range(2)


class Record(NamedTuple):
    labels: Floats  # the number of each sample's class
    weight: Floats
    fit_intercept: int
    prior: Floats  # the best intercept at η = 0
    entropy: float  # the value there
    probability: Matrix
    slope: Floats  # by the intercept
    links: Matrix  # of the curvature by the intercept; see `laplacian`
    factor: Matrix
    centre: Floats  # the best intercept plus what it absorbs of η
    sums: Floats


@scalar
def _below(eta: float, intercept: float, top: float) -> float:
    """In this order, which makes it exactly 0 for the top class."""
    return (eta + intercept) - top


@scalar
def _log_of_sum(own: float, rest: float) -> float:
    """Keeps the digits of a small `rest` beside an `own` of 1."""
    return log1p((own - 1.0) + rest)


@kernel
def softmax(address: int, eta: Matrix, first: Matrix, intercept: Floats) -> float:
    """The value. Fills `first`, and the record's probabilities, slope, links and pull."""
    record = unpack(address, Record)
    classes, value, pull = len(eta), 0.0, 0.0
    work = np.empty((classes + 3, STRIP))
    weighted, top, own, rest = work[:classes], work[classes], work[classes + 1], work[classes + 2]
    for k in range(classes):
        record.slope[k] = 0.0
        fill(record.links[k], 0.0)
    for start in range(0, len(record.weight), STRIP):
        w, y = record.weight[start : start + STRIP], record.labels[start:]
        for i in range(len(w)):
            top[i], own[i], rest[i] = -math.inf, 0.0, 0.0
        for k in range(classes):
            row, b = eta[k, start:], intercept[k]
            for i in range(len(w)):
                at, highest, true = row[i] + b, top[i], own[i]
                top[i], own[i] = at if at > highest else highest, at if y[i] == k else true
        for k in range(classes):
            row, b, p = eta[k, start:], intercept[k], record.probability[k, start:]
            for i in range(len(w)):
                p[i] = odds = exp(_below(row[i], b, top[i]))
                rest[i] += odds * min(abs(y[i] - k), 1.0)  # a test here would not be vectorised
        scale = top
        for i in range(len(w)):
            gap = own[i] - top[i]
            odds = exp(gap)
            value += w[i] * (_log_of_sum(odds, rest[i]) - gap)
            scale[i] = 1 / (odds + rest[i])
            rest[i] *= w[i] * scale[i]
            pull += 2 * rest[i]
        for k in range(classes):
            p, g, share, slope = record.probability[k, start:], first[k, start:], weighted[k], 0.0
            for i in range(len(w)):
                p[i] *= scale[i]
                share[i] = w[i] * p[i]
            for i in range(len(w)):
                other, true = share[i], -rest[i]  # p − 1 would cancel
                g[i] = true if y[i] == k else other
                slope += g[i]
            record.slope[k] += slope
        if record.fit_intercept:
            add_products(record.links, weighted, len(w), record.probability, start, True)
    record.sums[PULL] = pull
    return value


@in_place
def add_products(
    out: Matrix, left: Matrix, length: int, right: Matrix, start: int, upper: bool
) -> None:
    """Add the product of each row of `left` with each of `right` from `start`, over a length.

    If `upper`, only the entries above the diagonal are sure to be right.
    """
    height, width = len(left), len(right)
    for i in range(0, height, 4):
        b, c, d = min(i + 1, height - 1), min(i + 2, height - 1), min(i + 3, height - 1)
        four = left[i, :length], left[b], left[c], left[d]
        for j in range(i + 1 if upper else 0, width, 3):
            b, c = min(j + 1, width - 1), min(j + 2, width - 1)
            sums = dots(four, (right[j, start:], right[b, start:], right[c, start:]))
            add_tile(out, i, j, height, width, sums)


@kernel
def slope_change(address: int, change: Matrix) -> Floats:
    """How the slope by the intercept answers to a change of η."""
    record = unpack(address, Record)
    answer, work = np.empty(len(change)), np.empty((2, STRIP))
    mean, product = work[0], work[1]
    fill(answer, 0.0)
    for start in range(0, len(record.weight), STRIP):
        w = record.weight[start : start + STRIP]
        _mean(record.probability, change, start, mean[: len(w)])
        for k in range(len(change)):
            p, row = record.probability[k, start:], change[k, start:]
            for i in range(len(w)):
                product[i] = p[i] * (row[i] - mean[i])
            answer[k] += dot(w, product)
    return answer


@in_place
def _mean(probability: Matrix, change: Matrix, start: int, out: Floats) -> None:
    fill(out, 0.0)
    for k in range(len(change)):
        p, row = probability[k, start:], change[k, start:]
        for i in range(len(out)):
            out[i] += p[i] * row[i]


@kernel
def multiply_samples(address: int, change: Matrix) -> None:
    """Multiply each sample's change by its own curvature, in place."""
    record, mean = unpack(address, Record), np.empty(STRIP)
    for start in range(0, len(record.weight), STRIP):
        w = record.weight[start : start + STRIP]
        _mean(record.probability, change, start, mean[: len(w)])
        for k in range(len(change)):
            p, row = record.probability[k, start:], change[k, start:]
            for i in range(len(w)):
                row[i] = w[i] * p[i] * (row[i] - mean[i])


@kernel
def follow_intercept(address: int, step: Floats, first: Matrix) -> None:
    """Change the derivatives, to first order, as lowering the intercept by `step` would."""
    record, mean = unpack(address, Record), np.empty(STRIP)
    for start in range(0, len(record.weight), STRIP):
        w = record.weight[start : start + STRIP]
        fill(mean, 0.0)
        for k in range(len(step)):
            add_multiple(mean[: len(w)], step[k], record.probability[k, start:])
        for k in range(len(step)):
            p, row, lowered = record.probability[k, start:], first[k, start:], step[k]
            for i in range(len(w)):
                row[i] -= w[i] * p[i] * (lowered - mean[i])
