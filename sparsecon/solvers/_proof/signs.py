"""A support under `min_abs`, where each member must choose its side of zero."""

import math

import numpy as np

from ..._core.claims.support_bound import fit_and_bound
from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._util.arrays import Floats, Indices
from .propagation import only_full_supports_matter


class Signs:
    """Branch and bound on the signs, in the `convex` problem without `min_abs` and rules."""

    def __init__(self, workspace: Workspace) -> None:
        self.convex, self._values = workspace, workspace.feasible.values
        if not only_full_supports_matter(workspace.feasible):
            feasible, values = workspace.feasible.relaxed(), self._values.relaxed()
            feasible.values, values.low, values.high = values, values.low.copy(), values.high.copy()
            self.convex = Workspace(workspace.evaluator, feasible, workspace.tol)

    def fit_and_bound(
        self, support: Indices, start: Floats, wanted: float
    ) -> tuple[Candidate, float]:
        """As the function of that name, over all choices of signs."""
        if self._values.min_abs is None:
            return fit_and_bound(self.convex, support, start, wanted)
        low, high = self._values.low[support], self._values.high[support]
        least = self._values.min_abs[support]
        best, bound = Candidate(support, start, math.inf), math.inf
        ranges = np.where(low > -least, least.clip(min=low), low)
        pending = [(ranges, np.where(high < least, (-least).clip(max=high), high), start)]
        try:
            while pending:
                lows, highs, x = pending.pop()
                if (lows > highs).any():
                    continue
                self._confine(support, lows, highs)
                x = x.clip(lows, highs)
                found, proved = fit_and_bound(self.convex, support, x, min(wanted, best.fun))
                shortfalls = least - np.abs(found.values)
                is_allowed = not (shortfalls > 0).any() or found.fun == math.inf
                if is_allowed or proved >= wanted or found.fun >= best.fun < wanted:
                    best = found if is_allowed and found.fun < best.fun else best
                    bound = min(bound, proved)
                    continue
                j = (shortfalls / least.clip(min=1e-300)).argmax()
                above, below = lows.copy(), highs.copy()
                above[j], below[j] = least[j], -least[j]
                sides = [(lows, below, found.values), (above, highs, found.values)]
                pending += sides if found.values[j] >= 0 else sides[::-1]  # the nearer one first
        finally:
            self._confine(support, low, high)
        return best, bound

    def _confine(self, support: Indices, low: Floats, high: Floats) -> None:
        values = self.convex.feasible.values
        values.low[support], values.high[support] = low, high
        self.convex.working_set(len(support)).describe(support)
