"""Cox's proportional hazards, for censored times."""

from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._data import inputs
from .._util.arrays import Floats, Indices
from .._util.cached import cached_property
from .._util.times import are_durations, in_days, with_ties_restored
from .._util.validation import as_array, as_point, position
from ._joint.cox import RiskSets
from ._joint.late_entry import RiskIntervals
from ._joint.loss import JointLoss
from ._linear.model_point import dense

# So many rows rule out nearly all the columns that vary within strata, before all are read.
_SAMPLED_ROWS = 20


class Cox(JointLoss):
    """Minus the log partial likelihood of η = Xx + offset, over n, plus (l2/2)‖x‖².

    A larger η means an earlier event. There is no intercept, since the baseline hazard absorbs it.
    After one sort, an evaluation takes time and memory in proportion to n, or with `entry`
    to n·log(n).

    Parameters
    ----------
    X, offset
        As for `GLM`.
    time
        For each sample, when it had the event or was last seen without it. None is negative.
        Timedeltas count in days. Times that agree to eight digits are tied, as in R.
    event
        True or 1 where the event was seen, and False or 0 where the time is censored.
    l2
        The ridge, 1e-5/n by default, with n the sum of the weights.
    ties
        How events at the same time count. For "breslow" each meets the whole risk set. For
        "efron", which is the more accurate, they leave it bit by bit.
    strata
        A label for each sample. Each stratum has a baseline hazard, and risk sets, of its own.
        A column that is constant within every stratum has no effect on f.
    entry
        For each sample, when it came under observation. It is at risk in (entry, time]. So a
        subject whose features change may have a row for each interval (start, stop].
    sample_weight
        A weight of k counts as k copies of the row, whose events are then tied. Under "efron", a
        fraction that is left over counts as that fraction of a last event, unlike in R's `coxph`.
        But weights that are all below 1, or average below 1/2, are shares and not counts. Their
        tied events count as in R, whatever their scale.

    Attributes
    ----------
    strata
        The sorted labels of the rows with a positive weight, or None.

    Examples
    --------
    >>> import sparsecon
    >>> X = [[1.0, 3.0], [0.0, 2.0], [1.0, 2.0], [0.0, 1.0], [1.0, 0.0]]
    >>> sparsecon.minimize(Cox(X, [1, 2, 2, 5, 7], [1, 1, 1, 0, 1], l2=0.1), 1).support
    array([1])
    """

    _terms: RiskSets
    strata: np.ndarray | None
    #: The columns that are constant within every stratum, and their entries, by stratum.
    _absorbed: tuple[Indices, Any] | None = None

    def __init__(
        self,
        X: Any,
        time: ArrayLike,
        event: ArrayLike,
        *,
        l2: ArrayLike | None = None,
        ties: Literal["efron", "breslow"] = "efron",
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> None:
        if not isinstance(ties, str) or ties not in ("efron", "breslow"):
            raise ValueError(f'ties must be "efron" or "breslow", not {ties!r}.')
        self.ties = ties
        by_row = {"time": time, "event": event, "strata": strata, "entry": entry, "offset": offset}
        table, weights = self._read_rows(X, sample_weight, **by_row)
        times, events = as_survival(time, event, weights > 0)
        if entry is not None:
            entry = as_entry(entry, times, are_durations(as_array(time, "time")), weights > 0)
        codes = self.strata = None
        if strata is not None:
            codes, self.strata = inputs.as_categories(strata, "strata", weights > 0)
            has_event = np.bincount(codes, weights * events)[codes] > 0
            table, self._absorbed = _without_absorbed(table, codes, has_event & (weights > 0))
        self._assemble(
            X, table, weights, events, l2=l2, fit_intercept=False, offset=offset, shift_free=True
        )
        self._terms = partial_likelihood(entry, times, events, weights, codes, ties == "efron")
        self._visit_origin()

    @property
    def n_events(self) -> float:
        """The weight of the rows with an event, for the package's own use as the n of BIC."""
        return self._terms.events

    def log_baseline_hazard(self, x: ArrayLike) -> list[tuple[Floats, Floats]]:
        """For each stratum, its times of events, and the log of the cumulative hazard H at each.

        H is Breslow's estimate for η = 0. A sample survives beyond such a time with probability
        exp(−exp(log H + η)). In logs, that holds even where H itself would overflow.
        """
        x, matrix = as_point(x, "x", self.dim), self._model.matrix
        support = np.flatnonzero(x)
        eta = matrix.dot(support, x[support]) + self._model.offset[: self.n_samples]
        hazards = list(self._terms.log_hazards(eta))
        shifts = np.full(len(hazards), matrix.shift[support] @ x[support])
        if self._absorbed is not None:
            columns, entries = self._absorbed
            shifts += entries @ x[columns]
        return [(times, logs - shift) for (times, logs), shift in zip(hazards, shifts, strict=True)]

    @cached_property
    def _floor(self) -> float:
        least = self._terms.least_value()
        return least - 1e-12 * abs(least)

    def _settings(self) -> dict[str, Any]:
        return {"l2": self.l2, "ties": self.ties}


def _without_absorbed(
    table: Any, strata: Indices, counted: np.ndarray
) -> tuple[Any, tuple[Indices, Any] | None]:
    """X with zeros for the columns that the baseline hazards absorb, and `Cox._absorbed`.

    Such a column has no curvature, and a slope that is only rounding. Without a ridge, Newton's
    method would follow that slope until the other columns were lost in the rounding of η.
    """
    if not (isinstance(table, np.ndarray) or sp.issparse(table)):
        return table, None
    rows, columns = np.flatnonzero(counted), np.arange(table.shape[1])
    examples = np.zeros(strata.max() + 1, np.int64)  # a row of each stratum
    examples[strata[rows]] = rows
    for some in rows[:: -1 - len(rows) // _SAMPLED_ROWS], rows:
        differs = table[np.ix_(some, columns)] != table[np.ix_(examples[strata[some]], columns)]
        if not len(columns := columns[np.ravel(differs.sum(axis=0)) == 0]):
            return table, None
    sizes = np.ravel(abs(table[np.ix_(examples, columns)].astype(float)).sum(axis=0))
    if not len(columns := columns[(sizes > 0) & (sizes < np.inf)]):  # an infinity is refused later
        return table, None
    entries, table = dense(table[np.ix_(examples, columns)]), table.copy()
    if sp.issparse(table):
        table.data[np.isin(np.arange(table.shape[1]), columns).repeat(np.diff(table.indptr))] = 0
    else:
        table[:, columns] = 0
    return table, (columns, entries)


def partial_likelihood(entry: Any, *arguments: Any) -> RiskSets:
    """From the checked entries or None, and the arguments of `RiskSets`."""
    return RiskSets(*arguments) if entry is None else RiskIntervals(entry, *arguments)


def as_entry(entry: Any, times: Floats, has_durations: bool, counted: np.ndarray) -> Floats:
    """In the unit of the times, which `has_durations` says came as timedeltas."""
    entries = inputs.as_column(in_days(entry, "entry"), "entry", len(counted))
    if are_durations(as_array(entry, "entry")) != has_durations and entries.any():
        raise ValueError("entry and the times must both be timedeltas, or both be numbers.")
    both, wrong = np.append(entries[counted], times[counted]), np.zeros(len(counted), bool)
    wrong[counted] = np.greater_equal(*with_ties_restored(both).reshape(2, -1))
    if wrong.any():
        raise ValueError(
            f"entry is {entries[wrong][0]:g} at {position(wrong)}, which is not before that row's "
            f"time, {times[wrong][0]:g}. A row is at risk in (entry, time]."
        )
    return entries


def as_survival(time: Any, event: Any, counted: np.ndarray) -> tuple[Floats, Floats]:
    """Times, and events coded 0/1. Only the `counted` rows must make sense."""
    times = inputs.as_column(in_days(time, "time"), "time", len(counted))
    events = inputs.as_column(event, "event", len(counted))
    if (wrong := (times < 0) & counted).any():
        raise ValueError(f"time has the negative value {times[wrong][0]:g} at {position(wrong)}.")
    if (wrong := (events != 0) & (events != 1) & counted).any():
        raise ValueError(
            f"event has the value {events[wrong][0]:g} at {position(wrong)}. It must be 1 where "
            "the event was seen and 0 where the time is censored; time comes before event."
        )
    if not events[counted].any():
        among = "" if counted.all() else " among the rows of positive weight"
        raise ValueError(f"event has no event{among}: every time is censored, so nothing is known.")
    return times, events
