"""The multinomial Hessian between features.

Between columns a and b it is a Laplacian, whose link between two classes k and m is
Σ a·b·w·p_k·p_m. So one sum for each pair of classes serves four entries.
"""

import numpy as np

from ..._data.columns import StoredColumns
from ..._data.gram import are_same, interrupted
from ..._jit.decorators import entry, in_place, kernel
from ..._jit.memory import unpack
from ..._kernels.linalg import add_multiple, add_rows, fill
from ..._util.arrays import Floats, Indices, Matrix
from .laplacian import expand
from .softmax import STRIP, Record, add_products
from .terms import zeros

_MOST_KEPT = 2**20  # of the products w·p_k·p_m; if there are more, each request makes them anew
_ONES = -1  # stands for the intercept's column
_HEADER = 8  # the flag, and padding


def scratch_size(classes: int, samples: int) -> int:
    strip = classes * (classes - 1) // 2 * min(STRIP, samples)
    whole = strip * -(-samples // STRIP)
    return _HEADER + max(whole if whole <= _MOST_KEPT else strip, samples)


@entry
def blocks(
    record: int,
    oracle: int,
    columns: int,
    left: Indices,
    right: Indices,
    scratch: Floats,
    out: Matrix,
) -> float:
    state, same = unpack(record, Record), are_same(left, right)
    classes, centred = len(state.factor), state.fit_intercept != 0
    pairs = np.empty((2, (len(left) + 1) * (len(right) + 1)), np.int64)
    count = 0
    for a in range(len(left)):
        for b in range(a + 1 if same else len(right)):
            pairs[0, count], pairs[1, count] = left[a], right[b]
            count += 1
    crossed = count
    for k in range(0 if not centred else len(right) if same else len(right) + len(left)):
        pairs[0, count] = _ONES
        pairs[1, count] = right[k] if k < len(right) else left[k - len(right)]
        count += 1
    links = zeros(count, classes * (classes - 1) // 2)
    if len(unpack(columns, StoredColumns).dense):
        _dense_links(record, oracle, columns, pairs[0, :count], pairs[1], scratch, links)
    else:
        _sparse_links(record, oracle, columns, pairs[0, :count], pairs[1], scratch, links)
    count = 0
    for a in range(len(left)):
        for b in range(a + 1 if same else len(right)):
            expand(links[count], classes, out, a * classes, b * classes)
            if same and b < a:
                expand(links[count], classes, out, b * classes, a * classes)
            count += 1
    if centred:
        across = _eliminated(state.factor, links[crossed : crossed + len(right)])
        down = across if same else _eliminated(state.factor, links[crossed + len(right) :])
        _take_off(state.factor, down, across, out)
    return 0.0


@kernel
def _eliminated(factor: Matrix, links: Matrix) -> Matrix:
    """The curvature between the intercept and some features, after the factor's elimination."""
    classes = len(factor)
    mixed = np.empty((classes, len(links) * classes))
    for b in range(len(links)):
        expand(links[b], classes, mixed, 0, b * classes)
    for k in range(classes - 2):
        for m in range(k + 1, classes - 1):
            add_multiple(mixed[m], factor[k, m], mixed[k])
    return mixed


@kernel
def _take_off(factor: Matrix, down: Matrix, across: Matrix, out: Matrix) -> None:
    """What the intercept absorbs."""
    rank = len(factor) - 1
    rows, multiples = np.empty(rank, np.int64), np.empty(rank)
    for i in range(len(out)):
        for k in range(rank):
            rows[k], multiples[k] = k, -down[k, i] * factor[k, k]
        add_rows(out[i], across, rows, multiples, 0)


@kernel
def _dense_links(
    record: int,
    oracle: int,
    columns: int,
    ones: Indices,
    others: Indices,
    scratch: Floats,
    links: Matrix,
) -> None:
    dense, n = unpack(columns, StoredColumns).dense, len(unpack(record, Record).weight)
    depth, products = min(STRIP, n), np.empty((4, STRIP))
    size = links.shape[1] * depth
    is_kept = _HEADER + size * -(-n // depth) <= len(scratch)
    for start in range(0, n, depth):
        length, at = min(depth, n - start), _HEADER + (start // depth * size if is_kept else 0)
        weights = scratch[at : at + size].reshape((links.shape[1], depth))
        if scratch[0] == 0:
            _pair_weights(record, start, length, weights)
        for t in range(0, len(ones), 4):
            height = min(4, len(ones) - t)
            for k in range(height):
                a, b = dense[ones[t + k], start:], dense[others[t + k], start:]
                product = products[k]
                if ones[t + k] == _ONES:
                    for i in range(length):
                        product[i] = b[i]
                else:
                    for i in range(length):
                        product[i] = a[i] * b[i]
            add_products(links[t:], products[:height], length, weights, 0, False)
        if interrupted(oracle, size * len(ones)):
            return
    scratch[0] = 1.0 if is_kept else 0.0


@in_place
def _pair_weights(record: int, start: int, length: int, weights: Matrix) -> None:
    state, at = unpack(record, Record), 0
    w, probability = state.weight[start:], state.probability
    for k in range(len(probability)):
        for m in range(k + 1, len(probability)):
            p, q, row = probability[k, start:], probability[m, start:], weights[at]
            for i in range(length):
                row[i] = w[i] * p[i] * q[i]
            at += 1


@kernel
def _sparse_links(
    record: int,
    oracle: int,
    columns: int,
    ones: Indices,
    others: Indices,
    scratch: Floats,
    links: Matrix,
) -> None:
    state, store = unpack(record, Record), unpack(columns, StoredColumns)
    data, rows, starts, ends = store.data, store.rows, store.starts, store.ends
    spread, p = scratch[_HEADER : _HEADER + len(state.weight)], np.empty(len(state.factor))
    if scratch[0] == 0:
        fill(spread, 0.0)
        scratch[0] = 1.0
    for t in range(len(ones)):
        a, b, work = ones[t], others[t], 0
        if a != _ONES and (t == 0 or ones[t - 1] != a):
            for at in range(starts[a], ends[a]):
                spread[rows[at]] = data[at]
        for at in range(starts[b], ends[b]):
            i = rows[at]
            product = state.weight[i] * data[at] * (1.0 if a == _ONES else spread[i])
            if product != 0:
                work += links.shape[1]
                for k in range(len(p)):
                    p[k] = state.probability[k, i]
                first = 0
                for k in range(len(p) - 1):
                    last = first + len(p) - 1 - k
                    add_multiple(links[t, first:last], product * p[k], p[k + 1 :])
                    first = last
        if a != _ONES and (t == len(ones) - 1 or ones[t + 1] != a):
            for at in range(starts[a], ends[a]):
                spread[rows[at]] = 0.0
        if interrupted(oracle, 4 * work):
            scratch[0] = 0.0
            return
