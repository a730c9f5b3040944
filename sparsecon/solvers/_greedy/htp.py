"""Gradient hard thresholding pursuit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._core.problem import Problem
from ..._util.arrays import Floats, Indices
from ..._util.validation import as_number
from .._base import SIMPLE_CONSTRAINTS
from .._steps import MAX_HALVINGS, filled_support, long_step, refit, rounding


@dataclass(frozen=True, kw_only=True)
class HTP:
    """GraHTP, of X.-T. Yuan, P. Li and T. Zhang, J. Mach. Learn. Res. 18 (2018).

    Take a gradient step, keep the s largest entries, and minimise on their support. We had only
    the abstract, and checked the steps against skscope's implementation. With groups, bounds or a
    total, the support is that of the step's projection.

    Parameters
    ----------
    step
        A fixed step length η; the run then ends when a support comes round again. The default
        rule is ours: η is halved until f falls, first from twice the last η and then from one
        long enough to change the support. The run ends when neither lowers f.
    """

    step: float | None = None
    honours: ClassVar = SIMPLE_CONSTRAINTS

    def __post_init__(self) -> None:
        if self.step is not None:
            as_number(self.step, "step", positive=True)

    def iterate(self, problem: Problem, x: Floats) -> Iterator[Floats]:
        if self.step is None:
            return _with_line_search(problem, x)
        return _with_fixed_step(problem, x, self.step)


def _with_fixed_step(problem: Problem, x: Floats, eta: float) -> Iterator[Floats]:
    seen = set()
    while (F := _thresholded(problem, x, problem.gradient(x), eta)).tobytes() not in seen:
        seen.add(F.tobytes())
        x = refit(problem, F, x)
        if problem.value(x) == math.inf:
            return
        yield x


def _with_line_search(problem: Problem, x: Floats) -> Iterator[Floats]:
    yield (x := refit(problem, filled_support(problem, x), x))  # what a short step gives
    eta, seen = 0.0, {np.sort(problem.support(x)).tobytes()}
    while True:
        f, g = problem.value(x), problem.gradient(x)
        tops = filter(None, (2 * eta, long_step(problem, x, problem.projected_gradient(x))))
        for length, F in (trial for top in tops for trial in _halving(problem, x, g, top)):
            if F.tobytes() in seen:
                continue
            seen.add(F.tobytes())
            z = refit(problem, F, x)
            if problem.value(z) < f - rounding(f):
                x, eta = z, length
                break
        else:
            return
        yield x


def _halving(problem: Problem, x: Floats, g: Floats, eta: float) -> Iterator[tuple[float, Indices]]:
    """Ever shorter steps and their supports, down to the first that drops nothing from x."""
    for _ in range(MAX_HALVINGS):
        yield eta, (F := _thresholded(problem, x, g, eta))
        if np.count_nonzero(x[F]) == np.count_nonzero(x):
            return
        eta /= 2


def _thresholded(problem: Problem, x: Floats, g: Floats, eta: float) -> Indices:
    return np.sort(problem.support(problem.project(x - eta * g)))
