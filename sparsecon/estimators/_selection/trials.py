"""The work of one fold: fit every size on its training rows, and score them on the others."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Floats, Indices
from .._kinds.base import Models
from .._task import Task
from .folds import Split
from .scorer import Scorer
from .search import Search


class Trial(NamedTuple):
    """One fold at one ridge. The arrays start with the model without features, then go by size.

    It carries what there is to warn of, since a worker's own warnings are lost.
    """

    scores: Floats
    features: Indices  # those that any size chose
    chosen: np.ndarray  # by model, whether each of them was
    failures: frozenset[str]
    ignored_weights: bool
    lack: str | None = None  # what the held-out rows lack that a score may need
    is_late: bool = False  # the time ran out before the largest size


class Trials(NamedTuple):
    """All that a worker needs."""

    task: Task
    standardize: bool
    search: Search
    scorer: Scorer | None

    def run(
        self, number: int, split: Split, ridges: list[float], sizes: list[int], seconds: float
    ) -> list[Trial]:
        """With so many `seconds` for each ridge."""
        fold = self.task.rows(split[0])
        fold = fold.standardized() if self.standardize else fold
        try:
            unridged = fold.loss(0.0)
        except ValueError as error:
            raise ValueError(f"In the training rows of fold {number} of cv: {error}") from error
        trials, (test, lack) = [], self._held_out(split[1], unridged.classes)
        for l2 in ridges:
            loss = unridged.with_ridge(fold.ridge(l2))
            models, results, is_late = self.search.models(fold, loss, sizes, seconds)
            scores, ignored_weights = self._scores(fold, loss, l2, models, test, lack is not None)
            failures = frozenset(result.message for result in results if not result.success)
            chosen: np.ndarray = np.any(models.W, axis=2)
            trials.append(
                Trial(scores, models.features, chosen, failures, ignored_weights, lack, is_late)
            )
        return trials

    def _held_out(self, test: Indices, classes: Any) -> tuple[Indices, str | None]:
        y = self.task.data.y
        if classes is not None:  # no model can predict a class that it has never seen
            test = test[np.isin(y[test], classes)]
        if not len(test):
            return test, "only classes that the training rows have not"
        return test, self.task.kind.why_unscorable(
            y[test], classes, self.task.data.follow_up.rows(test)
        )

    def _scores(
        self, fold: Task, loss: Any, l2: float, models: Models, test: Indices, is_lacking: bool
    ) -> tuple[Floats, bool]:
        data = self.task.data
        if not len(test):
            return np.full(len(models.W), np.nan), False
        intercepts = fold.kind.intercepts(loss, models, fold.data)
        if self.scorer is None:
            held_out = fold.in_own_units(data.rows(test))
            return -fold.kind.deviances(loss, models, intercepts, fold.data, held_out), False
        attributes = partial(_attributes, fold, loss, l2, models, intercepts)
        shown = data._replace(y=fold.kind.for_scorer(data.y))
        return self.scorer.scores(attributes, len(models.W), shown, test, is_lacking)


def _attributes(
    fold: Task, loss: Any, l2: float, models: Models, intercepts: Any, k: int
) -> dict[str, Any]:
    support = np.union1d(models.features[models.W[k].any(axis=1)], fold.units.keep)
    shape = {"support_": support, "n_features_in_": models.width}
    if loss.classes is not None:
        shape["classes_"] = fold.kind.for_scorer(loss.classes)
    return fold.attributes(loss, l2, models.x(k), intercepts[k]) | shape
