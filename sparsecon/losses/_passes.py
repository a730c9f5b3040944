"""Compiled passes over X, for each order of memory. Each does the part from `start` to `stop`."""

import numpy as np

from .._arrays import Floats, Indices, Matrix
from .._compiled.jit import entry
from .._compiled.simd import moments


@entry
def moments_by_column(
    columns: np.ndarray,
    shift: Floats,
    first: Floats,
    second: Floats,
    start: int,
    stop: int,
    out: Matrix,
) -> None:
    for j in range(start, stop):
        out[0, j], out[1, j], out[2, j] = moments(first, second, columns[j], shift[j])


@entry
def moments_by_row(
    rows: np.ndarray,
    shift: Floats,
    first: Floats,
    second: Floats,
    start: int,
    stop: int,
    out: Matrix,
) -> None:
    slope, mean, square = out[0, start:stop], out[1, start:stop], out[2, start:stop]
    origin = shift[start:stop]
    for j in range(len(slope)):
        slope[j] = mean[j] = square[j] = 0.0
    last = len(rows) - 1
    # Four rows at once, so that the sums go to memory less often. Past the end, weights are zero.
    for i in range(0, len(rows), 4):
        i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        in1, in2, in3 = i1 > i, i2 > i1, i3 > i2
        f0, f1, f2, f3 = first[i], first[i1] * in1, first[i2] * in2, first[i3] * in3
        s0, s1, s2, s3 = second[i], second[i1] * in1, second[i2] * in2, second[i3] * in3
        r0, r1 = rows[i, start:stop], rows[i1, start:stop]
        r2, r3 = rows[i2, start:stop], rows[i3, start:stop]
        for j in range(len(slope)):
            a, b, c, d = r0[j] - origin[j], r1[j] - origin[j], r2[j] - origin[j], r3[j] - origin[j]
            slope[j] += f0 * a + f1 * b + f2 * c + f3 * d
            mean[j] += s0 * a + s1 * b + s2 * c + s3 * d
            square[j] += s0 * a * a + s1 * b * b + s2 * c * c + s3 * d * d


@entry
def sparse_moments(
    data: Floats,
    rows: np.ndarray,
    starts: np.ndarray,
    first: Floats,
    second: Floats,
    start: int,
    stop: int,
    out: Matrix,
) -> None:
    for j in range(start, stop):
        slope = mean = square = 0.0
        at, end = np.uint64(starts[j]), np.uint64(starts[j + 1])
        while at < end:
            entry, i = data[at], rows[at]
            weighted = second[i] * entry
            slope += first[i] * entry
            mean += weighted
            square += weighted * entry
            at += np.uint64(1)
        out[0, j], out[1, j], out[2, j] = slope, mean, square


@entry
def dot_by_column(
    lines: np.ndarray,
    shift: Floats,
    columns: Indices,
    values: Floats,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    target = out[start:stop]
    for k in range(len(columns)):
        source, origin, value = lines[columns[k], start:stop], shift[columns[k]], values[k]
        for i in range(len(target)):
            target[i] += (source[i] - origin) * value


@entry
def dot_by_row(
    lines: np.ndarray,
    shift: Floats,
    columns: Indices,
    values: Floats,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    for i in range(start, stop):
        total = 0.0
        for k in range(len(columns)):
            j = np.uint64(columns[k])
            total += (lines[i, j] - shift[j]) * values[k]
        out[i] = total


@entry
def gather_by_column(
    lines: np.ndarray,
    shift: Floats,
    columns: Indices,
    slots: Indices,
    start: int,
    stop: int,
    block: Matrix,
) -> None:
    for k in range(len(columns)):
        source, origin = lines[columns[k], start:stop], shift[columns[k]]
        target = block[slots[k], start:stop]
        for i in range(len(target)):
            target[i] = source[i] - origin


@entry
def gather_by_row(
    lines: np.ndarray,
    shift: Floats,
    columns: Indices,
    slots: Indices,
    start: int,
    stop: int,
    block: Matrix,
) -> None:
    # Eight rows at once fill one cache line of the block.
    for top in range(start, stop, 8):
        band = lines[top : min(top + 8, stop)]
        for k in range(len(columns)):
            j, target = np.uint64(columns[k]), block[slots[k], top:]
            for i in range(len(band)):
                target[i] = band[i, j] - shift[j]
