"""Pictures of paths, cross-validation, supports and one run.

Each function takes the Matplotlib axes to draw on as `ax`, and returns them.
"""

from collections import Counter
from itertools import chain
from typing import Any

import numpy as np

from ._core.result import Result, choices_of
from ._paths.path import Path
from ._run.best_supports import BestSupports
from ._util.arrays import Indices
from ._util.extras import require
from ._util.names import groups_by_position
from ._util.validation import as_count

__all__ = [
    "best_supports",
    "coefficient_path",
    "convergence",
    "selection_frequency",
    "validation_curve",
]

_BACKGROUND = {"color": "0.8", "linewidth": 0.8, "zorder": 1}
_Groups = dict[Any, Any] | None  # the label of each feature


def coefficient_path(path: Any, *, max_labels: int = 10, ax: Any = None) -> Any:
    """Each feature's coefficient against s; with many outputs, the length of its coefficients.

    The features of a group share a colour and a name.

    Parameters
    ----------
    path
        A `sparsecon.Path`, or a fitted ``...CV`` estimator, whose chosen s is then marked.
    max_labels
        How many features or groups get a colour and a name; the rest are grey. Those of the chosen
        model come first, and then those that are in the most supports.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    max_labels, model = as_count(max_labels, "max_labels"), None
    if isinstance(path, Path):
        ascending, results, outputs = np.argsort(path.sizes), list(path), path[0].outputs
        sizes = path.sizes[ascending]
        coefs = path.x[ascending].reshape(len(path), -1, outputs).swapaxes(1, 2)
        groups = _groups_in(results)
    else:
        _require_cross_validated(model := path, "path must be a sparsecon.Path or")
        sizes, results, outputs = model.sizes_, [model.result_], model.result_.outputs
        coefs, groups = model.coef_path_.reshape(len(sizes), outputs, -1), _groups_of(model)
    used = np.flatnonzero(coefs.any(axis=(0, 1)))
    values = coefs[:, 0, used] if outputs == 1 else np.linalg.norm(coefs[..., used], axis=1)
    chosen = np.isin(used, [] if model is None else model.support_)
    order = np.lexsort([-np.abs(values).max(axis=0), -(values != 0).sum(axis=0), ~chosen])
    ax = axes_for(ax)
    for rank, (name, features) in enumerate(_units(used[order], groups, results[0])):
        first, *others = values[:, used.searchsorted(features)].T
        style = {"marker": "."} if rank < max_labels else _BACKGROUND
        (line,) = ax.plot(sizes, first, label=name if rank < max_labels else None, **style)
        for curve in others:
            ax.plot(sizes, curve, **style | {"color": line.get_color()})
    if model is not None:
        _mark_size(ax, model)
    _label(ax, _size_in_words(groups), "coefficient" if outputs == 1 else "length of coefficients")
    _legend_beside(ax)
    return ax


def validation_curve(model: Any, *, ax: Any = None) -> Any:
    """A fitted ``...CV`` estimator's held-out score against s, with the chosen s marked.

    There is one curve for each ridge. The chosen one is bold, in a band of one standard error.
    With the default scoring it shows the deviance, so lower is better. Scores far worse than those
    of the smallest size are cut off.
    """
    _require_cross_validated(model, "model must be")
    table, ax, sign = model.cv_results_, axes_for(ax), -1 if model.scoring is None else 1
    scores, ridges = table["mean_test_score"], np.unique(table["l2"])
    colours = _pyplot().get_cmap("viridis")(np.linspace(0, 0.9, len(ridges)))
    for l2, colour in zip(ridges, colours, strict=True):
        rows, is_chosen = (table["l2"] == l2) & np.isfinite(scores), l2 == model.l2_
        sizes, error = table["n_nonzero_coefs"][rows], table["sem_test_score"][rows]
        mean = sign * scores[rows]
        style = {"linewidth": 2.2, "zorder": 3} if is_chosen else {"linewidth": 1, "markersize": 2}
        ax.plot(sizes, mean, marker=".", color=colour, label=f"l2 = {l2:.3g}", **style)
        if is_chosen:
            ax.fill_between(sizes, mean - error, mean + error, color=colour, alpha=0.2, lw=0)
    _cut_off_overfitting(ax, model, sign)
    _mark_size(ax, model)
    score = model.scoring if isinstance(model.scoring, str) else "score"
    _label(ax, _size_in_words(_groups_of(model)), f"held-out {'deviance' if sign < 0 else score}")
    _legend_beside(ax)
    return ax


def selection_frequency(model: Any, *, max_labels: int = 20, ax: Any = None) -> Any:
    """How often the folds of a fitted ``...CV`` estimator chose each feature or group.

    A short bar in colour is a feature of the model that other rows might not have chosen. A long
    grey one could as well have been in the model.

    Parameters
    ----------
    model
        The estimator, whose ``selection_frequency_`` is drawn.
    max_labels
        The most bars. The model's own features have the first claim on them.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    _require_cross_validated(model, "model must be")
    if (shares := model.selection_frequency_) is None:
        raise ValueError("model was stored without selection_frequency_. Fit it again.")
    chosen = model.get_support()
    order = np.lexsort([-shares, ~chosen])[: np.count_nonzero(chosen | (shares > 0))]
    units = _units(order, _groups_of(model), model.result_)
    shown = sorted(units[: as_count(max_labels, "max_labels")], key=lambda u: -shares[u[1]].max())
    lengths = np.array([shares[features].max() for _, features in shown])
    is_in = np.array([chosen[features].any() for _, features in shown], bool)
    ax = axes_for(ax)
    for rows, colour, label in (is_in, "C0", "in the model"), (~is_in, "0.7", "left out"):
        if rows.any():  # the edge shows a feature that no fold chose
            style = {"color": colour, "edgecolor": colour, "linewidth": 2, "label": label}
            ax.barh(np.flatnonzero(rows), lengths[rows], height=0.55, **style)
    ax.set_yticks(range(len(shown)), [name for name, _ in shown], fontsize="small")
    hidden = len(units) - len(shown)
    across = "share of the folds that chose it" + f" ({hidden} more not shown)" * (hidden > 0)
    ax.set(xlabel=across, xlim=(-0.01, 1.01), ylim=(max(len(shown), 1) - 0.4, -0.6))
    _legend_beside(ax)
    return ax


