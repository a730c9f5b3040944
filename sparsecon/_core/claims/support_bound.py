"""A support's fit, together with what it proves."""

import math

from ..._kernels.newton import NO_GUESS, SEARCH_TOL, fit
from ..._util.arrays import Floats, Indices
from ..working_set import Candidate
from ..workspace import Workspace
from .certificate import proved_minimum


def fit_and_bound(
    workspace: Workspace, support: Indices, start: Floats, wanted: float, target: float = -math.inf
) -> tuple[Candidate, float]:
    """The fit, and a bound on the support that reaches `wanted` if that can be proved.

    The fit is cut short once it cannot get below either `wanted` or `target`. If it gets below
    `wanted`, nothing is proved.
    """
    evaluator, modulus = workspace.evaluator, workspace.evaluator.modulus
    if workspace.feasible.values.excludes(support, start):
        return Candidate(support, start, math.inf), math.inf
    working_set = workspace.working_set(len(support))
    slots, target = working_set.hold(support), max(wanted, target) if modulus else math.inf
    values, fun, _ = working_set.run(fit, slots, start, SEARCH_TOL, target, modulus, NO_GUESS)
    found, bound = Candidate(support, values, fun), -math.inf
    if fun >= wanted:
        bound = proved_minimum(evaluator, working_set, slots, values, wanted)
    if bound < wanted <= fun:
        # The fit may have been too rough, or have stalled on its way from this start.
        afresh = workspace.fit(support, 0 * start)
        found = min(afresh, workspace.fit(support, values), key=lambda each: each.fun)
        working_set = workspace.working_set(len(support))
        slots = working_set.hold(support)
        bound = max(bound, proved_minimum(evaluator, working_set, slots, found.values, wanted))
    return found, bound
