"""Branch and bound on the perspective relaxation, lowest bound first.

A node has chosen some units and ruled some out. Its children choose one more, or rule it out. The
open nodes are relaxed in batches, which two workers split in a fixed way, so the answer does not
depend on the number of cores.
"""

import math
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from ..._core.working_set import WorkingSet
from ..._core.workspace import Workspace
from ..._util.arrays import Floats, Indices, scatter
from ..._util.clock import now
from ..._util.threads import in_parallel
from .admm import Subproblem
from .incumbent import Incumbent
from .moduli import moduli
from .propagation import CHOSEN, OUT, UNDECIDED, Rules, knapsack, only_full_supports_matter
from .relaxation import LEAF, PRUNED, Nodes, Stop, relax
from .spared import enclosing_box

_COPIED_FOR_ROOT = 2**21  # entries of X; the root takes few passes, so only a small copy repays it
_WIDEST_SUPPORT = 500  # coordinates; beyond, one Newton step of a node takes seconds
_BEYOND_THE_SUPPORT = 300  # how many more coordinates a Newton step may have
_BATCH = 128  # the most nodes in a round
# Multiplications in a round: enough for a second thread, enough to yield a bound, and the most.
_FOR_TWO_THREADS, _REPORTED, _LONGEST = 3e6, 5e7, 5e8
# The root is solved accurately, as its bound is reported and rules out most columns. Any other
# node is solved only well enough to choose its branch.
_ROOT_ACCURACY, _ROOT_STEPS, _ROOT_ROUNDS = 0.003, 4, 25  # a round has so many Newton steps
_NODE_ACCURACY, _NODE_STEPS = 0.3, 8
# Inexact steps can lead x far astray. There the bound is a difference of huge terms, in which the
# small error of an intercept counts. So f may rise above the best by only this many times its size.
_CEILING = 10
_MOST_ROOTS = 2  # the second has larger moduli; a third gains nothing


def perspective_tree(incumbent: Incumbent, memory: int) -> Iterator[float]:
    """Yields lower bounds on f over the supports that are not yet closed.

    It stores at most `memory` numbers: a quarter for the nodes, and as many for each worker's
    columns. There are no bounds if a column has neither a modulus nor a box, or if the supports
    are too large.
    """
    rule = incumbent.workspace.feasible.rule
    sizes = np.sort(np.diff(rule.starts))
    width = int(sizes[len(sizes) - rule.s :].sum())
    if not only_full_supports_matter(incumbent.workspace.feasible):  # s may be no limit at all
        width = min(width, 2 * len(incumbent.best.support) + 20)
    if width > _WIDEST_SUPPORT or not rule.to_choose:
        return
    tree = _Tree(
        incumbent, np.arange(rule.units), width, memory, _COPIED_FOR_ROOT, np.zeros(rule.dim)
    )
    if not tree.subproblem.modulus.all():
        return
    tree.set_root(rule.kept_units, incumbent.workspace.dense(incumbent.best), -math.inf)
    for _ in range(_MOST_ROOTS):
        if not (yield from tree.relax_root()):
            return
        # Fewer columns take less memory, and a quadratic has more curvature on them.
        before, tree = tree.modulus_at_root(), tree.on_survivors()
        if not tree.modulus_at_root() > 1.1 * before:
            break
    yield from tree.search()


