"""Whether a run has stalled because the loss is not smooth there."""

import math

import numpy as np

from ..._util.arrays import Floats, scatter
from ..evaluator import Evaluator
from ..feasible import FeasibleSet

# Two steps across x, as shares of its entries. A stalled fit lies far closer to its kink.
_LONG, _SHORT = 1e-5, 1e-7

MESSAGE = (
    "The loss is not smooth: its gradient jumps at the point where the solver ended, as that of "
    "abs, max or a hinge does. x may be good, but nothing is certified. Round the kink off, as "
    "losses.Quantile, losses.Huber and losses.SquaredHinge do."
)


def has_kink(evaluator: Evaluator, x: Floats, feasible: FeasibleSet) -> bool:
    """Across a smooth point the change in slope shrinks with the step. Across a kink it stays."""
    point, support = evaluator.at(x), feasible.rule.support(x)
    sizes = np.maximum(np.abs(x[support]), 1e-3 * np.abs(x).max())
    direction = scatter(support, np.sign(point.gradient[support]) * sizes, len(x))
    if evaluator.single:  # rounding would look like a kink
        return False
    if point.gradient[support].any() and not point.rough_diagonal(support).any():
        return True  # only a kink stalls a fit on a straight slope

    def change_in_slope(step: float) -> float:
        ends = [x + sign * step * direction for sign in (1, -1)]
        if feasible.values.bounded:
            ends = [end.clip(feasible.values.low, feasible.values.high) for end in ends]
        ahead, behind = map(evaluator.new_point, ends)
        if max(ahead.value, behind.value) == math.inf:
            return math.nan
        return float((ahead.gradient - behind.gradient) @ direction)

    short = change_in_slope(_SHORT)
    return short > max(change_in_slope(_LONG) / 5, 1e-9 * abs(point.value))
