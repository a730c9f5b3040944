"""Whether the loss has no minimiser, as with separable classes and no ridge."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space

from ..._util.arrays import Floats, Indices, scatter, unit_diagonal
from ..evaluator import Evaluator
from ..feasible import FeasibleSet
from ..point import Point
from ..status import Halt, Status

# Curvatures, as shares of that at the origin: flat, far out on a tail, and mere rounding.
_FLAT, _TAIL, _ROUNDING = 1e-6, 1e-10, 1e-24
# A tail is also sought nearer, since differences, or p(1 − p) with p near 1, have few digits left.
_NEAR_TAIL = 1e-4
_LARGEST_BLOCK = 1000
# A loss that still falls at such an x has no minimiser within floating point.
_HORIZON = 1e100
# Entries below this share of the largest may have stayed behind while the others ran off.
_LEFT_BEHIND = 1e-6


def recedes(evaluator: Evaluator, x: Floats, feasible: FeasibleSet) -> bool:
    """Whether x has run far out along a feasible ray on which f never rises, yet never levels off.

    The ray is the part of x that lies in directions where the loss has lost its curvature.
    """
    capabilities = evaluator.capabilities
    if evaluator.modulus > 0 or (capabilities.quadratic and capabilities.floor > -math.inf):
        return False
    if capabilities.quadratic:
        return _falls_along_a_line(evaluator, x, feasible)
    support = feasible.rule.support(x) if x.any() else np.arange(0)
    if feasible.values.bounded:  # only those that no constraint stops on their way out
        support = support[feasible.values.ray_near(support, x[support]) != 0]
    try:
        with np.errstate(all="ignore"):  # x may be huge
            return len(support) > 0 and _is_far_out(evaluator, x, support, feasible)
    except Halt as halt:
        if halt.status != Status.NOT_A_NUMBER:
            raise
        return False  # 0 may be on the edge of the domain, where f has no curvature to compare


def _is_far_out(evaluator: Evaluator, x: Floats, support: Indices, feasible: FeasibleSet) -> bool:
    point, origin = evaluator.at(x), evaluator.new_point(feasible.origin())
    if not point.value < origin.value < math.inf:
        return False
    if len(support) > min(_LARGEST_BLOCK, evaluator.costs.largest_block):
        ray = feasible.values.ray_near(support, x[support])  # only all of x is tried
    else:
        ray = _ray(point, origin, support, feasible)
    if not ray.any():
        return False

    def along(t: float) -> Point:
        moved = x.copy()
        moved[support] += t * ray
        return evaluator.new_point(moved)

    def share_at(length: float) -> float:
        there = along(length - 1)
        return there.curvature(support, ray) / first if there.value < math.inf else math.inf

    first = origin.curvature(support, ray)
    return (
        point.curvature(support, ray) < _FLAT * first
        and along(1.0).value <= point.value + 1e-12 * abs(point.value) < along(-1.0).value
        and (_fades(share_at, _TAIL) or _fades(share_at, _NEAR_TAIL))
    )


def falls_without_end(evaluator: Evaluator, x: Floats, feasible: FeasibleSet) -> bool:
    """Whether f keeps falling beyond x, as a line or a logarithm does, to the end of the floats.

    `recedes` knows only tails that level off. On these others a run stalls, or overflows.
    """
    if evaluator.modulus > 0 or not x.any():
        return False
    support = feasible.rule.support(x)
    whole = x[support]
    largest = np.where(np.abs(whole) > _LEFT_BEHIND * np.abs(whole).max(), whole, 0.0)
    for part in (whole,) if np.array_equal(whole, largest) else (whole, largest):
        size = np.abs(part).max()
        ray = scatter(support, size * feasible.values.ray_near(support, part / size), len(x))
        with np.errstate(all="ignore"):
            reach = _length_of_fall(evaluator, x, ray) if ray.any() else 0.0
            # Where two columns cancel, the rounding of the ray ends the fall in time.
            if reach == math.inf or (reach > 1e3 and _outruns_curvature(evaluator, x, feasible)):
                return True
    return False


def _length_of_fall(evaluator: Evaluator, x: Floats, ray: Floats) -> float:
    """For how many rays beyond x the loss is seen to fall; ∞ if it does so past the horizon."""

    def value(length: float) -> float:
        if not np.isfinite(moved := x + length * ray).all():
            return math.nan
        try:
            return evaluator.new_point(moved).value
        except Halt as halt:
            if halt.status == Status.TIME_LIMIT:
                raise
            return -math.inf if halt.status == Status.NO_MINIMIZER else math.nan

    size, reached, length, last = np.abs(ray).max(), 0.0, 1.0, value(0.0)
    while (here := value(length)) < last:
        if here == -math.inf or (reached and length * size > _HORIZON):
            return math.inf
        reached, length, last = length, length * min(1 + length, 1e10), here
    overflows = not math.isfinite(here) and length * size > _HORIZON
    return math.inf if overflows and last < value(-0.5) else reached


def _falls_along_a_line(evaluator: Evaluator, x: Floats, feasible: FeasibleSet) -> bool:
    """For a quadratic: a parabola has no tail, but a line has no bottom."""
    if evaluator.costs.cheap_diagonal and _has_flat_ray(evaluator.at(x), feasible):
        return True
    return _outruns_curvature(evaluator, x, feasible)


def _outruns_curvature(evaluator: Evaluator, x: Floats, feasible: FeasibleSet) -> bool:
    """Whether f has fallen by far more than its curvature at the origin can account for."""
    point, support = evaluator.at(x), feasible.rule.support(x)
    ray = feasible.values.ray_near(support, x[support])
    if not ray.any() or not point.value < (origin := evaluator.new_point(feasible.origin())).value:
        return False
    if origin.value == math.inf:
        return False
    g, h = origin.gradient[support], origin.rough_diagonal(support)
    fall = min(origin.value - point.value, -float(g @ ray))
    return fall > 1e12 * float(np.sum(g[h > 0] ** 2 / h[h > 0])) > 0


def _has_flat_ray(point: Point, feasible: FeasibleSet) -> bool:
    """Coordinates without curvature show their line from anywhere, as cash with interest does."""
    flat = np.flatnonzero(point.full_diagonal == 0)

    def ray_on(indices: Indices) -> Floats:
        ray = feasible.values.ray_near(indices, -point.gradient[indices])
        return scatter(indices, ray / (np.abs(ray).max(initial=0) or 1.0), feasible.dim)

    if not len(flat) or not (steepest := ray_on(flat)).any():
        return False
    far = 10 * np.abs(point.x).max() or 1.0
    for base in point.x, feasible.project(far * steepest):
        support = feasible.rule.best_support(np.where(base != 0, np.inf, np.abs(steepest)))
        ray = ray_on(np.intersect1d(flat, support))
        if ray.any() and not feasible.violation(base + 10 * far * ray):
            return True
    return False


def _ray(point: Point, origin: Point, support: Indices, feasible: FeasibleSet) -> Floats:
    x, (A, lb, ub) = point.x[support], feasible.values.rows
    H0, H = origin.hessian(support, support), point.hessian(support, support)
    closed = A[np.isfinite(lb) & np.isfinite(ub)][:, support]
    span = null_space(closed) if len(closed) else np.eye(len(x))
    scaled, units = unit_diagonal(span.T @ H0 @ span)
    sizes, axes = np.linalg.eigh(scaled)
    independent = sizes > 1e-8
    basis = span @ (axes[:, independent] / np.sqrt(sizes[independent]) / units[:, None])
    shares, axes = np.linalg.eigh(basis.T @ H @ basis)  # H0 is I in that basis
    flat = basis @ axes[:, shares < _FLAT]
    return feasible.values.ray_near(support, flat @ (flat.T @ (H0 @ x)))


def _fades(curvature: Callable[[float], float], tail: float) -> bool:
    """Whether the curvature keeps falling and never ends, by the length of ray, where x is at 1.

    A loss that does level off, like the squared hinge, loses its curvature all at once. Far out
    both kinds show only rounding, so the test is made where the curvature can still be seen.
    """
    near, far, length = 0.0, 1.25, 1.25
    for _ in range(60):
        here = curvature(length)
        if here > tail and length < far:
            near = length
        elif here < 1e-4 * tail:
            far = length
        else:
            # Beside one huge row, the hinge's other rows leave in steps that are just as small.
            is_smooth = curvature(1.001 * length) < (1 - 1e-6) * here
            return is_smooth and _ROUNDING < curvature(1.2 * length) < here / 2
        length = (near + far) / 2
    return False
