"""Choosing the size, and the ridge, by cross-validation."""

import copy
import numbers
import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import check_scoring
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, check_cv
from sklearn.utils.parallel import Parallel, delayed

from .._arrays import Floats, Indices
from .._path import path
from .._result import Result
from .._stationarity import DEFAULT_TOL
from .._status import ConvergenceWarning
from .._sweeps import Sweeps, as_sizes
from .._validation import as_number
from ..losses import GLM, _inputs
from ..losses._predictions import mean_deviance
from ._base import LinearEstimator
from ._data import Data
from ._grid import Grid, default_sizes, wider_sizes


class CrossValidated(LinearEstimator):
    def __init__(
        self,
        n_nonzero_coefs: Any = None,
        *,
        l2: Any = None,
        fit_intercept: bool = True,
        keep: Any = (),
        cv: Any = 5,
        scoring: Any = None,
        rule: str = "best",
        n_jobs: int | None = None,
        solver: Any = "auto",
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.l2 = l2
        self.fit_intercept = fit_intercept
        self.keep = keep
        self.cv = cv
        self.scoring = scoring
        self.rule = rule
        self.n_jobs = n_jobs
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Score a path on every fold, choose from the grid, and fit a path on all the data.

        Weights and offsets apply to the scores as well as to the fits. Rows with the same entry
        in `groups` stay in the same fold.
        """
        if self.rule not in ("best", "1se"):
            raise ValueError(f"rule must be 'best' or '1se', not {self.rule!r}.")
        _inputs.require_same_index(X=X, groups=groups)
        data, keep = self._prepare(X, y, sample_weight, offset)
        ridges = self._ridges(data)
        loss = self._loss(data, ridges[0])  # reports bad data by its place in the whole
        options = {
            "solver": self.solver,
            "keep": keep,
            "tol": self.tol,
            "max_iter": self.max_iter,
            "time_limit": None,
            "random_state": _seed(self.random_state),
        }
        grid = self._search(data, self._splits(data, groups), ridges, options)
        self.cv_results_, self.best_index_ = grid.table(), grid.choose(self.rule)
        s = int(self.cv_results_["n_nonzero_coefs"][self.best_index_])
        l2 = float(self.cv_results_["l2"][self.best_index_])
        loss = loss if l2 == loss.l2 else self._loss(data, l2)
        self.path_ = path(loss, grid.sizes, **options)
        self.n_nonzero_coefs_ = min(s, loss.dim)
        self._adopt(self.path_.at(s), loss, data)
        return self

    def _ridges(self, data: Data) -> list[float]:
        if self.l2 is None:
            return [self._default_l2(data)]
        listed = self.l2 if np.iterable(self.l2) and not isinstance(self.l2, str) else [self.l2]
        if not (ridges := {as_number(l2, "l2") for l2 in listed}):
            raise ValueError("l2 is empty; it must be a number, a list of them, or None.")
        return sorted(ridges, reverse=True)

    def _splits(self, data: Data, groups: Any) -> list[tuple[Indices, Indices]]:
        cv = 5 if self.cv is None else self.cv
        # scikit-learn's default splitters would ignore the groups, and leak.
        if groups is not None and isinstance(cv, numbers.Integral):
            cv = (StratifiedGroupKFold if self._is_binary() else GroupKFold)(cv)
        splitter = check_cv(cv, data.y, classifier=self._is_binary())
        splits = list(splitter.split(data.X, data.y, groups))
        if len(splits) < (needed := 2 if self.rule == "1se" else 1):
            raise ValueError(f"cv gave {len(splits)} splits; rule={self.rule!r} needs {needed}.")
        return splits

    def _search(self, data: Data, splits: list, ridges: list[float], options: dict) -> Grid:
        given = self.n_nonzero_coefs
        if given is None:
            sizes = default_sizes(data, len(options["keep"]))
        else:
            listed = [given] if isinstance(given, numbers.Integral) else given
            sizes = sorted(set(as_sizes(listed, "n_nonzero_coefs")))
        grid = self._scored(data, splits, ridges, sizes, options)
        while given is None and (more := wider_sizes(data, grid)):
            grid = grid.joined(self._scored(data, splits, ridges, more, options))
        if grid.causes:
            causes = " ".join(sorted(grid.causes))
            warnings.warn(f"In cross-validation: {causes}", ConvergenceWarning, stacklevel=3)
        return grid

    def _scored(
        self, data: Data, splits: list, ridges: list[float], sizes: list[int], options: dict
    ) -> Grid:
        # A scorer is shown arrays, so its models must not expect the names of a frame.
        model = type(self)(**self.get_params(deep=False) | {"cv": None})
        scorer = None if self.scoring is None else self._scorer()
        folds = Parallel(n_jobs=self.n_jobs)(
            delayed(_score_fold)(model, data, split, ridges, sizes, options, scorer, number)
            for number, split in enumerate(splits)
        )
        scores, causes = zip(*folds, strict=True)
        return Grid(sizes, ridges, np.stack(scores, axis=-1), frozenset().union(*causes))

    def _scorer(self) -> Any:
        if not (isinstance(self.scoring, str) or callable(self.scoring)):
            raise TypeError(f"scoring must be one name or one scorer, not {self.scoring!r}.")
        return check_scoring(self, self.scoring)


def _seed(random_state: Any) -> Any:
    """One number for all folds: a generator would give each worker something else."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(random_state.bytes(4))
    return random_state


def _score_fold(
    model: LinearEstimator,
    data: Data,
    split: tuple[Indices, Indices],
    ridges: list[float],
    sizes: list[int],
    options: dict[str, Any],
    scorer: Any,
    number: int,
) -> tuple[np.ndarray, set[str]]:
    """The scores by size and ridge, and why fits failed, since a worker's warnings are lost."""
    train, test = map(data.rows, split)
    if not len(test.y) or (test.weight is not None and not test.weight.any()):
        raise ValueError(f"Fold {number} of cv holds out no row with a positive weight.")
    scores, causes = np.empty((len(sizes), len(ridges))), set()
    for k, l2 in enumerate(ridges):
        try:
            loss = model._loss(train, l2)
        except ValueError as error:
            raise ValueError(f"In the training rows of fold {number} of cv: {error}") from error
        results = Sweeps(loss, sizes, **options).run()
        causes |= {result.message for result in results if not result.success}
        if scorer is None:
            scores[:, k] = -_deviances(loss, results, test)
        else:
            scores[:, k] = [_score(scorer, model, loss, result, test) for result in results]
    return scores, causes


def _deviances(loss: GLM, results: list[Result], test: Data) -> Floats:
    n = len(test.y)
    y = np.array(test.y if loss.classes is None else test.y == loss.classes[1], dtype=float)
    weight = np.ones(n) if test.weight is None else test.weight
    offset = np.zeros(n) if test.offset is None else test.offset
    predictors = (test.X[:, r.support] @ r.x[r.support] + r.intercept + offset for r in results)
    return np.array([mean_deviance(loss, eta, y, weight) for eta in predictors])


def _score(scorer: Any, model: LinearEstimator, loss: GLM, result: Result, test: Data) -> float:
    model = copy.copy(model)
    model._adopt(result, loss, test)
    model._scoring_offset, model.n_features_in_ = test.offset, loss.dim
    weights = {} if test.weight is None else {"sample_weight": test.weight}
    return scorer(model, test.X, test.y, **weights)
