"""Choosing the size, and the ridge, by cross-validation."""

import copy
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import check_scoring
from sklearn.utils.metadata_routing import MetadataRouter

from .._core.feasible.rule import SupportRule
from .._data import inputs
from .._util.clock import now
from .._util.validation import as_number, as_seconds, as_sizes, require_flag
from ..solvers._base import resolve
from ._advice import warn_of_default_ridge, warn_of_responses, warn_of_search
from ._base import LinearEstimator
from ._data import Data
from ._selection.candidates import DefaultSizes, Ridges, default_ridges, finest_size
from ._selection.explore import Explorer
from ._selection.folds import splits_of
from ._selection.grid import Grid
from ._selection.routing import Routed, route, router_of
from ._selection.rules import RULES
from ._selection.scorer import Scorer
from ._selection.search import Search
from ._selection.trials import Trials
from ._task import Task


@dataclass(eq=False, repr=False)
class CrossValidated(LinearEstimator):
    n_nonzero_coefs: Any = None
    _: KW_ONLY
    standardize: bool | str = "auto"
    solver: Any = None
    cv: Any = 5
    scoring: Any = None
    rule: str = "smooth"
    n_jobs: int | None = None
    progress: bool = False

    # As in scikit-learn's own CV estimators, groups arrive by themselves if the splitter asks.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": False}

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Score a path on every fold, choose from the grid, and fit a path on all the data.

        Weights and offsets, and for survival times `strata` and `entry`, apply to the scores as
        well as to the fits. Rows with the same label in `groups`, such as one subject's, stay in
        the same fold. With scikit-learn's metadata routing, `params` go to the splitter and the
        scorer that ask for them. A Dask array is loaded into memory.
        """
        if not (isinstance(self.rule, str) and self.rule in RULES):
            raise ValueError(f"rule must be 'smooth', 'best' or '1se', not {self.rule!r}.")
        deadline = now() + as_seconds(self.time_limit)
        require_flag(self.progress, "progress")
        inputs.require_same_index(X=X, y=y, groups=groups)
        by_row = {"strata": strata, "entry": entry}
        if not self._has_survival():  # a splitter or a scorer may still want them
            params, by_row = params | {k: v for k, v in by_row.items() if v is not None}, {}
        task = self._task(X, y, sample_weight, offset, gather=True, **by_row)
        whole = task.standardized() if self._standardizes() else task
        unridged = whole.loss(0.0)  # reports bad data by its place in the whole
        if self.l2 is None:
            ridges = default_ridges(whole, unridged)
            weakest = unridged.with_ridge(whole.ridge(ridges.listed[0]))
            warn_of_default_ridge(whole, weakest, ridges.listed[0], is_one_over_n=False)
        else:
            ridges = Ridges(_listed_ridges(self.l2))
        warn_of_responses(task)
        # A worker would not know a name that was registered here, or would take it for ours.
        solver = resolve(self.solver)[1] if isinstance(self.solver, str) else self.solver
        search = Search(
            solver, self.tol, self.max_iter, _seed(self.random_state), finest_size(task, unridged)
        )
        routed = route(self, sample_weight, groups, params, **by_row)
        explorer = self._explorer(task, search, routed, deadline)
        grid = self._grid(task, explorer, ridges, search.finest)
        self.cv_results_, self.best_index_ = grid.table(), RULES[self.rule](grid)
        size, ridge = place = grid.place(self.best_index_)
        loss = unridged.with_ridge(whole.ridge(grid.ridges[ridge]))
        seconds = explorer.seconds_for_the_final()
        result, path, is_cut = search.final(whole, loss, grid.sizes, size, seconds)
        self._adopt(whole, loss, grid.ridges[ridge], result)
        self.sizes_, self.n_nonzero_coefs_ = np.array(grid.sizes), grid.sizes[size]
        self.coef_path_ = path[:, 0] if loss.outputs == 1 else path
        self.selection_frequency_ = grid.selection_frequency(place, path.shape[-1])
        self.selection_frequency_[task.units.keep] = 1.0
        has_zero = self.scoring is None and hasattr(loss, "least_term")
        rows = int(np.count_nonzero(task.data.weights)) if has_zero else None
        warn_of_search(task, grid, place, result, rows, explorer.is_late or is_cut)
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"selection_frequency_": None} | state if "sizes_" in state else state)

    def _standardizes(self) -> bool:
        if not isinstance(self.standardize, str):
            return super()._standardizes()
        if self.standardize != "auto":
            raise ValueError(
                f"standardize must be True, False or 'auto', not {self.standardize!r}."
            )
        return self.l2 is None

    def _explorer(self, task: Task, search: Search, routed: Routed, deadline: float) -> Explorer:
        splits = splits_of(task, self.cv, routed.splitter)
        if len(splits) < (needed := 2 if self.rule == "1se" else 1):
            raise ValueError(f"cv gave {len(splits)} splits; rule={self.rule!r} needs {needed}.")
        trials = Trials(task, self._standardizes(), search, self._scorer(routed, len(task.data.y)))
        return Explorer(trials, splits, RULES[self.rule], self.n_jobs, self.progress, deadline)

    def _grid(self, task: Task, explorer: Explorer, ridges: Ridges, finest: int) -> Grid:
        if self.n_nonzero_coefs is not None:
            return explorer.grid(_listed_sizes(self.n_nonzero_coefs, task.units), ridges)
        is_stepwise = self.solver is None and task.given.are_rescalable
        sizes = DefaultSizes(task, task.smallest_size(), finest, is_stepwise=is_stepwise)
        grid = explorer.grid(sizes.first(), ridges)
        while not explorer.is_late and (wider := sizes.wider(grid)):
            trial = explorer.grid(wider, ridges := ridges.near_best(grid))
            if not explorer.is_late or trial.mean[trial.best] > grid.mean[grid.best]:
                grid = trial
        return grid

    def _scorer(self, routed: Routed, n: int) -> Scorer | None:
        if self.scoring is None:
            return None
        if type(self.scoring).__module__.startswith("sksurv") or isinstance(self.scoring, type):
            raise TypeError(
                f"scoring must be a name or a function of (model, X, y), not {self.scoring!r}. "
                "scikit-survival's as_..._scorer classes wrap an estimator instead: put one of "
                "fixed size in them, and that in GridSearchCV."
            )
        if not (isinstance(self.scoring, str) or callable(self.scoring)):
            raise TypeError(f"scoring must be one name or one scorer, not {self.scoring!r}.")
        # A scorer is shown arrays, so its models must know no column names.
        blank = type(self)(**self.get_params(deep=False) | {"cv": None})
        weight = None if routed.weight is None else inputs.as_weights(routed.weight, n)
        return Scorer(check_scoring(self, self.scoring), blank._holding, weight, routed.scorer)

    def _holding(self, attributes: dict[str, Any], rows: Data) -> Self:
        """A copy with these fitted attributes, which knows what a scorer cannot say of the rows."""
        model = copy.copy(self)
        model.__dict__.update(
            attributes, _scoring_offset=rows.offset, _scoring_follow_up=rows.follow_up
        )
        return model

    def get_metadata_routing(self) -> MetadataRouter:
        """What `fit` takes itself, and what it passes on to the splitter and to the scorer."""
        return router_of(self)


def _listed_ridges(l2: Any) -> list[float]:
    listed = l2 if np.iterable(l2) and not isinstance(l2, str) else [l2]
    if not (ridges := {as_number(each, "l2") for each in listed}):
        raise ValueError("l2 is empty; it must be a number, a list of them, or None.")
    return sorted(ridges)


def _listed_sizes(given: Any, rule: SupportRule) -> list[int]:
    listed = as_sizes([given] if np.isscalar(given) else given, "n_nonzero_coefs")
    if min(listed) < (kept := len(rule.kept_units)):
        noun = "indices" if rule.labels is None else "groups"
        raise ValueError(
            f"keep has {kept} {noun}, but n_nonzero_coefs goes down to {min(listed)}; "
            f"kept {noun} count towards it."
        )
    return sorted({min(s, rule.units) for s in listed})


def _seed(random_state: Any) -> Any:
    """One number for all folds: a generator would give each worker something else."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(random_state.bytes(4))
    return random_state
