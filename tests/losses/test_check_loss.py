import threading
from types import SimpleNamespace

import numpy as np
import pytest
from own_losses import DoubleWell, Rescaled, barrier, barrier_without_origin, cox
from problems import ALL_FAMILIES, Plain, data, make_loss

from sparsecon import Capabilities, check_loss
from sparsecon.losses import LeastSquares, Logistic, Poisson, SquaredHinge, from_function

SCALINGS = {
    "plain": (np.ones(11), 1.0, 0.0),
    "tiny": (np.logspace(-7, 7, 11), 1e-12, 0.0),
    "huge": (np.logspace(7, -7, 11), 1e12, 0.0),
    "shifted": (np.ones(11), 1.0, 1e6),
}
LOSSES = {"cox": cox, "barrier": barrier, "poisson": lambda: make_loss("poisson", p=11)}


def changed(loss, **members):
    twin = Plain(loss)
    vars(twin).update(members)
    return twin


def with_wrong_entry(loss, j):
    factors = 1 + 0.02 * (np.arange(loss.dim) == j)
    return changed(loss, gradient=lambda x: factors * loss.gradient(x))


@pytest.mark.slow
@pytest.mark.parametrize("p", [1, 50])
@pytest.mark.parametrize("family", ALL_FAMILIES)
def test_built_in_losses_pass(family, p):
    check_loss(make_loss(family, n=30, p=p))


def test_awkward_but_correct_losses_pass():
    X, y = data("logistic", p=5)
    X[:, 0], X[:, 1], X[:, 2] = 0.0, 1.0, X[:, 3]
    check_loss(Logistic(X, y, l2=0, fit_intercept=True))
    check_loss(Poisson(X, 1e12 * y, fit_intercept=True))
    check_loss(LeastSquares(X, 0 * y))
    check_loss(SquaredHinge(X, y, offset=2 * y - 1))  # every sample sits on the kink
    check_loss(from_function(lambda x: np.sum(x**4), 2, gradient=lambda x: 4 * x**3))


@pytest.mark.parametrize("scaling", SCALINGS)
@pytest.mark.parametrize("name", LOSSES)
def test_two_percent_is_the_difference_between_pass_and_fail(name, scaling):
    loss = Rescaled(LOSSES[name](), *SCALINGS[scaling])
    check_loss(loss)
    with pytest.raises(ValueError, match=r"loss.gradient is wrong at x.*entry 4 .*by (2|1.9\d)%"):
        check_loss(with_wrong_entry(loss, 4))
    with pytest.raises(ValueError, match=r"loss.hessian is wrong at x.*entry \(.*by 2%"):
        check_loss(changed(loss, hessian=lambda *arguments: 1.02 * loss.hessian(*arguments)))


def test_one_wrong_entry_among_thousands_is_found_without_a_large_block():
    loss = Rescaled(make_loss("logistic", n=20, p=2000), np.logspace(-4, 4, 2000))
    wrong = with_wrong_entry(loss, 1234)
    wrong.hessian = lambda x, r, c: loss.hessian(x, r, c) if len(r) * len(c) < 5000 else None
    with pytest.raises(ValueError, match=r"loss.gradient is wrong.*entry 1234 "):
        check_loss(wrong)


def ridge_on_the_wrong_diagonal(x, rows, cols):
    shift = np.eye(len(rows), len(cols)) - np.equal.outer(rows, cols)
    return COX.hessian(x, rows, cols) + 0.05 * shift


