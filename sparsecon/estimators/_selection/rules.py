"""The rules that choose a row of the grid's table.

The constants come from held-out deviances on 28 real tables and 5 kinds of planted model.
Half as much again of any moves the mean deviance by a few per cent at most.
"""

import numpy as np

from ..._util.arrays import Floats, Matrix
from .grid import Grid, standard_error

# Two models differ clearly if their scores, fold by fold, are this many standard errors apart.
_CLEARLY = 2.0
# Small sizes and strong ridges that fall short by this many standard errors are not smoothed over.
_CLIFF = 8.0
# Standard deviations of the smoothing: in the log of the size, and in steps of the ridge.
_SIZE_WIDTH, _RIDGE_WIDTH = 0.2, 0.8
# In standard errors: of models that score alike, the one with more ridge is the safer.
_WORTH_OF_A_STRONGER_RIDGE = 0.2
# A gain below the null deviance of this many rows may be luck. Pure noise gained more in 6 of 84
# trials, and real tables seldom less.
_LUCK = 7.0
# As a share of the gain over the model without features: the rounding of an exact fit.
_ROUNDING = 1e-13


def highest(grid: Grid) -> int:
    return int(grid.mean.argmax())


def within_one_error(grid: Grid) -> int:
    """The best of the smallest size that comes within a standard error of the best of all."""
    enough = grid.mean[grid.best] - np.nan_to_num(standard_error(grid.scores[grid.best]))
    size = int((grid.mean >= enough).any(axis=1).argmax())
    return size * len(grid.ridges) + int(grid.mean[size].argmax())


def smoothed(grid: Grid) -> int:
    """Of the models that the folds cannot tell from the best, that with the best neighbours.

    The best of some hundreds of noisy scores is mostly the luckiest, and its neighbours in size
    and ridge did not share the luck. But poor scores from too few features or too much ridge say
    nothing against the next model, so those far behind are left out. Poor scores on the other
    side do count: they show that overfitting is near.
    """
    shortfall = grid.mean[grid.best] - grid.mean
    shortfall[shortfall <= _rounding(grid)] = 0.0
    error = float(np.nan_to_num(standard_error(grid.scores[grid.best])))
    is_near = shortfall <= _CLIFF * error
    if error <= _rounding(grid):  # there is no noise to smooth away
        return int((shortfall == 0).argmax())
    size, ridge = is_near.any(axis=1).argmax(), is_near.any(axis=0).argmax()
    kept = shortfall[size:, ridge:] / error
    kept = np.minimum(kept, kept[np.isfinite(kept)].max())
    log_sizes, steps = np.log(np.maximum(grid.sizes[size:], 0.5)), np.arange(kept.shape[1])
    cost = np.full(shortfall.shape, np.inf)
    cost[size:, ridge:] = _kernel(log_sizes / _SIZE_WIDTH) @ kept @ _kernel(steps / _RIDGE_WIDTH).T
    # An added ridge must earn its place, or the grid would grow until no model was left.
    cost[size:, ridge:] += _WORTH_OF_A_STRONGER_RIDGE * np.maximum(steps + ridge, grid.added)
    cost[~np.isfinite(shortfall) | beats(grid, grid.scores[grid.best], grid.scores)] = np.inf
    return int(cost.argmin())


RULES = {"smooth": smoothed, "best": highest, "1se": within_one_error}


def has_signal(grid: Grid, rows: int | None) -> bool:
    """Whether the best model beats that without features by more than luck.

    A few folds tell little about their own error. So where the scores are deviances that are 0 for
    a perfect fit, the number of `rows` is given, and the size of the gain is judged too.
    """
    best = grid.scores[grid.best]
    if rows is None:
        return bool(beats(grid, best, grid.null))
    is_large = rows * (best - grid.null).mean() > -_LUCK * grid.null.mean()
    return bool(is_large and beats(grid, best, grid.null, errors=1.0))


def beats(grid: Grid, scores: Floats, rivals: np.ndarray, errors: float = _CLEARLY) -> np.ndarray:
    """Whether these scores, one for each fold, are clearly higher than each rival's."""
    with np.errstate(invalid="ignore", over="ignore"):
        gains = scores - rivals
        margin = errors * np.nan_to_num(standard_error(gains)) + _rounding(grid)
        return ~(gains.mean(axis=-1) <= margin)


def _rounding(grid: Grid) -> float:
    gain = grid.mean[grid.best] - grid.null.mean()
    return _ROUNDING * abs(gain) if np.isfinite(gain) else 0.0


def _kernel(places: Floats) -> Matrix:
    """Rows of Gaussian weights, cut off so that one absurd score spoils only its neighbours."""
    distances = np.abs(places[:, None] - places)
    weights = np.where(distances < 4, np.exp(-(distances**2) / 2), 0.0)
    return weights / weights.sum(axis=1, keepdims=True)
