"""The default search, on both sides of each place where its method changes."""

import numpy as np
import pytest
import scipy.sparse as sp
from problems import Plain, brute_force, data
from sklearn.linear_model import orthogonal_mp
from threadpoolctl import threadpool_limits

from sparsecon import minimize
from sparsecon._core.workspace import Workspace
from sparsecon.datasets import make_compressed_sensing
from sparsecon.losses import LeastSquares, Logistic, Poisson
from sparsecon.solvers import Auto
from sparsecon.solvers._search import budget, chain, screening, swap_screening
from sparsecon.solvers._search.tuning import TUNING


def blurred_spikes(n, count):
    rng, places = np.random.default_rng(0), np.arange(n)
    X = np.exp(-((places[:, None] - places) ** 2) / 20)
    y = X[:, rng.choice(n, count, replace=False)] @ rng.uniform(1, 3, count)
    return X / np.linalg.norm(X, axis=0), y + 0.01 * rng.standard_normal(n)


def assert_no_jump(values, slack):
    """More room must not raise f, nor lower it far more than the other steps do."""
    steps = np.diff(np.log(values))
    assert steps.max() < slack and steps.min() > np.median(steps) - 2 * slack


def test_no_jump_where_conjugate_gradients_take_over():
    X, y = blurred_spikes(1200, 170)
    loss, edge = LeastSquares(X, y, l2=1e-9), TUNING.most_dense
    sizes = range(edge - 1, edge + 3)
    values = [minimize(loss, s).fun for s in sizes]
    assert_no_jump(values, 0.25)
    assert values[-1] < loss.value(orthogonal_mp(X, y, n_nonzero_coefs=sizes[-1])) / 2


def test_no_jump_there_for_a_loss_that_is_not_quadratic():
    """Any one answer is off by about a step's worth at every size, so this takes the mean."""
    edge, falls = TUNING.most_dense, []
    for seed in range(8):
        loss = Poisson(*data("poisson", n=400, p=500, seed=seed), l2=0.01, fit_intercept=True)
        first = loss.value(np.zeros(500))
        falls.append([first - minimize(loss, s).fun for s in range(edge - 1, edge + 3)])
    assert_no_jump(1 / np.mean(falls, axis=0), 0.005)


def test_no_jump_as_the_swaps_fade_out(monkeypatch):
    """With a budget this small, restarts and then swaps end within these sizes."""
    monkeypatch.setattr(TUNING, "swap_work", 4e6)
    loss = Logistic(*data("logistic", n=200, p=300), l2=0.02)
    results = [minimize(loss, s) for s in range(20, 90, 4)]
    budgets, original = [], budget.for_swaps
    monkeypatch.setattr(budget, "for_swaps", lambda *a: budgets.append(original(*a)) or budgets[-1])
    minimize(loss, 20)
    assert min(budgets) > 0
    minimize(loss, 86)
    assert budgets[-1] < 0
    assert_no_jump([result.fun for result in results], 0.03)


@pytest.mark.parametrize("p", [TUNING.most_unscreened, TUNING.most_unscreened + 1])
def test_the_best_pair_is_found_with_and_without_screening(p):
    X, y = data("least-squares", n=40, p=p, correlation=0.9)
    loss = LeastSquares(X, y)
    assert minimize(loss, 2).fun == pytest.approx(brute_force(loss, 2), rel=1e-9)


@pytest.mark.parametrize("kind", [Logistic, LeastSquares])
def test_the_answer_is_the_same_whether_or_not_a_small_x_is_copied(kind, monkeypatch):
    loss = kind(*data("logistic", n=50, p=900), l2=0.01, fit_intercept=True)
    copies, original = [], Workspace.hold_everything
    monkeypatch.setattr(Workspace, "hold_everything", lambda w: copies.append(1) or original(w))
    copied, calls = minimize(loss, 6), len(copies)
    monkeypatch.setattr(screening, "_LARGEST_COPY", 50 * 900 - 1)
    np.testing.assert_allclose(minimize(loss, 6).x, copied.x, rtol=1e-6)
    assert len(copies) == calls > 0


