"""The warnings of a fit: about a harmful default ridge or units, and about what the folds found."""

import warnings

import numpy as np

from .._core.result import Result
from .._core.status import MESSAGES, ConvergenceWarning, Status
from ..losses._linear.loss import LinearLoss
from ._columns import ranges
from ._kinds.numbers import ManyNumbers
from ._selection.folds import lone_row
from ._selection.grid import Grid, Place
from ._selection.rules import has_signal
from ._task import Task, curvatures, typical_curvature

# A column counts as crushed by a ridge of twice its curvature, which leaves a third of its effect.
_CRUSHING = 2.0
# Only a column with a smaller range is blamed on its unit. A crushed dummy or count is just rare.
_SMALL_RANGE = 0.5
_NAMED = 5  # columns in a message
_LATE = "The time limit was reached before all sizes and ridges were tried. Raise time_limit."
# Weights that average less than this are shares, and not counts of rows.
_SHARES = 0.1
# A ridge of this share of the curvature takes a tenth off a coefficient.
_NOTICEABLE = 0.1
# At this ratio of spreads, 1% of the variance of one response weighs as much as all of another's.
_DOMINANT = 10.0


def warn_of_default_ridge(task: Task, loss: LinearLoss, l2: float, *, is_one_over_n: bool) -> None:
    """At most once, and in the name of the caller of `fit`."""
    if not l2:
        return
    message = _about_weights(task, loss, l2) if is_one_over_n else None
    if message := message or _about_units(task, loss, l2):
        warnings.warn(message, UserWarning, stacklevel=3)


def warn_of_responses(task: Task) -> None:
    """For the caller of `fit`, if one of several responses would choose the features for all."""
    if not isinstance(task.kind, ManyNumbers):
        return
    y, weights = task.data.y, task.data.weights
    spread = np.sqrt(np.average((y - np.average(y, 0, weights)) ** 2, 0, weights))
    spread[np.ptp(y[weights > 0], axis=0) == 0] = 0.0
    most, least = spread.argmax(), np.where(spread > 0, spread, np.inf).argmin()
    if spread[most] > _DOMINANT * spread[least]:
        message = (
            f"Column {most} of y spreads {spread[most] / spread[least]:.3g} times as far as column "
            f"{least}. A response weighs by its variance in the choice of features, so if they "
            "are in different units, scale each by its standard deviation, or give each its own "
            "features with SparseLinearRegression(shared_support=False)."
        )
        warnings.warn(message, UserWarning, stacklevel=3)


def warn_of_search(
    task: Task, grid: Grid, chosen: Place, result: Result, rows: int | None, is_late: bool
) -> None:
    """At most one warning of each kind, for the caller of `fit`. `rows` is for `has_signal`."""
    trials = [trial for row in grid.trials for trial in row]
    causes = {cause for trial in trials for cause in trial.failures}
    causes |= set() if result.success else {result.message}
    if is_late:
        causes = causes - {MESSAGES[Status.TIME_LIMIT]} | {_LATE}
    if causes:
        fits = "some folds" if result.success else "the chosen model"
        warnings.warn(f"In {fits}: {' '.join(sorted(causes))}", ConvergenceWarning, stacklevel=3)
    if any(trial.ignored_weights for trial in trials):
        message = "scoring takes no sample_weight, so the held-out rows were scored without it."
        warnings.warn(message, UserWarning, stacklevel=3)
    if not grid.sizes[chosen[0]] or causes:
        return
    if (row := lone_row(task)) is not None:
        message = (
            f"Only row {row} has an event or differs in y from the rest. No fold can both learn "
            "from it and be scored on it, so the chosen features may be noise."
        )
        warnings.warn(message, UserWarning, stacklevel=3)
    elif not has_signal(grid, rows):
        message = (
            "No size clearly beats a model without features on the held-out rows, so the chosen "
            "features may be noise."
        )
        if grid.sizes[0] and not len(task.units.keep) and task.given.are_rescalable:
            message += " To allow that model, put 0 in n_nonzero_coefs."
        warnings.warn(message, UserWarning, stacklevel=3)


def _about_weights(task: Task, loss: LinearLoss, l2: float) -> str | None:
    total = loss.total_weight
    if total >= _SHARES * np.count_nonzero(task.data.weights):
        return None
    if l2 < _NOTICEABLE * typical_curvature(task, loss):
        return None
    return (
        f"sample_weight sums to {total:.3g}, so the default ridge, 1 over that sum, is "
        f"{l2:.3g} and shrinks every coefficient. Scale sample_weight to sum to the number "
        "of rows, or pass l2."
    )


def _about_units(task: Task, loss: LinearLoss, l2: float) -> str | None:
    if task.is_standardized:
        return None
    curvature = curvatures(loss)
    suspect = (curvature > 0) & (_CRUSHING * curvature < loss.l2)
    if not suspect.any():
        return None
    spread = ranges(task.data.X)
    crushed = np.flatnonzero(suspect & (spread > 0) & (spread < _SMALL_RANGE))
    if not len(crushed):
        return None
    listed = ", ".join(repr(task.names[j]) if task.names else str(j) for j in crushed[:_NAMED])
    more = f" and {len(crushed) - _NAMED:,} more" * (len(crushed) > _NAMED)
    return (
        f"The default ridge, l2 = {l2:.3g}, crushes the coefficients of columns in small "
        f"units: {listed}{more}. Pass standardize=True, or an l2 of your own."
    )
