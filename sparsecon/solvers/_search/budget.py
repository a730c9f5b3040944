"""How much work a search may do, and on what.

Work is counted in multiplications, as if X had `NOMINAL_SAMPLES` rows, and never on the clock. So
an answer repeats, and depends neither on how X is stored nor on whether rows are repeated or
weighted.

One budget serves every s and every loss. A step costs more as s grows, or as the loss's `Costs`
do. So there are fewer restarts, then fewer swaps, and in the end none.
"""

import math
from typing import NamedTuple

from ..._core.workspace import Workspace
from .model import NOMINAL_SAMPLES
from .tuning import TUNING

#: What the interpreter adds to a local search, and to a screening, counted in multiplications.
CALL, SCREENING = 100_000, 1_000_000


class Effort(NamedTuple):
    """What one step of a chain tries."""

    trials: int  # single swaps that are refitted
    restarts: int  # the most within one shortlist
    uphill: float  # the walk goes on from a restart that is worse by this share of the stake
    progress: float  # a smaller gain, as a share of the stake, does not renew the patience
    patience: float  # see `Tuning.patience`
    screens_swaps: bool = True  # which needs the members' whole rows of the Hessian
    reach: int = 0  # the most units that a jump drops; 0 for no jumps
    least_jump: float = 0.0  # the least share of those that it drops
    least_patience: int = 0  # steps without progress, however alike the searches end


def effort(workspace: Workspace) -> Effort:
    """The one place where the steps of a chain are fitted to the set, the units and the size."""
    patience = TUNING.python_patience if workspace.evaluator.costs.evaluation else TUNING.patience
    usual = Effort(TUNING.trials, TUNING.restarts, TUNING.uphill, TUNING.progress, patience)
    if not workspace.feasible.is_simple:
        # Only the model can pass through infeasible supports, so its restarts replace the jumps.
        # And x = 0 may be far outside the set, so the stake says little about what gain matters.
        return usual._replace(
            restarts=TUNING.constrained_restarts,
            progress=TUNING.constrained_progress,
            least_patience=TUNING.constrained_patience,
        )
    parts = max(1.0, workspace.s / TUNING.small_support)  # of which a restart changes only one
    usual = usual._replace(uphill=TUNING.uphill / parts**2)
    if mean_width(workspace) >= TUNING.wide:
        # Each move needs many rows of the Hessian. With 3 to 9 coordinates in a unit, short jumps
        # and no screening for swaps find as much as the full steps do, in less time.
        return usual._replace(
            trials=TUNING.few_trials,
            screens_swaps=False,
            reach=TUNING.most_dropped,
        )
    if is_quadratic(workspace):
        usual = usual._replace(restarts=int(TUNING.quadratic_restarts * min(parts, usual.restarts)))
    return usual._replace(reach=TUNING.reach, least_jump=TUNING.jump)


def is_quadratic(workspace: Workspace) -> bool:
    """Whether Newton's model is the loss itself, so that a move on it needs no refit."""
    return workspace.evaluator.looks_quadratic


def is_matrix_free(workspace: Workspace) -> bool:
    """Whether Newton's model would take too many products, or its columns too much memory."""
    costs, height = workspace.evaluator.costs, support_columns(workspace)
    if not (costs.by_products and workspace.feasible.is_box):
        return False
    if not costs.column:
        return height > max(costs.largest_block, costs.most_columns / 2)
    outputs = workspace.feasible.outputs  # which share their columns of X
    too_long = shortlist_columns(workspace) > outputs * costs.most_columns
    return too_long or height > outputs * costs.largest_block


def for_swaps(workspace: Workspace, fun: float) -> float:
    """The work allowed after the support is first full, if f is `fun`. It may be negative."""
    model = of_model(workspace)
    if is_matrix_free(workspace) or (
        model > TUNING.dearest_swaps and has_few_wide_units(workspace)
    ):
        return -math.inf
    work = TUNING.quadratic_swap_work
    if not is_quadratic(workspace):
        share = fraction_left(workspace, fun) / TUNING.separated
        work = TUNING.swap_work * min(max(share, TUNING.least_budget), 1.0)
    return work - 2 * model


