"""The search for a support that is too large for Newton's model: it forms no Hessian block.

`choose` finds a support: by `_pursue` or `_grow` where work on a few columns is cheaper than a pass
over all, and else by `threshold`. `improve` then makes exchanges. Fits are by conjugate gradients,
which keep to bounds but know no other constraint.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._core.promise import promise
from ..._core.working_set import Candidate, Descent, WorkingSet
from ..._core.workspace import Workspace
from ..._jit.decorators import entry
from ..._kernels.iterative import damping_for, longest_step, projected_step, room_along
from ..._kernels.linalg import dot, moved
from ..._kernels.newton import ROUNDING, enter, line_search
from ..._kernels.oracle import BOUNDED_STEP, diagonal, gradient, linked
from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Indices
from . import budget
from .exchange import exchange
from .screening import by_unit
from .thresholding import threshold
from .tuning import TUNING


def is_needed(workspace: Workspace) -> bool:
    """Whether growing the support on Newton's model would cost more."""
    is_large = budget.support_columns(workspace) > TUNING.most_dense
    if is_large and workspace.s <= TUNING.most_dense_units:
        is_large = budget.of_model(workspace) > TUNING.dearest_model
    return (is_large and workspace.feasible.is_box) or budget.is_matrix_free(workspace)


def choose(workspace: Workspace, start: Candidate) -> Descent:
    """A support from rough steps, and only then its full fit. The start must be fitted."""
    if workspace.evaluator.costs.by_products:
        steps = threshold(workspace, start)
    elif workspace.feasible.rule.count(start.support) < workspace.s:
        steps = (_grow if budget.has_few_wide_units(workspace) else _pursue)(workspace, start)
    else:
        return start
    best = last = start
    for last in steps:
        yield (best := last if last.fun < best.fun else best)
    for candidate in (last, best):  # the last has had most rounds, so it may gain most by a fit
        fitted = workspace.fit(candidate.support, candidate.values)
        if fitted.fun <= best.fun + ROUNDING * abs(best.fun):
            yield (fitted := fitted._replace(fun=min(fitted.fun, best.fun)))
            return fitted
    return best


def improve(workspace: Workspace, current: Candidate) -> Descent:
    """Exchanges from a fitted support while they pay, unless swaps will do their work."""
    fitted, worthwhile = current, TUNING.worthwhile * max(1.0, workspace.s / TUNING.cheap_exchanges)
    singles = TUNING.single_exchanges if budget.has_few_wide_units(workspace) else 0
    while not budget.is_ample(workspace, current.fun):
        least_fall = worthwhile * workspace.evaluator.stake(current.fun)
        if not (step := exchange(workspace, current, least_fall, singles)).improves_on(current):
            break
        yield (current := step)
    if current is not fitted:
        yield (current := workspace.polished(current))
    return current


def working_set_for(workspace: Workspace) -> WorkingSet:
    """One that fits by conjugate gradients, with room for a support and a round's newcomers."""
    units = workspace.s + math.ceil(TUNING.newcomers * workspace.s)
    return workspace.working_set(workspace.feasible.rule.most_coordinates(units), iterative=True)


