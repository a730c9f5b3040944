"""How much of a loss's curvature can be told apart by coordinate."""

import numpy as np
from scipy.linalg import cho_solve, lapack

from ..._core.claims.certificate import PIVOT_ROUNDING
from ..._core.evaluator import Evaluator
from ..._util.arrays import Floats, Indices, Matrix

_LARGEST = 4000  # columns: half a second for each factorisation
_BLAS = 4  # how much faster it multiplies than our loops
_PANEL = 2**21  # entries of X behind the rows of the Hessian that are asked for at once


def moduli(evaluator: Evaluator, columns: Indices, memory: int) -> Floats:
    """A μ_j for each column such that f − Σ μ_j x_j²/2 is convex on these columns.

    It is the loss's own modulus. For a quadratic, it also has a share of the rest of the Hessian's
    diagonal: nearly the least eigenvalue of the correlations, which does not depend on units.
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
        evaluator.spend((end - top) * end * depth / _BLAS)
        C[top:end, :end] = origin.hessian(columns[top:end], columns[:end])
    own = C.diagonal() * (1 - PIVOT_ROUNDING) - modulus
    if not (own > 0).all():
        return modulus
    C /= np.sqrt(own)
    C /= np.sqrt(own)[:, None]
    return modulus + _least_eigenvalue(evaluator, C) * own


def _least_eigenvalue(evaluator: Evaluator, C: Matrix) -> float:
    """A number below it, or 0, from the lower triangle of a matrix whose diagonal is taken as 1.

    Inverse iteration makes a guess, and a factorisation proves it.
    """

    def factor(shift: float) -> Matrix | None:
        evaluator.spend(len(C) ** 3 / 6 / _BLAS)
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
