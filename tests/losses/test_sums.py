"""Sums of losses, and a ridge for each feature, against plain formulas and brute force."""

import math
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from problems import Plain, brute_force, data, make_loss, quietly
from test_joint_losses import KINDS, answers, build, sample

import sparsecon
from sparsecon import Capabilities, check_loss, minimize
from sparsecon._core.evaluator import Evaluator
from sparsecon._core.protocol import CompiledCapabilities, capabilities_of
from sparsecon._kernels import oracle
from sparsecon._run.minimize import new_workspace
from sparsecon.losses import (
    LeastSquares,
    Logistic,
    Quadratic,
    Quantile,
    Sum,
    from_function,
    from_predictor,
)
from sparsecon.solvers._proof.incumbent import Incumbent
from sparsecon.solvers._proof.spared import enclosing_box

RIDGE = np.array([0.0, 0.5, 0.02, 0.0, 3.0, 0.1, 0.3, 1.0])


def roughness(p, form=np.array):
    steps = np.diff(np.eye(p), axis=0)
    return Quadratic(form(steps.T @ steps), np.zeros(p))


def linear(kind, storage=np.asarray, **options):
    if kind in KINDS:
        X, responses = sample(classes=3)
        return build(kind, storage(X), responses, **options)
    X, y = data(kind, p=8)
    return sparsecon.losses.get(kind)(storage(X), y, fit_intercept=True, **options)


def assert_every_route_gives(loss, value, gradient, hessian):
    """The methods, the point and the compiled oracle, for these functions of x."""
    loss = pickle.loads(pickle.dumps(loss))
    evaluator, every, rng = Evaluator(loss), np.arange(loss.dim), np.random.default_rng(0)
    assert evaluator.compiled
    working = evaluator.oracle(7, True)
    working.table.serve(oracle.LOOK_UP, lambda: None)
    for held in every[:7], rng.permutation(every)[:7]:
        working.load(held, np.arange(7))
        support, x = held[:4], np.zeros(loss.dim)
        x[support] = 0.3 * rng.standard_normal(4)
        f, g, H = value(x), gradient(x), hessian(x)
        expected = f, g[held], H.diagonal()[held], H[np.ix_(support, held)], H[support] @ x
        found = answers(working.table.address, np.arange(4), x[support], np.arange(7))
        for ours, theirs in zip(found, expected, strict=True):
            assert_allclose(ours, theirs, atol=1e-5 * np.abs(theirs).max())
    oracle.value(working.table.address, np.arange(4), x[support])
    for point in evaluator.at(x), working.point(x):
        assert point.value == pytest.approx(f) == loss.value(x)
        assert_allclose([point.gradient, loss.gradient(x)], [g, g], atol=1e-9)
        assert_allclose(point.hessian_rows(support), H[support], atol=1e-9)
        assert_allclose(point.diagonal(every), H.diagonal(), atol=1e-9)
        assert point.curvature(support, x[support]) == pytest.approx(x @ H @ x)
        assert (point.full_diagonal >= H.diagonal() - 1e-9).all()
    assert_allclose(evaluator.capabilities.hessian_product(x, x), H @ x, atol=1e-9)
    assert_allclose(loss.hessian(x, every, support), H[:, support], atol=1e-9)


def assert_is_penalised(loss, bare, weight, Q):
    every = np.arange(bare.dim)
    assert_every_route_gives(
        loss,
        lambda x: weight * bare.value(x) + x @ Q @ x / 2,
        lambda x: weight * bare.gradient(x) + Q @ x,
        lambda x: weight * bare.hessian(x, every, every) + Q,
    )


@pytest.mark.slow
@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("kind", ["logistic", *KINDS])
def test_each_feature_has_its_own_ridge(kind, storage):
    bare = linear(kind, l2=0)
    Q = np.diag(RIDGE.repeat(bare.outputs))
    made = linear(kind, storage, l2=list(RIDGE))
    assert_is_penalised(made, bare, 1, Q)
    for loss in made, bare.with_ridge(RIDGE), bare.with_ridge(0.4).with_ridge(RIDGE):
        assert_allclose(loss.l2, RIDGE)
        at_zero = [capabilities_of(each).point(np.zeros(bare.dim)) for each in (loss, bare)]
        assert_allclose(
            at_zero[0].full_diagonal - at_zero[1].full_diagonal, Q.diagonal(), atol=1e-14
        )
    assert (made.strong_convexity, bare.with_ridge(RIDGE + 0.25).strong_convexity) == (0, 0.25)
    assert "l2=<0 to 3>" in repr(made)


