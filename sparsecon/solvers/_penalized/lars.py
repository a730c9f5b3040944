"""Least angle regression with the lasso modification, on the quadratic model of a loss."""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from ..._core.problem import Problem
from ..._kernels.linalg import cholesky
from ..._util.arrays import Floats, Indices, Matrix, scatter
from ..._util.validation import require_memory

_DEPENDENT = 1e-10  # a column with less than this share outside the active span cannot join
_PARALLEL = 1e-10  # a correlation that falls as fast as the level never reaches it
_BATCH = 32  # rows of the Hessian cost far less together than one by one


def lars(problem: Problem, x: Floats, g: Floats, penalty: float) -> Floats:
    """The z that minimises gᵀ(z − x) + (z − x)ᵀH(z − x)/2 + penalty·‖z‖₁, with `keep` exempt.

    The level starts where z is zero and falls to `penalty`. Throughout, the correlations
    c = −g − H(z − x) are ±level on the active set and no larger elsewhere.
    """
    H, z = _HessianRows(problem, x), np.zeros(problem.dim)
    support = problem.support(x)
    H.fetch(support)
    c = H.times(support, x[support]) - g
    active = _ActiveSet(H, problem.hessian_noise(np.arange(problem.dim)))
    for j in problem.keep:
        active.add(j, 0.0)
    z[active.indices] = active.solve(c[active.indices])
    c -= H.times(active.indices, z[active.indices])
    level, barred = float(np.abs(c).max()), problem.keep
    for _ in range(10 * problem.dim + 100):  # rounding could make the path cycle
        if not level > penalty:
            break
        problem.check_time()
        A, w = active.indices, active.solve(active.signs)  # the equiangular direction
        a = H.times(A, w)
        joins = np.minimum(_meeting(level - c, 1 - a), _meeting(level + c, 1 + a))
        joins[A] = joins[barred] = np.inf
        leaves = _meeting(active.signs * z[A], -active.signs * w, least_rate=0.0)
        join, leave, end = joins.min(), leaves.min(initial=np.inf), level - penalty
        fall = min(join, leave, end)
        z[A] += fall * w
        c, level = c - fall * a, level - fall
        if fall == end:
            break
        if fall == leave:
            z[A[leaves.argmin()]], barred = 0.0, problem.keep
            active.remove(int(leaves.argmin()))
            continue
        if not H.has(j := int(joins.argmin())):
            H.fetch(np.argsort(joins, kind="stable")[:_BATCH])
        if not active.add(j, np.sign(c[j])):
            barred = np.append(barred, j)
    return z


def _meeting(gap: Floats, rate: Floats, least_rate: float = _PARALLEL) -> Floats:
    """How far the level must fall for each gap to close."""
    closing = rate > least_rate
    with np.errstate(over="ignore"):
        return np.divide(np.maximum(gap, 0.0), rate, out=np.full(len(gap), np.inf), where=closing)


class _HessianRows:
    """The rows of the Hessian at x that have been asked for."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        self._problem, self._x = problem, x
        self._rows = np.empty((0, problem.dim))
        self._place = np.full(problem.dim, -1)

    def has(self, j: int) -> bool:
        return self._place[j] >= 0

    def fetch(self, indices: Indices) -> None:
        new, held, dim = indices[self._place[indices] < 0], len(self._rows), len(self._place)
        require_memory(2 * (held + len(new)) * dim, f"{held + len(new):,} rows of the Hessian")
        self._rows = np.vstack([self._rows, self._problem.hessian(self._x, new, np.arange(dim))])
        self._place[new] = held + np.arange(len(new))

    def block(self, rows: Indices, cols: Indices) -> Matrix:
        return self._rows[np.ix_(self._place[rows], cols)]

    def diagonal(self, indices: Indices) -> Floats:
        return self._rows[self._place[indices], indices]

    def times(self, indices: Indices, values: Floats) -> Floats:
        return scatter(self._place[indices], values, len(self._rows)) @ self._rows


class _ActiveSet:
    """Coordinates with their signs, and the Cholesky factor of their block of the Hessian."""

    def __init__(self, H: _HessianRows, noise: Floats) -> None:
        self.indices: Indices = np.empty(0, np.int64)
        self.signs: Floats = np.empty(0)
        self._H, self._noise, self._L = H, noise, np.empty((0, 0))

    def add(self, j: int, sign: float) -> bool:
        """False if j depends on the members, and so stays out."""
        k, indices = len(self.indices), np.append(self.indices, j)
        row = self._H.block(indices[k:], indices)[0]
        L = np.zeros((k + 1, k + 1))
        L[:k, :k] = self._L
        if k:
            L[k, :k] = solve_triangular(self._L, row[:k], lower=True, check_finite=False)
        pivot = row[k] - L[k] @ L[k]
        floor = _DEPENDENT * row[k]
        if self._noise[indices].any():  # along the direction that j adds to the span
            direction = np.append(self.solve(row[:k]), -1.0)
            floor += direction**2 @ (self._noise[indices] * self._H.diagonal(indices))
        if not pivot > floor:
            return False
        L[k, k] = np.sqrt(pivot)
        self.indices, self.signs, self._L = indices, np.append(self.signs, sign), L
        return True

    def remove(self, position: int) -> None:
        self.indices = np.delete(self.indices, position)
        self.signs = np.delete(self.signs, position)
        self._L = np.tril(cholesky(self._H.block(self.indices, self.indices)))

    def solve(self, right: Floats) -> Floats:
        return cho_solve((self._L.T, False), right, check_finite=False) if len(right) else right
