"""The Tweedie density for a power between 1 and 2, which only information criteria need.

Such a y is the sum of a Poisson number of gamma variables, each of shape a = (2 − p)/(p − 1). With
the dispersion φ and t = y^(2 − p)/(φ(2 − p)), its density at a positive y is

    exp(−deviance/2φ) · W(t)/y,   W(t) = exp(−(1 + a)t) · Σⱼ (t^(1 + a) aᵃ)ʲ / (j! Γ(ja)).

The sum is over the number of those variables, from 1 on, and its terms peak near j = t.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy  # loads its parts only if they are used

from .._util.arrays import Floats

_TERMS = 128  # of the sum. A wider peak is sampled, at least three times in a standard deviation.
_KNOTS_PER_BEND, _MOST_KNOTS = 20, 20_000


def profile_log_likelihood(eta: Floats, y: Floats, weight: Floats, power: float) -> float:
    """At the most likely dispersion."""
    if not (positive := y > 0).any():
        return 0.0
    up, down = 2 - power, power - 1
    half_deviance = weight[~positive] @ np.exp(up * eta[~positive]) / up
    logs, weight = np.log(y[positive]), weight[positive]
    misses = eta[positive] - logs
    gaps = np.expm1(up * misses) / up + np.expm1(-down * misses) / down
    half_deviance += (weight * np.exp(up * logs)) @ gaps.clip(min=1e-26)  # below that is rounding
    log_counts, log_sum = up * logs - math.log(up), _log_sum(up / down)

    def surprise(log_dispersion: float) -> float:
        misfit = half_deviance / math.exp(log_dispersion)
        return float(misfit - weight @ log_sum(log_counts - log_dispersion))

    # The mean deviance is right for a small dispersion, and too large where most y are zero.
    guess = math.log(2 * half_deviance / weight.sum())
    best = scipy.optimize.minimize_scalar(surprise, bounds=(guess - 8, guess + 2), method="bounded")
    return float(-best.fun - weight @ logs)


@lru_cache(8)
def _log_sum(shape: float) -> Callable[[Floats], Floats]:
    """log W as a function of log t. It is tabulated, so that a sample costs no sum of its own."""
    # Below the table the first term is all, and above it the peak is Gaussian.
    low, high = -30 / (1 + shape), math.log(1e6 / min(shape, 1.0))
    count = min(math.ceil(_KNOTS_PER_BEND * (1 + shape) * (high - low)), _MOST_KNOTS)
    knots = np.linspace(low, high, count)
    t = np.exp(knots)[:, None]
    reach = 10 * np.sqrt(t / (1 + shape)) + 10
    stride = np.ceil(2 * reach / _TERMS)
    j = np.maximum(np.floor(t - reach), 1) + stride * np.arange(_TERMS)
    terms = j * ((1 + shape) * knots[:, None] + shape * math.log(shape)) - (1 + shape) * t
    terms -= scipy.special.gammaln(j + 1) + scipy.special.gammaln(j * shape)
    sums = scipy.special.logsumexp(terms + np.log(stride), axis=1)
    spline = scipy.interpolate.CubicSpline(knots, sums)

    def log_sum(logs: Floats) -> Floats:
        below = np.minimum(logs, low)
        first_term = (1 + shape) * (below - low - np.exp(below) + math.exp(low))
        return spline(logs.clip(low, high)) + first_term + np.maximum(logs - high, 0) / 2

    return log_sum