@pytest.mark.slow
@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
def test_a_large_fit_with_a_ridge_for_each_feature(storage):
    rng = np.random.default_rng(0)
    X, y, l2 = rng.normal(size=(700, 520)), rng.normal(size=700), rng.choice([0, 0.1, 5], 520)
    result = minimize(LeastSquares(storage(X), y, l2=l2), 520, solver="nht")
    assert_allclose(result.x, np.linalg.solve(X.T @ X + 700 * np.diag(l2), X.T @ y), atol=1e-5)


def test_the_users_ridge_is_neither_shared_nor_writable():
    given = RIDGE.copy()
    loss = linear("logistic", l2=given)
    given[:] = 7
    assert_allclose(loss.l2, RIDGE)
    assert not loss.l2.flags.writeable


@pytest.mark.parametrize(
    ("l2", "message"),
    [
        ([1.0], "l2 has length 1, but X has 2 columns"),
        ([1.0, -1.0], "l2 has a negative value at index 1"),
        ([np.nan, 1.0], "l2 has NaN at index 0"),
        (np.eye(2), "l2 must be one-dimensional"),
        (pd.Series({"b": 1.0, "a": 0.0}), "index of l2 has the features in another order"),
    ],
)
def test_a_bad_ridge_is_named(l2, message):
    with pytest.raises(ValueError, match=message):
        LeastSquares(pd.DataFrame(np.eye(2), columns=["a", "b"]), [1, 2], l2=l2)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_a_quadratic_is_compiled(form):
    A, c = data("least-squares", p=9)
    Q, c = A.T @ A * (np.add.outer(range(9), range(9)) % 2 == 0), c[:9]
    functions = lambda x: x @ Q @ x / 2 + c @ x, lambda x: Q @ x + c, lambda x: Q
    assert_every_route_gives(Quadratic(form(Q), c), *functions)


def test_a_large_indefinite_quadratic_is_found_out():
    Q = sp.block_diag([1.7 * np.eye(3) - 0.7, sp.eye_array(1000)])
    assert quietly(Quadratic(Q, np.r_[-np.ones(3), np.zeros(1000)]), 3).status == "not-convex"


@pytest.mark.parametrize("kind", ["logistic", "multinomial", "cox"])
def test_a_linear_model_plus_a_quadratic_is_compiled(kind):
    model = linear(kind, l2=0.1)
    penalty, every = roughness(model.dim, sp.csr_array), np.arange(model.dim)
    loss = np.float64(2) * (model + penalty * 0.25)
    assert_is_penalised(loss, model, 2, penalty.hessian(0 * every, every, every) / 2)
    result = minimize(loss, 2)
    assert (len(result.support), result.outputs) == (2, model.outputs)
    assert_allclose(result.intercept, model.intercept(result.x))


def examples():
    X, y = data("least-squares", p=8, seed=1)
    squares = LeastSquares(X, y)
    return {
        "spared": linear("logistic", l2=RIDGE),
        "uneven": linear("poisson", l2=RIDGE + 0.01),
        "penalised": linear("logistic", l2=0.05) + 0.3 * roughness(8),
        "quadratic": squares + Quadratic(np.diag(RIDGE), np.zeros(8)) + roughness(8),
        "two models": 3 * squares + linear("logistic", l2=RIDGE),
        "plain": Plain(squares) + 2 * Quadratic(np.diag(RIDGE + 0.1), np.linspace(-0.2, 0.3, 8)),
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["spared", "uneven", "penalised", "quadratic", "two models", "plain"]
)
def test_no_claim_is_false(name):
    loss = examples()[name]
    best = brute_force(loss, 3, keep=[0])
    for solver in "auto", "exact", "full-cw":
        result = minimize(loss, 3, keep=[0], solver=solver)
        assert result.lower_bound <= best + 1e-12 <= result.fun + 1e-9
        assert result.fun == pytest.approx(loss.value(result.x))
        if solver == "exact":
            assert (result.optimality, result.fun) == ("global", pytest.approx(best))
    check_loss(loss)


