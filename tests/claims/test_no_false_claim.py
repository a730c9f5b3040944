"""No bound or certificate is false, however awkward the data and whenever a limit strikes."""

from itertools import combinations, count

import numpy as np
import pytest
from awkward import SETS, TREES, Case, audit, unaided
from numpy.testing import assert_allclose
from problems import Plain, quietly
from witnesses import LOSSES

from sparsecon import check_stationarity, losses, restricted_fit, solvers
from sparsecon._core.problem import workspace_of
from sparsecon._core.working_set import Candidate
from sparsecon._run.minimize import solve


def is_ordinary(case):
    return case.kind == "ordinary" and np.min(case.l2) > 0 and case.tol == 1e-6


@pytest.mark.slow
def test_each_set_with_a_third_of_the_losses():
    for seed in range(0, len(LOSSES) * len(SETS), 3):
        audit(Case.drawn(seed), seed)


@pytest.mark.slow
@pytest.mark.parametrize("case", Case.frozen(), ids=lambda case: case.name)
def test_cases_that_once_went_wrong(case):
    case.run()
    if case.name.startswith("list"):
        case.check_list(3)
    for trees in TREES.values():
        case.run(unaided(trees))


@pytest.mark.slow
@pytest.mark.parametrize("family", LOSSES)
def test_the_witnesses_are_as_good_as_a_proof(family):
    """Poor ones would let a false claim through."""
    seeds = count([*LOSSES].index(family), len(LOSSES))
    case = next(filter(is_ordinary, map(Case.drawn, seeds)))
    result = case.run("exact")[0]
    assert result.optimality == "global"
    assert_allclose(min(case.reached.values()), result.fun, rtol=1e-6)


def test_the_witnesses_see_between_near_twins():
    """Newton's method cannot, since the Hessian squares their difference."""
    X, y = table(0, 12, 2)
    X[:, 1] = X[:, 0] + 1e-10 * y
    model = "twins", "plain", "least-squares", "dense", 0.0, False, 1e-6, 2, "exact"
    case = Case("twins", *model, {}, None, X.tolist(), y.tolist())
    assert min(case.reached.values()) < 0.1 * quietly(case.loss, 1).fun


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["exact", "full-cw"])
@pytest.mark.parametrize("name", SETS)
def test_a_limit_at_looks_at_the_clock(name, solver):
    cases = (Case.drawn(len(LOSSES) * ([*SETS].index(name) + k * len(SETS))) for k in count())
    case = next(case for case in cases if case.run(solver)[1] > 30)  # a search, not a free proof
    limits = np.linspace(0, case.run(solver)[1] - 1, 12).astype(int)
    assert {case.run(solver, limit)[0].status for limit in limits} == {"time-limit"}


@pytest.mark.parametrize(("values", "fun"), [([0.0, 0.0], None), ([0.5, 0.5], 0.0)])
def test_a_value_counts_only_at_a_feasible_point_where_it_was_computed(values, fun):
    """The first point has lost the total, and the second has a value from elsewhere."""
    X, y = table(0)
    loss = losses.LeastSquares(X + 5, 1e-3 * y)
    optimum = quietly(loss, 2, total=1, solver="exact").fun
    false = Candidate(
        np.arange(2), np.array(values), loss.value(np.zeros(4)) if fun is None else fun
    )

    def misled(problem, x):
        assert workspace_of(problem).polished(false).fun >= optimum * (1 - 1e-12)
        yield false

    def misleading(incumbent):
        incumbent.offer(false)
        yield from TREES["supports"](incumbent)

    for solver in misled, unaided(misleading):
        result = quietly(loss, 2, total=1, solver=solver)
        assert min(result.history.fun) >= optimum * (1 - 1e-12)
    assert_allclose([result.fun, result.lower_bound], optimum, rtol=1e-7)


def test_a_fit_converges_where_the_terms_of_f_cancel():
    """The rounding of f is then far more than its size suggests, and hides the last steps."""
    for seed in range(10):
        X, y = table(seed, 20)
        inner = losses.Poisson(X + 1200, np.exp(y).round(), l2=1e-3)
        best, shifted = restricted_fit(inner, [0, 1, 3]), Plain(inner)
        level = inner.value(best) + 1e-7
        shifted.value = lambda x, inner=inner, level=level: inner.value(x) - level
        assert_allclose(restricted_fit(shifted, [0, 1, 3]), best, rtol=1e-5)


def table(seed, n=30, p=4):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, X[:, 0] + rng.standard_normal(n)


@pytest.mark.parametrize("size", [1e8, 1e14, 1e20])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_one_huge_entry_that_is_classified_well(size, fit_intercept):
    X, y = table(10)
    X[1, 0], y[1] = 50.0, 1.0
    options = {"l2": 1e-3, "fit_intercept": fit_intercept}
    tame = quietly(losses.Logistic(X, y > 0, **options), 1, solver="exact")
    X[1, 0] = size
    loss = losses.Logistic(X, y > 0, **options)
    assert_allclose(loss.value(tame.x), tame.fun, rtol=1e-10)
    assert quietly(loss, 1, solver="exact").lower_bound <= tame.fun


@pytest.mark.parametrize("solver", ["auto", "full-cw", "exact"])
def test_declining_a_direction_that_is_rounding_claims_nothing(solver):
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.ones(4), 100)
    y = shares @ [1, 2, 3, 4] + 0.3 * rng.standard_normal(100)
    loss = losses.LeastSquares(shares.astype(np.float32), y, fit_intercept=True)
    result = quietly(loss, 4, solver=solver)
    assert np.abs(result.x).max() < 100
    assert result.optimality in ("none", "stationary")
    assert quietly(loss, 2, solver=solvers.Exact()).optimality == "global"


@pytest.mark.parametrize("p", [20, 100])
def test_a_near_twin_that_is_less_steep_than_all_other_columns(p):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((200, p + 1)))[0]
    X, residual, x = Q[:, :p].copy(), Q[:, p], np.r_[3, 0.5, np.zeros(p - 2)]
    y = X @ x + residual
    assert check_stationarity(losses.LeastSquares(X, y), x, 2).globally_optimal
    X[:, 3:] += 1e-7 * residual[:, None]
    assert check_stationarity(losses.LeastSquares(X, y), x, 2).globally_optimal
    X[:, 2] = X[:, 0] + 1e-8 * residual
    assert np.linalg.lstsq(X[:, [0, 2]], y)[1] < 0.3 * residual @ residual
    assert not check_stationarity(losses.LeastSquares(X, y), x, 2).globally_optimal


def test_an_exact_fit_among_thousands_of_columns_needs_no_floor():
    X = np.random.default_rng(0).standard_normal((100, 3000))
    plain = Plain(losses.LeastSquares(X, X[:, :3].sum(axis=1)))
    assert quietly(plain, 3).optimality == "global"


def test_a_fit_keeps_its_total_where_the_loss_has_no_curvature():
    """A fit that lost it would look better than it is, and send the swaps round in a circle."""
    (case,) = Case.frozen("total-without-curvature")
    for support in combinations(range(5), 2):
        assert_allclose(case.workspace().fit(np.array(support), np.r_[1.0, 0.0]).values.sum(), 1)
    assert case.run("full-cw")[0].nit < 20


@pytest.mark.parametrize("case", Case.frozen("perfect-fit"), ids=lambda case: case.name)
def test_no_bound_is_the_rounding_of_a_perfect_fit(case):
    states = []
    result = solve(case.workspace(), "exact", callback=states.append)
    assert result.fun < 1e-20
    assert {state.lower_bound for state in (*states, result)} == {0}
