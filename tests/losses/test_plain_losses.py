"""Any object with the protocol is a loss."""

import warnings
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from own_losses import EXAMPLE, DoubleWell, barrier, barrier_without_origin, cox, solve
from problems import Plain, brute_force

import sparsecon

SOLVERS = sparsecon.solvers.available()
LOSSES = {"cox": cox, "barrier": barrier}


@cache
def optimum(name):
    return brute_force(LOSSES[name](), 3)


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sparsecon.ConvergenceWarning)
        return solve(*arguments, **options)


def test_cox_is_the_partial_likelihood_of_statsmodels():
    PHReg = pytest.importorskip("statsmodels.duration.hazard_regression").PHReg
    rng = np.random.default_rng(0)
    X, time, event = rng.standard_normal((40, 3)), rng.integers(1, 9, 40), rng.random(40) < 0.7
    result = sparsecon.minimize(EXAMPLE["Cox"](X, time, event, l2=0.0), 3)
    np.testing.assert_allclose(result.x, PHReg(time, X, event).fit().params, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", LOSSES)
def test_every_solver_runs(name, solver):
    loss = LOSSES[name]()
    result = solve(loss, 3, solver)
    assert np.count_nonzero(result.x) <= 3
    assert result.fun == pytest.approx(loss.value(result.x))
    assert result.lower_bound - 1e-9 <= optimum(name) <= result.fun + 1e-9
    assert result.fun < loss.value(np.zeros(loss.dim))
    assert np.abs(loss.gradient(result.x)[result.support]).max() < 1e-4
    if solver in ("auto", "exact"):
        assert result.fun == pytest.approx(optimum(name), rel=1e-9)
        assert name == "cox" or loss.refusals > 0
    if solver == "exact":
        assert result.optimality == "global"


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_domain_without_the_origin_needs_x0(solver):
    loss = barrier_without_origin()
    with pytest.raises(ValueError, match=r"outside its domain. Pass an x0"):
        sparsecon.minimize(loss, 2, solver=solver)
    x0 = 2003.0 * np.eye(6)[0]
    result = quietly(loss, 2, solver=solver, x0=x0)
    assert result.fun == loss.value(result.x) <= loss.value(x0)
    assert result.optimality in ("none", "stationary")
    if solver == "auto":
        np.testing.assert_allclose(result.x, [2001, 0, 0, 0, 0, 5])


def failing_later(member, failure):
    """Cox's loss, until `member` is asked about an x with two non-zeros."""
    loss = Plain(cox())
    sound = getattr(loss, member)

    def method(x, *block):
        return failure(sound(x, *block)) if np.count_nonzero(x) > 1 else sound(x, *block)

    setattr(loss, member, method)
    return loss


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("member", ["value", "gradient", "hessian"])
def test_own_exception_arrives_unchanged(member, solver):
    error = ValueError("mine")

    def fail(answer):
        raise error

    with pytest.raises(ValueError) as caught:
        sparsecon.minimize(failing_later(member, fail), 3, solver=solver)
    assert caught.value is error
    assert caught.traceback[-1].name == "fail"


def assert_ends_uncertified(loss, solver, status):
    with pytest.warns(sparsecon.ConvergenceWarning) as caught:
        result = sparsecon.minimize(loss, 3, solver=solver)
    assert len(caught) == 1
    assert (result.status, result.success) == (status, False)
    assert (result.optimality, result.lower_bound) == ("none", -np.inf)
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("member", ["value", "gradient", "hessian"])
def test_nan_ends_with_a_status(member, solver):
    loss = failing_later(member, lambda answer: answer * np.nan)
    loss.strong_convexity = 0.05
    assert_ends_uncertified(loss, solver, "not-a-number")


@pytest.mark.parametrize("solver", ["auto", "nht", "iht", "exact"])
def test_negative_curvature_ends_with_a_status(solver):
    loss = DoubleWell()
    loss.strong_convexity = 1.0
    assert_ends_uncertified(loss, solver, "not-convex")


def test_missing_members_are_all_named_before_any_call():
    with pytest.raises(TypeError, match="lacks dim, gradient, hessian"):
        sparsecon.minimize(SimpleNamespace(value=pytest.fail), 1)


@pytest.mark.parametrize("member", ["gradient", "hessian"])
def test_a_wrong_shape_is_refused(member):
    with pytest.raises(ValueError, match=f"loss.{member} returned shape"):
        sparsecon.minimize(failing_later(member, lambda answer: answer[:-1]), 3)


def test_a_member_that_returns_nothing_is_named():
    with pytest.raises(ValueError, match=r"loss\.gradient returned None"):
        sparsecon.minimize(failing_later("gradient", lambda answer: None), 3)


@pytest.mark.slow
def test_the_example_finds_the_planted_support(capsys):
    EXAMPLE["main"]()
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) >= 4 and all("[ 3 17 22]" in line for line in lines)


@pytest.mark.parametrize("solver", ["auto", "nslr", "full-cw"])
def test_a_hessian_block_may_be_sparse(solver):
    inner = cox()
    loss = SimpleNamespace(dim=inner.dim, value=inner.value, gradient=inner.gradient)
    loss.hessian = inner.hessian
    expected = quietly(loss, 3, solver)
    loss.hessian = lambda *block: sp.csr_array(inner.hessian(*block))
    np.testing.assert_array_equal(quietly(loss, 3, solver).x, expected.x)
