"""The front door: its arguments, its result and its refusals."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import Plain, data, make_loss

from sparsecon import Loss, losses, minimize


def test_a_warm_start_at_the_answer_stays_there():
    loss = make_loss("logistic", p=200)
    cold = minimize(loss, 5)
    warm = minimize(loss, 5, solver="nht", x0=cold.x)
    assert_allclose(warm.x, cold.x, atol=1e-8)
    assert warm.nit == 1


def test_a_kept_index_stays_even_at_zero_and_counts_towards_s():
    result = minimize(losses.LeastSquares(np.eye(3), [3.0, 0.0, 2.0]), 2, keep=[1])
    assert_array_equal(result.support, [0, 1])
    assert_allclose(result.x, [3, 0, 0])


def test_a_result_is_immutable():
    result = minimize(make_loss("poisson"), 2)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.fun = 0.0
    for array in (result.x, result.support, result.history.fun):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_the_summary_names_the_columns_and_the_level_reached():
    X, y = data("least-squares")
    frame = pd.DataFrame(X, columns=[f"gene_{j}_" for j in range(12)])
    result = minimize(losses.LeastSquares(frame, y, fit_intercept=True), 3, solver="exact")
    text = str(result)
    assert [j for j in range(12) if f"gene_{j}_" in text] == list(result.support)
    assert all(words in text for words in ("proved globally optimal", "intercept", "converged"))


def test_a_plain_loss_has_no_intercept_and_no_bound():
    loss = Plain(make_loss("logistic"))
    result = minimize(loss, 3)
    assert isinstance(loss, Loss)
    assert (result.intercept, result.lower_bound) == (0.0, -math.inf)


def test_progress_is_shown_only_on_request(capsys):
    loss = make_loss("logistic")
    minimize(loss, 3, progress=True)
    assert "auto" in capsys.readouterr().err
    minimize(loss, 3)
    assert capsys.readouterr() == ("", "")


def test_a_callback_may_raise():
    def raising(error):
        def callback(state):
            raise error

        return callback

    loss = make_loss("logistic")
    assert minimize(loss, 3, callback=raising(StopIteration)).status == "callback"
    with pytest.raises(ZeroDivisionError):
        minimize(loss, 3, callback=raising(ZeroDivisionError))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"s": 2.5}, "s must be an integer, not 2.5"),
        ({"s": True}, "s must be an integer"),
        ({"s": -1}, "s must be at least 0"),
        ({"solver": "newton"}, "Unknown solver 'newton'.*auto.*nslr"),
        ({"solver": 3}, "solver must be"),
        ({"keep": [12]}, "keep has the index 12, out of the range 0 to 11"),
        ({"keep": [-1]}, "keep has the index -1"),
        ({"keep": [0, 1, 2, 3]}, "keep has 4 indices, but s is 3"),
        ({"keep": [0.5]}, "keep must hold integer indices"),
        ({"keep": [True, False]}, "keep.*flatnonzero"),
        ({"x0": np.zeros(5)}, "x0 has length 5, but loss.dim is 12"),
        ({"x0": np.full(12, np.nan)}, "x0 has NaN at index 0"),
        ({"tol": 0}, "tol must be finite and positive"),
        ({"max_iter": -1}, "max_iter must be at least 0"),
        ({"time_limit": math.nan}, "time_limit must be"),
        ({"callback": 1}, "callback must be callable"),
        ({"random_state": "seed"}, "random_state must be an integer"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        minimize(make_loss("logistic"), **{"s": 3} | arguments)


def test_a_total_that_overflows_on_a_long_column_starts_on_the_short_ones():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((30, 4)) * [1e6, 1, 1, 1], rng.gamma(2, size=30)
    loss = losses.Gamma(X, y, l2=0.03)
    result = minimize(loss, 3, total=0.3)
    inside = minimize(loss, 3, total=0.3, x0=[0, 0.1, 0.1, 0.1])
    assert result.success and result.fun == pytest.approx(inside.fun, rel=1e-9)
