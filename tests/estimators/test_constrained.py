"""A total, linear constraints, rules and `min_abs` in the estimators and in a path."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from scipy.optimize import LinearConstraint
from sklearn.base import clone

from sparsecon import SupportConstraint, check_stationarity, compare, minimize, path
from sparsecon.estimators import (
    SparseCoxRegression,
    SparseLinearRegression,
    SparseLinearRegressionCV,
    SparseLogisticRegression,
)
from sparsecon.losses import LeastSquares

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:No size clearly beats")]
rng = np.random.default_rng(0)
X = pd.DataFrame(rng.standard_normal((60, 6)) * [1, 2, 0.5, 3, 1, 1], columns=list("abcdef"))
Y = X @ [0.5, 0.4, 0.3, 0.05, 0, 0] + 0.3 * rng.standard_normal(60)
COSTS = np.array([3.0, 2, 1, 1, 1, 1])
RIVALS = SupportConstraint([0, 1, 1, 0, 0, 0], ub=1)
RULES = {
    "bounds": (0, 0.45),
    "total": 1,
    "constraints": [LinearConstraint(COSTS, ub=2.0), RIVALS],
    "min_abs": 0.1,
}


def brute_force(table, y, s, ridge=0.0):
    """The best x under `RULES`, by SciPy on every support."""

    def f(x):
        return np.mean((table @ x - y) ** 2) / 2 + np.sum(ridge * x**2) / 2

    rows, fits = [LinearConstraint(np.ones(6), 1, 1), RULES["constraints"][0]], []
    for support in (each for k in range(3, s + 1) for each in combinations(range(6), k)):
        if not {1, 2} <= set(support):
            bounds = [(0.1, 0.45) if j in support else (0, 0) for j in range(6)]
            start = np.isin(range(6), support) / len(support)
            options = {"method": "SLSQP", "tol": 1e-13, "bounds": bounds, "constraints": rows}
            fits.append(scipy.optimize.minimize(f, start, **options))
    return min((fit for fit in fits if fit.success), key=lambda fit: fit.fun).x


def test_a_path_is_the_best_at_every_size():
    loss = LeastSquares(X, Y)
    results = path(loss, [5, 3, 4], **RULES)
    for s, result in zip(results.sizes, results, strict=True):
        assert result.x == pytest.approx(brute_force(X.to_numpy(), Y.to_numpy(), s), abs=1e-5)
        assert result.success and check_stationarity(loss, result.x, s, **RULES).stationary
    assert np.isfinite(results.criterion("ebic")).all()
    (row,) = compare({"a": loss}, 4, ["auto"], warm_up=False, **RULES).rows
    assert row.fun == pytest.approx(results.at(4).fun)


@pytest.mark.parametrize(
    "call",
    [
        lambda: path(LeastSquares(X, Y), [4, 2, 3], **RULES),
        lambda: SparseLinearRegression(2, **RULES).fit(X, Y),
        lambda: SparseLinearRegressionCV([2, 3], **RULES).fit(X, Y),
    ],
)
def test_a_size_that_cannot_be_feasible_is_named(call):
    with pytest.raises(ValueError, match=r"infeasible.* s = 2"):
        call()


@pytest.mark.parametrize("standardize", [False, True])
def test_constraints_hold_in_the_units_of_x(standardize):
    table, y = (X - X.mean()).to_numpy(), (Y - Y.mean()).to_numpy()
    expected = brute_force(table, y, 4, 0.2 * (table.var(axis=0) if standardize else 1))
    options = RULES | {"l2": 0.2, "standardize": standardize}
    for model in (
        SparseLinearRegression(4, **options),
        SparseLinearRegressionCV(4, cv=2, **options),
    ):
        model = clone(model).fit(X, Y)
        assert model.coef_ == pytest.approx(expected, abs=1e-5)
        assert model.coef_[model.support_].min() >= 0.1 and model.standardize_ == standardize


@pytest.mark.parametrize(("cap", "smallest"), [(1.0, 1), (0.5, 2), (0.4, 3), (0.22, 5), (0.17, 6)])
def test_the_default_sizes_begin_at_the_first_that_is_feasible(cap, smallest):
    model = SparseLinearRegressionCV(l2=0, cv=2, bounds=(0, cap), total=1).fit(X, Y)
    assert model.sizes_.tolist() == list(range(smallest, 7))
    assert model.coef_path_.sum(axis=1) == pytest.approx(1)


def test_the_default_ridges_are_those_of_standardised_columns():
    free, summed = (SparseLinearRegressionCV(2, cv=2, total=total).fit(X, Y) for total in (None, 1))
    assert np.array_equal(*(np.unique(model.cv_results_["l2"])[:3] for model in (free, summed)))


def test_other_families_take_them():
    times = np.column_stack([np.exp(-Y), np.ones(60)])
    options = {"total": 0, "constraints": RIVALS, "min_abs": {"a": 1.0}, "keep": "a"}
    for kind, y in ((SparseLogisticRegression, Y > 0), (SparseCoxRegression, times)):
        coef = kind(3, standardize=True, **options).fit(X, y).coef_.ravel()
        assert coef.sum() == pytest.approx(0, abs=1e-9) and abs(coef[0]) >= 1
        assert np.count_nonzero(coef[1:3]) <= 1


def test_the_printed_result_says_what_binds():
    loss = LeastSquares(np.eye(4), [4.0, 3, 0.5, 2.5])
    sums = LinearConstraint([[1, 1, 0, 0], [0, 0, 1, 0]], ub=[5, 9])
    rules = SupportConstraint([[0, 0, 0, 1], [0, 1, 1, 0], [1, 1, 1, 1]], ub=[0, 2, 4])
    text = str(minimize(loss, 3, constraints=[sums, rules], min_abs=[0, 0, 0.6, 0]))
    assert text.count("constraints[") == 2
    assert "constraints[0], row 0 at its upper side 5 (multiplier 0.25)" in text
    assert "constraints[1], row 1 at its upper side 2\n" in text
    assert "(+ at min_abs)" in text and "0.6 +" in text
    assert "none of the constraints" in str(minimize(loss, 1, constraints=sums))
    by_group = SupportConstraint(np.eye(2), lb=[1, 0])
    text = str(minimize(loss, 1, groups=list("zzaa"), constraints=by_group))
    assert "row 0 at its lower side 1" in text and "row 1" not in text
