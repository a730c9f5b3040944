"""The families that come with the package, written as a user would write them.

Beside its three scalar functions, a family may declare `mean`, `log_likelihood` and `least_term`.
These take whole arrays and are not compiled; see `GLM`.
"""

import math
from typing import Any

import numpy as np
import scipy  # loads scipy.special only if it is used
from numpy.typing import ArrayLike

from .._util.arrays import Floats
from ._linear.glm import GLM, zero
from ._tweedie_density import profile_log_likelihood


def _require_counts(loss: GLM, y: Floats) -> None:
    if y.min() < 0:
        name = type(loss).__name__
        raise ValueError(f"y has negative counts, as low as {y.min():g}; {name} needs y >= 0.")
    if loss.fit_intercept and not np.any(y):
        raise ValueError("y is all zero, so the best intercept would be -inf.")


def gaussian_log_likelihood(n: float, variance: float, size: float) -> float:
    """Of n residuals with this mean square, where the responses have the mean square `size`."""
    # Residuals below rounding are no evidence, so all exact fits are equally likely.
    return float(-n / 2 * (math.log(2 * math.pi * max(variance, 1e-26 * size, 1e-300)) + 1))


class Logistic(GLM):
    """Logistic regression: log(1 + e^η) − yη, with y coded 0/1.

    y may hold any two labels; the one that sorts last, ``classes[1]``, is the positive class.
    The arguments are those of `GLM`, and `l2` is 1e-5/n by default.
    """

    binary = True
    max_curvature = 0.25
    least_term = staticmethod(zero)

    # In terms of e^−|η| nothing overflows, and nothing cancels as the loss nears zero.
    @staticmethod
    def term(eta: float, y: float) -> float:
        return max((1 - 2 * y) * eta, 0.0) + math.log1p(math.exp(-abs(eta)))

    @staticmethod
    def derivative(eta: float, y: float) -> float:
        sign, small = 1 - 2 * y, math.exp(-abs(eta))
        return sign * (1.0 if sign * eta > 0 else small) * (1 / (1 + small))

    @staticmethod
    def second_derivative(eta: float, y: float) -> float:
        small = math.exp(-abs(eta))
        return small * (1 / (1 + small)) ** 2

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return scipy.special.expit(eta)

    def log_likelihood(self, eta: Floats, y: Floats, weight: Floats) -> float:
        return float(weight @ scipy.special.log_expit((2 * y - 1) * eta))


class LeastSquares(GLM):
    """Linear regression: (η − y)²/2. The arguments are those of `GLM`; `l2` is 0 by default."""

    quadratic = True
    max_curvature = 1.0
    needs_ridge = False
    least_term = staticmethod(zero)

    @staticmethod
    def term(eta: float, y: float) -> float:
        return (eta - y) ** 2 / 2

    @staticmethod
    def derivative(eta: float, y: float) -> float:
        return eta - y

    @staticmethod
    def second_derivative(eta: float, y: float) -> float:
        return 1.0

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return eta

    def log_likelihood(self, eta: Floats, y: Floats, weight: Floats) -> float:
        """Of Gaussian noise, at its most likely variance."""
        n = weight.sum()
        return gaussian_log_likelihood(n, weight @ (eta - y) ** 2 / n, weight @ y**2 / n)


class Poisson(GLM):
    """Poisson regression: e^η − yη. The arguments are those of `GLM`; `l2` is 1e-5/n by default."""

    @staticmethod
    def term(eta: float, y: float) -> float:
        return math.exp(eta) - y * eta

    @staticmethod
    def derivative(eta: float, y: float) -> float:
        return math.exp(eta) - y

    @staticmethod
    def second_derivative(eta: float, y: float) -> float:
        return math.exp(eta)

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return np.exp(eta)

    @staticmethod
    def least_term(y: Floats) -> Floats:
        return y - y * np.log(np.where(y > 0, y, 1.0))

    def log_likelihood(self, eta: Floats, y: Floats, weight: Floats) -> float:
        return float(weight @ (y * eta - np.exp(eta) - scipy.special.gammaln(y + 1)))

    def validate(self, y: Floats) -> None:
        _require_counts(self, y)


