"""Time and objective beside the peers, large problems, scaling, and the first call.

    python benchmarks/speed.py [SECTION ...] [--data FOLDER] [--plot FILE]

The sections are peers, structured, large, scaling and start. The first two need abess, and
`peers` also runs skscope and L0Learn (fastsparsegams) if they are installed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.special import expit
from scipy.stats import gmean
from speed_cases import abess_support, cases, installed_peers, structured_cases
from tables import show, timed

import sparsecon
from sparsecon.datasets import make_logistic
from sparsecon.losses import Logistic

OURS = {"nht": {}, "auto": {}, "multistart": {"time_limit": 0.5}}


def peers(folder, plot):
    """Our times include building the loss. A peer's support is refitted exactly, off the clock."""

    def ours(solver, case):
        return sparsecon.minimize(case.loss(), case.s, solver=solver, **OURS[solver]).support

    rivals = installed_peers()
    methods = {name: partial(ours, name) for name in OURS} | rivals
    names, seconds, objectives = [], [], []
    for case in cases(folder):
        loss = case.loss()
        ours("auto", case)  # compiles
        runs = [timed(partial(method, case)) for method in methods.values()]
        names.append(f"{case.name}, s = {case.s}")
        seconds.append([np.nan if support is None else took for support, took in runs])
        fits = [None if S is None else sparsecon.restricted_fit(loss, S) for S, _ in runs]
        objectives.append([np.nan if x is None else loss.value(x) - case.perfect() for x in fits])
    column = {name: k for k, name in enumerate(methods)}
    times = np.array(seconds) / np.array(seconds)[:, [column["abess"]]]
    excess = np.array(objectives) / np.nanmin(objectives, axis=1, keepdims=True)
    best_peer = np.nanmin(excess[:, len(OURS) :], axis=1)
    rows = []
    for name, k in column.items():
        ran = ~np.isnan(excess[:, k])
        unbeaten = np.mean(excess[ran, k] <= best_peer[ran] * (1 + 1e-6))
        means = f"{gmean(times[ran, k]):.2f}", f"{gmean(excess[ran, k]) - 1:.1%}"
        rows.append([f"`{name}`" if name in OURS else name, ran.sum(), *means, f"{unbeaten:.0%}"])
    header = ["time, abess = 1", "objective above the best found", "no peer is better"]
    show(["method", "cases", *header], rows)
    auto = zip(names, times[:, column["auto"]], excess[:, column["auto"]] / best_peer, strict=True)
    lost = [[name, f"{t:.2f}", f"{f - 1:+.2%}"] for name, t, f in auto if t > 1 or f > 1 + 1e-6]
    show(["where `auto` loses", "time, abess = 1", "objective beside the best peer"], lost)
    if plot:
        draw(list(methods), times, excess, plot)


def structured(folder):
    """Beside abess, timed and refitted as in `peers`."""

    def ours(solver, case):
        constraints = {"groups": case.groups, "bounds": case.bounds}
        return sparsecon.minimize(case.loss(), case.s, solver=solver, **constraints).support

    methods, kinds = [partial(ours, "auto"), partial(ours, "nht"), abess_support], {}
    for kind, case in structured_cases(folder):
        loss = case.loss()
        ours("auto", case)  # compiles
        supports, seconds = zip(*(timed(partial(method, case)) for method in methods), strict=True)
        fits = (sparsecon.restricted_fit(loss, S, bounds=case.bounds) for S in supports)
        funs = np.array([loss.value(x) for x in fits])
        gaps = (funs - funs.min()) / (loss.value(np.zeros(loss.dim)) - funs.min())
        kinds.setdefault(kind, []).append([*(np.array(seconds[:2]) / seconds[2]), *gaps])
    rows = []
    for kind, runs in kinds.items():
        times, gaps = np.hsplit(np.array(runs), [2])
        cells = *(f"{t:.2f}" for t in gmean(times)), *(f"{gap:.1%}" for gap in gaps.mean(axis=0))
        lost = (times[:, 0] > 1).sum(), (gaps[:, 0] > gaps[:, 2] + 1e-7).sum()
        rows.append([kind, len(runs), *cells, *lost])
    header = ["time, `auto`", "time, `nht`", "gap, `auto`", "gap, `nht`", "gap, abess"]
    show(["kind", "cases", *header, "abess is faster", "abess is better"], rows)


def draw(names, times, excess, path):
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
    for k, name in enumerate(names):
        ran = ~np.isnan(excess[:, k])
        ax.scatter(times[ran, k], 100 * (excess[ran, k] - 1), 10, f"C{k}", alpha=0.35, linewidths=0)
        mean = gmean(times[ran, k]), 100 * (gmean(excess[ran, k]) - 1)
        ax.scatter(*mean, 110, f"C{k}", edgecolors="black", zorder=3, label=name)
    ax.set(xscale="log", xlabel="time, abess = 1", ylabel="objective above the best found (%)")
    ax.set_yscale("symlog", linthresh=1)
    ax.set_ylim(bottom=-0.2)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_title("Each case, and the geometric mean of each method")
    figure.legend(loc="outside right center")
    figure.savefig(path, dpi=120)


