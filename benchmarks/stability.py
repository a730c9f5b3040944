"""Error rates and coverage of StabilitySelection, by simulation.

    python benchmarks/stability.py [--tables 100] [--splits 20] [--jobs 2] [WORD ...]

Each table has 200 rows and 50 columns, and neighbouring columns have the correlation 0.6. Three
have an effect, and the estimator chooses five, unless a setting says otherwise. With words, only
the settings whose name contains one are run.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import statsmodels.api as sm
from joblib import Parallel, delayed
from tables import show

from sparsecon import estimators

COLUMNS, LEVEL = 50, 0.05
ESTIMATORS = {
    "linear": estimators.SparseLinearRegression,
    "logistic": estimators.SparseLogisticRegression,
    "cox": estimators.SparseCoxRegression,
}


class Setting(NamedTuple):
    family: str
    effect: float
    planted: tuple[int, ...] = (10, 12, 30)
    size: int = 5
    rows: int = 200
    correlation: float = 0.6
    visits: int = 1  # rows for each subject, which share most of their columns and of their noise
    gives_groups: bool = False


SETTINGS = {
    "linear": Setting("linear", 0.5),
    "logistic": Setting("logistic", 1.2),
    "Cox": Setting("cox", 0.6),
    "logistic, no effects, 80 rows": Setting("logistic", 0.0, rows=80),
    "linear, 4 rows a subject, with `groups`": Setting("linear", 1.0, visits=4, gives_groups=True),
    "linear, 4 rows a subject, without": Setting("linear", 1.0, visits=4),
    "linear, correlation 0.9": Setting("linear", 0.5, correlation=0.9),
    "linear, 10 effects and room for 5": Setting("linear", 0.5, planted=tuple(range(10, 30, 2))),
}


def simulate(setting, rng):
    def normal(*shape):
        shared = rng.standard_normal((setting.rows // setting.visits, *shape))
        own = rng.standard_normal((setting.rows, *shape))
        return 0.8 * shared.repeat(setting.visits, axis=0) + 0.6 * own

    lags = np.abs(np.subtract.outer(range(COLUMNS), range(COLUMNS)))
    X = normal(COLUMNS) @ np.linalg.cholesky(setting.correlation**lags).T
    coef = setting.effect * np.isin(range(COLUMNS), setting.planted)
    eta = X @ coef
    if setting.family == "linear":
        return X, eta + normal(), coef
    if setting.family == "logistic":
        return X, eta + rng.logistic(size=len(X)) > 0, coef
    death, end = rng.exponential(np.exp(-eta)), rng.exponential(3, len(X))
    return X, np.column_stack([np.minimum(death, end), death <= end]), coef


def refit_on_the_same_rows(family, X, y):
    """What one should not do: the usual tests of columns that these rows chose."""
    if family == "cox":
        return sm.PHReg(y[:, 0], X, y[:, 1]).fit().pvalues
    link = sm.families.Binomial() if family == "logistic" else sm.families.Gaussian()
    return sm.GLM(y.astype(float), sm.add_constant(X), link).fit().pvalues[1:]


def one_table(setting, splits, seed):
    warnings.simplefilter("ignore")
    X, y, coef = simulate(setting, np.random.default_rng(seed))
    estimator = ESTIMATORS[setting.family](setting.size)
    groups = np.arange(len(X)) // setting.visits if setting.gives_groups else None
    selector = estimators.StabilitySelection(estimator, splits).fit(X, y, groups=groups)
    chosen = estimator.fit(X, y).support_
    usual = len(chosen) * refit_on_the_same_rows(setting.family, X[:, chosen], y)
    is_null, is_found = coef == 0, selector.pvalues_ < LEVEL
    low, high = selector.intervals_.T
    covers, is_finite = (low <= coef) & (coef <= high), np.isfinite(high - low)
    return (
        [(usual[is_null[chosen]] < LEVEL).any()],
        [is_found[is_null].any()],
        is_found[~is_null],
        covers[is_finite & ~is_null],
        covers[is_finite & is_null],
        [is_null[selector.support_].sum()],
        [selector.false_selections_bound_],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*")
    parser.add_argument("--tables", type=int, default=100)
    parser.add_argument("--splits", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    rows = []
    for name, setting in SETTINGS.items():
        if any(word in name for word in options.words or [""]):
            jobs = (delayed(one_table)(setting, options.splits, k) for k in range(options.tables))
            pooled = map(np.concatenate, zip(*Parallel(options.jobs)(jobs), strict=True))
            *shares, zeros, selected, bound = pooled
            cells = [f"{np.mean(share):.0%}" if len(share) else "" for share in shares]
            cells += [f"{zeros.sum()} of {len(zeros)}"]
            rows.append([name, *cells, f"{selected.mean():.2f} ({bound.mean():.1f})"])
    header = ["setting", "false alarm, same rows", "false alarm", "effects found"]
    show([*header, "effects covered", "zeros covered", "false selections (bound)"], rows)


if __name__ == "__main__":
    main()
