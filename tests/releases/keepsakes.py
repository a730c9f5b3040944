"""One of everything that a user may store, and the script that stores them with a release.

    git archive 537032d --prefix=release/ | tar -x
    PYTHONPATH=release python tests/releases/keepsakes.py 537032d

An archive is written once, and never again. So a name here keeps its meaning for ever, and an
archive lacks the recipes that came after it.
"""

import io
import json
import math
import pickle
import sys
import zipfile
from dataclasses import fields
from functools import cache, partial
from pathlib import Path

import dask.array as da
import joblib
import numpy as np
import pandas as pd
import scipy.sparse as sp

import sparsecon
from sparsecon import datasets, estimators, losses, metrics, solvers

# Formulas, since a generator of random numbers may change between versions of NumPy.
X = np.sin(np.arange(1.0, 145).reshape(24, 6) ** 2)
FRAME = pd.DataFrame(X, columns=list("abcdef"))
Y = 2 * X[:, 1] - X[:, 4] + 0.6 * np.cos(np.arange(24.0) ** 2)
LABELS, COUNTS = np.where(Y > 0, "up", "down"), np.round(np.exp(Y))
SPARSE, Q, POINT = sp.csr_array(X * (X > 0)), X.T @ X / 24, np.linspace(-0.5, 0.5, 6)
EXTRAS = {"l2": 0.01, "fit_intercept": True, "sample_weight": np.arange(24) % 3, "offset": Y / 9}
CLASSES, TWO = np.array(["low", "mid", "high"])[np.digitize(Y, [-0.5, 0.5])], np.c_[Y, X[:, 2] - Y]
TIMES, EVENTS = np.ceil(3 * np.exp(-Y / 2)), np.arange(24) % 4 > 0
GROUPS, SIMPLEX = [0, 0, 1, 1, 2, 2], {"bounds": (0, 0.7), "total": 1}


class Gamma(losses.GLM):
    def term(eta, y, shape=1.0):
        return shape * (y * math.exp(-eta) + eta)

    def derivative(eta, y, shape):
        return shape * (1 - y * math.exp(-eta))

    def second_derivative(eta, y, shape):
        return shape * y * math.exp(-eta)

    def mean(eta):
        return np.exp(eta)


def bowl(x):
    return x @ Q @ x / 2 - POINT @ x


def bowl_gradient(x):
    return Q @ x - POINT


def bowl_hessian(x, rows, cols):
    return Q[np.ix_(rows, cols)]


@cache
def logistic():
    return losses.Logistic(FRAME, LABELS, **EXTRAS)


def used(loss):
    """With all that a loss keeps once it has been asked."""
    sparsecon.minimize(loss, 2)
    assert loss.smoothness is None or loss.smoothness > 0
    return loss


def first_state():
    states = []
    sparsecon.minimize(logistic(), 2, callback=states.append)
    return states[0]


def fitted(name, y, **options):
    return lambda: getattr(estimators, name)(**options).fit(FRAME, y)


GRID = {"n_nonzero_coefs": [1, 2], "cv": 2, "l2": 0.01}
SOLVER_OPTIONS = {
    **{name: {} for name in ("FullCW", "GPGN", "NHT", "OMP", "ZeroCW")},
    "FoBa": {"ratio": 0.4},
    "GLMNET": {"inner_iter": 50},
    "Lassplore": {"extra_l2": 0.1},
    "NHTP": {"eta": 0.5},
    "SCOPE": {"max_exchange": 2},
    "APG": {"eta": 0.7, "cap": 2.0},
    "Auto": {"restarts": 2},
    "Exact": {"gap": 1e-5},
    "GIST": {"memory": 3},
    "GraSP": {"debias": False},
    "HTP": {"step": 0.5},
    "IHT": {"step": 0.5},
    "IRLSLARS": {"inner_iter": 40},
    "Multistart": {"chains": 3},
    "NSLR": {"tau": 5.0},
    "NTGP": {"inner_iter": 20},
    "SLEP": {"extra_l2": 0.1},
}

