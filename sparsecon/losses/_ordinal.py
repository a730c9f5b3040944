"""Ordered classes, by proportional odds."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._data import inputs
from .._data.frames import columns_of, is_frame
from .._util.arrays import Indices
from .._util.validation import as_array
from ._joint.loss import JointLoss
from ._joint.ordinal import Thresholds


class Ordinal(JointLoss):
    """Logistic regression for ordered classes: P(y ≤ k) = σ(bₖ − η), with η = Xx + offset.

    f is the weighted mean of minus the log of the probability of y, plus (l2/2)‖x‖². A larger η
    means a higher class. The K − 1 thresholds b rise, and are minimised out as an intercept is:
    they are `intercept(x)` and ``result.intercept``. R's `polr` has the same signs.

    Parameters
    ----------
    X, sample_weight, offset
        As for `GLM`.
    y
        A class for each sample. An ordered Categorical of pandas, or an Enum of polars, keeps its
        order. Other labels are sorted, with a warning if they are text.
    l2
        The ridge, 1e-5/n by default.

    Attributes
    ----------
    classes
        The labels of the rows with a positive weight, from the lowest to the highest.

    Examples
    --------
    >>> import sparsecon
    >>> X = [[0.0, 1.0], [0.0, 2.0], [1.0, 2.0], [1.0, 1.0], [2.0, 1.0], [2.0, 2.0]]
    >>> result = sparsecon.minimize(Ordinal(X, [1, 1, 2, 2, 3, 3], l2=0.1), 1)
    >>> result.support, result.intercept.round(1)
    (array([0]), array([0.8, 3.3]))
    """

    max_curvature = 0.5
    classes: np.ndarray
    _floor = 0.0

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        *,
        l2: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> None:
        table, weights = self._read_rows(X, sample_weight, y=y, offset=offset)
        codes, self.classes = _as_ranks(y if isinstance(y, Ranked) else ranked(y), weights > 0)
        self._assemble(X, table, weights, codes, l2=l2, fit_intercept=True, offset=offset)
        self._terms = Thresholds(codes, self._model.weight[: len(codes)], self._model.offset)
        self._visit_origin()

    @property
    def n_intercepts(self) -> int:
        return len(self.classes) - 1

    def _settings(self) -> dict[str, Any]:
        return {"l2": self.l2}


class Ranked(NamedTuple):
    """A response, with its levels from the lowest up, or None to have them sorted."""

    y: Any
    levels: list[Any] | None


def ranked(y: Any) -> Ranked:
    """With the order that its type declares."""
    column = columns_of(y)[0] if is_frame(y) and y.shape[1] == 1 else y
    dtype = getattr(column, "dtype", None)
    if getattr(dtype, "ordered", False) or type(dtype).__name__ == "Enum":
        return Ranked(column, list(column.dtype.categories))
    if getattr(getattr(column, "type", None), "ordered", False):  # Arrow's dictionaries
        whole = column.combine_chunks() if hasattr(column, "chunks") else column
        return Ranked(column.to_pylist(), whole.dictionary.to_pylist())
    labels = np.ravel(as_array(column, "y"))
    if len(labels) and isinstance(labels[0], str | bytes) and len(set(labels.tolist())) > 2:
        warnings.warn(
            "y is text with no declared order, so its classes are ranked by the alphabet. Pass "
            "pandas.Categorical(y, categories=[...], ordered=True), or numbers.",
            UserWarning,
            stacklevel=3,
        )
    return Ranked(column, None)


def _as_ranks(response: Ranked, counted: np.ndarray) -> tuple[Indices, np.ndarray]:
    """Each row's place among the classes of the `counted` rows, and those classes."""
    codes, classes = inputs.as_categories(response.y, "y", counted)
    if len(classes) < 2:
        found = inputs.describe_classes(classes, counted)
        raise ValueError(f"y has {found}; Ordinal needs at least two.")
    if response.levels is None:
        return codes, classes
    order = places_in(response.levels, classes).argsort()
    return order.argsort()[codes], classes[order]


def places_in(levels: list[Any], labels: np.ndarray) -> Indices:
    place = {level: k for k, level in enumerate(levels)}
    return np.array([place[label] for label in labels.tolist()], np.int64)