class _Tree:
    """On some of the units, which it numbers anew."""

    def __init__(
        self,
        incumbent: Incumbent,
        units: Indices,
        width: int,
        memory: int,
        most_copied: int,
        weights: Floats,
    ) -> None:
        self._memory = memory
        self._incumbent, self._units, self._width = incumbent, units, width
        self._workspace = workspace = incumbent.workspace
        self._columns = workspace.feasible.rule.coordinates(units)
        self._rules = Rules(workspace.feasible, units)
        self.subproblem = _subproblem(incumbent, units, width, memory, weights)
        entries = workspace.evaluator.column_size * len(self._columns)
        most_copied = min(most_copied, memory // 4)
        self._copies_columns = workspace.evaluator.copies and entries <= most_copied
        self._workers: list[_Worker] = []
        self._least_leaf = math.inf
        self._used = 0
        self._node_work = 1.0  # in the last round

        stored, depth = (
            min(len(self._columns), 2 * width + 100),
            workspace.feasible.rule.to_choose + 1,
        )
        node_bytes = len(units) + 12 * stored + 8 * len(self.subproblem.lb) + 50
        capacity = max(8 * memory // 4 // node_bytes, 4 * depth)
        self._batch_size = min(_BATCH, capacity // (4 * depth))
        self._most_open = capacity - self._batch_size * (2 * depth + 1)
        self._nodes = Nodes(
            np.empty((capacity, len(units)), np.int8),
            np.empty((capacity, stored), np.int32),
            np.empty((capacity, stored)),
            np.empty((capacity, len(self.subproblem.lb))),
            *np.empty((3, capacity)),
            *np.empty((2, capacity), np.int64),
        )

    def set_root(self, chosen: Indices, x: Floats, bound: float, multipliers: Any = 0.0) -> None:
        """The root, from units and a point in the problem's own numbering."""
        nodes, x = self._nodes, x[self._columns]
        nodes.state[0] = np.where(np.isin(self._units, chosen), CHOSEN, UNDECIDED)
        slots = np.flatnonzero(x)[: nodes.nonzeros.shape[1]]
        nodes.nonzeros[0] = -1
        nodes.nonzeros[0, : len(slots)], nodes.values[0, : len(slots)] = slots, x[slots]
        nodes.multipliers[0], nodes.bound[0], nodes.gap[0] = multipliers, bound, math.inf
        nodes.state[0, np.isin(self._units, self._workspace.feasible.values.barred)] = OUT
        self._used = 1
        self._apply_rules(np.arange(1))

    def relax_root(self) -> Generator[float, None, bool]:
        """Returns whether it is still open."""
        nodes, root = self._nodes, np.arange(1)
        for _ in range(_ROOT_ROUNDS):
            before = nodes.bound[0]
            self._relax(root, _ROOT_ACCURACY, _ROOT_STEPS)
            if nodes.branch_on[0] < 0:
                self._close_or_split(root)
                yield self._least_leaf
                return False
            self._try_rounding(0)
            self._apply_rules(root)
            yield float(nodes.bound[0])
            if nodes.bound[0] == math.inf:  # the rules cannot hold with what the bound has left
                return False
            enough = _ROOT_ACCURACY * (self._incumbent.cutoff - nodes.bound[0])
            if nodes.gap[0] <= enough or not nodes.bound[0] - before > enough / 10:
                break
        return True

    def on_survivors(self) -> "_Tree":
        """The same root, without the units that it has ruled out."""
        nodes, state = self._nodes, self._nodes.state[0]
        self._workers.clear()
        survivors, memory = self._units[state != OUT], self._memory
        if not len(survivors):
            return self
        # Moduli that favour the root's heavy columns help on portfolios. In a regression the deep
        # nodes use other columns, and the proof would take two to three times as long.
        values = self._workspace.feasible.values
        weights = np.abs(self._x(0)) * (values.has_rows or values.min_abs is not None)
        tree = _Tree(self._incumbent, survivors, self._width, memory, memory, weights)
        tree.set_root(
            self._units[state == CHOSEN], self._x(0), nodes.bound[0], nodes.multipliers[0]
        )
        return tree

    def modulus_at_root(self) -> float:
        """Summed with the root's |x| as weights, since only those coordinates add to its bound."""
        return float(self.subproblem.modulus @ np.abs(self._x(0)[self._columns]))

    def search(self) -> Iterator[float]:
        evaluator = self._workspace.evaluator
        reported = evaluator.work
        while len(batch := self._next_batch()):
            self._relax(batch, _NODE_ACCURACY, _NODE_STEPS)
            if len(left := batch[self._nodes.branch_on[batch] >= 0]):
                self._try_rounding(left[self._nodes.room[left].argmin()])
            self._close_or_split(batch)
            if evaluator.work >= reported + _REPORTED:
                yield min(self._least_leaf, float(self._nodes.bound[: self._used].min()))
                reported = evaluator.work
        yield self._least_leaf

    def _next_batch(self) -> Indices:
        """The open nodes with the lowest bounds; or, while memory is short, with the least room.

        That is a depth-first search, which adds at most two batches of nodes for each depth.
        """
        bounds = self._nodes.bound[: self._used]
        bounds[bounds >= self._incumbent.cutoff] = math.inf
        batch = np.flatnonzero(bounds < math.inf)
        keys = bounds[batch] if len(batch) < self._most_open else self._nodes.room[batch]
        most = min(self._batch_size, max(int(_LONGEST / self._node_work), 2))
        if len(batch) > most:
            batch = batch[np.argpartition(keys, most)[:most]]
        return batch[np.argsort(bounds[batch], kind="stable")]

    def _relax(self, batch: Indices, accuracy: float, steps: int) -> None:
        evaluator = self._workspace.evaluator
        # A pass over a large X in place takes all the cores by itself.
        may_split = evaluator.capabilities.thread_safe and self._copies_columns == evaluator.copies
        is_worthwhile = len(batch) > 1 and len(batch) * self._node_work > _FOR_TWO_THREADS
        count = 2 if may_split and is_worthwhile else 1
        while len(self._workers) < count:
            self._workers.append(_Worker(self._workspace, self._columns, self._copies_columns))
        seconds, stop = evaluator.deadline - now(), Stop(accuracy, steps)
        is_chosen = self._nodes.state[batch] == CHOSEN
        self._nodes.cutoff[batch] = self._incumbent.cutoffs(self._units, is_chosen)

        def work(place: int) -> None:
            own = batch[place::count].copy()
            self._workers[place].run(seconds, self.subproblem, self._nodes, own, stop)

        before = evaluator.work
        in_parallel(work, range(count), evaluator.cancel_forks)
        self._node_work = (evaluator.work - before) / len(batch)

    def _close_or_split(self, batch: Indices) -> None:
        """Close the nodes that are pruned or are leaves, and split the others."""
        nodes, branch_on = self._nodes, self._nodes.branch_on[batch]
        for node in batch[branch_on == LEAF]:
            units = self._units[nodes.state[node] >= (UNDECIDED if nodes.room[node] else CHOSEN)]
            support = self._workspace.feasible.rule.coordinates(units)
            proved = self._incumbent.close_leaf(support, self._x(node)[support])
            self._least_leaf = min(self._least_leaf, max(proved, float(nodes.bound[node])))
        nodes.bound[batch[(branch_on == LEAF) | (branch_on == PRUNED)]] = math.inf
        parents, units = batch[branch_on >= 0], branch_on[branch_on >= 0]
        spare = np.flatnonzero(nodes.bound[: self._used] == math.inf)[: len(parents)]
        fresh = np.arange(self._used, self._used + len(parents) - len(spare))
        children, self._used = np.append(spare, fresh), self._used + len(fresh)
        for array in nodes:
            array[children] = array[parents]
        nodes.state[parents, units], nodes.state[children, units] = OUT, CHOSEN
        self._apply_rules(np.append(parents, children))

    def _apply_rules(self, batch: Indices) -> None:
        """Decide what the rules decide, close the nodes that break them, and count the room."""
        states = self._nodes.state[batch]
        self._nodes.bound[batch[~self._rules.propagate(states)]] = math.inf
        self._nodes.state[batch] = states
        self._nodes.room[batch] = self._workspace.s - (states == CHOSEN).sum(axis=1)

    def _try_rounding(self, node: int) -> None:
        """Try the support on which a node's relaxed x is largest."""
        workspace, x = self._workspace, self._x(node)
        sizes = scatter(self._columns, self.subproblem.modulus, len(x)) * x * x
        rule = workspace.feasible.rule
        if self.subproblem.fills:
            support = rule.best_support(sizes)
        elif rule.allows(units := self._rounded(node, x, rule.unit_sums(sizes)[self._units])):
            support = rule.coordinates(units)
        else:
            return
        self._incumbent.offer(workspace.fit(support, x[support], self._incumbent.cutoff))

    def _rounded(self, node: int, x: Floats, sizes: Floats) -> Indices:
        """The chosen units, and the largest others that the rules admit and `min_abs` favours."""
        state, subproblem = self._nodes.state[node : node + 1].copy(), self.subproblem
        is_large = np.abs(x[self._columns]) > subproblem.min_abs / 2
        wanted = np.flatnonzero(np.logical_or.reduceat(is_large, subproblem.starts[:-1]))
        for unit in wanted[np.argsort(-sizes[wanted], kind="stable")]:
            if state[0, unit] == UNDECIDED and (state == CHOSEN).sum() < self._workspace.s:
                trial = state.copy()
                trial[0, unit] = CHOSEN
                state = trial if self._rules.propagate(trial)[0] else state
        return self._units[state[0] == CHOSEN]

    def _x(self, node: int) -> Floats:
        stored = self._nodes.nonzeros[node] >= 0
        columns = self._columns[self._nodes.nonzeros[node, stored]]
        return scatter(columns, self._nodes.values[node, stored], self._workspace.dim)


class _Worker:
    """All the tree's columns, in the order of its slots, for one thread."""

    def __init__(self, workspace: Workspace, columns: Indices, copies: bool) -> None:
        self._evaluator = workspace.evaluator.fork()
        self._evaluator.copies, self._evaluator.deadline = copies, workspace.evaluator.deadline
        self._working_set = WorkingSet(self._evaluator, workspace.feasible, len(columns), False)
        self._working_set.hold(columns)

    def run(self, seconds: float, *arguments: object) -> None:
        self._evaluator.deadline = now() + seconds  # each thread has its own clock
        self._working_set.run(relax, *arguments)


def _subproblem(
    incumbent: Incumbent, units: Indices, width: int, memory: int, weights: Floats
) -> Subproblem:
    workspace = incumbent.workspace
    evaluator, feasible = workspace.evaluator, workspace.feasible
    columns = feasible.rule.coordinates(units)
    modulus = diagonal = moduli(evaluator, columns, memory, weights[columns])
    if evaluator.costs.cheap_diagonal:
        points = evaluator.origin, evaluator.at(workspace.dense(incumbent.best))
        diagonal = np.max([point.full_diagonal[columns] for point in points if point], axis=0)
    low, high = np.outer([-1, 1], np.full(len(columns), math.inf))
    if not modulus.all():
        low, high = (side[columns] for side in enclosing_box(incumbent))
    if feasible.values.bounded:
        low = np.maximum(low, feasible.values.low[columns])
        high = np.minimum(high, feasible.values.high[columns])
    # Within a box no modulus is needed. This one changes f by far less than its rounding.
    reach = np.maximum(-low, high).clip(min=1e-100)
    modulus = np.maximum(modulus, 1e-20 * min(abs(incumbent.best.fun), 1e50) / reach / reach)
    (A, lb, ub), best = feasible.values.rows, incumbent.best.fun
    A, least = A[:, columns], np.zeros(len(columns))
    if feasible.values.min_abs is not None:
        least = feasible.values.min_abs[columns]
    with np.errstate(all="ignore"):
        responses = (A * A / np.maximum(diagonal, modulus)).max(axis=1, initial=1e-300)
    priced = knapsack(feasible, units, feasible.rule.units_in(incumbent.best.support))
    costs, budget = priced or (np.ones(len(units)), float(feasible.rule.s))
    return Subproblem(
        starts=np.append(0, np.diff(feasible.rule.starts)[units].cumsum()),
        modulus=modulus,
        sqrt_diagonal=np.sqrt(diagonal),
        low=low,
        high=high,
        min_abs=least,
        columns=np.ascontiguousarray(A.T),
        lb=lb.copy(),
        ub=ub.copy(),
        responses=responses,
        ceiling=best + _CEILING * (abs(best) + abs(evaluator.at(feasible.origin()).value)),
        widest=width + _BEYOND_THE_SUPPORT,
        costs=costs,
        budget=budget,
        has_knapsack=priced is not None,
        fills=only_full_supports_matter(feasible),
    )
