"""Families that a user defines outside the package."""

import copy
import functools
import math
import pickle
import subprocess
import sys
from math import exp
from types import ModuleType

import numba
import numpy as np
import pytest
import scipy.sparse as sp
from numba.core import event
from own_losses import solve
from problems import data
from scipy import optimize, stats
from scipy.special import expit

import sparsecon
from sparsecon.losses import GLM, Huber, Logistic, SquaredHinge

X, Y = np.array([[1.0], [2.0], [-1.0]]), np.array([1.0, 0.0, 1.0])
ETA = 0.7 * X[:, 0]


class MyLogistic(GLM):
    def term(eta, y):
        return np.logaddexp(0.0, eta) - y * eta

    def derivative(eta, y):
        return expit(eta) - y

    def second_derivative(eta, y):
        return expit(eta) * expit(-eta)


class Expectile(GLM):
    def term(eta, y, level=0.5):
        return (level if y > eta else 1 - level) * (eta - y) ** 2

    def derivative(eta, y, level):
        return 2 * (level if y > eta else 1 - level) * (eta - y)

    def second_derivative(eta, y, level):
        return 2 * (level if y > eta else 1 - level)


def family(term, derivative=lambda eta, y: eta, second_derivative=lambda eta, y: 1):
    members = {"term": term, "derivative": derivative, "second_derivative": second_derivative}
    return type("Mine", (GLM,), members)


def mean_term(family):
    return family(X, Y, l2=0).value([0.7])


@pytest.mark.slow
@pytest.mark.parametrize("solver", sparsecon.solvers.available())
def test_own_logistic_gives_the_built_in_answer(solver):
    X, y = data("logistic", p=8)
    options = {"l2": 0.05, "fit_intercept": True}
    mine, theirs = (solve(kind(X, y, **options), 3, solver) for kind in (MyLogistic, Logistic))
    assert mine.support.tolist() == theirs.support.tolist()
    assert mine.fun == pytest.approx(theirs.fun, rel=1e-9)


def test_sparse_input_intercept_weights_offset_ridge_and_copies():
    X, y = data("least-squares", p=5)
    X[X < 0] = 0
    weights, offset = np.random.default_rng(0).random((2, len(y)))

    def objective(z):
        r = X @ z[:-1] + z[-1] + offset - y
        return np.average(np.abs(0.8 - (r > 0)) * r**2, weights=weights) + 0.05 * z[:-1] @ z[:-1]

    expected = optimize.minimize(objective, np.zeros(6), tol=1e-10)
    options = {"fit_intercept": True, "sample_weight": weights, "offset": offset}
    loss = Expectile(sp.csr_array(X), y, level=0.8, l2=0.1, **options)
    for twin in loss, pickle.loads(pickle.dumps(loss)), copy.deepcopy(loss):
        result = sparsecon.minimize(twin, 5)
        np.testing.assert_allclose([*result.x, result.intercept], expected.x, atol=1e-5)


def test_huber_and_squared_hinge_are_their_formulas():
    r = ETA - Y
    assert Huber(X, Y, delta=0.3).value([0.7]) == pytest.approx(
        np.mean(0.09 * (np.sqrt(1 + (r / 0.3) ** 2) - 1))
    )
    assert mean_term(SquaredHinge) == pytest.approx(np.mean((1 - (2 * Y - 1) * ETA).clip(0) ** 2))
    with pytest.raises(ValueError, match="delta must be positive"):
        Huber(X, Y, delta=0)


def test_changing_a_parameter_neither_compiles_nor_loads_anything():
    X, y = data("least-squares")
    first = sparsecon.minimize(Expectile(X, y), 3)
    with event.install_recorder("numba:compiler_lock") as compiler:
        results = [sparsecon.minimize(Expectile(X, y, level=v), 3) for v in (0.1, np.float32(0.9))]
    assert compiler.buffer == []
    assert len({first.fun, *(result.fun for result in results)}) == 3


def branches(eta, y):
    if eta > 1:
        return 1
    elif y == 0 or eta < 0:
        total = 0.0
        for k in range(1, 4):
            total += eta**k / k
        return total
    return -eta


def doubled(function):
    @functools.wraps(function)
    def wrapper(*arguments):
        return 2 * function(*arguments)

    return wrapper


def closure(scale):
    def helper(t, power=2):
        return scale * t**power

    return lambda eta, y: helper(eta) + helper(y, 3)


@numba.njit
def jitted(t):
    return t * t


package = ModuleType("package")
package.module = ModuleType("package.module")
package.module.triple = lambda t: 3 * t
KNOTS, TABLE = (0.5, 1.5), np.array([2.0, 3.0])

