"""What is printed is true, and errors speak in the user's terms."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sparsecon
from sparsecon import losses, minimize
from sparsecon._core.printing import gap_in_words
from sparsecon.estimators import SparseLinearRegression, SparseLinearRegressionCV

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.standard_normal((120, 30)), columns=[f"c{j}" for j in range(30)])
Y = X.sum(axis=1).to_numpy() + rng.standard_normal(120)


class Plain:
    """Another loss plus a constant, with the four members and a modulus."""

    def __init__(self, loss, constant=0.0):
        self.dim, self.gradient, self.hessian = loss.dim, loss.gradient, loss.hessian
        self.value = lambda x: loss.value(x) + constant
        self.strong_convexity, self.feature_names = loss.strong_convexity, loss.feature_names


def gap(result):
    return re.search(r"gap ([^)]+)", str(result))[1]


def listed(result):
    return re.findall(r"^    (c\d+) ", str(result), re.MULTILINE)


def test_the_gap_ignores_a_constant_in_f():
    y = np.exp(Y / 5)
    shares = {
        gap(minimize(losses.Gamma(X, y * unit, l2=0.1, fit_intercept=True), 3))
        for unit in (1e-4, 1, 1e4)
    }
    assert len(shares) == 1 and 0 < float(shares.pop().removesuffix("%")) < 100
    loss = losses.LeastSquares(X, Y, l2=0.5)
    results = [minimize(Plain(loss, constant), 3, solver="htp") for constant in (-99, 0, 1e4)]
    assert {gap(result) for result in results} == {f"{results[1].fun - results[1].lower_bound:.3g}"}
    assert all("to close it" in str(result) for result in results)


def test_a_gap_that_is_only_rounding_has_no_digits():
    gaps = [gap_in_words(1.0, 1 - share, 0.0) for share in (0, 1e-15, 9e-7, 2e-6)]
    assert gaps == ["0%", "below 0.0001%", "below 0.0001%", "0.0002%"]


def test_only_advice_that_can_work():
    loss = losses.LeastSquares(X, Y, l2=0.01)
    assert "(l2)" in str(minimize(loss, 3))
    plain = str(minimize(Plain(loss), 3, solver="htp"))
    assert '"exact"' in plain and "l2" not in plain
    barrier = Plain(loss)
    barrier.value = lambda x: loss.value(x) if x[0] > 0 else np.inf
    assert "exact" not in str(minimize(barrier, 3, solver="htp", keep=[0], x0=np.eye(30)[0]))
    unbounded = Plain(losses.LeastSquares(np.c_[X, X**2], Y))
    assert "exact" not in str(minimize(unbounded, 15, solver="htp"))


@pytest.mark.parametrize("wrap", [lambda loss: loss, Plain])
def test_the_table_has_the_kept_features_and_the_greatest_effects(wrap):
    y, units = Y + 5 * X.c7 - X.c2, np.where(np.arange(30) == 7, 1e6, 1.0)
    results = [
        minimize(wrap(losses.LeastSquares(table, y)), 30, keep=[2], solver="htp")
        for table in (X, X * units)
    ]
    assert listed(results[0]) == listed(results[1]) and {"c2", "c7"} < set(listed(results[1]))
    assert len(listed(results[1])) == 20 and "and 10 more" in str(results[1])


def test_the_table_names_the_classes():
    y = np.array(["low", "mid", "high"])[np.digitize(Y, [-2, 2])]
    lines = str(minimize(losses.Multinomial(X, y, l2=0.1), 1, solver="htp")).splitlines()
    assert lines[-2].split() == ["high", "low", "mid"]
    binary = minimize(losses.Logistic(X, np.where(Y > 0, "yes", "no"), l2=0.1), 1)
    assert "towards yes, away from no" in str(binary)


SPOILED = X.assign(c3=X.c3.where(X.index != 50))
AT_3 = np.arange(30) == 3


@pytest.mark.parametrize(
    "call",
    [
        lambda: losses.LeastSquares(SPOILED, Y),
        lambda: losses.MultiTask(X, SPOILED),
        lambda: losses.Quadratic(X.cov().assign(c3=np.inf), np.ones(30)),
        lambda: minimize(losses.LeastSquares(X, Y), 2, bounds=(1.0 * AT_3, None)),
        lambda: minimize(losses.LeastSquares(X, Y), 2, groups=np.where(AT_3, np.nan, 1)),
        lambda: SparseLinearRegression().fit(SPOILED, Y),
        lambda: SparseLinearRegression().fit(X, SPOILED),
        lambda: SparseLinearRegressionCV().fit(SPOILED, Y),
        lambda: SparseLinearRegression(bounds=(0, -1.0 * AT_3)).fit(X, Y),
        lambda: SparseLinearRegression(1).fit(X, Y).predict(SPOILED),
    ],
)
def test_errors_name_a_frames_column(call):
    with pytest.raises(ValueError, match=r" 3 \('c3'\)[^(]*$"):
        call()


@pytest.mark.slow
def test_all_text_can_be_written_to_a_file_on_windows():
    """Redirected output is in cp1252 there. Docstrings and the labels of plots are not printed."""
    unwritable = []
    for file in Path(sparsecon.__file__).parent.rglob("*.py"):
        nodes = [] if "plots" in file.name else list(ast.walk(ast.parse(file.read_bytes())))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            text = node.value if isinstance(node, ast.Constant) and node not in docstrings else None
            if isinstance(text, str) and text.encode("cp1252", "ignore").decode("cp1252") != text:
                unwritable.append(f"{file.name}:{node.lineno}")
    assert not unwritable
