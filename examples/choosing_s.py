"""From a table to a validated model: which measurements tell a malignant tumour from a benign one?

    python examples/choosing_s.py [FOLDER]

Needs the extras sklearn, pandas and plot. The pictures go to FOLDER, by default the current one.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sparsecon
from sparsecon import plots
from sparsecon.estimators import SparseLogisticRegressionCV


def main(folder):
    X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    y = y.map({0: "malignant", 1: "benign"})
    X, X_test, y, y_test = train_test_split(X, y, stratify=y, random_state=0)

    scaler = StandardScaler().set_output(transform="pandas")
    pipeline = make_pipeline(scaler, SparseLogisticRegressionCV(rule="1se")).fit(X, y)
    model = pipeline[-1]
    print(model.result_)
    print(f"accuracy on rows that were held back: {pipeline.score(X_test, y_test):.3f}\n")

    loss = sparsecon.losses.Logistic(scaler.transform(X), y, l2=model.l2_, fit_intercept=True)
    path = sparsecon.path(loss, range(1, 11))
    print(path)
    print(f"BIC chooses s = {path.select('bic').s}")

    figure, axes = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
    plots.validation_curve(model, ax=axes[0])
    plots.coefficient_path(model, ax=axes[1])
    figure.savefig(folder / "choosing-s.png")

    figure, ax = plt.subplots(figsize=(5.5, 3.2), layout="constrained")
    for solver in ("auto", "zero-cw"):
        plots.convergence(sparsecon.minimize(loss, 5, solver=solver), ax=ax)
    figure.savefig(folder / "convergence.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
