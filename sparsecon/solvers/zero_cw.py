"""Beck and Hallak's zero-CW search."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._core.problem import Problem
from .._kernels.newton import to_beat
from .._util.arrays import Floats, Indices
from ._base import SIMPLE_CONSTRAINTS
from ._groups import Groups
from ._steps import filled_support, long_step

#: The iterates, and then the last once more as the generator's value.
Search = Generator[Floats, None, Floats]

_LITTLE = 1e-6


@dataclass(frozen=True)
class ZeroCW:
    """The zero-CW search of A. Beck and N. Hallak, Math. Oper. Res. 41 (2016).

    Swap the smallest member of the support for the steepest outsider, minimise on that support,
    run the basic feasible search, and repeat while f falls. Of equally small members, the least
    steep leaves. The basic search fills the support up to s with the steepest outsiders, minimises
    on it, and repeats while f falls. Written from a summary, without the article at hand.

    The article's sets are symmetric, and either non-negative or free of signs. There the answer is
    1/L-stationary. To keep that true with groups, uneven bounds and any total, we add one trial
    where the swap fails: the first other support that a projected gradient step reaches.
    """

    honours: ClassVar = SIMPLE_CONSTRAINTS

    def iterate(self, problem: Problem, x: Floats) -> Search:
        yield (x := problem.fit(problem.support(x), x))
        return (yield from zero_cw_search(problem, x))


def zero_cw_search(problem: Problem, x: Floats) -> Search:
    groups = Groups(problem.groups, problem.keep)
    x = yield from _basic_feasible_search(problem, groups, x)
    while True:
        f = problem.value(x)
        for support in _trials(problem, groups, x):
            z = problem.fit(support, x)
            if problem.value(z) < np.inf:
                z = [z, *_basic_feasible_search(problem, groups, z)][-1]
            if problem.value(z) < to_beat(f):
                break
        else:
            return x
        yield (x := z)


def _trials(problem: Problem, groups: Groups, x: Floats) -> Iterator[Indices]:
    """The article's swap, and then the support of Π_s(x − τ∇f) just beyond `tau_max`."""
    g = problem.projected_gradient(x)
    chosen = swapped = groups.of(problem.support(x))
    if len(groups.kept) < len(chosen) == problem.s < len(groups):
        members, slopes = np.setdiff1d(chosen, groups.kept), groups.norms(g)
        i = members[np.lexsort((slopes[members], groups.norms(x)[members]))[0]]
        slopes[chosen] = -1.0
        swapped = np.sort(np.where(chosen == i, slopes.argmax(), chosen))
        yield groups.coordinates(swapped)
    if (tau_max := problem.stationarity(x).tau_max) < np.inf:
        tau = (1 + _LITTLE) * tau_max or _LITTLE * long_step(problem, x, g)
        reached = groups.of(problem.support(problem.project(x - tau * problem.gradient(x))))
        if not np.array_equal(reached, swapped):
            yield groups.coordinates(reached)


def _basic_feasible_search(problem: Problem, groups: Groups, x: Floats) -> Search:
    """Fill the support with the steepest outsiders and minimise on it, while that helps."""
    while (size := len(groups.of(problem.support(x)))) < problem.s:
        f = problem.value(x)
        z = problem.fit(filled_support(problem, x), x)
        fuller = len(groups.of(problem.support(z))) > size
        if not (problem.value(z) <= f if fuller else problem.value(z) < to_beat(f)):
            break
        yield (x := z)
    return x
