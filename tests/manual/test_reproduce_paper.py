"""examples/reproduce_paper.py, on small problems and files of its own making."""

import gzip
import runpy
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file
from sklearn.metrics import log_loss
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler

from sparsecon import minimize
from sparsecon.datasets import make_logistic
from sparsecon.losses import Logistic

SCRIPT = Path(__file__).parents[2] / "examples" / "reproduce_paper.py"


@pytest.fixture
def run(capsys):
    """The rows of the last table: for each label, the columns before the status."""
    main = runpy.run_path(str(SCRIPT))["main"]

    def table(*arguments):
        main([str(argument) for argument in arguments])
        rows = capsys.readouterr().out.split("\n\n")[-1].strip().splitlines()[2:]
        return {row[:19].strip(): [float(cell) for cell in row[19:].split()[:-1]] for row in rows}

    return table


@pytest.mark.slow
@pytest.mark.parametrize("example", ["4.1", "4.2"])
def test_every_method_has_a_row(run, example):
    rows = run("--example", example, "--p", 100)
    assert len(rows) == 11
    assert all(row[1] < np.log(2) for row in rows.values())
    assert all(row[-1] == 5 for label, row in rows.items() if "paper" not in label)


def test_the_smaller_ridge_lowers_the_loss(run):
    rows = run("--example", "4.2", "--p", 400, "--methods", "nslr")
    assert rows["nslr, then 1e-8/n"][1] < rows["nslr"][1] / 100


def test_refitted_methods_keep_to_s(run):
    rows = run("--example", "4.2", "--p", 100, "--refit", "--methods", "slep", "gist")
    assert [row[-1] for row in rows.values()] == [5, 5]


@pytest.mark.parametrize("form", ["npz", "libsvm", "sparse", "windows", "utf-16", "gzip"])
def test_files_are_read_and_scaled(run, tmp_path, form):
    X, y, _ = make_logistic(80, 10, 3)
    X = np.where(X > 1, X, 0) if form == "sparse" else 7 * X + 3
    train, test = tmp_path / "train.txt", tmp_path / "test.txt"
    for path, part in ((train, slice(60)), (test, slice(60, None))):
        dump_svmlight_file(X[part], y[part] + 1, str(path), zero_based=False)
    if form in ("windows", "utf-16"):
        encoding = "utf-8-sig" if form == "windows" else form
        train.write_text(train.read_text(), encoding, newline="\r\n")
    if form == "gzip":
        (train := tmp_path / "t.gz").write_bytes(
            gzip.compress((tmp_path / "train.txt").read_bytes())
        )
    files = [train, "--test", test]
    if form == "npz":
        files = [tmp_path / "data.npz"]
        np.savez(files[0], X=X[:60], y=y[:60], X_test=X[60:], y_test=y[60:])
    row = run("--data", *files, "--s", 3, "--methods", "grasp")["grasp"]

    Z = (MaxAbsScaler() if form == "sparse" else MinMaxScaler((-1, 1))).fit(X[:60]).transform(X)
    result = minimize(Logistic(Z[:60], y[:60]), 3, solver="grasp")
    held_out = log_loss(y[60:], 1 / (1 + np.exp(-Z[60:] @ result.x)))
    assert (row[0], row[3]) == pytest.approx((result.fun, held_out), rel=6e-3)  # three digits


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("colon.txt", "label,a,b\n1,2,3\n", "expected LIBSVM"),
        ("colon.txt", "1 1:2\n1 1:3\n", "class"),
        ("colon.txt", "1 1:2\n0 1:nan\n", "NaN"),
        ("colon.npz", "1 1:2\n0 1:3\n", "not an .npz"),
        ("other.txt", "1 1:2\n0 1:3\n", "--s"),
    ],
)
def test_a_bad_file_is_refused(run, tmp_path, capsys, name, content, cause):
    (tmp_path / name).write_text(content)
    with pytest.raises(SystemExit):
        run("--data", tmp_path / name)
    assert cause in capsys.readouterr().err
