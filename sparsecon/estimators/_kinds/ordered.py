"""A label for each row, from classes that have an order."""

import copy
import inspect
import traceback
import warnings
from typing import Any

import numpy as np
from scipy.special import log_expit
from sklearn.utils.multiclass import type_of_target

from ..._data import inputs
from ..._util.arrays import Floats, Matrix
from ...losses._ordinal import Ranked, places_in, ranked
from .._data import Data
from .base import Kind, Models
from .classes import ManyClasses


class OrderedClasses(ManyClasses):
    """A predictor has a column for each threshold: the log odds of lying above it."""

    takes_offset = True
    #: From the lowest up, if the type of y declares an order.
    levels: list[Any] | None = None

    def for_response(self, y: Any, weight: Floats | None) -> Kind:
        """Declared levels may be anything, such as the intervals of `pandas.cut`."""
        kind = copy.copy(self)
        kind.levels = ranked(y).levels
        return super().for_response(y, weight) if kind.levels is None else kind

    def loss(self, data: Data, l2: float, fit_intercept: bool) -> Any:
        if not fit_intercept:
            raise ValueError("fit_intercept must be True: the thresholds are the intercepts.")
        y = Ranked(data.y, self.levels)
        return self.constructor(data.X, y, l2=l2, sample_weight=data.weight, offset=data.offset)

    def intercepts(self, loss: Any, models: Models, train: Data) -> np.ndarray:
        return np.array([loss.intercept(models.x(k)) for k in range(len(models.W))])

    def deviances(
        self, loss: Any, models: Models, intercepts: np.ndarray, train: Data, test: Data
    ) -> Floats:
        own = np.arange(len(test.y)), places_in(loss.classes.tolist(), test.y)
        etas = map(np.subtract.outer, models.predictors(test), intercepts)
        totals = [test.weights @ _log_probabilities(eta)[own] for eta in etas]
        return -2 * np.array(totals) / test.weights.sum()

    def predictor(self, products: Matrix, intercept: Any) -> Floats:
        return products - intercept

    def decision(self, eta: Floats) -> Floats:
        return eta[:, 0] if eta.shape[1] == 1 else _log_probabilities(eta)

    def predict(self, eta: Floats, classes: Any) -> np.ndarray:
        return classes[_log_probabilities(eta).argmax(axis=1)]

    def probabilities(self, eta: Floats) -> Matrix:
        return np.exp(_log_probabilities(eta))

    def score(self, eta: Floats, classes: Any, y: Any, weight: Any, offset: Floats | None) -> float:
        """scikit-learn's accuracy refuses labels that are neither text nor whole numbers."""
        if type_of_target(classes) in ("binary", "multiclass"):
            return super().score(eta, classes, y, weight, offset)
        codes, labels = inputs.as_categories(y, "y", np.ones(len(eta), bool))
        is_right = labels[codes] == self.predict(eta, classes)
        return float(np.average(is_right, weights=inputs.as_weights(weight, len(eta))))

    def strata(self, y: np.ndarray) -> np.ndarray:
        return self.for_scorer(y)

    def for_scorer(self, y: np.ndarray) -> np.ndarray:
        """Places in the declared order, since scorers take the sorted labels for the order."""
        return y if self.levels is None else places_in(self.levels, y)

    def describe(self, tags: Any) -> None:
        super().describe(tags)
        tags.classifier_tags.poor_score = True  # on classes that have no order


def _log_probabilities(eta: Floats) -> Matrix:
    logs = np.zeros((len(eta), eta.shape[1] + 1))
    logs[:, :-1] += log_expit(-eta)
    logs[:, 1:] += log_expit(eta)
    with np.errstate(divide="ignore"):
        logs[:, 1:-1] += np.log(-np.expm1(np.diff(eta)))
    return logs


def warn_of_sorting_scorer(classes: np.ndarray) -> None:
    """scikit-learn's scorers take the columns for those of the sorted labels, and do not check."""
    if (classes[:-1] < classes[1:]).all():
        return
    frames = traceback.walk_stack(inspect.currentframe())
    if any(frame.f_globals.get("__name__") == "sklearn.metrics._scorer" for frame, _ in frames):
        warnings.warn(
            "classes_ is in the declared order, but scikit-learn's scorers assume sorted labels, "
            "so this score is probably wrong. Pass y.cat.codes in place of y.",
            UserWarning,
            stacklevel=3,
        )
