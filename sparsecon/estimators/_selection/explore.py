"""Filling the grid, fold by fold."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from .candidates import is_ridge_enough
from .folds import Split
from .grid import Grid
from .trials import Trial, Trials

# Each round copies the rows of every fold anew, and ends with a chance to stop.
_RIDGES_PER_ROUND = 3


def explore(
    trials: Trials,
    splits: list[Split],
    sizes: list[int],
    ridges: list[float],
    *,
    may_stop: bool,
    n_jobs: int | None,
    progress: bool,
) -> Grid:
    """The ridges ascend. If it `may_stop`, it leaves out those that are clearly too strong."""
    step = _RIDGES_PER_ROUND if may_stop else len(ridges)
    found: dict[float, list[Trial]] = {}
    title = f"cross-validation, sizes to {sizes[-1]}"
    with _bar(progress, title, len(splits) * len(ridges)) as advance:
        for start in range(0, len(ridges), step):
            some = ridges[start : start + step]
            jobs = (delayed(trials.run)(k, split, some, sizes) for k, split in enumerate(splits))
            for fold in Parallel(n_jobs, return_as="generator" if progress else "list")(jobs):
                for l2, trial in zip(some, fold, strict=True):
                    found.setdefault(l2, []).append(trial)
                advance(len(some))
            _require_a_score(found[some[0]])
            grid = Grid(sizes, found)
            if np.isfinite(grid.mean).any() and is_ridge_enough(grid):
                break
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
        bar.total = bar.n  # what is left was not needed