def documents(n, p, words):
    """A simulated bag of words whose frequencies fall as 1/rank."""
    rng = np.random.default_rng(0)
    frequency = 1 / (100 + np.arange(p))
    columns = rng.choice(p, n * words, p=frequency / frequency.sum()).astype(np.int32)
    rows = np.arange(n, dtype=np.int32).repeat(words)
    X = sp.csc_array((rng.random(n * words), (rows, columns)), shape=(n, p))
    eta = X[:, :2000] @ rng.standard_normal(2000)
    return X, (rng.random(n) < expit(eta - eta.mean())) * 1.0


def fit(X, y, s, solver="auto", **options):
    return sparsecon.minimize(Logistic(X, y, **options), s, solver=solver)


def measure(X, y, s, **options):
    """The result, its seconds, those of one bare pass, and the peak memory as a share of X."""
    fit(X, y, s, **options)  # compiles
    result, seconds = timed(lambda: fit(X, y, s, **options))
    tracemalloc.start()
    fit(X, y, s, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    size = X.data.nbytes + X.indices.nbytes if sp.issparse(X) else X.nbytes
    return result, seconds, timed(lambda: X.T @ y, 9)[1], peak / size


def large():
    """The paper's sizes and ridge, beside our own build of its Algorithm 1 where X is dense."""
    rows = []
    for n, p, s in [(2000, 10_000, 500), (4000, 20_000, 2000), (20_000, 1_355_191, 2500)]:
        X, y = documents(n, p, 400) if p > 10**6 else make_logistic(n, p, s)[:2]
        result, seconds, one_pass, memory = measure(X, y, s)
        versus = ["", ""]
        if not sp.issparse(X):
            printed = fit(X, y, s, "nslr")
            versus = [f"{seconds / printed.time:.2f}", f"{result.fun / printed.fun:.2f}"]
        shape = f"{n:,} × {p:,}" + ", sparse" * sp.issparse(X)
        rows.append(
            [shape, s, f"{seconds:.2f}", f"{seconds / one_pass:.0f}", f"{memory:.0%}", *versus]
        )
    show(["X", "s", "seconds", "passes", "memory", "time, nslr = 1", "objective, nslr = 1"], rows)


def scaling():
    rows, first = [], None
    for n, p in [(4000, 8000), (40_000, 8000), (4000, 80_000)]:
        X, y, _ = make_logistic(n, p, 30, rho=0.0)
        options = {"l2": 1e-3, "fit_intercept": True}
        _, seconds, one_pass, memory = measure(X, y, 30, **options)
        newton = timed(partial(fit, X, y, 30, "nht", **options))[1]
        first = first or (seconds, one_pass)
        passes = f"{seconds / one_pass:.0f}", f"{newton / one_pass:.0f}"
        growth = f"{seconds / first[0]:.1f}", f"{one_pass / first[1]:.1f}"
        rows.append([f"{n:,} × {p:,}", f"{seconds:.2f}", *passes, f"{memory:.0%}", *growth])
        del X
    show(["X", "seconds", "passes", "passes, nht", "memory", "growth", "growth of a pass"], rows)


def start():
    """Whole processes, from their start to their exit."""
    first_fit = (
        "import numpy as np, scipy.sparse as sp, sparsecon\n"
        "X = np.random.default_rng(0).standard_normal((60, 2000)); y = X[:, 0] > X[:, 1]\n"
        "sparsecon.minimize(sparsecon.losses.Logistic({}, y, fit_intercept=True), 10)"
    )
    with tempfile.TemporaryDirectory() as cache:

        def process(code, repeats):
            run = partial(subprocess.run, check=True, capture_output=True)
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            work = partial(run, [sys.executable, "-c", code], env=environment)
            return min(timed(work, 1)[1] for _ in range(repeats))

        base = process("import numba, scipy.linalg, scipy.sparse", 5)
        seconds = {
            "`import numba, scipy.linalg, scipy.sparse`": base,
            "import and a first fit, empty cache": process(first_fit.format("X"), 1),
            "the same, cache filled": process(first_fit.format("X"), 5),
            "the first F-ordered X": process(first_fit.format("np.asfortranarray(X)"), 1),
            "the first float32 X": process(first_fit.format("X.astype('float32')"), 1),
            "the first sparse X": process(first_fit.format("sp.csr_array(X)"), 1),
        }
    rows = [[name, f"{took:.2f}", f"{took / base:.1f}"] for name, took in seconds.items()]
    show(["a new process", "seconds", "that import = 1"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help="by default, all")
    parser.add_argument(
        "--data", type=Path, help="a folder of the .npz files that docs/measurements.md names"
    )
    parser.add_argument("--plot", type=Path, help="where to save objective against time")
    arguments = parser.parse_args()
    sections = {"peers": partial(peers, arguments.data, arguments.plot)}
    sections |= {"structured": partial(structured, arguments.data), "large": large}
    sections |= {"scaling": scaling, "start": start}
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"unknown section {unknown.pop()}; choose from {', '.join(sections)}")
    if arguments.data and not any(arguments.data.glob("*.npz")):
        parser.error(f"{arguments.data} holds no .npz file")
    for name in arguments.sections or sections:
        sections[name]()


if __name__ == "__main__":
    main()
