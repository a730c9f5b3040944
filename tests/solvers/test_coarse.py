"""The search without Hessian blocks: under bounds, for wide units, and with many rows."""

import numpy as np
import pytest
from problems import Plain, data
from scipy.optimize import lsq_linear

from sparsecon import minimize
from sparsecon._core.columns import point
from sparsecon.losses import Cox, LeastSquares, Logistic, Multinomial
from sparsecon.solvers._search import coarse
from sparsecon.solvers._search.shortlist import Shortlist
from sparsecon.solvers._search.tuning import TUNING


@pytest.fixture
def calls(monkeypatch):
    """The names of the searches that run."""
    names = set()

    def record(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: names.add(name) or original(*a, **k))

    record(coarse, "choose")
    record(Shortlist, "search")
    return names


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [(0, np.inf), (-0.02, 0.03), (-1e3, 1e3)])
@pytest.mark.parametrize("correlation", [0.3, 0.95])
def test_a_large_fit_within_bounds_is_that_of_scipy(bounds, correlation):
    X, y = data("least-squares", n=700, p=620, correlation=correlation)
    result = minimize(LeastSquares(X, y), 620, bounds=bounds, keep=np.arange(620))
    # The problem is convex, so it is enough that SciPy finds nothing lower beside the free ones.
    free = (bounds[0] < result.x) & (result.x < bounds[1])
    rest = y - X[:, ~free] @ result.x[~free]
    assert result.fun == pytest.approx(lsq_linear(X[:, free], rest).cost / 700, rel=1e-8)
    slopes = (X.T @ (X @ result.x - y))[~free] * np.where(result.x[~free] == bounds[0], 1, -1)
    assert result.success and (slopes > -1e-3).all() and free.all() == (bounds[1] == 1e3)


def test_bounds_that_never_bind_change_nothing(calls, monkeypatch):
    monkeypatch.setattr(TUNING, "quadratic_swap_work", 0.0)
    loss = LeastSquares(*data("least-squares", n=500, p=900), l2=1e-3)
    free, boxed = minimize(loss, 350), minimize(loss, 350, bounds=(-100, 100))
    np.testing.assert_allclose(boxed.x, free.x, atol=1e-6)
    assert boxed.success and calls == {"choose"}


def test_members_that_are_all_at_a_bound_are_ranked_by_their_slopes():
    y = np.random.default_rng(0).uniform(1, 9, 400)
    loss, start = LeastSquares(np.eye(400), y), np.arange(400) < 150
    for x0 in None, 0.5 * start:
        result = minimize(loss, 150, bounds=(0, 0.5), x0=x0, solver="nht")
        assert set(result.support) == set(y.argsort()[-150:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("s", "expected"), [(5, {"search"}), (8, {"choose", "search"}), (12, {"choose"})]
)
def test_wide_units_get_the_search_that_they_can_afford(s, expected, calls):
    rng, groups = np.random.default_rng(0), np.arange(1500) // 50
    X, x = rng.normal(size=(900, 1500)), rng.normal(size=1500) * (groups % 2 * (groups < 2 * s))
    result = minimize(LeastSquares(X, X @ x + rng.normal(size=900)), s, groups=groups, solver="nht")
    assert result.success and result.groups.tolist() == list(range(1, 2 * s, 2))
    assert calls == expected


def test_a_few_wide_groups_count_as_they_are(calls):
    X, y = data("least-squares", n=700, p=1200)
    groups = np.append(np.arange(500) // 250, 2 + np.arange(700))  # of the mean width 1.7
    assert minimize(LeastSquares(X, y), 4, groups=groups).success and calls == {"choose"}


@pytest.mark.parametrize("kind", [Cox, Multinomial, Logistic])
def test_with_many_rows_a_rough_iterate_comes_first_and_changes_no_answer(kind, monkeypatch):
    X, y = data("least-squares", n=400, p=90)
    responses = (
        (np.exp(y), y < 2)
        if kind is Cox
        else (np.digitize(y, [0, 1][: 1 + (kind is Multinomial)]),)
    )
    loss = kind(X, *responses, l2=0.01)
    monkeypatch.setattr(TUNING, "tall", 400 * loss.outputs + 1)
    plain = minimize(loss, 4)
    monkeypatch.setattr(TUNING, "tall", 400 * loss.outputs)
    once, limited = minimize(loss, 4), minimize(loss, 4, time_limit=1e3)
    assert np.array_equal(once.x, plain.x) and np.array_equal(limited.x, plain.x)
    assert plain.nit < once.nit < limited.nit and (np.diff(limited.history.fun) <= 0).all()
    first = loss.value(0 * plain.x)
    assert first - once.history.fun[0] > (first - plain.fun) / 4


@pytest.mark.slow
@pytest.mark.parametrize("s", [310, 311])
def test_a_plain_object_is_asked_for_no_huge_block(s, monkeypatch):
    monkeypatch.setattr(point, "LARGEST_MULTIPLIED", 310)
    inner, sizes = LeastSquares(*data("least-squares", n=400, p=s), l2=0.01), []
    loss = Plain(inner)
    loss.hessian = lambda x, rows, cols: sizes.append(len(rows)) or inner.hessian(x, rows, cols)
    loss.strong_convexity = inner.strong_convexity
    result = minimize(loss, s)
    assert result.success and result.fun == pytest.approx(minimize(inner, s).fun, rel=1e-9)
    assert max(sizes) == (310 if s == 310 else 64)


def test_many_narrow_groups_keep_their_swaps(calls, monkeypatch):
    monkeypatch.setattr(TUNING, "dearest_swaps", 0.0)
    loss = LeastSquares(*data("least-squares", n=200, p=300), l2=0.01)
    result = minimize(loss, 70, groups=np.arange(300) // 2, solver="nht")
    assert result.success and calls == {"choose", "search"}
