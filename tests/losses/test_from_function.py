import copy
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from own_losses import DoubleWell, Rescaled, barrier, cox, solve
from problems import data, make_loss

import sparsecon
from sparsecon._util import clock
from sparsecon.losses import LeastSquares, Logistic, from_function


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, x):
        self.calls += 1
        return self.function(x)


def differenced(loss):
    return from_function(loss.value, loss.dim, gradient=loss.gradient)


def hessian_error(loss, x, ours=None):
    """The largest error of an entry, relative to √(H_ii·H_jj)."""
    everything = np.arange(loss.dim)
    exact = loss.hessian(x, everything, everything)
    error = (ours or differenced(loss)).hessian(x, everything, everything) - exact
    return np.abs(error / np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))).max()


def test_with_both_derivatives():
    loss = cox()
    ours = from_function(
        loss.value, loss.dim, gradient=loss.gradient, hessian=loss.hessian, strong_convexity=0.05
    )
    result, expected = sparsecon.minimize(ours, 3), sparsecon.minimize(loss, 3)
    assert (result.fun, result.lower_bound) == (expected.fun, expected.lower_bound)


def test_with_products_a_diagonal_and_a_constant_hessian():
    X, y = data("least-squares")
    loss, H = LeastSquares(X, y), X.T @ X / len(X)
    sound = {
        "gradient": loss.gradient,
        "hessian_product": lambda x, v: H @ v,
        "hessian_diagonal": lambda x: H.diagonal(),
        "quadratic": True,
    }
    ours = from_function(loss.value, 12, **sound)
    sparsecon.check_loss(ours)
    assert hessian_error(loss, np.ones(12), ours) < 1e-14
    result, expected = (sparsecon.minimize(f, 3, solver="exact") for f in (ours, loss))
    assert result.optimality == "global" and result.fun == pytest.approx(expected.fun)
    wrong = {"hessian_product": lambda x, v: 1.01 * H @ v, "hessian_diagonal": lambda x: H[0]}
    for name, function in wrong.items():
        for blocks in None, loss.hessian:
            with pytest.raises(ValueError, match=f"{name} is wrong"):
                faulty = from_function(loss.value, 12, hessian=blocks, **sound | {name: function})
                sparsecon.check_loss(faulty)


def test_the_check_asks_for_convexity_unless_that_is_disclaimed():
    well = DoubleWell()
    with pytest.raises(ValueError, match=r"not convex.*convex=False"):
        sparsecon.check_loss(differenced(well))
    sparsecon.check_loss(from_function(well.value, well.dim, gradient=well.gradient, convex=False))


@pytest.mark.slow
@pytest.mark.parametrize("solver", sparsecon.solvers.available())
def test_a_gradient_alone_gives_the_same_answer(solver):
    loss = barrier(p=6)
    result, expected = (solve(f, 2, solver) for f in (differenced(loss), loss))
    assert result.fun == pytest.approx(expected.fun, rel=1e-9)


