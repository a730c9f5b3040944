"""Cox's partial likelihood where rows enter late, so that the risk sets are not nested.

Taking those who have yet to enter from a running sum would cancel, once risks differ widely. So
the times of death are the leaves of a segment tree. A row is a *member* of the few nodes that cover
its time at risk, and a leaf's risk set is the members of all nodes above it. Those who die at a
time are the members of a node apart, its *batch*. Every sum then has only positive terms.

With m times, node v has the parent v // 2, the leaves are m to 2m − 1, and the batches follow.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._jit.decorators import entry, in_place
from ..._jit.elementary import exp
from ..._jit.memory import unpack
from ..._kernels.linalg import fill
from ..._util.arrays import Floats, Indices, Matrix, Rows
from ..._util.times import with_ties_restored
from .._linear.model import LinearModel
from . import risk_sums
from .cox import RiskSets
from .terms import Routines, blocks_by_products


class _Record(NamedTuple):
    product: int  # see `blocks_by_products`
    rows: Rows  # with `nodes`, the memberships; those of the batches come first
    nodes: Rows
    weight: Floats  # by row
    deaths: Floats  # the weight of those at each time
    dying: int  # how many rows die
    turns: Floats  # as in `risk_sums`
    scale: float  # 1 over the whole weight
    share: Floats  # each member's part of the risk of its node and of all above that
    inherited: Floats  # the part of those above, for each node
    mass: Floats  # the deaths that fall to each node and to those above it
    contrast: Floats  # for each time, the weight of the squared contrast of its leaf and its batch
    log_risk: Floats  # of all who are at risk at each time


@entry
def _evaluate(
    address: int, eta: Matrix, first: Matrix, intercept: Floats, precision: float
) -> float:
    record = unpack(address, _Record)
    top, total = np.empty(len(record.mass)), np.empty(len(record.mass))
    _sum_risks(address, eta[0], top, total)
    value = _draw_deaths(address, top, total)
    _, rows, nodes, weight, deaths, dying, _, scale, share, inherited, mass, _, _ = record
    times = len(deaths)
    for node in range(2 * times - 1, 1, -1):
        mass[node // 2] += inherited[node] * mass[node]
    fill(first[0], 0.0)
    for at in range(dying):
        row, batch = rows[at], nodes[at]
        value += weight[row] * (top[batch] - eta[0, row])
        # A form that does not cancel where a lone row has nearly all the risk.
        excess = share[at] * deaths[batch - 2 * times] - weight[row]
        first[0, row] = scale * (excess - share[at] * mass[batch - times])
    for at in range(dying, len(rows)):
        first[0, rows[at]] += scale * share[at] * mass[nodes[at]]
    return value * scale


@in_place
def _sum_risks(address: int, eta: Floats, top: Floats, total: Floats) -> None:
    """Each node's risk with that of all above it, in units of exp(top), which cannot overflow."""
    _, rows, nodes, weight, deaths, _, _, _, share, inherited, _, _, _ = unpack(address, _Record)
    fill(top, -1e308)
    fill(total, 0.0)
    for at in range(len(rows)):
        top[nodes[at]] = max(top[nodes[at]], eta[rows[at]])
    for node in range(2, 2 * len(deaths)):
        top[node] = max(top[node], top[node // 2])
    for at in range(len(rows)):
        share[at] = eta[rows[at]] - top[nodes[at]]
    for at in range(len(rows)):  # a loop of its own is vectorised
        share[at] = exp(share[at])
    for at in range(len(rows)):
        share[at] *= weight[rows[at]]
        total[nodes[at]] += share[at]
    for node in range(2, 2 * len(deaths)):
        above = total[node // 2] * math.exp(top[node // 2] - top[node])
        total[node] += above
        inherited[node] = above / total[node] if above > 0 else 0.0
    for at in range(len(rows)):
        share[at] /= total[nodes[at]]


@in_place
def _draw_deaths(address: int, top: Floats, total: Floats) -> float:
    """Share each time's deaths between its leaf and its batch, which gets the unit of both.

    Returns the deaths' Σ log risk, in those units.
    """
    record = unpack(address, _Record)
    times, value = len(record.deaths), 0.0
    fill(record.mass, 0.0)
    for t in range(times):
        leaf, batch = times + t, 2 * times + t
        unit = max(top[leaf], top[batch])
        others = total[leaf] * math.exp(top[leaf] - unit)
        dying = total[batch] * math.exp(top[batch] - unit)
        logs, record.mass[batch], record.mass[leaf], record.contrast[t] = risk_sums.draws(
            others, dying, record.deaths[t], record.turns[t]
        )
        top[batch], record.log_risk[t] = unit, unit + math.log(others + dying)
        value += logs
    return value


@entry
def _product(address: int, changes: Matrix) -> float:
    """Only differences from means enter, so a small curvature is not lost in rounding."""
    _, rows, nodes, _, deaths, _, _, scale, share, inherited, mass, contrast, _ = unpack(
        address, _Record
    )
    times, change, before = len(deaths), changes[0], changes[0].copy()
    mean, pull = np.empty(len(mass)), np.empty(len(mass))
    fill(mean, 0.0)
    fill(pull, 0.0)
    fill(change, 0.0)
    for at in range(len(rows)):
        mean[nodes[at]] += share[at] * before[rows[at]]
    for node in range(2, 2 * times):
        mean[node] += inherited[node] * mean[node // 2]
    for t in range(times):
        leaf, batch = times + t, 2 * times + t
        pull[leaf] = contrast[t] * (mean[leaf] - mean[batch])
        pull[batch] = -pull[leaf]
    for node in range(2 * times - 1, 1, -1):
        own = pull[node] + mass[node] * (mean[node // 2] - mean[node])
        pull[node // 2] += inherited[node] * own
    for at in range(len(rows)):
        row, node = rows[at], nodes[at]
        change[row] += scale * share[at] * (mass[node] * (before[row] - mean[node]) + pull[node])
    return 0.0


class RiskIntervals(RiskSets):
    """For rows that are at risk in (entry, time]. It has another record, and other routines."""

    routines = Routines(_evaluate, _product, blocks_by_products)

    def __init__(
        self,
        entry: Floats,
        time: Floats,
        event: np.ndarray,
        weight: Floats,
        strata: Indices | None,
        efron: bool,
    ) -> None:
        rows = np.flatnonzero(weight > 0)
        strata = np.zeros(len(rows), np.int64) if strata is None else strata[rows]
        # Number the moments so that each stratum's come after those of the one before.
        moments = with_ties_restored(np.append(entry[rows], time[rows]))
        moments, ranks = np.unique(moments, return_inverse=True)
        enters, leaves = ranks.reshape(2, -1) + strata * len(moments)
        died = event[rows] != 0
        deadly, batches = np.unique(leaves[died], return_inverse=True)
        first, end = deadly.searchsorted(enters, "right"), deadly.searchsorted(leaves, "right")
        members, nodes = _covering(rows, first, end - died, len(deadly))
        self._rows = np.concatenate([rows[died], *members]).astype(np.uint32)
        self._nodes = np.concatenate([2 * len(deadly) + batches, *nodes]).astype(np.uint32)
        self._deaths = np.bincount(batches, weight[rows[died]]).astype(np.float64)
        self._times = moments[deadly % len(moments)]
        self._edges = deadly.searchsorted(np.arange(strata.max() + 2) * len(moments))
        self._turns = risk_sums.turns_of(self._deaths, np.bincount(batches), weight[rows], efron)
        self._weight, self._scale = weight.copy(), 1 / float(weight.sum())
        self._dying = np.where(event != 0, weight * self._scale, 0.0)
        self._count = len(batches)

    def new_record(self, model: LinearModel | None = None) -> _Record:
        times = len(self._deaths)
        return _Record(
            0,
            self._rows,
            self._nodes,
            self._weight,
            self._deaths,
            self._count,
            self._turns,
            self._scale,
            share=np.empty(len(self._rows)),
            inherited=np.empty(2 * times),
            mass=np.empty(3 * times),
            contrast=np.empty(times),
            log_risk=np.empty(times),
        )

    def log_hazards(self, eta: Floats) -> Iterator[tuple[Floats, Floats]]:
        steps = np.log(self._deaths) - self._evaluated(eta)[1].log_risk
        for start, end in pairwise(self._edges):
            yield self._times[start:end], np.logaddexp.accumulate(steps[start:end])


def _covering(
    rows: Indices, first: Indices, end: Indices, leaves: int
) -> tuple[list[Indices], list[Indices]]:
    """The nodes that cover each row's leaves from `first` to before `end`, as rows and nodes."""
    members, nodes = [], []
    first, end = first + leaves, end + leaves
    while (is_open := first < end).any():
        rows, first, end = rows[is_open], first[is_open], end[is_open]
        left, right = first % 2 == 1, end % 2 == 1
        members += [rows[left], rows[right]]
        nodes += [first[left], end[right] - 1]
        first, end = (first + 1) // 2, end // 2
    return members, nodes
