"""The public estimators: each family, at a given size and cross-validated."""

from dataclasses import dataclass
from typing import Any

from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from .. import losses
from ._cross_validated import CrossValidated
from ._fixed import FixedSize


@dataclass(eq=False, repr=False, kw_only=True)
class SparseGLM(FixedSize):
    """A linear model of any family, with at most `n_nonzero_coefs` features.

    It is a classifier if the family has classes, and otherwise a regressor. It is also a feature
    selector: `transform` keeps the chosen columns.

    Parameters
    ----------
    n_nonzero_coefs
        The most features, or with `feature_groups` the most groups. It counts those in `keep`, and
        not the intercept.
    family, family_params
        A subclass of `sparsecon.losses.GLM` or its registered name, and a dict of its parameters.
        To predict, a family that is not binary must declare ``mean``. "logistic" takes any number
        of classes, and "least-squares" any number of responses, with the same features for all.
    l2
        The ridge: (l2/2)‖coef‖² is added to the mean loss. By default it is 1/n, with n the sum
        of the weights, or 0 for a family that needs none. There is a warning if that default
        would crush a column in small units, or the whole fit because the weights are small.
    penalty_factor
        Multiplies `l2` for each column: an array, or a dict by name with 1 for the rest. A 0 spares
        a column the ridge, as a kept one whose coefficient is to be reported needs.
    standardize
        Apply the ridge to columns of standard deviation 1, so that their units do not matter. It
        makes a scaled copy of an X in memory, and a sparse X stays sparse. `bounds`, `coef_` and
        ``result_.x`` are in the units of X either way.
    fit_intercept
        Fit an intercept, which is not penalised.
    keep
        Column names or indices that are always chosen, each with its whole group.
    feature_groups
        A label for each column. Columns with the same label are chosen together, and count as one.
        It may be a function from a column's name to its label, or a dict by name, in which a
        column that is left out stands alone.
    bounds
        ``(low, high)`` for the coefficients: each a number, None or an entry for each column. Or
        ``{name: (low, high)}``, with no bounds for the rest.
    positive
        Allow no negative coefficient.
    total, constraints, min_abs
        As for `sparsecon.minimize`. They speak of the coefficients in the units of X, without the
        intercept. With K > 1 outputs, a ``LinearConstraint`` acts on ``coef_.T.ravel()``.
    class_weight
        For a classifier, a dict from class to weight, or "balanced" to give every class the same
        total. It multiplies `sample_weight`. Unlike in scikit-learn, a class that is left without
        any weight is not among `classes_`.
    solver, tol, max_iter, time_limit, random_state
        As for `sparsecon.minimize`.

    Attributes
    ----------
    coef_, intercept_
        A vector and a float. For two classes their shapes are (1, p) and (1,); for K > 2 classes
        or K > 1 responses, (K, p) and (K,).
    support_
        The sorted indices of the chosen features. `get_feature_names_out` gives their names.
    result_, n_iter_
        The `sparsecon.Result`, and its number of iterations. Under `standardize`, its report on
        stationarity is about the standardised columns.
    l2_, standardize_
        The ridge that was used, and whether it applied to standardised columns.
    classes_, n_features_in_, feature_names_in_
        As everywhere in scikit-learn.

    Examples
    --------
    >>> X, y = [[0, 1], [1, 0], [2, 1], [3, 0]], [1, 3, 5, 7]
    >>> SparseGLM(1, family="huber", family_params={"delta": 2.0}).fit(X, y).coef_.round(6)
    array([2., 0.])
    """

    family: Any = "least-squares"
    family_params: dict[str, Any] | None = None
    fit_intercept: bool = True
    class_weight: Any = None


@dataclass(eq=False, repr=False, kw_only=True)
class SparseLogisticRegression(FixedSize, ClassifierMixin, BaseEstimator):
    """Logistic regression with at most `n_nonzero_coefs` features.

    With more than two classes it is multinomial, and all classes share the features. Parameters
    and attributes are those of `SparseGLM`, and `l2` is 1/n by default.

    Examples
    --------
    >>> X, y = [[0, 1], [1, 0], [2, 1], [3, 1]], ["no", "no", "yes", "yes"]
    >>> SparseLogisticRegression(1).fit(X, y).predict([[3, 0]]).tolist()
    ['yes']
    """

    family = "logistic"
    fit_intercept: bool = True
    class_weight: Any = None


