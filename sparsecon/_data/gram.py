"""Weighted Gram blocks of a working set's columns. Only the kind that is used gets compiled."""

from .._jit.decorators import in_place, in_place_entry
from .._jit.linking import by_address, locate
from .._jit.memory import unpack
from .._jit.simd import dots
from .._kernels.linalg import add_tile, dot, fill, four
from .._kernels.oracle import must_stop
from .._util.arrays import Floats, Indices, Matrix
from .columns import DEPTH, PANEL, StoredColumns, correlate
from .matrix import DesignMatrix


def gram_for(matrix: DesignMatrix) -> int:
    """What a `ColumnStore` must be given for `gram` to work."""
    return locate(_sparse_gram if matrix.is_sparse else _dense_gram)


@in_place
def interrupted(oracle: int, work: int) -> bool:
    """`must_stop`, where the oracle may be 0 for a request that came from Python."""
    return oracle != 0 and must_stop(oracle, work)


@in_place
def are_same(left: Indices, right: Indices) -> bool:
    same = len(left) == len(right)
    for k in range(len(left) if same else 0):
        same &= left[k] == right[k]
    return same


@in_place
def gram(
    oracle: int,
    address: int,
    left: Indices,
    right: Indices,
    weights: Floats,
    centring: float,
    out: Matrix,
) -> bool:
    """Σwab − centring·(Σwa)(Σwb) for each column a of `left` and b of `right`.

    Says whether it finished, which it does unless the oracle's run must stop.
    """
    symmetric, routine = are_same(left, right), unpack(address, StoredColumns).gram
    done = _gram_at(routine, oracle, address, left, right, weights, centring, symmetric, out)
    for k in range(len(left) if symmetric else 0):
        for j in range(k):
            out[j, k] = out[k, j]
    return done


@in_place_entry
def _dense_gram(
    oracle: int,
    address: int,
    left: Indices,
    right: Indices,
    weights: Floats,
    centring: float,
    symmetric: bool,
    out: Matrix,
) -> bool:
    dense, _, _, _, _, scratch, _ = unpack(address, StoredColumns)
    means = scratch[PANEL]
    for top in range(0, len(left), PANEL):
        height = min(PANEL, len(left) - top)
        width = top + height if symmetric else len(right)
        for k in range(height):
            means[k] = centring * dot(weights, dense[left[top + k]]) if centring > 0 else 0.0
            fill(out[top + k], 0.0)
        for start in range(0, len(weights), DEPTH):
            part = weights[start : start + DEPTH]
            for k in range(height):
                column, mean = dense[left[top + k], start:], means[k]
                for i in range(len(part)):
                    scratch[k, i] = part[i] * (column[i] - mean)
            for j in range(0, width, 3):
                a, b, c, _ = four(dense, right, j, start)
                for k in range(max(j - top, 0) // 4 * 4 if symmetric else 0, height, 4):
                    panel = scratch[k, : len(part)], scratch[k + 1], scratch[k + 2], scratch[k + 3]
                    add_tile(out, top + k, j, top + height, width, dots(panel, (a, b, c)))
            if interrupted(oracle, height * width * len(part)):
                return False
    return True


@in_place_entry
def _sparse_gram(
    oracle: int,
    address: int,
    left: Indices,
    right: Indices,
    weights: Floats,
    centring: float,
    symmetric: bool,
    out: Matrix,
) -> bool:
    """Four columns of `left` are spread out side by side, so one walk serves all four."""
    _, data, rows, starts, ends, spread, _ = unpack(address, StoredColumns)
    for top in range(0, len(left), 4):
        height, work = min(4, len(left) - top), 0
        for k in range(height):
            for at in range(starts[left[top + k]], ends[left[top + k]]):
                spread[rows[at], k] = weights[rows[at]] * data[at]
        for j in range(top + height if symmetric else len(right)):
            a = b = c = d = 0.0
            for at in range(starts[right[j]], ends[right[j]]):
                i, entry = rows[at], data[at]
                a, b = a + entry * spread[i, 0], b + entry * spread[i, 1]
                c, d = c + entry * spread[i, 2], d + entry * spread[i, 3]
                work += 8
            for k in range(height):
                out[top + k, j] = (a, b, c, d)[k]
        for k in range(height):
            for at in range(starts[left[top + k]], ends[left[top + k]]):
                spread[rows[at], k] = 0.0
        if interrupted(oracle, work):
            return False
    sums = spread.reshape(spread.size)[: len(left) + len(right) if centring > 0 else 0]
    if len(sums):
        correlate(address, right, weights, sums)
        correlate(address, left, weights, sums[len(right) :])
        for k in range(len(left)):
            factor = centring * sums[len(right) + k]
            for j in range(k + 1 if symmetric else len(right)):
                out[k, j] -= factor * sums[j]
        fill(sums, 0.0)
    return True


_gram_at = by_address(_dense_gram)