@pytest.mark.parametrize("factor", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("family", ["logistic", "poisson", "huber"])
def test_differences_do_not_depend_on_units(family, factor):
    loss = Rescaled(make_loss(family), np.logspace(-8, 8, 12), factor)
    for x in np.zeros(12), np.resize([0.5, 0.0, -1e-9], 12):
        assert hessian_error(loss, x / loss.units) < 1e-5


def test_differences_where_the_value_and_the_gradient_vanish():
    X, _ = data("least-squares")
    x = np.resize([1.0, 0.0], 12)
    loss = Rescaled(LeastSquares(X, X @ x), np.logspace(-6, 6, 12))
    assert hessian_error(loss, x / loss.units) < 1e-4
    assert hessian_error(LeastSquares(X, np.zeros(len(X))), np.zeros(12)) < 1e-9


@pytest.mark.parametrize("distance", [1e-3, 1e-6, 1e-8])
def test_differences_back_off_at_the_edge_of_the_domain(distance):
    loss = barrier()
    x = np.full(loss.dim, (1 - distance) / loss.A.sum(axis=1).max())
    # The step shrinks with the distance, down to the 1e-9·|x| or so that rounding calls for.
    assert hessian_error(loss, x) < 1e-4 + 1e-8 / distance


def test_differences_go_one_way_on_a_closed_edge():
    def fun(x):
        return np.exp(x).sum() if x[0] <= 0 <= x[1] else np.inf

    block = from_function(fun, 2, gradient=np.exp).hessian([0, 0], [0, 1], [0, 1])
    np.testing.assert_allclose(block, np.eye(2), atol=1e-6)


def test_a_gradient_in_single_precision_gets_longer_steps():
    loss = cox()
    ours = from_function(loss.value, loss.dim, gradient=lambda x: np.float32(loss.gradient(x)))
    assert hessian_error(loss, np.full(loss.dim, 0.1), ours) < 1e-2


@pytest.mark.parametrize("family", ["logistic", "least-squares", "squared-hinge"])
def test_noise_in_a_singular_hessian_is_not_taken_for_concavity(family):
    X, y = data(family, n=6)
    X[:, 0], X[:, 1] = 0.0, X[:, 2]
    loss = sparsecon.losses.get(family)(X, y, l2=0)
    noisy = from_function(loss.value, 12, gradient=lambda x: loss.gradient(x).round(11))
    for x in np.zeros(12), np.random.default_rng(0).standard_normal(12):
        eigenvalues = np.linalg.eigvalsh(noisy.hessian(x, range(12), range(12)))
        assert eigenvalues[0] > -1e-14 * eigenvalues[-1]


def test_true_concavity_is_not_taken_for_noise():
    with pytest.warns(sparsecon.ConvergenceWarning):
        assert sparsecon.minimize(differenced(DoubleWell()), 2).status == "not-convex"


def test_a_block_costs_its_shorter_side_and_columns_are_reused():
    loss = make_loss("logistic", p=200)
    gradient = Counted(loss.gradient)
    ours, x = from_function(loss.value, 200, gradient=gradient), np.zeros(200)
    few, everything = np.array([7, 3, 7]), np.arange(200)
    for rows, cols in (few, everything), (everything, few), (few, few), (few[:0], few):
        expected = loss.hessian(x, rows, cols)
        np.testing.assert_allclose(ours.hessian(x, rows, cols), expected, atol=1e-6)
    assert gradient.calls == 1 + 2
    x[3] = 1.0  # the same array, at another point
    np.testing.assert_allclose(ours.hessian(x, few, few), loss.hessian(x, few, few), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["nht", "auto"])
def test_a_whole_run_takes_far_fewer_than_p_gradients(solver):
    loss = Logistic(*data("logistic", n=100, p=3000, correlation=0), l2=0.01)
    gradient = Counted(loss.gradient)
    result = sparsecon.minimize(
        from_function(loss.value, 3000, gradient=gradient), 4, solver=solver
    )
    assert result.fun <= 1.02 * sparsecon.minimize(loss, 4, solver="nht").fun
    assert gradient.calls < (1000 if solver == "nht" else 2000)  # `auto` makes restarts too


def test_functions_may_overwrite_x_and_reuse_their_output():
    out = np.empty(2)

    def gradient(x):
        np.exp(x, out=out)
        x[:] = np.nan
        return out

    loss = from_function(lambda x: np.exp(x, out=x).sum(), 2, gradient=gradient)
    x = np.array([0.0, 1.0])
    np.testing.assert_allclose(loss.hessian(x, [0, 1], [0, 1]), np.diag([1, np.e]), atol=1e-5)
    assert loss.value(x) == pytest.approx(1 + np.e) and x.tolist() == [0, 1]


def test_threads_and_copies_get_the_same_blocks():
    loss, indices = differenced(make_loss("poisson")), np.arange(5)
    points = np.random.default_rng(0).standard_normal((16, 12)) / 4
    expected = [loss.hessian(x, indices, indices) for x in points]
    for twin in loss, copy.deepcopy(loss), pickle.loads(pickle.dumps(loss)):
        with ThreadPoolExecutor(4) as pool:
            blocks = pool.map(partial(twin.hessian, rows=indices, cols=indices), points)
        np.testing.assert_array_equal(list(blocks), expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fun": None}, "fun must be a function"),
        ({"gradient": np.ones(2)}, "gradient must be a function"),
        ({"hessian_product": 1}, "hessian_product must be a function"),
        ({"hessian_product": lambda x, v: 1.0}, r"hessian_product returned shape \(\)"),
        ({"quadratic": 1}, "quadratic must be True or False"),
        ({"convex": False, "strong_convexity": 1}, "contradicts convex=False"),
        ({"autodiff": "numpy"}, "autodiff must be"),
        ({"dim": 0}, "dim must be at least 1"),
        ({"strong_convexity": -1}, "strong_convexity must be"),
        ({"fun": np.exp}, r"value returned shape \(2,\)"),
        ({"gradient": np.sum}, r"gradient returned shape \(\)"),
    ],
)
def test_bad_arguments(arguments, message):
    sound = {"fun": lambda x: np.exp(x).sum(), "dim": 2, "gradient": np.exp}
    with pytest.raises((TypeError, ValueError), match=message):
        sparsecon.minimize(from_function(**sound | arguments), 1)


