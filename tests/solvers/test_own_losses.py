"""A loss that the user wrote gets the whole search, and pays for no more than it must."""

import numpy as np
import pytest
from problems import Plain, data
from scipy.optimize import minimize as scipy_minimize
from scipy.special import huber

import sparsecon
from sparsecon import Capabilities, ConvergenceWarning, minimize, solvers
from sparsecon._core import evaluator as evaluator_module
from sparsecon._core.columns.sketch import Sketch
from sparsecon._core.trapezoid import TrapezoidTest
from sparsecon._run import driver
from sparsecon.losses import LeastSquares, Logistic, from_function


class InUnits:
    """Another loss, with each coordinate measured in a unit of its own."""

    def __init__(self, loss, units):
        self.dim, self.loss, self.units, self.gradients = loss.dim, loss, units, 0

    def value(self, x):
        return self.loss.value(x * self.units)

    def gradient(self, x):
        self.gradients += 1
        return self.loss.gradient(x * self.units) * self.units

    def hessian(self, x, rows, cols):
        block = self.loss.hessian(x * self.units, rows, cols)
        return self.units[rows, None] * block * self.units[cols]


def gradient_alone(loss, **options):
    return from_function(loss.value, loss.dim, gradient=loss.gradient, **options)


def odd_units(dim, decades=3):
    return 10 ** np.random.default_rng(1).uniform(-decades, decades, dim)


@pytest.mark.slow
@pytest.mark.parametrize("way", [Plain, gradient_alone])
@pytest.mark.parametrize("kind", [LeastSquares, Logistic])
@pytest.mark.parametrize("width", [1, 2])
def test_any_units_give_the_built_in_answer(way, kind, width):
    loss = kind(*data("logistic", n=150, p=300), l2=0.01)
    groups, units = np.arange(300) // width, odd_units(300)
    expected = minimize(loss, 3, groups=groups)
    result = minimize(way(InUnits(loss, units)), 3, groups=groups)
    assert result.success
    np.testing.assert_allclose(result.x * units, expected.x, rtol=1e-4)


@pytest.mark.parametrize("n", [40, 400])  # on both sides of the number of probes
def test_a_sketch_finds_the_diagonal_of_a_wide_gram_matrix(n):
    X = np.random.default_rng(0).standard_normal((n, 1500)) + 1
    X *= odd_units(1500)
    sketch = Sketch(lambda V: V @ X.T @ X, X.T @ np.cos(np.arange(n)), convex=True)
    error = np.log(sketch.diagonal / (X * X).sum(axis=0))
    assert np.sqrt(np.mean(error**2)) < (1e-4 if n == 40 else 0.15)


@pytest.mark.parametrize("convex", [True, False])
@pytest.mark.parametrize("dim", [50, 1500])
def test_a_sketch_finds_the_units_of_a_diagonal_matrix(dim, convex):
    h = odd_units(dim) ** 2
    gradient = np.sqrt(h) * np.random.default_rng(0).uniform(0.5, 2, dim)
    assert np.log(Sketch(lambda v: h * v, gradient, convex).diagonal / h).std() < 0.9


def test_the_trapezoid_rule_tells_a_quadratic_until_it_stops_being_one():
    test = TrapezoidTest()
    for x, passes in (0.0, False), (1e-9, False), (0.5, True), (3.0, False), (0.2, False):
        test.observe(np.array([x]), 1 + huber(1, x), np.clip([x], -1, 1))
        assert test.passes == passes


def test_a_quadratic_that_is_not_declared_pays_for_a_column_once():
    loss = InUnits(LeastSquares(*data("least-squares", n=40, p=200)), np.ones(200))
    minimize(gradient_alone(loss), 6, solver=solvers.Auto(restarts=6))
    as_quadratic, loss.gradients = loss.gradients, 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TrapezoidTest, "observe", lambda *arguments: None)
        minimize(gradient_alone(loss), 6, solver=solvers.Auto(restarts=6))
    assert as_quadratic < 200 + 134 < loss.gradients  # the columns, and the probes of the sketch


def test_a_comparison_counts_the_gradients_of_differences():
    loss = InUnits(Logistic(*data("logistic", p=40), l2=0.01), np.ones(40))
    function = from_function(loss.value, 40, gradient=lambda x: loss.gradient(x))
    (row,) = sparsecon.compare({"a": function}, 3, ["nht"], warm_up=False).rows
    assert row.njev == loss.gradients > 40


def test_the_time_limit_acts_between_the_gradients_of_one_block(monkeypatch):
    """Here each gradient takes a second of the run's clock."""
    loss = InUnits(Logistic(*data("logistic", p=300), l2=0.01), np.ones(300))
    start = evaluator_module.now()
    monkeypatch.setattr(evaluator_module, "now", lambda: start + loss.gradients)
    with pytest.warns(ConvergenceWarning, match="time limit"):
        minimize(gradient_alone(loss), 5, time_limit=30)
    assert 29 <= loss.gradients < 40


