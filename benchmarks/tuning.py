"""What each tuning constant of the search is worth: halve it, double it, and run the default.

    python benchmarks/tuning.py [--data FOLDER] [--seeds 3] [NAME ...]

The names are fields of `Tuning`; by default all are varied. FOLDER holds .npz files with X and y.
An excess is measured from the best objective of any run, and a time is that of the processor.
"""

import argparse
import dataclasses
import pathlib
import time

import numpy as np
from scipy.stats import gmean
from tables import show
from threadpoolctl import threadpool_limits

import sparsecon
from sparsecon import datasets, losses
from sparsecon.solvers._search.tuning import TUNING

TABLES = "colon", "duke", "gravier", "leukemia"
NUMBERS = [field.name for field in dataclasses.fields(TUNING) if field.type in (int, float)]
SHARES = "trusted", "jump", "fading"  # of which a double would be meaningless


def cases(folder):
    """Triples of a loss, s and groups, with few rows and correlated columns, which is hard."""
    for seed in range(2):
        problems = datasets.collection("selection", random_state=seed)
        for problem in problems["least-squares, wide"], problems["logistic, wide"]:
            yield from ((problem.loss, s, None) for s in problem.sizes)
        logistic = problems["logistic, wide"].loss
        yield logistic, 3, np.arange(logistic.dim) // 3
    yield losses.from_function(logistic.value, logistic.dim, gradient=logistic.gradient), 5, None
    for name in TABLES if folder else ():
        with np.load(folder / f"{name}.npz") as data:
            X, y = data["X"].astype(float), data["y"] == data["y"].max()
        loss = losses.Logistic(X / X.std(axis=0), y, l2=1e-3, fit_intercept=True)
        yield from ((loss, s, None) for s in (5, 10))


def measure(problems, seeds, **changes):
    """For each problem, the objective from each seed, and the time with these changes over without.

    The two runs of a problem follow one another, since a machine's speed drifts.
    """
    usual, funs, ratios = {name: getattr(TUNING, name) for name in changes}, [], []
    for loss, s, groups in problems:
        seconds = []
        for constants in changes, usual:
            for name, value in constants.items():
                setattr(TUNING, name, value)
            started = time.process_time()
            results = [sparsecon.minimize(loss, s, groups=groups, random_state=k) for k in seeds]
            seconds.append(time.process_time() - started)
            if constants is changes:
                funs.append([result.fun for result in results])
        ratios.append(seconds[0] / seconds[1])
    return np.array(funs), np.array(ratios)


def varied(name, factor, problems, seeds):
    usual = getattr(TUNING, name)
    value = min(usual * factor, 1.0) if name in SHARES else usual * factor
    value = max(round(value), 1) if isinstance(usual, int) else value
    return measure(problems, seeds, **{name: value})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=NUMBERS)
    parser.add_argument("--data", type=pathlib.Path, help="a folder of .npz files")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    problems, seeds = list(cases(arguments.data)), range(arguments.seeds)
    with threadpool_limits(1):
        measure(problems, seeds)  # compiles
        usual = measure(problems, seeds)
        runs = {n: [varied(n, f, problems, seeds) for f in (0.5, 2)] for n in arguments.names}
    every = [usual, *(run for pair in runs.values() for run in pair)]
    best = np.min([funs.min(axis=1) for funs, _ in every], axis=0)

    def cell(funs, ratios):
        return f"{gmean(funs.mean(axis=1) / best) - 1:.1%} in {gmean(ratios):.2f}"

    print("With the usual constants, excess and relative time:", cell(*usual))
    rows = [[f"`{n}`", f"{getattr(TUNING, n):g}", *(cell(*r) for r in runs[n])] for n in runs]
    show(["constant", "value", "halved", "doubled"], rows)


if __name__ == "__main__":
    main()
