"""The internal face of a problem, on which the tuned solvers work."""

import math
import weakref
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from .._kernels import newton
from .._util.arrays import Floats, Indices, scatter
from .._util.cached import cached_property
from .._util.clock import to_own_clock, to_shared_clock
from .._util.threads import in_parallel
from .claims.evidence import Evidence
from .evaluator import Evaluator
from .feasible import FeasibleSet
from .point import Point
from .stationarity import StationarityReport, judge
from .working_set import Candidate, WorkingSet

Tool = TypeVar("Tool")
Outcome = TypeVar("Outcome")

_SAME_VALUE = 10 * newton.ROUNDING  # as in `to_beat`: values this close count as one


class Workspace:
    """A loss and a feasible set, with all that one run keeps between its steps.

    Points are sparse `Candidate`s here, and arguments are trusted. `Problem` is the plain face on
    top, with dense vectors and checked arguments.

    Attributes
    ----------
    evaluator, feasible
        The loss over all coordinates, and which x are allowed.
    evidence
        What the solver has proved, for the result.
    """

    def __init__(
        self, evaluator: Evaluator, feasible: FeasibleSet, tol: float, random_state: Any = 0
    ) -> None:
        self.evaluator, self.feasible, self.tol = evaluator, feasible, tol
        self.dim, self.s, self.keep = feasible.dim, feasible.rule.s, feasible.rule.keep
        self.evidence = Evidence()
        self._random_state = random_state
        self._working_set: WorkingSet | None = None
        self._tools: dict[Any, Any] = {}
        self._judged: tuple[weakref.ref[Point], StationarityReport] | None = None

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self._random_state)

    def tool(self, kind: Callable[["Workspace"], Tool]) -> Tool:
        """The run's one object of this class, in which a solver keeps what is costly to make."""
        if kind not in self._tools:
            self._tools[kind] = kind(weakref.proxy(self))  # a cycle would keep X's columns alive
        return self._tools[kind]

    def resized(self, s: int) -> "Workspace":
        """For another size, with the same evaluator, random numbers and, if close, working set."""
        other = Workspace(self.evaluator, self.feasible.resized(s), self.tol, self.rng)
        # A working set that was made for a far larger size would slow every step down.
        held = self._working_set
        if held is not None and (held.is_whole or held.capacity <= 6 * s + 400):
            other._working_set = held
        return other

    def fork(self, rng: np.random.Generator, *, takes_turns: bool = False) -> "Workspace":
        """For another search of the same problem, which `side_by_side` can run beside this one.

        If it `takes_turns`, the two share one thread and one copy of X's columns.
        """
        evaluator = self.evaluator if takes_turns else self.evaluator.fork()
        return Workspace(evaluator, self.feasible, self.tol, rng)

    def side_by_side(self, tasks: Mapping["Workspace", Callable[[], Outcome]]) -> list[Outcome]:
        """Run each task, which works in this workspace or a fork of it, under our time limit.

        They have a thread each if the loss and the thread limits allow.
        """
        evaluator, deadline = self.evaluator, to_shared_clock(self.evaluator.deadline)

        def run(workspace: Workspace) -> Outcome:
            if workspace.evaluator is not evaluator:
                workspace.evaluator.deadline = to_own_clock(deadline)
            elif workspace is not self:
                workspace._working_set, self._working_set = self._working_set, None
                outcome = tasks[workspace]()
                workspace._working_set, self._working_set = None, workspace._working_set
                return outcome
            return tasks[workspace]()

        are_apart = len({id(workspace.evaluator) for workspace in tasks}) == len(tasks)
        if are_apart and evaluator.capabilities.thread_safe:
            return in_parallel(run, list(tasks), evaluator.cancel_forks)
        return [run(workspace) for workspace in tasks]

    def working_set(self, capacity: int, *, iterative: bool = False) -> WorkingSet:
        """One with at least this many slots, which is the previous one if that will do.

        If `iterative`, its fits solve large Newton systems by conjugate gradients.
        """
        held = self._working_set
        if held is None or held.capacity < capacity or (iterative and not held.iterative):
            if held is not None and held.capacity < capacity:
                capacity = max(capacity, held.capacity * 5 // 4)
            held = self._working_set = None  # frees the old columns before the new are allocated
            capacity = min(max(capacity, 1), self.dim)
            held = WorkingSet(self.evaluator, self.feasible, capacity, iterative)
        self._working_set = held
        return held

    def hold_everything(self) -> WorkingSet:
        """A working set of all coordinates, which serves from now on."""
        if not self.is_whole:
            self._working_set = WorkingSet(self.evaluator, self.feasible, self.dim, False)
            self._working_set.hold_everything()
        return self.working_set(self.dim)

    @property
    def is_whole(self) -> bool:
        return self._working_set is not None and self._working_set.is_whole

    def fit(
        self, support: Indices, start: Floats, target: float = math.inf, *, roughly: bool = False
    ) -> Candidate:
        """To the run's `tol`, and well beyond it where Newton's last steps are cheap."""
        costs = self.evaluator.costs
        largest = costs.largest_block if costs.by_products else costs.most_factored
        large = len(support) > 2 * largest
        working_set = self.working_set(len(support), iterative=large and self.feasible.is_box)
        factored = len(support) <= costs.most_factored or not working_set.iterative
        tol = newton.ROUGH_TOL if roughly else self.tol * (1e-3 if factored else 0.5)
        slots = working_set.hold(support)
        values, fun, ended = working_set.run(
            newton.fit, slots, start, tol, target, 0.0, newton.NO_GUESS
        )
        if ended == newton.UNFINISHED and start.any():
            # From a far start Newton's method crawls.
            from_zero = self.fit(support, np.zeros(len(support)), target, roughly=roughly)
            if from_zero.fun < fun:
                return from_zero
        return Candidate(support, values, fun)

    def fit_from(self, x: Floats, *, roughly: bool = False) -> Candidate:
        """On the support of x."""
        support = self.feasible.rule.support(x)
        return self.fit(support, x[support], roughly=roughly)

    def polished(self, rough: Candidate) -> Candidate:
        """Refitted in full. From a feasible start only rounding can raise f, which is ignored."""
        refitted = self.fit(rough.support, rough.values)
        if rough.fun < newton.to_beat(refitted.fun):
            rough = self.verified(rough)
        return refitted._replace(fun=min(refitted.fun, rough.fun))

    def verified(self, candidate: Candidate) -> Candidate:
        """With a value that counts: f at the point itself, or ∞ if the point is not feasible.

        Incumbents, cutoffs and the history rest on this. A value that is right up to rounding stays
        as it is, so that a descent never seems to rise.
        """
        x = self.dense(candidate)
        if not np.isfinite(candidate.values).all() or self.feasible.violation(x):
            return candidate._replace(fun=math.inf)
        fun, origin = self.evaluator.new_point(x).value, self.evaluator.origin
        size = abs(candidate.fun) + _SAME_VALUE * abs(origin.value if origin else 0)
        is_right = abs(fun - candidate.fun) <= _SAME_VALUE * size < math.inf
        return candidate if is_right else candidate._replace(fun=fun)

    def dense(self, candidate: Candidate) -> Floats:
        return scatter(candidate.support, candidate.values, self.dim)

    def judge(self, x: Floats) -> StationarityReport:
        point = self.evaluator.at(x)
        if self._judged is None or self._judged[0]() is not point:
            report = judge(self.evaluator, point.x, self.feasible, self.tol)
            self._judged = weakref.ref(point), report
        return self._judged[1]

    def is_optimal(self, candidate: Candidate) -> bool:
        """Whether the checker proves it so."""
        return self.judge(self.dense(candidate)).globally_optimal
