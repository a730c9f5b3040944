"""The losses of the whole predictor, against plain formulas and other libraries."""

import pickle
import tracemalloc
from functools import partial
from itertools import combinations

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from sklearn.linear_model import LogisticRegression, Ridge

from sparsecon import check_loss, minimize, path
from sparsecon._core.evaluator import Evaluator
from sparsecon._core.protocol import capabilities_of
from sparsecon._jit.decorators import entry
from sparsecon._kernels import oracle
from sparsecon.losses import Cox, LeastSquares, Logistic, Multinomial, MultiTask, Ordinal

FAMILIES = {
    "multinomial": partial(Multinomial, fit_intercept=True),
    "multi-task": partial(MultiTask, fit_intercept=True),
    "cox": Cox,
    "late-entry": lambda X, time, event, entry, **rest: Cox(X, time, event, entry=entry, **rest),
    "ordinal": Ordinal,
}
KINDS = list(FAMILIES)
STORAGES = {
    "dense": np.asarray,
    "sparse": sp.csr_array,
    "dask": lambda X: da.from_array(X, chunks=(25, 5)),
}


def sample(n=60, p=8, classes=4, seed=0):
    """X with zeros and a large mean, and a response of every kind."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) * (rng.random((n, p)) < 0.7)
    Y = X[:, :2] @ rng.normal(size=(2, classes)) + rng.gumbel(size=(n, classes))
    X[:, -1] += 30
    y = Y.argmax(axis=1)
    y[:classes] = range(classes)
    time = np.ceil(4 * rng.exponential(np.exp(-X[:, 0])))
    survival = time, rng.random(n) < 0.7
    return X, {
        "multinomial": (y,),
        "multi-task": (Y,),
        "cox": survival,
        "late-entry": (*survival, np.floor(time * rng.random(n))),
        "ordinal": (Y[:, 0].argsort().argsort() * classes // n,),
    }


def build(kind, X, responses, **options):
    return FAMILIES[kind](X, *responses[kind], **({"l2": 0.01} | options))


def somewhere(loss, size=0.3):
    return size * np.random.default_rng(1).normal(size=loss.dim)


def partial_likelihood(efron, eta, time, event, entry=-1):
    total = 0.0
    for t in np.unique(time[event]):
        dying = event & (time == t)
        for gone in np.arange(dying.sum()) / dying.sum() * efron:
            total += logsumexp(eta, b=((time >= t) & (entry < t)) - gone * dying)
        total -= eta[dying].sum()
    return total / len(eta)


@pytest.mark.parametrize("kind", KINDS)
def test_they_pass_check_loss(kind):
    X, responses = sample(n=30, p=4, classes=3)
    check_loss(
        build(kind, X, responses, sample_weight=np.arange(30) % 4 * 0.7 + (np.arange(30) < 3))
    )
    if kind.startswith("multi"):
        check_loss(build(kind, X - X.mean(axis=0), responses, l2=0, fit_intercept=False))


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_multinomial_agrees_with_scikit_learn(fit_intercept):
    X, responses = sample(p=4)
    X, (y,), weight = X[:, :3], responses["multinomial"], np.arange(1.0, 61) / 20
    labels = np.array(list("dbca"))[y]
    theirs = LogisticRegression(C=0.5, fit_intercept=fit_intercept, solver="newton-cg", tol=1e-12)
    theirs.fit(X, labels, sample_weight=weight)
    options = {"l2": 2 / weight.sum(), "fit_intercept": fit_intercept, "sample_weight": weight}
    loss, x = Multinomial(X, labels, **options), theirs.coef_.T.ravel()
    assert loss.classes.tolist() == list("abcd")
    assert_allclose(loss.gradient(x), 0, atol=1e-8)
    assert_allclose(loss.intercept(x), theirs.intercept_, atol=1e-7)
    chances = theirs.predict_proba(X)[np.arange(60), loss.classes.searchsorted(labels)]
    assert loss.log_likelihood_at(x) == pytest.approx(weight @ np.log(chances))


def test_two_classes_are_logistic_regression():
    X, responses = sample(classes=2)
    both = build("multinomial", X, responses)
    one = Logistic(X, *responses["multinomial"], l2=0.005, fit_intercept=True)
    x = somewhere(one)
    assert both.value(np.outer(x, [-0.5, 0.5]).ravel()) == pytest.approx(one.value(x), rel=1e-12)


@pytest.mark.parametrize("size", [1.0, 30.0, 1e3, 1e6])
def test_the_best_intercepts_are_found_from_afar(size):
    X, responses = sample(classes=7)
    loss, (y,) = build("multinomial", X, responses, l2=0), responses["multinomial"]
    x = somewhere(loss, size)
    eta = X @ x.reshape(-1, 7) + loss.intercept(x)
    assert loss.intercept(x).sum() == pytest.approx(0, abs=1e-12 * size)
    assert_allclose(softmax(eta, axis=1).sum(axis=0), np.bincount(y), atol=1e-11 * size)
    assert loss.value(x) == pytest.approx(np.mean(logsumexp(eta, axis=1) - eta[np.arange(60), y]))


def test_multi_task_is_a_sum_of_least_squares():
    X, responses = sample()
    loss = build("multi-task", X, responses)
    x = somewhere(loss)
    parts = [LeastSquares(X, y, l2=0.01, fit_intercept=True) for y in responses["multi-task"][0].T]
    pairs = list(zip(parts, x.reshape(-1, 4).T, strict=True))
    assert loss.value(x) == pytest.approx(sum(part.value(w) for part, w in pairs))
    assert_allclose(loss.intercept(x), [part.intercept(w) for part, w in pairs])
    assert loss.smoothness == pytest.approx(parts[0].smoothness)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("is_late", [False, True])
def test_cox_agrees_with_statsmodels(ties, is_late):
    regression = pytest.importorskip("statsmodels.duration.hazard_regression")
    X, responses = sample()
    (time, event), strata, offset = responses["cox"], np.arange(60) % 3, np.linspace(0, 1, 60)
    entry = responses["late-entry"][2] + 0.5 if is_late else None  # theirs is at risk on entry
    options = {"entry": entry, "offset": offset, "ties": ties}
    theirs = regression.PHReg(time, X, event, strata=strata, **options)
    loss = Cox(X, time, event, l2=0, strata=np.array(list("abc"))[strata], **options)
    x, every = somewhere(loss), np.arange(8)
    assert loss.log_likelihood_at(x) == pytest.approx(theirs.loglike(x))
    assert_allclose(-60 * loss.gradient(x), theirs.score(x))
    assert_allclose(-60 * loss.hessian(x, every, every), theirs.hessian(x), atol=1e-8)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_a_weighted_cox_fit_is_that_of_statsmodels_on_repeated_rows(ties):
    regression = pytest.importorskip("statsmodels.duration.hazard_regression")
    X, responses = sample(p=4)
    (time, event), strata, weight = responses["cox"], np.arange(60) % 2, np.arange(60) % 3
    rows = np.arange(60).repeat(weight)
    theirs = regression.PHReg(time[rows], X[rows], event[rows], strata=strata[rows], ties=ties)
    loss = Cox(X, time, event, l2=0, ties=ties, strata=strata, sample_weight=weight)
    assert_allclose(minimize(loss, 4).x, theirs.fit().params, atol=1e-6)


def test_a_weighted_multi_task_fit_is_that_of_scikit_learn():
    X, responses = sample()
    weight = np.arange(1.0, 61) / 20
    theirs = Ridge(alpha=0.01 * weight.sum()).fit(X, *responses["multi-task"], weight)
    result = minimize(build("multi-task", X, responses, sample_weight=weight), 8)
    assert_allclose(result.x, theirs.coef_.T.ravel(), atol=1e-9)
    assert_allclose(result.intercept, theirs.intercept_, atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_every_storage_finds_the_best_features(kind):
    X, responses = sample(p=6)
    pairs = list(combinations(range(6), 2))
    values = [minimize(build(kind, X[:, pair], responses), 2).fun for pair in pairs]
    for storage in STORAGES.values():
        result = minimize(build(kind, storage(X), responses), 2)
        assert result.success and tuple(result.support) == pairs[np.argmin(values)]
        assert result.lower_bound <= result.fun == pytest.approx(min(values), rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_what_is_printed_names_features(kind):
    X, responses = sample(p=3)
    loss = build(kind, pd.DataFrame(X, columns=["dose", "weight", "noise"]), responses)
    lines = str(minimize(loss, 1)).splitlines()
    assert "1 of 3 features" in lines[0]
    (line,) = (line for line in lines if "dose" in line or "weight" in line)
    assert len(line.split()) == 1 + loss.outputs
    assert "+" + line.split()[0] in str(path(loss, [0, 1]))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cutting_a_row_into_intervals_changes_nothing(ties):
    X, responses = sample()
    (time, event), weight = responses["cox"], np.linspace(0.2, 2, 60)
    whole = Cox(X, time, event, l2=0, ties=ties, sample_weight=weight)
    cut = np.where(time > 1, time // 2, 0.5)
    start, stop = np.r_[0 * cut, 0.1 * cut + 0.2 * cut], 0.3 * np.r_[cut, time]  # equal in rounding
    options = {"l2": 0, "ties": ties, "entry": start, "sample_weight": np.r_[weight, weight]}
    halves, x = Cox(np.r_[X, X], stop, np.r_[0 * event, event], **options), somewhere(whole)
    assert halves.log_likelihood_at(x) == pytest.approx(whole.log_likelihood_at(x), rel=1e-12)
    assert_allclose(2 * halves.gradient(x), whole.gradient(x), atol=1e-12)
    assert_allclose(*(path(loss, [1, 2]).criterion("bic") for loss in (halves, whole)))


@pytest.mark.parametrize("is_late", [False, True])
def test_the_baseline_hazard_is_breslows(is_late):
    X, responses = sample()
    (time, event), strata, weight = responses["cox"], np.arange(60) % 2, 1 + np.arange(60) % 3
    entry = responses["late-entry"][2] * is_late
    loss = Cox(
        X, time, event, strata=strata, sample_weight=weight, entry=entry if is_late else None
    )
    risk = weight * np.exp(X @ (x := somewhere(loss)))
    for label, (times, levels) in zip(loss.strata, loss.log_baseline_hazard(x), strict=True):
        own = strata == label
        assert_allclose(times, np.unique(time[own & event]))
        at_risk = own & (entry < times[:, None]) & (times[:, None] <= time)
        steps = (at_risk & event & (time == times[:, None])) @ weight / (at_risk @ risk)
        assert_allclose(np.exp(levels), np.cumsum(steps))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("size", [1.0, 1e3, 1e8])
@pytest.mark.parametrize("kind", ["cox", "late-entry"])
def test_cox_takes_any_spread_of_the_predictor(kind, size, ties):
    X, responses = sample()
    loss, every = build(kind, X, responses, l2=0, ties=ties), np.arange(8)
    x = somewhere(loss, size)
    expected = partial_likelihood(ties == "efron", X @ x, *responses[kind])
    assert loss.value(x) == pytest.approx(expected, rel=1e-11)
    assert np.isfinite(loss.gradient(x)).all()
    assert np.linalg.eigvalsh(loss.hessian(x, every, every))[0] > -1e-12


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_floor_of_cox_is_its_infimum(ties):
    time, event = sample()[1]["cox"]
    loss = Cox((event / 2 - time)[:, None], time, event, l2=0, ties=ties)
    assert 0 <= loss.value([200.0]) - capabilities_of(loss).floor < 1e-9


@pytest.mark.parametrize(
    ("kind", "most", "options"),
    [(kind, 4, {}) for kind in KINDS] + [("cox", 4, {"ties": "breslow"}), ("cox", 900, {})],
)
def test_weights_equal_repeated_rows(kind, most, options):
    X, responses = sample()
    weight = np.random.default_rng(0).integers(0, most, 60)
    rows = np.arange(60).repeat(weight)
    weighted = build(kind, X, responses, sample_weight=weight, **options)
    repeated = build(kind, X[rows], {kind: [part[rows] for part in responses[kind]]}, **options)
    x, some = somewhere(weighted), np.arange(6)
    assert weighted.value(x) == pytest.approx(repeated.value(x), rel=1e-12)
    assert_allclose(weighted.gradient(x), repeated.gradient(x), atol=1e-11)
    assert_allclose(weighted.hessian(x, some, some), repeated.hessian(x, some, some), atol=1e-11)


@pytest.mark.parametrize("deaths", [3, 4, 255, 256, 700])
def test_many_ties_are_summed_to_rounding(deaths):
    eta, time = np.random.default_rng(0).normal(size=deaths + 5), np.r_[np.ones(deaths), 2:7]
    for others in -30.0, 0.0, 12.0:
        eta[deaths:], event = others, time == 1
        value = Cox(eta[:, None], time, event, l2=0).value([1.0])
        risk, gone = np.exp(eta), np.arange(deaths) / deaths
        logs = np.log(risk[deaths:].sum() + (1 - gone) * risk[:deaths].sum())
        assert value == pytest.approx((logs - eta[:deaths]).sum() / len(eta), rel=1e-13)


@entry
def answers(address, support, x, slots):
    value, gradient = oracle.value(address, support, x), oracle.gradient(address, slots)
    product, hessian = oracle.product(address, support, x), oracle.hessian(address, support, slots)
    return value, gradient, oracle.diagonal(address, slots), hessian, product


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("kind", KINDS)
def test_every_route_gives_the_same_answers(kind, storage):
    X, responses = sample(n=300 if storage == "dense" else 60)
    plain = build(kind, X, responses)
    loss = pickle.loads(pickle.dumps(build(kind, STORAGES[storage](X), responses)))
    evaluator, every, rng = Evaluator(loss), np.arange(loss.dim), np.random.default_rng(0)
    working = evaluator.oracle(7, True)
    working.table.serve(oracle.LOOK_UP, lambda: None)
    for held in every[:7], rng.permutation(every)[:7], every[-7:]:  # whole features, and parts
        working.load(held, np.arange(7))
        support, x = held[:4], np.zeros(loss.dim)
        x[support] = somewhere(loss)[:4]
        value, gradient, H = plain.value(x), plain.gradient(x), plain.hessian(x, every, every)
        expected = (
            value,
            gradient[held],
            H.diagonal()[held],
            H[np.ix_(support, held)],
            H[support] @ x,
        )
        found = answers(working.table.address, np.arange(4), x[support], np.arange(7))
        for ours, theirs in zip(found, expected, strict=True):
            assert_allclose(ours, theirs, atol=1e-5 * np.abs(theirs).max())
    point = evaluator.at(x)
    assert_allclose(point.gradient, gradient, atol=1e-11)
    assert_allclose(point.intercept, plain.intercept(x), atol=1e-9)
    assert_allclose(point.hessian_rows(support), H[support], atol=1e-10)
    assert_allclose(point.hessian(every, support), H[:, support], atol=1e-10)
    assert point.curvature(support, x[support]) == pytest.approx(x @ H @ x)
    assert (point.full_diagonal >= H.diagonal() - 1e-10).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_memory_is_linear(kind):
    """In the samples, and in the outputs."""
    n, classes = (4_000, 50) if kind.startswith("multi") else (200_000, 2)
    X, responses = sample(n, 200 if kind.startswith("multi") else 20, classes)
    few = build(kind, X[:60], {kind: [part[:60] for part in responses[kind]]})
    few.hessian(somewhere(few), [0], [0])  # compiling is not to be counted
    tracemalloc.start()
    loss = build(kind, X, responses)
    x, block = np.zeros(loss.dim), np.arange(2 * loss.outputs)
    x[block] = 0.1
    loss.gradient(x), loss.hessian(x, block, block)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * X.nbytes


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda X: Cox(X, [1, 2, 3], [0, 0, 0]), "no event"),
        (lambda X: Cox(X, [1, 2, 3], [1, 0, 0], sample_weight=[0, 1, 1]), "no event among"),
        (lambda X: Cox(X, [1, -2, 3], [1, 1, 0]), "time has the negative value -2 at index 1"),
        (lambda X: Cox(X, [1, np.nan, 3], [1, 1, 0]), "time has NaN"),
        (lambda X: Cox(X, [1, 1, 0], [1, 2, 3]), "event has the value 2"),
        (lambda X: Cox(X, [1, 2, 3], [1, 1, 0], ties="exact"), "ties must be"),
        (lambda X: Cox(X, [1, 2, 3], [1, 1, 0], strata=["a", None, "b"]), "strata has a missing"),
        (lambda X: Cox(X * np.nan, [1, 2, 3], [1, 1, 0]), "X has NaN at row 0"),
        (lambda X: Cox(X, [1, 2, 3], [1, 1, 0], entry=[0, 2, 0]), "entry is 2 at index 1, which"),
        (lambda X: Cox(X, [1, 2, 3], [1, 1, 0], entry=[0, np.nan, 0]), "entry has NaN"),
        (lambda X: Cox(X, [1, 2, 3], [1, 1, 0], entry=np.ones(3, "m8[h]")), "both be timedeltas"),
        (lambda X: Ordinal(X, [1, 1, 2], sample_weight=[1, 1, 0]), "one class only among"),
        (lambda X: Ordinal(X, pd.Categorical([1, None, 2], ordered=True)), "y has (NaN|a missing)"),
        (lambda X: Ordinal(X * np.nan, [1, 2, 3]), "X has NaN at row 0"),
        (lambda X: Multinomial(X, ["a"] * 3), "one class only"),
        (lambda X: Multinomial(np.eye(9), np.arange(9) / 7), "measurements"),
        (lambda X: Multinomial(X * np.nan, [1, 2, 3]), "X has NaN at row 0"),
        (lambda X: MultiTask(X, np.ones((2, 3))), r"Y has shape \(2, 3\)"),
        (lambda X: MultiTask(X, X * np.nan), "Y has NaN at row 0"),
        (lambda X: MultiTask(X, X * 1e200), "overflow"),
        (lambda X: Logistic(X, [1, 2, 3]), "Multinomial"),
        (lambda X: Logistic(X, [0, 0.5, 1]), "Binomial"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make(np.eye(3))
