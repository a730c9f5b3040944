"""Beck and Hallak's full-CW search."""

from dataclasses import dataclass
from typing import ClassVar

from .._core.problem import Problem
from .._util.arrays import Floats
from ._base import SIMPLE_CONSTRAINTS, require_convex
from .zero_cw import Search, ZeroCW, zero_cw_search


@dataclass(frozen=True)
class FullCW:
    """The full-CW search of A. Beck and N. Hallak, Math. Oper. Res. 41 (2016).

    Run the zero-CW search, minimise on every single swap, move to the best, and repeat until none
    lowers f. A swap is skipped only where a valid bound rules it out. Written from a summary,
    without the article at hand. With groups, a swap exchanges one whole group.
    """

    honours: ClassVar = SIMPLE_CONSTRAINTS

    def iterate(self, problem: Problem, x: Floats) -> Search:
        require_convex("full-cw", problem)
        x = yield from ZeroCW().iterate(problem, x)
        while (better := problem.best_swap(x)) is not None:
            yield better
            x = yield from zero_cw_search(problem, better)
        return x
