"""The restricted Newton fit: the best x on a given support, for every solver that needs it."""

import math

import numpy as np

from .._arrays import Floats, Indices, Matrix
from .jit import entry, kernel
from .linalg import add_multiple, cholesky, dot, moved, solve, times
from .oracle import diagonal, gradient, hessian, product, value

CONVERGED, ABANDONED, UNFINISHED = range(3)

#: Larger Newton systems are solved by conjugate gradients.
LARGEST_FACTORED = 300
#: Relative changes in f below this may be rounding.
ROUNDING = 1e-13
#: The relative accuracy of x that suffices to compare two supports.
SEARCH_TOL = 1e-6

NO_GUESS = np.empty((0, 0))

_LARGEST_FALLBACK = 4000  # beyond this a Hessian block is not formed even if iterating is slow
_MAX_ITERATIONS = 50
_ARMIJO = 1e-4
# Conjugate gradients keep this many residuals orthogonal. Correlated columns would otherwise blow
# up rounding so fast that dense and sparse storage led to different supports.
_REMEMBERED = 12
_OPTIMISM = 1.5  # a quadratic falls by 0.5 of the decrement, an exponential by all of it


@entry
def to_beat(f: float) -> float:
    """A value must lie below this to count as lower than f."""
    return f - 10 * ROUNDING * abs(f) if f < math.inf else f


@entry
def fit(
    oracle: int,
    support: Indices,
    start: Floats,
    tol: float,
    target: float,
    modulus: float,
    guess: Matrix,
) -> tuple[Floats, float, int]:
    """Minimise f on the support by damped Newton steps. Returns x, f and how the fit ended.

    The fit is abandoned once it seems unable to get below `target`. That is a guess, unless a
    `modulus` of strong convexity is given to prove it. A `guess` at the Hessian, unless it is
    empty, is updated by BFGS for as long as that makes good progress.
    """
    x, f = enter(oracle, support, start)
    if f == math.inf:
        return x, f, UNFINISHED
    H, L = guess, np.empty((0, 0))
    x_before = g_before = x
    size, previous = 0.0, math.inf  # xᵀHx and the last decrement, both in the units of f
    for _ in range(_MAX_ITERATIONS):
        g = gradient(oracle, support)
        if modulus > 0 and f - dot(g, g) / (2 * modulus) > target:
            return x, f, ABANDONED
        enough = tol**2 * min(size, abs(f)) + 1e-28 * size
        solved = False
        if len(L):  # the old factor will do to confirm convergence
            step = solve(L, g)
            if dot(g, step) <= enough:
                return x, f, CONVERGED
            solved = len(guess) > 0 and dot(g, step) < previous / 2
            if solved:
                _update(H, moved(x, -1.0, x_before), moved(g, -1.0, g_before))
                L = cholesky(H)
                step = solve(L, g)
        if len(support) > LARGEST_FACTORED and len(L) == 0:
            size, h = dot(x, product(oracle, support, x)), diagonal(oracle, support)
            residual = 0.0  # the checker's, squared: a decrement would cost a whole solve
            for i in range(len(g)):
                residual = max(residual, g[i] * g[i] / (h[i] * size + 1e-300))
            if residual <= tol**2:
                return x, f, CONVERGED
            # Solve loosely while far away, and at the end no better than is needed.
            accuracy = min(0.3, max(math.sqrt(previous / abs(f)), 0.3 * tol / math.sqrt(residual)))
            step, solved = conjugate_gradients(
                oracle, support, g, h, moved(h, -1.0, h), accuracy, len(g)
            )
            solved |= len(support) > _LARGEST_FALLBACK
        if not solved:
            H = hessian(oracle, support, support) if len(L) or not len(guess) else guess
            L, size = cholesky(H), dot(x, times(H, x))
            step = solve(L, g)
        decrement = dot(g, step)  # twice the fall that the quadratic model expects
        noise = ROUNDING * (abs(f) + math.sqrt(abs(f) * abs(size)))
        settled = decrement <= noise + 1e-20 * size
        if decrement <= enough or (settled and decrement > previous / 4):
            return x, f, CONVERGED
        if modulus == 0 and f - _OPTIMISM * decrement > target:
            return x, f, ABANDONED
        x_before, g_before = x, g
        x, f, length = line_search(oracle, support, x, f, step, decrement, noise)
        if length == 0:
            return x, f, CONVERGED if settled else UNFINISHED
        previous = decrement
    return x, f, UNFINISHED


