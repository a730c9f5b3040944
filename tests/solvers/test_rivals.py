"""The published rivals, through `minimize`."""

import pickle
from functools import partial

import numpy as np
import pytest
from problems import Plain, brute_force, data, make_loss, quietly, refit
from sklearn.linear_model import lars_path, orthogonal_mp

from sparsecon import ConvergenceWarning, hard_threshold, minimize, solvers
from sparsecon._core.evaluator import Evaluator
from sparsecon.datasets import make_compressed_sensing, make_least_squares, make_logistic
from sparsecon.losses import LeastSquares, Logistic, Multinomial, Poisson
from sparsecon.solvers import APG, GIST, GLMNET, HTP, IRLSLARS, NHTP, NTGP, SCOPE, SLEP, FoBa, GraSP

GREEDY = ["grasp", "ntgp", "gpgn", "htp", "omp", "nhtp", "scope", "foba"]
PENALIZED = ["slep", "gist", "apg", "irls-lars", "glmnet", "lassplore"]
each_rival = pytest.mark.parametrize("solver", GREEDY + PENALIZED)


def iterates(loss, s, solver, count):
    seen = []
    quietly(loss, s, solver=solver, max_iter=count, callback=lambda state: seen.append(state.x))
    return seen


def least_squares_on(X, y, support):
    x = np.zeros(X.shape[1])
    x[support] = np.linalg.lstsq(X[:, support], y)[0]
    return x


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["iht", "zero-cw", "full-cw", *GREEDY, *PENALIZED])
@pytest.mark.parametrize("seed", range(3))
def test_recovers_a_noiseless_signal(solver, seed):
    X, y, coef = make_compressed_sensing(120, 300, 6, random_state=seed)
    result = minimize(LeastSquares(X, y), 6, solver=solver)
    assert result.success
    np.testing.assert_allclose(result.x, coef, atol=1e-5)


@pytest.mark.parametrize("s", [1, 7, 25])
def test_omp_equals_scikit_learn(s):
    X, y, _ = make_least_squares(50, 120, 10, rho=0.8)
    X /= np.linalg.norm(X, axis=0)
    x = minimize(LeastSquares(X, y), s, solver="omp").x
    np.testing.assert_allclose(x, orthogonal_mp(X, y, n_nonzero_coefs=s), atol=1e-8)


@pytest.mark.parametrize("debias", [False, True])
def test_grasp_on_least_squares_is_cosamp(debias):
    X, y, _ = make_least_squares(50, 120, 10, rho=0.8)
    found, x = iterates(LeastSquares(X, y), 5, GraSP(debias=debias), 3), np.zeros(120)
    assert len(found) == 3
    for iterate in found:
        merged = np.union1d(np.argsort(-np.abs(X.T @ (y - X @ x)))[:10], np.flatnonzero(x))
        x = hard_threshold(least_squares_on(X, y, merged), 5)
        x = least_squares_on(X, y, np.flatnonzero(x)) if debias else x
        np.testing.assert_allclose(iterate, x, atol=1e-8)


def test_htp_with_a_fixed_step_is_hard_thresholding_pursuit():
    X, y, _ = make_least_squares(50, 120, 10, rho=0.8)
    found, x = iterates(LeastSquares(X, y), 8, HTP(step=1.5), 20), np.zeros(120)
    assert len(found) > 2
    for iterate in found:
        x = least_squares_on(X, y, np.argsort(-np.abs(x + 1.5 * X.T @ (y - X @ x) / 50))[:8])
        np.testing.assert_allclose(iterate, x, atol=1e-8)


def test_nhtp_on_least_squares_fits_each_thresholded_support():
    X, y, _ = make_compressed_sensing(60, 120, 14)
    found, x = iterates(LeastSquares(X, y), 14, NHTP(eta=60.0), 10), np.zeros(120)
    assert len(found) > 2
    for iterate in found:
        x = least_squares_on(X, y, np.argsort(-np.abs(x + X.T @ (y - X @ x)))[:14])
        np.testing.assert_allclose(iterate, x, atol=1e-8)


def test_scope_ends_where_the_plainest_splice_fails():
    loss = LeastSquares(*make_least_squares(50, 120, 10, rho=0.8)[:2])
    result = minimize(loss, 8, solver=SCOPE(pool=10))
    weakest = result.support[np.abs(result.x[result.support]).argmin()]
    spliced = {*result.support, np.abs(loss.gradient(result.x)).argmax()} - {weakest}
    assert result.nit > 2
    assert refit(loss, sorted(spliced)) > result.fun


