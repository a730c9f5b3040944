"""The tree of supports, for any loss and any feasible set.

A node has a fitted set of chosen units and an ordered list of candidates. Its i-th child chooses
candidate i and excludes the earlier ones, so the children's bounds rise with i. They come from
strong convexity, and from the fit on all that a child still allows (Furnival and Wilson's leaps and
bounds). The depth-first search holds one node for each level, however long it runs. Where fewer
than s units may be best, a last child excludes all candidates, and is a leaf.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._core.claims.bound import bounds_with_one_more
from ..._core.claims.certificate import proved_minimum
from ..._core.evaluator import Evaluator
from ..._core.promise import promise
from ..._core.working_set import Candidate
from ..._kernels.newton import NO_GUESS, fit
from ..._util.arrays import Floats, Indices
from .incumbent import Incumbent
from .propagation import CHOSEN, OUT, UNDECIDED, Rules, only_full_supports_matter

# A fit on more columns than this costs more than it prunes. But where a few columns stand out
# clearly, one fit at each depth of the first descent is the whole proof, and may be larger.
_LARGEST_BOUNDING_FIT, _LARGEST_IN_FIRST_DESCENT = 200, 500
_WORK_PER_ITERATION = 5e7


@dataclass
class _Node:
    chosen: Candidate
    units: Indices
    room: int  # for more units
    candidates: Indices
    bounds: Floats  # for each child
    next: int = 0


def can_fit_all(evaluator: Evaluator, columns: int) -> bool:
    """Whether the minimum over so many columns is ever worth finding."""
    is_tall = columns <= min(_LARGEST_IN_FIRST_DESCENT, evaluator.samples / 2)
    return columns <= _LARGEST_BOUNDING_FIT or is_tall


def tree(incumbent: Incumbent) -> Iterator[float]:
    """Yields lower bounds on f over the supports that are not yet closed."""
    evaluator, rule = incumbent.workspace.evaluator, incumbent.workspace.feasible.rule
    start: Floats = np.zeros(len(rule.keep))
    if not rule.to_choose:
        yield incumbent.close_leaf(rule.keep, start)
        return
    rules = Rules(incumbent.workspace.feasible, np.arange(rule.units))
    others = np.setdiff1d(np.arange(rule.units), rule.kept_units)
    path = [_open(incumbent, rules, rule.keep, start, others, -math.inf)]
    least_leaf = math.inf
    while path:
        enough = evaluator.work + _WORK_PER_ITERATION
        while path and evaluator.work < enough:
            node, i = path[-1], path[-1].next
            if i == len(node.bounds) or _bound_next(incumbent, path) >= _cutoff(incumbent, node):
                path.pop()
                continue
            support, start = _extended(incumbent, node, node.candidates[i : i + 1])
            if node.room > 1 and i < len(node.candidates):
                later = node.candidates[i + 1 :]
                path.append(_open(incumbent, rules, support, start, later, node.bounds[i]))
            else:
                proved = incumbent.close_leaf(support, start)
                least_leaf = min(least_leaf, max(proved, node.bounds[i]))
            node.next += 1
        pending = [node.bounds[node.next] for node in path if node.next < len(node.bounds)]
        yield float(min([least_leaf, *pending]))


def _cutoff(incumbent: Incumbent, node: _Node) -> float:
    return np.min(incumbent.cutoffs(node.units, np.ones((1, len(node.units)), bool)))


def _extended(incumbent: Incumbent, node: _Node, units: Indices) -> tuple[Indices, Floats]:
    """The node's support and values with these units added at zero."""
    added = incumbent.workspace.feasible.rule.coordinates(units)
    support, values, _ = node.chosen
    return np.concatenate([support, added]), np.concatenate([values, np.zeros(len(added))])


def _fitted(incumbent: Incumbent, support: Indices, start: Floats) -> Candidate:
    working_set = incumbent.signs.convex.working_set(len(support))
    options = start, 1e-7, math.inf, 0.0, NO_GUESS
    return Candidate(support, *working_set.run(fit, working_set.hold(support), *options)[:2])


def _open(
    incumbent: Incumbent,
    rules: Rules,
    support: Indices,
    start: Floats,
    candidates: Indices,
    inherited: float,
) -> _Node:
    workspace = incumbent.signs.convex
    evaluator, feasible = workspace.evaluator, workspace.feasible
    units, state = feasible.rule.units_in(support), np.full(feasible.rule.units, OUT, np.int8)
    state[candidates], state[units], room = UNDECIDED, CHOSEN, workspace.s - len(units)
    if not rules.propagate(state[None])[0]:
        return _Node(Candidate(support, start, math.inf), units, room, candidates, np.empty(0))
    candidates = candidates[state[candidates] != OUT]
    chosen = _fitted(incumbent, support, start)
    is_finite = chosen.fun < math.inf  # too few coordinates may not reach the total
    point = evaluator.at(workspace.dense(chosen if is_finite else incumbent.best))
    scores = promise(point, feasible, feasible.rule.support(point.x))
    scores[feasible.rule.units_in(point.x.nonzero()[0])] = math.inf
    is_forced = state[candidates] == CHOSEN
    candidates = candidates[np.lexsort((-scores[candidates], ~is_forced))]
    children = len(candidates) + 1
    if only_full_supports_matter(incumbent.workspace.feasible):
        children -= room
    bounds = np.full(1 if is_forced.any() else children, inherited)
    if evaluator.modulus and is_finite:
        level, gains = bounds_with_one_more(evaluator, point, feasible, support)
        gains = np.append(gains[candidates], 0.0)
        steepest_left = np.maximum.accumulate(gains[::-1])[::-1][: len(bounds)]
        with np.errstate(all="ignore"):  # f ≥ level − the gains of the units that are added
            most = np.minimum(room * steepest_left, np.sort(gains)[-room:].sum())
            bounds = np.fmax(bounds, level - most)
    chosen = chosen if is_finite else chosen._replace(values=start)
    return _Node(chosen, units, room, candidates, bounds)


def _bound_next(incumbent: Incumbent, path: list[_Node]) -> float:
    """Raise the bounds by the minimum over all the columns that the next child still allows."""
    node, depth, workspace = path[-1], len(path), incumbent.signs.convex
    # A leaf costs less than its bound, so leaves are bounded only now and then.
    worthwhile = node.next % 8 == 1 if node.room == 1 else node.next > 0 or depth == 1
    if worthwhile and node.bounds[node.next] < (cutoff := _cutoff(incumbent, node)):
        support, start = _extended(incumbent, node, node.candidates[node.next :])
        is_first = all(each.next == 1 for each in path) or (depth, node.next) == (1, 0)
        if len(support) <= _LARGEST_BOUNDING_FIT or (
            is_first and can_fit_all(workspace.evaluator, len(support))
        ):
            _, values, fun = _fitted(incumbent, support, start)
            if fun >= cutoff or depth == 1:  # the root's bounds are reported
                working_set = workspace.working_set(len(support))
                wanted = cutoff if fun >= cutoff else fun - 1e-7 * abs(fun)
                slots = working_set.hold(support)
                bound = proved_minimum(workspace.evaluator, working_set, slots, values, wanted)
                node.bounds[node.next :] = np.maximum(node.bounds[node.next :], bound)
    return node.bounds[node.next]
