"""The best few supports so far. Against the last of them, the trees find them all."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..._core.promise import promise
from ..._core.status import Halt, Status
from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._kernels.newton import to_beat
from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Indices
from .choice import rising_bounds
from .incumbent import Incumbent
from .propagation import only_full_supports_matter

_SAME_X = 1e-6  # two fits of one point differ by less than this share of its largest entry
_LONGEST_SHORTLIST = 300
_ADDITIONS_TRIED = 5  # to see that a support is outdone by a larger one; a proof finds the rest


class Entry(NamedTuple):
    point: Candidate
    units: frozenset[int]  # of its support, in which bounds may hold some at zero
    nonzero: Indices  # the units that are not zero
    cutoff: float  # a bound from here up shows that a support is no better


class BestList(Incumbent):
    """Up to `count` `entries`, by rising f. Once there are so many, the last sets the `cutoff`.

    A support is left out if a feasible superset is at least as good, or if it has the x of an
    earlier one. No support that is missing has an f below `lower_bound`.
    """

    wants_ties = True

    def __init__(self, workspace: Workspace, best: Candidate, gap: float, count: int) -> None:
        super().__init__(workspace, best, gap)
        self.count, self.lower_bound = count, -math.inf
        self.entries: list[Entry] = []
        self._seen: dict[frozenset[int], Entry] = {}
        self.cutoff = self._lowest_cutoff = math.inf

    def offer(self, candidate: Candidate) -> None:
        workspace = self.workspace
        if not (
            candidate.fun < self._threshold(candidate.support) and self.allows(candidate.support)
        ):
            return
        candidate = workspace.verified(workspace.polished(self._grown(candidate)))
        if candidate.fun < self._threshold(candidate.support):
            support, values, _ = candidate
            nonzero = workspace.feasible.rule.units_in(support[values != 0])
            entry = Entry(candidate, self.units_of(support), nonzero, self._cutoff_below(candidate))
            # A repeated x matters only where its support may outdo a smaller one.
            is_repeated = any(_is_same(entry, other) for other in self.entries)
            if not (is_repeated and only_full_supports_matter(workspace.feasible)):
                self._seen[entry.units] = entry
                self._update()

    def close_leaf(self, support: Indices, start: Floats) -> float:
        """As for `Incumbent`, but ∞ for a support whose least value is known and was offered."""
        leaf, bound = self._fit_and_bound(support, start, self.cutoff)
        if not leaf.fun < self.cutoff:
            return bound
        leaf = self.workspace.verified(self.workspace.polished(leaf))
        self.offer(leaf)
        wanted = self._cutoff_below(leaf) if leaf.fun < math.inf else self.cutoff
        bound = self._fit_and_bound(leaf.support, leaf.values, wanted)[1]
        return math.inf if bound >= wanted else bound

    def cutoffs(self, units: Indices, is_chosen: np.ndarray) -> Any:
        """A node that has chosen all non-zeros of an entry holds either a better x or the same."""
        cutoffs = np.full(len(is_chosen), self.cutoff)
        for entry in self.entries if self.workspace.feasible.values.min_abs is None else ():
            if len(entry.nonzero) < len(entry.units):
                holds = is_chosen[:, np.isin(units, entry.nonzero)].sum(axis=1) == len(
                    entry.nonzero
                )
                cutoffs[holds] = cutoffs[holds].clip(max=entry.cutoff)
        return cutoffs

    def prove(self) -> Iterator[None]:
        """Raise `lower_bound` to the cutoff, with a pause after each report of the trees.

        A superset can push two entries out at once. The cutoff then rises, and the trees start
        again, since they have pruned too much.
        """
        workspace = self.workspace
        if workspace.evaluator.at(workspace.feasible.origin()).value == math.inf:
            raise Halt(Status.NOT_PROVED)
        while self.lower_bound < self.cutoff:
            self._lowest_cutoff, bounds = self.cutoff, rising_bounds(self)
            while self.lower_bound < self._lowest_cutoff:
                if (bound := next(bounds, None)) is None:
                    raise Halt(Status.NOT_PROVED)
                self.lower_bound = max(self.lower_bound, min(bound, self._lowest_cutoff))
                yield

    def units_of(self, support: Indices) -> frozenset[int]:
        return frozenset(self.workspace.feasible.rule.units_in(support).tolist())

    def outsiders(self, point: Candidate, count: int) -> Indices:
        """So many units that the point lacks, the most promising first."""
        evaluator, feasible = self.workspace.evaluator, self.workspace.feasible
        there = evaluator.at(self.workspace.dense(point))
        scores = np.fmax(promise(there, feasible, point.support), 0)
        scores[feasible.rule.units_in(point.support)] = -math.inf
        return largest(scores, count, -math.inf)

    def admitted(self, point: Candidate, guide: Candidate) -> Iterator[Indices]:
        """Each unit that the rules let join the point, by what it promises at the `guide`."""
        rule = self.workspace.feasible.rule
        for unit in self.outsiders(guide, _LONGEST_SHORTLIST)[:, None]:
            if self.allows(np.append(point.support, rule.coordinates(unit))):
                yield unit

    def with_units(self, point: Candidate, units: Indices, target: float) -> Candidate:
        """The fit with these units added, which may be cut short if it stays above the target."""
        added = self.workspace.feasible.rule.coordinates(units)
        start = np.append(point.values, np.zeros(len(added)))
        return self.workspace.fit(np.append(point.support, added), start, target)

    def _threshold(self, support: Indices) -> float:
        """What a point on this support must get below, to be news."""
        seen = self._seen.get(self.units_of(support))
        return self.cutoff if seen is None else min(self.cutoff, seen.cutoff)

    def _grown(self, point: Candidate) -> Candidate:
        """With further units, for as long as that does no harm."""
        rule = self.workspace.feasible.rule
        while room := rule.s - rule.count(point.support):
            if only_full_supports_matter(self.workspace.feasible):
                return self.with_units(point, self.outsiders(point, room), math.inf)
            added = islice(self.admitted(point, point), _ADDITIONS_TRIED)
            trials = (self.with_units(point, unit, point.fun) for unit in added)
            if (larger := next((t for t in trials if to_beat(t.fun) <= point.fun), None)) is None:
                break
            point = larger
        return point

    def _update(self) -> None:
        before, self.entries = self.entries, []
        ranked = sorted(self._seen.values(), key=lambda entry: entry.point.fun)
        for entry in ranked:
            is_outdone = len(entry.units) < self.workspace.s and any(
                entry.units < other.units and to_beat(other.point.fun) <= entry.point.fun
                for other in ranked
            )
            if is_outdone and len(entry.nonzero) < len(entry.units) and _is_among(entry, before):
                # `cutoffs` has pruned other supports with this x, on behalf of this one.
                self._lowest_cutoff = min(self._lowest_cutoff, entry.cutoff)
                self.lower_bound = min(self.lower_bound, entry.cutoff)
            if not (is_outdone or any(_is_same(entry, other) for other in self.entries)):
                self.entries.append(entry)
            if len(self.entries) == self.count:
                break
        self.best = self.entries[0].point
        self.cutoff = self.entries[-1].cutoff if len(self.entries) == self.count else math.inf
        self._lowest_cutoff = min(self._lowest_cutoff, self.cutoff)


def _is_among(entry: Entry, entries: list[Entry]) -> bool:
    return any(entry is other for other in entries)


def _is_same(entry: Entry, other: Entry) -> bool:
    """Whether they have one x, up to the accuracy of a fit."""
    if entry.cutoff > other.point.fun or other.cutoff > entry.point.fun:
        return False
    a, b = entry.point, other.point
    places = np.unique(np.append(a.support, b.support), return_inverse=True)[1]
    differences = np.bincount(places, np.append(a.values, -b.values))
    return bool(np.all(np.abs(differences) <= _SAME_X * np.abs(b.values).max(initial=0)))
