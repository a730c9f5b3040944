"""A loss as one run sees it. All that is remembered lives here, so a loss can be shared."""

import math
import threading
import weakref
from collections import Counter, defaultdict
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels.oracle import Table
from .._util.arrays import Floats
from .._util.cached import cached_property
from .._util.clock import now
from .._util.validation import as_number
from .callback_oracle import CallbackOracle
from .columns.equilibration import Equilibration
from .columns.point import BlockPoint, ColumnPoint, Memory
from .costs import costs_of
from .point import Point
from .protocol import ColumnCapabilities, CompiledCapabilities, capabilities_of, require_protocol
from .status import Halt, Status
from .trapezoid import TrapezoidTest

_PYTHON_STEP = 100_000  # what the interpreter adds to an evaluation, in multiplications


class Evaluator:
    def __init__(self, loss: Any) -> None:
        self.loss = loss
        self.dim = require_protocol(loss)
        self.capabilities = capabilities_of(loss)
        if not self.capabilities.convex:  # every claim that these would unlock needs convexity
            self.capabilities = replace(self.capabilities, quadratic=False, floor=-math.inf)
        self.costs = costs_of(self.capabilities, self.dim)
        self.compiled = isinstance(self.capabilities, CompiledCapabilities)
        self.remote = getattr(self.capabilities, "remote", False)
        modulus = getattr(loss, "strong_convexity", None) if self.capabilities.convex else None
        self.modulus = 0.0 if modulus is None else as_number(modulus, "loss.strong_convexity")
        ridge = getattr(self.capabilities, "ridge", 0.0) if self.capabilities.convex else 0.0
        #: The modulus, or one for each coordinate where the loss has those. Some may then be 0.
        self.moduli: Any = self.modulus
        if not isinstance(ridge, float) and ridge.min() >= self.modulus:
            self.moduli = ridge
        #: Working sets hold copies of their columns. If not, their oracles answer from points.
        self.copies = self.compiled
        #: The loss computes in float32. A plain one shows that by the type of its first answers.
        self.single = getattr(self.capabilities, "single", False)
        self.deadline = math.inf
        #: Once set, the work ends at the next chance.
        self.cancelled = False
        #: Stands in for Ctrl-C, which only the main thread receives.
        self.interrupt: threading.Event | None = None
        self._work = 0.0
        self._tally: defaultdict[str, int] = defaultdict(int)
        self._tables: list[Table] = []
        self._forks: list[Evaluator] = []
        self._last: Point | None = None
        self._memory, self._trapezoid = Memory(), TrapezoidTest()
        self.equilibration = Equilibration()

    @property
    def counts(self) -> Counter[str]:
        """The calls of "value", "gradient" and "hessian" that reached the loss, in any form."""
        counts = sum((fork.counts for fork in self._forks), Counter(self._tally))
        for table in self._tables:
            values, gradients, *second_order = table.calls
            counts.update(value=values, gradient=gradients, hessian=sum(second_order))
        return counts

    @property
    def samples(self) -> float:
        """The rows of the loss's data, or ∞ if it names none."""
        samples = getattr(self.loss, "n_samples", None)
        return samples if isinstance(samples, int) else math.inf

    @property
    def column_size(self) -> float:
        """The numbers in a copy of one coordinate's column, on average; 0 if there is none."""
        return getattr(self.capabilities, "column_size", 0.0)

    @property
    def work(self) -> float:
        """Roughly the multiplications so far. Unlike the time, it is the same in every run."""
        work = self._work + _PYTHON_STEP * sum(self._tally.values())
        work += self._tally["gradient"] * self.dim * self.column_size
        work += sum(table.work for table in self._tables)
        return work + sum(fork.work for fork in self._forks)

    def spend(self, work: float) -> None:
        """Note multiplications that no oracle has seen, and end the run if its time is up."""
        self._work += work
        self.check_time()

    def fork(self) -> "Evaluator":
        """Another for the same loss, for use on another thread. Its calls count as ours."""
        self._forks.append(fork := Evaluator(self.loss))
        fork.interrupt, fork._trapezoid = self.interrupt, copy(self._trapezoid)
        fork._memory = replace(self._memory, columns=dict(self._memory.columns))
        if "origin" in vars(self):
            fork.origin = self.origin
        return fork

    def of(self, loss: Any) -> "Evaluator":
        """One for another loss, whose calls count as ours and which keeps to our time."""
        self._forks.append(other := Evaluator(loss))
        other.interrupt, other.deadline = self.interrupt, self.deadline
        return other

    def cancel_forks(self) -> None:
        for fork in self._forks:
            fork.cancelled = True

    def at(self, x: Floats) -> Point:
        """The point at x, which is the previous one again if x has not changed."""
        self.check_time()
        if self._last is None or not _are_equal(x, self._last.x):
            self._last = None  # frees its vectors before the new are allocated
            self._last = point = self.new_point(np.array(x, dtype=np.float64))
            is_unseen = not self.costs.cheap_diagonal and self.origin is None
            if is_unseen and not point.x.any() and point.value < math.inf:
                self.origin = point
        return self._last

    @cached_property
    def origin(self) -> Point | None:
        """The point at 0, unless the loss is infinite there. Heuristics refer to it.

        A plain function may not be defined at 0, so it has this point only if the run goes there.
        """
        point = self.new_point(np.zeros(self.dim)) if self.costs.cheap_diagonal else None
        return point if point is not None and point.value < math.inf else None

    @property
    def looks_quadratic(self) -> bool:
        """It is declared so, or has behaved so. Only the declaration may support a claim."""
        seems_so = getattr(self.capabilities, "looks_quadratic", False) and self.capabilities.convex
        return self.capabilities.quadratic or seems_so or self._trapezoid.passes

    def observe(self, point: Point) -> None:
        """Learn from a point whose gradient has been computed."""
        if not (self.capabilities.quadratic or self._trapezoid.has_failed):
            self._trapezoid.observe(point.x, point.value, point.gradient)

    def stake(self, fun: float) -> float:
        """The yardstick of a change in f: its fall from x = 0, or what can still fall if less.

        Most losses are never negative, so 0 stands in for a floor that is not declared.
        """
        floor = self.capabilities.floor
        floor = 0.0 if floor == -math.inf and fun > 0 else floor
        left = max(fun - floor, 0.0)  # rounding may pass the floor
        if self.origin is not None and self.origin.value > fun:
            return min(left, self.origin.value - fun)
        return left if left < math.inf else abs(fun)

    def new_point(self, x: Floats) -> Point:
        """A point that is not remembered, and so does not displace the last."""
        if isinstance(self.capabilities, CompiledCapabilities):
            point = self.capabilities.point(x)
            self._tally["value"] += 1
        elif isinstance(self.capabilities, ColumnCapabilities):
            point = ColumnPoint(self.loss, self.capabilities, x, self._memory)
        else:
            point = BlockPoint(self.loss, self.capabilities, x)
        return self.adopt(point)

    def adopt(self, point: Point) -> Point:
        """Count this point's evaluations as ours, and hold it to our time limit."""
        point.tally, point.evaluator = self._tally, weakref.ref(self)  # a cycle would keep X alive
        return point

    def oracle(self, capacity: int, iterative: bool) -> Any:
        copies = self.copies and not (iterative and self.costs.column)
        if not (copies and isinstance(self.capabilities, CompiledCapabilities)):
            return CallbackOracle(self.at, self.observe, self.dim)  # its points do the counting
        oracle = self.capabilities.oracle(capacity, iterative)
        self._tables.append(oracle.table)
        return oracle

    def check_time(self) -> None:
        self._work += _PYTHON_STEP
        if self.interrupt is not None and self.interrupt.is_set():
            raise KeyboardInterrupt
        if self.cancelled or (self.deadline < math.inf and now() > self.deadline):
            raise Halt(Status.TIME_LIMIT)


def _are_equal(a: Floats, b: Floats) -> bool:
    """Bytes are far quicker to compare than short arrays, but they are copies."""
    return a is b or (a.tobytes() == b.tobytes() if len(a) < 5000 else not (a != b).any())
