"""One half's tests beside statsmodels', and their aggregation beside its definition."""

import numpy as np
import pytest
from scipy import stats

sm = pytest.importorskip("statsmodels.api")
pytest.importorskip("sklearn")

from sparsecon.estimators import (  # noqa: E402
    SparseCoxRegression,
    SparseLinearRegression,
    SparseLogisticRegression,
    SparseOrdinalRegression,
    SparsePoissonRegression,
)
from sparsecon.estimators._base import LinearEstimator  # noqa: E402
from sparsecon.estimators._stability import aggregation, evidence, halves  # noqa: E402

N = 120
rng = np.random.default_rng(0)
Z = rng.standard_normal((N, 4)) + 0.5 * rng.standard_normal((N, 1))
X = Z * [1, 100, 0.01, 1] + [0, 1000, 0, 0]
ETA = 0.7 * Z[:, 0] - 0.3 * Z[:, 2]
NUMBERS = ETA + rng.standard_normal(N)
LABELS = (ETA + rng.logistic(size=N) > 0).astype(int)
CLASSES = np.digitize(ETA + rng.logistic(size=N), [-1, 1])
TIMES = np.column_stack([np.ceil(5 * rng.exponential(np.exp(-ETA))), rng.random(N) < 0.7])
GROUPS = [0, 1, 1, 2]


def evidence_of(estimator, X, y, weight=None, offset=None, groups=None, **follow_up):
    """Of all the rows, for all the features."""
    task = LinearEstimator.task_of(
        estimator, X, y, sample_weight=weight, offset=offset, **follow_up
    )
    rows = np.arange(len(y))
    refitter = evidence.Refitter(task, rows, groups is not None, task.loss(0.0).outputs)
    half = halves.Half(rows, rows if groups is None else groups)
    return refitter.evidence(np.unique(refitter.unit_of), half)


def cox(X, ties="efron"):
    return sm.PHReg(TIMES[:, 0], X, TIMES[:, 1], ties=ties).fit()


@pytest.mark.parametrize(
    ("estimator", "y", "judge"),
    [
        (SparseLogisticRegression, LABELS, lambda X: sm.Logit(LABELS, sm.add_constant(X)).fit()),
        (
            SparseLogisticRegression,
            CLASSES,
            lambda X: sm.MNLogit(CLASSES, sm.add_constant(X)).fit(),
        ),
        (SparseCoxRegression, TIMES, cox),
    ],
    ids=["logistic", "multinomial", "cox"],
)
def test_likelihoods_get_likelihood_ratio_tests_and_no_ridge(estimator, y, judge):
    found, full = evidence_of(estimator(l2=1.0, feature_groups=GROUPS), X, y), judge(X)
    assert found.coef == pytest.approx(full.params[-4:].ravel(), rel=1e-5)
    assert found.error == pytest.approx(full.bse[-4:].ravel(), rel=1e-5)
    for unit, pvalue in enumerate(found.pvalues):
        nested = judge(X[:, np.not_equal(GROUPS, unit)])
        lost = full.params.size - nested.params.size
        assert pvalue == pytest.approx(3 * stats.chi2.sf(2 * (full.llf - nested.llf), lost), 1e-5)


@pytest.mark.parametrize("intercept", [True, False])
def test_least_squares_gets_f_tests_and_no_bounds(intercept):
    estimator = SparseLinearRegression(
        feature_groups=GROUPS, positive=True, fit_intercept=intercept
    )
    found = evidence_of(estimator, X, NUMBERS)
    full = sm.OLS(NUMBERS, sm.add_constant(X, prepend=False) if intercept else X).fit()
    assert found.coef == pytest.approx(full.params[:4])
    assert found.error == pytest.approx(full.bse[:4])
    assert (found.dof == full.df_resid).all()
    tests = [full.f_test(np.eye(4 + intercept)[rows]).pvalue for rows in ([0], [1, 2], [3])]
    assert found.pvalues == pytest.approx(3 * np.array(tests), rel=1e-5)


def test_weights_get_hc3_whatever_their_scale():
    weight = np.random.default_rng(1).uniform(1, 3, 40)
    full = sm.WLS(NUMBERS[:40], sm.add_constant(X[:40]), weight).fit(cov_type="HC3")
    for scale in (1e-3, 1e3):
        found = evidence_of(SparseLinearRegression(), X[:40], NUMBERS[:40], scale * weight)
        assert found.coef == pytest.approx(full.params[1:])
        assert found.error == pytest.approx(full.bse[1:] * np.sqrt(39 / 40))
        tails = stats.t.sf(abs(found.coef) / found.error, found.dof)
        assert found.pvalues == pytest.approx(4 * 2 * tails)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["poisson", "cox"])
def test_groups_of_rows_get_nearly_the_full_jackknife(family):
    groups, offset = np.arange(N) // 6, np.linspace(0, 1, N)
    counts = np.random.default_rng(1).negative_binomial(2, 2 / (2 + np.exp(ETA + offset)))

    def judge(rows):
        if family == "cox":
            return sm.PHReg(TIMES[rows, 0], X[rows], TIMES[rows, 1], ties="efron").fit().params
        design = sm.add_constant(X[rows])
        return sm.Poisson(counts[rows], design, offset=offset[rows]).fit().params[1:]

    if family == "cox":
        found = evidence_of(SparseCoxRegression(), X, TIMES, groups=groups)
    else:
        found = evidence_of(SparsePoissonRegression(), X, counts, offset=offset, groups=groups)
    steps = np.array([judge(groups != g) for g in range(20)]) - judge(groups >= 0)
    assert found.coef == pytest.approx(judge(groups >= 0), rel=1e-5)
    assert found.error == pytest.approx(np.sqrt(19 / 20 * (steps**2).sum(axis=0)), rel=0.1)