STYLES = {
    "math": lambda eta, y: math.erfc(eta) + math.lgamma(y + 3) + exp(-1) * math.log(3) + math.pi,
    "numpy": lambda eta, y: np.log1p(np.exp(eta)) + np.maximum(eta, y) + np.sign(eta) * np.e,
    "where and clip": lambda eta, y: np.where(eta > 0, eta, -y) + np.clip(eta, -0.5, 1),
    "built-ins": lambda eta, y: float(eta > 0) + min(abs(eta), float("inf")) + float(int(y)),
    "constants": lambda eta, y: KNOTS[1] * eta + TABLE[int(y)],
    "branches": branches,
    "closure": closure(1.5),
    "decorated": doubled(branches),
    "jitted helper": lambda eta, y: jitted(eta),
    "helper in a submodule": lambda eta, y: package.module.triple(eta),
    "another family": lambda eta, y: Logistic.term(eta, y) + Huber.term(eta, y),
}


@pytest.mark.parametrize("style", STYLES)
def test_compiled_term_equals_the_python_one(style):
    term = STYLES[style]
    assert mean_term(family(term)) == pytest.approx(np.mean([*map(term, ETA, Y)]), rel=1e-13)


def test_term_may_be_infinite_outside_a_domain():
    inverse_link = family(
        lambda eta, y: y * eta - math.log(eta) if eta > 0 else math.inf,
        lambda eta, y: y - 1 / eta,
        lambda eta, y: 1 / eta**2,
    )
    y = np.array([0.1, 8.0, 0.3, 12.0])
    loss = inverse_link([[0.0], [1.0], [0.0], [1.0]], y, l2=0, fit_intercept=True)
    result = sparsecon.minimize(loss, 1)
    assert (result.intercept, result.intercept + result.x[0]) == pytest.approx((1 / 0.2, 1 / 10))


