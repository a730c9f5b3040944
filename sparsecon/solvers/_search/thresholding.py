"""Choosing a large support from gradients alone, for a loss whose Hessian comes by products.

The steps are accelerated gradient steps, as in FISTA, each followed by a shrinkage that leaves only
the largest units. Stage by stage fewer are left, and the shrinkage goes from soft to nearly hard.
Soft shrinkage gathers onto one column what is spread over its neighbours, on which hard
thresholding would waste the support. Hard shrinkage then takes the bias away.
"""

import math
from collections.abc import Generator, Iterator
from itertools import islice

import numpy as np

from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._kernels.linalg import dot
from ..._util.arrays import Floats, scatter
from .tuning import TUNING

_MOST_RETREATS = 40  # from a step that went too far, each to a quarter of it


def threshold(workspace: Workspace, start: Candidate) -> Iterator[Candidate]:
    """Some of the iterates, cut down to s units. Each costs a value, so they grow rarer."""
    steps, count = _Steps(workspace, start), 0
    for room, hardness in TUNING.stages:
        for is_last in steps.stage(round(room * workspace.feasible.rule.to_choose), hardness):
            count += 1
            if is_last or count.bit_count() == 1:  # after 1, 2, 4, … steps
                yield steps.pruned()


def preview(workspace: Workspace, x: Floats) -> Generator[Candidate, None, Candidate | None]:
    """With many rows, a few steps of hard thresholding, so that an early limit finds an answer.

    The search does not go on from them, since its answer must not depend on the number of rows.
    """
    evaluator, feasible = workspace.evaluator, workspace.feasible
    is_tall = TUNING.tall <= evaluator.samples * feasible.outputs < math.inf
    if not (is_tall and feasible.is_box) or evaluator.costs.by_products or evaluator.remote:
        return None
    if feasible.rule.count(support := feasible.rule.support(x)) == workspace.s:
        return None
    best = start = Candidate(support, x[support], evaluator.at(x).value)
    steps, wanted = (
        _Steps(workspace, start),
        TUNING.previews if evaluator.deadline < math.inf else 1,
    )
    for _ in islice(
        steps.stage(feasible.rule.to_choose, math.inf), wanted + 1
    ):  # one may overshoot
        if (trial := steps.pruned()).fun < best.fun:
            yield (best := trial)
            if not (wanted := wanted - 1):
                break
    return None if best is start else best


class _Steps:
    """The iteration. Lengths are measured in each coordinate's own unit, 1/√H at the origin."""

    def __init__(self, workspace: Workspace, start: Candidate) -> None:
        self._evaluator, self._feasible = workspace.evaluator, workspace.feasible
        self._x = self._ahead = workspace.dense(start)  # the momentum carries x ahead
        reference = self._evaluator.origin or self._evaluator.at(self._x)
        if self._evaluator.costs.cheap_diagonal or not self._evaluator.costs.by_products:
            h = reference.full_diagonal
        else:
            h = reference.rough_diagonal(np.arange(workspace.dim))
        self._h = np.where(h > 0, h, h.max() or 1.0)
        self._ceiling = max(start.fun, reference.value)
        self._last: tuple[Floats, Floats] | None = None  # a point, and the gradient there
        self._lipschitz, self._age, self._level = 1.0, 0, 0.0

    def stage(self, units: int, hardness: float) -> Iterator[bool]:
        """Steps that leave so many units beside the kept. Each says whether it is the last."""
        for step in range(1, TUNING.stage_steps + 1):
            if (g := self._gradient_ahead()) is None:
                return
            z = g / self._h
            z *= -1 / self._lipschitz
            z += self._ahead
            x, level = self._shrunk(z, units, hardness)
            moving = ((x != self._ahead) | (x != self._x)).nonzero()[0]
            new, h = x[moving], self._h[moving]
            move, progress = new - self._ahead[moving], new - self._x[moving]
            # The momentum starts anew once it works against the gradient.
            self._age = self._age + 1 if dot(h * move, progress) >= 0 else 0
            self._x, self._ahead = x, x.copy()
            ahead = new + self._age / (self._age + 3) * progress
            self._ahead[moving] = self._feasible.values.project_on(moving, ahead)
            is_calm = dot(h * move, move) <= TUNING.stage_accuracy**2 * units * level
            yield is_calm or step == TUNING.stage_steps
            if is_calm:
                return

    def pruned(self) -> Candidate:
        """The s largest units of x."""
        rule = self._feasible.rule
        support = rule.support(self._x)
        if rule.count(support) > rule.s:
            sizes = np.full(rule.dim, -np.inf)
            sizes[support] = self._h[support] * self._x[support] ** 2
            support = rule.best_support(sizes)
        values = self._x[support]
        point = self._evaluator.at(scatter(support, values, rule.dim))
        return Candidate(support, values, point.value)

    def _gradient_ahead(self) -> Floats | None:
        """It also shows how fast the gradient changes, which sets the length of the next step."""
        for _ in range(_MOST_RETREATS):
            point = self._evaluator.at(self._ahead)
            if point.value <= self._ceiling or self._last is None:
                break
            self._x = self._ahead = self._ahead / 4 + 0.75 * self._last[0]
            self._lipschitz, self._age = 4 * self._lipschitz, 0
        else:
            return None
        x, g = self._last or (point.x, point.gradient)
        if len(moved := (point.x != x).nonzero()[0]):
            dx, dg, h = point.x[moved] - x[moved], point.gradient[moved] - g[moved], self._h[moved]
            secant = math.sqrt(dot(dg / h, dg) / (dot(h * dx, dx) or math.inf))
            self._lipschitz = max(secant, self._lipschitz / TUNING.step_growth)
        self._last = point.x, point.gradient
        return point.gradient

    def _shrunk(self, z: Floats, units: int, hardness: float) -> tuple[Floats, float]:
        """The next x, and the squared threshold λ², which so many units of z exceed.

        Such a unit of length r keeps the share 1 − (λ/r)^(1 + hardness) of it.
        """
        rule, values = self._feasible.rule, self._feasible.values
        squares = z * z
        if values.bounded:  # less what lies beyond a bound
            squares -= (z - z.clip(values.low, values.high)) ** 2
        squares *= self._h
        squares = rule.unit_sums(squares)
        squares[rule.kept_units] = np.inf
        units += len(rule.kept_units)
        near = (squares > self._level / 2).nonzero()[0]  # it seldom falls further in one step
        near = near if len(near) > units else squares.nonzero()[0]
        rank = len(near) - units - 1
        level = np.partition(squares[near], rank).item(rank) if rank >= 0 else 0.0
        self._level, support = level, rule.coordinates(near[squares[near] > level])
        own = squares[rule.unit_of[support] if rule.grouped else support]
        shares = 1 - (level / own) ** ((1 + hardness) / 2)
        return scatter(support, values.project_on(support, shares * z[support]), rule.dim), level