COX = cox()
FAULTS = [
    ({"hessian": None}, "lacks hessian"),
    ({"value": lambda x: np.ones(2)}, r"loss.value returned shape \(2,\)"),
    ({"gradient": lambda x: x[:, None]}, r"loss.gradient returned shape \(11, 1\)"),
    ({"hessian": lambda x, r, c: COX.hessian(x, c, r)}, "loss.hessian returned shape"),
    ({"value": lambda x: np.nan if x.any() else 1.0}, "loss.value is nan at x = "),
    ({"value": lambda x: COX.value(x) + np.random.default_rng().random()}, "on x alone"),
    ({"gradient": lambda x: x / x}, "loss.gradient has nan at index 0"),
    ({"gradient": lambda x: COX.gradient(x) - 0.05 * x}, r"loss.gradient is wrong at x = \["),
    ({"gradient": np.zeros_like}, "loss.gradient is wrong"),
    ({"value": lambda x: 1.0}, "loss.gradient is wrong.*give 0 "),
    ({"hessian": lambda x, r, c: COX.hessian(0 * x, r, c)}, r"loss.hessian is wrong at x = \["),
    ({"hessian": lambda x, r, c: 0 * COX.hessian(x, r, c)}, "loss.hessian is wrong"),
    ({"hessian": lambda x, r, c: np.triu(COX.hessian(x, r, c))}, "not symmetric"),
    ({"hessian": lambda x, r, c: COX.hessian(x, np.sort(r), np.sort(c))}, "hessian is wrong"),
    ({"hessian": ridge_on_the_wrong_diagonal}, "wrong where rows and cols differ"),
    ({"strong_convexity": 1.0}, "strong_convexity is 1, which is too large"),
    ({"strong_convexity": "0.1"}, "strong_convexity must be a real number"),
    ({"smoothness": 0.5}, "smoothness is 0.5, which is too small"),
    ({"feature_names": ["a"]}, "feature_names has length 1"),
    ({"intercept": lambda x: x}, "intercept returned shape"),
    ({"__sparsecon__": {"quadratic": True}}, "must be a sparsecon.Capabilities"),
    ({"__sparsecon__": Capabilities(quadratic=True)}, "declares quadratic, but"),
    ({"__sparsecon__": Capabilities(hessian_diagonal=np.ones_like)}, "hessian_diagonal is wrong"),
]


@pytest.mark.parametrize(("members", "message"), FAULTS)
def test_a_fault_is_named(members, message):
    with pytest.raises(ValueError, match=message):
        check_loss(changed(COX, **members))


def test_a_false_claim_of_thread_safety():
    def value(x):
        return COX.value(x) + (threading.current_thread() is not threading.main_thread())

    with pytest.raises(ValueError, match=r"declares thread_safe, but .*loss.value"):
        check_loss(changed(COX, value=value, __sparsecon__=Capabilities(thread_safe=True)))


def test_constants_that_hold_on_every_small_block_but_not_for_the_whole():
    X, y = data("least-squares", n=150, p=200)
    loss = LeastSquares(X, y, l2=0.01)
    greatest = np.linalg.norm(X, 2) ** 2 / 150 + 0.01
    check_loss(changed(loss, strong_convexity=0.01, smoothness=greatest))
    with pytest.raises(ValueError, match=r"smoothness.*too small"):
        check_loss(changed(loss, smoothness=0.98 * greatest))
    with pytest.raises(ValueError, match=r"strong_convexity.*too large"):
        check_loss(changed(loss, strong_convexity=0.02))


@pytest.mark.parametrize("x0", [None, np.full(4, 0.8)])
def test_a_loss_that_is_not_convex(x0):
    well = DoubleWell()
    for loss in well, from_function(well.value, 4, gradient=well.gradient):
        with pytest.raises(ValueError, match=r"not convex.*curvature -"):
            check_loss(loss, x0=x0)


def test_a_barrier_that_returns_nan_outside_its_domain():
    loss = from_function(lambda x: -np.log(1 - x[0]), 1, gradient=lambda x: 1 / (1 - x))
    with pytest.raises(ValueError, match=r"loss.value is nan.*inf outside"):
        check_loss(loss, x0=[0.5])


def test_domains_without_the_origin():
    entropy = SimpleNamespace(
        dim=3,
        value=lambda x: x @ np.log(x) if x.min() > 0 else np.inf,
        gradient=lambda x: np.log(x) + 1,
        hessian=lambda x, rows, cols: np.diag(1 / x)[rows][:, cols],
    )
    check_loss(entropy)
    loss = barrier_without_origin()
    for x0 in None, np.ones(6):
        with pytest.raises(ValueError, match="Pass an x0"):
            check_loss(loss, x0=x0)
    check_loss(loss, x0=np.full(6, 2000.001))
    with pytest.raises(ValueError, match="entry 0 "):
        check_loss(with_wrong_entry(loss, 0), x0=np.full(6, 2000.001))
