"""What each outsider would gain by moving alone. The search and the trees rank by it."""

import numpy as np

from .._jit.decorators import entry, in_place
from .._util.arrays import Floats, Indices, read_only
from .feasible import FeasibleSet
from .feasible.values import Values
from .point import Point

_NO_BOUNDS = np.empty(0)


def promise(
    point: Point,
    feasible: FeasibleSet,
    support: Indices,
    least: Floats | None = None,
) -> Floats:
    """For each unit, twice the gain: g²/H without constraints. It is −∞ for the support's.

    The curvatures are raised to `least`, if that is given.
    """
    h = point.full_diagonal
    g = feasible.values.reduced_gradient(support, point.x[support], point.gradient, h)
    return feasible.rule.unit_sums(single_gains(feasible.values, g, h, support, least))


def single_gains(
    values: Values, g: Floats, h: Floats, support: Indices, least: Floats | None = None
) -> Floats:
    """`promise` for each coordinate, from the reduced gradient and the Hessian's diagonal."""
    ranges = (values.low, values.high) if values.bounded else (_NO_BOUNDS, _NO_BOUNDS)
    h = read_only(h)
    gains = _single_gains(read_only(g), h, h if least is None else read_only(least), *ranges)
    gains[support] = -np.inf
    return gains


@in_place
def gain_of(slope: float, curvature: float, low: float, high: float) -> float:
    """Twice the fall along a parabola, in the best step from 0 within these bounds."""
    step = min(max(-slope / curvature, low), high)
    return -step * (2 * slope + step * curvature)


@entry
def _single_gains(g: Floats, h: Floats, least: Floats, low: Floats, high: Floats) -> Floats:
    gains = np.empty(len(g))
    for j in range(len(g)):
        gains[j] = g[j] * (g[j] / max(h[j], least[j], 1e-300))
    for j in range(len(low)):
        gains[j] = gain_of(g[j], max(h[j], least[j], 1e-300), low[j], high[j])
    return gains
