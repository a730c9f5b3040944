"""Cross-validation's scores, by size, ridge and fold."""

import numpy as np

from ..._util.arrays import Floats
from .trials import Trial

Place = tuple[int, int]  # of a size and a ridge


class Grid:
    """Entries run from the simplest model on: sizes ascend, and within a size ridges descend.

    Attributes
    ----------
    scores, null
        By size, ridge and fold; and by fold for the model without features. Higher is better.
        Folds on which no model has a score are left out.
    mean, best
        The mean over the folds, or −∞ where that is not finite; and where it is highest.
    added
        How many ridges lie beyond the strongest `usual` one, since that edge won.
    """

    def __init__(
        self, sizes: list[int], trials: dict[float, list[Trial]], usual: float = np.inf
    ) -> None:
        self.sizes, self.ridges = sizes, sorted(trials, reverse=True)
        self.added = sum(l2 > usual for l2 in self.ridges)
        self.trials = [trials[l2] for l2 in self.ridges]
        scores = np.array([[trial.scores for trial in row] for row in self.trials])
        self._by_split = scores.transpose(2, 0, 1)[1:]
        counted = ~np.isnan(self._by_split).all(axis=(0, 1))
        self.scores, self.null = self._by_split[..., counted], scores[0, counted, 0]
        with np.errstate(invalid="ignore", over="ignore"):  # a held-out deviance may be infinite
            self._raw_mean = self.scores.sum(axis=-1) / counted.sum()
        self.mean = np.where(np.isfinite(self._raw_mean), self._raw_mean, -np.inf)
        self.best = self.place(self.mean.argmax())

    def place(self, row: int | np.integer) -> Place:
        """Of a row of `table`."""
        return divmod(int(row), len(self.ridges))

    def table(self) -> dict[str, np.ndarray]:
        splits = self._by_split.reshape(self.mean.size, -1).T
        return {
            "n_nonzero_coefs": np.repeat(self.sizes, len(self.ridges)),
            "l2": np.tile(self.ridges, len(self.sizes)),
            "mean_test_score": self._raw_mean.ravel(),
            "sem_test_score": standard_error(self.scores).ravel(),
            **{f"split{k}_test_score": scores for k, scores in enumerate(splits)},
        }

    def selection_frequency(self, place: Place, features: int) -> Floats:
        """For each feature, the share of the folds in which its coefficient was not zero."""
        trials = self.trials[place[1]]
        chosen = np.concatenate([trial.features[trial.chosen[1 + place[0]]] for trial in trials])
        return np.bincount(chosen, minlength=features) / len(trials)


def standard_error(scores: np.ndarray) -> np.ndarray:
    """Of the mean along the last axis. It is NaN for a single fold."""
    with np.errstate(invalid="ignore", over="ignore"):
        return scores.std(axis=-1) / np.sqrt(scores.shape[-1] - 1)
