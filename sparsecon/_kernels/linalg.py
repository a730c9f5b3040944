"""Small dense linear algebra, as plain loops: array expressions compile many times slower."""

import numpy as np

from .._jit.decorators import entry, in_place, in_place_entry, kernel, scalar
from .._jit.lapack import lapack_cholesky
from .._jit.simd import accumulate, dots
from .._util.arrays import Floats, Indices, Matrix

#: A pivot below this share of its diagonal entry is rounding: the column depends on earlier ones.
DEPENDENT = 1e-12
_LARGEST_SERIAL = 300  # below this, waking LAPACK's threads can cost far more than they save


@in_place_entry
def dot(a: Floats, b: Floats) -> float:
    """Over the length of a. Unlike NumPy's, it wakes no BLAS threads to spin beside ours."""
    return dots((a,), (b,))[0]


@in_place
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    accumulate(target, (factor,), (source,))


@in_place
def add_rows(target: Floats, matrix: Matrix, rows: Indices, factors: Floats, start: int) -> None:
    """Add these rows of a matrix, from column `start` on, each times its factor."""
    whole = len(rows) - len(rows) % 4
    for k in range(0, whole, 4):
        a, b = matrix[rows[k], start:], matrix[rows[k + 1], start:]
        c, d = matrix[rows[k + 2], start:], matrix[rows[k + 3], start:]
        accumulate(
            target, (factors[k], factors[k + 1], factors[k + 2], factors[k + 3]), (a, b, c, d)
        )
    for k in range(whole, len(rows)):
        accumulate(target, (factors[k],), (matrix[rows[k], start:],))


@in_place
def four(matrix: Matrix, rows: Indices, k: int, start: int) -> tuple[Floats, ...]:
    """Four of these rows from the k-th on, with the last repeated to make up the number."""
    last = len(rows) - 1
    b, c, d = rows[min(k + 1, last)], rows[min(k + 2, last)], rows[min(k + 3, last)]
    return matrix[rows[k], start:], matrix[b, start:], matrix[c, start:], matrix[d, start:]


@scalar
def add_tile(
    out: Matrix, top: int, left: int, bottom: int, right: int, sums: tuple[float, ...]
) -> None:
    """Add 4 × 3 sums to `out` from (top, left), as far as `bottom` and `right` allow.

    They just fit 16 registers. Measured, 4 × 4 sums take twice as long each, and 3 × 4 thrice.
    """
    for a in range(4):
        for b in range(3):
            if top + a < bottom and left + b < right:
                out[np.uint64(top + a), np.uint64(left + b)] += sums[3 * a + b]


@in_place
def fill(target: Floats, number: float) -> None:
    for i in range(len(target)):
        target[i] = number


@kernel
def moved(x: Floats, step: float, direction: Floats) -> Floats:
    out = x.copy()
    add_multiple(out, step, direction)
    return out


@kernel
def times(matrix: Matrix, vector: Floats) -> Floats:
    out = np.empty(len(matrix))
    for i in range(len(matrix)):
        out[i] = dot(matrix[i], vector)
    return out


@entry
def cholesky(H: Matrix) -> Matrix:
    """L with LLᵀ = H in its lower triangle, after the least damping that makes H definite.

    The damping is a share of each diagonal entry, so it does not depend on units.
    """
    k = len(H)
    L = np.empty((k, k))
    damping = 0.1 * DEPENDENT
    for _ in range(10):
        for i in range(k):
            for j in range(i):
                L[i, j] = H[i, j] if H[i, i] > 0 and H[j, j] > 0 else 0.0
            L[i, i] = H[i, i] * (1 + damping) if H[i, i] > 0 else 1.0
        if _factor(L):
            break
        damping *= 100
    return L


@in_place
def _factor(L: Matrix) -> bool:
    """In place, from the lower triangle. Says whether the matrix was definite."""
    k = len(L)
    if k > _LARGEST_SERIAL:
        return lapack_cholesky(L)
    for j in range(k):
        row = L[j, :j]
        pivot = L[j, j] - dot(row, row)
        if not pivot > 0:
            return False
        L[j, j] = np.sqrt(pivot)
        reciprocal = 1 / L[j, j]
        for i in range(j + 1, k, 4):
            below = L[i], L[min(i + 1, k - 1)], L[min(i + 2, k - 1)], L[min(i + 3, k - 1)]
            sums = dots((row,), below)
            for a in range(4):
                if i + a < k:
                    L[i + a, j] = (L[i + a, j] - sums[a]) * reciprocal
    return True


@kernel
def solve(L: Matrix, right: Floats) -> Floats:
    """x with LLᵀx = right."""
    x = np.empty(len(right))
    _substitute(L, right, x)
    return x


@in_place
def _substitute(L: Matrix, right: Floats, x: Floats) -> None:
    k = len(right)
    for i in range(k):
        x[i] = (right[i] - dot(L[i, :i], x)) / L[i, i]
    for i in range(k - 1, -1, -1):
        x[i] /= L[i, i]
        add_multiple(x[:i], -x[i], L[i])
