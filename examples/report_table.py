"""From a raw frame with categories to the table for a report.

    python examples/report_table.py [--output report_table.png] [--splits 50]

In this simulated trial, relapse depends on the treatment, age, the stage and one of 20 markers. The
treatment is always in the model, and a category's dummies are chosen and tested together. The odds
ratios, intervals and p-values allow for the search among the 25 variables.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sparsecon.estimators import SparseLogisticRegression, StabilitySelection

PATIENTS = 1200


def simulate(rng):
    frame = pd.DataFrame(
        {
            "arm": rng.choice(["control", "treated"], PATIENTS),
            "decades": rng.uniform(3, 8, PATIENTS),
            "stage": rng.choice(["I", "II", "III"], PATIENTS),
            "sex": rng.choice(["female", "male"], PATIENTS),
            "site": rng.choice(["Bath", "Cork", "Derby", "Leeds"], PATIENTS),
        }
    )
    shared = rng.standard_normal(PATIENTS)
    for k in range(20):
        frame[f"marker{k}"] = 0.6 * shared + 0.8 * rng.standard_normal(PATIENTS)
    odds = -1.0 * (frame["arm"] == "treated") + 0.4 * (frame["decades"] - 6)
    odds += frame["stage"].map({"I": 0, "II": 0.5, "III": 1.3}) + 0.6 * frame["marker7"]
    return frame, odds + rng.logistic(size=PATIENTS) > 0


def forest_plot(table):
    figure, ax = plt.subplots(figsize=(7, 3), layout="constrained")
    rows, colours = np.arange(len(table)), np.where(table["note"] == "reference", "0.6", "C0")
    ax.axvline(1, color="k", linewidth=0.8)
    ax.hlines(rows, table["odds_ratio_low"], table["odds_ratio_high"], colours)
    ax.scatter(table["odds_ratio"], rows, c=colours, zorder=3)
    labels = [f"{name} ({share:.0%})" for name, share in table["frequency"].items()]
    ax.set_yticks(rows, labels)
    ax.set(xscale="log", xlabel="odds ratio of relapse, with its 95% interval")
    ax.set_xticks([0.25, 0.5, 1, 2, 4, 8], ["1/4", "1/2", "1", "2", "4", "8"])
    ax.set(ylabel="feature (how often it was chosen)")
    ax.minorticks_off()
    ax.invert_yaxis()
    return figure


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", default="report_table.png")
    parser.add_argument("--splits", type=int, default=50)
    options = parser.parse_args(arguments)

    frame, relapsed = simulate(np.random.default_rng(0))
    X = pd.get_dummies(frame, prefix_sep=": ")
    variables = [name.split(":")[0] for name in X]
    model = SparseLogisticRegression(
        6, keep=["arm: treated"], feature_groups=variables, standardize=True
    )
    selector = StabilitySelection(model, options.splits, progress=True).fit(X, relapsed)
    table = selector.summary(min_frequency=0.3)
    report = table.drop(columns=["group", "coef", "coef_low", "coef_high"])
    print(report.to_string(float_format="{:.3g}".format))  # or to_csv, to_excel, to_latex
    forest_plot(table[table["frequency"] > 0.5]).savefig(options.output, dpi=100)
    return table


if __name__ == "__main__":
    main()