@dataclass(eq=False, repr=False, kw_only=True)
class SparseOrdinalRegression(FixedSize, ClassifierMixin, BaseEstimator):
    """Proportional odds for ordered classes, with at most `n_nonzero_coefs` features.

    P(y ≤ classes_[k]) = σ(intercept_[k] − X·coef_), so a positive coefficient favours the higher
    classes. An ordered Categorical keeps its order in `classes_`; other labels are sorted.
    `predict` gives the likeliest class. Parameters and attributes are those of `SparseGLM`, and
    `l2` is 1/n by default. `coef_` has the shape (1, p), and `intercept_` has the K − 1 thresholds.

    Examples
    --------
    >>> X, y = [[0, 1], [1, 0], [2, 1], [3, 1], [4, 0], [5, 1]], [1, 1, 2, 2, 3, 3]
    >>> SparseOrdinalRegression(1).fit(X, y).predict([[0, 0], [2.5, 0], [5, 0]]).tolist()
    [1, 2, 3]
    """

    family = losses.Ordinal
    class_weight: Any = None


@dataclass(eq=False, repr=False, kw_only=True)
class SparseLinearRegression(FixedSize, RegressorMixin, BaseEstimator):
    """Least squares with at most `n_nonzero_coefs` features: best-subset regression.

    If y has several columns, they share the features. Each weighs in that choice by its variance,
    and there is a warning if those differ a hundredfold. Parameters and attributes are those of
    `SparseGLM`, and `l2` is 0 by default.

    Parameters
    ----------
    shared_support
        If False, each column of y has up to `n_nonzero_coefs` features of its own, as from
        `sparsecon.encode`. `support_` is then their union, `result_` is None and `n_iter_` is 1.
        With another `solver`, a limit, or constraints beyond `bounds` and `total`, each column
        gets a run of `sparsecon.minimize`, and an equal share of `time_limit`.
    """

    family = "least-squares"
    fit_intercept: bool = True
    shared_support: bool = True


@dataclass(eq=False, repr=False, kw_only=True)
class SparsePoissonRegression(FixedSize, RegressorMixin, BaseEstimator):
    """Poisson regression with at most `n_nonzero_coefs` features. It predicts mean counts.

    Parameters and attributes are those of `SparseGLM`, and `l2` is 1/n by default. For rates,
    pass the log of the exposure as `offset` to `fit`, `predict` and `score`.
    """

    family = "poisson"
    fit_intercept: bool = True


@dataclass(eq=False, repr=False, kw_only=True)
class SparseCoxRegression(FixedSize):
    """Cox's proportional hazards with at most `n_nonzero_coefs` features.

    y has the two columns (time, event), with the event 1 where it was seen and 0 where the time is
    censored. It may also be scikit-survival's structured array. `predict` gives the risk, `score`
    Harrell's concordance, and `predict_survival_function` the curves. `fit` and `score` also take
    `strata` and `entry`, as `sparsecon.losses.Cox` does.

    The other parameters and attributes are those of `SparseGLM`. `l2` is 1/n by default, and the
    baseline hazard takes the place of an intercept.

    Parameters
    ----------
    ties
        "efron" or "breslow", as for `sparsecon.losses.Cox`.

    Attributes
    ----------
    event_times_, log_baseline_hazard_
        The distinct times of events, and the log of the cumulative hazard at each for a risk of 0.
        With strata, the second is a dict with such a pair of arrays for each label.

    Examples
    --------
    >>> X = [[1.0, 3.0], [0.0, 2.0], [1.0, 2.0], [0.0, 1.0], [1.0, 0.0]]
    >>> y = [[1, 1], [2, 1], [2, 1], [5, 0], [7, 1]]
    >>> model = SparseCoxRegression(1).fit(X, y)
    >>> model.support_, model.score(X, y)
    (array([1]), 1.0)
    """

    family = losses.Cox
    ties: str = "efron"

    def _family_params(self) -> dict[str, Any]:
        return {"ties": self.ties}


