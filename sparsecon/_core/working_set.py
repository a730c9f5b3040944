"""The few hundred coordinates on which compiled solvers work between passes over the data."""

from collections.abc import Callable, Generator, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._jit.decorators import interruptibly
from .._jit.linking import locate
from .._jit.memory import Packed
from .._kernels import noise, oracle
from .._kernels.bounded import bounded_step, confined
from .._kernels.iterative import iterative_step
from .._kernels.newton import fit, to_beat
from .._util.arrays import Floats, Indices, scatter
from .._util.cached import cached_property
from .evaluator import Evaluator
from .feasible import FeasibleSet
from .point import Point
from .status import STATUS_OF, Halt

Outcome = TypeVar("Outcome")


class Candidate(NamedTuple):
    """A sparse point and its objective. The support has whole units, in any order."""

    support: Indices
    values: Floats
    fun: float

    def improves_on(self, other: "Candidate") -> bool:
        """Lower by more than rounding, or as low with a fuller support."""
        if len(self.support) > len(other.support):
            return self.fun <= other.fun
        return self.fun < to_beat(other.fun)


#: A solver's iterates, and then its last one once more as the generator's value.
Descent = Generator[Candidate, None, Candidate]


def last_of(steps: Iterable[Candidate], start: Candidate) -> Candidate:
    """The last iterate, or `start` if there is none."""
    return [start, *steps][-1]


class WorkingSet:
    """Numbered slots, each holding one coordinate until the room is needed for another."""

    def __init__(
        self, evaluator: Evaluator, feasible: FeasibleSet, capacity: int, iterative: bool
    ) -> None:
        """Only if `iterative` is the code for conjugate gradients compiled, and used."""
        self.capacity, self.iterative, self.is_whole = capacity, iterative, False
        self._columns = np.empty(capacity, np.int64)
        self.columns = self._columns[:0]  # the coordinate in each slot that is in use
        self._evaluator = evaluator
        self._oracle = evaluator.oracle(capacity, iterative)
        self._oracle.load(self.columns, self.columns)
        self._oracle.table.link(oracle.FIT, locate(fit))
        if iterative:
            self._oracle.table.link(oracle.ITERATIVE_SOLVE, locate(iterative_step))
            self._oracle.table.link(oracle.MOST_FACTORED, evaluator.costs.most_factored)
        if feasible.values.bounded:
            self._oracle.table.link(oracle.BOUNDED_STEP, locate(bounded_step))
            self._oracle.table.link(oracle.CONFINE, locate(confined))
        self._noise_of = getattr(evaluator.capabilities, "noise", None)
        if self._noise_of is not None:
            self._noise = Packed(noise.Noise(np.zeros(capacity)))
            self._oracle.table.link(oracle.NOISE, self._noise.address)
            self._oracle.table.link(oracle.STIFFEN, locate(noise.stiffen))
        self._last_wanted = np.zeros(capacity, np.int64)
        self._requests = 0
        #: Another object whenever slots have been given to other coordinates.
        self.version = object()
        self._feasible, self._region = feasible, Packed(feasible.values.new_region(capacity))
        self._oracle.table.link(oracle.REGION, self._region.address)
        self._oracle.table.serve(oracle.LOOK_UP, evaluator.check_time)

    @cached_property
    def _slot_of(self) -> np.ndarray:
        """In the shortest type that will do, since it is as long as x."""
        return np.full(self._evaluator.dim, -1, np.min_scalar_type(-self.capacity))

    def hold(self, columns: Indices) -> Indices:
        """Bring in these distinct coordinates, and return their slots."""
        assert len(columns) <= self.capacity
        if self.is_whole:
            return columns
        self._requests += 1
        slots = self._slot_of[columns].astype(np.int64)
        absent = slots < 0
        self._last_wanted[slots[~absent]] = self._requests
        if absent.any():
            self.version = object()
            newcomers = columns[absent]
            vacated = np.argsort(self._last_wanted, kind="stable")[: len(newcomers)]
            held = len(self.columns)
            self._slot_of[self.columns[vacated[vacated < held]]] = -1
            self.columns = self._columns[: min(held + len(newcomers), self.capacity)]
            self.columns[vacated] = newcomers
            self._slot_of[newcomers] = slots[absent] = vacated
            self._last_wanted[vacated] = self._requests
            self._bring_in(vacated, newcomers)
        return slots

    def hold_everything(self) -> None:
        """From now on, a coordinate's slot is its own number. All slots must be free."""
        assert not len(self.columns)
        self.columns = everything = np.arange(self.capacity)
        self._bring_in(everything, everything)
        self.is_whole = True

    def describe(self, columns: Indices) -> None:
        """Hold these coordinates, and read their ranges from the feasible set again."""
        self._feasible.values.describe(self._region.record, self.hold(columns), columns)

    def _bring_in(self, slots: Indices, newcomers: Indices) -> None:
        self._feasible.values.describe(self._region.record, slots, newcomers)
        if self._noise_of is not None:
            self._noise.record.share[slots] = noise.shares(self._noise_of(newcomers))
        self._oracle.load(self.columns, slots)

    def run(self, function: Callable[..., Outcome], *arguments: Any) -> Outcome:
        """Call a compiled function whose first argument is the oracle."""
        self._evaluator.check_time()
        table = self._oracle.table
        table.link(oracle.SINGLE, self._evaluator.single)
        try:
            return interruptibly(function, table.address, *arguments)
        except oracle.OracleFailed:
            cause, table.failure = table.failure, 0
        if cause == oracle.RAISED and (error := table.pop_error()) is not None:
            raise error
        raise Halt(STATUS_OF[cause])

    def plan(self, function: Callable[..., Outcome], *arguments: Any) -> Outcome:
        """As `run`, for code that claims nothing. Second derivatives may be estimates there."""
        self._oracle.is_planning = True
        try:
            return self.run(function, *arguments)
        finally:
            self._oracle.is_planning = False

    def point(self, candidate: Candidate) -> Point:
        """As `Evaluator.at`, but from the columns held here, and so equal only up to rounding."""
        self.run(oracle.value, self.hold(candidate.support), candidate.values)
        x = scatter(candidate.support, candidate.values, self._evaluator.dim)
        return self._evaluator.adopt(self._oracle.point(x))

    def noise(self, slots: Indices, least: float) -> Floats | float:
        """How much of each slot's curvature may be rounding, its own or that of the others."""
        if self._noise_of is None:
            return least
        shares = self._noise.record.share[slots]
        return np.maximum(shares, shares.max(initial=least, where=shares < 1))
