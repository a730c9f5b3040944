"""Harrell's C, with strata and late entry as R's `survival` has them."""

import numpy as np

from ..._util.arrays import Floats, Indices
from ..._util.times import merged, with_ties_restored

# As a share of the largest risk. A matrix product may round two equal rows differently.
_EQUAL_RISKS = 1e-11
NO_PAIR = "no event that another row outlives"


class Pairs:
    """Each event, with each row of its stratum that is then at risk and outlives it.

    `strata` numbers them from 0. Moments are ranked so that each stratum's follow those of the one
    before. A row is then at risk between two ranks, and strata need no more thought.
    """

    def __init__(
        self,
        time: Floats,
        event: np.ndarray,
        strata: Indices | None = None,
        entry: Floats | None = None,
    ) -> None:
        moments = with_ties_restored(time if entry is None else np.append(time, entry))
        ranks = 1 + np.unique(moments, return_inverse=True)[1]
        base = np.zeros(len(time), np.int64) if strata is None else strata * (ranks.max() + 1)
        # The censored outlive the events at their time, and one who enters then has missed them.
        self._leaves, self._event = 2 * (base + ranks[: len(time)]) + ~event, event
        self._enters = 2 * (base + (0 if entry is None else ranks[len(time) :])) + 1
        self._all_enter_at_once = strata is None and entry is None

    def exist(self) -> bool:
        when = self._leaves[self._event]
        entered = np.sort(self._enters).searchsorted(when, "right")
        return bool((entered > np.sort(self._leaves).searchsorted(when, "right")).any())

    def concordance(self, risk: Floats, weight: Floats) -> float:
        """The share that `risk` puts in the right order.

        A tie in risk counts half, and a pair has the product of its weights.
        """
        if not self.exist():
            raise ValueError(f"y has {NO_PAIR}, so concordance is undefined.")
        distinct, level = np.unique(risk, return_inverse=True)
        tied = merged(distinct, _EQUAL_RISKS * np.abs(distinct).max())
        level = distinct.searchsorted(tied)[level]
        right, pairs = self._sums(self._leaves, level, weight)
        if not self._all_enter_at_once:  # less those that have yet to enter
            right, pairs = (right, pairs) - self._sums(self._enters, level, weight)
        return float(right / pairs)

    def _sums(self, moment: Indices, level: Indices, weight: Floats) -> Floats:
        """Over each event and each row whose `moment` is later: the weight in order, and in all.

        Each pair is counted at the highest bit in which its ranks differ: O(n log² n) in all.
        """
        n, sums = len(level), np.zeros(2)
        for bit in range(int(moment.max()).bit_length()):
            is_later = (moment >> bit) % 2 == 1
            keys = ((moment >> (bit + 1)) * n + level)[is_later]
            first = self._event & ((self._leaves >> bit) % 2 == 0)
            block, order = (self._leaves[first] >> (bit + 1)) * n, np.argsort(keys)
            passed = np.append(0.0, weight[is_later][order].cumsum())
            start, below, up_to, end = (
                passed[np.searchsorted(keys[order], block + step)]
                for step in (0, level[first], level[first] + 1, n)
            )
            sums += weight[first] @ ((below + up_to) / 2 - start), weight[first] @ (end - start)
        return sums
