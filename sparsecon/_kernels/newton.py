"""The restricted Newton fit: the best x on a given support, for every solver that needs it."""

import math

import numpy as np

from .._jit.decorators import entry, in_place, kernel
from .._jit.linking import by_address
from .._util.arrays import Floats, Indices, Matrix
from .bounded import bounded_step, confined
from .iterative import iterative_step
from .linalg import add_multiple, cholesky, dot, fill, moved, solve, times
from .noise import stiffen
from .oracle import (
    BOUNDED_STEP,
    CONFINE,
    ITERATIVE_SOLVE,
    MOST_FACTORED,
    SINGLE,
    STIFFEN,
    gradient,
    hessian,
    linked,
    value,
)

#: How a fit can end. DECLINED is converged but for directions that are only rounding (`noise`).
CONVERGED, ABANDONED, UNFINISHED, DECLINED = range(4)

#: Relative changes in f below this may be rounding.
ROUNDING = 1e-13
#: The same for a loss that computes in float32.
SINGLE_ROUNDING = 3e-7
#: The relative accuracy of x that suffices to compare two supports.
SEARCH_TOL = 1e-6
#: That which suffices to choose among many: f is then right to five digits.
ROUGH_TOL = 3e-3

NO_GUESS = np.empty((0, 0))

_FALLBACK = 13  # up to so many times `MOST_FACTORED`, a block is formed if iterating is slow
_MAX_ITERATIONS = 300
_FAR = 2.0**60  # steps
_MOST_STALLS = 3  # tiny steps in a row that gain nothing, as at a kink, which no more would pass
_ARMIJO = 1e-4
_CANCELLATION = 1e6  # how far the rounding of f may exceed what its size suggests
_OPTIMISM = 1.5  # a quadratic falls by 0.5 of the decrement, an exponential by all of it