@pytest.mark.parametrize("l2", [0.003, 1.0])
def test_the_lower_bound_does_not_depend_on_the_units_of_the_columns(l2):
    (X, y), units = data("logistic"), np.geomspace(1e-3, 1e3, 12)
    plain, scaled = (
        minimize(Logistic(X * unit, y, l2=l2 * unit**2), 3, solver="full-cw") for unit in (1, units)
    )
    assert 0 < scaled.lower_bound == pytest.approx(plain.lower_bound, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("keep", [[0, 1], []])
def test_a_proof_among_many_features_of_which_two_are_spared(keep):
    X, y, _ = sparsecon.datasets.make_logistic(200, 600, 4)
    loss = Logistic(X, y, l2=np.r_[0, 0, np.geomspace(0.2, 2, 598)], fit_intercept=True)
    assert minimize(loss, 6, keep=keep, solver="exact", max_iter=100).optimality == "global"


def test_the_box_around_spared_features_holds_every_point_below_the_cutoff():
    loss = linear("logistic", l2=RIDGE)
    workspace = new_workspace(loss, 3)
    incumbent = Incumbent(workspace, workspace.fit(np.array([4, 7]), np.zeros(2)), 1e-7)
    low, high = enclosing_box(incumbent)
    assert np.isfinite([low, high]).tolist() == [(RIDGE == 0).tolist()] * 2
    for j, side in product([0, 3], [low, high]):
        bounds = np.outer([-1, 1], np.full(8, np.inf))
        bounds[:, j] = side[j]
        assert (
            minimize(loss, 3, keep=[j], bounds=tuple(bounds), solver="exact").fun > incumbent.cutoff
        )


def test_a_sum_keeps_what_all_its_parts_declare():
    X, y = data("poisson", p=8)
    squares, counts = LeastSquares(X, y, l2=0.5), sparsecon.losses.Poisson(X, y, l2=0.25)
    loss, x = Sum([squares, counts, roughness(8)], [2, 4, 1]), np.linspace(0, 0.1, 8)
    declared = capabilities_of(loss)
    assert (loss.strong_convexity, loss.smoothness, declared.quadratic) == (2, None, False)
    assert declared.floor == pytest.approx(4 * capabilities_of(counts).floor)
    assert_allclose(declared.hessian_diagonal(x), loss.hessian(x, range(8), range(8)).diagonal())
    loss = 2 * squares + roughness(8)
    assert capabilities_of(loss).quadratic and capabilities_of(loss).thread_safe
    assert loss.smoothness == pytest.approx(2 * squares.smoothness + roughness(8).smoothness)
    halves = squares.with_ridge(np.arange(8) % 2), squares.with_ridge(1 - np.arange(8) % 2)
    assert sum(halves).strong_convexity == 1
    declared = capabilities_of(loss + Plain(counts))
    assert not isinstance(declared, CompiledCapabilities)
    assert (declared.floor, declared.quadratic, declared.thread_safe) == (-math.inf, False, False)


def test_products_add_up_and_one_part_that_is_not_convex_spoils_the_modulus():
    own, v = Plain(roughness(8)), np.arange(8.0) ** 2
    own.__sparsecon__ = Capabilities(hessian_product=lambda x, v: own.gradient(v), convex=False)
    loss = 3 * Quadratic(np.eye(8), np.zeros(8)) + own
    assert_allclose(capabilities_of(loss).hessian_product(v, v), 3 * v + own.gradient(v))
    assert (capabilities_of(loss).convex, loss.strong_convexity) == (False, 0)


def test_names_and_intercepts_come_from_the_parts():
    X, y = data("logistic", p=3)
    frame = pd.DataFrame(X, columns=list("abc"))
    first, second = Logistic(frame, y, fit_intercept=True), LeastSquares(X, y, fit_intercept=True)
    for other in second, Plain(second) + 0 * second:
        result = minimize(roughness(3) + first + other, 2)
        expected = [part.intercept(result.x) for part in (first, second)]
        assert_allclose(result.intercept, expected if other is second else expected[0])
        assert result.feature_names == ("a", "b", "c") and "(intercept)" in str(result)
    with pytest.raises(ValueError, match="one has 'a' where another has 'c'"):
        first + Logistic(frame.iloc[:, ::-1], y)


def test_a_part_of_weight_zero_is_never_called():
    loss, broken = make_loss("logistic", p=3), from_function(math.sqrt, 3, gradient=math.sqrt)
    assert minimize(loss + 0 * broken, 2).fun == pytest.approx(minimize(loss, 2).fun)
    assert (0 * broken).value(np.ones(3)) == 0


def test_what_goes_wrong_in_a_part_reaches_the_caller():
    loss = make_loss("logistic", p=8) + roughness(8)
    working = Evaluator(loss).oracle(3, False)
    working.table.serve(oracle.LOOK_UP, lambda: None)
    working.table.parts[1].serve(oracle.VALUE, lambda: 1 / 0)
    with pytest.raises(oracle.OracleFailed):
        oracle.value(working.table.address, np.arange(0), np.empty(0))
    assert isinstance(working.table.pop_error(), ZeroDivisionError)
    wrong = Plain(loss)
    wrong.gradient = lambda x: 1.0
    with pytest.raises(ValueError, match=r"loss\.gradient returned shape"):
        minimize(loss + wrong, 2)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda a: Sum([]), ValueError, "parts is empty"),
        (lambda a: Sum(a), TypeError, "parts must be a list"),
        (lambda a: Sum([a, 3]), TypeError, r"In parts\[1\]: .* lacks dim"),
        (lambda a: a + roughness(5), ValueError, r"parts\[0\] has 24 and parts\[1\] has 5"),
        (lambda a: Sum([a, a], [1]), ValueError, "weights has length 1, but there are 2 parts"),
        (lambda a: Sum([a, a], [1, -1]), ValueError, "weights has -1 at index 1"),
        (lambda a: Sum([a], [np.nan]), ValueError, "weights has NaN"),
        (lambda a: -2 * a, ValueError, "factor of a loss must be finite and at least 0"),
        (lambda a: a * a, TypeError, "unsupported operand"),
        (lambda a: a + 1, TypeError, "unsupported operand"),
        (lambda a: np.ones(2) * a, TypeError, "unsupported operand"),
        (lambda a: a + build("multi-task", *sample(p=6)), ValueError, "3 and 4 outputs"),
    ],
)
def test_a_bad_sum_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make(linear("multinomial"))


