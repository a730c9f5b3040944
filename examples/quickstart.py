"""From 60 samples of 2,000 genes, find the 10 that classify best, and see how far to trust them.

usage: python quickstart.py [DATA.npz] [-s SIZE]
"""

import argparse
import zipfile

import numpy as np

import sparsecon
from sparsecon.datasets import make_logistic
from sparsecon.losses import Logistic


def read(path: str) -> tuple[np.ndarray, np.ndarray]:
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path} is missing, or is not an .npz file.")
    with np.load(path) as file:
        if not {"X", "y"} <= set(file):
            raise ValueError(f"{path} must hold arrays X and y, but holds {list(file)}.")
        return file["X"].astype(float), file["y"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", help="an .npz file with X and two-class labels y")
    parser.add_argument("-s", type=int, default=10, help="how many features to choose")
    arguments = parser.parse_args()
    try:
        if arguments.data:
            X, y = read(arguments.data)
        else:
            print("No data given, so this is a simulated study.")
            study = make_logistic(60, 2000, 10)
            X, y = study.X, study.y
        Logistic(X, y)  # says what is wrong with the data before scaling can blur it
        # A ridge treats all columns alike, so give them the same spread.
        spread = X.std(axis=0)
        X = (X - X.mean(axis=0)) / np.where(spread > 0, spread, 1)
        loss = Logistic(X, y, l2=1e-3, fit_intercept=True)
        result = sparsecon.minimize(loss, s=arguments.s)
    except ValueError as error:
        parser.error(str(error))

    print(f"{X.shape[0]} samples, {X.shape[1]:,} genes\n")
    print(result)
    print("\nChosen genes (columns of X):", *result.support)
    print("Stationarity report:", result.stationarity)


if __name__ == "__main__":
    main()