@pytest.mark.parametrize(
    ("solver", "family", "width", "chosen"),
    [
        ("scope", LeastSquares, 1, [2, 3, 14, 29, 30, 43, 61, 71, 74, 77, 95, 116]),
        ("scope", Logistic, 1, [14, 31, 44, 51, 54, 61, 62, 75, 81, 85, 96, 100]),
        ("scope", LeastSquares, 4, [0, 3, 7, 10]),
        ("scope", Logistic, 4, [7, 11, 13, 16]),
        ("foba", LeastSquares, 1, [2, 4, 15, 18, 30, 43, 62, 74, 75, 77, 85, 112]),
        ("foba", Logistic, 1, [14, 26, 32, 44, 51, 54, 55, 61, 62, 95, 96, 100]),
        ("foba", LeastSquares, 4, [0, 7, 10, 15]),
        ("foba", Logistic, 4, [3, 11, 15, 24]),
    ],
)
def test_supports_are_those_of_skscope(solver, family, width, chosen):
    """Recorded from skscope 0.1.8. `benchmarks/solvers.py skscope` asks it anew, on more cases."""
    make = make_logistic if family is Logistic else make_least_squares
    loss = family(*make(60, 120, 10, rho=0.8)[:2], l2=1e-2)
    result = minimize(loss, len(chosen), solver=solver, groups=np.arange(120) // width)
    assert list(result.groups) == chosen


def test_foba_takes_back_the_decoy_that_omp_keeps():
    X = np.random.default_rng(0).standard_normal((40, 6))
    y = X[:, 0] + X[:, 1] + X[:, 2]
    X[:, 3] = y / 2 + X[:, 3] / 4
    loss = LeastSquares(X, y)
    assert 3 in minimize(loss, 3, solver="omp").support
    assert list(minimize(loss, 3, solver="foba").support) == [0, 1, 2]


@pytest.mark.parametrize("method", [GIST, APG])
@pytest.mark.parametrize("penalty", ["scad", "mcp"])
def test_scad_and_mcp_recover_a_signal(method, penalty):
    X, y, coef = make_least_squares(80, 120, 6, snr=np.inf)
    result = minimize(LeastSquares(X, y), 6, solver=method(penalty=penalty))
    np.testing.assert_allclose(result.x, coef, atol=1e-6)


def test_ntgp_without_a_constraint_is_newtons_method():
    loss, x, everything = make_loss("logistic"), np.zeros(12), np.arange(12)
    for iterate in iterates(loss, 12, "ntgp", 3):
        x = x - np.linalg.solve(loss.hessian(x, everything, everything), loss.gradient(x))
        np.testing.assert_allclose(iterate, x, atol=1e-8)
    assert x.all()


def test_gpgn_takes_newton_steps_only_while_the_support_rests():
    X, y, _ = make_least_squares(50, 120, 10, rho=0.8)
    found = [np.zeros(120), *iterates(LeastSquares(X, y), 8, "gpgn", 100)]
    rests = [np.array_equal(found[k - 1] != 0, found[k] != 0) for k in range(1, len(found))]
    fitted = [np.allclose(x, least_squares_on(X, y, np.flatnonzero(x))) for x in found[1:]]
    assert fitted == rests
    assert set(rests) == {True, False}


@pytest.mark.parametrize("solver", ["ntgp", "gpgn", "htp", "omp", "scope"])
def test_descent_methods_never_rise(solver):
    history = minimize(make_loss("poisson", p=40), 8, solver=solver).history.fun
    assert len(history) > 1
    assert np.diff(history).max() <= 1e-12


@pytest.mark.parametrize("method", [SLEP, IRLSLARS, GLMNET])
def test_the_search_finds_a_support_of_the_lasso_path(method):
    X, y, _ = make_least_squares(80, 30, 8)
    on_path = [list(np.flatnonzero(x)) for x in lars_path(X, y, method="lasso")[2].T]
    loss = LeastSquares(X, y)
    refitted = minimize(loss, 6, solver=method())
    assert list(refitted.support) in on_path
    with pytest.warns(ConvergenceWarning, match="not stationary"):
        shrunken = minimize(loss, 6, solver=method(refit=False))
    np.testing.assert_array_equal(shrunken.support, refitted.support)
    slopes = np.abs(loss.gradient(shrunken.x))
    np.testing.assert_allclose(slopes[shrunken.support], slopes.max(), rtol=3e-3)


@pytest.mark.parametrize("solver", PENALIZED)
def test_a_size_that_no_penalty_gives_is_filled(solver):
    loss = LeastSquares(np.eye(5), [9.0, 4.0, 4.0, 4.0, 0.5])  # three enter together
    result = minimize(loss, 3, solver=solver)
    assert result.success
    assert result.fun == pytest.approx(brute_force(loss, 3))


@each_rival
@pytest.mark.parametrize("s", [4, 11])
def test_zero_constant_and_duplicate_columns(solver, s):
    X, y = data("least-squares")
    X[:, 0], X[:, 1], X[:, 2] = 0.0, 3.0, X[:, 3]
    loss = LeastSquares(X, y, fit_intercept=True)
    result = minimize(loss, s, solver=solver)
    assert result.success
    assert result.fun == pytest.approx(refit(loss, result.support), rel=1e-9)


def float32_shares(level):
    """Nine columns that span seven dimensions beside the intercept, but for their rounding."""
    rng = np.random.default_rng(1)
    X = np.hstack([rng.dirichlet(np.ones(5), 200), rng.dirichlet(np.ones(4), 200)])
    y = X[:, :5] @ [1, 2, 3, 4, 5] + 0.3 * rng.normal(size=200)
    return Logistic((X + level).astype("f4"), y > 3, l2=0, fit_intercept=True)


@pytest.mark.parametrize("solver", ["nslr", *GREEDY, *PENALIZED])
def test_the_rounding_of_float32_is_not_fitted(solver):
    result = minimize(float32_shares(0), 8, solver=solver)
    assert result.success
    assert np.abs(result.x).max() < 100


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["irls-lars", "foba"])
def test_nor_is_the_coarser_rounding_of_columns_far_from_zero(solver):
    result = quietly(float32_shares(100), 8, solver=solver, max_iter=200)
    assert result.nit < 200
    assert np.abs(result.x).max() < 100


