"""A search for the best few supports: the swaps of each one that is listed, and restarts."""

import math
from collections.abc import Iterator

import numpy as np

from ..._core.problem import problem_of
from ..._core.working_set import Candidate, last_of
from ..._util.arrays import Indices
from ..nht import NHT
from .best_list import BestList
from .propagation import only_full_supports_matter

_PATIENCE = 6  # outsiders in a row that fail to get on the list, before the next member is tried
_LEAVING = 12  # of a larger support, only so many of the weakest members are swapped


def search_neighbours(listed: BestList, restarts: int, thorough: bool) -> Iterator[None]:
    """Until every entry has had its swaps; or, unless `thorough`, until the list is full."""
    swapped: set[frozenset[int]] = set()
    tried: set[frozenset[int]] = set()
    while thorough or listed.cutoff == math.inf or listed.entries[0].units not in swapped:
        if entry := next((each for each in listed.entries if each.units not in swapped), None):
            swapped.add(entry.units)
            for unit in _weakest(listed, entry.point)[: max(_LEAVING, listed.count)]:
                _replace(listed, entry.point, unit, tried)
        elif restarts > 0 and listed.workspace.feasible.rule.to_choose > 1:
            restarts -= 1
            _restart(listed)
        else:
            return
        yield


def _weakest(listed: BestList, point: Candidate) -> Indices:
    """The units that may leave, by what Newton's model says that f would lose without each."""
    workspace, rule = listed.workspace, listed.workspace.feasible.rule
    diagonal = workspace.evaluator.at(workspace.dense(point)).rough_diagonal(point.support)
    units, places = np.unique(rule.unit_of[point.support], return_inverse=True)
    units = units[np.argsort(np.bincount(places, diagonal * point.values**2), kind="stable")]
    return units[~np.isin(units, rule.kept_units)]


def _replace(listed: BestList, point: Candidate, unit: int, tried: set[frozenset[int]]) -> None:
    """Offer the support with other units in the place of this one."""
    workspace, rule = listed.workspace, listed.workspace.feasible.rule
    stays = rule.unit_of[point.support] != unit
    rest = Candidate(point.support[stays], point.values[stays], math.inf)
    if (members := listed.units_of(rest.support)) in tried:
        return
    tried.add(members)
    fitted = workspace.fit(rest.support, rest.values, roughly=True)
    rest, guide = (fitted, fitted) if fitted.fun < math.inf else (rest, point)
    if not only_full_supports_matter(workspace.feasible):
        listed.offer(fitted)
    failures = 0
    for other in listed.admitted(rest, guide):
        if other != unit:
            trial = listed.with_units(rest, other, listed.cutoff)
            is_used = trial.values[len(rest.support) :].any()  # a bound may hold it at zero
            failures = 0 if is_used and trial.fun < listed.cutoff else failures + 1
            listed.offer(trial)
        if failures == _PATIENCE:
            return


def _restart(listed: BestList) -> None:
    """Descend from an entry with some members exchanged at random, to find far supports."""
    workspace, rng = listed.workspace, listed.workspace.rng
    rule, point = workspace.feasible.rule, listed.entries[rng.integers(len(listed.entries))].point
    members = rng.permutation(_weakest(listed, point)[:_LEAVING])
    leaving = members[: rng.integers(2, max(len(members), 2) + 1)]
    entering = rng.permutation(listed.outsiders(point, 4 * len(members)))[: len(leaving)]
    x = workspace.dense(point)
    x[rule.coordinates(leaving)] = 0.0
    x[rule.coordinates(entering)] = 1e-9 * np.abs(point.values).min(initial=1.0) or 1e-30
    start = workspace.fit_from(workspace.feasible.project(x), roughly=True)
    if start.fun < math.inf:
        listed.offer(last_of(NHT().iterate(problem_of(workspace), workspace.dense(start)), start))
