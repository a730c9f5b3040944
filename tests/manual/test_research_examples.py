import runpy
from pathlib import Path

import pytest

from sparsecon.solvers._base import SOLVERS

plt = pytest.importorskip("matplotlib.pyplot")
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(SOLVERS, "_entries", dict(SOLVERS._entries))

    def run(script, arguments):
        picture = tmp_path / "picture.png"
        main = runpy.run_path(str(EXAMPLES / script))["main"]
        outcome = main([*arguments.split(), "--output", str(picture)])
        assert picture.read_bytes().startswith(b"\x89PNG")
        return outcome

    yield run
    plt.close("all")


@pytest.mark.slow
def test_new_solver(run, capsys):
    ours, *others = run("new_solver.py", "--collection quick --seeds 1").rows
    assert (ours.solver, ours.status, ours.nnz) == ("random-pursuit", "converged", 3)
    assert ours.fun < ours.history.fun[0]
    assert all(row.fun < row.fun_at_zero for row in others)
    assert "random-pursuit" in capsys.readouterr().out


def test_phase_transition(run):
    shares = run("phase_transition.py", "--trials 1 --sizes 3 48")
    assert (shares.loc[3] == 1).all() and (shares.loc[48] == 0).all()


def test_index_tracking(run):
    ten, errors = run("index_tracking.py", "")
    assert len(ten.support) == 10 and ten.x.sum() == pytest.approx(1) and ten.x.max() <= 0.2
    assert errors["sparsecon"] < errors["the largest weights, refitted"]


def test_phase_retrieval(run):
    errors = run("phase_retrieval.py", "")
    assert errors["sparsecon"] < 0.01 < errors["the start"]


def test_unmixing(run):
    result, truth = run("unmixing.py", "")
    assert result.x == pytest.approx(truth, abs=0.05)


@pytest.mark.slow
def test_image_recovery(run):
    result, (zero_filled, ours) = run("image_recovery.py", "--side 128")
    assert result.success and ours < zero_filled / 2


def test_dummies_and_splines(run):
    assert run("dummies_and_splines.py", "").groups.tolist() == ["age", "dose", "town"]


@pytest.mark.slow
def test_report_table(run):
    table = run("report_table.py", "--splits 3")
    found = table.loc[table["adjusted_pvalue"] < 0.05, "group"]
    assert set(found) == {"arm", "decades", "stage", "marker7"}
    assert table.loc["arm: treated", "coef_low"] < -1 < table.loc["arm: treated", "coef_high"] < 0


@pytest.mark.slow
def test_differential_equation(run):
    models = run("differential_equation.py", "")
    for found, truth in zip(models["Huber's loss"], models["the truth"], strict=True):
        assert found == pytest.approx(truth, rel=0.05)
    assert list(map(set, models["least squares"])) != list(map(set, models["the truth"]))


@pytest.mark.slow
def test_precision_matrix(run):
    *shortcuts, ours = run("precision_matrix.py", "").values()
    assert ours > max(shortcuts)


@pytest.mark.slow
def test_efficient_frontier(run):
    for few, many in zip(*run("efficient_frontier.py", "--points 2"), strict=True):
        assert len(few.support) <= 10 and few.x[few.support].min() >= 0.05
        assert few.x.sum() == pytest.approx(1) and many.fun <= few.fun < 1.2 * many.fun


@pytest.mark.slow
def test_rebalancing(run):
    plans, errors = run("rebalancing.py", "--sizes 8 10")
    ours, shortcut = errors.values()
    assert (ours < shortcut).all() and plans.x.sum(axis=1) == pytest.approx(0, abs=1e-9)
    assert abs(plans.x[plans.x != 0]).min() >= 0.5


@pytest.mark.slow
def test_interactions(run):
    free, ruled = (set(m.get_feature_names_out()) for m in run("interactions.py", "").values())
    assert ruled == {*"abcdef", "ab", "ac", "bd", "ef"} != free
