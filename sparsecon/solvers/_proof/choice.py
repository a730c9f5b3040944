"""Which trees to search, and how they divide the time and the memory."""

import math
from collections.abc import Iterator

from ..._core.workspace import Workspace
from .incumbent import Incumbent
from .perspective_tree import perspective_tree
from .quadratic_tree import numbers_stored, quadratic_tree
from .tree import can_fit_all, tree

#: The numbers that the trees may store between them: 0.5 GB.
MEMORY = 2**26

# How many supports the tree of supports can visit in some minutes: fitted, and by elimination.
_LEAVES_BY_FITS, _LEAVES_BY_ELIMINATION = 1e7, 1e11
# The tree of supports goes first for this much work. That ends most small problems, which then
# never wait for the other tree to be compiled.
_HEAD_START = 5e7
# The perspective tree seldom closes a gap above this share of `Evaluator.stake`. It then does only
# a little work for each multiplication of the other tree.
_FAR, _LITTLE = 0.5, 0.2
# Where it may, it does this much instead if the other tree eliminates, whose multiplications take 4
# to 9 times as long as its own; or under min_abs, which the other tree's bounding fits ignore.
_MUCH = 5.0


def rising_bounds(incumbent: Incumbent) -> Iterator[float]:
    """Yields lower bounds on f over the supports that are not yet closed.

    The tree of supports wins with few columns and little ridge, and the perspective tree with a
    strong ridge. Where either might, they take turns, which costs twice the work of the better.
    """
    workspace = incumbent.workspace
    stored = numbers_stored(workspace)
    eliminates, supports = stored <= MEMORY, tree_of_supports(incumbent)
    if _has_a_chance(workspace, eliminates):
        memory = MEMORY - int(stored) if eliminates else MEMORY
        favour = _MUCH if eliminates or workspace.feasible.values.min_abs is not None else 1.0
        yield from _in_turns(incumbent, supports, perspective_tree(incumbent, memory), favour)
        return
    bound = None
    for bound in perspective_tree(incumbent, MEMORY):
        yield bound
    if bound is None:  # the perspective tree does not apply
        yield from supports


def tree_of_supports(incumbent: Incumbent) -> Iterator[float]:
    """By elimination where the loss and the memory allow that, and otherwise by fits."""
    return (quadratic_tree if numbers_stored(incumbent.workspace) <= MEMORY else tree)(incumbent)


def _has_a_chance(workspace: Workspace, eliminates: bool) -> bool:
    """Whether the tree of supports can prune by its fits, or else can visit every leaf."""
    feasible, evaluator = workspace.feasible, workspace.evaluator
    if can_fit_all(evaluator, feasible.dim) or (eliminates and evaluator.samples > feasible.dim):
        return True
    choices = feasible.rule.units - len(feasible.rule.kept_units)
    leaves = math.comb(choices, min(feasible.rule.to_choose, choices - feasible.rule.to_choose, 20))
    return leaves <= (_LEAVES_BY_ELIMINATION if eliminates else _LEAVES_BY_FITS)


def _in_turns(
    incumbent: Incumbent, supports: Iterator[float], perspective: Iterator[float], favour: float
) -> Iterator[float]:
    """Until the tree of supports ends. Turns go by work and not by the clock, so a run repeats."""
    evaluator, credit = incumbent.workspace.evaluator, -_HEAD_START
    while True:
        before, is_perspective = evaluator.work, credit > 0
        bound = next(perspective if is_perspective else supports, None)
        spent = evaluator.work - before
        if not is_perspective:
            credit += spent
        elif bound is None:  # it does not apply, or has left a leaf unproved
            credit = -math.inf
            continue
        else:
            fun = incumbent.best.fun
            credit -= spent / (_LITTLE if fun - bound > _FAR * evaluator.stake(fun) else favour)
        if bound is None:
            return
        yield bound
