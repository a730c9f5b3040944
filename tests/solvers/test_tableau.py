"""The tableau and its scores, against dense algebra."""

from itertools import product

import numpy as np
import pytest

from sparsecon._core.feasible import FeasibleSet
from sparsecon._jit.decorators import entry
from sparsecon.solvers._search import scoring, shortlist, tableau

DIM = 8


@entry
def move(address, leaving, entering):
    if leaving >= 0:
        tableau.drop(address, leaving)
    if entering >= 0:
        tableau.add(address, entering)
    tableau.respect_bounds(address)


@entry
def score_groups(address, out, kind):
    scoring.score_groups(address, out, kind)


class Model:
    """xᵀHx/2 + cᵀx, assembled at its best point on some units of equal width."""

    def __init__(self, units, width=1, **constraints):
        rng = np.random.default_rng(0)
        X = rng.normal(size=(20, DIM)) + rng.normal(size=(20, 1))
        self.H, self.c, self.width = X.T @ X, -X.T @ rng.normal(X[:, :5].sum(axis=1) / 5), width
        self.values = values = FeasibleSet(DIM, DIM, **constraints).values
        self.columns = shortlist.new_columns(values, DIM // width, self.H.copy(), with_slacks=True)
        columns, support = self.columns.record, self.columns_of(units)
        shortlist.copy_constraints(columns, values, np.arange(DIM))
        columns.starts[:], columns.row_in_H[:] = np.arange(0, DIM + 1, width), -1
        columns.row_in_H[:DIM], n = np.arange(DIM), len(columns.low)
        self.packed, self.scratch = (
            shortlist.new_tableau(self.columns, np.empty((n, n)), width) for _ in range(2)
        )
        t, (self.start, x) = self.packed.record, self.best(units)
        g = self.H @ x + self.c
        multipliers = values.multipliers(support, x[support], g[support], np.diag(self.H)[support])
        t.x[:DIM], t.g[:DIM], t.chosen[list(units)] = x, g, 1
        t.g[:] += multipliers @ columns.A
        t.x[DIM:] = (values.rows.A @ x)[values.rows.lb < values.rows.ub].round(12)
        for e in range(width):
            t.Q[e, : DIM - e] = np.diag(self.H, e)
        tableau.assemble(self.packed.address, support)

    def columns_of(self, units):
        return np.flatnonzero(np.isin(np.arange(DIM) // self.width, list(units)))

    def best(self, units):
        """The least value and its point, from the linear system of every set of binding limits."""
        support, values, found = self.columns_of(units), self.values, [(np.inf, None)]
        A = np.vstack([np.eye(DIM)[support], values.rows.A])[:, support]
        lb = np.append(values.low[support], values.rows.lb)
        ub = np.append(values.high[support], values.rows.ub)
        sides = [[np.nan, *filter(np.isfinite, {*pair})] for pair in zip(lb, ub, strict=True)]
        for b in map(np.array, product(*sides)):
            C, x = A[b == b], np.zeros(DIM)
            K = np.block([[self.H[np.ix_(support, support)], C.T], [C, np.zeros((len(C), len(C)))]])
            z = np.linalg.lstsq(K, np.append(-self.c[support], b[b == b]), rcond=None)[0]
            x[support] = z[: len(support)].round(14)
            if (lb - 1e-10 <= A @ x[support]).all() and (A @ x[support] <= ub + 1e-10).all():
                found.append((x @ self.H @ x / 2 + self.c @ x, x))
        return min(found, key=lambda each: each[0])

    def scores(self, kind):
        out = shortlist.new_scores(DIM // self.width, self.scratch)
        scorer = scoring.score_singles if self.width == 1 else score_groups
        scorer(self.packed.address, out.address, kind)
        return out.record


def test_the_rows_are_the_blocks_that_the_docstring_names():
    model, F, rest = Model({1, 4}), [1, 4, 6], [0, 2, 3, 5, 7]
    move(model.packed.address, -1, 6)
    t, H = model.packed.record, model.H
    inverse = np.linalg.inv(H[np.ix_(F, F)])
    assert t.rows[:3, F] == pytest.approx(-inverse)
    assert t.rows[:3, rest] == pytest.approx((inverse @ H[F])[:, rest])
    assert t.Q[0, rest] == pytest.approx(np.diag(H - H[:, F] @ inverse @ H[F])[rest])
    assert t.g == pytest.approx(H @ t.x + model.c, abs=1e-12)


SETS = [{}, {"bounds": (-0.05, 0.4)}, {"total": 1}, {"bounds": (0, 0.45), "total": 1}]


@pytest.mark.parametrize("constraints", SETS, ids=str)
def test_after_each_move_x_is_the_best_point_on_its_support(constraints):
    model, units = Model({0, 2, 5}, **constraints), {0, 2, 5}
    tolerance = 1e-3 if model.values.has_rows else 1e-10
    for leaving, entering in (-1, 1), (2, 7), (0, -1), (5, 3), (1, 2):
        move(model.packed.address, leaving, entering)
        units = (units | {entering}) - {leaving, -1}
        (fun, x), t = model.best(units), model.packed.record
        assert t.x[:DIM] == pytest.approx(x, abs=tolerance)
        assert t.sums[tableau.FALL] == pytest.approx(model.start - fun, abs=tolerance)


@pytest.mark.parametrize(("width", "constraints"), [(1, {}), (2, {}), (1, {"total": 1})])
def test_the_scores_are_the_gains_of_refits(width, constraints):
    members, outsiders = {0, 2}, {*range(DIM // width)} - {0, 2}
    model = Model(members, width, **constraints)

    def gain(units):
        return pytest.approx(
            2 * (model.start - model.best(units)[0]), rel=1e-3 if constraints else 1e-9
        )

    for i in members:
        assert model.scores(scoring.DROP).gains[i] == gain(members - {i})
    for j in outsiders:
        assert model.scores(scoring.ADD).gains[j] == gain(members | {j})
        partner = min(members, key=lambda i: model.best(members - {i} | {j})[0])
        swaps = model.scores(scoring.SWAP)
        assert (swaps.gains[j], swaps.partners[j]) == (gain(members - {partner} | {j}), partner)


def test_a_unit_can_be_tried_without_its_rows_of_the_hessian():
    model = Model({0, 2}, 2, bounds=(-0.05, 0.4))
    model.columns.record.row_in_H[2:4] = -1
    move(model.packed.address, 2, 1)
    assert model.packed.record.x == pytest.approx(model.best({0, 1})[1], abs=1e-10)
