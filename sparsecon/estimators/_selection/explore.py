"""Filling the grid, fold by fold."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from .candidates import Ridges
from .folds import Split
from .grid import Grid
from .trials import Trial, Trials


def explore(
    trials: Trials,
    splits: list[Split],
    sizes: list[int],
    ridges: Ridges,
    *,
    rule: Callable[[Grid], int],
    n_jobs: int | None,
    progress: bool,
) -> Grid:
    """Round by round, until `ridges` has no more for the grid as it then is."""
    found: dict[float, list[Trial]] = {}
    title, some = f"cross-validation, sizes to {sizes[-1]}", ridges.next(None, rule)
    with _bar(progress, title, len(splits) * len(ridges.listed)) as advance:
        while some:
            jobs = (delayed(trials.run)(k, split, some, sizes) for k, split in enumerate(splits))
            for fold in Parallel(n_jobs, return_as="generator" if progress else "list")(jobs):
                for l2, trial in zip(some, fold, strict=True):
                    found.setdefault(l2, []).append(trial)
                advance(len(some))
            _require_a_score(found[some[0]])
            grid = Grid(sizes, found, usual=ridges.listed[-1])
            some = ridges.next(grid, rule)
    if not np.isfinite(grid.mean).any():
        raise ValueError(
            "No model has a finite score on every fold. Check that scoring is defined on "
            "each held-out part of cv, or raise l2."
        )
    return grid


def _require_a_score(folds: list[Trial]) -> None:
    lacks = list(dict.fromkeys(fold.lack for fold in folds if fold.lack))
    if lacks and all(np.isnan(fold.scores[1:]).all() for fold in folds):
        raise ValueError(
            f"No fold of cv can be scored: the held-out rows have {' or '.join(lacks[:3])}. Use "
            "fewer folds, stratified or shuffled ones, or another scoring."
        )


@contextmanager
def _bar(is_shown: bool, title: str, total: int) -> Iterator[Callable[[int], object]]:
    if not is_shown:
        yield lambda _: None
        return
    from tqdm.auto import tqdm

    with tqdm(desc=title, total=total, unit="path") as bar:
        yield bar.update
        bar.total = bar.n  # the grid may have stopped early, or grown
