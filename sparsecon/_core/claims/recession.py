"""Whether the loss has no minimiser, as with separable classes and no ridge."""

import math
from collections.abc import Callable

import numpy as np

from ..._util.arrays import Floats, Indices, unit_diagonal
from ..evaluator import Evaluator
from ..feasible import FeasibleSet
from ..point import Point

# Curvatures, as shares of that at the origin: flat, far out on a tail, and mere rounding.
_FLAT, _TAIL, _ROUNDING = 1e-6, 1e-10, 1e-24
_LARGEST_BLOCK = 1000


def recedes(evaluator: Evaluator, x: Floats, feasible: FeasibleSet) -> bool:
    """Whether x has run far out along a feasible ray on which f never rises, yet never levels off.

    The ray is the part of x that lies in directions where the loss has lost its curvature.
    """
    capabilities = evaluator.capabilities
    if evaluator.modulus > 0 or (capabilities.quadratic and capabilities.floor > -math.inf):
        return False
    if not len(support := _unconfined(x, feasible)):
        return False
    point, origin = evaluator.at(x), evaluator.new_point(feasible.origin())
    if not point.value < origin.value < math.inf:
        return False
    if capabilities.quadratic:  # a parabola has no tail, but a line has no bottom
        g, h = origin.gradient[support], origin.diagonal(support)
        return origin.value - point.value > 1e12 * float(np.sum(g[h > 0] ** 2 / h[h > 0])) > 0
    ray = _ray(point, origin, support, feasible)
    if not ray.any():
        return False

    def along(t: float) -> Point:
        moved = x.copy()
        moved[support] += t * ray
        return evaluator.new_point(moved)

    first = origin.curvature(support, ray)
    return (
        point.curvature(support, ray) < _FLAT * first
        and along(1.0).value <= point.value + 1e-12 * abs(point.value) < along(-1.0).value
        and _fades(lambda length: along(length - 1).curvature(support, ray) / first)
    )


def _unconfined(x: Floats, feasible: FeasibleSet) -> Indices:
    """The coordinates of the support that no bound stops on their way out."""
    if not feasible.values.bounded:
        return feasible.rule.support(x) if x.any() else np.arange(0)
    if feasible.values.total is not None and "bounds" in feasible.kinds:
        return np.arange(0)  # one can grow only as another falls, and all have the same bounds
    return np.flatnonzero(
        (x != 0) & np.isinf(np.where(x > 0, feasible.values.high, feasible.values.low))
    )


def _ray(point: Point, origin: Point, support: Indices, feasible: FeasibleSet) -> Floats:
    x = point.x[support]
    if len(support) > _LARGEST_BLOCK:
        return x if feasible.values.total is None else x - x.mean()
    H0, H = origin.hessian(support, support), point.hessian(support, support)
    span = np.eye(len(x)) if feasible.values.total is None else np.diff(np.eye(len(x)))
    scaled, units = unit_diagonal(span.T @ H0 @ span)
    sizes, axes = np.linalg.eigh(scaled)
    independent = sizes > 1e-8
    basis = span @ (axes[:, independent] / np.sqrt(sizes[independent]) / units[:, None])
    shares, axes = np.linalg.eigh(basis.T @ H @ basis)  # H0 is I in that basis
    flat = basis @ axes[:, shares < _FLAT]
    ray = flat @ (flat.T @ (H0 @ x))
    if feasible.values.bounded:
        ray[
            np.isfinite(
                np.where(ray > 0, feasible.values.high[support], feasible.values.low[support])
            )
        ] = 0.0
    return ray


def _fades(curvature: Callable[[float], float]) -> bool:
    """Whether the curvature keeps falling and never ends, by the length of ray, where x is at 1.

    A loss that does level off, like the squared hinge, loses its curvature all at once. Far out
    both kinds show only rounding, so the test is made where the curvature can still be seen.
    """
    near, far, length = 0.0, 1.25, 1.25
    for _ in range(60):
        here = curvature(length)
        if here > _TAIL and length < far:
            near = length
        elif here < 1e-4 * _TAIL:
            far = length
        else:
            # Beside one huge row, the hinge's other rows leave in steps that are just as small.
            is_smooth = curvature(1.001 * length) < (1 - 1e-6) * here
            return is_smooth and _ROUNDING < curvature(1.2 * length) < here / 2
        length = (near + far) / 2
    return False