@dataclass(eq=False, repr=False, kw_only=True)
class SparseGLMCV(CrossValidated):
    """`SparseGLM` with its size and its ridge chosen by cross-validation.

    Each fold chooses its own features, and scales its own columns, from its training rows alone.
    There is a warning if no size clearly beats a model without features.

    Parameters
    ----------
    n_nonzero_coefs
        The sizes to try. By default 1 to 40, and then twice as far for as long as that clearly
        helps. They stay two below the number of distinct rows. With more than two classes, only
        some sizes are tried once there are more coefficients than rows.
    l2
        One ridge, or a list of those to try. By default they rise from next to nothing, or from 0
        for a family that needs none, to three times the loss's curvature along a typical column.
        The strongest are left out once they are clearly too strong, and more follow for as long
        as the edge of the grid wins.
    standardize
        As for `SparseGLM`. "auto" is True if `l2` is None, and otherwise False.
    cv
        A number of folds, a splitter, or a list of splits. A number gives unshuffled folds of the
        rows with a positive weight, stratified for a classifier, which respect the `groups` given
        to `fit`. If y is sorted, or a fold would have no event or only the commonest response,
        the rows are dealt to the folds in the order of y instead.
    scoring
        A scikit-learn scorer or its name. By default, minus the mean held-out deviance, which
        cannot be compared between families, or between values of their ``alpha`` or ``power``.
    rule
        "best" takes the highest mean score, and "1se" the smallest size within one standard error
        of that. "smooth" looks at the models that the folds cannot tell from the best, and takes
        the one whose neighbours in size and ridge score highest too, which is less a matter of
        luck.
    n_jobs
        How many folds to fit at once.
    progress
        Show a progress bar.
    solver
        By default a quick stepwise search gives the support of every size, and ``"nht"``
        finishes the chosen one. With a solver, each fold runs a whole `sparsecon.path` for each
        ridge: that lowers the training loss, takes far longer, and seldom predicts better.
    family, family_params, penalty_factor, fit_intercept, keep, feature_groups, bounds, positive
        As for `SparseGLM`.
    total, constraints, min_abs
        As for `SparseGLM`. The default sizes begin at the least that is feasible, and each fold
        runs a path with ``"nht"``, which takes far longer than the stepwise search.
    class_weight
        As for `SparseGLM`. Class weights count in the default score, but not in a scorer's.
    time_limit
        Seconds for the whole fit, without compilation. At the limit the choice is made among the
        ridges and sizes that were reached, with a `ConvergenceWarning`. Copying and scoring the
        folds cannot be cut short. If they overrun, the final fit still gets its share of the time.
    tol, max_iter, random_state
        As for `sparsecon.minimize`.

    Attributes
    ----------
    n_nonzero_coefs_, l2_, standardize_
        The chosen size, ridge and scaling. The attributes of `SparseGLM` describe the model with
        these, and an estimator of fixed size that is given them solves the same problem.
    selection_frequency_
        For each feature, the share of the folds that chose it at that size and ridge.
    cv_results_, best_index_
        A dict of columns with a row for each size and ridge, and the row that `rule` chose. The
        columns are "n_nonzero_coefs", "l2", "mean_test_score", its standard error
        "sem_test_score", and "split0_test_score" and so on. A fold on which the score is undefined
        has NaN, and is left out of the mean. Where held-out rows lack a class that the scorer
        insists on, as an AUC does, the model chooses among the classes that they have.
    sizes_, coef_path_
        The sizes tried, and the coefficients of each on all the data at the chosen ridge. The
        shape of those is (sizes, p), or with K outputs (sizes, K, p).
    """

    family: Any = "least-squares"
    family_params: dict[str, Any] | None = None
    fit_intercept: bool = True
    class_weight: Any = None


@dataclass(eq=False, repr=False, kw_only=True)
class SparseLogisticRegressionCV(CrossValidated, ClassifierMixin, BaseEstimator):
    """`SparseLogisticRegression`, cross-validated as in `SparseGLMCV`."""

    family = "logistic"
    fit_intercept: bool = True
    class_weight: Any = None


@dataclass(eq=False, repr=False, kw_only=True)
class SparseOrdinalRegressionCV(CrossValidated, ClassifierMixin, BaseEstimator):
    """`SparseOrdinalRegression`, cross-validated as in `SparseGLMCV`.

    If y is an ordered Categorical, a scorer sees its codes. So "neg_mean_absolute_error" counts the
    classes by which a prediction is off.
    """

    family = losses.Ordinal
    class_weight: Any = None


@dataclass(eq=False, repr=False, kw_only=True)
class SparseLinearRegressionCV(CrossValidated, RegressorMixin, BaseEstimator):
    """`SparseLinearRegression`, cross-validated as in `SparseGLMCV`."""

    family = "least-squares"
    fit_intercept: bool = True


@dataclass(eq=False, repr=False, kw_only=True)
class SparsePoissonRegressionCV(CrossValidated, RegressorMixin, BaseEstimator):
    """`SparsePoissonRegression`, cross-validated as in `SparseGLMCV`."""

    family = "poisson"
    fit_intercept: bool = True


@dataclass(eq=False, repr=False, kw_only=True)
class SparseCoxRegressionCV(CrossValidated):
    """`SparseCoxRegression`, cross-validated as in `SparseGLMCV`.

    The default score is what the held-out rows add to the log partial likelihood of the training
    rows: twice that, over their number, and counted from the model without features.
    """

    family = losses.Cox
    ties: str = "efron"

    def _family_params(self) -> dict[str, Any]:
        return {"ties": self.ties}
