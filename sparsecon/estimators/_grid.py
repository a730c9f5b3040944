"""Cross-validation's scores over sizes and ridges, and the rules that choose from them."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ._data import Data

_FIRST_SIZES = 20
_SIZES_PER_DOUBLING = 5


@dataclass(frozen=True, eq=False)
class Grid:
    """Entries run from the simplest model on: sizes ascend, and within a size ridges descend."""

    sizes: list[int]
    ridges: list[float]
    scores: np.ndarray  # by size, ridge and fold; higher is better
    causes: frozenset[str]  # of fits that did not converge

    def joined(self, larger: "Grid") -> "Grid":
        scores = np.concatenate([self.scores, larger.scores])
        return Grid(self.sizes + larger.sizes, self.ridges, scores, self.causes | larger.causes)

    def table(self) -> dict[str, np.ndarray]:
        folds = self.scores.shape[-1]
        scores = self.scores.reshape(-1, folds)
        with np.errstate(invalid="ignore", over="ignore"):  # a held-out deviance may be infinite
            mean = scores.mean(axis=1)
            error = scores.std(axis=1) / np.sqrt(folds - 1)
        return {
            "n_nonzero_coefs": np.repeat(self.sizes, len(self.ridges)),
            "l2": np.tile(self.ridges, len(self.sizes)),
            "mean_test_score": mean,
            "sem_test_score": error,
            **{f"split{k}_test_score": scores[:, k] for k in range(folds)},
        }

    def choose(self, rule: str) -> int:
        """A row of `table`: the best, or the best of the smallest size within an error of it."""
        table = self.table()
        mean, size = table["mean_test_score"], table["n_nonzero_coefs"]
        if not (finite := np.isfinite(mean)).any():
            raise ValueError(
                "No model has a finite score on every fold. Check that scoring is defined on "
                "each held-out part of cv, or raise l2."
            )
        mean = np.where(finite, mean, -np.inf)
        best = int(mean.argmax())
        if rule == "best":
            return best
        smallest = size[mean >= mean[best] - table["sem_test_score"][best]].min()
        return int(np.where(size == smallest, mean, -np.inf).argmax())


def default_sizes(data: Data, kept: int) -> list[int]:
    smallest = max(1, kept)
    largest = _feasible(data, smallest + _FIRST_SIZES - 1)
    return list(range(smallest, max(smallest, largest) + 1))


def wider_sizes(data: Data, grid: Grid) -> list[int]:
    """Sizes up to twice the grid's largest, if its best score lies in its last quarter."""
    top, best = grid.sizes[-1], grid.sizes[grid.choose("best") // len(grid.ridges)]
    if best <= 0.75 * top:
        return []
    spaced = np.linspace(top, _feasible(data, 2 * top), _SIZES_PER_DOUBLING + 1)
    return sorted({s for s in spaced.round().astype(int).tolist() if s > top})


def _feasible(data: Data, s: int) -> int:
    """s, or less if X is narrower, or if any s columns would interpolate the data.

    Rows are counted without repeats, so that weights and repeated rows give the same grid.
    """
    s, distinct = min(s, data.X.shape[1]), set()
    rows = np.arange(len(data.y)) if data.weight is None else np.flatnonzero(data.weight)
    for start in range(0, len(rows), s + 2):
        part = data.rows(rows[start : start + s + 2])
        lines = part.X.tocsr() if sp.issparse(part.X) else part.X
        for i, response in enumerate(part.y):
            line = lines[[i]].toarray() if sp.issparse(lines) else lines[i]
            distinct.add((hash(line.tobytes()), response))
        if len(distinct) >= s + 2:
            return s
    return len(distinct) - 2
