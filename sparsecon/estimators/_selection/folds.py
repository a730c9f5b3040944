"""Which rows each fold trains on, and which it holds out."""

import numbers
import warnings
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    RepeatedStratifiedKFold,
    StratifiedGroupKFold,
    StratifiedKFold,
    StratifiedShuffleSplit,
    check_cv,
)

from ..._util.arrays import Indices
from ..._util.validation import as_array, as_flat, require_labels
from .._task import Task

Split = tuple[Indices, Indices]
_STRATIFIED = StratifiedKFold, RepeatedStratifiedKFold, StratifiedShuffleSplit, StratifiedGroupKFold


def splits_of(task: Task, cv: Any, metadata: dict[str, Any]) -> list[Split]:
    """Rows of weight zero are in no part of any. The `metadata` are for the splitter."""
    data, every = task.data, np.arange(len(task.data.y))
    counted, groups = data.weights > 0, metadata.get("groups")
    if groups is not None:
        require_labels(groups, as_array(groups, "groups"), "groups")
    if cv is None or isinstance(cv, numbers.Integral):
        if groups is not None:
            n = len(every)
            groups = as_flat(as_array(groups, "groups"), "groups", n, f"X has {n} rows")[counted]
        splits = _default_splits(task, data.y[counted], 5 if cv is None else int(cv), groups)
        return [(every[counted][train], every[counted][test]) for train, test in splits]
    others = {name: value for name, value in metadata.items() if name != "groups"}
    splits, y = [], task.kind.strata(data.y) if isinstance(cv, _STRATIFIED) else data.y
    for number, parts in enumerate(check_cv(cv).split(data.X, y, groups, **others)):
        train, test = (every[part][counted[part]] for part in map(_as_rows, parts))
        for rows, verb in ((test, "holds out"), (train, "trains on")):
            if not len(rows):
                raise ValueError(f"Fold {number} of cv {verb} no row with a positive weight.")
        splits.append((train, test))
    if any(len(np.intersect1d(*split)) for split in splits):
        message = "cv holds out rows that the same fold trains on, so its scores are too good."
        warnings.warn(message, UserWarning, stacklevel=4)
    return _without_lone_row_held_out(task, splits)


def lone_row(task: Task) -> int | None:
    """The only row with an event, or with another response than all the rest, if there is one."""
    counted = np.flatnonzero(task.data.weights)
    rows = counted[task.kind.informative(task.data.y[counted])]
    return int(rows[0]) if len(rows) == 1 else None


def _without_lone_row_held_out(task: Task, splits: list[Split]) -> list[Split]:
    """Some fold of any partition holds it out, and would have nothing to learn from."""
    if (row := lone_row(task)) is None:
        return splits
    return [split for split in splits if row in split[0]] or splits


def _as_rows(part: Any) -> np.ndarray:
    return np.asarray(part, dtype=None if len(part) else int)


def _default_splits(task: Task, y: np.ndarray, count: int, groups: Any) -> list[Split]:
    """Contiguous, as scikit-learn's are, unless that would make one of them degenerate."""
    rank, informative = task.kind.rank(y), task.kind.informative(y)
    if task.kind.is_classifier:
        splits = _stratified(rank, count, groups)
        usable = [split for split in splits if np.ptp(rank[split[0]])]
        return usable or splits
    splitter = KFold(count) if groups is None else GroupKFold(count)
    splits = list(splitter.split(rank, rank, groups))
    if not informative.any():
        return splits
    is_starved = not all(informative[test].any() for _, test in splits)
    if groups is None and (is_starved or _is_sorted([rank[test] for _, test in splits])):
        splits = _dealt(np.lexsort([rank, informative]), count)
    elif is_starved:
        splits = _stratified(informative.astype(int), count, groups)
    return [split for split in splits if informative[split[0]].any()]


def _stratified(strata: Indices, count: int, groups: Any) -> list[Split]:
    if np.bincount(strata).max() < count:  # which the stratified splitters refuse
        if groups is None:
            return _dealt(np.argsort(strata, kind="stable"), count)
        return list(GroupKFold(count).split(strata, strata, groups))
    splitter = StratifiedKFold(count) if groups is None else StratifiedGroupKFold(count)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")
        return [split for split in splitter.split(strata, strata, groups) if len(split[1])]


def _is_sorted(parts: list[Indices]) -> bool:
    """Then every fold would be asked for responses that it has never seen."""
    return any(
        all(lower.max() <= upper.min() for lower, upper in pairwise(order))
        for order in (parts, parts[::-1])
    )


def _dealt(order: Indices, count: int) -> list[Split]:
    """The rows go to the folds in turn, so that each has some of every part of the order."""
    if count > len(order):
        raise ValueError(f"cv asks for {count} folds, but n_samples={len(order)}.")
    fold = np.argsort(order) % count
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(count)]
