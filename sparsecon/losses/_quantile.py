"""Quantile regression, with the kink of the check loss smoothed away."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Floats, Indices, scatter, unit_diagonal
from ._linear.glm import GLM
from ._linear.model import LinearModel
from ._linear.point import LinearPoint

# The pilot fit has at most so many features, and one for every so many samples.
_MOST_FEATURES, _SAMPLES_EACH = 128, 8
# A search begins at a bandwidth of half the spread of y, if that is so many times the loss's own.
# With a strong signal it otherwise ends several times above the planted support's objective.
_WIDER = 8
_LEAST_SPREAD = 1e-3  # as a share of that of y, for an exact fit or a y that is mostly one number


class Quantile(GLM):
    """Regression for a quantile τ of y: the smoothed check loss (τ − ½)r + √(r² + h²)/2, r = y − η.

    That is the check loss convolved with the kernel (1 + u²)^(−3/2)/2, at the bandwidth h. It lies
    above the check loss by at most h/2, and has some curvature at every residual.

    Parameters
    ----------
    X, y
        As for `GLM`, whose other arguments it takes too; `l2` is 0 by default.
    quantile
        τ, strictly between 0 and 1. Any but the median needs an intercept or a constant column.
    bandwidth
        h, in the units of y. By default it is 2√(τ(1 − τ))·σ/∛n, where σ is a robust spread of the
        residuals of a greedy pilot fit. ``parameters["bandwidth"]`` has the one in use.

    Examples
    --------
    >>> loss = Quantile(np.ones((101, 1)), np.arange(101.0), quantile=0.9, bandwidth=0.1)
    >>> import sparsecon
    >>> sparsecon.minimize(loss, 1).x.round()
    array([90.])
    """

    needs_ridge = False

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        quantile: float = 0.5,
        bandwidth: float | None = None,
        **options: Any,
    ) -> None:
        self._chooses_bandwidth = bandwidth is None
        bandwidth = 1.0 if bandwidth is None else bandwidth
        super().__init__(X, y, quantile=quantile, bandwidth=bandwidth, **options)

    # In this form nothing cancels where |r| is far above h.
    @staticmethod
    def term(eta: float, y: float, quantile: float = 0.5, bandwidth: float = 1.0) -> float:
        u = (y - eta) / bandwidth
        smoothing = 0.5 / (math.sqrt(1 + u * u) + abs(u))
        return bandwidth * (max(quantile * u, (quantile - 1) * u) + smoothing)

    @staticmethod
    def derivative(eta: float, y: float, quantile: float, bandwidth: float) -> float:
        u = (y - eta) / bandwidth
        return 0.5 - quantile - 0.5 * u / math.sqrt(1 + u * u)

    @staticmethod
    def second_derivative(eta: float, y: float, quantile: float, bandwidth: float) -> float:
        return 0.5 / bandwidth / math.sqrt(1 + ((y - eta) / bandwidth) ** 2) ** 3

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return eta

    @staticmethod
    def least_term(y: Floats, quantile: float, bandwidth: float) -> Floats:
        return np.full(np.shape(y), bandwidth * math.sqrt(quantile * (1 - quantile)))

    def log_likelihood(self, eta: Floats, y: Floats, weight: Floats) -> float:
        """Of asymmetric Laplace noise, at its most likely scale."""
        tau, n = self.parameters["quantile"], weight.sum()
        check = weight @ np.maximum(tau * (y - eta), (tau - 1) * (y - eta)) / n
        scale = max(check, 1e-13 * (weight @ np.abs(y)) / n, 1e-300)  # below that is rounding
        return float(n * (math.log(tau * (1 - tau) / scale) - 1))

    @property
    def max_curvature(self) -> float:  # type: ignore[override]
        return 0.5 / self.parameters["bandwidth"]

    def validate(self, y: Floats) -> None:
        if not 0 < (quantile := self.parameters["quantile"]) < 1:
            raise ValueError(f"quantile must lie strictly between 0 and 1, not {quantile}.")
        if (bandwidth := self.parameters["bandwidth"]) <= 0:
            raise ValueError(f"bandwidth must be positive, not {bandwidth}.")

    @property
    def _smoother(self) -> Callable[[], "Quantile"] | None:
        """Newton's model holds only within h, so it misjudges moves where y spreads far wider."""
        return self._widened if self._wide > _WIDER * self.parameters["bandwidth"] else None

    def _widened(self) -> "Quantile":
        other = copy.copy(self)
        other._parameters = self.parameters | {"bandwidth": self._wide}
        other._model = replace(self._model, parameters=np.array([*other._parameters.values()]))
        vars(other).pop("_floor", None)
        GLM._visit_origin(other)
        return other

    def _visit_origin(self) -> None:
        super()._visit_origin()  # which checks X
        self._wide = _spread(self._model.y - self._model.offset, self._model.weight) / 2
        if self._chooses_bandwidth:
            # Weights may stand for repeated rows, or only for shares.
            n = max(self.total_weight, float(np.count_nonzero(self._model.weight)))
            tau, spread = self.parameters["quantile"], _pilot_spread(self._model, self._terms, n)
            bandwidth = 2 * math.sqrt(tau * (1 - tau)) * spread / n ** (1 / 3)
            self._parameters["bandwidth"] = self._model.parameters[1] = bandwidth
            super()._visit_origin()


def _pilot_spread(model: LinearModel, terms: int, n: float) -> float:
    """Of the residuals of a median regression, whose support doubles with each pass over X."""
    rows, p = model.matrix.shape
    y, weight = (model.y - model.offset)[:rows], model.weight[:rows]
    first = spread = _spread(y, weight)
    x, support = np.zeros(p), np.arange(0)
    most = min(p, _MOST_FEATURES, int(n // _SAMPLES_EACH))
    for size in [*(2**k for k in range(most.bit_length())), most] if most else ():
        pilot = replace(model, l2=0.0, parameters=np.array([0.5, spread]))
        point = LinearPoint(pilot, terms, x)
        gains = point.gradient**2 / np.maximum(point.full_diagonal, 1e-300)
        gains[support] = math.inf
        support = np.argsort(-gains, kind="stable")[:size]
        for _ in range(3):
            point = _newton_step(pilot, terms, point, support)
        x = point.x
        residuals = y - model.matrix.dot(support, x[support])
        spread = max(_spread(residuals, weight), _LEAST_SPREAD * first)
    return spread


def _newton_step(
    model: LinearModel, terms: int, point: LinearPoint, support: Indices
) -> LinearPoint:
    H, units = unit_diagonal(point.hessian(support, support))
    step = np.linalg.lstsq(H, point.gradient[support] / units, rcond=1e-10)[0] / units
    for length in 0.25 ** np.arange(10):
        trial = LinearPoint(model, terms, point.x - scatter(support, length * step, len(point.x)))
        if trial.value < point.value:
            return trial
    return point


def _spread(residuals: Floats, weight: Floats) -> float:
    """The median deviation, scaled to Gaussian noise; or else a measure that is not 0."""

    def median(values: Floats) -> float:
        return float(np.quantile(values, 0.5 - 1e-12, weights=weight, method="inverted_cdf"))

    deviations = np.abs(residuals - (centre := median(residuals)))
    return 1.4826 * median(deviations) or float(weight @ deviations) or 1e-6 * abs(centre) or 1e-100
