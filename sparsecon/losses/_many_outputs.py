"""Losses with several outputs, which share one set of features."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data import inputs
from ._families import gaussian_log_likelihood
from ._joint.loss import JointLoss
from ._joint.multi_task import Squares
from ._joint.multinomial import Softmax


class Multinomial(JointLoss):
    """Logistic regression for any number of classes: log Σₖ exp(ηₖ) − η_y, with η = XW + b.

    f is the weighted mean of that, plus (l2/2)‖W‖². W has a row for each feature and a column for
    each class, and x is ``W.ravel()``. A feature is chosen for all classes or for none, so s counts
    features. Adding a constant to b, or to a row of W, changes no probability: the intercepts sum
    to 0, and so does each row of a fitted W that has a ridge, unless bounds prevent it.

    Parameters
    ----------
    X, fit_intercept, sample_weight
        As for `GLM`. There is one intercept for each class.
    y
        A label of any kind for each sample.
    l2
        The ridge, 1e-5/n by default. scikit-learn's C is 1/(n·l2).

    Attributes
    ----------
    classes
        The sorted labels of the rows with a positive weight, in the order of W's columns.
    outputs
        Their number.

    Examples
    --------
    >>> import sparsecon
    >>> X = [[0.0, 1.0], [0.0, 2.0], [1.0, 2.0], [1.0, 1.0], [2.0, 1.0], [2.0, 2.0]]
    >>> result = sparsecon.minimize(Multinomial(X, list("aabbcc"), l2=0.1, fit_intercept=True), 1)
    >>> result.support, result.x.reshape(2, 3).round(1) + 0.0
    (array([0]), array([[-1.3,  0. ,  1.3],
           [ 0. ,  0. ,  0. ]]))
    """

    max_curvature = 0.5
    _floor = 0.0

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        *,
        l2: ArrayLike | None = None,
        fit_intercept: bool = False,
        sample_weight: ArrayLike | None = None,
    ) -> None:
        table, weights = self._read_rows(X, sample_weight, y=y)
        codes, classes = inputs.as_categories(y, "y", weights > 0)
        if len(classes) < 2:
            found = inputs.describe_classes(classes, weights > 0)
            raise ValueError(f"y has {found}; Multinomial needs at least two.")
        if classes.dtype.kind == "f" and (classes % 1).any() and 2 * len(classes) > len(codes) > 4:
            raise ValueError(
                f"y has {len(classes)} different fractional values in {len(codes)} rows, so it "
                "holds measurements and not classes. Use sparsecon.losses.LeastSquares."
            )
        self.classes, self.outputs, self.free_outputs = classes, len(classes), len(classes) - 1
        self._assemble(X, table, weights, codes, l2=l2, fit_intercept=fit_intercept)
        self._terms = Softmax(np.bincount(codes, weights) / self.total_weight)
        self._visit_origin()


class MultiTask(JointLoss):
    """Least squares for several responses at once: ‖η − y‖²/2, with η = XW + b.

    f is the weighted mean of that, plus (l2/2)‖W‖². W has a row for each feature and a column for
    each response, and x is ``W.ravel()``. A feature is chosen for all responses or for none, so s
    counts features. A response weighs in that choice by its variance, so put all in like units.

    Parameters
    ----------
    X, fit_intercept, sample_weight
        As for `GLM`. There is one intercept for each response.
    Y
        Samples by responses. A vector is one response.
    l2
        The ridge, 0 by default.

    Examples
    --------
    >>> import sparsecon
    >>> loss = MultiTask(np.eye(3), [[1.0, 0.0], [2.0, 2.0], [0.0, 2.5]])
    >>> sparsecon.minimize(loss, 1).x.reshape(3, 2).round(6)
    array([[0., 0.],
           [2., 2.],
           [0., 0.]])
    """

    quadratic = True
    max_curvature = 1.0
    needs_ridge = False
    _floor = 0.0

    def __init__(
        self,
        X: Any,
        Y: ArrayLike,
        *,
        l2: ArrayLike | None = None,
        fit_intercept: bool = False,
        sample_weight: ArrayLike | None = None,
    ) -> None:
        table, weights = self._read_rows(X, sample_weight, Y=Y)
        responses = inputs.as_columns(Y, "Y", self.n_samples)
        self.outputs = self.free_outputs = responses.shape[1]
        largest = np.abs(responses).max(axis=1)  # all that the shared checks need to know of Y
        self._assemble(X, table, weights, largest, l2=l2, fit_intercept=fit_intercept)
        self._terms = Squares(responses)
        self._visit_origin()

    def log_likelihood_at(self, x: ArrayLike) -> float:
        """Gaussian, with one fitted variance for all responses, for the package's own use."""
        size = float(self._model.weight @ self._model.y**2)
        variance = 2 * self._unridged(x) / self.outputs
        return gaussian_log_likelihood(self.total_weight * self.outputs, variance, size)
