"""Cox's partial likelihood and its derivatives, by sweeps along the rows in order of time.

Rows come latest first, in *batches*: a censored row alone, or all the deaths at one time. Each row
joins its batch, and each batch the risk set. A variance over a risk set is then a weighted sum of
squared contrasts, one for each joining, so the Hessian needs no difference of large sums.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._data.columns import combine, correlate
from ..._data.gram import are_same, interrupted
from ..._jit.decorators import entry, in_place, scalar
from ..._jit.elementary import exp, log
from ..._jit.memory import unpack
from ..._kernels.linalg import fill
from ..._util.arrays import Floats, Indices, Matrix

# Columns of `Record.joins`, for a row joining its batch and for a batch joining the risk set: the
# newcomer's share of the risk, the rest of that share, and the weight of the squared contrast.
# A batch joins at its last row.
_ROW_SHARE, _ROW_REST, _ROW_WEIGHT, _SHARE, _REST, _WEIGHT = range(6)

# Efron's terms change slowly from one death to the next. A run this many times shorter than its
# distance from their pole is summed by Gauss's rule with three nodes, to 1e-15.
_SMOOTH = 64


class Record(NamedTuple):
    order: Indices  # the rows that count
    weight: Floats  # in that order
    starts: Indices  # of the batches, and the end
    deaths: Floats  # the weight of those in each batch
    opens: Indices  # 1 for a batch that begins a stratum
    turns: Floats  # in how many equal steps each batch leaves the risk set; 1 for Breslow
    scale: float  # 1 over the whole weight
    joins: Matrix


def turns_of(deaths: Floats, rows: Indices, weight: Floats, efron: bool) -> Floats:
    """For Efron, a turn for each unit of a batch's weight; or for each row, if weights are shares.

    Taken for numbers of copies, shares would seldom make a whole death, and give Breslow's rule.
    """
    if not efron:
        return np.ones(len(deaths))
    are_shares = weight.max() < 1 or weight.mean() < 0.5
    return rows.astype(np.float64) if are_shares else deaths


@scalar
def _draw(others: float, dying: float, mass: float) -> tuple[float, float, float, float]:
    """For a mass of deaths drawn from a risk in two parts: log risk, shares, and their product."""
    total = others + dying
    inverse = 1 / total
    lost = (others - (total - dying)) * inverse  # the digits of a tiny `others`
    share, rest = dying * inverse, others * inverse
    return mass * (log(total) + lost), mass * share, mass * rest, mass * share * rest


@in_place
def draws(
    others: float, dying: float, deaths: float, turns: float
) -> tuple[float, float, float, float]:
    """The sum of `_draw` over a batch. For Efron, its weight dies turn by turn."""
    if turns <= 1:
        return _draw(others, dying, deaths)
    logs = shares = rests = products = 0.0
    left, pole, each = turns, others * turns / dying, deaths / turns
    while left > 0:
        run = np.floor(min((left + pole) / _SMOOTH, left))
        nodes, middle, spread, outer = 1, left, 0.0, 0.0
        if run > 3:
            nodes, middle, spread = 3, left - (run - 1) / 2, math.sqrt((3 * run * run - 7) / 20)
            outer = run * (run * run - 1) / (24 * spread * spread)
        else:
            run = min(left, 1.0)
        for node in range(nodes):
            alive = middle + (0.0 if node == 0 else spread if node == 1 else -spread)
            a, b, c, d = _draw(others, dying * (alive / turns), outer if node else run - 2 * outer)
            logs, shares, rests, products = logs + a, shares + b, rests + c, products + d
        left -= run
    return each * logs, each * shares, each * rests, each * products


@entry
def least_value(deaths: Floats, turns: Floats) -> float:
    """The sum that is approached as every batch comes to outweigh all that outlive it."""
    total = 0.0
    for b in range(len(deaths)):
        total += draws(0.0, deaths[b], deaths[b], turns[b])[0] if deaths[b] > 0 else 0.0
    return total


@entry
def evaluate(
    address: int, eta: Matrix, first: Matrix, intercept: Floats, precision: float
) -> float:
    record = unpack(address, Record)
    risk, work = np.empty(len(record.order)), np.empty((len(record.deaths), 3))
    value = _risks(address, eta[0], risk, work) + _join(address, risk, work)
    _share_out(address, work, first[0])
    return value * record.scale


@in_place
def _risks(address: int, eta: Floats, risk: Floats, work: Matrix) -> float:
    """Each row's risk, in units of the greatest so far, which no spread of η can overflow.

    `work` gets each batch's factor from the previous unit. Returns the deaths' Σ w(unit − η).
    """
    order, weight, starts, deaths, opens, _, _, _ = unpack(address, Record)
    top = value = 0.0
    for b in range(len(deaths)):
        top = before = -math.inf if opens[b] else top
        for t in range(starts[b], starts[b + 1]):
            top = max(top, eta[order[t]])
        work[b, 0] = 1.0 if top == before else math.exp(before - top)
        for t in range(starts[b], starts[b + 1]):
            risk[t] = eta[order[t]] - top
            value -= weight[t] * risk[t] if deaths[b] > 0 else 0.0
    for t in range(len(risk)):
        risk[t] = weight[t] * exp(risk[t])
    return value


@in_place
def _join(address: int, risk: Floats, work: Matrix) -> float:
    """Fill in the shares, and put each batch's draws in `work`. Returns the deaths' Σ log risk."""
    _, _, starts, deaths, _, turns, _, joins = unpack(address, Record)
    total = value = 0.0
    for b in range(len(deaths)):
        dying, others = 0.0, total * work[b, 0]
        for t in range(starts[b], starts[b + 1]):
            share, rest = 1.0, 0.0
            if dying > 0:
                share, rest = risk[t] / (dying + risk[t]), dying / (dying + risk[t])
            dying += risk[t]
            joins[t, _ROW_SHARE], joins[t, _ROW_REST] = share, rest
            joins[t, _SHARE], joins[t, _REST], joins[t, _WEIGHT] = 0.0, 1.0, 0.0
        total, last = others + dying, starts[b + 1] - 1
        joins[last, _SHARE], joins[last, _REST] = dying / total, others / total
        logs = shares = rests = products = 0.0
        if deaths[b] > 0:
            logs, shares, rests, products = draws(others, dying, deaths[b], turns[b])
        work[b, 0], work[b, 1], work[b, 2] = shares, rests, products
        value += logs
    return value


@in_place
def _share_out(address: int, work: Matrix, first: Floats) -> None:
    """Hand the deaths back to the rows at risk, which gives the derivatives and the weights."""
    order, weight, starts, deaths, _, _, scale, joins = unpack(address, Record)
    earlier = 0.0  # the deaths at earlier times that fall to this batch or to those after it
    for b in range(len(deaths) - 1, -1, -1):
        start, last = starts[b], starts[b + 1] - 1
        taken, rest = earlier * joins[last, _SHARE], joins[last, _REST]
        joins[last, _WEIGHT] = scale * (work[b, 2] + taken * rest)
        mass, earlier = work[b, 0] + taken, work[b, 1] + earlier * rest
        for t in range(last, start - 1, -1):
            own = mass * joins[t, _ROW_SHARE]
            joins[t, _ROW_WEIGHT] = scale * own * joins[t, _ROW_REST]
            # For a lone row, a form that does not cancel when it has nearly all the risk.
            first[order[t]] = scale * (taken - work[b, 1] if start == last else own - weight[t])
            mass *= joins[t, _ROW_REST]


@scalar
def _mix(share: float, new: float, rest: float, old: float) -> float:
    return share * new + rest * old


@in_place
def _contrasts(address: int, change: Floats, weighted: Matrix) -> float:
    """Each joining's contrast times its weight. Returns the curvature along the change."""
    order, joins = unpack(address, Record).order, unpack(address, Record).joins
    batch = mean = curvature = 0.0
    for t in range(len(order)):
        own = change[np.uint64(order[t])]
        inner, batch = own - batch, _mix(joins[t, _ROW_SHARE], own, joins[t, _ROW_REST], batch)
        outer, mean = batch - mean, _mix(joins[t, _SHARE], batch, joins[t, _REST], mean)
        weighted[t, 0], weighted[t, 1] = joins[t, _ROW_WEIGHT] * inner, joins[t, _WEIGHT] * outer
        curvature += weighted[t, 0] * inner + weighted[t, 1] * outer
    return curvature