def test_without_jax_the_error_says_what_to_install_or_pass(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(ImportError, match=r"gradient=.*pip install .*\[jax\]"):
        from_function(np.sum, 2)


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


def logistic_in_jax(X, y, x):
    import jax.numpy as jnp

    return jnp.mean(jnp.logaddexp(0, X @ x) - y * (X @ x)) + 0.005 * x @ x


@pytest.mark.slow
def test_jax_works_in_float64_and_compiles_twice_off_the_clock(jax, monkeypatch):
    compile_program, programs = jax.stages.Lowered.compile, []

    def slow_compile(lowered, **options):
        compiled = compile_program(lowered, **options)
        programs.append(lowered.as_text())
        return compiled

    # On this clock, only compiling takes any time.
    monkeypatch.setattr(clock, "perf_counter", lambda: len(programs))
    monkeypatch.setattr(clock._pauses, "seconds", 0.0)
    monkeypatch.setattr(jax.stages.Lowered, "compile", slow_compile)
    X, y = data("logistic", n=200, p=40)
    loss, ours = Logistic(X, y, l2=0.01), from_function(partial(logistic_in_jax, X, y), 40)
    x = np.linspace(-0.3, 0.3, 40)
    assert ours.value(x) == pytest.approx(loss.value(x), rel=1e-14)
    np.testing.assert_allclose(ours.gradient(x), loss.gradient(x), atol=1e-14)
    assert hessian_error(loss, x, ours) < 1e-13
    for s in 2, 5:
        assert sparsecon.minimize(ours, s).fun == pytest.approx(sparsecon.minimize(loss, s).fun)
    assert len(programs) == 2 and clock.now() == 0
    assert max(map(len, programs)) < X.nbytes  # the data is no part of the code
    assert jax.numpy.ones(1).dtype == np.float32 and not jax.config.jax_enable_x64


@pytest.mark.slow
@pytest.mark.parametrize("indexed", [False, True])
def test_jax_keeps_float64_data_in_a_function_that_was_jitted_and_run(jax, indexed):
    target = np.array([1 / 3, 1e-3 / 7])
    order = np.arange(2) if indexed else slice(None)
    fun = jax.jit(lambda x: x @ x - x[order] @ target)
    fun(np.zeros(2))
    loss = from_function(fun, 2)
    assert jax.jit(jax.grad(fun))(np.zeros(2)).dtype == np.float32
    np.testing.assert_array_equal(loss.gradient([0, 0]), -target)


@pytest.mark.slow
@pytest.mark.parametrize("place", ["an inner jit", "a loop", "a scalar"])
def test_jax_keeps_float64_data_wherever_it_lies(jax, place):
    target, third = np.array([1 / 3, 1e-3 / 7]), np.array(1 / 3)
    inner = jax.jit(lambda x: x @ target)
    fun = {
        "an inner jit": lambda x: x @ x + inner(x),
        "a loop": lambda x: jax.lax.fori_loop(0, 1, lambda _, f: f + x @ target, x @ x),
        "a scalar": lambda x: x @ x + x[0] * third,
    }[place]
    (jitted := jax.jit(fun))(np.zeros(2))
    assert from_function(jitted, 2).gradient([0, 0])[0] == 1 / 3


@pytest.mark.slow
def test_jax_refuses_a_rounded_copy_that_it_cannot_drop_but_not_data_in_float32(jax):
    double, single = np.array([1 / 3, 0.1]), np.array([1 / 3, 0.1], np.float32)
    functions = (lambda x: x @ double), (lambda x: x @ single + x[1] * np.float32(0.1))
    held = [jax.make_jaxpr(fun)(np.zeros(2)) for fun in functions]
    inner = jax.jit(lambda x: np.float32(0.5) * x.sum() + jax.numpy.logaddexp(0, single).mean())
    assert from_function(lambda x: inner(x), 2).gradient([0, 0])[0] == 0.5
    assert from_function(functions[1], 2).gradient([0, 0])[0] == single[0]
    try:
        assert from_function(functions[0], 2).gradient([0, 0])[0] == 1 / 3  # older JAX keeps none
    except ValueError as error:
        assert "32-bit copy" in str(error)
    held.clear()
    assert from_function(functions[0], 2).gradient([0, 0])[0] == 1 / 3


@pytest.mark.slow
def test_a_jax_loss_pickles_and_passes_the_check(jax):
    X, y = data("logistic", p=3)
    loss = pickle.loads(pickle.dumps(from_function(partial(logistic_in_jax, X, y), 3)))
    assert loss.value(np.ones(3)) == pytest.approx(Logistic(X, y, l2=0.01).value(np.ones(3)))
    sparsecon.check_loss(loss)


@pytest.mark.slow
def test_nan_from_jax_counts_as_outside_the_domain(jax):
    loss = from_function(lambda x: 5 * x.sum() - jax.numpy.log(1 + x).sum(), 2)
    assert loss.value([-2, 0]) == np.inf
    np.testing.assert_allclose(sparsecon.minimize(loss, 2).x, -0.8)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def logistic_in_torch(X, y, x):
    return ((1 + (X @ x).exp()).log() - y * (X @ x)).mean() + 0.005 * x @ x


@pytest.mark.slow
def test_torch_works_in_float64_and_pickles(torch):
    X, y = data("logistic")
    loss, x = Logistic(X, y, l2=0.01), np.linspace(-0.3, 0.3, 12)
    fun = partial(logistic_in_torch, torch.tensor(X), torch.tensor(y, dtype=torch.float64))
    ours = pickle.loads(pickle.dumps(from_function(fun, 12, autodiff="torch")))
    with torch.no_grad():
        assert ours.value(x) == pytest.approx(loss.value(x), rel=1e-14)
        np.testing.assert_allclose(ours.gradient(x), loss.gradient(x), atol=1e-14)
        assert hessian_error(loss, x, ours) < 1e-13
    assert sparsecon.minimize(ours, 3).fun == pytest.approx(sparsecon.minimize(loss, 3).fun)
    assert torch.get_default_dtype() == torch.float32


@pytest.mark.slow
def test_torch_with_a_straight_function_a_domain_and_a_module(torch):
    line = from_function(lambda x: x.sum() if x[0] < 1 else np.inf, 2, autodiff="torch")
    assert line.value([2, 0]) == np.inf and not line.hessian([0, 0], [0, 1], [0, 1]).any()
    kinked = from_function(lambda x: x.abs().sum(), 2, autodiff="torch")
    assert not kinked.hessian([1, -1], [0, 1], [0, 1]).any()
    layer = torch.nn.Linear(2, 3).double()
    from_function(lambda x: layer(x).square().sum(), 2, autodiff="torch").gradient([1, 1])
    assert layer.weight.grad is None


@pytest.mark.slow
def test_functions_that_do_not_suit_torch(torch, jax):
    for fun, message in [
        (lambda x: np.exp(x).sum(), "PyTorch cannot differentiate"),
        (lambda x: x.detach().sum(), "cut off from its argument"),
        (lambda x: x.sum().item(), "single float64 tensor"),
        (lambda x: x, r"of shape \(2,\)"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            from_function(fun, 2, autodiff="torch")
    for fun in torch.sum, lambda x: (torch.ones(2, 2) @ x).sum():
        with pytest.raises(TypeError, match="autodiff='torch'"):
            from_function(fun, 2)


def test_functions_that_do_not_suit_jax(jax):
    for fun in (lambda x: np.exp(x).sum()), (lambda x: x @ x if x[0] < 1 else np.inf):
        with pytest.raises(TypeError, match=r"JAX cannot trace fun.*gradient="):
            from_function(fun, 2)
    with pytest.raises(ValueError, match=r"single float64, but returns float64 of shape \(2,\)"):
        from_function(lambda x: x, 2)
    with pytest.raises(ZeroDivisionError):
        from_function(lambda x: 1 / 0, 2)
