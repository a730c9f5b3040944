import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from problems import data, make_loss

from sparsecon import losses, minimize, path, plots
from sparsecon.estimators import SparseLinearRegression, SparseLinearRegressionCV


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def curves(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_coefficient_path_draws_each_feature_under_its_name():
    X = pd.DataFrame(np.eye(3), columns=["a", "b", "c"])
    results = path(losses.LeastSquares(X, [3.0, 1.0, -2.0]), [3, 1, 2])
    ax = plots.coefficient_path(results, max_labels=2)
    assert len(ax.lines) == 3
    assert [text.get_text() for text in ax.get_legend().texts] == ["a", "c"]
    np.testing.assert_allclose(curves(ax)["c"], [[1, 0], [2, -2], [3, -2]])
    assert not plots.coefficient_path(path(make_loss("logistic"), [0])).lines


@pytest.mark.parametrize(("scoring", "sign"), [(None, -1), ("r2", 1)])
def test_validation_curve_shows_means_errors_and_the_choice(scoring, sign):
    model = SparseLinearRegressionCV([1, 4], l2=[0, 1], scoring=scoring).fit(*data("least-squares"))
    ax, table = plots.validation_curve(model), pd.DataFrame(model.cv_results_).query("l2 == 0")
    mean, error = sign * table["mean_test_score"], table["sem_test_score"]
    assert curves(ax)["l2 = 0"][:, 1] == pytest.approx(mean)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((min(mean - error), max(mean + error)))
    for axes in (ax, plots.coefficient_path(model)):
        assert curves(axes)["chosen: s = 4"][0, 0] == 4


@pytest.mark.parametrize(("family", "scale"), [("poisson", "linear"), ("least-squares", "log")])
def test_convergence(family, scale):
    X, _ = data(family)
    loss = losses.get(family)(
        X, 9 + 99 * np.abs(X[:, 0]) if family == "poisson" else X[:, 0] - X[:, 1], l2=1e-4
    )
    result = minimize(loss, 4, solver="iht")
    ax = plots.convergence(result, against="time")
    assert np.array_equal(curves(ax)["iht"].T, [result.history.time, result.history.fun])
    assert ax.get_yscale() == scale


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def test_a_group_has_one_name_and_one_colour():
    (X, y), labels = data("least-squares", p=6), list("aabbcc")
    results = path(losses.LeastSquares(X, y), [1, 2, 3], groups=labels)
    model = SparseLinearRegressionCV(l2=0, feature_groups=labels).fit(X, y)
    for ax in map(plots.coefficient_path, (results, model)):
        colours = [line.get_color() for line in ax.lines[:6]]
        assert sorted(legend(ax)[:3]) == ["a", "b", "c"] and "groups" in ax.get_xlabel()
        assert colours[::2] == colours[1::2] and len(set(colours)) == 3
    bars = [tick.get_text() for tick in plots.selection_frequency(model).get_yticklabels()]
    assert len(set(bars)) == len(bars) and set(model.result_.groups) <= set(bars)


@pytest.mark.parametrize("groups", [{"a2": "a", "a1": "a"}, lambda name: name[0]])
def test_groups_by_name_are_drawn_as_groups(groups):
    X, y = data("least-squares", p=4)
    model = SparseLinearRegressionCV([3], l2=0, feature_groups=groups)
    model.fit(pd.DataFrame(X, columns=["b", "a1", "c", "a2"]), y)
    assert sorted(legend(plots.coefficient_path(model))[:-1]) == ["a", "b", "c"]
    bars = plots.selection_frequency(model).get_yticklabels()
    assert sorted(tick.get_text() for tick in bars) == ["a", "b", "c"]


def test_a_feature_with_many_outputs_has_one_curve():
    X = pd.DataFrame(np.eye(3), columns=["a", "b", "c"])
    results = path(losses.MultiTask(X, [[3.0, -4.0], [0.0, 1.0], [0.1, 0.0]]), [1, 2])
    drawn = curves(plots.coefficient_path(results))
    assert list(drawn) == ["a", "b"]
    np.testing.assert_allclose([drawn["a"][:, 1], drawn["b"][:, 1]], [[5, 5], [0, 1]], atol=1e-12)
    X, y = data("least-squares")
    model = SparseLinearRegressionCV([2], l2=0).fit(X, np.column_stack([y, -y]))
    (j, _), drawn = model.support_, curves(plots.coefficient_path(model))
    assert drawn[f"W[{j}]"][0, 1] == pytest.approx(2**0.5 * abs(model.coef_[0, j]))


def test_selection_frequency_has_a_bar_for_each_feature_that_was_chosen():
    model = SparseLinearRegressionCV([6], l2=0).fit(*data("least-squares"))
    ax, shares = plots.selection_frequency(model), model.selection_frequency_
    features = [int(tick.get_text()[2:-1]) for tick in ax.get_yticklabels()]
    assert sorted(features) == np.union1d(model.support_, shares.nonzero()).tolist()
    for bars, is_in in zip(ax.containers, (True, False), strict=True):
        for bar in bars:
            j = features[round(bar.get_center()[1])]
            assert (bar.get_width(), j in model.support_) == (shares[j], is_in)
    assert len(plots.selection_frequency(model, max_labels=2).patches) == 2


@pytest.mark.filterwarnings("ignore:No size clearly beats")
def test_overfitting_does_not_flatten_the_validation_curve():
    model = SparseLinearRegressionCV(range(1, 24), l2=0).fit(*data("least-squares", n=30, p=24))
    (low, high), scores = plots.validation_curve(model).get_ylim(), model.cv_results_
    deviances = -scores["mean_test_score"]
    assert low < deviances.min() <= deviances[0] < high < deviances.max()


def test_convergence_draws_the_bound_of_a_proof():
    result = minimize(make_loss("logistic"), 3, solver="exact")
    drawn = curves(plots.convergence(result))
    assert np.array_equal(drawn["exact"][:, 1], result.history.fun)
    assert np.array_equal(drawn["exact, lower bound"][:, 1], result.history.lower_bound)
    assert len(plots.convergence(minimize(make_loss("logistic"), 3)).lines) == 1


def test_refusals():
    model = SparseLinearRegression(1).fit(*data("least-squares"))
    for plot in (plots.validation_curve, plots.coefficient_path, plots.selection_frequency):
        with pytest.raises(TypeError, match="such as SparseLinearRegressionCV"):
            plot(model)
    with pytest.raises(TypeError, match="result_"):
        plots.convergence(model)
    with pytest.raises(ValueError, match="against"):
        plots.convergence(model.result_, against="passes")


def test_the_example(tmp_path, capsys):
    runpy.run_path(Path(__file__).parents[2] / "examples" / "choosing_s.py")["main"](tmp_path)
    assert float(capsys.readouterr().out.partition("held back: ")[2].split()[0]) > 0.9
    assert len(list(tmp_path.glob("*.png"))) == 2
