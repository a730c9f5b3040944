"""Products of the dictionary's columns with signals, and with each other."""

from .._jit.decorators import in_place_entry
from .._jit.simd import accumulate
from .._kernels.linalg import fill
from .._util.arrays import Matrix

# A tile of X with these sides stays in the second cache while all signals pass over it.
_TILE_ROWS, _TILE_COLUMNS = 64, 512


@in_place_entry
def correlate(signals: Matrix, start: int, stop: int, X: Matrix, out: Matrix) -> None:
    """A row of `out` for each of these columns of `signals`: its products with those of X.

    Unlike BLAS, it starts no threads, and so rounds alike on any number of cores.
    """
    (n, p), fours = X.shape, start + (stop - start) // 4 * 4
    for k in range(stop - start):
        fill(out[k], 0.0)
    for left in range(0, p, _TILE_COLUMNS):
        right = min(left + _TILE_COLUMNS, p)
        for top in range(0, n, _TILE_ROWS):
            bottom = min(top + _TILE_ROWS, n)
            even = bottom - (bottom - top) % 2
            for k in range(start, fours, 4):
                a, b = out[k - start, left:right], out[k - start + 1, left:right]
                c, d = out[k - start + 2, left:right], out[k - start + 3, left:right]
                for i in range(top, even, 2):
                    u, v = signals[i, k:], signals[i + 1, k:]
                    factors = u[0], v[0], u[1], v[1], u[2], v[2], u[3], v[3]
                    accumulate((a, b, c, d), factors, (X[i, left:], X[i + 1, left:]))
            for k in range(start, stop):
                for i in range(even if k < fours else top, bottom):
                    accumulate(out[k - start, left:right], (signals[i, k],), (X[i, left:],))
