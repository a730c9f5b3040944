"""A box around the few coordinates that the ridge spares, which stands in for their modulus.

Call them K. At any x, strong convexity in the others gives f(z) ≥ level + g_K·(z − x)_K for every
z with at most s units. So a z that is as good as the incumbent lies in a half-space of K's
coordinates. From where f is least in K, step out both ways along each axis of K's Hessian: if the
slope along each probe's own axis outweighs the others, those half-spaces enclose a box.
"""

import math
from itertools import product

import numpy as np

from ..._core.evaluator import Evaluator
from ..._util.arrays import Floats, Indices, Matrix, unit_diagonal
from .incumbent import Incumbent

_MOST = 100  # coordinates; each costs two gradients or more
_LEAST_EIGENVALUE = 1e-6  # of their correlations; with less, rounding might tilt a half-space
# A step of 1 raises Newton's model by half the stake. A longer one gives a tighter box, but only
# while the curvature stays as it is.
_STEPS = 0.5, 0.05, 0.005
_NEWTON_STEPS = 6  # the centre need not be exact


def enclosing_box(incumbent: Incumbent) -> tuple[Floats, Floats]:
    """Bounds that hold at 0 and for every point below the cutoff, infinite where none is known."""
    workspace = incumbent.workspace
    evaluator, x = workspace.evaluator, workspace.dense(incumbent.best)
    low, high = np.outer([-1, 1], np.full(len(x), math.inf))
    spared = np.flatnonzero(evaluator.moduli == 0) if np.any(evaluator.moduli) else np.arange(0)
    if not 0 < len(spared) <= _MOST:
        return low, high
    x = _centred(evaluator, x, spared)
    correlations, units = unit_diagonal(evaluator.at(x).hessian(spared, spared))
    sizes, directions = np.linalg.eigh(correlations)
    stake = evaluator.stake(incumbent.best.fun)
    if not (sizes[0] > _LEAST_EIGENVALUE and stake > 1e-9 * abs(incumbent.best.fun)):
        return low, high
    for step in _STEPS:
        axes = step * math.sqrt(stake) * directions / np.sqrt(sizes) / units[:, None]
        if (reach := _reach(incumbent, x, spared, axes, step * step * stake)) < math.inf:
            radius = reach * np.abs(axes).sum(axis=1)
            low[spared] = np.minimum(x[spared] - radius, 0.0)
            high[spared] = np.maximum(x[spared] + radius, 0.0)
            break
    return low, high


def _centred(evaluator: Evaluator, x: Floats, spared: Indices) -> Floats:
    """With the spared coordinates fitted, whether or not the support or a constraint allows it."""
    for _ in range(_NEWTON_STEPS):
        point, step = evaluator.at(x), np.zeros(len(x))
        correlations, units = unit_diagonal(point.hessian(spared, spared))
        slopes = point.gradient[spared] / units
        step[spared] = np.linalg.lstsq(correlations, slopes, _LEAST_EIGENVALUE)[0] / units
        trials = [x - step / 4**k for k in range(4)]
        lower = next((z for z in trials if evaluator.at(z).value < point.value), None)
        if lower is None:
            break
        x = lower
    return x


def _reach(incumbent: Incumbent, x: Floats, spared: Indices, axes: Matrix, slope: float) -> float:
    """The most axes that a point below the cutoff can lie from x along any one of them, or ∞.

    Newton's model has this `slope` at the end of each axis.
    """
    evaluator, rule = incumbent.workspace.evaluator, incumbent.workspace.feasible.rule
    moduli, reach = evaluator.moduli, 0.0
    for i, sign in product(range(len(spared)), (-1, 1)):
        probe = x.copy()
        probe[spared] += sign * axes[:, i]
        if (point := evaluator.at(probe)).value == math.inf:
            return math.inf
        slopes = point.gradient[spared] @ axes
        outward = sign * slopes[i]
        margin = outward - np.abs(np.delete(slopes, i)).sum()
        with np.errstate(all="ignore"):
            at_zero = np.where(moduli > 0, x * (moduli / 2 * x - point.gradient), 0.0)
            gains = np.where(moduli > 0, (moduli * x - point.gradient) ** 2 / (2 * moduli), 0.0)
        gain = np.sort(rule.unit_sums(gains))[-rule.s :].sum()
        room = incumbent.cutoff - (point.value + at_zero.sum() - gain) + outward
        rounding = 1e-9 * (abs(point.value) + np.abs(at_zero).sum() + gain)
        if not (margin > slope / 4 and room + rounding < math.inf):
            return math.inf
        reach = max(reach, 1.01 * (room + rounding) / margin)
    return reach