@kernel
def _update(H: Matrix, dx: Floats, dg: Floats) -> None:
    """The BFGS update, which makes H agree with the last change in the gradient."""
    expected = times(H, dx)
    before, after = dot(dx, expected), dot(dx, dg)
    for i in range(len(H) if before > 0 and after > 0 else 0):
        add_multiple(H[i], dg[i] / after, dg)
        add_multiple(H[i], -expected[i] / before, expected)


@entry
def enter(oracle: int, support: Indices, start: Floats) -> tuple[Floats, float]:
    """The start, drawn towards 0 if that is needed to bring it into the domain."""
    x, f = start, value(oracle, support, start)
    for halvings in range(1, 12):
        if f < math.inf:
            break
        x = moved(x, -1.0 if halvings == 11 else 0.5**halvings - 1, x)
        f = value(oracle, support, x)
    return x, f


@kernel
def line_search(
    oracle: int, support: Indices, x: Floats, f: float, step: Floats, decrement: float, noise: float
) -> tuple[Floats, float, float]:
    """Move to x − t·step for a t that lowers f, and return that point, f and t (0 on failure)."""
    t = 1.0
    for _ in range(100):
        trial = moved(x, -t, step)
        f_trial = value(oracle, support, trial)
        fall = f - f_trial
        if fall >= _ARMIJO * t * decrement - noise:
            # A quadratic falls by half the decrement. Much more marks an exponential tail, along
            # which Newton's steps are far too short.
            if t == 1 and fall > 0.6 * decrement + noise:
                further = moved(x, -2.0, step)
                f_further = value(oracle, support, further)
                if f_further < f_trial:
                    return further, f_further, 2.0
                value(oracle, support, trial)
            return trial, f_trial, t
        # The least of the parabola through what is known, within limits.
        t *= min(0.5, max(0.1, 0.5 * t * decrement / (t * decrement - fall)))
    return x, value(oracle, support, x), 0.0


@kernel
def conjugate_gradients(
    oracle: int,
    support: Indices,
    right: Floats,
    h: Floats,
    damping: Floats,
    accuracy: float,
    limit: int,
) -> tuple[Floats, bool]:
    """Solve (H + diag(damping))·x = right, preconditioned by the diagonal h. Says if it did."""
    k = len(support)
    scale = moved(h, 1.0, damping)
    x, residual, scaled = np.empty(k), right.copy(), np.empty(k)
    direction = right.copy()
    for i in range(k):
        scale[i] = 1 / scale[i] if scale[i] > 0 else 1.0
        x[i], direction[i] = 0.0, scale[i] * right[i]
    size = first = dot(residual, direction)
    earlier, sizes = np.empty((_REMEMBERED, k)), np.empty(_REMEMBERED)
    for iteration in range(limit):
        if iteration < _REMEMBERED:
            sizes[iteration] = size
            for i in range(k):
                earlier[iteration, i] = residual[i]
        if size <= accuracy**2 * first:
            return x, True
        image = product(oracle, support, direction)
        for i in range(k):
            image[i] += damping[i] * direction[i]
        curvature = dot(direction, image)
        if not curvature > 0:
            return x if iteration else direction, False
        add_multiple(x, size / curvature, direction)
        add_multiple(residual, -size / curvature, image)
        for i in range(k):
            scaled[i] = scale[i] * residual[i]
        for j in range(min(iteration + 1, _REMEMBERED)):
            add_multiple(residual, -dot(scaled, earlier[j]) / sizes[j], earlier[j])
        for i in range(k):
            scaled[i] = scale[i] * residual[i]
        previous, size = size, dot(residual, scaled)
        direction = moved(scaled, size / previous, direction)
    return x, False
