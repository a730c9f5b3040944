"""`encode` beside scikit-learn's and SPAMS's greedy coders. Needs `pip install spams-bin`.

    python benchmarks/encoding.py [--signals 5000]

Errors are sums of squares over all signals, as a multiple of that of scikit-learn's OMP. All three
are given the same dictionary with columns of length 1, and may use every core.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import spams
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.linear_model import orthogonal_mp
from tables import show, timed

import sparsecon


def photograph(side, count):
    """Patches of a flower, and four times as many cosines as a patch has pixels."""
    waves = np.cos(np.pi * np.outer(np.arange(side) + 0.5, np.arange(2 * side)) / (2 * side))
    grey = load_sample_image("flower.jpg").mean(axis=2)
    patches = extract_patches_2d(grey, (side, side), max_patches=count, random_state=1)
    return np.kron(waves, waves), patches.reshape(count, -1).T


def planted(n, p, s, count):
    """Gaussian columns, of which s make up each signal, with a tenth as much noise."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    Y = np.column_stack([X[:, rng.choice(p, s, replace=False)].sum(axis=1) for _ in range(count)])
    return X, Y + 0.1 * np.sqrt(s) * rng.standard_normal(Y.shape)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--signals", type=int, default=5000)
    count = parser.parse_args().signals
    warnings.filterwarnings("ignore", "Orthogonal matching pursuit ended prematurely")
    cases = [
        ("patches", 4, photograph(8, count)),
        ("patches", 10, photograph(8, count)),
        ("patches", 20, photograph(16, count // 5)),
        ("Gaussian", 12, planted(64, 256, 12, count)),
        ("Gaussian", 5, planted(100, 10_000, 5, count // 25)),
    ]
    rows = []
    for name, s, (X, Y) in cases:
        X, Y = np.asfortranarray(X / np.linalg.norm(X, axis=0)), np.asfortranarray(Y)
        coders = [
            partial(sparsecon.encode, X, Y, s),
            partial(orthogonal_mp, X, Y, n_nonzero_coefs=s, precompute=X.shape[1] < 5000),
            partial(spams.omp, Y, X, L=s),
        ]
        sparsecon.encode(X, Y[:, :4], s)  # compiles
        codes, seconds = zip(*map(timed, coders), strict=True)
        ours, usual, theirs = (np.sum((X @ W - Y) ** 2) for W in codes)
        times = [f"{1e6 * each / Y.shape[1]:,.0f}" for each in seconds]
        case = f"{Y.shape[1]:,} {name}, {len(X)} × {X.shape[1]:,}"
        rows.append([case, s, *times, f"{ours / usual:.2f}", f"{theirs / usual:.2f}"])
    header = ["signals, dictionary", "s", "`encode`, µs a signal", "scikit-learn", "SPAMS"]
    show([*header, "error of `encode`", "error of SPAMS"], rows)


if __name__ == "__main__":
    main()
