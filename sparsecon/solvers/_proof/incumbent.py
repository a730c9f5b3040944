"""The best point so far, against which the trees prune."""

import math
from typing import Any

import numpy as np

from ..._core.claims.bound import resolution
from ..._core.point import Point
from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._util.arrays import Floats, Indices
from .signs import Signs

_SQUARED_ROUNDING = 1e-26  # of a slope, with room for correlated columns
# Where the curvature has vanished, Newton's step says nothing of the size of x. With no longer a
# step than this, the rounding is at most what a move of 1e-16 would gain.
_LONGEST_STEP = 1e10


class Incumbent:
    """`best`, and the `cutoff` below it that a bound must reach for the gap to be closed."""

    #: Whether a support is wanted even where another is just as good.
    wants_ties = False

    def __init__(self, workspace: Workspace, best: Candidate, gap: float) -> None:
        self.workspace, self._gap = workspace, gap
        self.signs = Signs(workspace)
        self.best = workspace.verified(best)
        self.cutoff = self._cutoff_below(self.best)

    def offer(self, candidate: Candidate) -> None:
        """Refit a point that seems better by more than rounding, and take it if it is."""
        if candidate.fun < self.best.fun - (self.best.fun - self.cutoff) / 1000:
            candidate = self.workspace.verified(self.workspace.polished(candidate))
            if candidate.fun < self.best.fun:
                self.best, self.cutoff = candidate, self._cutoff_below(candidate)

    def close_leaf(self, support: Indices, start: Floats) -> float:
        """Fit a support, take it if it is better, and return a lower bound on it."""
        before = self.cutoff
        leaf, bound = self._fit_and_bound(support, start, before)
        self.offer(leaf)
        if bound < self.cutoff and (leaf.fun < before or self.cutoff < before):
            # The first fit only sought a lower point, or a bound for the former cutoff.
            start = self.workspace.dense(self.best)[support]
            bound = self._fit_and_bound(support, start, self.cutoff)[1]
        return bound

    def cutoffs(self, units: Indices, is_chosen: np.ndarray) -> Any:
        """For each node, of which a row of `is_chosen` says whether it has chosen these units."""
        return self.cutoff

    def allows(self, support: Indices) -> bool:
        rule = self.workspace.feasible.rule
        return rule.A is None or rule.allows(rule.units_in(support))

    def _fit_and_bound(
        self, support: Indices, start: Floats, wanted: float
    ) -> tuple[Candidate, float]:
        if not self.allows(support):
            return Candidate(support, start, math.inf), math.inf
        return self.signs.fit_and_bound(support, start, wanted)

    def _cutoff_below(self, candidate: Candidate) -> float:
        evaluator, (support, values, fun) = self.workspace.evaluator, candidate
        point = evaluator.at(self.workspace.dense(candidate))
        rounding = resolution(point, point.curvature(support, values), evaluator.modulus)
        if self.workspace.feasible.values.has_rows and evaluator.costs.cheap_diagonal:
            rounding = max(rounding, _rounding_at_zero(point))
        # Half the gap, so that the rounding of the reported f cannot take it beyond the whole.
        return fun - max(self._gap / 2 * abs(fun), rounding)


def _rounding_at_zero(point: Point) -> float:
    """Where rows hold x and f at 0, multipliers cancel the gradient but for its rounding.

    No share of f covers that. It is measured by what a typical slope gains at the most curvature.
    """
    slope, curvature = float(np.median(np.abs(point.gradient))), float(point.full_diagonal.max())
    rounding = _SQUARED_ROUNDING * slope * min(slope / curvature, _LONGEST_STEP) if curvature else 0
    return rounding if abs(point.value) <= rounding < math.inf else 0.0
