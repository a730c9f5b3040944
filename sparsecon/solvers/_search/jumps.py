"""Leave a stationary point: a local minimum by dropping a part of it, a saddle by a nudge."""

import math

import numpy as np

from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._kernels.newton import to_beat
from ..._util.arrays import Indices

_NUDGE = 1e-2  # as a share of the distance over which a coordinate changes f by its own size
_MOST_NUDGES = 8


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


def leave_saddle(workspace: Workspace, current: Candidate) -> Candidate:
    """A lower point, by a refit after a small random step; or else `current`.

    Where the gradient is zero, as at 0 in phase retrieval, it cannot say who should take the vacant
    places. They go first to the outsiders along which f bends most, and then to random ones.
    """
    evaluator, feasible, rule = workspace.evaluator, workspace.feasible, workspace.feasible.rule
    if evaluator.capabilities.convex or not rule.s:
        return current
    if workspace.judge(x := workspace.dense(current)).tau_max < math.inf:  # f has a slope
        return current
    members, h = rule.non_zeros(x), evaluator.at(x).full_diagonal
    bend, low, high = float(h @ (x * x)), feasible.values.low, feasible.values.high
    size = abs(current.fun) + bend or 1.0
    lengths = _NUDGE * np.sqrt(size / np.where(h > 0, h, h.max() or size))
    scores, widths = h / (h.max() or 1.0), np.diff(rule.starts)[rule.unit_of]
    for _ in range(_MOST_NUDGES if rule.count(members) < rule.s else 1):
        scores[members] = 2 * rule.dim
        support = rule.best_allowed(scores / widths)
        step = lengths[support] * workspace.rng.standard_normal(len(support))
        is_blocked = x[support] == np.where(step > 0, high[support], low[support])
        trial = workspace.fit(support, x[support] + np.where(is_blocked, -step, step))
        if trial.fun < to_beat(current.fun) - workspace.tol * bend:  # not just a better fit
            return trial
        scores = workspace.rng.random(rule.dim)
    return current
