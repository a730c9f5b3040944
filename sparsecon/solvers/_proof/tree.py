"""The tree of supports, for any loss and any feasible set.

A node has a fitted set of chosen units and an ordered list of candidates. Its i-th child chooses
candidate i and excludes the earlier ones, so the children's bounds rise with i. A search in depth
holds one node for each level, however long it runs.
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

# A fit on more columns than this costs more than it prunes. But where a few columns stand out
# clearly, one fit at each depth of the first descent is the whole proof, and may be larger.
_LARGEST_RELAXATION, _LARGEST_IN_FIRST_DESCENT = 200, 500
_WORK_PER_ITERATION = 5e7


@dataclass
class _Node:
    chosen: Candidate
    units: Indices
    room: int
    candidates: Indices
    bounds: Floats  # for each child
    next: int = 0


def can_fit_all(evaluator: Evaluator, columns: int) -> bool:
    """Whether the minimum over so many columns is ever worth finding."""
    is_tall = columns <= min(_LARGEST_IN_FIRST_DESCENT, evaluator.samples / 2)
    return columns <= _LARGEST_RELAXATION or is_tall


def tree(incumbent: Incumbent) -> Iterator[float]:
    """Bounds on all that lies below the cutoff, as the search goes on."""
    evaluator, feasible = incumbent.workspace.evaluator, incumbent.workspace.feasible
    start: Floats = np.zeros(len(feasible.rule.keep))
    if not feasible.rule.free:
        yield incumbent.close_leaf(feasible.rule.keep, start)
        return
    others = np.setdiff1d(np.arange(feasible.rule.units), feasible.rule.kept_units)
    path = [_open(incumbent, feasible.rule.keep, start, feasible.rule.free, others, -math.inf)]
    least_leaf = math.inf
    while path:
        enough = evaluator.work + _WORK_PER_ITERATION
        while path and evaluator.work < enough:
            node, i = path[-1], path[-1].next
            if i == len(node.bounds) or _bound_next(incumbent, path) >= _cutoff(incumbent, node):
                path.pop()
                continue
            support, start = _extended(incumbent, node, node.candidates[i : i + 1])
            if node.room > 1:
                later = node.candidates[i + 1 :]
                path.append(_open(incumbent, support, start, node.room - 1, later, node.bounds[i]))
            else:
                least_leaf = min(
                    least_leaf, max(incumbent.close_leaf(support, start), node.bounds[i])
                )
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
    working_set = incumbent.workspace.working_set(len(support))
    options = start, 1e-7, math.inf, 0.0, NO_GUESS
    return Candidate(support, *working_set.run(fit, working_set.hold(support), *options)[:2])


def _open(
    incumbent: Incumbent,
    support: Indices,
    start: Floats,
    room: int,
    candidates: Indices,
    inherited: float,
) -> _Node:
    workspace = incumbent.workspace
    evaluator, feasible = workspace.evaluator, workspace.feasible
    chosen = _fitted(incumbent, support, start)
    is_finite = chosen.fun < math.inf  # too few coordinates may not reach the total
    point = evaluator.at(workspace.dense(chosen if is_finite else incumbent.best))
    scores = promise(evaluator, point, feasible, feasible.rule.support(point.x))
    scores[feasible.rule.units_in(point.x.nonzero()[0])] = math.inf
    candidates = candidates[np.argsort(-scores[candidates], kind="stable")]
    # A support that could be filled further is no better than one that is.
    bounds = np.full(len(candidates) - room + 1, inherited)
    if evaluator.modulus and is_finite:
        level, gains = bounds_with_one_more(evaluator, point, feasible, support)
        gains = gains[candidates]
        steepest_left = np.maximum.accumulate(gains[::-1])[::-1][: len(bounds)]
        with np.errstate(all="ignore"):
            most = np.minimum(room * steepest_left, np.sort(gains)[-room:].sum())
            bounds = np.fmax(bounds, level - most)
    chosen = chosen if is_finite else chosen._replace(values=start)
    return _Node(chosen, feasible.rule.units_in(support), room, candidates, bounds)


def _bound_next(incumbent: Incumbent, path: list[_Node]) -> float:
    """Raise the bounds by the minimum over all the columns that the next child still allows."""
    node, depth, workspace = path[-1], len(path), incumbent.workspace
    # A leaf costs less than its bound, so leaves are bounded only now and then.
    worthwhile = node.next % 8 == 1 if node.room == 1 else node.next > 0 or depth == 1
    if worthwhile and node.bounds[node.next] < (cutoff := _cutoff(incumbent, node)):
        support, start = _extended(incumbent, node, node.candidates[node.next :])
        is_first = all(each.next == 1 for each in path) or (depth, node.next) == (1, 0)
        if len(support) <= _LARGEST_RELAXATION or (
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