def test_the_answer_is_the_same_however_few_rows_of_the_hessian_are_kept(monkeypatch):
    loss = LeastSquares(*data("least-squares", n=40, p=900), l2=0.001)
    expected = minimize(loss, 7, solver=Auto(restarts=30)).x
    monkeypatch.setattr(swap_screening, "_CACHED_PER_MEMBER", 1)
    np.testing.assert_allclose(minimize(loss, 7, solver=Auto(restarts=30)).x, expected, rtol=1e-6)


def test_a_screening_of_only_the_cheapest_members_still_improves_on_nht(monkeypatch):
    monkeypatch.setattr(swap_screening, "_MOST_ENTRIES", 3 * 900)
    loss = LeastSquares(*data("least-squares", n=40, p=900), l2=0.001)
    result = minimize(loss, 7, keep=[5])
    assert result.x[5] and result.fun < minimize(loss, 7, keep=[5], solver="nht").fun


@pytest.mark.parametrize("width", [TUNING.wide - 1, TUNING.wide])
def test_narrow_and_wide_groups_both_find_the_best_pair(width):
    X, y = data("least-squares", n=40, p=67 * width + 1, correlation=0.9)
    groups = np.minimum(np.arange(X.shape[1]) // width, 66)
    pairs = [np.isin(groups, [a, b]) for a in range(67) for b in range(a)]
    least = min(np.linalg.lstsq(X[:, pair], y, rcond=None)[1][0] for pair in pairs)
    result = minimize(LeastSquares(X, y), 2, groups=groups, solver=Auto(restarts=20))
    assert np.sum((X @ result.x - y) ** 2) == pytest.approx(least, rel=1e-9)


def test_a_long_search_depends_on_neither_cores_nor_storage_nor_repeated_rows():
    X, y = data("logistic", n=60, p=1500)
    counts = np.random.default_rng(1).integers(1, 4, 60)
    loss = Logistic(X, y, l2=0.002, sample_weight=counts)
    expected = minimize(loss, 5)
    assert expected.fun < minimize(loss, 5, solver="nht").fun
    with threadpool_limits(1):
        assert np.array_equal(minimize(loss, 5).x, expected.x)
    for other in (
        Logistic(X.repeat(counts, 0), y.repeat(counts), l2=0.002),
        Logistic(sp.csc_matrix(X), y, l2=0.002, sample_weight=counts),
    ):
        np.testing.assert_allclose(minimize(other, 5).x, expected.x, rtol=1e-6)


@pytest.mark.parametrize("wrap", [lambda loss: loss, Plain])
def test_more_restarts_find_more(wrap):
    loss = wrap(Logistic(*data("logistic", n=50, p=400), l2=0.002))
    solvers = ["nht", Auto(restarts=0), Auto(restarts=30)]
    first, swapped, restarted = (minimize(loss, 5, solver=solver).fun for solver in solvers)
    assert restarted < swapped <= first


def test_nht_recovers_as_many_signals_as_htp_because_it_regrows_close_fits(monkeypatch):
    signals = [make_compressed_sensing(64, 256, 23, random_state=seed) for seed in range(30)]

    def recovered(solver):
        answers = (minimize(LeastSquares(X, y), 23, solver=solver).x for X, y, _ in signals)
        return sum(np.allclose(x, each.coef) for x, each in zip(answers, signals, strict=True))

    ours, theirs = recovered("nht"), recovered("htp")
    monkeypatch.setattr(TUNING, "close_fit", 0.0)
    assert ours >= theirs > recovered("nht")


def test_a_second_chain_gives_one_answer_on_a_thread_or_in_turns(monkeypatch):
    loss, forks, original = Logistic(*data("logistic", n=60, p=4000), l2=0.002), [], Workspace.fork

    def fork(workspace, rng, takes_turns):
        forks.append(takes_turns)
        return original(workspace, rng, takes_turns=takes_turns)

    monkeypatch.setattr(Workspace, "fork", fork)
    on_threads = minimize(loss, 5)
    monkeypatch.setattr(chain, "_LARGEST_SECOND_COPY", 0)
    np.testing.assert_allclose(minimize(loss, 5).x, on_threads.x, rtol=1e-6)
    monkeypatch.setattr(TUNING, "shared_work", np.inf)
    minimize(loss, 5)
    assert forks == [False, True]