def is_ample(workspace: Workspace, fun: float, spent: int = 0) -> bool:
    """Whether swaps can be expected to end before their budget does."""
    return for_swaps(workspace, fun) - spent > TUNING.ample * of_model(workspace)


def for_restarts(workspace: Workspace) -> float:
    """The most for a chain, however much it still gains."""
    if not workspace.feasible.is_simple:
        return TUNING.constrained_work
    each = TUNING.quadratic_restart_work if is_quadratic(workspace) else TUNING.restart_work
    # A wide unit earns more than one column does, but less than all of its own.
    return each * workspace.dim / mean_width(workspace) ** 0.5 * (1 + workspace.s / 10)


def fraction_left(workspace: Workspace, fun: float) -> float:
    """f as a fraction of f(0), both measured from the loss's floor; 1 if either is unknown."""
    floor, origin = workspace.evaluator.capabilities.floor, workspace.evaluator.origin
    if origin is None or not -math.inf < floor < origin.value:
        return 1.0
    return (fun - floor) / (origin.value - floor)


def of_gradients(workspace: Workspace, count: float) -> int:
    """The work of this many whole gradients, which is the measure of `Costs`."""
    return int(count * workspace.dim * NOMINAL_SAMPLES / TUNING.python_discount)


def of_model(workspace: Workspace) -> int:
    """The work of Newton's model on a shortlist, and of one refit."""
    height = support_columns(workspace)
    rows = of_gradients(workspace, height * workspace.evaluator.costs.row)
    return rows + height * (shortlist_columns(workspace) + height) * (height + NOMINAL_SAMPLES)


def of_screening(workspace: Workspace, rows: int) -> int:
    """The work of one look at all coordinates, with this many rows of the Hessian."""
    costs = workspace.evaluator.costs
    extra = of_gradients(workspace, costs.diagonal + rows * costs.row) if costs.evaluation else 0
    return SCREENING + extra + workspace.dim * (rows + 4) * (NOMINAL_SAMPLES + rows)


def mean_width(workspace: Workspace) -> float:
    """The mean number of coordinates in a unit."""
    return workspace.dim / workspace.feasible.rule.units


def shortlist_units(workspace: Workspace, *, long: bool = False) -> int:
    """The units on a shortlist: the members, and outsiders, of which wide units get fewer."""
    units, width = workspace.feasible.rule.units, mean_width(workspace)
    if workspace.dim <= TUNING.most_unscreened:
        return units
    outsiders: float = TUNING.many_outsiders if long else TUNING.outsiders
    if not workspace.feasible.is_simple:  # the constraints may bar most of those that screen well
        return min(units, workspace.s + max(int(TUNING.many_outsiders / width), 2 * workspace.s))
    outsiders = outsiders if width < TUNING.wide else TUNING.wide_outsiders
    outsiders = max(outsiders / width**TUNING.width_power, 2 * workspace.s / width**0.5)
    outsiders = min(outsiders, max(20, units / 5))  # lest most of a tall X be copied
    if long and is_quadratic(workspace) and workspace.s > TUNING.small_support:
        outsiders = max(outsiders, TUNING.neighbours * workspace.s / width)
    return min(units, workspace.s + max(int(outsiders), 4))


def support_columns(workspace: Workspace) -> int:
    """The coordinates of a support of the widest units, which gain most and so are likeliest."""
    return workspace.feasible.rule.most_coordinates(workspace.s)


def has_few_wide_units(workspace: Workspace) -> bool:
    """Whether a support's units are wider than they are many. A model then serves few swaps."""
    return support_columns(workspace) >= workspace.s**2 > 0


def shortlist_columns(workspace: Workspace) -> int:
    """The coordinates of the first shortlist, if it has the widest units."""
    return workspace.feasible.rule.most_coordinates(shortlist_units(workspace))
