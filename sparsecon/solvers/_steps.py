"""Steps that the published methods share."""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from .._core.problem import Problem
from .._kernels.linalg import DEPENDENT, cholesky
from .._kernels.newton import ROUNDING
from .._kernels.noise import stiffen_row
from .._util.arrays import Floats, Indices, Matrix, scatter
from ._groups import squares

#: A line search gives up after this many halvings.
MAX_HALVINGS = 200
_LONGEST = 1e100
_PANEL_WORK = 4 * 10**9  # multiplications between two looks at the clock; under half a second


def rounding(f: float) -> float:
    """A change in f below this may not be real."""
    return ROUNDING * abs(f)


def coordinate_step(problem: Problem, x: Floats, g: Floats) -> float:
    """Newton's step length along the steepest coordinate. It is at least 1/L, and needs no L."""
    steepest = [int(np.abs(g).argmax())]
    curvature = float(problem.hessian(x, steepest, steepest)[0, 0])
    return min(1 / curvature, _LONGEST) if curvature > 0 else 1.0


def long_step(problem: Problem, x: Floats, g: Floats) -> float:
    """A gradient step that would change the support of x: the top of a fair line search."""
    slope = float(np.abs(g[x == 0]).max(initial=0.0) or np.abs(g).max())
    if slope == 0 or not x.any():
        return coordinate_step(problem, x, g)
    return min(2 * float(np.abs(x).max()) / slope, _LONGEST)


def spectral_step(dx: Floats, dg: Floats, previous: float) -> float:
    """Barzilai and Borwein's step, from the last changes in x and in the gradient."""
    with np.errstate(over="ignore", invalid="ignore"):
        length, curvature = float(dx @ dx), float(dx @ dg)
    step = length / curvature if curvature > 0 else 0.0
    return min(step if step > 0 else 2 * previous, _LONGEST)


def newton_solve(problem: Problem, x: Floats, support: Indices, right: Floats) -> Floats:
    """H⁻¹·right, for the Hessian on a support. It may be singular, or so but for rounding."""
    if not len(right):
        return right
    H = np.require(problem.hessian(x, support, support), requirements=["C", "W"])
    if (noise := problem.hessian_noise(support)).any():
        L = np.empty_like(H)
        for i, share in enumerate(noise):
            problem.check_time()
            stiffen_row(H, L, i, share)
    problem.check_time()
    L = cholesky(H) if len(H) ** 3 <= 6 * _PANEL_WORK else _cholesky_by_panels(problem, H)
    return cho_solve((L.T, False), right, check_finite=False)


def _cholesky_by_panels(problem: Problem, H: Matrix, damping: float = 0.1 * DEPENDENT) -> Matrix:
    """As `cholesky`, but a run can be stopped between two panels."""
    k, L = len(H), np.empty_like(H)
    width = max(4 * _PANEL_WORK // k**2, 32)
    for j in range(0, k, width):
        problem.check_time()
        own, below = slice(j, j + width), slice(j + width, k)
        panel, h = H[j:, own] - L[j:, :j] @ L[own, :j].T, H.diagonal()[own]
        damped = panel[: len(h)] + np.diag(np.where(h > 0, damping * h, 1.0))
        try:
            L[own, own] = np.linalg.cholesky(damped)
        except np.linalg.LinAlgError:
            if damping > 1:  # no semidefinite matrix needs that much
                raise
            return _cholesky_by_panels(problem, H, 100 * damping)
        L[below, own] = solve_triangular(L[own, own], panel[len(h) :].T, lower=True).T
    return L


def filled_support(problem: Problem, x: Floats) -> Indices:
    """The support of x, made up to s with the steepest coordinates or groups outside it."""
    scores = squares(problem.projected_gradient(x))
    scores[x != 0] = 2 * problem.dim  # more than any group of outsiders can have
    return problem.best_support(scores)


def refit(problem: Problem, support: Indices, x: Floats) -> Floats:
    """The best point on a support. The fit starts from x, unless 0 is nearer in value."""
    start = scatter(support, x[support], problem.dim)
    far = problem.value(np.zeros(problem.dim)) < problem.value(start)
    return problem.fit(support, None if far else start)


def same_support(problem: Problem, x: Floats, z: Floats) -> bool:
    return np.array_equal(problem.support(x), problem.support(z))
