"""Rerun the comparison of Wang, Xiu and Zhou (2021) with sparsecon's versions of its methods.

    python examples/reproduce_paper.py                     Examples 4.1 and 4.2 at p = 500
    python examples/reproduce_paper.py --full              the same at the paper's sizes (slow)
    python examples/reproduce_paper.py --data colon.npz    real data, from .npz or LIBSVM files

An .npz file holds X and y, and may hold X_test and y_test. docs/paper.md explains the tables.
"""

import argparse
import bz2
import codecs
import gzip
import io
import lzma
import re
import warnings
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import sparsecon
from sparsecon import datasets, metrics
from sparsecon.losses import Logistic
from sparsecon.solvers import APG, GIST, IRLSLARS, SLEP

NEWTON = ["nslr", "nht"]
PENALIZED = {"irls-lars": IRLSLARS, "gist": GIST, "apg": APG, "slep": SLEP}
METHODS = [*NEWTON, "gpgn", "grasp", "ntgp", *PENALIZED]

# The paper's s for each real data set, under the first word of its usual file names.
PAPER_S = {"arcene": 60, "colon": 20, "duke": 100, "leukemia": 150, "leu": 150, "gisette": 500}
PAPER_S |= {"rcv1": 1000, "news20": 2500, "newsgroup": 3000}
# (p, n/p, s/p): one point of each figure on Example 4.1, and the table on Example 4.2.
FULL = {
    "4.1": [(10_000, 0.2, 0.1), (20_000, 0.2, 0.1)],
    "4.2": [(p, 0.2, share) for p in (10_000, 20_000, 30_000) for share in (0.05, 0.1)],
}
# SLEP's (ν1, ν2), and the (ν3, ν4) of APG and GIST. The paper draws GIST's at random about these.
PAPER_PENALTIES = {
    "4.1": {"slep": (1e-1, 1e-2), "apg": (1e-2, 1e-4), "gist": (1e-3, 1e-5)},
    "4.2": {"slep": (1e-2, 1e-1), "apg": (1e-2, 5e-4), "gist": (5e-3, 5e-5)},
}


class Case(NamedTuple):
    title: str
    X: object
    y: np.ndarray
    s: int
    penalties: dict  # for the methods that run at a fixed penalty
    test: tuple | None = None


def simulated(example, p, n, s, seed):
    if example == "4.1":
        X, y, _ = datasets.make_shifted_classes(n, p, random_state=seed)
    else:
        X, y, _ = datasets.make_logistic(n, p, s, random_state=seed)
    # Stored by columns, a product with a sparse x reads only the columns that it needs.
    return Case(f"Example {example}", np.asfortranarray(X), y, s, PAPER_PENALTIES[example])


def real(path, test_path, s):
    s = PAPER_S.get(re.split(r"[^a-z0-9]", path.name.lower())[0]) if s is None else s
    if s is None:
        raise ValueError("the paper gives no s for a file of this name; pass --s.")
    paths = [path] if test_path is None else [path, test_path]
    if len({file.suffix.lower() == ".npz" for file in paths}) > 1:
        raise ValueError("--data and --test must both be .npz files, or both LIBSVM files.")
    if path.suffix.lower() == ".npz":
        parts = read_npz(path) if test_path is None else [read_npz(file)[0] for file in paths]
    else:
        parts = read_libsvm(paths)
    classes = Logistic(*parts[0]).classes  # this also checks the data, and names any fault
    for X, y in parts[1:]:
        if X.shape != (len(y), parts[0][0].shape[1]) or not np.isin(y, classes).all():
            raise ValueError("the test data must have the training data's columns and labels.")
    scale, how = scaling(parts[0][0])
    train, *tests = [(scale(X), np.ravel(y) == classes[1]) for X, y in parts]
    return Case(f"{path.name} ({how})", *train, s, {}, *tests)


def read_npz(path):
    if path.is_file() and not zipfile.is_zipfile(path):
        raise ValueError("it is not an .npz archive.")
    with np.load(path) as arrays:
        pairs = [("X", "y"), ("X_test", "y_test")][: 1 + ("X_test" in arrays)]
        if missing := [name for pair in pairs for name in pair if name not in arrays]:
            raise ValueError(f"it has no array {missing[0]!r}, only {', '.join(arrays)}.")
        return [(arrays[X], arrays[y]) for X, y in pairs]


def read_libsvm(paths):
    from sklearn.datasets import load_svmlight_files

    streams = []
    for path in paths:
        opener = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}.get(path.suffix, open)
        with opener(path, "rb") as file:
            raw = file.read()
        is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
        streams.append(io.BytesIO(text.replace("\r", "\n").encode()))
    try:
        loaded = load_svmlight_files(streams)
    except ValueError as error:
        raise ValueError(f"expected LIBSVM lines such as '1 3:0.5 7:-2' ({error}).") from None
    is_dense = loaded[0].nnz > np.prod(loaded[0].shape) / 4
    matrices = [X.toarray() if is_dense else X for X in loaded[::2]]
    return list(zip(matrices, loaded[1::2], strict=True))


