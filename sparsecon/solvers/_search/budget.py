"""How much work a search may do.

Work is counted in multiplications, as if X had `NOMINAL_ROWS` rows, and never on the clock. So an
answer repeats, and depends neither on how X is stored nor on whether weights stand for rows.

One budget serves every s. A step costs more as s grows, so there are fewer restarts, then fewer
swaps, and in the end none: the effort fades, and no size is special.
"""

import math

from ..._core.workspace import Workspace
from .model import NOMINAL_ROWS
from .survey import room_for

#: What the interpreter adds to a descent, and to a survey, in the time of a multiplication.
CALL, SURVEY = 100_000, 1_000_000

# About half a second of swaps, or two where a swap needs no refit and so gains more for its cost.
_SWAPS, _EXACT_SWAPS = 4e9, 2e10
# With less than this share of f left, as on separable classes, Newton's model misjudges most swaps.
# Their budget shrinks with f, down to a tenth.
_SEPARATED, _LEAST_SHARE = 0.01, 0.1
_AMPLE = 20  # models, which a descent by swaps seldom exceeds
# For each unit. Doubling it takes a sixth from the excess of hard problems over their best
# known objective, and adds a half to their time. An exact model does its work faster.
_RESTARTS, _EXACT_RESTARTS = 2.5e4, 3e4
_PATIENCE = 450  # so the spread 0.1, which marks a hard problem, earns 14 steps without a gain


def for_swaps(workspace: Workspace, fun: float) -> float:
    """For all that follows once a support of this value is full. It may be negative."""
    models = 2 * of_model(workspace)
    if workspace.evaluator.capabilities.quadratic:
        return _EXACT_SWAPS - models
    return _SWAPS * min(max(share_left(workspace, fun) / _SEPARATED, _LEAST_SHARE), 1.0) - models


def is_ample(workspace: Workspace, fun: float, spent: int = 0) -> bool:
    """Whether swaps can be expected to end before their budget does."""
    return for_swaps(workspace, fun) - spent > _AMPLE * of_model(workspace)


def for_restarts(workspace: Workspace) -> float:
    """The most for a chain, however much it still gains."""
    each = _EXACT_RESTARTS if workspace.evaluator.capabilities.quadratic else _RESTARTS
    return each * workspace.feasible.rule.units * (1 + workspace.s / 10)


def patience(workspace: Workspace, spread: float) -> float:
    """Steps without a gain. Where all descents end alike, the first one settles it.

    So it does for a costly loss, whose every step takes half as long as all of `nht`.
    """
    return 0.0 if workspace.evaluator.costly else _PATIENCE * spread**1.5


def share_left(workspace: Workspace, fun: float) -> float:
    """Of f(0), both above the loss's floor; 1 if either is unknown."""
    floor, origin = workspace.evaluator.capabilities.floor, workspace.evaluator.origin
    if origin is None or not -math.inf < floor < origin.value:
        return 1.0
    return (fun - floor) / (origin.value - floor)


def at_stake(workspace: Workspace, fun: float) -> float:
    """The yardstick of a change in f: its fall from x = 0, or what can still fall if that is less.

    A constant added to f changes neither.
    """
    evaluator = workspace.evaluator
    left = max(fun - evaluator.capabilities.floor, 0.0)  # rounding may pass the floor
    if evaluator.origin is not None and evaluator.origin.value > fun:
        return min(left, evaluator.origin.value - fun)
    return left if left < math.inf else abs(fun)


def price(workspace: Workspace) -> float:
    """Of work on a shortlist. A costly loss may need a whole gradient for a row of its Hessian."""
    return workspace.dim / room_for(workspace) if workspace.evaluator.costly else 1.0


def of_model(workspace: Workspace) -> int:
    """Of Newton's model on a shortlist, and one refit."""
    height = workspace.s * workspace.dim // workspace.feasible.rule.units
    return height * (room_for(workspace) + height) * (height + NOMINAL_ROWS)


def of_pass(workspace: Workspace, rows: int = 0) -> int:
    """Of one look at all coordinates, with so many rows of the Hessian."""
    return SURVEY + workspace.dim * (rows + 4) * (NOMINAL_ROWS + rows)
