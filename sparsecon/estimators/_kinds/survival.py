"""A time for each row, at which either the event happened or observation ended."""

import copy
from typing import Any

import numpy as np

from ..._data import inputs
from ..._data.frames import columns_of, is_frame
from ..._util.arrays import Floats, Indices, Matrix
from ..._util.times import are_durations, in_days
from ..._util.validation import as_array, as_real, position, require_finite
from ...losses._cox import as_entry, partial_likelihood
from .._data import Data, FollowUp
from .base import Kind, Models
from .concordance import NO_PAIR, Pairs
from .curves import steps_before


class Survival(Kind):
    has_durations = False

    def for_response(self, y: Any, weight: Floats | None) -> Kind:
        kind = copy.copy(self)
        kind.has_durations = are_durations(_two_columns(y)[0])
        return kind

    def read(self, y: Any, n: int) -> np.ndarray:
        """A structured array stays one, since that is what the user's scorer expects."""
        time, event = time_and_event(y)
        if len(time) != n:
            raise ValueError(f"y has {len(time)} rows, but X has {n}.")
        is_structured = getattr(getattr(y, "dtype", None), "names", None)
        return as_array(y, "y") if is_structured else np.column_stack([time, event])

    def loss(self, data: Data, l2: float, fit_intercept: bool) -> Any:
        """The baseline hazard does the work of an intercept."""
        for name in FollowUp._fields:
            if self.constructor.keywords.get(name) is not None:
                raise ValueError(
                    f"family_params takes no {name}, which goes by row. Give it to fit."
                )
        time, event = time_and_event(data.y)
        return self.constructor(
            data.X,
            time,
            event,
            l2=l2,
            sample_weight=data.weight,
            offset=data.offset,
            **data.follow_up._asdict(),
        )

    def attributes(self, loss: Any, x: Floats, coef: Matrix, intercept: Any) -> dict[str, Any]:
        times, baseline = (hazards := loss.log_baseline_hazard(x))[0]
        if loss.strata is not None:
            times = np.unique(np.concatenate([when for when, _ in hazards]))
            baseline = dict(zip(loss.strata.tolist(), hazards, strict=True))
        return {
            "coef_": coef[0],
            "intercept_": 0.0,
            "_has_durations": self.has_durations,
            "event_times_": times,
            "log_baseline_hazard_": baseline,
        }

    def intercepts(self, loss: Any, models: Models, train: Data) -> np.ndarray:
        return np.zeros(len(models.W))

    def deviances(
        self, loss: Any, models: Models, intercepts: np.ndarray, train: Data, test: Data
    ) -> Floats:
        """What the test rows add to the partial likelihood of the training rows.

        This is Verweij and van Houwelingen's measure. The test rows' own partial likelihood would
        have small risk sets, and nothing at all for a single row. Its zero is arbitrary and varies
        with the fold's events, so it is counted from the first model, which has no features.
        """

        def totals(*parts: Data) -> Floats:
            time, event = time_and_event(np.concatenate([part.y for part in parts]))
            weight = np.concatenate([part.weights for part in parts])
            strata, entry = (
                None if columns[0] is None else np.concatenate(columns)
                for columns in zip(*(part.follow_up for part in parts), strict=True)
            )
            efron = loss.ties == "efron"
            sets = partial_likelihood(entry, time, event, weight, _numbered(strata), efron)
            etas = np.hstack([models.predictors(part) for part in parts])
            return weight.sum() * np.array([sets.value(eta) for eta in etas])

        added = totals(train, test) - totals(train)
        return 2 * (added - added[0]) / test.weights.sum()

    def predict(self, eta: Floats, classes: Any) -> np.ndarray:
        return eta

    def score(
        self,
        eta: Floats,
        classes: Any,
        y: Any,
        weight: Any,
        offset: Floats | None,
        strata: Any = None,
        entry: Any = None,
    ) -> float:
        rows, weight = self.read(y, len(eta)), inputs.as_weights(weight, len(eta))
        counted, follow_up = weight > 0, read_follow_up(y, weight, strata, entry)
        pairs = _pairs(rows[counted], follow_up.rows(counted))
        return pairs.concordance(eta[counted], weight[counted])

    def why_unscorable(self, y: np.ndarray, classes: Any, follow_up: FollowUp) -> str | None:
        return None if _pairs(y, follow_up).exist() else NO_PAIR

    def strata(self, y: np.ndarray) -> np.ndarray:
        return self.informative(y)

    def informative(self, y: np.ndarray) -> np.ndarray:
        return time_and_event(y)[1] > 0

    def rank(self, y: np.ndarray) -> np.ndarray:
        return super().rank(time_and_event(y)[0])

    def describe(self, tags: Any) -> None:
        """It is neither a classifier nor a regressor."""


