"""Changing many units of a support at a time, from the gradient and the Hessian's diagonal."""

import math

import numpy as np

from ..._core.promise import promise
from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._kernels.ranking import largest
from ..._util.arrays import Floats
from .screening import by_unit

_SHORTER_STEPS = 12  # each a quarter of the last


def exchange(
    workspace: Workspace,
    current: Candidate,
    least_fall: float = 0.0,
    least_curvature: Floats | None = None,
) -> Candidate:
    """Put the outsiders that gain most in the places that cost least. `current` if that fails.

    Alone, an outsider would lower f by g²/2H, and dropping a member would raise it by H·x²/2. A
    vacant place costs nothing. Every pair with a profit is tried at once, and then ever fewer,
    since the estimates ignore correlations. With a `least_fall`, the fit is left rough.
    """
    rule, support = workspace.feasible.rule, current.support
    point = workspace.evaluator.at(workspace.dense(current))
    h = point.diagonal(support)
    h = h if least_curvature is None else np.maximum(h, least_curvature[support])
    members, costs = by_unit(workspace.feasible, support, h * current.values**2)
    gains = promise(workspace.evaluator, point, workspace.feasible, support, least_curvature)
    rounding = 1e-24 * (h @ current.values**2 + abs(current.fun))
    vacant, cheapest = rule.s - len(members), costs.argsort()
    costs = np.append(np.zeros(vacant), costs[cheapest])
    entering = largest(gains, rule.s, max(costs.min(initial=math.inf), rounding))
    profits = (gains[entering] - costs[: len(entering)]) / 2
    count, target = np.count_nonzero(profits > 0), current.fun - least_fall
    while count and (count <= vacant or profits[:count].sum() > least_fall):
        staying = members[cheapest[max(count - vacant, 0) :]]
        chosen = rule.coordinates(np.append(staying, entering[:count]))
        if count <= vacant:
            return workspace.polished(Candidate(chosen, point.x[chosen], current.fun))
        trial = workspace.fit(chosen, point.x[chosen], target, roughly=least_fall > 0)
        if trial.improves_on(current._replace(fun=target)):
            return trial
        count = max(count // 4, vacant)
    return current


def gradient_swap(workspace: Workspace, current: Candidate) -> Candidate:
    """A better support, if the projected gradient step of length 1/L leaves this one.

    This last safeguard makes the answers of `nht` and `auto` τ-stationary for τ = 1/L. That step
    depends on the coordinates' units, so an `exchange`, which does not, has the first try.
    """
    evaluator, feasible = workspace.evaluator, workspace.feasible
    point = evaluator.at(workspace.dense(current))
    tau_max = workspace.judge(point.x).tau_max
    if tau_max == math.inf:
        return current
    is_cheap = evaluator.costs.cheap_diagonal
    at_origin = (evaluator.origin if is_cheap and evaluator.origin else point).full_diagonal
    if (trial := exchange(workspace, current, least_curvature=at_origin)).improves_on(current):
        return trial
    # L is unknown, but at least any diagonal entry of any Hessian. An estimate is no such entry.
    if is_cheap or not evaluator.costs.row:
        least = max(point.full_diagonal.max(), at_origin.max())
    else:
        least = point.diagonal(np.abs(point.gradient).argmax(0, keepdims=True)).item()
    if least == 0 and current.fun:  # f is linear here, so try a step that would use all of it up
        least = np.abs(point.gradient).max() ** 2 / abs(current.fun)
    if not 0 < least < math.inf or tau_max * least >= 1:
        return current
    # If the step of 1/L moves, every step that is shorter and still moves must lower f.
    for tau in [1.0001 * tau_max] if tau_max else 0.25 ** np.arange(_SHORTER_STEPS) / least:
        z = feasible.project(point.x - tau * point.gradient)
        support = feasible.rule.support(z)
        if not np.isfinite(z).all() or np.isin(support, current.support).all():
            break
        if (trial := workspace.fit(support, z[support], current.fun)).improves_on(current):
            return trial
    return current
