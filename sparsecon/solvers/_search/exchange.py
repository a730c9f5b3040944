"""Changing many units of a support at a time, from the gradient and the Hessian's diagonal."""

import math
from collections.abc import Iterator

import numpy as np

from ..._core.promise import promise
from ..._core.stationarity import way_down
from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._kernels.newton import to_beat
from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Indices
from .model import NEGLIGIBLE
from .screening import by_unit

_SHORTER_STEPS = 12  # each a quarter of the last


def exchange(
    workspace: Workspace,
    current: Candidate,
    least_fall: float = 0.0,
    singles: int = 0,
    least_curvature: Floats | None = None,
) -> Candidate:
    """Put the outsiders that gain most in the places that cost least. `current` if that fails.

    Alone, an outsider would lower f by g²/2H, and dropping a member would raise it by H·x²/2. A
    vacant place costs nothing. Every pair with a profit is tried at once, and then ever fewer,
    since the estimates ignore correlations. For the same reason, so many `singles` are then tried
    whatever their profit. With a `least_fall`, the fit is left rough.
    """
    rule, support = workspace.feasible.rule, current.support
    point = workspace.evaluator.at(workspace.dense(current))
    h = point.rough_diagonal(support)
    h = h if least_curvature is None else np.maximum(h, least_curvature[support])
    with np.errstate(over="ignore", invalid="ignore"):  # x may have run off, with no minimiser
        costs = h * current.values**2
        rounding = NEGLIGIBLE * (float(h @ current.values**2) + abs(current.fun))
    if workspace.feasible.values.bounded and workspace.feasible.is_box:
        held = point.gradient - workspace.feasible.values.unheld(point.gradient, point.x)
        costs -= 2 * held[support] * current.values  # at a bound, a member's slope counts too
    members, costs = by_unit(workspace.feasible, support, costs)
    gains = promise(point, workspace.feasible, support, least_curvature)
    vacant, cheapest = rule.s - len(members), costs.argsort()
    places = np.append(np.full(vacant, -1), members[cheapest])  # from the cheapest up
    costs = np.append(np.zeros(vacant), costs[cheapest])
    entering = largest(gains, rule.s, rounding if singles else max(costs[0], rounding))
    target = current.fun - least_fall
    for given_up, taken in _trials(gains[entering], costs, vacant, least_fall, singles):
        units = np.append(np.delete(places, given_up), entering[taken])
        chosen = rule.coordinates(units[units >= 0])
        if given_up.max() < vacant:
            return workspace.polished(Candidate(chosen, point.x[chosen], current.fun))
        trial = workspace.fit(chosen, point.x[chosen], target, roughly=least_fall > 0)
        if trial.fun < to_beat(target):
            return trial
    return current


def _trials(
    gains: Floats, costs: Floats, vacant: int, least_fall: float, singles: int
) -> Iterator[tuple[Indices, Indices]]:
    """Which of the rising costs to trade for which of the falling gains, in the order to try."""
    profits = (gains - costs[: len(gains)]) / 2
    count = int(np.count_nonzero(profits > 0))
    while count and (count <= vacant or profits[:count].sum() > least_fall):
        yield np.arange(count), np.arange(count)
        count = max(count // 4, vacant)
    pairs = costs[:singles, None] - gains[:singles]
    for pair in pairs.argsort(None)[: min(singles, np.isfinite(pairs).sum())]:
        yield np.divmod(pair[None], pairs.shape[1])


def safeguard(workspace: Workspace, current: Candidate) -> Candidate:
    """A better support, if the projected gradient step of length 1/L leaves this one.

    This last safeguard makes the answers of `nht` and `auto` τ-stationary for τ = 1/L. That step
    depends on the coordinates' units, so an `exchange`, which does not, has the first try.
    """
    evaluator, feasible = workspace.evaluator, workspace.feasible
    point = evaluator.at(workspace.dense(current))
    tau_max = workspace.judge(point.x).tau_max
    if not feasible.is_simple:  # there is no projection to step with, but the checker knows a way
        support = None if tau_max else way_down(evaluator, point.x, feasible, workspace.tol)
        trial = current if support is None else workspace.fit(support, point.x[support])
        return trial if trial.fun < current.fun else current
    if tau_max == math.inf:
        return current
    is_cheap = evaluator.costs.cheap_diagonal
    at_origin = (evaluator.origin if is_cheap and evaluator.origin else point).full_diagonal
    if (trial := exchange(workspace, current, least_curvature=at_origin)).improves_on(current):
        return trial
    # L is unknown, but at least any diagonal entry of any Hessian. An estimate is no such entry.
    if is_cheap or not evaluator.costs.row:
        curvature = max(point.full_diagonal.max(), at_origin.max())
    else:
        curvature = point.diagonal(np.abs(point.gradient).argmax(0, keepdims=True)).item()
    if (
        curvature == 0 and current.fun
    ):  # f is linear here, so try a step that would use all of it up
        curvature = np.abs(point.gradient).max() ** 2 / abs(current.fun)
    if not 0 < curvature < math.inf or tau_max * curvature >= 1:
        return current
    # If the step of 1/L changes the support, so does any beyond `tau_max`, and that must lower f.
    # Where `tau_max` is 0, every step changes it, so backtrack.
    for tau in [1.0001 * tau_max] if tau_max else 0.25 ** np.arange(_SHORTER_STEPS) / curvature:
        z = feasible.project(point.x - tau * point.gradient)
        support = feasible.rule.support(z)
        if not np.isfinite(z).all() or np.isin(support, current.support).all():
            break
        if (trial := workspace.fit(support, z[support], current.fun)).improves_on(current):
            return trial
    return current
