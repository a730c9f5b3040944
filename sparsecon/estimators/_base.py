"""What all estimators share: reading the data, and using a fitted model."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._core.result import Result
from .._core.stationarity import DEFAULT_TOL
from .._data import inputs
from .._util.arrays import Floats, Matrix
from .._util.times import are_durations
from .._util.validation import as_array, naming_columns, require_flag
from ..losses._linear.loss import LinearLoss
from ._constraints import constraints_of, penalty_factor_of
from ._data import Data, FollowUp, as_features, product
from ._kinds import kind_of
from ._kinds.classes import ManyClasses, class_weighted
from ._kinds.curves import Curves
from ._kinds.ordered import warn_of_sorting_scorer
from ._kinds.survival import Survival, read_follow_up, survival_curves
from ._selector import Selector
from ._task import Task


@dataclass(eq=False, repr=False, kw_only=True)
class Parameters:
    """Those of every estimator. The defaults also serve pickles from before a parameter."""

    l2: Any = None
    penalty_factor: Any = None
    standardize: bool | str = False
    keep: Any = ()
    feature_groups: Any = None
    bounds: Any = None
    positive: bool = False
    total: float | None = None
    constraints: Any = ()
    min_abs: Any = None
    solver: Any = "auto"
    tol: float = DEFAULT_TOL
    max_iter: int | None = None
    time_limit: float | None = None
    random_state: Any = 0


class LinearEstimator(Parameters, Selector, BaseEstimator):
    """Predictions need only `coef_`, `intercept_` and `classes_`, which are plain arrays."""

    family: Any
    # These defaults serve the estimators that lack the parameter.
    family_params: dict[str, Any] | None = None
    fit_intercept = True
    class_weight: Any = None

    coef_: np.ndarray
    intercept_: Any
    event_times_: Floats
    log_baseline_hazard_: Any
    _fitted_with_offset = _has_durations = False
    #: A scorer cannot pass an offset, so the models that it is handed carry their own.
    _scoring_offset: Floats | None = None
    _scoring_follow_up = FollowUp()
    #: Which of `strata` and `entry` the fit had.
    _fitted_follow_up: tuple[str, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"standardize_": False} | state if "coef_" in state else state)

    def _family_params(self) -> dict[str, Any] | None:
        return self.family_params

    def _kind(self) -> Any:
        """That of the fitted model, if there is one."""
        kind = kind_of(self.family, self._family_params())
        has_many = len(np.atleast_2d(getattr(self, "coef_", 0))) > 1
        return (has_many and kind.widened()) or kind

    def _known_kind(self) -> Any:
        """Or None. scikit-learn asks before `fit`, which is where a bad family is reported."""
        try:
            return self._kind()
        except (TypeError, ValueError):
            return None

    def _is_classifier(self) -> bool:
        return getattr(self._known_kind(), "is_classifier", False)

    def _has_probabilities(self) -> bool:
        kind = self._known_kind()
        return isinstance(kind, ManyClasses) or (
            self._is_classifier() and hasattr(kind.family, "mean")
        )

    def _has_survival(self) -> bool:
        return isinstance(self._known_kind(), Survival)

    def _task(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        offset: Any,
        *,
        gather: bool,
        strata: Any = None,
        entry: Any = None,
    ) -> Task:
        """The loss checks the entries of X, on a pass that it makes anyway."""
        kind = kind_of(self.family, self._family_params())
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None.")
        follow_up = _given(kind, strata=strata, entry=entry)
        inputs.require_same_index(X=X, y=y, sample_weight=sample_weight, offset=offset, **follow_up)
        table = as_features(self, X, fitting=True, gather=gather)
        n, features = table.shape
        weight = None if sample_weight is None else inputs.as_weights(sample_weight, n)
        kind = kind.for_response(y, weight)
        offset = _as_offset(offset, n, kind)
        data = Data(table, kind.read(y, n), weight, offset, inputs.rounding_of(X, table))
        if follow_up:
            data = data._replace(follow_up=read_follow_up(y, weight, strata, entry))
        if self.class_weight is not None:
            if not kind.is_classifier:
                raise ValueError(f"class_weight needs a family of classes, not {self.family!r}.")
            data = class_weighted(data, self.class_weight)
        self._column_labels = names = inputs.column_names(X)
        with naming_columns(names, "bounds", "feature_groups", "positive", "penalty_factor"):
            given = constraints_of(self, features, names)
            factor = penalty_factor_of(self, features, names)
        is_named = names is not None and any(name != str(j) for j, name in enumerate(names))
        return Task(kind, data, given, self.fit_intercept, names if is_named else None, factor)

    @staticmethod
    def task_of(estimator: "LinearEstimator", X: Any, y: Any, **by_row: Any) -> Task:
        """The data in memory, as the estimator reads them, for the package's own use."""
        return estimator._task(X, y, gather=True, **by_row)

    def _standardizes(self) -> bool:
        require_flag(self.standardize, "standardize")
        return bool(self.standardize)

    def _adopt(self, task: Task, loss: LinearLoss, l2: float, result: Result) -> None:
        self.__dict__.update(task.attributes(loss, l2, result.x, result.intercept))
        self.result_, self.n_iter_ = task.reported(result), result.nit
        self.support_ = result.support.copy()
        self._fitted_with_offset = task.data.offset is not None
        self._fitted_follow_up = tuple(_given(task.kind, **task.data.follow_up._asdict()))

    def _predictor(self, X: Any, offset: ArrayLike | None) -> Floats:
        check_is_fitted(self)
        inputs.require_same_index(X=X, offset=offset)
        table, coef = as_features(self, X, fitting=False), np.atleast_2d(self.coef_)
        if table.shape[1] != coef.shape[1]:
            raise ValueError(f"X has {table.shape[1]} features, but coef_ has {coef.shape[1]}.")
        self._require_same_order(X)
        with naming_columns(inputs.column_names(X), "X"):
            products = product(table, coef)
        if (offset := self._offset(offset, len(products))) is not None:
            products = products + offset[:, None]
        return self._kind().predictor(products, self.intercept_)

    def _offset(self, given: ArrayLike | None, n: int) -> Floats | None:
        return self._scoring_offset if given is None else _as_offset(given, n, self._kind())

    def predict(self, X: Any, offset: ArrayLike | None = None) -> np.ndarray:
        """Each row's class, the mean of its response, or for survival times its risk.

        The risk is the log of the hazard over the baseline's. The offset is 0 by default.
        """
        return self._kind().predict(self._predictor(X, offset), getattr(self, "classes_", None))

    @available_if(_is_classifier)
    def decision_function(self, X: Any, offset: ArrayLike | None = None) -> Floats:
        """The linear predictor η of each class, or with two classes that of ``classes_[1]``.

        Ordered classes have the logs of their probabilities.
        """
        eta = self._predictor(X, offset)
        warn_of_sorting_scorer(getattr(self, "classes_", np.empty(0)))
        return self._kind().decision(eta)

    @available_if(_has_probabilities)
    def predict_proba(self, X: Any, offset: ArrayLike | None = None) -> Matrix:
        """The probability of each of `classes_`, one row for each row of X."""
        eta = self._predictor(X, offset)
        warn_of_sorting_scorer(getattr(self, "classes_", np.empty(0)))
        return self._kind().probabilities(eta)

    @available_if(_has_probabilities)
    def predict_log_proba(self, X: Any, offset: ArrayLike | None = None) -> Matrix:
        """The logarithm of `predict_proba`."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X, offset))

    @available_if(_has_survival)
    def predict_survival_function(
        self,
        X: Any,
        times: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        strata: ArrayLike | None = None,
    ) -> Matrix:
        """The chance of outliving each of `times`, one row for each row of X.

        The times are `event_times_` by default. The baseline hazard is Breslow's, so the curves
        step down at those times, and stay level after the last. Timedeltas count in days.
        Without `times`, each row can also be called with any, as scikit-survival's scorers do.
        A model that was fitted with `strata` needs each row's.
        """
        check_is_fitted(self)
        if times is None:
            curves = self.predict_survival_function(X, self.event_times_, offset, strata=strata)
            return Curves.of(curves, self.event_times_)
        if are_durations(as_array(times, "times")) and not self._has_durations:
            raise ValueError(
                "times holds timedeltas, but the model was fitted to plain numbers, whose unit it "
                "does not know. Pass numbers in that unit."
            )
        eta = self._predictor(X, offset)
        inputs.require_same_index(X=X, strata=strata)
        strata = self._scoring_follow_up.strata if strata is None else strata
        return survival_curves(eta, times, self.event_times_, self.log_baseline_hazard_, strata)

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
    ) -> float:
        """Accuracy for classes, concordance for survival times, and otherwise the share explained.

        That is the share of the deviance for the Poisson, gamma, Tweedie, negative binomial and
        binomial families, and R² for the others. It is 0 for the best model with only an intercept
        and the offset. Concordance compares an event only with the rows of its stratum that have
        entered by then.
        """
        if self._fitted_with_offset and offset is None:
            raise ValueError(
                "The model was fitted with an offset, so score needs one too. In a search, turn "
                "on metadata routing and call set_score_request(offset=True)."
            )
        kind = self._kind()
        follow_up = _given(kind, **self._scoring_follow_up._asdict())
        follow_up |= _given(kind, strata=strata, entry=entry)
        if lacking := [name for name in self._fitted_follow_up if name not in follow_up]:
            warnings.warn(
                f"The model was fitted with {lacking[0]}, but is scored without. In a search, turn "
                f"on metadata routing and call set_score_request({lacking[0]}=True).",
                UserWarning,
                stacklevel=2,
            )
        inputs.require_same_index(X=X, y=y, sample_weight=sample_weight, **follow_up)
        eta, classes = self._predictor(X, offset), getattr(self, "classes_", None)
        return kind.score(
            eta, classes, y, sample_weight, self._offset(offset, len(eta)), **follow_up
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        if self._known_kind() is not None:
            kind_of(self.family, self._family_params()).describe(tags)
        return tags


def _given(kind: Any, **follow_up: Any) -> dict[str, Any]:
    """Those of `strata` and `entry` that are not None."""
    given = {name: column for name, column in follow_up.items() if column is not None}
    if given and not isinstance(kind, Survival):
        raise ValueError(
            f"{next(iter(given))} is only for survival times, as in SparseCoxRegression."
        )
    return given


def _as_offset(offset: Any, n: int, kind: Any) -> Floats | None:
    if offset is not None and not kind.takes_offset:
        raise ValueError("offset is not supported with more than two classes or one column of y.")
    return None if offset is None else inputs.as_column(offset, "offset", n)