def test_ordered_classes():
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    full = OrderedModel(CLASSES, Z, distr="logit").fit(method="newton")
    found = evidence_of(SparseOrdinalRegression(), Z, CLASSES)
    assert found.coef == pytest.approx(full.params[:4], rel=1e-4)
    assert found.error == pytest.approx(full.bse[:4], rel=1e-4)


def test_strata_and_late_entry():
    follow_up = {"strata": np.arange(N) % 3, "entry": TIMES[:, 0] // 3 + 0.5}
    full = sm.PHReg(TIMES[:, 0], X, TIMES[:, 1], ties="efron", **follow_up).fit()
    found = evidence_of(SparseCoxRegression(), X, TIMES, **follow_up)
    assert found.coef == pytest.approx(full.params, rel=1e-5)
    assert found.error == pytest.approx(full.bse, rel=1e-5)


def test_a_rare_category_has_few_degrees_of_freedom():
    rare = np.column_stack([Z[:, 0], np.arange(N) < 3, np.arange(N) == 7])
    found = evidence_of(SparseLinearRegression(), rare, NUMBERS, groups=np.arange(N))
    assert found.units.tolist() == found.coordinates.tolist() == [0, 1]
    assert found.dof[0] > 20 and found.dof[1] == 2


def test_the_first_level_is_the_reference_of_a_full_set_of_dummies():
    dummies = np.column_stack([np.eye(3)[np.arange(N) % 3], X[:, 0]])
    found = evidence_of(SparseLinearRegression(feature_groups=list("aaab")), dummies, NUMBERS)
    full = sm.OLS(NUMBERS, sm.add_constant(dummies[:, 1:])).fit()
    assert found.coordinates.tolist() == [1, 2, 3]
    assert found.coef == pytest.approx(full.params[1:])
    assert found.pvalues[0] == pytest.approx(2 * full.f_test(np.eye(4)[1:3]).pvalue)


@pytest.mark.parametrize("groups", [None, np.arange(N)], ids=["classical", "jackknife"])
def test_twins_and_constants_are_not_tested_and_spoil_no_other_test(groups):
    awkward = np.column_stack([X[:, :2], 3 * X[:, 1], np.full(N, 0.1)])
    found = evidence_of(SparseLogisticRegression(), awkward, LABELS, groups=groups)
    plain = evidence_of(SparseLogisticRegression(), X[:, :2], LABELS, groups=groups)
    assert found.units.tolist() == found.coordinates.tolist() == [0]
    assert found.pvalues[0] / 4 == pytest.approx(plain.pvalues[0] / 2, rel=1e-4)


def test_a_feature_that_separates_has_a_pvalue_but_no_estimate():
    sure = np.column_stack([X[:, 0], LABELS * (np.arange(N) < 40)])
    found = evidence_of(SparseLogisticRegression(), sure, LABELS)
    rest = sm.Logit(LABELS[sure[:, 1] == 0], sm.add_constant(X[sure[:, 1] == 0, 0])).fit()
    assert found.coordinates.tolist() == [0] and found.pvalues[1] < 1e-4
    assert (found.coef[0], found.error[0]) == pytest.approx((rest.params[1], rest.bse[1]), 1e-4)
    # A sandwich would give the diverging coefficient a small error.
    robust = evidence_of(SparseLogisticRegression(), sure, LABELS, groups=np.arange(N))
    assert robust.units.tolist() == robust.coordinates.tolist() == [0]


@pytest.mark.parametrize("tested", [0, 50, 51, 80, 100])
def test_the_aggregated_pvalue_is_the_published_one(tested):
    pvalues = np.random.default_rng(tested).uniform(0, 0.003, tested)
    every, shares = np.append(pvalues, np.ones(100 - tested)), np.linspace(0.501, 1, 500) - 1e-12
    quantiles = np.quantile(every, shares, method="inverted_cdf") / shares
    expected = min(1, (1 - np.log(0.5)) * quantiles.min())
    assert aggregation.aggregated_pvalue(pvalues, 100) == pytest.approx(expected)


def test_an_interval_ends_where_the_aggregated_test_rejects():
    rng = np.random.default_rng(0)
    coef, error, dof = rng.normal(2, 0.7, 70), rng.uniform(0.8, 1.2, 70), rng.integers(9, 40, 70)
    low, high = aggregation.aggregated_interval(coef, error, dof, 100, 0.9)
    for distance in (coef - low, high - coef):
        pvalues = stats.t.sf(distance / error, dof)
        assert aggregation.aggregated_pvalue(pvalues, 100) == pytest.approx(0.05)
    few = aggregation.aggregated_interval(coef[:50], error[:50], dof[:50], 100, 0.9)
    assert few == (-np.inf, np.inf)


def test_a_minority_of_halves_cannot_move_an_interval():
    coef = np.repeat([1.0, 5.0], [80, 20])
    low, high = aggregation.aggregated_interval(coef, np.full(100, 0.1), coef * np.inf, 100, 0.95)
    assert 0.7 < low < 0.8 and 1.2 < high < 1.3


def test_halves_are_complementary_stratified_and_keep_groups_whole():
    rows, groups = 2 * np.arange(60), np.arange(60) // 3
    strata = np.isin(np.arange(60), [4, 31]).astype(int)
    pairs = halves.complementary_pairs(rows, groups, strata, 20, np.random.default_rng(0))
    assert len({tuple(first.rows) for first, _ in pairs}) > 15
    for first, second in pairs:
        assert sorted([*first.rows, *second.rows]) == rows.tolist()
        assert strata[first.rows // 2].sum() == 1
        assert len(set(zip(groups[first.rows // 2], first.groups, strict=True))) == 10
        assert np.bincount(first.groups).tolist() == [3] * 10
