"""A model of every size, on one set of rows."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.result import Result
from ..._paths.stepwise import stepwise, suits_stepwise
from ..._paths.sweeps import Sweeps
from ..._run.minimize import new_workspace, solve
from ..._util.arrays import Floats, Indices
from ...losses._linear.loss import LinearLoss
from .._kinds.base import Models
from .._task import Task

_FEW_SPARED = 100  # a fit of more costs about as much as the path that it would save


class Search(NamedTuple):
    """How supports are found. The sizes that its methods take ascend, and are feasible."""

    solver: Any  # None for the stepwise search, where that suits the loss
    tol: float
    max_iter: int | None
    random_state: Any

    def models(self, task: Task, loss: LinearLoss, sizes: list[int]) -> tuple[Models, list[Result]]:
        """The model without features and then one of each size; and the results behind those.

        A stepwise search has no results.
        """
        workspace, results = new_workspace(loss, sizes[-1], tol=self.tol, **task.constraints), []
        if self.solver is None and self._has_minimisers(task, loss) and suits_stepwise(workspace):
            found = stepwise(workspace)
            points = [(found[s].support, found[s].values) for s in sizes]
        else:
            search = self._replace(solver="nht") if self.solver is None else self
            sweeps = Sweeps(loss, sizes, time_limit=None, **search._asdict(), **task.constraints)
            results = sweeps.run()
            points = [(np.flatnonzero(result.x), result.x[result.x != 0]) for result in results]
        return _stacked(points, loss), results

    def _has_minimisers(self, task: Task, loss: LinearLoss) -> bool:
        """On every support. f can keep falling only along the features that have no ridge."""
        spared = np.flatnonzero(np.broadcast_to(loss.l2, loss.dim // loss.outputs) == 0)
        if loss.quadratic or not len(spared):
            return True
        if task.penalty_factor is None or len(spared) > _FEW_SPARED:
            return False
        return solve(new_workspace(loss, len(spared), spared), "nht").success

    def final(
        self, task: Task, loss: LinearLoss, sizes: list[int], place: int
    ) -> tuple[Result, np.ndarray]:
        """The checked result for ``sizes[place]``, and `Task.coef` at every size."""
        models, results = self.models(task, loss, sizes)
        path = np.empty((len(sizes), loss.outputs, models.width))
        for k in range(len(sizes)):
            path[k] = task.coef(models.x(1 + k))
        if results:
            return results[place], path
        workspace = new_workspace(
            loss, sizes[place], tol=self.tol, random_state=self.random_state, **task.constraints
        )
        result = solve(workspace, "nht", models.x(1 + place), self.max_iter)
        path[place] = task.coef(result.x)
        return result, path


def _stacked(points: list[tuple[Indices, Floats]], loss: LinearLoss) -> Models:
    supports, values = zip(*points, strict=True)
    feature, output = np.divmod(np.concatenate(supports), loss.outputs)
    features, column = np.unique(feature, return_inverse=True)
    model = 1 + np.arange(len(points)).repeat([len(support) for support in supports])
    W = np.zeros((1 + len(points), len(features), loss.outputs))
    W[model, column, output] = np.concatenate(values)
    return Models(features, W, loss.dim // loss.outputs)
