"""Branch and bound on the perspective relaxation, lowest bound first.

A node has chosen some units and ruled some out. Its children choose one more, or rule it out. The
open nodes are relaxed in batches, which two workers split in a fixed way, so the answer does not
depend on the number of cores.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from ..._core.working_set import WorkingSet
from ..._core.workspace import Workspace
from ..._util.arrays import Floats, Indices, scatter
from ..._util.clock import now
from ..._util.threads import in_parallel
from .admm import CHOSEN, FREE, OUT, Subproblem
from .incumbent import Incumbent
from .moduli import moduli
from .relaxation import LEAF, PRUNED, Goal, Nodes, relax
from .spared import enclosing_box

_COPIED_FOR_ROOT = 2**21  # entries of X; the root takes few passes, so only a small copy repays it
_WIDEST_SUPPORT = 500  # coordinates; beyond, one Newton step of a node takes seconds
_BATCH = 128  # the most nodes in a round
# Multiplications in a round: enough for a second thread, enough for a report, and the most.
_FOR_TWO_THREADS, _REPORTED, _LONGEST = 3e6, 5e7, 5e8
# The root is solved accurately, as its bound is reported and rules out most columns. Any other
# node is solved only well enough to choose its branch.
_ROOT_ACCURACY, _ROOT_STEPS, _ROOT_ROUNDS = 0.003, 4, 25
_NODE_ACCURACY, _NODE_STEPS = 0.3, 8


def perspective_tree(incumbent: Incumbent, memory: int) -> Iterator[float]:
    """Bounds on all that lies below the cutoff, as the search goes on.

    It stores at most `memory` numbers: a quarter for the nodes, and as many for each worker's
    columns. There are no bounds if a column has neither a modulus nor a box, or if the supports
    are too large.
    """
    rule = incumbent.workspace.feasible.rule
    sizes = np.sort(np.diff(rule.starts))
    width = int(sizes[len(sizes) - rule.s :].sum())
    if width > _WIDEST_SUPPORT or not rule.free:
        return
    tree = _Tree(incumbent, np.arange(rule.units), width, memory, _COPIED_FOR_ROOT)
    if not tree.subproblem.modulus.all():
        return
    tree.set_root(rule.kept_units, incumbent.workspace.dense(incumbent.best), -math.inf)
    while (yield from tree.relax_root()):
        # Fewer columns take less memory, and a quadratic has more curvature on them.
        before, tree = tree.subproblem.modulus.mean(), tree.on_survivors()
        if tree.subproblem.modulus.mean() < 1.1 * before:
            yield from tree.search()
            return


class _Tree:
    """On some of the units, which it numbers anew."""

    def __init__(
        self, incumbent: Incumbent, units: Indices, width: int, memory: int, copied: int
    ) -> None:
        self._memory = memory
        self._incumbent, self._units, self._width = incumbent, units, width
        self._workspace = workspace = incumbent.workspace
        self._columns = workspace.feasible.rule.coordinates(units)
        self.subproblem = _subproblem(incumbent, units, width, memory)
        entries = workspace.evaluator.column_size * len(self._columns)
        self._copies = workspace.evaluator.copies and entries <= min(copied, memory // 4)
        self._workers: list[_Worker] = []
        self._least_leaf = math.inf
        self._used = 0
        self._node_work = 1.0  # in the last round

        # A node takes a byte for each unit, twelve for each stored non-zero, and 50 more.
        stored, depth = min(len(self._columns), 2 * width + 100), workspace.feasible.rule.free + 1
        rows = max(2 * memory // (len(units) + 12 * stored + 50), 4 * depth)
        self._batch = min(_BATCH, rows // (4 * depth))
        self._most_open = rows - self._batch * (2 * depth + 1)
        self._nodes = Nodes(
            np.empty((rows, len(units)), np.int8),
            np.empty((rows, stored), np.int32),
            np.empty((rows, stored)),
            *np.empty((4, rows)),
            *np.empty((2, rows), np.int64),
        )

    def set_root(self, chosen: Indices, x: Floats, bound: float, multiplier: float = 0.0) -> None:
        """The root, from units and a point in the problem's own numbering."""
        nodes, x = self._nodes, x[self._columns]
        nodes.state[0] = np.where(np.isin(self._units, chosen), CHOSEN, FREE)
        slots = np.flatnonzero(x)[: nodes.slots.shape[1]]
        nodes.slots[0] = -1
        nodes.slots[0, : len(slots)], nodes.values[0, : len(slots)] = slots, x[slots]
        nodes.multiplier[0], nodes.bound[0], nodes.gap[0] = multiplier, bound, math.inf
        nodes.room[0], self._used = self._workspace.s - len(chosen), 1

    def relax_root(self) -> Generator[float, None, bool]:
        """Returns whether it is still open."""
        nodes, root = self._nodes, np.arange(1)
        for _ in range(_ROOT_ROUNDS):
            before = nodes.bound[0]
            self._relax(root, _ROOT_ACCURACY, _ROOT_STEPS)
            if nodes.outcome[0] < 0:
                self._branch(root)
                yield self._least_leaf
                return False
            self._try_rounding(0)
            yield float(nodes.bound[0])
            enough = _ROOT_ACCURACY * (self._incumbent.cutoff - nodes.bound[0])
            if nodes.gap[0] <= enough or not nodes.bound[0] - before > enough / 10:
                break
        return True

    def on_survivors(self) -> "_Tree":
        """The same root, without the units that it has ruled out."""
        nodes, state = self._nodes, self._nodes.state[0]
        self._workers.clear()
        survivors = self._units[state != OUT]
        tree = _Tree(self._incumbent, survivors, self._width, self._memory, self._memory)
        tree.set_root(self._units[state == CHOSEN], self._x(0), nodes.bound[0], nodes.multiplier[0])
        return tree

    def search(self) -> Iterator[float]:
        evaluator = self._workspace.evaluator
        reported = evaluator.work
        while len(rows := self._next_rows()):
            self._relax(rows, _NODE_ACCURACY, _NODE_STEPS)
            if len(left := rows[self._nodes.outcome[rows] >= 0]):
                self._try_rounding(left[self._nodes.room[left].argmin()])
            self._branch(rows)
            if evaluator.work >= reported + _REPORTED:
                yield min(self._least_leaf, float(self._nodes.bound[: self._used].min()))
                reported = evaluator.work
        yield self._least_leaf

    def _next_rows(self) -> Indices:
        """The open nodes with the lowest bounds; or, while memory is short, with the least room.

        That is a search in depth, which adds at most two batches of nodes for each depth.
        """
        bounds = self._nodes.bound[: self._used]
        bounds[bounds >= self._incumbent.cutoff] = math.inf
        rows = np.flatnonzero(bounds < math.inf)
        keys = bounds[rows] if len(rows) < self._most_open else self._nodes.room[rows]
        batch = min(self._batch, max(int(_LONGEST / self._node_work), 2))
        if len(rows) > batch:
            rows = rows[np.argpartition(keys, batch)[:batch]]
        return rows[np.argsort(bounds[rows], kind="stable")]

    def _relax(self, rows: Indices, accuracy: float, steps: int) -> None:
        evaluator = self._workspace.evaluator
        # A pass over a large X in place takes all the cores by itself.
        may_split = evaluator.capabilities.thread_safe and self._copies == evaluator.copies
        count = (
            2
            if may_split and len(rows) > 1 and len(rows) * self._node_work > _FOR_TWO_THREADS
            else 1
        )
        while len(self._workers) < count:
            self._workers.append(_Worker(self._workspace, self._columns, self._copies))
        seconds, goal = evaluator.deadline - now(), Goal(accuracy, steps)
        is_chosen = self._nodes.state[rows] == CHOSEN
        self._nodes.cutoff[rows] = self._incumbent.cutoffs(self._units, is_chosen)

        def work(place: int) -> None:
            own = rows[place::count].copy()
            self._workers[place].run(seconds, self.subproblem, self._nodes, own, goal)

        before = evaluator.work
        in_parallel(work, range(count), evaluator.cancel_forks)
        self._node_work = (evaluator.work - before) / len(rows)

    def _branch(self, rows: Indices) -> None:
        """Close the nodes that are pruned or are leaves, and split the others."""
        nodes, outcomes = self._nodes, self._nodes.outcome[rows]
        for row in rows[outcomes == LEAF]:
            units = self._units[nodes.state[row] >= (FREE if nodes.room[row] else CHOSEN)]
            support = self._workspace.feasible.rule.coordinates(units)
            proved = self._incumbent.close_leaf(support, self._x(row)[support])
            self._least_leaf = min(self._least_leaf, max(proved, float(nodes.bound[row])))
        nodes.bound[rows[(outcomes == LEAF) | (outcomes == PRUNED)]] = math.inf
        parents, units = rows[outcomes >= 0], outcomes[outcomes >= 0]
        spare = np.flatnonzero(nodes.bound[: self._used] == math.inf)[: len(parents)]
        fresh = np.arange(self._used, self._used + len(parents) - len(spare))
        children, self._used = np.append(spare, fresh), self._used + len(fresh)
        for array in nodes:
            array[children] = array[parents]
        nodes.state[parents, units], nodes.state[children, units] = OUT, CHOSEN
        nodes.room[children] -= 1

    def _try_rounding(self, row: int) -> None:
        """Try the support on which a node's relaxed x is largest."""
        workspace, x = self._workspace, self._x(row)
        sizes = scatter(self._columns, self.subproblem.modulus, len(x)) * x * x
        support = workspace.feasible.rule.best_support(sizes)
        self._incumbent.offer(workspace.fit(support, x[support], self._incumbent.cutoff))

    def _x(self, row: int) -> Floats:
        stored = self._nodes.slots[row] >= 0
        columns = self._columns[self._nodes.slots[row, stored]]
        return scatter(columns, self._nodes.values[row, stored], self._workspace.dim)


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


def _subproblem(incumbent: Incumbent, units: Indices, width: int, memory: int) -> Subproblem:
    workspace = incumbent.workspace
    evaluator, feasible = workspace.evaluator, workspace.feasible
    columns = feasible.rule.coordinates(units)
    modulus = diagonal = moduli(evaluator, columns, memory)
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
    modulus = np.maximum(modulus, 1e-20 * abs(incumbent.best.fun) / reach / reach)
    return Subproblem(
        starts=np.append(0, np.diff(feasible.rule.starts)[units].cumsum()),
        modulus=modulus,
        roots=np.sqrt(diagonal),
        low=low,
        high=high,
        total=math.nan if feasible.values.total is None else feasible.values.total,
        widest=width + 300,
    )
