"""Choosing s: what a path costs, and how well cross-validated models predict.

    python benchmarks/selection.py [path] [planted] [real] [--data FOLDER] [--repeats 10]

Needs scikit-learn 1.8 or later, and abess. FOLDER holds .npz files with X and y: a y with two
values is fitted by logistic regression, and any other by least squares.
"""

import argparse
import pathlib
import time
import warnings
from functools import partial
from typing import NamedTuple

import abess
import numpy as np
from scipy.special import expit
from sklearn import datasets, exceptions, linear_model, metrics
from sklearn.model_selection import KFold, StratifiedKFold, train_test_split
from sklearn.preprocessing import PolynomialFeatures, StandardScaler, scale

import sparsecon
from sparsecon.datasets import make_least_squares, make_logistic, make_poisson
from sparsecon.estimators import SparseGLMCV

SIZES = range(1, 21)
TEST_ROWS = 2000


class Split(NamedTuple):
    family: str
    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    truth: np.ndarray | None = None


def planted(family, n, signal, seed):
    """1,000 columns, of which neighbours have the correlation 0.8, and 10 true features."""
    shape, options = (n + TEST_ROWS, 1000, 10), {"rho": 0.8, "random_state": seed}
    if family == "least-squares":
        X, y, coef = make_least_squares(*shape, snr=signal, **options)
    elif family == "poisson":
        X, y, coef = make_poisson(*shape, signal=signal, **options)
    else:
        X, _, coef = make_logistic(*shape, **options)
        chance = expit(signal * scale(X @ coef))
        y = (np.random.default_rng([seed, 1]).random(len(X)) < chance).astype(float)
    return Split(family, X[:n], y[:n], X[n:], y[n:], np.flatnonzero(coef))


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
    return {
        "linear, low noise": partial(planted, "least-squares", 200, 20.0),
        "linear, high noise": partial(planted, "least-squares", 200, 1.0),
        "logistic, low noise": partial(planted, "logistic", 400, 10.0),
        "logistic, high noise": partial(planted, "logistic", 400, 2.0),
        "Poisson": partial(planted, "poisson", 400, 1.0),
    }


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
        with np.load(file) as data:
            tables[file.stem] = data["X"], data["y"]
    return {name: partial(held_out, X, y) for name, (X, y) in tables.items()}


def ours(split, folds, ridges=None, **options):
    """`ridges` are in units of 1/n. By default there is one, which abess is given too."""
    l2 = np.divide(ridges or [float(split.family != "least-squares")], len(split.y))
    model = SparseGLMCV(SIZES, family=split.family, l2=l2, cv=folds, **options)
    return model.fit(split.X, split.y)


def with_abess(split, folds):
    """The same sizes, folds, ridge and held-out loss as ours, and both cores."""
    name = {"least-squares": "Linear", "logistic": "Logistic", "poisson": "Poisson"}[split.family]
    model = getattr(abess, f"{name}Regression")(
        support_size=list(SIZES),
        alpha=[0.0 if name == "Linear" else 0.5],
        cv=len(folds),
        cv_score="test_loss",
        thread=2,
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
    with warnings.catch_warnings(action="ignore", category=exceptions.ConvergenceWarning):
        return model.fit(split.X, split.y)


RIVALS = {"sparsecon": ours, "abess": with_abess, "lasso": with_lasso}
VARIANTS = {
    "auto": partial(ours, solver="auto"),
    "1se": partial(ours, rule="1se"),
    "l2 = 1e-5/n": partial(ours, ridges=[1e-5]),
    "l2 from a grid": partial(ours, ridges=[0.1, 1, 10]),
}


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
    started = time.perf_counter()
    model = method(split, folds)
    seconds = time.perf_counter() - started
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


def show(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    print("\n".join(f"| {' | '.join(line)} |".replace("nan", "–") for line in lines), end="\n\n")


def compare_models(problems, repeats):
    methods, rivals, variants = RIVALS | VARIANTS, [], []
    for name, make in problems.items():
        ours(small := make(0), 2)  # compiles this family
        splits = map(make, range(repeats))
        runs = np.array([[measure(method, each) for method in methods.values()] for each in splits])
        error, features, f1, seconds = runs.mean(axis=0).T
        gap = runs[:, 0, 0] - runs[:, 1, 0]
        formats = (error, ".3f"), (features, ".1f"), (f1, ".2f"), (seconds, ".2f")
        cells = [" / ".join(format(v, spec) for v in row[: len(RIVALS)]) for row, spec in formats]
        cells.insert(1, f"{gap.mean():+.3f} ± {gap.std(ddof=1) / np.sqrt(repeats):.3f}")
        rivals.append([name, "{} × {}".format(*small.X.shape), *cells])
        ordered = [0, *range(len(RIVALS), len(methods))]
        variants.append(
            [name, *(f"{error[k]:.3f} ({features[k]:.1f}, {seconds[k]:.2f} s)" for k in ordered)]
        )
    print(f"Means of {repeats} draws. Each cell is {' / '.join(RIVALS)}.\n")
    show(["problem", "n × p", "test error", "ours − abess", "features", "F1", "seconds"], rivals)
    print("Our other settings: test error (features, time).\n")
    show(["problem", "as above", *VARIANTS], variants)


def compare_with_separate_fits(problems, repeats):
    rows = []
    for name, make in problems.items():
        separate_time, path_time, excess = 0.0, 0.0, []
        for split in map(make, range(repeats)):
            loss = sparsecon.losses.get(split.family)(split.X, split.y, l2=1e-3, fit_intercept=True)
            sparsecon.path(loss, [1, 2, 3])  # compiles
            started = time.perf_counter()
            separate = np.array([sparsecon.minimize(loss, s).fun for s in SIZES])
            between = time.perf_counter()
            together = sparsecon.path(loss, SIZES).fun
            path_time += time.perf_counter() - between
            separate_time += between - started
            perfect = loss.least_term(split.y).mean() if split.family == "poisson" else 0.0
            excess.append((together - separate) / (separate - perfect))
        milliseconds, ratio = 1000 * path_time / repeats, path_time / separate_time
        rows.append([name, f"{milliseconds:.0f}", f"{ratio:.2f}", f"{np.mean(excess):+.1%}"])
    show(["problem", "path, ms", "time, separate fits = 1", "objective against theirs"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help="of path, planted and real; by default all")
    parser.add_argument("--data", type=pathlib.Path, help="a folder of .npz files")
    parser.add_argument("--repeats", type=int, default=10, help="draws of each problem")
    arguments = parser.parse_args()
    kinds = {"planted": planted_problems(), "real": real_problems(arguments.data)}
    sections = arguments.sections or ["path", *kinds]
    if unknown := set(sections) - {"path", *kinds}:
        parser.error(f"unknown sections: {', '.join(unknown)}")
    if "path" in sections:
        compare_with_separate_fits(kinds["planted"] | kinds["real"], arguments.repeats)
    chosen = {
        name: make for kind in kinds if kind in sections for name, make in kinds[kind].items()
    }
    if chosen:
        compare_models(chosen, arguments.repeats)


if __name__ == "__main__":
    main()
