"""What only large problems use gives the answers of plain products, in little memory."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sparsecon import losses, minimize
from sparsecon._core.evaluator import Evaluator
from sparsecon._jit.decorators import entry
from sparsecon._kernels import oracle
from sparsecon.datasets import make_logistic


@pytest.mark.slow
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_storage_changes_no_large_answer(fit_intercept):
    X, y = make_logistic(1200, 900, 400)[:2]
    options = {"l2": 1e-6, "fit_intercept": fit_intercept}
    expected = minimize(losses.Logistic(X, y, **options), 600, solver="nht")
    result = minimize(losses.Logistic(sp.csc_array(X), y, **options), 600, solver="nht")
    assert result.success and result.support.tolist() == expected.support.tolist()
    assert result.fun == pytest.approx(expected.fun, rel=1e-9)


def test_a_wide_sparse_fit_holds_few_vectors_as_long_as_x():
    rng, (n, p, s) = np.random.default_rng(0), (6000, 800_000, 1200)
    places = np.arange(n).repeat(50), (p * rng.random(50 * n) ** 4).astype(int)
    X = sp.csc_array((rng.random(50 * n), np.array(places, np.int32)), shape=(n, p))
    y = rng.random(n) < 0.5
    minimize(losses.Logistic(X[:, :3000], y, l2=1e-3), s)  # compiling is not to be counted
    tracemalloc.start()
    result = minimize(losses.Logistic(X, y, l2=1e-3), s)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and peak < 8 * result.x.nbytes


@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_product_leaves_out_only_samples_that_do_not_matter(fit_intercept, storage):
    """Most samples are saturated, and they alone have an entry in the last column."""
    rng, slots = np.random.default_rng(0), np.arange(450)
    X, x = rng.normal(size=(200, 450)), np.zeros(450)
    X[:, 0], x[0] = np.linspace(-40, 40, 200), 1.0
    X[:, -1] *= 1e6 * (abs(abs(X[:, 0]) - 25) < 1)
    loss = losses.Logistic(storage(X), X[:, 0] > 0, l2=0, fit_intercept=fit_intercept)
    working = Evaluator(loss).oracle(450, True)
    working.table.serve(oracle.LOOK_UP, lambda: None)
    working.load(slots, slots)
    H = loss.hessian(x, slots, slots)
    units = np.sqrt(H.diagonal())
    vector = np.append(rng.normal(size=449), 20) / units
    found = product_at(working.table.address, slots, x, vector)
    assert_allclose(found / units, H @ vector / units, atol=1e-4)


@entry
def product_at(address, slots, x, vector):
    oracle.value(address, slots, x)
    oracle.diagonal(address, slots)
    return oracle.product(address, slots, vector)
