"""A label for each row."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax
from sklearn.metrics import accuracy_score
from sklearn.utils import ClassifierTags
from sklearn.utils.multiclass import check_classification_targets

from ... import losses
from ..._data import inputs
from ..._util.arrays import Floats, Matrix
from ..._util.validation import as_array, as_real, require_labels
from ...losses._linear.predictions import mean_deviances
from .._data import Data, FollowUp
from .base import Kind, Models


class Classes(Kind):
    is_classifier = True

    def for_response(self, y: Any, weight: Floats | None) -> Kind:
        _checked_classes(y, weight)
        return self

    def attributes(self, loss: Any, x: Floats, coef: Matrix, intercept: Any) -> dict[str, Any]:
        return super().attributes(loss, x, coef, intercept) | {"classes_": loss.classes}

    def decision(self, eta: Floats) -> Floats:
        """With two classes scikit-learn expects one number for each row."""
        return eta[:, 1] - eta[:, 0] if eta.shape[1:] == (2,) else eta

    def score(self, eta: Floats, classes: Any, y: Any, weight: Any, offset: Floats | None) -> float:
        require_labels(y, as_array(y, "y"), "y")
        return float(accuracy_score(y, self.predict(eta, classes), sample_weight=weight))

    def why_unscorable(self, y: np.ndarray, classes: Any, follow_up: FollowUp) -> str | None:
        if not len(missing := np.setdiff1d(classes, y)):
            return None
        return f"no row of the class {missing.tolist()[0]!r}"

    def describe(self, tags: Any) -> None:
        takes_many = isinstance(self.widened() or self, ManyClasses)
        tags.estimator_type = "classifier"
        tags.classifier_tags = ClassifierTags(multi_class=takes_many)


class TwoClasses(Classes):
    def widened(self) -> Kind | None:
        return ManyClasses(partial(losses.Multinomial)) if self.family is losses.Logistic else None

    def for_response(self, y: Any, weight: Floats | None) -> Kind:
        if (count := len(_checked_classes(y, weight))) <= 2:
            return self
        if (wider := self.widened()) is None:
            raise ValueError(
                f"Only binary classification is supported. y has {count} classes; use the family "
                "'logistic', or wrap this estimator in sklearn.multiclass.OneVsRestClassifier."
            )
        return wider

    def deviances(
        self, loss: Any, models: Models, intercepts: np.ndarray, train: Data, test: Data
    ) -> Floats:
        etas = models.predictors(test) + intercepts[:, None]
        return mean_deviances(loss, etas, (test.y == loss.classes[1]).astype(float), test.weights)

    def predict(self, eta: Floats, classes: Any) -> np.ndarray:
        is_second = self.family.mean(eta) > 0.5 if hasattr(self.family, "mean") else eta > 0
        return classes[is_second.astype(int)]

    def probabilities(self, eta: Floats) -> Matrix:
        second = self.family.mean(eta)
        return np.column_stack([1 - second, second])


class ManyClasses(Classes):
    takes_offset = False

    def deviances(
        self, loss: Any, models: Models, intercepts: np.ndarray, train: Data, test: Data
    ) -> Floats:
        own = np.arange(len(test.y)), np.searchsorted(loss.classes, test.y)
        etas = map(np.add, models.products(test), intercepts)
        totals = [test.weights @ log_softmax(eta, axis=1)[own] for eta in etas]
        return -2 * np.array(totals) / test.weights.sum()

    def predict(self, eta: Floats, classes: Any) -> np.ndarray:
        return classes[eta.argmax(axis=1)]

    def probabilities(self, eta: Floats) -> Matrix:
        return softmax(eta, axis=1)


def class_weighted(data: Data, class_weight: Any) -> Data:
    """With each row's weight multiplied by that of its class."""
    if not (isinstance(class_weight, dict) or str(class_weight) == "balanced"):
        raise ValueError(f"class_weight must be 'balanced', a dict or None, not {class_weight!r}.")
    weight = data.weights
    codes, classes = inputs.as_categories(data.y, "y", weight > 0)
    totals = np.bincount(codes, weight)
    is_listed = isinstance(class_weight, dict)
    factors = listed_weights(class_weight, classes) if is_listed else totals.mean() / totals
    if not (np.isfinite(factors).all() and factors.min() >= 0 and factors.any()):
        raise ValueError(
            f"class_weight must be finite, not negative and not all zero, but is {class_weight}."
        )
    return data._replace(weight=weight * factors[codes])


def listed_weights(class_weight: dict[Any, Any], classes: np.ndarray) -> Floats:
    """A class that is not listed has 1. scikit-learn's own lookup fails on text such as "1"."""
    keys = {str(key): key for key in class_weight}
    found = [label if label in class_weight else keys.get(str(label)) for label in classes]
    if None in found and (unknown := [key for key in class_weight if key not in found]):
        raise ValueError(
            f"class_weight has {unknown}, which y has not: its classes are {classes.tolist()}."
        )
    return as_real([class_weight.get(key, 1.0) for key in found], "class_weight").astype(float)


def _checked_classes(y: Any, weight: Floats | None) -> np.ndarray:
    """Among the rows that count; none if y is malformed in a way that others report better."""
    given, y = y, as_array(y, "y")
    if not y.ndim or (y.dtype.kind == "f" and not np.isfinite(y).all()):
        return np.empty(0)
    require_labels(given, y, "y")
    y = y[weight > 0] if weight is not None and y.shape[:1] == weight.shape else y
    check_classification_targets(y)
    return np.unique(y)
