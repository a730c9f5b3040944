"""Cox's partial likelihood as a function of η: who is at risk when."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from ..._jit.memory import Packed
from ..._util.arrays import Floats, Indices
from ..._util.cached import cached_property
from ..._util.times import with_ties_restored
from .._linear.model import LinearModel
from . import risk_sums
from .terms import Routines, Terms


class RiskSets(Terms):
    """Checked times, events, weights, and the number of each row's stratum. Nobody need die."""

    routines = Routines(risk_sums.evaluate, risk_sums.product, risk_sums.blocks)
    has_outputs = False

    def __init__(
        self, time: Floats, event: np.ndarray, weight: Floats, strata: Indices | None, efron: bool
    ) -> None:
        strata = np.zeros(len(time), np.int64) if strata is None else strata
        time = time.copy()
        time[weight > 0] = with_ties_restored(time[weight > 0])
        order = np.lexsort((event, -time, strata))  # one who is censored at a time is at risk then
        self._order = order = order[weight[order] > 0]
        time, died, strata = time[order], event[order] != 0, strata[order]
        opens, begins = np.ones((2, len(order) + 1), bool)
        opens[1:-1] = strata[1:] != strata[:-1]
        begins[1:-1] = opens[1:-1] | (time[1:] != time[:-1]) | ~died[:-1]
        self._starts = begins.nonzero()[0]
        firsts = self._starts[:-1]
        self._weight, self._efron = weight[order], int(efron)
        self._times, self._opens = time[firsts], opens[firsts].astype(np.int64)
        self._deaths = np.add.reduceat(self._weight * died, firsts)
        self._turns = risk_sums.turns_of(self._deaths, np.diff(self._starts), self._weight, efron)
        self._scale = 1 / float(self._weight.sum())
        self._dying = np.where(event != 0, weight * self._scale, 0.0)

    @cached_property
    def _turns(self) -> Floats:
        """For a pickle that was made without them."""
        return self._deaths if self._efron else np.ones(len(self._deaths))

    @property
    def events(self) -> float:
        """The weight of all who died."""
        return float(self._deaths.sum())

    def new_record(self, model: LinearModel | None = None) -> Any:
        batches = self._starts, self._deaths, self._opens, self._turns
        joins = np.empty((len(self._order), 6))
        return risk_sums.Record(self._order, self._weight, *batches, self._scale, joins)

    def second(self, record: Any, first: Floats) -> Floats:
        return np.maximum(first + self._dying, 0.0)

    def _evaluated(self, eta: Floats) -> tuple[float, Any]:
        packed, row = Packed(self.new_record()), np.array(eta, dtype=np.float64, ndmin=2)
        value = self.routines.evaluate(packed.address, row, np.empty_like(row), np.zeros(1), 0.0)
        return value, packed.record

    def value(self, eta: Floats) -> float:
        """Minus the log partial likelihood, over the whole weight."""
        return self._evaluated(eta)[0]

    def least_value(self) -> float:
        """A floor under `value`, which is not 0 where deaths are tied or weighted."""
        return risk_sums.least_value(self._deaths, self._turns) * self._scale

    def log_hazards(self, eta: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For each stratum, its times of death and the log of Breslow's cumulative hazard."""
        levels = eta[self._order] + np.log(self._weight)
        edges = [*self._opens.nonzero()[0], len(self._opens)]
        for first, end in pairwise(edges):
            start = self._starts[first]
            at_risk = np.logaddexp.accumulate(levels[start : self._starts[end]])
            deadly = first + self._deaths[first:end].nonzero()[0][::-1]
            steps = np.log(self._deaths[deadly]) - at_risk[self._starts[deadly + 1] - 1 - start]
            yield self._times[deadly], np.logaddexp.accumulate(steps)
