"""A diagonal that can be extracted from the Hessian, which strengthens the perspective bound."""

from typing import Any

import numpy as np
from scipy.linalg import cho_solve, lapack

from ..._core.claims.certificate import PIVOT_ROUNDING
from ..._core.evaluator import Evaluator
from ..._util.arrays import Floats, Indices, Matrix

_LARGEST = 4000  # columns: half a second for each factorisation
_BLAS_SPEEDUP = 4  # how much faster it multiplies than our loops
_LEAST_USEFUL = 1e-6  # a smaller eigenvalue leaves the barrier method no room
_LARGEST_WEIGHTED = 500  # columns: a quarter of a second for the barrier method
# A column whose share is near 0 makes its gain very sensitive, and the relaxation slow to solve.
# So each keeps this part of the common share, and has at least this part of the mean weight. On
# portfolios, 0.4 to 0.8 and 0.1 to 1 do about equally well.
_FLOOR, _LEAST_WEIGHT = 0.5, 0.5
_ACCURACY, _MOST_STEPS = 0.01, 40  # of the barrier method
_PANEL = 2**21  # entries of X behind the rows of the Hessian that are asked for at once


def moduli(evaluator: Evaluator, columns: Indices, memory: int, weights: Floats) -> Floats:
    """A μ_j for each column such that f − Σ μ_j x_j²/2 is convex on these columns.

    It is the loss's own modulus. For a quadratic, it also has a share of the rest of the Hessian's
    diagonal: nearly the least eigenvalue of the correlations, which does not depend on units. Given
    `weights`, which are the sizes of a relaxed x, the shares differ, and favour the heavy columns.
    """
    k, modulus = len(columns), np.broadcast_to(evaluator.moduli, evaluator.dim)[columns]
    is_wide = evaluator.samples * evaluator.capabilities.outputs <= k
    if not evaluator.capabilities.quadratic or is_wide or k > _LARGEST or 2 * k * k > memory:
        return modulus
    C, origin = np.zeros((k, k)), evaluator.new_point(np.zeros(evaluator.dim))
    depth = int(evaluator.samples) if evaluator.compiled and evaluator.samples < np.inf else k
    height = max(_PANEL // depth, 32)
    for top in range(0, k, height):
        end = min(top + height, k)
        evaluator.spend((end - top) * end * depth / _BLAS_SPEEDUP)
        C[top:end, :end] = origin.hessian(columns[top:end], columns[:end])
    # A ridge leaves the curvature of the data to be extracted. But any other modulus may be the
    # least eigenvalue itself, and leave nothing, so then it is better to start from none.
    base = modulus if evaluator.samples < np.inf else np.zeros(k)
    own = C.diagonal() * (1 - PIVOT_ROUNDING) - base
    if not (own > 0).all():
        return modulus
    C /= np.sqrt(own)
    C /= np.sqrt(own)[:, None]
    shares: Any = _least_eigenvalue(evaluator, C)
    if shares > _LEAST_USEFUL and weights.any() and k <= _LARGEST_WEIGHTED:
        shares = _best_shares(evaluator, C, shares, weights * np.sqrt(own))
    found = base + shares * own
    return found if ((found - modulus) / own).sum() > 0 else modulus


def _best_shares(evaluator: Evaluator, C: Matrix, least: float, weights: Floats) -> Floats:
    """Nearly the d with the largest weighted sum that leaves C − diag(d) definite.

    This is the barrier method, from below the `least` eigenvalue. A factorisation proves each step.
    """
    k, C, floor = len(C), np.tril(C, -1), _FLOOR * least
    C += C.T + (1 - floor) * np.eye(k)
    weights = weights / weights.mean() + _LEAST_WEIGHT
    d, barrier = np.full(k, 0.5 * (least - floor)), least - floor
    U = np.linalg.cholesky(C - np.diag(d))
    for _ in range(_MOST_STEPS):
        evaluator.spend(2 * k**3 / _BLAS_SPEEDUP)
        inverse = cho_solve((U, True), np.eye(k), check_finite=False)
        slope = weights / barrier - inverse.diagonal() + 1 / d
        step = np.linalg.solve(inverse * inverse + np.diag(d**-2), slope)
        decrement, length = float(slope @ step), 1.0
        # A longer step must be allowed too, or the next one might start at the boundary.
        while length > 1e-6 and not _is_allowed(C, d + 1.2 * length * step):
            length /= 2
        if not length > 1e-6:
            break
        d = d + length * step
        U = np.linalg.cholesky(C - np.diag(d))
        if decrement < k / 10 or length == 1:
            if 2 * k * barrier < _ACCURACY * (weights @ (d + floor)):
                break
            barrier /= 4
    return d + floor - PIVOT_ROUNDING


def _is_allowed(C: Matrix, d: Floats) -> bool:
    return bool((d > 0).all()) and not lapack.dpotrf(C - np.diag(d), clean=False)[1]


def _least_eigenvalue(evaluator: Evaluator, C: Matrix) -> float:
    """A lower bound on it, or 0, from the lower triangle of a matrix whose diagonal is taken as 1.

    Inverse iteration makes a guess, and a factorisation proves it.
    """

    def factor(shift: float) -> Matrix | None:
        evaluator.spend(len(C) ** 3 / 6 / _BLAS_SPEEDUP)
        np.fill_diagonal(C, 1 - shift)
        U, failed = lapack.dpotrf(C.T, clean=False)
        return None if failed else U

    if (U := factor(0.0)) is None:
        return 0.0
    vectors = np.random.default_rng(0).standard_normal((len(C), min(len(C), 8)))
    for _ in range(12):
        evaluator.check_time()
        basis = np.linalg.qr(vectors)[0]
        vectors = cho_solve((U, False), basis, check_finite=False)
    guess, U = 1 / np.linalg.norm(vectors, 2), None
    shifts = (share * guess for share in (0.97, 0.85, 0.5))
    return max(next((s for s in shifts if factor(s) is not None), 0.0) - PIVOT_ROUNDING, 0.0)
