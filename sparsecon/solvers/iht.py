"""Iterative hard thresholding."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._core.problem import Problem
from .._util.arrays import Floats, scatter
from .._util.validation import as_number
from ._base import SIMPLE_CONSTRAINTS
from ._groups import squares
from ._steps import MAX_HALVINGS, long_step, rounding, same_support, spectral_step

_SUFFICIENT = 1e-4


@dataclass(frozen=True, kw_only=True)
class IHT:
    """x ← Π_s(x − t∇f(x)), from A. Beck and Y. Eldar, SIAM J. Optim. 23 (2013).

    Written from the method's usual statement, without the article at hand. With groups, bounds or
    a total, Π_s is the projection onto that set.

    Parameters
    ----------
    step
        A fixed t, as in the article, where it is below 1/L. It is shortened only to stay inside
        the domain. By default t backtracks from Barzilai and Borwein's long step, and at a
        stationary point from one long enough to change the support. That finds better supports,
        and needs no L.
    """

    step: float | None = None

    honours: ClassVar = SIMPLE_CONSTRAINTS

    def __post_init__(self) -> None:
        if self.step is not None:
            as_number(self.step, "step", positive=True)

    def iterate(self, problem: Problem, x: Floats) -> Iterator[Floats]:
        f, g = problem.value(x), problem.gradient(x)
        t = self.step or _first_step(problem, x)
        while True:
            x_next, f_next, t = self._backtrack(problem, x, f, g, t)
            change = x_next - x
            if np.linalg.norm(change) <= 100 * problem.tol * np.linalg.norm(x) and (
                not change.any() or problem.is_stationary(x)
            ):
                if self.step:
                    return
                x_next, f_next, t = self._backtrack(problem, x, f, g, _swapping_step(problem, x))
                if same_support(problem, x, x_next) or not f_next < f - rounding(f):
                    return
                change = x_next - x
            g_next = problem.gradient(x_next)
            t = self.step or spectral_step(change, g_next - g, t)
            x, f, g = x_next, f_next, g_next
            yield x

    def _backtrack(
        self, problem: Problem, x: Floats, f: float, g: Floats, t: float
    ) -> tuple[Floats, float, float]:
        for _ in range(MAX_HALVINGS):
            with np.errstate(over="ignore", invalid="ignore"):
                z = problem.project(x - t * g)
                change = z - x
                fall = _SUFFICIENT * (change @ change) / (2 * t) - rounding(f)
            f_z = problem.value(z)
            if f_z < np.inf if self.step else f_z <= f - fall:
                return z, f_z, t
            t /= 2
        return x, f, t


def _swapping_step(problem: Problem, x: Floats) -> float:
    """A step that changes the support of a stationary x, however firmly bounds hold it."""
    tau_max = problem.stationarity(x).tau_max
    step = long_step(problem, x, problem.projected_gradient(x))
    return max(step, 2 * tau_max) if tau_max < np.inf else step


def _first_step(problem: Problem, x: Floats) -> float:
    """Twice the best step of the quadratic model, along the s steepest coordinates."""
    g = problem.projected_gradient(x)
    steepest = problem.best_support(squares(g))
    curvature = problem.curvature(x, scatter(steepest, g[steepest], problem.dim))
    return min(2 * float(g[steepest] @ g[steepest]) / curvature, 1e150) if curvature > 0 else 1.0
