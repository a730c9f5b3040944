"""The best point so far, against which the trees prune."""

from typing import Any

import numpy as np

from ..._core.claims.bound import resolution
from ..._core.claims.support_bound import fit_and_bound
from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._util.arrays import Floats, Indices


class Incumbent:
    """`best`, and the `cutoff` below it that a bound must reach for the gap to be closed."""

    #: Whether a support is wanted even where another is just as good.
    wants_ties = False

    def __init__(self, workspace: Workspace, best: Candidate, gap: float) -> None:
        self.workspace, self._gap = workspace, gap
        self.best = workspace.verified(best)
        self.cutoff = self._cutoff_below(self.best)

    def offer(self, candidate: Candidate) -> None:
        """Refit a point that seems better by more than rounding, and take it if it is."""
        if candidate.fun < self.cutoff + (self.best.fun - self.cutoff) * 0.999:
            candidate = self.workspace.verified(self.workspace.polished(candidate))
            if candidate.fun < self.best.fun:
                self.best, self.cutoff = candidate, self._cutoff_below(candidate)

    def close_leaf(self, support: Indices, start: Floats) -> float:
        """Fit a support, take it if it is better, and return a lower bound on it."""
        before = self.cutoff
        leaf, bound = fit_and_bound(self.workspace, support, start, before)
        self.offer(leaf)
        if bound < self.cutoff and (leaf.fun < before or self.cutoff < before):
            start = self.workspace.dense(self.best)[support]
            bound = fit_and_bound(self.workspace, support, start, self.cutoff)[1]
        return bound

    def cutoffs(self, units: Indices, is_chosen: np.ndarray) -> Any:
        """For each node, of which a row of `is_chosen` says whether it has chosen these units."""
        return self.cutoff

    def _cutoff_below(self, candidate: Candidate) -> float:
        evaluator, (support, values, fun) = self.workspace.evaluator, candidate
        point = evaluator.at(self.workspace.dense(candidate))
        rounding = resolution(point, point.curvature(support, values), evaluator.modulus)
        return fun - max(self._gap / 2 * abs(fun), rounding)
