"""Filling the grid, fold by fold."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from ..._util.clock import now
from ..._util.progress import progress_bar
from .candidates import Ridges
from .folds import Split
from .grid import Grid
from .trials import Trial, Trials

# The final fit has more rows than a fold, and polishes its answer. It gets the time of two paths.
_PATHS_FOR_THE_FINAL = 2


@dataclass
class Explorer:
    """`is_late` becomes True once the `deadline` has cost a grid some of its ridges or sizes."""

    trials: Trials
    splits: list[Split]
    rule: Callable[[Grid], int]
    n_jobs: int | None
    progress: bool
    deadline: float
    is_late: bool = False
    _last_path: float = 0.0  # seconds
    _reserved: float = 0.0  # seconds for the final fit

    def seconds_for_the_final(self) -> float:
        """Copying and scoring a fold cannot be cut short, and must not leave the model empty."""
        return max(self.deadline - now(), self._reserved)

    def grid(self, sizes: list[int], ridges: Ridges) -> Grid:
        """Round by round, until `ridges` has no more for the grid as it then is."""
        found: dict[float, list[Trial]] = {}
        title, usual = f"cross-validation, sizes to {sizes[-1]}", ridges.listed[-1]
        paths = len(self.splits) * len(ridges.listed)
        with progress_bar(self.progress, title, paths, "path") as advance:
            if self.deadline < math.inf:  # so that a moderate ridge is there, however soon it ends
                self._add(found, sizes, [ridges.moderate], advance)
            tried, some = [], ridges.next(None, self.rule)
            while some:
                self._add(found, sizes, [l2 for l2 in some if l2 not in found], advance)
                tried += some
                # The moderate ridge waits for its turn, so that an ample limit changes nothing.
                counted = found if self.is_late else {l2: found[l2] for l2 in tried}
                grid = Grid(sizes, counted, usual)
                some = [] if self.is_late else ridges.next(grid, self.rule)
        if not np.isfinite(grid.mean).any():
            raise ValueError(
                "No model has a finite score on every fold. Check that scoring is defined on "
                "each held-out part of cv, or raise l2."
            )
        return grid

    def _add(
        self,
        found: dict[float, list[Trial]],
        sizes: list[int],
        ridges: list[float],
        advance: Callable[[int], object],
    ) -> None:
        """Under a deadline one ridge at a time, of which only the first may be cut short."""
        turns = math.ceil(len(self.splits) / effective_n_jobs(self.n_jobs))
        parallel = Parallel(self.n_jobs, return_as="generator" if self.progress else "list")
        for some in [ridges] if self.deadline == math.inf else [[l2] for l2 in ridges]:
            started = now()
            seconds = max(self.deadline - started, 0.0) / (turns + _PATHS_FOR_THE_FINAL)
            self.is_late |= bool(found) and seconds < self._last_path
            if self.is_late:
                return
            run = delayed(self.trials.run)
            jobs = (run(k, split, some, sizes, seconds) for k, split in enumerate(self.splits))
            folds = []
            for fold in parallel(jobs):
                folds.append(fold)
                advance(len(some))
            self._last_path = (now() - started) / turns
            self._reserved = _PATHS_FOR_THE_FINAL * min(seconds, self._last_path)
            self.is_late = any(trial.is_late for fold in folds for trial in fold)
            if not (self.is_late and found):
                found |= {l2: [fold[k] for fold in folds] for k, l2 in enumerate(some)}
                _require_a_score(found[some[0]])


def _require_a_score(folds: list[Trial]) -> None:
    lacks = list(dict.fromkeys(fold.lack for fold in folds if fold.lack))
    if lacks and all(np.isnan(fold.scores[1:]).all() for fold in folds):
        raise ValueError(
            f"No fold of cv can be scored: the held-out rows have {' or '.join(lacks[:3])}. Use "
            "fewer folds, stratified or shuffled ones, or another scoring."
        )