CELL = """
from sparsecon.losses import GLM
import numba, numpy as np, types

SCALE, TABLE = 1.0, np.array([1.0])
settings = types.ModuleType("settings")
settings.factor = 1.0

class Constants:
    factor = 1.0

def helper(t):
    return t

@numba.njit
def jitted(t):
    return SCALE * t

class Mine(GLM):
    def term(eta, y):
        return TABLE[0] * settings.factor * Constants.factor * jitted(helper(eta))
    derivative = lambda eta, y: 1.0
    second_derivative = lambda eta, y: 0.0
"""
EDITS = {
    "function": "Mine.term = lambda eta, y: 2 * eta",
    "helper": "def helper(t): return 2 * t",
    "global constant": "SCALE = 2.0",
    "array in place": "TABLE[0] = 2.0",
    "module attribute": "settings.factor = 2.0",
    "class attribute": "Constants.factor = 2.0",
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_in_a_notebook_never_serves_stale_code(edit):
    notebook = {"__name__": "__main__"}
    exec(compile(CELL, "<cell 1>", "exec"), notebook)
    assert mean_term(notebook["Mine"]) == pytest.approx(ETA.mean())
    if edit == "global constant":
        notebook["jitted"](1.0)  # which freezes the old value into the user's own copy
    exec(compile(EDITS[edit], "<cell 2>", "exec"), notebook)
    assert mean_term(notebook["Mine"]) == pytest.approx(2 * ETA.mean())


def test_a_source_file_that_is_not_python_is_not_read(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("def unfinished(\n")
    term = eval(compile("lambda eta, y: len(y)", str(page), "eval"))
    with pytest.raises(TypeError, match=r"Mine\.term: .*len"):  # fails, and so is never cached
        mean_term(family(term))


def test_closures_and_lambdas_that_look_alike_are_told_apart():
    assert mean_term(family(closure(3.0))) == pytest.approx(2 * mean_term(family(closure(1.5))))
    one, two = (lambda eta, y: 1.0), (lambda eta, y: 2.0)
    curvatures = [
        family(one, two, h)([[1.0]], [0], l2=0).hessian([0], [0], [0]) for h in (one, two)
    ]
    assert np.ravel(curvatures).tolist() == [1.0, 2.0]


SCRIPT = """
from numba.core import event
import sparsecon

class Mine(sparsecon.losses.GLM):
    def term(eta, y):
        return (eta - {0} * y) ** 2
    def derivative(eta, y):
        return 2 * (eta - {0} * y)
    def second_derivative(eta, y):
        return 2.0

with event.install_recorder("numba:compile") as compiled:
    result = sparsecon.minimize(Mine([[1.0, 0.0], [0.0, 1.0]], [1.0, 0.5], l2=0), 1)

print(round(result.x[0], 9), len(compiled.buffer))
"""


def python(*arguments, typed=None):
    command = [sys.executable, *arguments]
    run = subprocess.run(command, input=typed, capture_output=True, text=True, check=True)
    assert "Traceback" not in run.stderr
    return tuple(map(float, run.stdout.split()))


@pytest.mark.slow
def test_a_script_its_edit_and_a_later_repl_that_loads_from_the_cache(tmp_path):
    script = tmp_path / "script.py"
    for factor in 3, 4:
        script.write_text(SCRIPT.format(factor))
        assert python(script)[0] == factor
    assert python("-i", typed=SCRIPT.format(3)) == (3, 0)  # the second number counts compilations


SCALED = """
import pathlib, pickle, sparsecon
SCALE = 1.0

class Scaled(sparsecon.losses.GLM):
    term = lambda eta, y: (eta - SCALE * y) ** 2 / 2
    derivative = lambda eta, y: eta - SCALE * y
    second_derivative = lambda eta, y: 1.0

"""


def test_a_loss_and_its_copies_keep_the_family_that_it_was_made_with():
    notebook = {"__name__": "__main__"}
    exec(SCALED, notebook)
    made = {}
    for notebook["SCALE"] in 1.0, 3.0, 5.0:
        made[notebook["SCALE"]] = notebook["Scaled"](np.eye(2), [1.0, 0.5], l2=0)
    for scale, loss in made.items():
        assert sparsecon.minimize(copy.deepcopy(loss), 1).x[0] == pytest.approx(scale)
    rows = sparsecon.compare(made, 1, "nht", warm_up=False).rows
    assert [row.x[0] for row in rows] == pytest.approx(list(made))


@pytest.mark.slow
def test_a_pickle_is_refused_where_its_family_has_changed(tmp_path):
    file = f"pathlib.Path({str(tmp_path / 'loss')!r})"
    python("-c", f"{SCALED}{file}.write_bytes(pickle.dumps(Scaled([[1.0]], [2.0], l2=0)))")
    solve = f"print(sparsecon.minimize(pickle.loads({file}.read_bytes()), 1).x[0])"
    assert python("-c", SCALED.replace("SCALE * y", "y * SCALE") + solve) == pytest.approx([2])
    with pytest.raises(subprocess.CalledProcessError) as failure:
        python("-c", f"{SCALED}SCALE = 3.0\n{solve}")
    assert "Scaled is not the same here" in failure.value.stderr


def checking(eta, y):
    assert y >= 0
    return eta


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ((branches, lambda eta, y: stats.norm.cdf(eta)), r"compile Mine\.derivative: .*norm"),
        ((lambda eta, y: math.cbrrt(eta),), r"compile Mine\.term: .*'math'.*cbrrt"),
        ((lambda eta, y: eta if y else None,), r"compile Mine\.term: it returns .*not a real"),
        ((lambda eta, y: checking(eta, y),), "Mine cannot be compiled: checking has a raise"),
        ((branches, None), "Mine lacks derivative"),
        ((math.hypot,), "must be Python functions"),
        ((lambda self, eta, y: eta,) * 3, "without self"),
        ((lambda eta, y, delta: eta,), "the same parameters"),
        ((lambda eta, y, *, delta=1: eta,) * 3, "by position"),
        ((lambda eta, y, offset=1: eta,) * 3, "a parameter offset"),
    ],
)
def test_a_bad_family_gets_a_short_message(members, message):
    with pytest.raises(TypeError, match=message) as caught:
        mean_term(family(*members))
    assert len(str(caught.value)) < 400 and "\n" not in str(caught.value)


def test_parameters_are_checked():
    with pytest.raises(TypeError, match=r"no argument 'levle'.*level"):
        Expectile(X, Y, levle=0.3)
    with pytest.raises(ValueError, match="level must be given as a finite real number"):
        Expectile(X, Y, level=np.nan)


@pytest.mark.parametrize(
    ("derivatives", "status"),
    [
        ((lambda eta, y: eta - y, lambda eta, y: -1.0), "not-convex"),
        ((lambda eta, y: math.sqrt(-1 - y), lambda eta, y: 1.0), "not-a-number"),
    ],
)
def test_a_broken_family_ends_with_a_status(derivatives, status):
    loss = family(lambda eta, y: (eta - y) ** 2 / 2, *derivatives)(*data("logistic"), l2=0.1)
    with pytest.warns(sparsecon.ConvergenceWarning):
        result = sparsecon.minimize(loss, 3)
    assert (result.status, result.optimality, result.lower_bound) == (status, "none", -np.inf)