#: How each thing is made.
RECIPES = {
    **{name: partial(getattr(solvers, name), **given) for name, given in SOLVER_OPTIONS.items()},
    "logistic": lambda: used(logistic()),
    "least-squares": lambda: losses.LeastSquares(np.asfortranarray(X), Y),
    "poisson": lambda: losses.Poisson(X.astype(np.float32), COUNTS, **EXTRAS),
    "huber": lambda: losses.Huber(X, Y, delta=0.5),
    "squared-hinge": lambda: losses.SquaredHinge(X, LABELS, l2=0.1),
    "sparse": lambda: used(losses.Logistic(SPARSE, LABELS, **EXTRAS)),
    "dask": lambda: used(losses.Logistic(da.from_array(X, (12, 3)), LABELS, **EXTRAS)),
    "own-family": lambda: Gamma(X, np.exp(Y), shape=2.0, fit_intercept=True),
    "quadratic": lambda: used(losses.Quadratic(Q, POINT)),
    "sparse-quadratic": lambda: losses.Quadratic(sp.csr_array(Q), POINT),
    "function": lambda: losses.from_function(bowl, 6, gradient=bowl_gradient),
    "function-with-hessian": lambda: losses.from_function(
        bowl, 6, gradient=bowl_gradient, hessian=bowl_hessian, strong_convexity=0.1
    ),
    "result": lambda: sparsecon.minimize(logistic(), 3, keep=[0]),
    "iteration-state": first_state,
    "penalized-result": lambda: solvers.SLEP().at_penalty(logistic(), 0.05),
    "path": lambda: sparsecon.path(logistic(), [1, 2, 3], keep=[0]),
    "comparison": lambda: sparsecon.compare({"a": logistic()}, [2], ["nht", "omp"]),
    "capabilities": lambda: sparsecon.Capabilities(quadratic=True),
    "dataset": lambda: datasets.make_least_squares(4, 3, 1),
    "recovery": lambda: metrics.support_recovery(POINT, POINT * (POINT > 0)),
    "linear": fitted("SparseLinearRegression", Y, n_nonzero_coefs=2, solver=solvers.Auto()),
    "linear-cv": fitted("SparseLinearRegressionCV", Y, **GRID),
    "classifier": fitted("SparseLogisticRegression", LABELS, n_nonzero_coefs=2, l2=0.1),
    "classifier-cv": fitted("SparseLogisticRegressionCV", LABELS, **GRID),
    "counts": fitted("SparsePoissonRegression", COUNTS, n_nonzero_coefs=2, keep=["a"]),
    "counts-cv": fitted("SparsePoissonRegressionCV", COUNTS, **GRID, rule="1se"),
    "glm": fitted("SparseGLM", np.exp(Y), n_nonzero_coefs=2, family=Gamma),
    "glm-cv": fitted("SparseGLMCV", Y, **GRID, family="huber", family_params={"delta": 0.5}),
    "unfitted": lambda: estimators.SparseLogisticRegressionCV(**GRID),
    "binomial": lambda: losses.Binomial(X, 1 / (1 + np.exp(-Y)), **EXTRAS),
    "gamma": lambda: losses.Gamma(X, np.exp(Y), **EXTRAS),
    "negative-binomial": lambda: losses.NegativeBinomial(X, COUNTS, **EXTRAS),
    "multinomial": lambda: used(losses.Multinomial(FRAME, CLASSES, l2=0.1, fit_intercept=True)),
    "multi-task": lambda: used(losses.MultiTask(SPARSE, TWO, l2=0.1, fit_intercept=True)),
    "cox": lambda: used(losses.Cox(FRAME, TIMES, EVENTS, l2=0.1, strata=np.arange(24) // 12)),
    "cox-breslow": lambda: losses.Cox(
        X, TIMES, EVENTS, l2=0.1, ties="breslow", sample_weight=1 + np.arange(24) % 3
    ),
    "result-with-groups": lambda: sparsecon.minimize(logistic(), 2, groups=GROUPS),
    "result-with-total": lambda: sparsecon.minimize(logistic(), 2, solver="exact", **SIMPLEX),
    "result-with-classes": lambda: sparsecon.minimize(RECIPES["multinomial"](), 2),
    "report": lambda: sparsecon.check_stationarity(logistic(), np.eye(6)[1], 2, bounds=(0, 1)),
    "path-with-groups": lambda: sparsecon.path(logistic(), [1, 2], groups=GROUPS, bounds=(-1, 1)),
    "path-with-total": lambda: sparsecon.path(logistic(), [2, 3], **SIMPLEX),
    "path-of-survival": lambda: sparsecon.path(losses.Cox(X, TIMES, EVENTS, l2=0.1), [1, 2]),
    "comparison-with-total": lambda: sparsecon.compare(
        {("a", 1): logistic()}, [2], ["nht", "nslr"], **SIMPLEX
    ),
    "classes": fitted("SparseLogisticRegression", CLASSES, n_nonzero_coefs=2, l2=0.1),
    "classes-cv": fitted("SparseLogisticRegressionCV", CLASSES, **GRID, class_weight="balanced"),
    "responses": fitted("SparseLinearRegression", TWO, n_nonzero_coefs=2, standardize=True),
    "grouped": fitted(
        "SparseLinearRegression", Y, n_nonzero_coefs=2, feature_groups=GROUPS, positive=True
    ),
    "survival": fitted("SparseCoxRegression", np.c_[TIMES, EVENTS], n_nonzero_coefs=2, l2=0.1),
    "survival-cv": fitted("SparseCoxRegressionCV", np.c_[TIMES, EVENTS], **GRID),
}


def readings(thing):
    """What a user can read from a thing, in the types of JSON."""
    if isinstance(thing, np.ndarray | np.generic):
        return thing.tolist()
    if isinstance(thing, str | int | float | None):
        return thing
    if isinstance(thing, tuple | list):
        return [readings(item) for item in thing]
    return {name: readings(part) for name, part in _parts(thing).items()}


def _parts(thing):
    if isinstance(thing, dict):
        return thing
    if isinstance(thing, type):
        return {"class": thing.__name__}
    if isinstance(thing, sparsecon.Path):
        return {
            "results": list(thing),
            "ebic": thing.criterion("ebic"),
            "best": thing.select("bic"),
        }
    if isinstance(thing, sparsecon.Comparison):
        return {"rows": thing.rows, "x": thing.rows[0].x, "fun": thing.to_frame()["fun"].to_numpy()}
    if hasattr(thing, "gradient"):
        best, some = sparsecon.minimize(thing, 2, solver="exact"), np.arange(3)
        point = np.resize(POINT, thing.dim)
        declared = ("dim", "feature_names", "classes", "parameters", "l2", "strong_convexity")
        return {name: getattr(thing, name, None) for name in declared} | {
            "at a point": [thing.value(point), thing.gradient(point)],
            "hessian": thing.hessian(point, some, some + 1),
            "best": [best.fun, best.support, best.intercept],
        }
    if hasattr(thing, "get_params"):
        parts = thing.get_params(deep=False)
        if hasattr(thing, "coef_"):
            parts |= {name: part for name, part in vars(thing).items() if name.endswith("_")}
            methods = ("predict", "predict_proba", "decision_function")
            parts |= {name: getattr(thing, name)(FRAME) for name in methods if hasattr(thing, name)}
            if hasattr(thing, "predict_survival_function"):
                parts["curves"] = thing.predict_survival_function(FRAME, [1, 3, 6])
            parts["names out"] = thing.get_feature_names_out()
        return parts
    return {
        field.name: getattr(thing, field.name) for field in fields(thing) if field.name[0] != "_"
    }


def _store(release):
    # A pickle of Dask's own graph opens only in some versions of Dask.
    da.Array.__reduce__ = lambda array: (da.from_array, (array.compute(), array.chunks))
    path = Path(__file__).with_name(f"{release}.zip")
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive:
        for name, recipe in RECIPES.items():
            joblib.dump(thing := recipe(), stream := io.BytesIO())
            archive.writestr(f"{name}.joblib", stream.getvalue())
            archive.writestr(f"{name}.pickle", pickle.dumps(thing, 4))
            archive.writestr(f"{name}.json", json.dumps(readings(thing)))


if __name__ == "__main__":
    import keepsakes  # so that the pickles name this module, and not __main__

    keepsakes._store(*sys.argv[1:])