class NegativeBinomial(GLM):
    """Regression for counts with the mean μ = e^η and the variance μ + αμ².

    The term is (y + 1/α)·log(1 + αμ) − yη, which tends to `Poisson`'s as α falls to 0. It takes
    ``alpha=1.0``, which is not estimated, and the arguments of `GLM`; `l2` is 1e-5/n by default.
    """

    mean = staticmethod(Poisson.mean)

    # These are logistic terms in η + log α, with y successes and 1/α failures.
    @staticmethod
    def term(eta: float, y: float, alpha: float = 1.0) -> float:
        odds = eta + math.log(alpha)
        tail = (y + 1 / alpha) * math.log1p(math.exp(-abs(odds)))
        return tail + (odds / alpha + y * math.log(alpha) if odds > 0 else -y * eta)

    @staticmethod
    def derivative(eta: float, y: float, alpha: float) -> float:
        odds = eta + math.log(alpha)
        small = math.exp(-abs(odds))
        return (1 / alpha - y * small if odds > 0 else small / alpha - y) / (1 + small)

    @staticmethod
    def second_derivative(eta: float, y: float, alpha: float) -> float:
        small = math.exp(-abs(eta + math.log(alpha)))
        return (y + 1 / alpha) * small / (1 + small) ** 2

    @staticmethod
    def least_term(y: Floats, alpha: float = 1.0) -> Floats:
        return np.log1p(alpha * y) / alpha + y * np.log(alpha + 1 / np.where(y > 0, y, 1.0))

    def log_likelihood(self, eta: Floats, y: Floats, weight: Floats) -> float:
        failures, odds = 1 / self.parameters["alpha"], eta + math.log(self.parameters["alpha"])
        orders = -scipy.special.betaln(y + 1, failures) - np.log(y + failures)
        outcomes = y * scipy.special.log_expit(odds) + failures * scipy.special.log_expit(-odds)
        return float(weight @ (orders + outcomes))

    def validate(self, y: Floats) -> None:
        if (alpha := self.parameters["alpha"]) <= 0:
            raise ValueError(f"alpha must be positive, not {alpha}. For 0, use Poisson.")
        _require_counts(self, y)


class Gamma(GLM):
    """Regression for a positive y with the mean e^η and a constant relative spread: ye^−η + η.

    The arguments are those of `GLM`; `l2` is 1e-5/n by default.
    """

    mean = staticmethod(Poisson.mean)

    @staticmethod
    def term(eta: float, y: float) -> float:
        return y * math.exp(-eta) + eta

    @staticmethod
    def derivative(eta: float, y: float) -> float:
        return 1 - y * math.exp(-eta)

    @staticmethod
    def second_derivative(eta: float, y: float) -> float:
        return y * math.exp(-eta)

    @staticmethod
    def least_term(y: Floats) -> Floats:
        return 1 + np.log(y)

    def log_likelihood(self, eta: Floats, y: Floats, weight: Floats) -> float:
        """At the most likely shape k, where log k − ψ(k) is half the mean deviance."""
        n, logs = weight.sum(), np.log(y) - eta
        gap = max(weight @ (np.expm1(logs) - logs) / n, 1e-26)  # below that is rounding
        if gap < 1e-5:  # by Stirling's series, since the exact terms cancel
            profile = -(math.log(4 * math.pi * gap) + 1) / 2 - gap / 6
        else:
            shape = 0.5 / gap  # at most half too small, and Newton's steps rise from there
            for _ in range(8):
                excess = math.log(shape) - scipy.special.digamma(shape) - gap
                shape -= excess / (1 / shape - scipy.special.polygamma(1, shape))
            profile = shape * (math.log(shape) - 1 - gap) - math.lgamma(shape)
        return float(n * profile - weight @ np.log(y))

    def validate(self, y: Floats) -> None:
        if y.min() <= 0:
            raise ValueError(f"y has values as low as {y.min():g}; Gamma needs y to be positive.")


class Tweedie(GLM):
    """Regression for a y ≥ 0 with the mean μ = e^η and a variance in proportion to μ^power.

    Between the powers 1 and 2, y may be exactly 0 and is otherwise continuous, as the cost of
    insurance claims is. The term is μ^(2 − power)/(2 − power) + y·μ^(1 − power)/(power − 1). At 1
    it is `Poisson`'s and at 2 `Gamma`'s. It takes ``power=1.5``, which is not estimated, and the
    arguments of `GLM`; `l2` is 1e-5/n by default.
    """

    mean = staticmethod(Poisson.mean)

    def __init__(self, X: Any, y: ArrayLike, power: float = 1.5, **options: Any) -> None:
        super().__init__(X, y, power=power, **options)

    @staticmethod
    def term(eta: float, y: float, power: float = 1.5) -> float:
        rising = math.exp((2 - power) * eta) * (1 / (2 - power)) if power < 2 else eta
        falling = math.exp((1 - power) * eta) * (1 / (power - 1)) if power > 1 else -eta
        return rising + (y * falling if y > 0 else 0.0)

    @staticmethod
    def derivative(eta: float, y: float, power: float) -> float:
        return math.exp((2 - power) * eta) - (y * math.exp((1 - power) * eta) if y > 0 else 0.0)

    @staticmethod
    def second_derivative(eta: float, y: float, power: float) -> float:
        falling = y * math.exp((1 - power) * eta) if y > 0 else 0.0
        return (2 - power) * math.exp((2 - power) * eta) + (power - 1) * falling

    @staticmethod
    def least_term(y: Floats, power: float = 1.5) -> Floats:
        if power in (1, 2):
            return (Poisson if power == 1 else Gamma).least_term(y)
        return y ** (2 - power) / ((2 - power) * (power - 1))

    def log_likelihood(self, eta: Floats, y: Floats, weight: Floats) -> float:
        """At the most likely dispersion, but for the power 1, where it is `Poisson`'s."""
        if (power := self.parameters["power"]) in (1, 2):
            family: Any = Poisson if power == 1 else Gamma
            return family.log_likelihood(self, eta, y, weight)
        return profile_log_likelihood(eta, y, weight, power)

    def validate(self, y: Floats) -> None:
        if not 1 <= (power := self.parameters["power"]) <= 2:
            raise ValueError(f"power must be from 1 to 2, not {power}.")
        if y.min() < 0 or (power == 2 and y.min() == 0):
            wanted = "y > 0 at power=2" if power == 2 else "y >= 0"
            raise ValueError(f"y has values as low as {y.min():g}; Tweedie needs {wanted}.")
        _require_counts(self, y)


