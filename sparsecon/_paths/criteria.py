"""Information criteria for the results of a path."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._core.feasible import FeasibleSet
from .._core.result import Result
from .._util.arrays import Floats, Indices
from ..losses._joint.loss import JointLoss
from ..losses._linear.predictions import log_likelihoods

Criterion = Literal["aic", "bic", "ebic"]
CRITERIA: tuple[Criterion, ...] = ("aic", "bic", "ebic")


@dataclass(frozen=True, eq=False)
class Likelihood:
    """All that the criteria need, so that a path does not hold on to the data."""

    values: Floats
    sizes: Indices  # the coefficients in each result
    dim: int  # `dim`, `kept` and `chosen` count what s counts
    n_samples: float
    intercepts: int
    kept: int
    chosen: Indices | None = None  # by default, `sizes`

    @classmethod
    def of(cls, loss: Any, results: list[Result], feasible: FeasibleSet) -> "Likelihood | None":
        if (values := _log_likelihoods(loss, results)) is None:
            return None
        rule = feasible.rule
        return cls(
            values=values,
            sizes=np.array([len(result.support) * loss.free_outputs for result in results]),
            dim=rule.units,
            n_samples=getattr(loss, "n_events", loss.total_weight),
            intercepts=loss.n_intercepts,
            kept=len(rule.kept_units),
            chosen=np.array([rule.count(result.support * rule.outputs) for result in results]),
        )

    def criterion(self, name: Criterion, gamma: float) -> Floats:
        price = 2.0 if name == "aic" else math.log(self.n_samples)
        values = price * (self.sizes + self.intercepts) - 2 * self.values
        if name == "ebic":
            chosen = self.sizes if self.chosen is None else self.chosen
            supports = (math.comb(self.dim - self.kept, size - self.kept) for size in chosen)
            values += 2 * gamma * np.array([math.log(count) for count in supports])
        return values


def _log_likelihoods(loss: Any, results: list[Result]) -> Floats | None:
    if isinstance(loss, JointLoss):
        return np.array([loss.log_likelihood_at(result.x) for result in results])
    return log_likelihoods(loss, [(result.x, result.intercept) for result in results])
