import math
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from feasible_sets import DIM, LABELS, SETS, responses
from problems import data, make_loss

from sparsecon import check_stationarity, losses, path

SOLVERS = ["auto", "zero-cw"]


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", SETS)
def test_every_size_is_feasible_and_stationary_and_no_worse_than_the_last(name, solver):
    allowed, loss = SETS[name], make_loss("least-squares", p=DIM)
    options = allowed.arguments
    sizes = range(options.pop("s"), DIM + 2)
    results = path(loss, sizes, solver=solver, **options)
    assert (np.diff(results.fun) <= 0).all()
    for s, result in zip(sizes, results, strict=True):
        assert replace(allowed, s=s).allows(result.x)
        assert check_stationarity(loss, result.x, s, **options).stationary
    assert results.fun[-1] == pytest.approx(allowed.fit(loss, np.arange(DIM)), rel=1e-9)


def test_criteria_count_coefficients_and_supports_by_groups():
    X, y = data("logistic", n=90, p=DIM)
    loss = losses.Logistic(X, y, l2=0, fit_intercept=True)
    results = path(loss, [1, 2, 3], groups=LABELS, keep=[2])
    for place, result in enumerate(results):
        columns = X[:, np.isin(LABELS, result.groups)]
        fitted = sm.Logit(y, sm.add_constant(columns)).fit(disp=False)
        ebic = fitted.bic + 2 * math.log(math.comb(3, place))
        found = [results.criterion(name)[place] for name in ("aic", "bic", "ebic")]
        assert found == pytest.approx([fitted.aic, fitted.bic, ebic])


def test_criteria_count_the_free_coefficients_of_many_classes():
    X, eta = data("least-squares", n=90, p=DIM)
    y = np.digitize(eta, [-0.7, 0.7])
    results = path(losses.Multinomial(X, y, l2=0, fit_intercept=True), [1, 2])
    for place, result in enumerate(results):
        fitted = sm.MNLogit(y, sm.add_constant(X[:, result.support])).fit(disp=False)
        ebic = fitted.bic + 2 * math.log(math.comb(DIM, place + 1))
        found = [results.criterion(name)[place] for name in ("aic", "bic", "ebic")]
        assert found == pytest.approx([fitted.aic, fitted.bic, ebic])
    assert results.intercept.shape == (2, 3)


def test_a_path_shows_groups_by_name():
    loss = losses.LeastSquares(np.eye(4), [1.0, 3.0, 3.0, 4.0])
    results = path(loss, [1, 2, 9], groups=["age", "town", "town", "dose"])
    lines = repr(results).splitlines()
    assert lines[0].split()[-1] == "groups"
    assert [line.split()[-1] for line in lines[-3:]] == ["+town", "+dose", "+age"]
    frame = results.to_frame()
    assert (frame.groups[1], frame.features[1]) == (("dose", "town"), (1, 2, 3))


def test_a_path_shows_features_and_not_positions_in_w():
    results = path(responses(), [1, 2])
    assert [line.split()[-1] for line in repr(results).splitlines()[-2:]] == ["+f2", "+f5"]
    assert results.x.shape == (2, 3 * DIM)


def test_a_size_that_cannot_reach_the_total_is_refused():
    with pytest.raises(ValueError, match=r"total is 1, which s = 2 .* cannot reach"):
        path(make_loss("least-squares"), [5, 2], bounds=(0, 0.4), total=1)
