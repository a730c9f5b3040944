import numpy as np
import pytest
import scipy.sparse as sp

pytest.importorskip("sklearn")

from sklearn.linear_model import Ridge

from sparsecon import encode
from sparsecon.estimators import SparseLinearRegression

rng = np.random.default_rng(0)
X = np.column_stack([rng.normal(5, np.arange(1, 10), (60, 9)), np.full(60, 0.1)])
SUPPORTS = [[0, 3], [1, 3], [5, 7]]
Y = np.column_stack([X[:, S].sum(axis=1) for S in SUPPORTS]) + rng.normal(0, 0.1, (60, 3))
Y = Y * [1e4, 1, 1] + [7, 8, 9]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("options", [{}, {"solver": "nht"}], ids=["encode", "minimize"])
def test_each_response_gets_its_own_weighted_ridge_fit(form, options):
    weight, before = np.arange(60) % 3, X.copy()
    model = SparseLinearRegression(2, l2=0.1, standardize=True, shared_support=False, **options)
    model.fit(form(X), Y, sample_weight=weight)
    scale = np.sqrt(np.cov(X.T, aweights=weight, ddof=0).diagonal())
    for k, support in enumerate(SUPPORTS):
        columns = X[:, support] / scale[support]
        judge = Ridge(0.1 * weight.sum()).fit(columns, Y[:, k], weight)
        assert np.flatnonzero(model.coef_[k]).tolist() == support
        assert model.predict(X)[:, k] == pytest.approx(judge.predict(columns))
    assert model.get_support(indices=True).tolist() == [0, 1, 3, 5, 7]
    assert (before == X).all()


def test_without_an_intercept_it_is_encode():
    limits = {"l2": 0.01, "bounds": (0, 0.8), "total": 1}
    model = SparseLinearRegression(3, fit_intercept=False, shared_support=False, **limits)
    coef = model.fit(X, Y[:, 1:]).coef_
    assert coef == pytest.approx(encode(X, Y[:, 1:], 3, **limits).toarray().T)
    assert not model.intercept_.any()


def test_kept_features_are_in_every_support():
    model = SparseLinearRegression(3, keep=[8], shared_support=False).fit(X, Y)
    assert [np.flatnonzero(row).tolist() for row in model.coef_] == [[*S, 8] for S in SUPPORTS]


def test_one_response_is_fitted_as_usual():
    model = SparseLinearRegression(2, shared_support=False).fit(X, Y[:, 1])
    assert model.result_.support.tolist() == SUPPORTS[1]
    with pytest.raises(TypeError, match="shared_support must be True or False"):
        model.set_params(shared_support="no").fit(X, Y)
