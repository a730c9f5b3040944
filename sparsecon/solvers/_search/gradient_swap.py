"""The last safeguard of `nht` and `auto`, which makes their answers τ-stationary for τ = 1/L."""

import math

import numpy as np

from ..._core.point import Point
from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._kernels.ranking import largest
from .survey import by_unit, promise

_SHORTER_STEPS = 12  # each a quarter of the last


def gradient_swap(workspace: Workspace, current: Candidate) -> Candidate:
    """A better support, if the projected gradient step of length 1/L leaves this one."""
    evaluator, feasible = workspace.evaluator, workspace.feasible
    point = evaluator.at(workspace.dense(current))
    tau_max = workspace.judge(point.x).tau_max
    if tau_max == math.inf:
        return current
    if not evaluator.costly and (trial := _exchanged(workspace, point, current)) is not current:
        return trial
    # L is unknown, but at least any diagonal entry of any Hessian. So this is rarely needed.
    if evaluator.costly:
        steepest = np.abs(point.gradient).argmax(0, keepdims=True)
        least = point.diagonal(np.append(current.support, steepest)).max()
    else:
        least = max(point.full_diagonal.max(), (evaluator.origin or point).full_diagonal.max())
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


def _exchanged(workspace: Workspace, point: Point, current: Candidate) -> Candidate:
    """Many such swaps at once, by a form of the test that does not depend on units."""
    feasible, support = workspace.feasible, current.support
    least = (workspace.evaluator.origin or point).full_diagonal
    h = np.maximum(point.full_diagonal[support], least[support])
    members, costs = by_unit(feasible, support, h * current.values**2)
    gains = feasible.rule.unit_sums(promise(workspace, point, support, least))
    entering, leaving = largest(gains, len(members), costs.min(initial=math.inf)), costs.argsort()
    count = np.count_nonzero(gains[entering] > costs[leaving[: len(entering)]])
    while count:
        trial_support = feasible.rule.coordinates(
            np.append(members[leaving[count:]], entering[:count])
        )
        trial = workspace.fit(trial_support, point.x[trial_support], current.fun)
        if trial.improves_on(current):
            return trial
        count //= 4
    return current