@in_place
def _spread_back(address: int, weighted: Matrix, out: Floats) -> None:
    """The transpose of taking contrasts."""
    order, joins = unpack(address, Record).order, unpack(address, Record).joins
    batch = mean = 0.0
    fill(out, 0.0)
    for t in range(len(order) - 1, -1, -1):
        inner, outer = weighted[t, 0], weighted[t, 1]
        batch, mean = batch + (joins[t, _SHARE] * mean + outer), joins[t, _REST] * mean - outer
        out[np.uint64(order[t])] = joins[t, _ROW_SHARE] * batch + inner
        batch = joins[t, _ROW_REST] * batch - inner


@entry
def product(address: int, change: Matrix) -> float:
    weighted = np.empty((len(unpack(address, Record).order), 2))
    _contrasts(address, change[0], weighted)
    _spread_back(address, weighted, change[0])
    return 0.0


@entry
def blocks(
    address: int,
    oracle: int,
    columns: int,
    left: Indices,
    right: Indices,
    scratch: Floats,
    out: Matrix,
) -> float:
    same, one = are_same(left, right), np.empty(1)
    weighted, column = np.empty((len(unpack(address, Record).order), 2)), scratch
    one[0] = 1.0
    for a in range(len(left)):
        fill(column, 0.0)
        combine(columns, left[a : a + 1], one, column)
        curvature = _contrasts(address, column, weighted)
        if not same or a > 0:
            _spread_back(address, weighted, column)
            correlate(columns, right[:a] if same else right, column, out[a])
        if same:
            out[a, a] = curvature
            for b in range(a):
                out[b, a] = out[a, b]
        if interrupted(oracle, len(column) * (len(right) + 32)):
            break
    return 0.0
