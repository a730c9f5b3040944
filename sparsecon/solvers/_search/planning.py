"""Moves on Newton's model alone: add, drop and swap the best units. f is not evaluated here."""

import math

import numpy as np

from ..._jit.decorators import entry, in_place, kernel
from ..._jit.linking import by_address
from ..._jit.memory import unpack
from ..._kernels.oracle import spend
from ..._kernels.ranking import largest
from .model import LIMIT, WORK, Search, fetch_rows
from .scoring import ADD, DROP, SWAP, Scores, score_singles
from .tableau import EXHAUSTED, FALL, ROWS, UNITS, Columns, Tableau, add, drop, respect_bounds

#: As a share of f.
LEAST_SWAP_GAIN = 1e-11
_TIE = 1e-7  # of gains this close, the earlier unit's wins, so that rounding does not decide

_score = by_address(score_singles)  # it lends its signature to whichever scorer is in use


@in_place
def best_move(search_at: int, tableau_at: int, move: int) -> int:
    """Score all moves of one kind, and return the best unit, or −1."""
    search = unpack(search_at, Search)
    _score(search.scorer, tableau_at, search.scores, move)
    gains, chosen = unpack(search.scores, Scores).gains, unpack(tableau_at, Tableau).chosen
    best, most = -1, -math.inf
    for unit in range(len(gains)):
        if move != DROP and chosen[unit]:
            gains[unit] = -math.inf
        elif move == ADD:
            gains[unit] *= search.weights[unit]
        if gains[unit] > most:
            best, most = unit, gains[unit] + _TIE * abs(gains[unit])
    return best


@entry
def cost_of_weakest(search_at: int) -> float:
    """What dropping the weakest member would add to f, on the model that was made last."""
    search = unpack(search_at, Search)
    weakest = best_move(search_at, search.base, DROP)
    return -unpack(search.scores, Scores).gains[weakest] / 2 if weakest >= 0 else 0.0


@kernel
def plan(
    oracle: int, search_at: int, size: int, swaps: int, least_swap: float, least_addition: float
) -> tuple[int]:
    """Bring the trial tableau to `size` units, and then make at most `swaps` swaps.

    A swap must gain over `least_swap`, and an addition over `least_addition`.
    Returns the number of moves made.
    """
    search = unpack(search_at, Search)
    t, scores = unpack(search.trial, Tableau), unpack(search.scores, Scores)
    made, t.counts[EXHAUSTED] = 0, False
    while t.counts[UNITS] != size or (swaps > 0 and search.counts[WORK] <= search.counts[LIMIT]):
        move = ADD if t.counts[UNITS] < size else DROP if t.counts[UNITS] > size else SWAP
        unit, before = best_move(search_at, search.trial, move), t.sums[FALL]
        least = least_swap if move == SWAP else least_addition
        if unit < 0 or (move != DROP and not scores.gains[unit] > least):
            t.counts[EXHAUSTED] = True
            break
        if move != DROP and fetch_best(oracle, search_at, unit) and len(search.assumed):
            continue  # its true curvature may have changed the ranking
        if move != ADD:
            drop(search.trial, unit if move == DROP else scores.partners[unit])
        if move != DROP:
            add(search.trial, unit)
        respect_bounds(search.trial)
        made, swaps = made + 1, swaps - (move == SWAP)
        work = (t.counts[ROWS] + 4) * len(t.x) * len(t.Q) * (8 if move == SWAP else 3)
        search.counts[WORK] += work
        spend(oracle, work)
        if move == SWAP and not t.sums[FALL] > before:
            break
    return (made,)


#: `plan`, or what stands in for it. The first argument is `Search.planner`.
plan_at = by_address(plan)


@kernel
def fetch_best(oracle: int, search_at: int, best: int) -> bool:
    """The Hessian's rows of this unit and of the next in rank. Says whether they were missing.

    They replace what both tableaux had assumed about their diagonal entries.
    """
    search = unpack(search_at, Search)
    base, trial = unpack(search.base, Tableau), unpack(search.trial, Tableau)
    c = unpack(base.columns, Columns)
    if c.row_in_H[c.starts[best]] >= 0:
        return False
    columns, count = np.empty(len(c.row_in_H), np.int64), 0
    for j in range(c.starts[best], c.starts[best + 1]):
        columns[count], count = j, count + 1
    for unit in largest(unpack(search.scores, Scores).gains, 4 * search.batch, -math.inf):
        if unit != best and count < search.batch and c.row_in_H[c.starts[unit]] < 0:
            for j in range(c.starts[unit], c.starts[unit + 1]):
                columns[count], count = j, count + 1
    fetch_rows(oracle, search_at, columns[:count])
    for j in columns[: count if len(search.assumed) else 0]:
        error = c.H[c.row_in_H[j], j] - search.assumed[j]
        base.Q[0, j], trial.Q[0, j] = base.Q[0, j] + error, trial.Q[0, j] + error
    return True
