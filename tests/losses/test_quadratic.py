import pickle
from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp

import sparsecon
from sparsecon.losses import Quadratic

FORMS = [np.array, sp.csr_array, sp.coo_matrix]


def problem(p=9):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((15, p)) + rng.standard_normal((15, 1))
    return A.T @ A, rng.standard_normal(p)


def chain(p, diagonal):
    """Its eigenvalues are diagonal − 2·cos(kπ/(p + 1))."""
    return sp.diags_array([-1.0, diagonal, -1.0], offsets=[-1, 0, 1], shape=(p, p))


@pytest.mark.parametrize("form", [*FORMS, np.ndarray.tolist, np.asfortranarray])
def test_members_follow_the_formula(form):
    Q, c = problem()
    loss = pickle.loads(pickle.dumps(Quadratic(form(Q), c)))
    for x in np.arange(9.0), np.eye(9)[4]:
        assert loss.value(x) == pytest.approx(x @ Q @ x / 2 + c @ x)
        np.testing.assert_allclose(loss.gradient(x), Q @ x + c)
    np.testing.assert_allclose(loss.hessian(x, [4, 1], [1, 8, 0]), Q[[4, 1]][:, [1, 8, 0]])
    assert (loss.strong_convexity, loss.smoothness) == pytest.approx(np.linalg.eigvalsh(Q)[[0, -1]])
    sparsecon.check_loss(loss)


@pytest.mark.parametrize("form", FORMS[:2])
@pytest.mark.parametrize("solver", ["auto", "exact"])
def test_the_optimum_is_that_of_brute_force(form, solver):
    Q, c = problem()
    supports = map(list, combinations(range(9), 3))
    best = min(-c[S] @ np.linalg.solve(Q[S][:, S], c[S]) / 2 for S in supports)
    assert sparsecon.minimize(Quadratic(form(Q), c), 3, solver=solver).fun == pytest.approx(best)


def test_a_large_sparse_matrix_stays_sparse_and_has_only_proved_constants():
    p = 100_000
    c = np.zeros(p)
    c[[10, 70_000]] = -5.0, 10.0
    loss = Quadratic(chain(p, 2.5), c)
    assert 0.49 < loss.strong_convexity <= 2.5 - 2 * np.cos(np.pi / (p + 1))
    assert 2.5 + 2 * np.cos(np.pi / (p + 1)) <= loss.smoothness < 4.51
    assert sparsecon.minimize(loss, 1).fun == pytest.approx(-(10.0**2) / 2 / 2.5)
    assert Quadratic(chain(p, 2.0), c).strong_convexity == 0
    assert Quadratic(chain(p, 2.0), c, strong_convexity=9e-10).strong_convexity == 9e-10


def test_a_singular_matrix_in_single_precision_passes_with_no_modulus():
    A = np.random.default_rng(0).standard_normal((5, 30)).astype(np.float32)
    assert Quadratic(A.T @ A, A[0]).strong_convexity == 0


@pytest.mark.parametrize("form", FORMS[:2])
def test_the_arguments_are_copied(form):
    Q, c = form(np.eye(2)), np.ones(2)
    loss = Quadratic(Q, c)
    Q *= 2
    c *= 2
    assert loss.value([1.0, 1.0]) == 3


def test_a_frame_names_the_coordinates():
    pd = pytest.importorskip("pandas")
    Q = pd.DataFrame(np.eye(2), index=["a", "b"], columns=["a", "b"])
    assert Quadratic(Q, pd.Series({"a": 1, "b": 2})).feature_names == ("a", "b")
    with pytest.raises(ValueError, match="index of c disagrees"):
        Quadratic(Q, pd.Series({"b": 2, "a": 1}))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("Q", "message"),
    [
        (np.ones((2, 3)), "Q must be square"),
        (np.zeros((0, 0)), "Q is empty"),
        (1j * np.eye(2), "Q has complex values"),
        ([[1, 0], [np.nan, 1]], "Q has NaN at row 1, column 0"),
        ([[1e9, 1], [0, 1e-9]], r"not symmetric: Q\[0, 1\] is 1, but Q\[1, 0\] is 0"),
        ([[1, 0], [0, -1e-20]], r"not positive semidefinite: Q\[1, 1\]"),
        ([[1, 2], [2, 1]], r"not positive semidefinite: \|Q\[0, 1\]\| is 2"),
        (1.7 * np.eye(3) - 0.7, "not positive semidefinite.*eigenvalue -0.4"),
    ],
)
def test_a_bad_matrix_is_refused(form, Q, message):
    with pytest.raises(ValueError, match=message):
        Quadratic(form(np.array(Q)), np.ones(len(Q)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"c": [1.0]}, "c has length 1, but Q has 2 rows"),
        ({"c": [1.0, np.inf]}, "c has an infinite value at index 1"),
        ({"strong_convexity": 1.01}, "strong_convexity is 1.01, but Q has an eigenvalue of 1"),
        ({"smoothness": 2.99}, "smoothness is 2.99, but Q has an eigenvalue of 3"),
    ],
)
def test_other_bad_arguments_are_refused(arguments, message):
    Q = [[2, 1], [1, 2]]
    Quadratic(Q, [1, 1], strong_convexity=1, smoothness=3)
    with pytest.raises(ValueError, match=message):
        Quadratic(Q, **{"c": [1, 1]} | arguments)


CASH = np.diag([4.0, 2.0, 0.0, 0.0]), [-1.5, -0.7, -0.3, -0.2999]


@pytest.mark.parametrize(
    ("constraints", "x"),
    [
        ({"s": 2, "bounds": (0, None), "total": 1}, [0.3, 0, 0.7, 0]),
        ({"s": 2, "bounds": (0, None), "total": 1, "x0": [0, 0, 0, 1]}, [0.3, 0, 0.7, 0]),
        ({"s": 2, "bounds": (None, 1e15)}, [0, 0, 1e15, 1e15]),
        ({"s": 2, "bounds": (None, [9, 9, 0, 0])}, [0.375, 0.35, 0, 0]),
        ({"s": 1, "total": 1}, [0, 0, 1, 0]),
        ({"s": 2, "total": 1, "keep": [0]}, [0.3, 0, 0.7, 0]),
    ],
)
def test_assets_without_risk_have_a_minimum_where_the_set_stops_them(constraints, x):
    result = sparsecon.minimize(Quadratic(*CASH), **constraints)
    assert result.success and result.x == pytest.approx(x)


@pytest.mark.parametrize("constraints", [{}, {"bounds": (0, None)}, {"total": 1}], ids=str)
def test_assets_without_risk_have_no_minimum_where_the_set_allows_the_ray(constraints):
    with pytest.warns(sparsecon.ConvergenceWarning):
        assert sparsecon.minimize(Quadratic(*CASH), 3, **constraints).status == "no-minimizer"
