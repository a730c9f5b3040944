"""The kernels, against NumPy and against the protocol's own answers."""

import numba
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from problems import Plain, data

from sparsecon import losses
from sparsecon._core.evaluator import Evaluator
from sparsecon._core.feasible import FeasibleSet
from sparsecon._core.working_set import WorkingSet
from sparsecon._jit import elementary
from sparsecon._jit.decorators import entry
from sparsecon._jit.memory import address_of_data
from sparsecon._kernels import oracle
from sparsecon._kernels.ranking import largest


@numba.njit
def all_three(numbers):
    return [(elementary.exp(x), elementary.log(x), elementary.log1p(x)) for x in numbers]


def test_elementary_functions_match_the_c_library():
    sizes = np.concatenate([np.geomspace(5e-324, 1e308, 20_000), np.linspace(0, 750, 20_000)])
    near_one = 1 + np.geomspace(1e-16, 0.5, 1000) * [[-1], [1]]
    numbers = np.concatenate([sizes, -sizes, *near_one, [-1, np.inf, -np.inf, np.nan]])
    with np.errstate(all="ignore"):
        expected = np.column_stack([np.exp(numbers), np.log(numbers), np.log1p(numbers)])
    assert_allclose(all_three(numbers), expected, rtol=7e-16, atol=1e-323)


@pytest.mark.slow
@given(st.lists(st.integers(-3, 3), max_size=30), st.integers(0, 35), st.integers(-4, 2))
def test_largest_is_a_stable_sort_cut_short(scores, count, floor):
    scores = np.array(scores, dtype=float)
    order = np.argsort(-scores, kind="stable")
    assert_array_equal(largest(scores, count, float(floor)), order[scores[order] > floor][:count])


@entry
def ask_everything(address, support, x, slots):
    return (
        oracle.value(address, support, x),
        oracle.gradient(address, slots),
        oracle.diagonal(address, slots),
        oracle.hessian(address, support, slots),
        oracle.hessian(address, slots, slots),
        oracle.product(address, support, x),
    )


@pytest.mark.parametrize("family", ["poisson", "least-squares"])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("form", ["C", "F", "sparse", "plain"])
@pytest.mark.parametrize(("n", "width"), [(5, 7), (531, 37), (43, 403)])
def test_every_oracle_answers_as_the_protocol_does(family, fit_intercept, form, n, width):
    X, y = data(family, n, 2 * width)
    X[X < 0] = 0
    matrix = sp.csc_array(X) if form == "sparse" else np.array(X, order="F" if form == "F" else "C")
    loss = losses.get(family)(matrix, y, l2=0.1, fit_intercept=fit_intercept, offset=y / 10)
    evaluator = Evaluator(Plain(loss) if form == "plain" else loss)
    working_set = WorkingSet(evaluator, FeasibleSet(2 * width, 6), width, True)
    rng = np.random.default_rng(0)
    for _ in range(2):  # the second time, some columns take the slots of others
        columns = rng.permutation(2 * width)[:width]
        support, x = columns[:6], np.zeros(2 * width)
        x[support] = rng.normal(0, 0.2, 6)
        slots = working_set.hold(columns)
        *answers, product = working_set.run(ask_everything, slots[:6], x[support], slots)
        H = loss.hessian(x, columns, columns)
        expected = loss.value(x), loss.gradient(x)[columns], H.diagonal(), H[:6], H
        # The oracle finds the intercept to six digits and corrects by Taylor's formula.
        for answer, wanted, tolerance in zip(
            answers, expected, [1e-11] * 2 + [1e-5] * 3, strict=True
        ):
            assert_allclose(answer, wanted, atol=tolerance)
        assert_allclose(product, H[:6, :6] @ x[support], atol=1e-5)
        assert_allclose(Evaluator(loss).at(x).hessian_rows(support)[:, columns], H[:6], atol=1e-10)


def test_the_address_of_any_array_is_numpys_own():
    array = np.arange(12.0).reshape(3, 4)
    for view in (array, array[1:], array[2, 4:], array.T[1], np.broadcast_to(array[1], (2, 4))):
        assert address_of_data(view) == view.ctypes.data
