"""`constraints` and `min_abs` as a user meets them: answers known by hand, and clear errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint

from sparsecon import SupportConstraint, check_stationarity, losses, minimize, restricted_fit

ONES = np.ones(4)


def bowl(centre):
    """‖x − centre‖²/2, up to a constant."""
    return losses.Quadratic(np.eye(len(centre)), -np.array(centre, float))


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("scale", [1e-12, 1.0, 3e12])
def test_the_multipliers_are_those_of_the_users_rows(form, scale):
    cap = LinearConstraint(form(scale * np.array([[1.0, 0, 0, 0], [0, 1, 0, 0]])), ub=scale * 2)
    floor = LinearConstraint([0, 0, 1, 0], lb=0.5)
    result = minimize(
        bowl([3, 1, 0, 0]), 3, constraints=[cap, SupportConstraint(ONES, ub=3), floor]
    )
    assert result.x == pytest.approx([2, 1, 0.5, 0])
    for found in result.multipliers, pickle.loads(pickle.dumps(result)).multipliers:
        assert (scale * found[0], found[1]) == (pytest.approx([1, 0]), pytest.approx([-0.5]))
    assert minimize(bowl([3, 1, 0, 0]), 3, total=1).multipliers == ()


def test_the_best_support_can_be_smaller_than_s_and_a_kept_member_chooses_its_side():
    result = minimize(bowl([3, 0.4, -0.6, -0.1]), 4, min_abs=1, keep=[3])
    assert result.x.tolist() == [3, 0, -1, -1] and result.s == 4


def test_members_that_must_cancel_enter_together():
    result = minimize(bowl([3, 0.1, -2, 0]), 3, total=0, min_abs=1, solver="nht")
    assert result.x == pytest.approx([2.5, 0, -2.5, 0])


def test_a_rule_can_hold_a_zero_in_the_support_unless_it_has_a_least_size():
    needs = SupportConstraint.from_hierarchy({0: [1], 1: 2}, 4)
    result = minimize(bowl([3, -1, -1, 1]), 3, bounds=(0, None), constraints=needs)
    assert result.success and (result.x.tolist(), result.support.tolist()) == (
        [3, 0, 0, 0],
        [0, 1, 2],
    )
    assert not check_stationarity(bowl([3, -1, -1, 1]), result.x, 2, constraints=needs).stationary
    result = minimize(bowl([3, -1, -1, 1]), 3, bounds=(0, None), constraints=needs, min_abs=0.5)
    assert result.x.tolist() == [3, 0.5, 0.5, 0]


def test_one_factor_is_enough_in_a_weak_hierarchy():
    needs = SupportConstraint.from_hierarchy({"ab": ["a", "b"]}, ["a", "b", "ab"], weak=True)
    assert minimize(bowl([1, 2, 3]), 2, constraints=needs).support.tolist() == [1, 2]


def test_rules_on_groups_go_by_sorted_label():
    result = minimize(
        bowl([3, 3, 2, 1]), 1, groups=[*"ccab"], constraints=SupportConstraint([0, 0, 1], ub=0)
    )
    assert result.groups.tolist() == ["a"]


def test_costs_that_add_up_to_the_budget_but_for_rounding():
    budget = SupportConstraint([0.1, 0.2, 0.3], ub=0.3)
    assert minimize(bowl([2, 2, 2.5]), 3, constraints=budget).support.tolist() == [0, 1]


def test_an_optimum_whose_multipliers_are_not_unique_is_stationary():
    """No outsider can move alone from 0, but two can together."""
    loss, balanced = bowl([1, 2, -1]), LinearConstraint([1, 1, 1], 0, 0)
    assert check_stationarity(loss, np.zeros(3), 1, constraints=balanced).stationary
    assert not check_stationarity(loss, np.zeros(3), 2, constraints=balanced).stationary


@pytest.mark.parametrize(("s", "min_abs", "tau"), [(1, 0.5, 1.5), (2, [0.5, 2.5], 1.25)])
def test_tau_max_is_that_of_the_first_swap_or_jump(s, min_abs, tau):
    report = check_stationarity(bowl([1.5, 1.0]), [1.5, 0.0], s, min_abs=min_abs)
    assert report.tau_max == pytest.approx(tau)


@pytest.mark.slow
def test_a_quota_among_many_features_is_met_by_the_best_of_each_category():
    centre, labels = np.random.default_rng(0).uniform(1, 2, 3000), np.arange(3000) % 6
    centre[labels == 0] *= 10
    loss = losses.Quadratic(sp.eye_array(3000), -centre)
    result = minimize(
        loss, 6, min_abs=0.5, constraints=SupportConstraint.from_categories(labels, 1)
    )
    assert set(result.support) == {*(6 * centre.reshape(-1, 6).argmax(axis=0) + np.arange(6))}


def test_a_restricted_fit_takes_rows():
    x = restricted_fit(bowl([3, 1, 0, 5]), [0, 1], constraints=LinearConstraint(ONES, ub=2))
    assert x == pytest.approx([2, 0, 0, 0])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (
            {"total": 1, "min_abs": 2, "bounds": (0, None)},
            "any s: min_abs, total and bounds cannot",
        ),
        ({"total": 1, "bounds": (0, [0.3, 0.4, 0.4, 0.5])}, "total, bounds and s = 2 cannot hold"),
        (
            {"constraints": [SupportConstraint(ONES, ub=4), SupportConstraint(ONES, lb=3)]},
            r"infeasible: constraints\[1\] \(a SupportConstraint\) and s = 2 cannot",
        ),
        ({"constraints": LinearConstraint(np.eye(4)[:3], lb=1)}, "Constraint\\) and s = 2 cannot"),
        ({"constraints": LinearConstraint(np.zeros(4), lb=1)}, "for any s: constraints"),
        ({"constraints": LinearConstraint(ONES, 2, 1)}, "cannot hold: in row 0, lb 2 > ub 1"),
        ({"constraints": LinearConstraint(ONES[:3])}, "has 3 columns, but x has 4"),
        ({"constraints": SupportConstraint(ONES, 1), "groups": [0, 0, 1, 1]}, "are 2 groups"),
        ({"constraints": [LinearConstraint([1, np.nan, 1, 1])]}, "has NaN at row 0, column 1"),
        ({"constraints": LinearConstraint(ONES, ub=np.nan)}, "ub is NaN in row 0"),
        ({"min_abs": -1}, "min_abs is negative"),
        ({"min_abs": [1, 1]}, "min_abs has length 2"),
        ({"min_abs": np.nan}, "min_abs has NaN"),
        ({"min_abs": 1, "groups": [0, 0, 1, 1]}, "min_abs cannot be combined with groups"),
        ({"min_abs": 1, "bounds": (0, 0.5), "keep": [2]}, "min_abs cannot hold at index 2"),
        ({"min_abs": 2, "bounds": (-1, 1)}, "min_abs cannot hold within bounds for any"),
        ({"min_abs": 1, "solver": "iht"}, "'iht' does not support min_abs.* auto"),
        ({"constraints": LinearConstraint(ONES), "solver": "htp"}, "support LinearConstraint"),
        ({"total": 1, "bounds": (0, [1, 1, 1, 2]), "solver": "omp"}, "bounds that differ"),
    ],
)
def test_what_cannot_hold_or_makes_no_sense_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        minimize(bowl(ONES), 2, **arguments)


def test_a_point_that_was_not_found_is_not_called_impossible_and_x0_supplies_it(monkeypatch):
    monkeypatch.setattr(
        "sparsecon._core.feasible.first_point.solve_program", lambda *_, **__: (None, False)
    )
    rows = LinearConstraint([[1, 2, 0, 1], [2, 1, 0, 1]], 1, 1)
    arguments = {"constraints": rows, "bounds": (0, [1, 1, 1, 1])}
    with pytest.raises(ValueError, match="No feasible point was found for s = 1"):
        minimize(bowl(ONES), 1, **arguments)
    assert minimize(bowl(ONES), 1, x0=[0, 0, 0, 1], **arguments).success


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: SupportConstraint(np.ones((2, 4)), ub=[1, 2, 3]), "ub has shape .* 2 rows"),
        (lambda: SupportConstraint([1, np.inf], ub=1), "infinite value at row 0, column 1"),
        (
            lambda: SupportConstraint(pd.DataFrame(np.eye(2), [*"uv"]), ub=pd.Series(1, [*"vu"])),
            "index of ub is in another order",
        ),
        (lambda: SupportConstraint.from_categories([*"ab"]), "needs lb or ub"),
        (lambda: SupportConstraint.from_categories(["a", None]), "labels has a missing value"),
        (lambda: SupportConstraint.from_categories([*"ab"], ub={"c": 1}), "label 'c'"),
        (lambda: SupportConstraint.from_hierarchy({"ab": "c"}, ["ab", "a"]), "needs has 'c'"),
    ],
)
def test_a_bad_rule_is_named_at_once(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_an_infinite_budget_and_one_coordinate_within_reach_are_ordinary():
    limits = {"min_abs": 2, "bounds": (0, [1, 1, 2, 1])}
    result = minimize(bowl(3 * ONES), 2, constraints=SupportConstraint(ONES), **limits)
    assert result.x.tolist() == [0, 0, 2, 0]


def test_none_is_no_limit_for_a_category():
    assert SupportConstraint.from_categories([*"ab"], ub={"a": None, "b": 1}).ub[0] == np.inf


def test_a_fit_takes_its_support_and_min_abs_by_name():
    loss = losses.LeastSquares(pd.DataFrame(np.eye(3), columns=[*"abc"]), [1.0, 2.0, -3.0])
    assert restricted_fit(loss, ["c", 0]) == pytest.approx([1, 0, -3])
    with pytest.raises(ValueError, match="support has names that are not columns"):
        restricted_fit(loss, ["d"])
    result = minimize(loss, 2, keep=["a", "c"], min_abs={"c": 4}, solver="exact")
    assert result.x == pytest.approx([1, 0, -4])


def test_other_objects_and_columns_in_another_order_are_refused():
    with pytest.raises(TypeError, match="not a NonlinearConstraint"):
        minimize(bowl(ONES), 2, constraints=NonlinearConstraint(sum, 0, 1))
    loss = losses.LeastSquares(pd.DataFrame(np.eye(2), columns=["a", "b"]), [1.0, 2.0])
    with pytest.raises(ValueError, match="another order"):
        minimize(loss, 1, constraints=SupportConstraint(pd.Series({"b": 1, "a": 0}), ub=0))
