"""One p-value and one interval from those of many halves, however they depend on each other.

Of B p-values for a true hypothesis, the k-th smallest times B/k is again a p-value. Meinshausen,
Meier and Bühlmann take the least of those over k > γB, and pay for that with the factor 1 − log γ.
A half that did not test the hypothesis counts with the p-value 1.
"""

import math

import numpy as np
from scipy import stats

from ..._util.arrays import Floats

# γ. With the usual 0.05, the few halves that take a neighbour for a true feature decide: on columns
# with the correlation 0.6, 10 to 15% of simulated tables had a false alarm, and with 0.5 none.
_LEAST_SHARE = 0.5


def aggregated_pvalue(pvalues: Floats, halves: int) -> float:
    """From the p-values of those of the `halves` that have one."""
    ranks, factors = _factors(len(pvalues), halves)
    return float(np.min(np.sort(pvalues)[ranks] * factors, initial=1.0))


def aggregated_interval(
    coef: Floats, error: Floats, dof: Floats, halves: int, confidence: float
) -> tuple[float, float]:
    """The values that neither one-sided aggregated t test rejects, from each half's estimate.

    The test at rank k rejects a value if it is outside the intervals of k halves on the same side,
    so each end is an order statistic of the halves' ends.
    """
    ranks, factors = _factors(len(coef), halves)
    if not len(ranks):
        return -math.inf, math.inf
    distinct, place = np.unique(dof, return_inverse=True)
    radii = stats.t.isf((1 - confidence) / 2 / factors[:, None], distinct)[:, place] * error
    lows, highs = -np.sort(radii - coef), np.sort(coef + radii)  # a row for each rank
    return lows[ranks - ranks[0], ranks].max(), highs[ranks - ranks[0], ranks].min()


def _factors(tested: int, halves: int) -> tuple[np.ndarray, Floats]:
    """The ranks that count, from 0, and what the p-value at each is multiplied by."""
    ranks = np.arange(int(_LEAST_SHARE * halves), tested)
    return ranks, (1 - math.log(_LEAST_SHARE)) * halves / (ranks + 1)
