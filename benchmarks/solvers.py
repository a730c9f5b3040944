"""Every solver on the same problems, with performance profiles; and two of them beside skscope's.

    python benchmarks/solvers.py [--plot FILE]
    python benchmarks/solvers.py skscope

The first needs scikit-learn, for its copies of three data sets, and pandas.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
from scipy.stats import gmean
from tables import show

import sparsecon
from sparsecon import datasets, solvers
from sparsecon.losses import LeastSquares, Logistic

MAIN = ["auto", "nht", "multistart", "exact", "full-cw", "zero-cw", "iht", "nslr"]
GREEDY = ["foba", "gpgn", "grasp", "htp", "nhtp", "ntgp", "omp", "scope"]
PENALISED = {name: name for name in ("glmnet", "irls-lars", "lassplore", "slep", "apg", "gist")} | {
    f"{name}, {penalty}": method(penalty=penalty)
    for name, method in (("apg", solvers.APG), ("gist", solvers.GIST))
    for penalty in ("scad", "mcp")
}
KINDS = {"main": MAIN, "greedy rivals": GREEDY, "penalised rivals": list(PENALISED)}
SECONDS = 0.5


def problems():
    """Standardised, since most of the rivals depend on the units of the columns."""
    from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits
    from sklearn.preprocessing import PolynomialFeatures, scale

    diabetes, digits = load_diabetes(), load_digits()
    tables = {
        "breast cancer": (Logistic, *load_breast_cancer(return_X_y=True)),
        "diabetes": (
            LeastSquares,
            PolynomialFeatures(include_bias=False).fit_transform(diabetes.data),
            scale(diabetes.target),
        ),
        "digits": (Logistic, digits.data[:400], digits.target[:400] % 2),
    }
    real = {
        name: family(scale(X), y, l2=1e-3, fit_intercept=True)
        for name, (family, X, y) in tables.items()
    }
    return real | {k: one for k, one in datasets.collection("selection").items() if "rho" in k}


def everything(plot):
    losses, methods = problems(), {name: name for name in MAIN + GREEDY} | PENALISED
    sparsecon.compare(losses, 1, methods, max_iter=1, warm_up=False)  # loads the compiled code
    comparison = sparsecon.compare(losses, [5, 10, 20], methods, time_limit=SECONDS, warm_up=False)
    gap, time, status = (
        comparison.to_frame().pivot(index=["problem", "s"], columns="solver", values=column)
        for column in ("gap", "time", "status")
    )
    rows = [
        [
            f"`{name}`",
            f"{gap[name].mean():.2%}",
            (gap[name] < 1e-7).sum(),
            *((gap[name] < gap[ours] - 1e-7).sum() for ours in ("auto", "nht")),
            f"{gmean(time[name] / time['auto']):.2f}",
            status[name].isin(["time-limit", "budget-spent"]).sum(),
        ]
        for name in gap.mean().sort_values().index
    ]
    header = ["mean gap", f"best, of {len(gap)}", "beats `auto`", "beats `nht`"]
    show(["solver", *header, "time, `auto` = 1", "at the limit"], rows)
    rivals = gap.drop(columns=["auto", "nht", "multistart", "exact"])
    lost = [
        [*case, f"`{gaps.idxmin()}`", f"{gaps.min():.2%}", f"{gap['auto'][case]:.2%}"]
        for case, gaps in rivals.iterrows()
        if gaps.min() < gap["auto"][case] - 1e-7
    ]
    show(["where `auto` loses", "s", "to", "its gap", "that of `auto`"], lost)
    if plot:
        draw(comparison, plot)


def draw(comparison, path):
    """Every panel is a profile over all the solvers, and shows one kind beside `auto`."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(3, 2, figsize=(10, 10.5), layout="constrained")
    for (kind, names), pair in zip(KINDS.items(), axes, strict=True):
        for metric, ax in zip(("fun", "time"), pair, strict=True):
            comparison.plot_profile(metric, max_gap=0.01, ax=ax)
            for line in list(ax.lines):
                if line.get_label() == "auto":
                    line.set(color="black", linestyle="-")
                elif line.get_label() in names:
                    line.set_color(f"C{names.index(line.get_label())}")
                else:
                    line.remove()
            ax.get_legend().remove()
            ax.set_title(kind)
        pair[1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.savefig(path, dpi=100)


def beside_skscope():
    """How often our `scope` and `foba` end on the very support that skscope's solvers do."""
    import jax
    import jax.numpy as jnp
    from skscope import FobaSolver, ScopeSolver

    jax.config.update("jax_enable_x64", True)
    families = [
        (LeastSquares, datasets.make_least_squares, lambda eta, y: (eta - y) ** 2 / 2),
        (Logistic, datasets.make_logistic, lambda eta, y: jnp.logaddexp(0, eta) - y * eta),
    ]
    rows = []
    for name, peer in (("scope", ScopeSolver), ("foba", FobaSolver)):
        same = []
        for (family, make, term), seed, (s, width) in product(
            families, range(6), [(5, 1), (12, 1), (4, 4)]
        ):
            n, p = (60, 120) if seed < 3 else (100, 400)
            X, y, _ = make(n, p, 10, rho=0.8, random_state=seed)
            groups = np.arange(p) // width

            def objective(x, data, term=term):
                return term(data[0] @ x, data[1]).mean() + 1e-2 / 2 * x @ x

            theirs = peer(p, s, group=groups).solve(objective, (X, y), jit=True)
            ours = sparsecon.minimize(family(X, y, l2=1e-2), s, solver=name, groups=groups)
            same.append(np.array_equal(ours.support, np.flatnonzero(theirs)))
        rows.append([f"`{name}`", len(same), sum(same)])
    show(["solver", "cases", "the same support"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("section", nargs="?", choices=["skscope"])
    parser.add_argument("--plot", type=Path, help="where to save the profiles")
    arguments = parser.parse_args()
    beside_skscope() if arguments.section else everything(arguments.plot)


if __name__ == "__main__":
    main()
