"""The best point so far, against which the trees prune."""

from ..._core.claims.bound import resolution
from ..._core.claims.support_bound import fit_and_bound
from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._util.arrays import Floats, Indices


class Incumbent:
    """`best`, and the `cutoff` below it that a bound must reach for the gap to be closed."""

    def __init__(self, workspace: Workspace, best: Candidate, gap: float) -> None:
        self.workspace, self._gap = workspace, gap
        self._take(workspace.verified(best))

    def offer(self, candidate: Candidate) -> None:
        """Refit a point that seems better by more than rounding, and take it if it is."""
        if candidate.fun < self.cutoff + (self.best.fun - self.cutoff) * 0.999:
            candidate = self.workspace.verified(self.workspace.polished(candidate))
            if candidate.fun < self.best.fun:
                self._take(candidate)

    def close_leaf(self, support: Indices, start: Floats) -> float:
        """Fit a support, take it if it is better, and return a lower bound on it."""
        before = self.cutoff
        leaf, bound = fit_and_bound(self.workspace, support, start, before)
        self.offer(leaf)
        if bound < self.cutoff and (leaf.fun < before or self.cutoff < before):
            start = self.workspace.dense(self.best)[support]
            bound = fit_and_bound(self.workspace, support, start, self.cutoff)[1]
        return bound

    def _take(self, best: Candidate) -> None:
        evaluator = self.workspace.evaluator
        point = evaluator.at(self.workspace.dense(best))
        rounding = resolution(point, point.curvature(best.support, best.values), evaluator.modulus)
        self.best, self.cutoff = best, best.fun - max(self._gap / 2 * abs(best.fun), rounding)
