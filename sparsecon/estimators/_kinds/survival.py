"""A time for each row, at which either the event happened or observation ended."""

import copy
from typing import Any

import numpy as np

from ..._data import inputs
from ..._data.frames import columns_of, is_frame
from ..._util.arrays import Floats, Matrix
from ..._util.times import are_durations, in_days, merged, with_ties_restored
from ..._util.validation import as_array, as_real, position, require_finite
from ...losses._joint.cox import RiskSets
from .._data import Data
from .base import Kind, Models
from .curves import steps_before

# As a share of the largest risk. A matrix product may round two equal rows differently.
_EQUAL_RISKS = 1e-11
_NO_PAIR = "no event that another row outlives"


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
        if self.constructor.keywords.get("strata") is not None:
            raise ValueError(
                "The estimators have one baseline hazard, and take no strata. Give "
                "sparsecon.losses.Cox(..., strata=...) to sparsecon.minimize or sparsecon.path."
            )
        time, event = time_and_event(data.y)
        return self.constructor(
            data.X, time, event, l2=l2, sample_weight=data.weight, offset=data.offset
        )

    def attributes(self, loss: Any, x: Floats, coef: Matrix, intercept: Any) -> dict[str, Any]:
        ((times, log_hazard),) = loss.log_baseline_hazard(x)
        baseline = {"event_times_": times, "log_baseline_hazard_": log_hazard}
        return {
            "coef_": coef[0],
            "intercept_": 0.0,
            "_has_durations": self.has_durations,
        } | baseline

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
            sets = RiskSets(time, event, weight, None, loss.ties == "efron")
            etas = np.hstack([models.predictors(part) for part in parts])
            return weight.sum() * np.array([sets.value(eta) for eta in etas])

        added = totals(train, test) - totals(train)
        return 2 * (added - added[0]) / test.weights.sum()

    def predict(self, eta: Floats, classes: Any) -> np.ndarray:
        return eta

    def score(self, eta: Floats, classes: Any, y: Any, weight: Any, offset: Floats | None) -> float:
        time, event = time_and_event(self.read(y, len(eta)))
        return concordance(eta, time, event > 0, inputs.as_weights(weight, len(eta)))

    def why_unscorable(self, y: np.ndarray, classes: Any) -> str | None:
        time, event = time_and_event(y)
        when = _order_of_events(time, event > 0)
        return None if (when[event > 0] < when.max()).any() else _NO_PAIR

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
        return [np.asarray(column) for column in columns]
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


def concordance(risk: Floats, time: Floats, event: np.ndarray, weight: Floats) -> float:
    """Harrell's C: of the pairs whose order of events is known, the share that `risk` gets right.

    A tie in risk counts half, and a pair has the product of its weights. Each pair is counted at
    the highest bit in which its ranks in time differ, so this takes O(n log² n).
    """
    n = len(risk)
    when, (distinct, level) = _order_of_events(time, event), np.unique(risk, return_inverse=True)
    level = distinct.searchsorted(merged(distinct, _EQUAL_RISKS * np.abs(distinct).max()))[level]
    right = pairs = 0.0
    for bit in range(int(when.max()).bit_length()):
        block, is_later = (when >> (bit + 1)) * n, (when >> bit) % 2 == 1
        keys, first = (block + level)[is_later], event & ~is_later
        order = np.argsort(keys)
        passed = np.append(0.0, weight[is_later][order].cumsum())
        start, below, up_to, end = (
            passed[np.searchsorted(keys[order], (block + step)[first])]
            for step in (0, level, level + 1, n)
        )
        right += weight[first] @ ((below + up_to) / 2 - start)
        pairs += weight[first] @ (end - start)
    if not pairs:
        raise ValueError(f"y has {_NO_PAIR}, so concordance is undefined.")
    return float(right / pairs)


def _order_of_events(time: Floats, event: np.ndarray) -> np.ndarray:
    """A rank for each row, in which the censored outlive the events at their time."""
    return 2 * np.unique(with_ties_restored(time), return_inverse=True)[1] + ~event


def survival_curves(eta: Floats, times: Any, event_times: Floats, log_hazard: Floats) -> Matrix:
    """exp(−H₀(t)·e^η), in which H₀ steps up at each event."""
    times = np.atleast_1d(as_real(in_days(times, "times"), "times"))
    if times.ndim != 1 or np.isnan(times).any():
        raise ValueError("times must be a number or a list of them, without NaN.")
    steps = np.append(-np.inf, log_hazard)[steps_before(times, event_times)]
    with np.errstate(over="ignore"):
        return np.exp(-np.exp(eta[:, None] + steps))
