"""The public estimator."""

import math
import numbers
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.model_selection import PredefinedSplit
from sklearn.utils import get_tags
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted, has_fit_parameter, validate_data

from ..._data import inputs
from ..._util.arrays import Floats, Indices
from ..._util.progress import progress_bar
from ..._util.validation import as_array, as_count, as_number, as_seed, is_lazy, require_flag
from .._base import LinearEstimator
from .._kinds.classes import listed_weights
from .._selector import Selector
from .._task import Task
from .aggregation import aggregated_interval, aggregated_pvalue
from .evidence import Evidence, Refitter
from .families import RATIOS
from .halves import Half, complementary_pairs
from .report import Labels, table
from .trials import Trial, Trials, warn_of


class StabilitySelection(Selector, MetaEstimatorMixin, BaseEstimator):
    """How often each feature is chosen, with p-values and intervals that allow for the choosing.

    The rows are split into two halves, `n_splits` times. The estimator chooses features on each
    half, and the other half refits them without a ridge, class weights or constraints. The choices
    give Shah and Samworth's (2013) selection frequencies. The refits give the multi-split p-values
    of Meinshausen, Meier and Bühlmann (2009), and intervals by inverting their test.

    The p-values and intervals rest on *screening*: a half must nearly always choose all the
    features that matter. So give the estimator room for more features than you expect.

    Parameters
    ----------
    estimator
        Any of `sparsecon.estimators`, with its size given or cross-validated. It is not changed.
    n_splits
        The number of pairs of halves. The estimator is fitted twice as often.
    threshold
        `transform` keeps the features that at least this share of the halves chose.
    confidence
        The coverage of each interval by itself.
    n_jobs
        How many splits to work on at once. The answer does not depend on it.
    progress
        Show a progress bar.
    random_state
        Seeds the splits.

    Attributes
    ----------
    selection_frequency_
        For each feature, the share of the halves that chose it, or its group.
    pvalues_
        For each feature, the p-value of "it has no effect, given the others". They are adjusted for
        the selection and for their number: the chance that any feature without an effect gets one
        below α is at most α. One test covers a whole group, and all classes or responses.
        It is 1 unless most of the halves chose the feature.
    coef_
        The median of the refits, or NaN if there is none. The shape is (p,), or (K, p) for K > 2
        classes or K > 1 responses. Each class is compared with the first. If a group has a dummy
        for every level, its first is the reference and has the coefficient 0.
    intervals_
        The two ends for each entry of `coef_`, along a last axis. They are infinite unless most
        of the halves gave an estimate.
    support_
        The sorted indices of the features that reach `threshold`.
    false_selections_bound_
        q²/((2·threshold − 1)·p), if the halves choose q of p features or groups on average, kept
        ones aside. It bounds the expected number in `support_` that the estimator chooses no more
        often than a random guess would. It needs no screening, but a threshold above 0.5.
    n_features_in_, feature_names_in_
        As everywhere in scikit-learn.

    Notes
    -----
    A refit uses F tests for least squares with one response, and likelihood-ratio tests for
    logistic, ordinal and Cox models, with Wald's intervals. For every other family, and under
    unequal weights or `groups`, it uses a jackknife over the rows or their groups.

    Only the summaries of the two papers were at hand. The formulas follow the R packages hdi
    (``multi.split``) and stabs, with these departures. The least quantile of the p-values that
    counts, γ_min, is 0.5 and not 0.05, which gave false alarms on correlated columns. Quantiles are
    not interpolated. Each split is used in both directions, and is stratified by class or event. A
    half that cannot be fitted counts as no evidence, and is not drawn again. Intervals invert two
    one-sided tests, and do so for every family.

    Examples
    --------
    >>> from sparsecon.estimators import SparseLinearRegression
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 30))
    >>> y = X[:, 3] - X[:, 7] + rng.standard_normal(100)
    >>> selector = StabilitySelection(SparseLinearRegression(4), n_splits=10).fit(X, y)
    >>> np.flatnonzero(selector.pvalues_ < 0.05)
    array([3, 7])
    """

    def __init__(
        self,
        estimator: Any,
        n_splits: int = 50,
        *,
        threshold: float = 0.75,
        confidence: float = 0.95,
        n_jobs: int | None = None,
        progress: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.estimator, self.n_splits = estimator, n_splits
        self.threshold, self.confidence = threshold, confidence
        self.n_jobs, self.progress, self.random_state = n_jobs, progress, random_state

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
    ) -> Self:
        """Choose and test on every half. A Dask array is loaded into memory.

        Rows with the same entry in `groups`, such as those of one patient, stay in the same half
        and may depend on each other. A weight says how much a row counts in a fit, but the row is
        still one observation: large weights do not make small p-values. Rows of weight zero are in
        no half. `offset`, `strata` and `entry` are as for the estimator.
        """
        self._check_parameters()
        estimator = _for_halves(self.estimator)
        given = {"sample_weight": sample_weight, "offset": offset, "strata": strata, "entry": entry}
        inputs.require_same_index(X=X, y=y, groups=groups)
        X = X.compute() if is_lazy(X) else X
        task = LinearEstimator.task_of(clone(estimator), X, y, **given)
        loss = task.loss(0.0)  # reports bad data by its place in the whole
        validate_data(self, X, skip_check_array=True)
        self._column_labels = inputs.column_names(X)
        if isinstance(estimator.class_weight, dict):
            # A half may lack a class, whose key would pass for a mistake if others were unlisted.
            classes = np.unique(task.data.y[inputs.as_weights(sample_weight, len(task.data.y)) > 0])
            weights = listed_weights(estimator.class_weight, classes)
            estimator.set_params(class_weight=dict(zip(classes.tolist(), weights, strict=True)))
        rows = np.flatnonzero(task.data.weights)
        pairs = self._pairs(task, rows, groups)
        task = _with_own_weights(task, sample_weight, rows)
        refitter = Refitter(task, rows, groups is not None, loss.outputs)
        given |= {"groups": groups} if has_fit_parameter(estimator, "groups") else {}
        by_row = {name: _indexable(values) for name, values in given.items() if values is not None}
        trials = self._run(Trials(estimator, _indexable(X), _indexable(y), by_row, refitter), pairs)
        self._count_choices(trials, task, refitter.unit_of)
        self._combine([trial.evidence for trial in trials], refitter, loss)
        self._labels = _labels(task, refitter, loss, y)
        warn_of(trials)
        return self

    def summary(self, min_frequency: float = 0.2) -> Any:
        """A pandas frame of the features that at least this share of the halves chose.

        The rows go by p-value, with one for each class or response if there are several. The
        columns are "frequency"; "coef" between "coef_low" and "coef_high"; the same three as odds,
        hazard, rate or mean ratios where the family has them; and "adjusted_pvalue". Where they
        apply, "group" has the feature's group, and "note" marks kept features and reference levels.
        """
        check_is_fitted(self)
        return table(self, self._labels, _as_share(min_frequency, "min_frequency"))

    def _check_parameters(self) -> None:
        as_count(self.n_splits, "n_splits", minimum=1)
        _as_share(self.threshold, "threshold")
        if not 0 < _as_share(self.confidence, "confidence") < 1:
            raise ValueError(f"confidence must lie between 0 and 1, not at {self.confidence}.")
        require_flag(self.progress, "progress")

    def _pairs(self, task: Task, rows: Indices, groups: Any) -> list[tuple[Half, Half]]:
        numbers = np.arange(len(rows))
        if groups is not None:
            numbers = inputs.as_categories(groups, "groups", task.data.weights > 0)[0][rows]
        if (count := numbers.max() + 1) < 4:
            found = f"n_samples={count}" if groups is None else f"groups has {count}"
            raise ValueError(f"Each half needs two rows, or groups of rows, at least; but {found}.")
        kind, y = task.kind, task.data.y[rows]
        labels = kind.rank(y) if kind.is_classifier else kind.informative(y).astype(int)
        seed = self.random_state
        seed = seed.randint(2**31) if isinstance(seed, np.random.RandomState) else as_seed(seed)
        rng = np.random.default_rng(seed)
        return complementary_pairs(rows, numbers, labels, self.n_splits, rng)

    def _run(self, trials: Trials, pairs: list[tuple[Half, Half]]) -> list[Trial]:
        jobs = (delayed(trials.run)(*pair) for pair in pairs)
        parallel = Parallel(self.n_jobs, return_as="generator" if self.progress else "list")
        done = []
        with progress_bar(self.progress, "stability selection", len(pairs), "split") as advance:
            for both in parallel(jobs):
                done += both
                advance()
        return done

    def _count_choices(self, trials: list[Trial], task: Task, unit_of: Indices) -> None:
        rule = task.units
        chosen = np.concatenate([trial.chosen for trial in trials])
        frequency = np.bincount(chosen, minlength=rule.units) / len(trials)
        self.selection_frequency_ = frequency[unit_of]
        self.support_ = np.flatnonzero(self.selection_frequency_ >= self.threshold)
        free, margin = np.delete(frequency, rule.kept_units), 2 * self.threshold - 1
        bound = free.sum() ** 2 / max(len(free), 1) / margin if margin > 0 else math.inf
        self.false_selections_bound_ = float(bound)

    def _combine(self, halves: list[Evidence], refitter: Refitter, loss: Any) -> None:
        pooled, count = Evidence(*map(np.concatenate, zip(*halves, strict=True))), len(halves)
        pvalues = np.ones(refitter.unit_of.max() + 1)
        for unit in np.unique(pooled.units):
            pvalues[unit] = aggregated_pvalue(pooled.pvalues[pooled.units == unit], count)
        self.pvalues_ = pvalues[refitter.unit_of]
        found = np.tile([math.nan, -math.inf, math.inf], (loss.dim, 1))
        for j in np.unique(pooled.coordinates):
            own = pooled.coordinates == j
            coef, error, dof = pooled.coef[own], pooled.error[own], pooled.dof[own]
            ends = aggregated_interval(coef, error, dof, count, self.confidence)
            found[j] = np.median(coef), *ends
        found = found.reshape(-1, loss.outputs, 3).transpose(1, 0, 2)
        found[: loss.outputs - loss.free_outputs] = found[:, refitter.is_reference] = 0.0
        found = found[0] if loss.outputs == 1 else found
        self.coef_, self.intervals_ = found[..., 0].copy(), found[..., 1:].copy()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(self.estimator, LinearEstimator):
            tags.target_tags = get_tags(self.estimator).target_tags
        return tags


