"""What the rules on the support decide at a node of a tree.

The perspective relaxation knows only their `knapsack`, which leaves its bound valid. But each row
is asked whether it can still hold, and a unit is decided if only one choice lets it. A leaf is
checked in full.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._core.feasible import FeasibleSet
from ..._jit.decorators import in_place, in_place_entry, kernel
from ..._jit.memory import Packed, unpack
from ..._util.arrays import Floats, Indices

#: The state of a unit at a node. The order matters, and half of it is a first guess at z.
OUT, UNDECIDED, CHOSEN = range(3)

_SLACK = 1e-8  # of a row's terms; more than the checker allows, so that nothing feasible is lost
_LEAST_COST = 1e-6  # of s units together, as a share of a knapsack's budget
# A row's weight has this power of the share that is used. With 8, gaps were up to six times as wide
# where s is nearly reached.
_TIGHTNESS = 2


class _Rows(NamedTuple):
    """lb ≤ Az ≤ ub, in compressed rows."""

    starts: Indices
    units: Indices
    weights: Floats
    lb: Floats
    ub: Floats


def only_full_supports_matter(feasible: FeasibleSet) -> bool:
    """Whether any unit can join any support that has room, and never makes it worse."""
    return feasible.rule.A is None and feasible.values.min_abs is None


def knapsack(feasible: FeasibleSet, units: Indices, good: Indices) -> tuple[Floats, float] | None:
    """Costs for these units, and a budget within which every allowed support stays.

    They are a weighted sum of the limit s and the rules without negative entries. A row weighs
    more, the more units it bars and the more of it the units of a `good` support use. There is no
    knapsack if that support is limited by s.
    """
    rule = feasible.rule
    if rule.A is None or len(good) >= rule.s:
        return None
    A = sp.csr_array(sp.vstack([rule.A, np.ones((1, rule.units))]))
    ub, used, A = np.append(rule.ub, rule.s), np.ravel(A[:, good].sum(axis=1)), A[:, units]
    sums, least = np.ravel(A.sum(axis=1)), np.ravel(A.min(axis=1).toarray())
    rows = np.flatnonzero((least >= 0) & (ub > 0) & (ub < sums))
    A, ub, used, sums = A[rows], ub[rows], used[rows].clip(min=0), sums[rows]
    weights = np.diff(A.indptr) * (1 - ub / sums) * (used / ub) ** _TIGHTNESS
    if not weights[rows < len(rule.ub)].any():
        return None
    costs = (weights / ub) @ A / weights.sum()
    # Nothing may be free, and the slack covers all rounding.
    return costs + _LEAST_COST / rule.s, 1 + _LEAST_COST + _SLACK * costs.sum()


class Rules:
    """The rules and the limit s, for a tree on these units. All other units are out."""

    def __init__(self, feasible: FeasibleSet, units: Indices) -> None:
        self.address = self.entries = 0  # the address stays 0 if s is the only rule
        if feasible.rule.A is None:
            return
        A, lb, ub = feasible.rule.A, feasible.rule.lb, feasible.rule.ub
        A = sp.csr_array(sp.vstack([sp.csr_array(A)[:, units], np.ones((1, len(units)))]))
        slack = _SLACK * np.ravel(abs(A).sum(axis=1))
        sides = np.append(lb, 0) - slack, np.append(ub, feasible.rule.s) + slack
        rows = _Rows(A.indptr.astype(np.int64), A.indices.astype(np.int64), A.data, *sides)
        self._packed = Packed(rows)
        self.address, self.entries = self._packed.address, A.nnz

    def propagate(self, states: np.ndarray) -> np.ndarray:
        """In place, for the node in each row. Says which can still obey the rules."""
        is_possible = np.ones(len(states), bool)
        if self.address:
            _propagate_each(self.address, states, is_possible)
        return is_possible


@in_place_entry
def _propagate_each(address: int, states: np.ndarray, is_possible: np.ndarray) -> None:
    for node in range(len(states)):
        is_possible[node] = _propagate(address, states[node])


@kernel
def child_of(address: int, parent: Indices, child: Indices, tried: Indices) -> tuple[bool, bool]:
    """Set the state of the child that chooses the last of the `tried` units, and none of the rest.

    Returns whether it can obey the rules, and whether it does so with no further unit.
    """
    for u in range(len(parent)):
        child[u] = parent[u]
    for u in tried:
        child[u] = OUT
    child[tried[-1]] = CHOSEN
    if not _propagate(address, child):
        return False, False
    starts, units, weights, lb, ub = unpack(address, _Rows)
    for i in range(len(lb)):
        level = 0.0
        for k in range(starts[i], starts[i + 1]):
            level += weights[k] * (child[units[k]] == CHOSEN)
        if not lb[i] <= level <= ub[i]:
            return True, False
    return True, True


@in_place
def _propagate(address: int, state: np.ndarray) -> bool:
    starts, units, weights, lb, ub = unpack(address, _Rows)
    has_changed = True
    while has_changed:
        has_changed = False
        for i in range(len(lb)):
            least = most = 0.0
            for k in range(starts[i], starts[i + 1]):
                weight, own = weights[k], state[units[k]]
                least += weight * (own > (OUT if weight < 0 else UNDECIDED))
                most += weight * (own > (OUT if weight > 0 else UNDECIDED))
            may_rise, may_fall = ub[i] - least, most - lb[i]
            if may_rise < 0 or may_fall < 0:
                return False
            for k in range(starts[i], starts[i + 1]):
                if abs(weights[k]) > min(may_rise, may_fall) and state[units[k]] == UNDECIDED:
                    is_chosen = (weights[k] < 0) == (abs(weights[k]) > may_rise)
                    state[units[k]], has_changed = CHOSEN if is_chosen else OUT, True
    return True