_iterative_step, _stiffen = by_address(iterative_step), by_address(stiffen)
_bounded_step, _confined = by_address(bounded_step), by_address(confined)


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

    x stays within the feasible set's bounds and total; f is ∞ if the support cannot reach that.
    The fit is abandoned once it seems unable to get below `target`. That is a guess, unless a
    `modulus` of strong convexity is given to prove it. A `guess` at the Hessian, unless it is
    empty, is updated by BFGS for as long as that makes good progress.
    """
    x, f = enter(oracle, support, start)
    if f == math.inf:
        return x, f, UNFINISHED
    H, L, guessed = guess, np.empty((0, 0)), len(guess) > 0
    most_factored = linked(oracle, MOST_FACTORED)
    iterative = 0 if guessed or len(x) <= most_factored else linked(oracle, ITERATIVE_SOLVE)
    x_before = g_before = step = goal = x
    size, previous = 0.0, math.inf  # xᵀHx and the last decrement, both in the units of f
    caution, usual = 0.0, np.empty(len(x))  # iterative steps are damped if they overshoot
    fill(usual, -1.0)
    first, blur, meets_bound, reach = f, 0.0, False, 0.0
    longest = 0.0 if linked(oracle, BOUNDED_STEP) else 2.0
    stalls = 0
    for iteration in range(_MAX_ITERATIONS):
        if _may_vanish(iteration, f, first, iterative, reach):
            break
        g = gradient(oracle, support)
        if modulus > 0 and f - dot(g, g) / (2 * modulus) > target:
            return x, f, ABANDONED
        enough = tol**2 * min(size, abs(f)) + 1e-28 * size
        solved = False
        if len(L):  # the old factor will do to confirm convergence
            step = solve(L, g)
            if dot(g, step) <= enough:
                return x, f, _converged(blur)
        elif iterative:
            goal, step, reach, size, solved = _iterative_step(
                iterative, oracle, support, x, f, g, tol, previous, caution, usual
            )
            solved |= len(support) > _FALLBACK * most_factored
            meets_bound = False
        if guessed and iteration:
            _update(H, moved(x, -1.0, x_before), moved(g, -1.0, g_before))
        is_guess = guessed
        while not solved:
            H = H if is_guess else hessian(oracle, support, support)
            size = dot(x, times(H, x))
            L, step, goal, meets_bound, reach, blur = _factored_step(oracle, support, H, g, x)
            solved, is_guess = not is_guess or dot(g, step) < previous / 2, False
        decrement = dot(g, step)  # twice the fall that the quadratic model expects
        noise = _rounding(oracle, abs(f), abs(size))
        is_noise = decrement <= noise + 1e-20 * size + blur * abs(f)
        if not meets_bound and _is_small(decrement, enough, previous, is_noise):
            return x, f, _converged(blur)
        if modulus == 0 and f - _OPTIMISM * decrement > target:
            return x, f, ABANDONED
        x_before, g_before, f_before = x, g, f
        x, f, length = line_search(
            oracle, support, x, f, goal, step, decrement, noise, max(longest, reach)
        )
        x, f = _restored(oracle, support, x, f, length)
        stalls = (stalls + 1) * (length < 1e-3 and f_before - f <= 10 * noise)
        if length == 0 or stalls == _MOST_STALLS:
            return x, f, _stalled(is_noise, blur)
        if length > 2:  # far down a tail, the old curvature is no yardstick
            size = 0.0
        previous, caution = decrement, caution / 3 if length >= 1 else max(4 * caution, 0.01)
    return x, f, UNFINISHED


#: `fit` for other compiled code, whose first argument is `linked(oracle, FIT)`.
fit_at = by_address(fit)


@in_place
def _rounding(oracle: int, f: float, size: float) -> float:
    """Of a value of this size, at a point whose xᵀHx is `size`."""
    if linked(oracle, SINGLE):  # at an exact fit, f is nothing but the rounding of x
        return SINGLE_ROUNDING * (f + math.sqrt(f * size) + SINGLE_ROUNDING * size)
    return ROUNDING * (f + math.sqrt(f * size))


@in_place
def _may_vanish(iteration: int, f: float, first: float, iterative: int, reach: float) -> bool:
    """Whether f may be on its way to 0. It must not underflow before the driver sees that."""
    return iteration >= 50 and 0 <= f < 1e-12 * first and (iterative != 0 or reach == 0)


@in_place
def _is_small(decrement: float, enough: float, previous: float, is_noise: bool) -> bool:
    """Small enough; or within the rounding of f, and no longer falling fast."""
    return decrement <= enough or (is_noise and decrement > previous / 4)


@in_place
def _stalled(is_noise: bool, blur: float) -> int:
    return CONVERGED if is_noise and not blur else UNFINISHED


@in_place
def _converged(blur: float) -> int:
    return DECLINED if blur else CONVERGED


@kernel
def _factored_step(
    oracle: int, support: Indices, H: Matrix, g: Floats, x: Floats
) -> tuple[Matrix, Floats, Floats, bool, float, float]:
    """Newton's step, to be subtracted from x, and what the fit needs to know of it.

    Returns a factor of H (empty under bounds), the step, its end, whether that meets a new bound,
    how many such steps stay within the bounds (0 if the set has a ray), and the share of the
    curvature that is only the rounding of the data.
    """
    stiffener, bounded = linked(oracle, STIFFEN), linked(oracle, BOUNDED_STEP)
    blur = _stiffen(stiffener, oracle, support, H)[0] if stiffener else 0.0
    if bounded:
        goal, meets_bound, reach = _bounded_step(bounded, oracle, support, H, g, x)
        return np.empty((0, 0)), moved(x, -1.0, goal), goal, meets_bound, reach, blur
    L = cholesky(H)
    step = solve(L, g)
    reach = 0.0
    for i in range(len(H)):  # where f is linear, Newton's step has no length of its own
        reach = _FAR if H[i, i] == 0 != g[i] else reach
    return L, step, moved(x, -1.0, step), False, reach, blur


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
    """The start, brought into the feasible set, and drawn towards 0 until it is in the domain."""
    x, f, halvings = start, math.inf, 0
    while f == math.inf and halvings < 12:
        x = moved(x, -1.0 if halvings == 11 else 0.5 ** float(halvings) - 1, x) if halvings else x
        if linked(oracle, CONFINE):
            x, reachable = _confined(linked(oracle, CONFINE), oracle, support, x)
            if not reachable:
                break
        f, halvings = value(oracle, support, x), halvings + 1
    return x, f


@kernel
def _restored(
    oracle: int, support: Indices, x: Floats, f: float, length: float
) -> tuple[Floats, float]:
    """Where long steps cancel, their rounding can take x off a linear row."""
    if not (linked(oracle, CONFINE) and 0 < length != 1):
        return x, f
    inside, _ = _confined(linked(oracle, CONFINE), oracle, support, x)
    change = moved(inside, -1.0, x)
    return (inside, value(oracle, support, inside)) if dot(change, change) > 0 else (x, f)


@kernel
def line_search(
    oracle: int,
    support: Indices,
    x: Floats,
    f: float,
    whole: Floats,
    step: Floats,
    decrement: float,
    noise: float,
    longest: float,
) -> tuple[Floats, float, float]:
    """Move to x − t·step for a t that lowers f, and return that point, f and t (0 on failure).

    `whole` is the point for t = 1, which under bounds must not be rounded off them. A t above 1
    is at most `longest`.
    """
    t = 1.0
    for _ in range(100):
        trial = whole if t == 1 else moved(x, -t, step)
        f_trial = value(oracle, support, trial)
        fall = f - f_trial
        if fall >= _ARMIJO * t * decrement - noise:
            # A quadratic falls by half the decrement. Much more marks an exponential tail, along
            # which Newton's steps are far too short. More than all of it can only be rounding.
            while 2 <= 2 * t <= longest and 0.6 * decrement + noise < fall < 2 * decrement:
                further = moved(x, -2 * t, step)
                f_further = value(oracle, support, further)
                if not f_further < f_trial:
                    value(oracle, support, trial)
                    break
                trial, f_trial, t = further, f_further, 2 * t
            return trial, f_trial, t
        # The rounding of large terms that cancel can hide a small fall of f, but not its slope.
        most = noise * (100.0 if linked(oracle, SINGLE) else _CANCELLATION)
        is_hidden = t == 1 and max(decrement, abs(fall)) < most
        if is_hidden and abs(dot(gradient(oracle, support), step)) < decrement / 4:
            return trial, f_trial, t
        # The least of the parabola through what is known, within limits.
        t *= min(0.5, max(0.1, 0.5 * t * decrement / (t * decrement - fall)))
    return x, value(oracle, support, x), 0.0
