"""Leave a local minimum by dropping a part of its support. The usual steps then refill it."""

import math

import numpy as np

from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._util.arrays import Indices


def drop_at_random(
    workspace: Workspace, current: Candidate, least_share: float, reach: int
) -> tuple[Candidate, Indices]:
    """Drop from `least_share`·`reach` to `reach` random units. Returns a rough refit, and those.

    The fit's value is ∞ if what is left has no feasible point in the domain.
    """
    feasible, rule, rng = workspace.feasible, workspace.feasible.rule, workspace.rng
    members = rule.units_in(current.support) if rule.grouped else current.support.copy()
    if len(rule.kept_units):
        members = np.setdiff1d(members, rule.kept_units, assume_unique=True)
    most = min(len(members), reach)
    fewest = max(min(2, most), round(least_share * most)) if least_share else 1
    rng.shuffle(members)
    dropped = members[: fewest + int(rng.random() * (most + 1 - fewest))]
    x = workspace.dense(current)
    x[rule.coordinates(dropped)] = 0.0
    support = rule.support(x)
    if rule.violation(support):
        return Candidate(support, x[support], math.inf), dropped
    while (  # add random coordinates until a total is within reach
        feasible.is_simple
        and len(support) < rule.s
        and feasible.values.excludes(support, x[support])
    ):
        support = np.append(support, rng.choice(np.delete(np.arange(rule.dim), support)))
    return workspace.fit(support, x[support], roughly=True), dropped