def best_supports(best: BestSupports, *, max_labels: int = 30, ax: Any = None) -> Any:
    """A row for each support, with its objective, and a column for each feature or group.

    The features that all supports share come first. In each row, those that stand in for members
    of the best support have another colour, and the members that they replace leave a ring.

    Parameters
    ----------
    best
        What `sparsecon.best_supports` returned.
    max_labels
        The most columns. Shared features are the first to be left out.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    if not isinstance(best, BestSupports):
        raise TypeError(f"best must be what sparsecon.best_supports returns, not {best!r}.")
    most, ax = as_count(max_labels, "max_labels", minimum=1), axes_for(ax)
    rows = [dict.fromkeys(choices_of(result)) for result in best]
    counts = Counter(name for row in rows for name in row)
    names = sorted(counts, key=lambda name: (name not in rows[0], -counts[name]))
    names = names[min(len(best.shared), max(len(names) - most, 0)) :][:most]
    is_in = np.array([[name in row for name in names] for row in rows], bool)
    is_shared = is_in.all(axis=0)
    for marks, label, style in [
        (is_in & is_shared, "in all", {"color": "0.35"}),
        (is_in & is_in[0] & ~is_shared, "in the best", {"color": "C0"}),
        (~is_in & is_in[0], "replaced", {"color": "C0", "facecolor": "none"}),
        (is_in & ~is_in[0], "stands in", {"color": "C1"}),
    ]:
        if marks.any():
            ax.scatter(*marks.nonzero()[::-1], s=60, label=label, zorder=2, **style)
    ax.set_xticks(range(len(names)), map(str, names), rotation=90, fontsize="small")
    ax.set_yticks(range(len(best)), [f"{fun:.5g}" for fun in best.fun])
    hidden = len(counts) - len(names)
    across = "feature" if best[0].groups is None else "group"
    ax.set(xlabel=across + f" ({hidden} more not shown)" * (hidden > 0), ylabel="objective")
    ax.set_ylim(len(best) - 0.4, -0.6)
    ax.grid(color="0.92")
    _legend_beside(ax)
    return ax


def convergence(result: Result, *, against: str = "iteration", ax: Any = None) -> Any:
    """One run's objective against "iteration" or "time". Runs may share the same axes.

    For ``"exact"``, a dashed line shows the lower bound that had been proved by then. The scale is
    logarithmic if all that is drawn is positive, and spans more than a factor of ten.
    """
    if not isinstance(result, Result):
        raise TypeError(
            f"result must be a sparsecon.Result, such as an estimator's result_, not {result!r}."
        )
    if against not in ("iteration", "time"):
        raise ValueError(f"against must be 'iteration' or 'time', not {against!r}.")
    ax, fun = axes_for(ax), result.history.fun
    steps = result.history.time if against == "time" else np.arange(1, len(fun) + 1)
    (line,) = ax.plot(steps, fun, marker=".", label=result.solver)
    bound = result.history.lower_bound
    known = np.isfinite(bound)
    if known.any() and (result.solver == "exact" or bound[0] < bound[-1]):
        style = {"color": line.get_color(), "linestyle": "--", "drawstyle": "steps-post"}
        label = f"{result.solver}, lower bound"
        ax.plot(steps[known], bound[known], marker="_", label=label, **style)
    low, high = ax.dataLim.intervaly
    ax.set_yscale("log" if 0 < 10 * low < high else "linear")
    _label(ax, "seconds" if against == "time" else against, "objective", whole=against != "time")
    ax.legend(frameon=False)
    return ax


def _require_cross_validated(model: Any, demand: str) -> None:
    if not hasattr(model, "coef_path_"):
        which = "an unfitted" if hasattr(model, "cv") and not hasattr(model, "coef_") else "this"
        raise TypeError(
            f"{demand} a fitted estimator such as SparseLinearRegressionCV, not {which} "
            f"{type(model).__name__}. For a pipeline, pass its step, such as pipeline[-1]."
        )


def axes_for(ax: Any) -> Any:
    return _pyplot().subplots(layout="constrained")[1] if ax is None else ax


def _pyplot() -> Any:
    return require("matplotlib.pyplot", "plot", "sparsecon.plots")


def _groups_in(results: list[Result]) -> _Groups:
    if results[0].groups is None:
        return None
    pairs = (zip(each.support, np.asarray(each.support_groups), strict=True) for each in results)
    return dict(chain.from_iterable(pairs))


def _groups_of(model: Any) -> _Groups:
    count = model.n_features_in_
    names = model.result_.feature_names or [str(j) for j in range(count)]
    labels = groups_by_position(model.feature_groups, names, count, "feature_groups")
    return None if labels is None else dict(enumerate(labels))


def _units(features: Indices, groups: _Groups, result: Result) -> list[tuple[str, list[int]]]:
    """The name and the features of each group in order of appearance, or else of each feature."""
    if groups is None:
        names, letter = result.feature_names, "x" if result.outputs == 1 else "W"
        return [(names[j] if names else f"{letter}[{j}]", [j]) for j in features]
    members: dict[Any, list[int]] = {}
    for j in features:
        members.setdefault(groups[j], []).append(j)
    return [(str(label), listed) for label, listed in members.items()]


def _size_in_words(groups: _Groups) -> str:
    return f"number of {'features' if groups is None else 'groups'}, s"


def _cut_off_overfitting(ax: Any, model: Any, sign: int) -> None:
    """Large models with little ridge can score so badly that all other curves would look flat."""
    table = model.cv_results_
    finite = np.isfinite(table["mean_test_score"])
    scores, sizes = table["mean_test_score"][finite], table["n_nonzero_coefs"][finite]
    best, error = scores.max(), np.nan_to_num(table["sem_test_score"][model.best_index_])
    reach = 1.5 * (best - scores[sizes == sizes.min()].min()) + 2 * error
    if 0 < reach < best - scores.min():
        ax.set_ylim(sorted([sign * (best - reach), sign * (best + error + reach / 20)]))


def _legend_beside(ax: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")


def _mark_size(ax: Any, model: Any) -> None:
    s = model.n_nonzero_coefs_
    ax.axvline(s, color="black", linestyle="--", linewidth=1, label=f"chosen: s = {s}")


def _label(ax: Any, across: str, up: str, *, whole: bool = True) -> None:
    ax.set(xlabel=across, ylabel=up)
    if whole:
        ax.locator_params(axis="x", integer=True)