def _as_share(number: Any, name: str) -> float:
    if (share := as_number(number, name)) > 1:
        raise ValueError(f"{name} is a share, and must be at most 1, not {number}.")
    return share


def _for_halves(estimator: Any) -> Any:
    """A copy without a progress bar of its own."""
    if not isinstance(estimator, LinearEstimator):
        raise TypeError(
            "estimator must be one of sparsecon.estimators, such as SparseLinearRegression(5), not "
            f"{estimator!r}. In a pipeline, put StabilitySelection after the other steps."
        )
    cv = getattr(estimator, "cv", None)
    splits_any_rows = cv is None or isinstance(cv, numbers.Integral) or hasattr(cv, "split")
    if not splits_any_rows or isinstance(cv, PredefinedSplit):
        raise ValueError(
            "The estimator's cv lists particular rows, but it is fitted to halves of them. Give it "
            "a number of folds or a splitter, and pass groups to fit."
        )
    copy = clone(estimator)
    return copy.set_params(progress=False) if "progress" in copy.get_params() else copy


def _with_own_weights(task: Task, sample_weight: Any, rows: Indices) -> Task:
    """Without class weights, and without any if those of the `rows` are all the same."""
    weight: Floats = inputs.as_weights(sample_weight, len(task.data.y))
    return replace(task, data=task.data._replace(weight=weight if np.ptp(weight[rows]) else None))


def _indexable(values: Any) -> Any:
    """Frames and columns stay as they are, for their names and the order of their categories."""
    if sp.issparse(values):
        return values.tocsr()
    is_column = any(hasattr(values, name) for name in ("iloc", "cat", "categories"))
    return values if is_column or inputs.column_names(values) else as_array(values, "")


def _labels(task: Task, refitter: Refitter, loss: Any, y: Any) -> Labels:
    rule = task.units
    notes = np.full(len(refitter.unit_of), "", object)
    notes[rule.keep], notes[refitter.is_reference] = "kept", "reference"
    outputs: dict[int, str] = {}
    if loss.free_outputs < loss.outputs:
        outputs = {k: f"{loss.classes[k]} vs {loss.classes[0]}" for k in range(1, loss.outputs)}
    elif loss.outputs > 1:
        outputs = dict(enumerate(inputs.column_names(y) or (f"y{k}" for k in range(loss.outputs))))
    return Labels(
        task.names,
        None if rule.labels is None else rule.labels[refitter.unit_of],
        notes,
        outputs,
        "class" if task.kind.is_classifier else "response",
        RATIOS.get(task.kind.family),
    )