class Binomial(GLM):
    """Logistic regression for proportions: log(1 + e^η) − yη, with y from 0 to 1.

    Pass each row's number of trials as `sample_weight`. The fit is then that of `Logistic` with a
    row for each trial. The arguments are those of `GLM`; `l2` is 1e-5/n by default.
    """

    max_curvature = 0.25
    second_derivative = staticmethod(Logistic.second_derivative)
    mean = staticmethod(Logistic.mean)

    @staticmethod
    def term(eta: float, y: float) -> float:
        return (1 - y if eta > 0 else -y) * eta + math.log1p(math.exp(-abs(eta)))

    @staticmethod
    def derivative(eta: float, y: float) -> float:
        small = math.exp(-abs(eta))
        rarer = small * (1 / (1 + small))
        return (1 - y) - rarer if eta > 0 else rarer - y

    @staticmethod
    def least_term(y: Floats) -> Floats:
        return -y * np.log(np.where(y > 0, y, 1.0)) - (1 - y) * np.log1p(-np.where(y < 1, y, 0.0))

    def log_likelihood(self, eta: Floats, y: Floats, weight: Floats) -> float:
        """Of the single trials, and so without binomial coefficients, which no fit changes."""
        log_expit = scipy.special.log_expit
        return float(weight @ (y * log_expit(eta) + (1 - y) * log_expit(-eta)))

    def validate(self, y: Floats) -> None:
        if y.min() < 0 or y.max() > 1:
            raise ValueError(
                f"y runs from {y.min():g} to {y.max():g}, but Binomial needs proportions in "
                "[0, 1]. Pass successes / trials as y, and the trials as sample_weight."
            )
        if self.fit_intercept and (y.max() == 0 or y.min() == 1):
            raise ValueError(f"y is all {y[0]:g}, so the best intercept would be infinite.")


class Huber(GLM):
    """Robust regression with the smooth (pseudo-) Huber loss δ²(√(1 + (r/δ)²) − 1), r = η − y.

    It is r²/2 for small residuals and δ|r| for large ones. It takes ``delta=1.0``, in the units
    of y, and the arguments of `GLM`; `l2` is 0 by default.
    """

    max_curvature = 1.0
    needs_ridge = False
    least_term = staticmethod(zero)
    mean = staticmethod(LeastSquares.mean)

    @staticmethod
    def term(eta: float, y: float, delta: float = 1.0) -> float:
        return (eta - y) ** 2 / (1 + math.sqrt(1 + ((eta - y) / delta) ** 2))

    @staticmethod
    def derivative(eta: float, y: float, delta: float) -> float:
        return (eta - y) / math.sqrt(1 + ((eta - y) / delta) ** 2)

    @staticmethod
    def second_derivative(eta: float, y: float, delta: float) -> float:
        return 1 / math.sqrt(1 + ((eta - y) / delta) ** 2) ** 3

    def validate(self, y: Floats) -> None:
        if self.parameters["delta"] <= 0:
            raise ValueError(f"delta must be positive, not {self.parameters['delta']}.")


class SquaredHinge(GLM):
    """A support vector classifier: max(0, 1 − tη)², with t = ±1 the class.

    Labels and arguments are as for `Logistic`. The second derivative jumps at the margin, where
    it is taken as 0.
    """

    binary = True
    max_curvature = 2.0
    least_term = staticmethod(zero)

    @staticmethod
    def term(eta: float, y: float) -> float:
        return max(1 - (2 * y - 1) * eta, 0.0) ** 2

    @staticmethod
    def derivative(eta: float, y: float) -> float:
        return -2 * (2 * y - 1) * max(1 - (2 * y - 1) * eta, 0.0)

    @staticmethod
    def second_derivative(eta: float, y: float) -> float:
        return 2.0 if (2 * y - 1) * eta < 1 else 0.0
