"""A number for each row, or several."""

from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from sklearn.metrics import r2_score
from sklearn.utils import RegressorTags

from ... import losses
from ..._data import inputs
from ..._util.arrays import Floats, Matrix
from ..._util.validation import as_array, as_real
from ...losses._linear.predictions import mean_deviances
from .._data import Data
from .base import Kind, Models

_NOT_NEGATIVE = (
    losses.Poisson,
    losses.Gamma,
    losses.Tweedie,
    losses.NegativeBinomial,
    losses.Binomial,
)


class OneNumber(Kind):
    def widened(self) -> Kind | None:
        is_squares = self.family is losses.LeastSquares
        return ManyNumbers(partial(losses.MultiTask)) if is_squares else None

    def for_response(self, y: Any, weight: Floats | None) -> Kind:
        shape = as_array(y, "y").shape
        return (len(shape) == 2 and shape[1] > 1 and self.widened()) or self

    def attributes(self, loss: Any, x: Floats, coef: Matrix, intercept: Any) -> dict[str, Any]:
        return {"coef_": coef[0], "intercept_": intercept}

    def deviances(
        self, loss: Any, models: Models, intercepts: np.ndarray, train: Data, test: Data
    ) -> Floats:
        etas = models.predictors(test) + intercepts[:, None]
        return mean_deviances(loss, etas, test.y.astype(float), test.weights)

    def predict(self, eta: Floats, classes: Any) -> np.ndarray:
        if not hasattr(self.family, "mean"):
            raise TypeError(
                f"The family {self.family.__name__} lacks mean(eta), which turns the linear "
                "predictor into a prediction. If that is eta itself, add: def mean(eta): return eta"
            )
        return self.family.mean(eta)

    def score(self, eta: Floats, classes: Any, y: Any, weight: Any, offset: Floats | None) -> float:
        """The share of the null model's error that is explained. That model has the offset."""
        predicted, n = self.predict(eta, classes), len(eta)
        by_deviance = issubclass(self.family, _NOT_NEGATIVE)
        if offset is None and not by_deviance:
            return float(r2_score(y, predicted, sample_weight=weight))
        y, weight = inputs.as_column(y, "y", n), inputs.as_weights(weight, n)
        data = Data(np.zeros((n, 1)), y, weight, offset)
        error, null = (self._deviances if by_deviance else self._squared_errors)(eta, data)
        return float(1 - error / null) if null > 0 else float(error == 0)

    def _deviances(self, eta: Floats, data: Data) -> Floats:
        loss = self.loss(data, 0.0, False)
        error = mean_deviances(loss, eta[None], data.y, data.weights)[0]
        try:
            null = data.offsets + self.loss(data, 0.0, True).intercept([0.0])
        except ValueError:  # as for counts that are all 0, which an infinite intercept would fit
            return np.array([error, 0.0])
        return np.append(error, mean_deviances(loss, null[None], data.y, data.weights))

    def _squared_errors(self, eta: Floats, data: Data) -> Floats:
        def error(eta: Floats) -> float:
            return float(data.weights @ (self.family.mean(eta) - data.y) ** 2)

        start = np.average(eta - data.offsets, weights=data.weights)
        step = 1e-2 * (1 + abs(start))
        null = minimize_scalar(lambda b: error(data.offsets + start + b), (0.0, step))
        return np.array([error(eta), null.fun])

    def describe(self, tags: Any) -> None:
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        tags.target_tags.positive_only = issubclass(self.family, _NOT_NEGATIVE)
        tags.target_tags.multi_output = self.widened() is not None


class ManyNumbers(Kind):
    takes_offset = False

    def for_response(self, y: Any, weight: Floats | None) -> Kind:
        return OneNumber(partial(losses.LeastSquares)).for_response(y, weight)

    def read(self, y: Any, n: int) -> np.ndarray:
        if (rows := len(as_real(y, "y"))) != n:
            raise ValueError(f"y has {rows} rows, but X has {n}.")
        return inputs.as_columns(y, "y", n)

    def deviances(
        self, loss: Any, models: Models, intercepts: np.ndarray, train: Data, test: Data
    ) -> Floats:
        etas = map(np.add, models.products(test), intercepts)
        errors = [test.weights @ ((eta - test.y) ** 2).sum(axis=1) for eta in etas]
        return np.array(errors) / test.weights.sum()

    def predict(self, eta: Floats, classes: Any) -> np.ndarray:
        return eta

    def score(self, eta: Floats, classes: Any, y: Any, weight: Any, offset: Floats | None) -> float:
        return float(r2_score(y, eta, sample_weight=weight))

    def describe(self, tags: Any) -> None:
        OneNumber(partial(losses.LeastSquares)).describe(tags)
