"""A user's scorer, applied to the models of one fold."""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import _safe_indexing  # public, in spite of its name

from ..._util.arrays import Floats, Indices
from .._data import Data

Attributes = dict[str, Any]


class Scorer(NamedTuple):
    function: Callable[..., float]
    model: Callable[[Attributes, Data], Any]  # from its attributes and the rows to be scored
    weight: Floats | None  # of all rows. Unlike those of the fit, they leave out class weights
    metadata: dict[str, Any]

    def scores(
        self,
        models: Callable[[int], Attributes],
        count: int,
        data: Data,
        test: Indices,
        may_be_undefined: bool,
    ) -> tuple[Floats, bool]:
        """Of `count` models on the held-out rows, and whether their weights had to be left out.

        A score `may_be_undefined` if the rows lack a class or a comparable pair. Then it is NaN.
        """
        held_out: _HeldOut | None = _HeldOut(self, data, test)
        with warnings.catch_warnings():
            if may_be_undefined:  # each metric would warn in its own words, for every model
                warnings.simplefilter("ignore", UserWarning)
                warnings.simplefilter("ignore", RuntimeWarning)
                last = models(count - 1)
                ways = self._ways(data, test, last)
                held_out = next((way for way in ways if way.is_defined(last)), None)
            if held_out is None:
                return np.full(count, np.nan), False
            scores = np.array([held_out.score(models(k)) for k in range(count)], dtype=float)
        return scores, self.weight is not None and held_out.weight is None

    def _ways(self, data: Data, test: Indices, last: Attributes) -> Iterator["_HeldOut"]:
        """To show the rows to a scorer, since many insist that y has all of the model's classes."""
        yield _HeldOut(self, data, test)
        if (classes := last.get("classes_")) is not None:
            is_present = np.isin(classes, data.y[test])
            yield _HeldOut(self, data, test, absent=classes[~is_present])
            if is_present.sum() > 1 and len(last["coef_"]) == len(classes):
                yield _HeldOut(self, data, test, among=is_present)


class _HeldOut:
    """Some rows, with their weights for as long as the scorer has not refused those.

    Each `absent` class gets a copy of the first row, of weight 0, which serves a log loss. With
    `among`, a mask of the classes, the models choose only among those, which serves an AUC.
    """

    def __init__(
        self, scorer: Scorer, data: Data, rows: Indices, absent: Any = (), among: Any = None
    ) -> None:
        self._scorer, self._among, self._is_padded = scorer, among, len(absent) > 0
        self.weight = None if scorer.weight is None else scorer.weight[rows]
        self._part = data.rows(padded := np.append(rows, rows[:1].repeat(len(absent))))
        if self._is_padded:
            self._part.y[len(rows) :] = absent
            weight = np.ones(len(rows)) if self.weight is None else self.weight
            self.weight = np.append(weight, np.zeros(len(absent)))
        self._metadata = {
            name: _safe_indexing(value, padded)
            if np.shape(value)[:1] == data.y.shape[:1]
            else value
            for name, value in scorer.metadata.items()
        }

    def score(self, attributes: Attributes) -> float:
        if self._among is not None:
            by_class = ("classes_", "coef_", "intercept_")
            attributes = attributes | {name: attributes[name][self._among] for name in by_class}
        model = self._scorer.model(attributes, self._part)
        arguments = model, self._part.X, self._part.y
        if self.weight is not None:
            try:
                return self._scorer.function(
                    *arguments, sample_weight=self.weight, **self._metadata
                )
            except TypeError as error:  # a signature would not show what a wrapped metric takes
                if "sample_weight" not in str(error):
                    raise
                self.weight = None
        return math.nan if self._is_padded else self._scorer.function(*arguments, **self._metadata)

    def is_defined(self, attributes: Attributes) -> bool:
        try:
            return math.isfinite(self.score(attributes))
        except (ValueError, ZeroDivisionError):
            return False