def _pursue(workspace: Workspace, start: Candidate) -> Iterator[Candidate]:
    """Rounds as in subspace pursuit: add outsiders, fit roughly, and prune.

    In a finished fit every member looks indispensable, since the others have adapted to it. So
    each round halves x, which lets members and newcomers compete on even terms. Factors of 0.3
    and 0.7 end up to 12% and 4% higher.
    """
    evaluator, rule = workspace.evaluator, workspace.feasible.rule
    at_start = evaluator.at(workspace.dense(start)).full_diagonal
    least, rough, calm = start.fun, start, 0
    for round_ in range(TUNING.most_rounds):
        rough = rough._replace(values=rough.values / 2)
        members = rule.count(rough.support)
        # The first round fills only half, since the gradient alone chooses badly.
        size = workspace.s if round_ else max(members, workspace.s - rule.to_choose // 2)
        count = size - members + int(TUNING.newcomers * TUNING.fading**round_ * size)
        if (newcomers := _newcomers(workspace, rough, count)) is None:
            return
        before, rough = rough.fun, _fit_and_prune(workspace, rough, newcomers, size, at_start)
        yield rough
        least = min(least, rough.fun)
        fall = start.fun - least
        calm = 0 if abs(before - rough.fun) > TUNING.calm * fall else calm + 1
        little_is_left = evaluator.stake(least) < TUNING.little_left * fall
        if round_ + 1 >= TUNING.fewest_rounds and calm >= (1 if little_is_left else 2):
            return


def _grow(workspace: Workspace, start: Candidate) -> Iterator[Candidate]:
    """Each round fills a share of the vacant places, and tries one unit more than it keeps.

    For wide units this ends lower than pursuit does, in less time.
    """
    rule, rough = workspace.feasible.rule, start
    at_start = workspace.evaluator.at(workspace.dense(start)).full_diagonal
    while vacant := rule.s - (members := rule.count(rough.support)):
        count = math.ceil(TUNING.growth * vacant)
        if (newcomers := _newcomers(workspace, rough, count + 1)) is None:
            return
        yield (rough := _fit_and_prune(workspace, rough, newcomers, members + count, at_start))
        if rule.count(rough.support) <= members:
            return


def _newcomers(workspace: Workspace, rough: Candidate, count: int) -> Indices | None:
    """The coordinates of so many promising units outside the support. None outside the domain."""
    if len(rough.support):
        point = working_set_for(workspace).point(rough)
    else:
        point = workspace.evaluator.origin or workspace.evaluator.at(np.zeros(workspace.dim))
    if point.value == math.inf:
        return None
    rule = workspace.feasible.rule
    gains = promise(point, workspace.feasible, rough.support)
    return rule.coordinates(largest(gains, count, 0.0))


def _fit_and_prune(
    workspace: Workspace, start: Candidate, newcomers: Indices, size: int, at_start: Floats
) -> Candidate:
    """Rough Newton steps on the enlarged support, and then its `size` units of largest H·x².

    H is the geometric mean of the Hessian's diagonal now and `at_start`. The present one alone
    would make a coordinate look worthless once it has fitted its few samples perfectly.
    """
    feasible, enlarged = workspace.feasible, np.append(start.support, newcomers)
    working_set = working_set_for(workspace)
    slots, padded = working_set.hold(enlarged), np.append(start.values, np.zeros(len(newcomers)))
    at_start = at_start[enlarged]
    effort = TUNING.round_steps, TUNING.round_accuracy, TUNING.round_products, TUNING.round_damping
    z, h, held = working_set.run(_rough_newton_steps, slots, padded, at_start, *effort)
    units, costs = by_unit(feasible, enlarged, z * z * np.sqrt(h * at_start) + held)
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
    at_start: Floats,
    steps: int,
    accuracy: float,
    products: int,
    damping_share: float,
) -> tuple[Floats, Floats, Floats]:
    """The new x, the Hessian's diagonal before the last step, and −2gx where a bound holds x."""
    x, f = enter(oracle, support, x)
    h = at_start
    for _ in range(steps if f < math.inf else 0):
        g, h = gradient(oracle, support), diagonal(oracle, support)
        damping = damping_for(h, at_start, damping_share)
        goal, step, _ = projected_step(oracle, support, x, g, h, damping, accuracy, products)
        noise, longest = ROUNDING * abs(f), longest_step(oracle, support, x, step)
        x, f, _ = line_search(oracle, support, x, f, goal, step, dot(g, step), noise, longest)
    held = moved(x, -1.0, x)
    if linked(oracle, BOUNDED_STEP) and f < math.inf:
        g = gradient(oracle, support)
        room = room_along(oracle, support, x, g)
        for i in range(len(x)):
            held[i] = -2 * g[i] * x[i] if room[i] == 0 else 0.0
    return x, h, held