@pytest.mark.slow
def test_a_linear_model_plus_a_function_ends_where_the_compiled_sum_does():
    model, penalty = make_loss("logistic", p=30), roughness(30)
    expected = minimize(model + 0.1 * penalty, 3)
    for options in {}, {"hessian_product": lambda x, v: penalty.gradient(v)}:
        loss = model + 0.1 * from_function(penalty.value, 30, gradient=penalty.gradient, **options)
        assert (capabilities_of(loss).hessian_product is not None) == bool(options)
        result = minimize(loss, 3)
        assert_allclose([*result.x, result.intercept], [*expected.x, expected.intercept], atol=1e-6)


def test_a_part_in_float32_allows_no_proof():
    X, y = data("least-squares", p=4)
    single = from_predictor(
        lambda eta: np.float32((eta - y) @ (eta - y) / 2),
        X,
        gradient=lambda eta: np.float32(eta - y),
    )
    penalty = Quadratic(np.eye(4), np.zeros(4))
    for loss in single + penalty, single + Plain(penalty), Plain(single):
        result = quietly(loss, 2, solver="exact")
        assert (result.status, result.optimality) == ("not-proved", "stationary")


@pytest.mark.slow
def test_a_penalty_does_not_cost_a_nearly_kinked_part_its_guide():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 300))
    X[:, 1:] += 0.7 * X[:, :-1].copy()
    y = X[:, ::30] @ rng.choice([-10, 10], 10) + 0.3 * rng.normal(size=150)
    loss = Quantile(X, y, 0.8, fit_intercept=True) + Quadratic(1e-9 * np.eye(300), np.zeros(300))
    assert minimize(loss, 10).support.tolist() == list(range(0, 300, 30))
