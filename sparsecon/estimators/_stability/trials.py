"""The work of one split: each half chooses features, and the other half tests them."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.utils import _safe_indexing  # documented, despite its name

from ..._util.arrays import Indices
from .evidence import NO_EVIDENCE, Evidence, Refitter
from .halves import Half


class Trial(NamedTuple):
    """One choice and its test. It carries what there is to warn of, as a worker's own are lost."""

    chosen: Indices  # units
    evidence: Evidence
    failure: str | None  # why nothing could be tested
    warned: dict[type[Warning], str]  # by the estimator: its first message of each category


class Trials(NamedTuple):
    """All that a worker needs. The estimator sees X, y and `by_row` as the user gave them."""

    estimator: Any
    X: Any
    y: Any
    by_row: dict[str, Any]
    refitter: Refitter

    def run(self, first: Half, second: Half) -> list[Trial]:
        return [self._trial(first, second), self._trial(second, first)]

    def _trial(self, choosing: Half, testing: Half) -> Trial:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            chosen = np.unique(self.refitter.unit_of[self._support(choosing.rows)])
        warned = {each.category: str(each.message) for each in reversed(caught)}
        try:
            return Trial(chosen, self.refitter.evidence(chosen, testing), None, warned)
        except ValueError as error:
            return Trial(chosen, NO_EVIDENCE, str(error), warned)

    def _support(self, rows: Indices) -> Indices:
        X, y = _safe_indexing(self.X, rows), _safe_indexing(self.y, rows)
        by_row = {name: _safe_indexing(values, rows) for name, values in self.by_row.items()}
        try:
            return clone(self.estimator).fit(X, y, **by_row).support_
        except ValueError as error:
            raise ValueError(f"On a half of the rows, {len(rows)} of them: {error}") from error


def warn_of(trials: list[Trial]) -> None:
    """Once for all the halves, and in the name of the caller of `fit`."""
    for category in dict.fromkeys(category for trial in trials for category in trial.warned):
        messages = [trial.warned[category] for trial in trials if category in trial.warned]
        message = f"On {len(messages)} of {len(trials)} halves of the rows: {messages[0]}"
        warnings.warn(message, category, stacklevel=3)
    causes = [trial.failure for trial in trials if trial.failure]
    causes += [
        "Its classes are separated, or its columns collinear."
        for trial in trials
        if len(trial.chosen) and not (trial.failure or len(trial.evidence.coef))
    ]
    if 4 * len(causes) > len(trials):  # the other halves must still make a majority
        message = (
            f"{len(causes)} of {len(trials)} halves could estimate none of the chosen features, so "
            f"intervals and p-values may say little. In one of them: {causes[0]} Fewer features "
            "or more rows would help."
        )
        warnings.warn(message, UserWarning, stacklevel=3)
