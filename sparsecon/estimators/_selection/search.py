"""A model of every size, on one set of rows."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.result import Result
from ..._core.status import Status
from ..._paths.stepwise import stepwise, suits_stepwise
from ..._paths.sweeps import Sweeps
from ..._run.minimize import new_workspace, solve
from ..._util.arrays import Floats, Indices
from ..._util.clock import now
from ...losses._linear.loss import LinearLoss
from .._kinds.base import Models
from .._task import Task

_SHARE_OF_THE_PATH = 0.7  # of the final fit's time; the rest is for finishing the chosen size
# With more columns free of the ridge, testing for a minimiser costs as much as a checked path.
_FEW_SPARED = 100


class Search(NamedTuple):
    """How supports are found. The sizes that its methods take ascend, and are feasible."""

    solver: Any  # None for the stepwise search, where that suits the loss
    tol: float
    max_iter: int | None
    random_state: Any
    finest: int  # the size up to which a stepwise search adds one unit at a time

    def models(
        self, task: Task, loss: LinearLoss, sizes: list[int], seconds: float
    ) -> tuple[Models, list[Result], bool]:
        """The model without features and then one of each size, the results behind those, and
        whether the time ran out. A stepwise search has no results."""
        workspace, results = new_workspace(loss, sizes[-1], tol=self.tol, **task.constraints), []
        if self.solver is None and self._has_minimisers(task, loss) and suits_stepwise(workspace):
            workspace.evaluator.deadline = now() + seconds
            found, is_complete = stepwise(workspace, sizes, self.finest)
            points = [(each.support, each.values) for each in found]
        else:
            results = Sweeps(
                loss,
                sizes,
                solver="nht" if self.solver is None else self.solver,
                tol=self.tol,
                max_iter=self.max_iter,
                time_limit=seconds,
                random_state=self.random_state,
                **task.constraints,
            ).run()
            is_complete = all(result.status != Status.TIME_LIMIT for result in results)
            points = [(np.flatnonzero(result.x), result.x[result.x != 0]) for result in results]
        return _stacked(points, loss), results, not is_complete

    def _has_minimisers(self, task: Task, loss: LinearLoss) -> bool:
        """On every support. f can keep falling only along the features that have no ridge."""
        spared = np.flatnonzero(np.broadcast_to(loss.l2, loss.dim // loss.outputs) == 0)
        if loss.quadratic or not len(spared):
            return True
        if task.penalty_factor is None or len(spared) > _FEW_SPARED:
            return False
        return solve(new_workspace(loss, len(spared), spared), "nht").success

    def final(
        self, task: Task, loss: LinearLoss, sizes: list[int], place: int, seconds: float
    ) -> tuple[Result, np.ndarray, bool]:
        """The checked result for ``sizes[place]``, `Task.coef` at every size, and whether the
        time ran out before the last of those."""
        deadline = now() + seconds
        models, results, is_late = self.models(task, loss, sizes, _SHARE_OF_THE_PATH * seconds)
        path = np.empty((len(sizes), loss.outputs, models.width))
        for k in range(len(sizes)):
            path[k] = task.coef(models.x(1 + k))
        if results:
            return results[place], path, is_late
        workspace = new_workspace(
            loss, sizes[place], tol=self.tol, random_state=self.random_state, **task.constraints
        )
        result = solve(
            workspace, "nht", models.x(1 + place), self.max_iter, max(deadline - now(), 0.0)
        )
        path[place] = task.coef(result.x)
        return result, path, is_late


def _stacked(points: list[tuple[Indices, Floats]], loss: LinearLoss) -> Models:
    supports, values = zip(*points, strict=True)
    feature, output = np.divmod(np.concatenate(supports), loss.outputs)
    features, column = np.unique(feature, return_inverse=True)
    model = 1 + np.arange(len(points)).repeat([len(support) for support in supports])
    W = np.zeros((1 + len(points), len(features), loss.outputs))
    W[model, column, output] = np.concatenate(values)
    return Models(features, W, loss.dim // loss.outputs)
