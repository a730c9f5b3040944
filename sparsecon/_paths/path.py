"""The best x for each of many sizes."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.protocol import Loss
from .._core.result import Result, Results, choices_of
from .._core.stationarity import DEFAULT_TOL
from .._core.status import BROKEN, ConvergenceWarning
from .._util.arrays import Floats, Indices, Matrix
from .._util.clock import now
from .._util.extras import require
from .._util.progress import progress_bar
from .._util.table import first_of, format_table
from .._util.validation import as_number, as_sizes
from ..solvers._base import Solver
from .criteria import CRITERIA, Criterion, Likelihood
from .sweeps import Sweeps

_LISTED_CHANGES = 4


def path(
    loss: Loss,
    sizes: Iterable[int],
    *,
    solver: str | Solver | Callable[..., Any] = "auto",
    x0: ArrayLike | None = None,
    keep: ArrayLike = (),
    groups: ArrayLike | None = None,
    bounds: Any = None,
    total: float | None = None,
    constraints: Any = (),
    min_abs: ArrayLike | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int | None = None,
    time_limit: float | None = None,
    progress: bool = False,
    random_state: int | np.random.Generator | None = 0,
) -> "Path":
    """Minimise a loss at each of several sizes.

    With the default `solver` and `max_iter`, it usually costs less than separate fits. To
    judge a solver alone at each size, use `compare`.

    A sweep up starts each size from the answer below it, and a sweep down tries the best part of
    the answer above it. The objective never rises with s: where a solver leaves a size worse than
    a smaller one, ``"nht"`` continues from the smaller one's point.

    Parameters
    ----------
    loss, solver, keep, groups, bounds, total, constraints, min_abs, tol, progress, random_state
        As for `minimize`.
    sizes
        The values of s, in any order. One that allows no feasible point is named in a ValueError.
    x0
        The start for the smallest size.
    max_iter
        The most iterations in one run of the solver. A size usually has two runs.
    time_limit
        Seconds for the whole path. Each run may use an equal share of what its sweep has left.

    Returns
    -------
    Path
        One `Result` for each entry of `sizes`. If any has ``success=False``, there is one
        `ConvergenceWarning` for them all.

    Examples
    --------
    >>> from sparsecon.losses import LeastSquares
    >>> results = path(LeastSquares(np.eye(3), [3.0, 1.0, 2.0]), [1, 2])
    >>> [result.support.tolist() for result in results]
    [[0], [0, 2]]
    """
    started, asked = now(), as_sizes(sizes, "sizes")
    sweeps = Sweeps(
        loss,
        asked,
        solver=solver,
        x0=x0,
        keep=keep,
        groups=groups,
        bounds=bounds,
        total=total,
        constraints=constraints,
        min_abs=min_abs,
        tol=tol,
        max_iter=max_iter,
        time_limit=time_limit,
        random_state=random_state,
    )
    with progress_bar(progress, "path", 2 * len(sweeps.sizes)) as advance:
        results = sweeps.run(advance)
    if failed := [result for result in results if not result.success]:
        listed = ", ".join(map(str, sorted({result.s for result in failed})))
        causes = " ".join(dict.fromkeys(result.message for result in failed))
        warnings.warn(f"path, at s = {listed}: {causes}", ConvergenceWarning, stacklevel=2)
    likelihood = Likelihood.of(loss, results, sweeps.feasible)
    return Path(tuple(asked), tuple(results), likelihood, now() - started)


@dataclass(frozen=True, eq=False, repr=False)
class Path(Results):
    """What `path` returns: a sequence of results, in the order of the sizes asked for.

    Attributes
    ----------
    sizes, fun, x, intercept
        Arrays with one entry for each result; in `x`, one row. With many outputs, `intercept` has
        a row for each too.
    time
        Seconds for the whole path. A result's own `time` and `history` cover only its last run.
    """

    _sizes: tuple[int, ...]
    _results: tuple[Result, ...]
    _likelihood: Likelihood | None
    time: float

    @property
    def sizes(self) -> Indices:
        return np.array(self._sizes)

    @property
    def x(self) -> Matrix:
        return np.array([result.x for result in self])

    @property
    def intercept(self) -> Floats:
        return np.array([result.intercept for result in self])

    def at(self, s: int) -> Result:
        """The result for the size s. Square brackets go by position instead."""
        if s not in self._sizes:
            raise ValueError(f"s is {s!r}, but this path has the sizes {list(self._sizes)}.")
        return self[self._sizes.index(s)]

    def criterion(self, name: Criterion, *, gamma: float = 1.0) -> Floats:
        """An information criterion for each result. Lower is better.

        With L the log-likelihood without the ridge, n the sum of the weights, and k the number of
        coefficients in the support plus the intercept, "aic" is 2k − 2L and "bic" is k·log(n) − 2L.
        "ebic", the extended BIC, adds 2·gamma·log(the number of supports of that size), and so
        suits many features. The loss must be a linear model with a likelihood; a family of your own
        declares `log_likelihood`. For `Cox`, n counts only the events.

        With groups, k still counts coefficients, but supports are counted by groups. A feature of
        K responses has K coefficients, and one of K classes K − 1. A coefficient at a bound counts
        unless it is zero, and a total or a linear constraint takes nothing off.
        """
        if name not in CRITERIA:
            raise ValueError(f"The criterion must be 'aic', 'bic' or 'ebic', not {name!r}.")
        gamma, likelihood = as_number(gamma, "gamma"), self._likelihood
        if likelihood is None:
            raise ValueError(
                f"{name} needs a likelihood, and this path's loss is not a family that declares "
                "log_likelihood. Choose s by cross-validation instead."
            )
        return likelihood.criterion(name, gamma)

    def select(self, name: Criterion, *, gamma: float = 1.0) -> Result:
        """The result with the lowest `criterion`; of equal ones, the smallest.

        Sizes at which the loss has no minimiser are passed over.
        """
        broken = np.array([result.status in BROKEN for result in self])
        return self[np.lexsort([self.sizes, self.criterion(name, gamma=gamma), broken])[0]]

    def to_frame(self) -> Any:
        """A pandas frame with a row for each result, and the criteria if the loss has them."""
        pandas = require("pandas", "pandas", "Path.to_frame")
        columns = {
            "s": self.sizes,
            "fun": self.fun,
            **self._criteria(),
            "lower_bound": [result.lower_bound for result in self],
            "status": [str(result.status) for result in self],
            "optimality": [result.optimality for result in self],
            "intercept": [result.intercept for result in self],
        }
        return pandas.DataFrame(columns | self._supports())

    def _criteria(self) -> dict[str, Floats]:
        return {name: self.criterion(name) for name in CRITERIA if self._likelihood is not None}

    def __repr__(self) -> str:
        criteria = self._criteria()
        chosen = "features" if self[0].groups is None else "groups"
        header = ["s", "objective", *map(str.upper, criteria), "status", chosen]
        columns = [
            map(str, self._sizes),
            (f"{fun:.6g}" for fun in self.fun),
            *([f"{value:.1f}" for value in values] for values in criteria.values()),
            (str(result.status) for result in self),
            self._changes(),
        ]
        return format_table(header, [list(row) for row in zip(*columns, strict=True)])

    def _changes(self) -> Iterator[str]:
        """The features or groups that each result adds to the one before, and those it drops."""
        before: tuple[Any, ...] = ()
        for features in map(choices_of, self):
            old, new = set(before), set(features)
            changes = [f"+{name}" for name in features if name not in old]
            changes += [f"-{name}" for name in before if name not in new]
            yield first_of(changes, _LISTED_CHANGES)
            before = features
