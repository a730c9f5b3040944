"""The search for a support that is too large for Newton's model: it forms no Hessian block.

`_pursue` chooses a support from rough fits by conjugate gradients, and `exchange` improves it.
"""

import math

import numpy as np

from ..._core.promise import promise
from ..._core.working_set import Candidate, Descent, WorkingSet
from ..._core.workspace import Workspace
from ..._jit.decorators import entry
from ..._kernels.iterative import conjugate_gradients, damping_for
from ..._kernels.linalg import dot, moved
from ..._kernels.newton import ROUNDING, enter, line_search
from ..._kernels.oracle import diagonal, gradient
from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Indices
from . import budget
from .exchange import exchange
from .screening import by_unit
from .tuning import TUNING


def is_needed(workspace: Workspace) -> bool:
    """Conjugate gradients know no bounds."""
    feasible = workspace.feasible
    is_large = workspace.s * workspace.dim > TUNING.most_dense * feasible.rule.units
    return is_large and workspace.s > TUNING.most_dense_units and not feasible.values.bounded


def descend(workspace: Workspace, current: Candidate) -> Descent:
    """From a fitted support to a full one, and on by exchanges, unless swaps will follow."""
    first = current.fun
    if workspace.feasible.rule.count(current.support) < workspace.s:
        current = yield from _pursue(workspace, current)
    fitted, worthwhile = current, TUNING.worthwhile * max(1.0, workspace.s / TUNING.cheap_exchanges)
    while not budget.is_ample(workspace, current.fun):
        least_fall = worthwhile * min(workspace.evaluator.stake(current.fun), first - current.fun)
        if not (step := exchange(workspace, current, least_fall)).improves_on(current):
            break
        yield (current := step)
    if current is not fitted:
        yield (current := workspace.polished(current))
    return current


def working_set_for(workspace: Workspace, least: int = 0) -> WorkingSet:
    """One that fits by conjugate gradients, with room for a support and a round's newcomers."""
    units = workspace.s + math.ceil(TUNING.newcomers * workspace.s)
    usual = -(-units * workspace.dim // workspace.feasible.rule.units)
    return workspace.working_set(min(max(usual, least), workspace.dim), iterative=True)


def _pursue(workspace: Workspace, start: Candidate) -> Descent:
    """Rounds as in subspace pursuit: add outsiders, fit roughly, and prune. Then one full fit.

    In a finished fit every member looks indispensable, since the others have adapted to it. So
    each round halves x, which lets members and newcomers compete on even terms. Factors of 0.3
    and 0.7 end up to 12% and 4% higher.
    """
    evaluator, rule = workspace.evaluator, workspace.feasible.rule
    typical = evaluator.at(workspace.dense(start)).full_diagonal
    best, rough, calm = start, start, 0
    for round_ in range(TUNING.most_rounds):
        rough = rough._replace(values=rough.values / 2)
        members = rule.count(rough.support)
        size = workspace.s if round_ else max(members, workspace.s - rule.free // 2)
        count = size - members + int(TUNING.newcomers * TUNING.fading**round_ * size)
        if (newcomers := _newcomers(workspace, rough, count)) is None:
            break
        before, rough = rough.fun, _fit_and_prune(workspace, rough, newcomers, size, typical)
        best = rough if rough.fun < best.fun else best
        yield best
        fall = start.fun - best.fun
        calm = 0 if abs(before - rough.fun) > TUNING.calm * fall else calm + 1
        is_late = workspace.evaluator.stake(best.fun) < TUNING.little_left * fall
        if round_ + 1 >= TUNING.fewest_rounds and calm >= (1 if is_late else 2):
            break
    for candidate in (rough, best):
        fitted = workspace.fit(candidate.support, candidate.values)
        if fitted.fun <= best.fun + ROUNDING * abs(best.fun):
            yield (fitted := fitted._replace(fun=min(fitted.fun, best.fun)))
            return fitted
    return start


def _newcomers(workspace: Workspace, rough: Candidate, count: int) -> Indices | None:
    """The coordinates of so many promising units outside the support. None outside the domain."""
    if len(rough.support):
        point = working_set_for(workspace, len(rough.support)).point(rough)
    else:
        point = workspace.evaluator.origin or workspace.evaluator.at(np.zeros(workspace.dim))
    if point.value == math.inf:
        return None
    rule = workspace.feasible.rule
    gains = promise(workspace.evaluator, point, workspace.feasible, rough.support)
    return rule.coordinates(largest(gains, count, 0.0))


def _fit_and_prune(
    workspace: Workspace, start: Candidate, newcomers: Indices, size: int, typical: Floats | None
) -> Candidate:
    """Rough Newton steps on the enlarged support, and then its `size` units of largest H·x².

    `typical` is the Hessian's diagonal at the start of the run. The current one alone would make
    a coordinate look worthless once it has fitted its few samples perfectly.
    """
    feasible, enlarged = workspace.feasible, np.append(start.support, newcomers)
    working_set = working_set_for(workspace, len(enlarged))
    slots, z = working_set.hold(enlarged), np.append(start.values, np.zeros(len(newcomers)))
    usual = np.zeros(len(z)) if typical is None else typical[enlarged]
    effort = TUNING.round_steps, TUNING.round_accuracy, TUNING.round_products, TUNING.round_damping
    z, h = working_set.run(_rough_newton_steps, slots, z, usual, *effort)
    units, costs = by_unit(
        feasible, enlarged, z * z * (h if typical is None else np.sqrt(h * usual))
    )
    chosen = np.sort(largest(costs, size, 0.0))
    if feasible.rule.grouped:
        chosen = np.isin(feasible.rule.unit_of[enlarged], units[chosen]).nonzero()[0]
    values, fun = working_set.run(enter, slots[chosen], z[chosen])
    return Candidate(enlarged[chosen], values, fun)


@entry
def _rough_newton_steps(
    oracle: int,
    support: Indices,
    x: Floats,
    usual: Floats,
    steps: int,
    accuracy: float,
    products: int,
    share: float,
) -> tuple[Floats, Floats]:
    """The new x, and the Hessian's diagonal before the last step."""
    x, f = enter(oracle, support, x)
    h = usual
    for _ in range(steps if f < math.inf else 0):
        g, h = gradient(oracle, support), diagonal(oracle, support)
        damping = damping_for(h, usual, share)
        step, _ = conjugate_gradients(oracle, support, g, h, damping, accuracy, products)
        whole = moved(x, -1.0, step)
        noise = ROUNDING * abs(f)
        x, f, _ = line_search(oracle, support, x, f, whole, step, dot(g, step), noise, 2.0)
    return x, h
