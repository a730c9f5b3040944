"""The greedy projected gradient-Newton method."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._core.problem import Problem
from ..._util.arrays import Floats, scatter
from .._steps import MAX_HALVINGS, long_step, newton_solve, rounding, same_support, spectral_step

_SIGMA = 1e-4


@dataclass(frozen=True, kw_only=True)
class GPGN:
    """The method of R. Wang, N. Xiu and C. Zhang, IEEE Trans. Neural Netw. Learn. Syst. 31 (2020).

    Take a projected gradient step, and follow it with a Newton step if the support has not
    changed. That much is from the summary in the NSLR paper. We did not have the article, so the
    line searches and the halting rule are ours. The gradient step backtracks from Barzilai and
    Borwein's length or, after a Newton step, from one long enough to change the support.
    """

    honours: ClassVar = ("groups",)

    def iterate(self, problem: Problem, x: Floats) -> Iterator[Floats]:
        f, g = problem.value(x), problem.gradient(x)
        alpha = long_step(problem, x, g)
        while True:
            u, f_u, alpha = _gradient_step(problem, x, f, g, alpha)
            if rests := same_support(problem, u, x):
                u, f_u = _newton_step(problem, u, f_u)
            g_u = problem.gradient(u)
            yield u
            if rests and not f_u < f - rounding(f):
                return
            alpha = long_step(problem, u, g_u) if rests else spectral_step(u - x, g_u - g, alpha)
            x, f, g = u, f_u, g_u


def _gradient_step(
    problem: Problem, x: Floats, f: float, g: Floats, alpha: float
) -> tuple[Floats, float, float]:
    for _ in range(MAX_HALVINGS):
        with np.errstate(over="ignore", invalid="ignore"):
            u = problem.project(x - alpha * g)
            fall = _SIGMA * float((u - x) @ (u - x)) / (2 * alpha)
        if (f_u := problem.value(u)) < f - max(fall, rounding(f)):
            return u, f_u, alpha
        if same_support(problem, u, x) and -(g @ (u - x)) <= rounding(f):
            break  # by convexity, no shorter step can gain more than that
        alpha /= 2
    return x, f, alpha


def _newton_step(problem: Problem, u: Floats, f: float) -> tuple[Floats, float]:
    support, g = problem.support(u), problem.gradient(u)
    d = scatter(support, -newton_solve(problem, u, support, g[support]), problem.dim)
    for _ in range(MAX_HALVINGS):
        with np.errstate(over="ignore", invalid="ignore"):
            v, slope = u + d, g @ d
        if (f_v := problem.value(v)) <= f + _SIGMA * slope + rounding(f):
            return v, f_v
        d /= 2
    return u, f