def test_the_time_limit_cuts_the_final_check_short(monkeypatch):
    loss = InUnits(Logistic(*data("logistic", p=300), l2=0.01), np.ones(300))
    for module in evaluator_module, driver:
        monkeypatch.setattr(module, "now", lambda: 0.1 * loss.gradients)
    with pytest.warns(ConvergenceWarning, match="time limit"):
        result = minimize(gradient_alone(loss), 30, total=1, bounds=(0, 0.04), time_limit=0.5)
    assert loss.gradients < 15 and "nothing proved" in repr(result)
    assert result.fun == loss.value(result.x) and result.x.sum() == pytest.approx(1)


def test_a_loss_that_is_linear_at_the_start_is_still_solved():
    X, y = data("least-squares", n=100, p=20)
    y = 1e3 * y
    assert np.abs(y).min() > 1
    result = minimize(
        from_function(
            lambda x: huber(1, X @ x - y).mean(),
            20,
            gradient=lambda x: X.T @ np.clip(X @ x - y, -1, 1) / 100,
        ),
        2,
    )
    columns = X[:, result.support]
    best = scipy_minimize(
        lambda z: huber(1, columns @ z - y).mean(), result.x[result.support], method="Nelder-Mead"
    )
    assert result.success and len(result.support) == 2
    assert result.fun == pytest.approx(best.fun, rel=1e-8)


@pytest.mark.slow
def test_a_kink_is_named_and_a_smooth_failure_is_not():
    X, y = data("least-squares", n=60, p=8)
    absolute = from_function(
        lambda x: np.abs(X @ x - y).mean(), 8, gradient=lambda x: X.T @ np.sign(X @ x - y) / 60
    )
    with pytest.warns(ConvergenceWarning, match="not smooth"):
        assert minimize(absolute, 2, solver="nht").fun < np.abs(y).mean()
    with pytest.warns(ConvergenceWarning, match="not stationary within tol"):
        minimize(gradient_alone(LeastSquares(X, y)), 2, solver="nht", tol=1e-300)


class Phases:
    """Phase retrieval, which has negative curvature around 0."""

    dim, truth = 30, np.append([2.0, -1.0], np.zeros(28))
    X = np.random.default_rng(0).standard_normal((400, 30))  # 200 rows leave false minima
    y = (X @ truth) ** 2
    start = 0.1 * np.eye(30)[0]

    def value(self, x):
        return np.mean(((self.X @ x) ** 2 - self.y) ** 2) / 4 + 1

    def gradient(self, x):
        return self.X.T @ (((self.X @ x) ** 2 - self.y) * (self.X @ x)) / 400

    def hessian(self, x, rows, cols):
        return (self.X[:, rows].T * (3 * (self.X @ x) ** 2 - self.y)) @ self.X[:, cols] / 400


class DeclaredPhases(Phases):
    __sparsecon__ = Capabilities(convex=False, floor=0.0)


@pytest.mark.parametrize("loss", [DeclaredPhases(), gradient_alone(Phases(), convex=False)])
@pytest.mark.parametrize("solver", ["auto", "nht", "iht", "zero-cw", "htp", "grasp", "omp"])
def test_without_convexity_only_stationarity_is_claimed(loss, solver):
    result = minimize(loss, 2, x0=Phases.start, solver=solver)
    np.testing.assert_allclose(np.abs(result.x), np.abs(Phases.truth), atol=1e-4)
    assert result.success and result.optimality == "stationary" and result.lower_bound == -np.inf


def test_without_convexity_a_box_gives_no_lower_bound():
    """The tangent plane at the stationary point (−1, 0) stays above −2, and f(0, 2) is −4."""
    loss = from_function(lambda x: x[0] - x @ x, 2, gradient=lambda x: [1, 0] - 2 * x, convex=False)
    assert minimize(loss, 1, bounds=(-1, 2)).lower_bound == -np.inf


@pytest.mark.parametrize("solver", ["exact", "full-cw"])
def test_a_proof_is_refused_without_convexity(solver):
    with pytest.raises(ValueError, match=f"'{solver}'.*convex=False"):
        minimize(DeclaredPhases(), 2, x0=Phases.start, solver=solver)


@pytest.mark.parametrize("loss", [Phases(), gradient_alone(Phases())])
def test_negative_curvature_that_was_not_declared_names_the_option(loss):
    with pytest.warns(ConvergenceWarning, match="convex=False"):
        assert minimize(loss, 2, x0=Phases.start).status == "not-convex"