def _two_columns(y: Any) -> list[np.ndarray]:
    """The times and the events, each in its own type."""
    if is_frame(y) and len(columns := columns_of(y)) == 2:
        # Polars 1.0 crashes when NumPy 2 asks it for durations.
        is_risky = [str(getattr(column, "dtype", "")).startswith("Duration") for column in columns]
        return [
            np.asarray(c.to_list() if risky else c)
            for c, risky in zip(columns, is_risky, strict=True)
        ]
    array = as_array(y, "y")
    fields = array.dtype.names or ()
    is_event = [array.dtype[name].kind == "b" or name == "event" for name in fields]
    if array.ndim == 1 and sorted(is_event) == [False, True]:
        return [array[fields[k]] for k in np.argsort(is_event)]
    if array.ndim != 2 or array.shape[1] != 2 or fields:
        raise ValueError(
            "y must have the two columns (time, event), or be a structured array with a Boolean "
            f"field for the event and another for the time. It has the shape {array.shape} and "
            f"the type {array.dtype}."
        )
    time, event = array.T
    return [time, event.astype(np.int64) if array.dtype.kind == "m" else event]


def time_and_event(y: Any) -> tuple[Floats, Floats]:
    """From two columns in that order, or from two fields, of which one is Boolean or "event"."""
    time, event = _two_columns(y)
    columns = np.column_stack([as_real(in_days(time, "y"), "y"), as_real(event, "y")])
    require_finite(columns, "y")
    time, event = columns.T.astype(np.float64, order="C")
    if (neither := (event != 0) & (event != 1)).any():
        raise ValueError(
            f"y must have the columns (time, event), but the event at {position(neither)} is "
            f"{event[neither][0]:g}, not 0 or 1."
        )
    return time, event


def read_follow_up(y: Any, weight: Floats | None, strata: Any, entry: Any) -> FollowUp:
    """Checked beside the user's y, and with timedeltas in days."""
    time = time_and_event(y)[0]
    counted = np.ones(len(time), bool) if weight is None else weight > 0
    if strata is not None:
        codes, labels = inputs.as_categories(strata, "strata", counted)
        strata = labels[codes]
    if entry is not None:
        entry = as_entry(entry, time, are_durations(_two_columns(y)[0]), counted)
    return FollowUp(strata, entry)


def _numbered(strata: np.ndarray | None) -> Indices | None:
    return None if strata is None else np.unique(strata, return_inverse=True)[1]


def _pairs(y: np.ndarray, follow_up: FollowUp) -> Pairs:
    time, event = time_and_event(y)
    return Pairs(time, event > 0, _numbered(follow_up.strata), follow_up.entry)


def survival_curves(
    eta: Floats, times: Any, event_times: Floats, baseline: Any, strata: Any
) -> Matrix:
    """exp(−H₀(t)·e^η), in which H₀ steps up at each event of the row's stratum.

    `baseline` is an estimator's `log_baseline_hazard_`.
    """
    times = np.atleast_1d(as_real(in_days(times, "times"), "times"))
    if times.ndim != 1 or np.isnan(times).any():
        raise ValueError("times must be a number or a list of them, without NaN.")
    if isinstance(baseline, dict) != (strata is not None):
        fitted = "with strata, so it needs" if strata is None else "without strata, so it takes no"
        raise ValueError(f"The model was fitted {fitted} strata to predict survival.")
    codes: Indices = np.zeros(len(eta), np.int64)
    hazards = [(event_times, baseline)]
    if strata is not None:
        codes, labels = inputs.as_categories(strata, "strata", np.ones(len(eta), bool))
        if unseen := [label for label in labels.tolist() if label not in baseline]:
            raise ValueError(f"strata has {unseen[0]!r}, for which fit saw no row.")
        hazards = [baseline[label] for label in labels.tolist()]
    steps = np.array(
        [np.append(-np.inf, logs)[steps_before(times, when)] for when, logs in hazards]
    )
    with np.errstate(over="ignore"):
        return np.exp(-np.exp(eta[:, None] + steps[codes]))
