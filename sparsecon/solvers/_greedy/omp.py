"""Orthogonal matching pursuit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._core.problem import Problem
from ..._kernels.newton import to_beat
from ..._util.arrays import Floats, Indices
from .._base import SIMPLE_CONSTRAINTS
from .._groups import Groups
from .._steps import refit


@dataclass(frozen=True, kw_only=True)
class OMP:
    """Add the coordinate, or the group, of largest gradient, minimise on the support, and repeat.

    For least squares on columns of unit norm this is the usual orthogonal matching pursuit, and
    is tested against scikit-learn's. With groups, and for the logistic loss, it is the group OMP
    of A. Lozano, G. Swirszcz and N. Abe, AISTATS (2011); we did not have that article. Groups are
    ranked by the norm of their gradient, so give each orthonormal columns for a fair ranking.

    The support of the start is kept. The run ends before s if the gradient vanishes.

    What follows is ours. With bounds or a total, the gradient is the projected one, and a member
    that falls to zero gives up its place. With a total, a run without `x0` starts from the fewest
    coordinates that reach it, and adds two at once where one alone cannot move.
    """

    default_max_iter: ClassVar[None] = None  # it needs s iterations, however large s is
    honours: ClassVar = SIMPLE_CONSTRAINTS

    def iterate(self, problem: Problem, x: Floats) -> Iterator[Floats]:
        groups, support = Groups(problem.groups, problem.keep), problem.support(x)
        if problem.total and np.array_equal(x, problem.project(np.zeros(problem.dim))):
            z = problem.fit(_fewest(problem, problem.total, x), x)
            if problem.value(z) < math.inf:
                support = problem.support(x := z)
        if len(support):
            yield (x := refit(problem, support, x))
        while len(chosen := groups.of(problem.support(x))) < problem.s:
            if problem.is_stationary(x):
                return
            f = problem.value(x)
            for newcomers in _steepest(problem, groups, chosen, x):
                z = problem.fit(groups.coordinates(np.append(chosen, newcomers)), x)
                has_grown = len(groups.of(problem.support(z))) > len(chosen)
                if has_grown or problem.value(z) < to_beat(f):
                    break
            else:
                return
            yield (x := z)


def _steepest(problem: Problem, groups: Groups, chosen: Indices, x: Floats) -> Iterator[Indices]:
    """The steepest outsider; and then, with a total, the steepest pair."""
    slopes = groups.norms(problem.projected_gradient(x))
    slopes[chosen] = -1.0
    yield slopes.argmax(0, keepdims=True)
    if problem.total is not None and len(chosen) + 2 <= problem.s:
        outsiders = np.delete(np.arange(len(groups)), chosen)
        g = problem.gradient(x)[outsiders]
        yield outsiders[[g.argmin(), g.argmax()]]


def _fewest(problem: Problem, total: float, x: Floats) -> Indices:
    """`keep`, and as many as the total needs of the coordinates that cost least at x."""
    limit = problem.bounds[total > 0][0]
    needed = min(max(math.ceil(total / limit), 1), problem.s)
    return problem.best_support(-total * problem.gradient(x))[: max(needed, len(problem.keep))]