@pytest.mark.slow
@pytest.mark.parametrize("link", ["logarithm", "root"])
def test_a_search_stays_in_a_domain_that_ends_at_zero(link):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(200), rng.standard_normal((200, 100))])
    eta = X[:, [4, 21, 51, 71]] @ [2, -2, 1.5, 3]
    eta += 1 - eta.min()
    term, slope = {
        "logarithm": (np.log, lambda z: 1 / z),
        "root": (np.sqrt, lambda z: 0.5 / np.sqrt(z)),
    }[link]
    y = slope(eta) * rng.gamma(400, 1 / 400, 200)

    def fun(x):
        return np.mean(y * (X @ x) - term(X @ x)) if (X @ x).min() >= 0 else np.inf

    loss = from_function(fun, 101, gradient=lambda x: X.T @ (y - slope(X @ x)) / 200)
    with np.errstate(all="ignore"):
        result = minimize(loss, 5, x0=np.eye(101)[0], keep=[0])
    assert result.support.tolist() == [0, 4, 21, 51, 71]


def test_a_ratio_is_stationary_although_it_does_not_bend_along_x():
    C = np.cov(data("least-squares", n=30, p=6)[0].T)
    loss = from_function(
        lambda x: -(x @ C @ x) / (x @ x) if x.any() else np.inf,
        6,
        gradient=lambda x: 2 * ((x @ C @ x) / (x @ x) * x - C @ x) / (x @ x),
        convex=False,
    )
    result = minimize(loss, 3, x0=np.ones(6))
    block = C[np.ix_(result.support, result.support)]
    assert result.fun == pytest.approx(-np.linalg.eigvalsh(block)[-1])


def test_a_fit_gives_up_soon_at_a_kink():
    calls = []

    def fun(x):
        calls.append(0)
        return (x[0] - 1) ** 2 + 5 * abs(x[0] - 0.1 * np.pi)

    loss = from_function(
        fun,
        1,
        gradient=lambda x: 2 * (x - 1) + 5 * np.sign(x - 0.1 * np.pi),
        hessian=lambda x, rows, cols: [[2.0]],
    )
    with pytest.warns(ConvergenceWarning, match="not smooth"):
        assert minimize(loss, 1).x == pytest.approx(0.1 * np.pi)
    assert len(calls) < 3000
    with pytest.warns(ConvergenceWarning, match="not smooth"):
        assert minimize(loss, 1, solver="exact").status == "not-proved"


@pytest.mark.parametrize(
    "wrong", [{"hessian_product": True}, {"hessian_diagonal": np.ones(3)}, {"convex": "no"}]
)
def test_a_capability_of_the_wrong_type_is_named(wrong):
    with pytest.raises(TypeError, match=f"^{next(iter(wrong))} must be"):
        Capabilities(**wrong)


@pytest.mark.parametrize("loss", [DeclaredPhases(), gradient_alone(Phases(), convex=False)])
@pytest.mark.parametrize(
    ("s", "options"),
    [(2, {}), (30, {}), (2, {"keep": [0, 1]}), (1, {"groups": np.arange(30) // 2})],
)
def test_a_maximum_at_zero_is_left(loss, s, options):
    result = minimize(loss, s, **options)
    np.testing.assert_allclose(np.abs(result.x), np.abs(Phases.truth), atol=1e-4)
    assert result.success and "saddle" not in repr(result)


def test_a_saddle_that_no_single_coordinate_leaves():
    loss = from_function(
        lambda x: (x[0] * x[2] - 1) ** 2 + x[1] ** 2,
        3,
        gradient=lambda x: 2 * (x[0] * x[2] - 1) * x[::-1] * [1, 0, 1] + [0, 2 * x[1], 0],
        convex=False,
    )
    assert minimize(loss, 2, bounds=(None, 0)).fun < 1e-12


def test_a_method_that_stays_at_zero_says_so():
    result = minimize(DeclaredPhases(), 2, solver="iht")
    assert not result.x.any() and "maximum or a saddle" in repr(result)


class HiddenSaddle:
    """Each coordinate alone is convex, but the two without a slope are not so together."""

    dim, Q, c = 5, np.eye(5), np.array([1.0, 2, 0, 0, 0])
    Q[3, 4] = Q[4, 3] = 6

    def value(self, x):
        return x @ self.Q @ x / 2 + self.c @ x

    def gradient(self, x):
        return self.Q @ x + self.c

    def hessian(self, x, rows, cols):
        return self.Q[np.ix_(rows, cols)]


@pytest.mark.parametrize("loss", [HiddenSaddle(), gradient_alone(HiddenSaddle())])
@pytest.mark.parametrize("solver", ["auto", "full-cw", "iht"])
@pytest.mark.parametrize("bounds", [None, (-3, 3)])
def test_negative_curvature_off_the_diagonal_stops_a_proof(loss, solver, bounds):
    with pytest.warns(ConvergenceWarning, match="not convex"):
        result = minimize(loss, 2, solver=solver, bounds=bounds)
    assert (result.optimality, result.lower_bound) == ("none", -np.inf)