def scaling(X):
    """The map that takes each column of X into [-1, 1], and its description."""
    if sp.issparse(X):
        largest = abs(X).max(axis=0).toarray().ravel()
        factors = sp.diags_array(1 / np.where(largest > 0, largest, 1))
        return lambda Z: Z @ factors, "sparse, columns divided by their largest magnitude"
    low, high = X.min(axis=0).astype(float), X.max(axis=0).astype(float)
    middle, half_span = (low + high) / 2, np.where(high > low, (high - low) / 2, np.inf)
    return lambda Z: np.asfortranarray((Z - middle) / half_span), "columns scaled to [-1, 1]"


def answers(case, method, options):
    """The label, x, time and status of each row that a method contributes."""
    n = len(case.y)
    if method in case.penalties and not options.refit:
        result = at_paper_penalty(case, method, options.time_limit)
        yield f"{method}, paper's ν", result.x, result.time, result.status
        return
    solver = PENALIZED[method](refit=options.refit) if method in PENALIZED else method
    losses = {case.title: Logistic(case.X, case.y, l2=1e-5 / n)}
    (row,) = sparsecon.compare(losses, case.s, [solver], time_limit=options.time_limit).rows
    if row.status == "interrupted":
        raise KeyboardInterrupt
    yield method, row.x, row.time, row.message if row.x is None else row.status
    if method in NEWTON and row.x is not None:
        # The paper's program lowers λ as it converges. Here that is a second problem.
        lighter = Logistic(case.X, case.y, l2=1e-8 / n)
        result = sparsecon.minimize(
            lighter, case.s, solver=method, x0=row.x, time_limit=options.time_limit
        )
        yield f"{method}, then 1e-8/n", result.x, row.time + result.time, result.status


def at_paper_penalty(case, method, time_limit):
    loss, (first, second) = Logistic(case.X, case.y, l2=0), case.penalties[method]
    if method == "slep":
        # The package can take both as shares of the least penalty that gives x = 0. Taken as they
        # stand, they would leave far fewer non-zeros than the paper reports.
        largest = np.abs(loss.gradient(np.zeros(loss.dim))).max()
        solver, penalty = SLEP(extra_l2=first * largest), second * largest
    else:
        solver, penalty = PENALIZED[method](cap=second), first
    return solver.at_penalty(loss, penalty, tol=1e-4, max_iter=1000, time_limit=time_limit)


def report(case, options):
    n, p = case.X.shape
    samples = [(case.X, case.y), *([case.test] if case.test else [])]
    names = ["f", "ℓ", "SER", "ℓ-test", "SER-test"][: 1 + 2 * len(samples)]
    print(f"\n{case.title}: n = {n}, p = {p}, s = {case.s}")
    print(
        f"{'method':<19}", *(f"{name:>9}" for name in [*names, "seconds", "non-zeros"]), " status"
    )
    for method in options.methods:
        for label, x, seconds, status in answers(case, method, options):
            if x is None:
                print(f"{label:<19} failed: {status}")
                continue
            measures = metrics.logistic_loss, metrics.sign_error_rate
            figures = [measure(X, y, x) for X, y in samples for measure in measures]
            objective = figures[0] + 1e-5 / n / 2 * x @ x
            cells = [f"{figure:9.2e}" for figure in [objective, *figures]]
            cells += [f"{seconds:9.3f}", f"{np.count_nonzero(x):9d}"]
            print(f"{label:<19}", *cells, f" {status}", flush=True)


def cases(options, parser):
    for path in options.data:
        try:
            yield real(path, options.test, options.s)
        except (OSError, EOFError, ValueError, lzma.LZMAError, zipfile.BadZipFile) as error:
            parser.exit(1, f"Cannot use {path}: {error}\n")
    for example in options.example or ([] if options.data else FULL):
        shapes = FULL[example] if options.full else [(p, 0.2, 0.05) for p in options.p]
        for p, n_share, s_share in shapes:
            s = round(s_share * p) if options.s is None else options.s
            yield simulated(example, p, round(n_share * p), s, options.seed)


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--example", nargs="+", choices=FULL, help="default: both")
    sizes = parser.add_mutually_exclusive_group()
    sizes.add_argument("--full", action="store_true", help="the paper's sizes; needs several GB")
    sizes.add_argument("--p", nargs="+", type=int, default=[500], help="then n = p/5, s = p/20")
    parser.add_argument("--s", type=int, help="non-zeros; default: the paper's")
    parser.add_argument("--data", nargs="+", type=Path, default=[], metavar="FILE")
    parser.add_argument("--test", type=Path, metavar="FILE", help="test data for one --data file")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--refit", action="store_true", help="tune penalties to s, and refit")
    parser.add_argument("--time-limit", type=float, default=60.0, help="seconds for each run")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    if options.test and len(options.data) != 1:
        parser.error("--test needs exactly one --data file")
    if min(options.p) < 10 or not all(
        v >= 0 for v in (options.s or 0, options.seed, options.time_limit)
    ):
        parser.error("--p must be at least 10, and --s, --seed and --time-limit at least 0")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sparsecon.ConvergenceWarning)  # the table has the status
        for case in cases(options, parser):
            report(case, options)


if __name__ == "__main__":
    main()
