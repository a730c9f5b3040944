"""The rules on the support, lb ≤ Az ≤ ub, as the compiled search sees them."""

from typing import NamedTuple

import numpy as np

from ...._core.feasible.rule import SupportRule
from ...._jit.decorators import in_place
from ...._jit.memory import Packed, unpack
from ...._kernels.linalg import fill
from ...._kernels.ranking import largest
from ...._util.arrays import Floats, Indices

_FEW_UNITS = 3  # a rule on so few, as in a hierarchy, offers no choice among rivals
_DEPTH = 3  # levels of a hierarchy that enter a shortlist together


class Rules(NamedTuple):
    """A by columns, for the units of a shortlist. It may have no rows."""

    starts: Indices  # of each unit's entries
    rule_of: Indices  # for each entry
    entries: Floats
    lb: Floats
    ub: Floats
    activity: Floats  # Az, for the support last given to `set_support`
    touched: Indices  # for each unit, whether the move in hand has already added or dropped it


def new_rules(rule: SupportRule, units: Indices) -> Packed:
    starts, rule_of, entries = (
        np.zeros(len(units) + 1, np.int64),
        np.empty(0, np.int64),
        np.empty(0),
    )
    lb = ub = entries
    if rule.A is not None:
        A = rule.A[:, units]
        used = np.flatnonzero(np.diff(A.indptr))
        A, lb, ub = A[used].tocsc(), rule.lb[used], rule.ub[used]
        starts, rule_of, entries = A.indptr.astype(np.int64), A.indices.astype(np.int64), A.data
    touched = np.zeros(len(units), np.int64)
    return Packed(Rules(starts, rule_of, entries, lb, ub, np.empty(len(lb)), touched))


def promoted(rule: SupportRule, scores: Floats, members: Indices, length: int) -> Floats:
    """Scores for a shortlist of this length, raised for the units that moves under the rules need.

    Those are the best rivals of the members in each rule, and what a good unit needs with it.
    """
    A, scores = rule.A, np.nan_to_num(scores, neginf=-1e300)
    scores[members] = -1e300
    gains, top = np.maximum(scores - np.median(scores), 0.0), scores.max()
    shared = np.flatnonzero(np.diff(A[:, members].indptr) * (np.diff(A.indptr) > _FEW_UNITS))
    for i in shared[: length // 2]:
        units, costs = (
            A.indices[A.indptr[i] : A.indptr[i + 1]],
            A.data[A.indptr[i] : A.indptr[i + 1]],
        )
        ranks = np.where(gains[units] > 0, gains[units] / np.abs(costs), scores[units] - top)
        scores[units[largest(ranks, max(length // (3 * len(shared)), 1), -np.inf)]] = top
    entries = A.tocoo()
    rows, units = entries.row, entries.col
    activity = A[:, members].sum(axis=1)[rows] + entries.data
    is_blocked = (activity > rule.ub[rows]) | (activity < rule.lb[rows])
    for _ in range(_DEPTH):
        for sign in 1.0, -1.0:
            pushing, opposing = is_blocked & (sign * entries.data > 0), sign * entries.data < 0
            best = np.full(A.shape[0], -np.inf)
            np.maximum.at(best, rows[pushing], scores[units[pushing]])
            np.maximum.at(scores, units[opposing], best[rows[opposing]])
    return scores


@in_place
def set_support(rules_at: int, chosen: Indices) -> bool:
    """Returns whether the rules allow it."""
    rules = unpack(rules_at, Rules)
    fill(rules.activity, 0.0)
    for unit in range(len(chosen) if len(rules.lb) else 0):
        if chosen[unit]:
            change(rules_at, unit, 1.0)
    is_allowed = True
    for i in range(len(rules.lb)):
        is_allowed &= (rules.lb[i] <= rules.activity[i]) & (rules.activity[i] <= rules.ub[i])
    return is_allowed


@in_place
def change(rules_at: int, unit: int, sign: float) -> None:
    """Let a unit enter the support, or with the sign −1 leave it."""
    rules = unpack(rules_at, Rules)
    for e in range(rules.starts[unit], rules.starts[unit + 1]):
        rules.activity[rules.rule_of[e]] += sign * rules.entries[e]


@in_place
def effect_of(rules_at: int, unit: int, sign: float) -> tuple[float, float]:
    """How much violation that `change` would mend in some rules, and how much cause in others."""
    rules, mended, caused = unpack(rules_at, Rules), 0.0, 0.0
    for e in range(rules.starts[unit], rules.starts[unit + 1]):
        i = rules.rule_of[e]
        before = rules.activity[i]
        after = before + sign * rules.entries[e]
        rise = max(rules.lb[i] - after, after - rules.ub[i], 0.0)
        rise -= max(rules.lb[i] - before, before - rules.ub[i], 0.0)
        mended, caused = mended + max(-rise, 0.0), caused + max(rise, 0.0)
    return mended, caused
