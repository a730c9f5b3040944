"""Choosing s: how well cross-validated models predict, and what a path costs.

    python benchmarks/selection.py [--data FOLDER] [--repeats 5]

Needs scikit-learn 1.8 or later, and abess. FOLDER holds the .npz files of `TABLES`, with X and y.
Times are those of the processor, with one thread for each library.
"""

import argparse
import pathlib
import time
import warnings
from functools import cache, partial
from typing import NamedTuple

import abess
import numpy as np
from sklearn import datasets, linear_model, metrics
from sklearn.model_selection import KFold, StratifiedKFold, train_test_split
from sklearn.preprocessing import PolynomialFeatures, StandardScaler, scale
from tables import show
from threadpoolctl import threadpool_limits

import sparsecon
from sparsecon.datasets import collection
from sparsecon.estimators import SparseGLMCV

TABLES = "bardet", "colon", "duke", "gravier", "hitters", "leukemia"
PATH_SIZES = range(1, 21)


class Split(NamedTuple):
    family: str
    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    truth: np.ndarray | None = None


@cache
def drawn(seed):
    return collection("prediction", random_state=seed)


def planted(name, seed):
    loss, truth = drawn(seed)[name].loss, np.flatnonzero(drawn(seed)[name].coef)
    return Split(name.split(",")[0], loss.X, loss.y, loss.X_test, loss.y_test, truth)


def held_out(X, y, seed):
    """A random 30% of the rows are for testing. Columns are scaled on the others."""
    binary = len(np.unique(y)) == 2
    y = (y == y.max() if binary else y).astype(float)
    X, X_test, y, y_test = train_test_split(
        X.astype(float), y, test_size=0.3, random_state=seed, stratify=y if binary else None
    )
    varies = np.ptp(X, axis=0) > 0  # abess refuses a constant column
    X, X_test = X[:, varies], X_test[:, varies]
    scaler = StandardScaler().fit(X)
    family = "logistic" if binary else "least-squares"
    return Split(family, scaler.transform(X), y, scaler.transform(X_test), y_test)


def planted_problems():
    return {name: partial(planted, name) for name in drawn(0)}


def real_problems(folder):
    diabetes, digits = datasets.load_diabetes(), datasets.load_digits()
    products = PolynomialFeatures(include_bias=False).fit_transform(scale(diabetes.data))
    pair = np.isin(digits.target, (3, 8))
    tables = {
        "breast cancer": datasets.load_breast_cancer(return_X_y=True),
        "diabetes, with products": (products, diabetes.target),
        "digits, 3 or 8": (digits.data[pair], digits.target[pair]),
    }
    for file in sorted(folder.glob("*.npz")) if folder else ():
        if file.stem in TABLES:
            with np.load(file) as data:
                tables[file.stem] = data["X"], data["y"]
    return {name: partial(held_out, X, y) for name, (X, y) in tables.items()}


def ours(split, folds):
    return SparseGLMCV(family=split.family, cv=folds).fit(split.X, split.y)


def with_abess(split, folds):
    """The sizes 1 to 20, the ridge of scikit-learn's C = 1 where one is needed, and our folds."""
    name = {"least-squares": "Linear", "logistic": "Logistic", "poisson": "Poisson"}[split.family]
    model = getattr(abess, f"{name}Regression")(
        support_size=list(range(1, min(20, split.X.shape[1]) + 1)),
        alpha=[0.0 if name == "Linear" else 0.5],
        cv=len(folds),
        cv_score="test_loss",
    )
    fold_of = np.empty(len(split.y), int)
    for k, (_, test) in enumerate(folds):
        fold_of[test] = k
    return model.fit(split.X, split.y, cv_fold_id=fold_of)


def with_lasso(split, folds):
    if split.family == "poisson":  # scikit-learn has no such lasso
        return None
    model = linear_model.LassoCV(cv=folds, eps=1e-2)
    if split.family == "logistic":
        model = linear_model.LogisticRegressionCV(
            Cs=np.geomspace(1e-2, 1e2, 20),
            l1_ratios=[1.0],
            solver="liblinear",
            intercept_scaling=10,  # so that the intercept is hardly penalised
            scoring="neg_log_loss",
            cv=folds,
            random_state=0,
            use_legacy_attributes=False,
        )
    return model.fit(split.X, split.y)