@pytest.mark.slow
@each_rival
@pytest.mark.parametrize(("family", "distance"), [(Logistic, 1e6), (Poisson, 30.0)])
def test_a_far_start(solver, family, distance):
    loss = family(*data(family.__name__.lower()), l2=0)
    result = minimize(loss, 4, solver=solver, x0=distance * np.cos(np.arange(12)))
    assert result.fun == pytest.approx(refit(loss, result.support), rel=1e-9)


@each_rival
def test_the_units_of_y_do_not_matter(solver):
    X, y = data("least-squares")
    usual = minimize(LeastSquares(X, y), 4, solver=solver)
    tiny = minimize(LeastSquares(X, 1e-9 * y), 4, solver=solver)
    np.testing.assert_allclose(1e9 * tiny.x, usual.x, atol=1e-6)


class Barrier(Plain):
    """Infinite unless x[7] is positive, and so at 0 too."""

    def value(self, x):
        return super().value(x) - 1e-3 * np.log(x[7]) if x[7] > 0 else np.inf

    def gradient(self, x):
        assert x[7] > 0
        return super().gradient(x) - 1e-3 / x[7] * np.eye(self.dim)[7]

    def hessian(self, x, rows, cols):
        return super().hessian(x, rows, cols) + 1e-3 / x[7] ** 2 * np.outer(rows == 7, cols == 7)


@pytest.mark.slow
@each_rival
@pytest.mark.parametrize("s", [1, 3])
def test_a_loss_with_a_domain(solver, s):
    result = minimize(Barrier(make_loss("least-squares")), s, solver=solver, x0=np.eye(12)[7])
    assert result.success
    assert result.x[7] > 0


@each_rival
def test_the_time_limit_ends_a_run(solver):
    with pytest.warns(ConvergenceWarning, match="time limit"):
        assert minimize(make_loss("logistic"), 4, solver=solver, time_limit=0).nit == 0


@pytest.mark.parametrize("family", [Logistic, Multinomial])
@pytest.mark.parametrize("width", [9, None], ids=["a block", "whole rows"])
def test_a_long_hessian_is_made_in_parts_and_can_be_stopped(family, width, monkeypatch):
    X, y, _ = make_logistic(30, 40, 3)
    loss = family(X, y, fit_intercept=True)
    x, rows, cols = np.zeros(loss.dim), np.arange(9), np.arange(width or loss.dim)
    whole, looks = loss.hessian(x, rows, cols), []
    monkeypatch.setattr("sparsecon.losses._linear.model_point._PANEL_WORK", 2 * 30 * len(cols))
    monkeypatch.setattr(Evaluator, "check_time", lambda self: looks.append(None))

    def solver(problem, x):
        before = len(looks)
        np.testing.assert_allclose(problem.hessian(x, rows, cols), whole, atol=1e-14)
        assert len(looks) - before > 4
        yield problem.fit(problem.best_support(np.ones(problem.dim)))

    assert minimize(loss, 2, solver=solver).nit == 1


def test_rivals_are_registered_and_pickle():
    assert {*GREEDY, *PENALIZED} <= set(solvers.available())
    for solver in (GraSP(debias=False), GIST(cap=0.1), SLEP(extra_l2=0.5, refit=False)):
        assert pickle.loads(pickle.dumps(solver)) == solver


@pytest.mark.parametrize(
    ("method", "option", "value"),
    [
        (GraSP, "debias", "no"),
        (GraSP, "patience", 0),
        (HTP, "step", 0),
        (NTGP, "inner_iter", 0),
        (SLEP, "l2", -1),
        (SLEP, "refit", None),
        (GIST, "cap", 0),
        (GIST, "memory", 0),
        (GIST, "penalty", 0.1),
        (GIST, "gamma", 3.0),
        (partial(APG, penalty="scad"), "gamma", 2.0),
        (partial(APG, penalty="mcp"), "cap", 1.0),
        (APG, "eta", 1),
        (GLMNET, "extra_l2", -1),
        (NHTP, "eta", 0),
        (SCOPE, "max_exchange", 0),
        (SCOPE, "pool", 0.5),
        (FoBa, "ratio", 1),
        (IRLSLARS, "inner_tol", np.nan),
    ],
)
def test_a_bad_option_is_named(method, option, value):
    with pytest.raises((TypeError, ValueError), match=option):
        method(**{option: value})