METHODS = ours, with_lasso, with_abess


def deviance(family, y, eta):
    if family == "logistic":
        return 2 * np.logaddexp(0, (1 - 2 * y) * eta).mean()
    if family == "poisson":
        return metrics.mean_poisson_deviance(y, np.exp(eta))
    return metrics.mean_squared_error(y, eta)


def measure(method, split):
    """Test deviance as a share of a constant's, features, F1 of the support, and seconds."""
    splitter = StratifiedKFold if split.family == "logistic" else KFold
    folds = list(splitter(5).split(split.X, split.y))
    started = time.process_time()
    model = method(split, folds)
    seconds = time.process_time() - started
    if model is None:
        return [np.nan] * 4
    coef, mean = np.ravel(model.coef_), split.y.mean()
    link = {"logistic": lambda m: np.log(m / (1 - m)), "poisson": np.log}.get(split.family, float)
    error, null = (
        deviance(split.family, split.y_test, eta)
        for eta in (split.X_test @ coef + model.intercept_, np.full(len(split.y_test), link(mean)))
    )
    support, f1 = np.flatnonzero(coef), np.nan
    if split.truth is not None:
        f1 = 2 * np.isin(support, split.truth).sum() / (len(support) + len(split.truth))
    return error / null, len(support), f1, seconds


def compare_models(kind, problems, repeats):
    """A row for each problem, and one for them all."""
    rows, means = [], []
    for name, make in problems.items():
        splits = [make(seed) for seed in range(repeats)]
        ours(splits[0], 2)  # compiles this family
        runs = [[measure(method, split) for method in METHODS] for split in splits]
        means.append(np.mean(runs, axis=0).T)
        rows.append([name, "{} × {}".format(*splits[0].X.shape), *cells(means[-1], ".3f", ".0f")])
    ratios = np.ma.masked_invalid(np.array(means) / np.array(means)[..., 1:2])
    overall = np.ma.exp(np.ma.log(ratios).mean(axis=0)).filled(np.nan)
    return [*rows, [f"**{kind}, lasso = 1**", "", *cells(overall, ".2f", ".2f")]]


def cells(figures, *formats):
    """One for each figure of `measure`, with an entry for each method."""
    return [
        "" if np.isnan(row).all() else " / ".join(format(v, spec).replace("nan", "–") for v in row)
        for row, spec in zip(figures, (*formats, ".2f", ".2f"), strict=True)
    ]


def compare_with_separate_fits(problems):
    times, excesses = [], []
    for split in (make(0) for make in problems.values()):
        loss = sparsecon.losses.get(split.family)(split.X, split.y, l2=1e-3, fit_intercept=True)
        sparsecon.path(loss, [1, 2, 3])  # compiles
        sparsecon.minimize(loss, 3)
        started = time.process_time()
        separate = np.array([sparsecon.minimize(loss, s).fun for s in PATH_SIZES])
        between = time.process_time()
        together = sparsecon.path(loss, PATH_SIZES).fun
        times.append((time.process_time() - between) / (between - started))
        perfect = loss.least_term(split.y).mean() if split.family == "poisson" else 0.0
        excesses.append(np.mean((together - separate) / (separate - perfect)))
    rows = [
        [name, f"{pick(times):.2f}", f"{pick(excesses):+.1%}"]
        for name, pick in {"least": np.min, "median": np.median, "most": np.max}.items()
    ]
    show(["of the problems", "a path's time, separate fits = 1", "its objective"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=pathlib.Path, help="a folder of .npz files")
    parser.add_argument("--repeats", type=int, default=5, help="draws of each problem")
    arguments = parser.parse_args()
    kinds = {"planted": planted_problems(), "real": real_problems(arguments.data)}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        rows = [row for kind in kinds.items() for row in compare_models(*kind, arguments.repeats)]
        show(["problem", "n × p", "test deviance", "features", "F1", "seconds"], rows)
        compare_with_separate_fits(kinds["planted"] | kinds["real"])


if __name__ == "__main__":
    main()
