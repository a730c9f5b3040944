"""Seeded awkward problems, with every loss on every set, and an audit of what runs claim.

    PYTHONPATH=tests python tests/claims/awkward.py 0 10000

audits that range of seeds, and prints each false claim and the share of proofs for each kind.
Every seed stands alone, so a long run can be made in parts. Another loss is an entry in
`witnesses.LOSSES`, and another set an entry in `SETS`. Either changes what the seeds stand for, so
a case that has found a fault is kept as data: ``Case.drawn(seed).freeze(name)``.
"""

import json
import math
import sys
import warnings
from collections import Counter
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from problems import Plain
from scipy.optimize import LinearConstraint
from scipy.sparse import csc_array
from witnesses import LOSSES, Witnesses

from sparsecon import ConvergenceWarning, SupportConstraint, best_supports, losses, solvers
from sparsecon._core.claims.bound import above_rounding
from sparsecon._core.problem import workspace_of
from sparsecon._core.status import Halt, Status
from sparsecon._core.working_set import Candidate
from sparsecon._run.minimize import new_workspace, solve
from sparsecon.solvers._proof.choice import tree_of_supports
from sparsecon.solvers._proof.perspective_tree import perspective_tree
from sparsecon.solvers.exact import prove

FROZEN = Path(__file__).with_name("frozen.jsonl")
MOST_SUPPORTS = 70
KINDS = ["ordinary", "twins", "duplicates", "outlier", "far", "units", "near-zero", "wide"]
KINDS += ["shares"]


def groups(rng, p, s):
    return {"groups": rng.permutation(np.r_[: p - 3, rng.integers(p - 3, size=3)])}


def box(rng, p, s):
    return {"bounds": rng.choice([0, 0.1, 0.6, 5, math.inf], (2, p)) * [[-1], [1]]}


def between(low, high):
    return lambda rng, p, s: {"bounds": np.outer([low, high], np.ones(p))}


def capped(rng, p, s):
    """With little room or none."""
    return between(0, rng.choice([1, 1 + 1e-9, 1.2, 1.8]) / s)(rng, p, s)


def total(*choices):
    return lambda rng, p, s: {"total": rng.choice(choices)}


def linear(rng, p, s):
    """Equalities, ranges and one-sided rows that some sparse point meets, in any units."""
    count, x = rng.integers(1, 4), rng.dirichlet(np.ones(s)) @ np.eye(p)[rng.permutation(p)[:s]]
    A = rng.choice([-1, 0, 0, 1, 2.5], (count, p)) * 10 ** rng.uniform(-3, 3, (count, 1))
    widths = rng.choice([0, 0.2, 1, math.inf], (2, count)) * abs(A).max(axis=1).clip(min=1e-9)
    return {"linear": [A, A @ x - widths[0], A @ x + widths[1]]}


def least(rng, p, s):
    return {"min_abs": rng.choice([0, 0.05, 0.3, 0.3, 1], p) * rng.choice([0.5, 1])}


def rules(rng, p, s):
    """Terms that need others, a budget, caps and quotas, or a pair that only goes together."""
    unit, order, one = np.eye(p), rng.permutation(p), np.ones(1)
    kinds = 1.0 * (order % 2 == np.arange(2)[:, None])
    choices = [
        [unit[order[3:]] - unit[rng.choice(order[:3], p - 3)], -math.inf * one, 0 * one],
        [rng.integers(1, 6, (1, p)), 0 * one, 2.5 * s * one],
        [kinds, np.array([0, 1]), np.array([1, s])],
        [unit[order[:3]] - unit[order[3:6]], 0 * one, 0 * one],
    ]
    return {"rules": choices[rng.integers(len(choices))]}


def grouped_rules(rng, p, s):
    return groups(rng, p, s) | (rules(rng, p - 3, s) if p > 8 else {})


#: For each set, the functions that draw its arguments of `minimize`.
SETS = {
    "plain": [],
    "groups": [groups],
    "positive": [between(0, math.inf)],
    "box": [box],
    "groups-box": [groups, box],
    "simplex": [between(0, math.inf), total(1.0)],
    "capped": [capped, total(1.0)],
    "long-short": [between(-0.3, 1), total(0.0, 1.0)],
    "sum": [total(0.0, 1.0, 5.0)],
    "uneven-total": [groups, box, total(0.0, 0.5)],
    "linear": [linear],
    "linear-box": [box, linear],
    "least": [least],
    "portfolio": [between(0, 1), total(1.0), least, linear],
    "rules": [rules],
    "groups-rules": [grouped_rules, box],
    "everything": [box, least, linear, rules],
}


def table(rng, kind, p):
    """X, and two noisy combinations of its columns."""
    n = rng.choice([4, 5, 6] if kind == "wide" else [8, 12, 20])
    X = rng.standard_normal((n, p)) + rng.choice([0, 1, 4]) * rng.standard_normal((n, 1))
    noise = rng.choice([0, 1e-12, 1e-8, 1e-4]) if kind == "near-zero" else 0.7
    signal = X[:, rng.permutation(p)[:2]] @ [[1, 0.5], [-0.8, -0.6]]
    signal += noise * rng.standard_normal((n, 2))
    i, j = rng.permutation(p)[:2]
    if kind == "twins":
        X[:, j] = X[:, i] + 10 ** rng.uniform(-12, -3) * X[:, j]
    elif kind == "duplicates":
        X[:, j] = [X[:, i], -2 * X[:, i], 0.0, 1.0][rng.integers(4)]
    elif kind == "outlier":
        X[rng.integers(n), j] = rng.choice([-1, 1]) * 10 ** rng.uniform(3, 20)
    elif kind == "far":
        X += 10 ** rng.uniform(1, 4)
    elif kind == "units":
        X *= 10 ** rng.uniform(-6, 6, p)
    elif kind == "near-zero":
        X *= rng.choice([1, 1e3, 1e6])
    elif kind == "shares":
        X[:, :3] = np.exp(X[:, :3]) / np.exp(X[:, :3]).sum(axis=1, keepdims=True)
        X = X.astype(np.float32)
    return X, signal


def as_lists(data):
    return json.loads(json.dumps(data, default=lambda array: array.tolist()))


@dataclass
class Case:
    """Nothing but numbers, words and lists, so that it can be stored."""

    name: str
    kind: str
    set: str
    family: str
    form: str
    l2: float | list
    intercept: bool
    tol: float
    s: int
    solver: str
    options: dict = field(repr=False)
    weights: list | None = field(repr=False)
    X: list = field(repr=False)
    y: list = field(repr=False)

    @classmethod
    def drawn(cls, seed):
        """Consecutive seeds run through every loss on every set."""
        rng = np.random.default_rng(seed)
        family, name = [*LOSSES][seed % len(LOSSES)], [*SETS][seed // len(LOSSES) % len(SETS)]
        kind, p, s = rng.choice(KINDS), rng.integers(8, 17), rng.choice([1, 2, 2, 3, 3, 4])
        keep = rng.integers(p, size=int(rng.random() < 0.25))
        signs = 2 if name in ("least", "everything") else 1  # each choice of them needs a fit
        while math.comb(p - len(keep), s - len(keep)) * signs ** (s - 1) > MOST_SUPPORTS:
            p, s = (p - 1, s) if p > 8 and rng.random() < 0.8 else (p, s - 1)
            keep %= p
        options = {"keep": keep}
        for draw in SETS[name]:
            options |= draw(rng, p, s)
        if family in ("multi-task", "multinomial"):
            options = {k: v for k, v in options.items() if k not in ("total", "linear", "min_abs")}
        X, signal = table(rng, kind, p)
        fields = {
            "form": rng.choice(["dense", "sparse", "plain", "sum"], p=[0.6, 0.2, 0.08, 0.12]),
            "l2": rng.choice([0.0, 1e-9, 1e-6, 1e-3, 1e-3, 0.1, 2.0]),
            "intercept": rng.random() < 0.5 and family not in ("cox", "late-entry", "quadratic"),
            "tol": rng.choice([1e-6] * 5 + [1e-2]),
            "solver": rng.choice(["exact", "exact", "full-cw", "auto"]),
            "weights": rng.integers(1, 4, len(X)) if rng.random() < 0.2 else None,
            "y": LOSSES[family][1](signal, rng),
        }
        fields["intercept"] |= family == "ordinal"
        if rng.random() < 0.2:  # a ridge for each feature, which may spare a few
            fields["l2"] *= 10 ** rng.uniform(-2, 2, p) * (rng.permutation(p) >= rng.integers(3))
        fields |= {"kind": kind, "set": name, "family": family, "s": s, "options": options, "X": X}
        return cls(str(seed), **as_lists(fields))

    @classmethod
    def frozen(cls, prefix=""):
        cases = [cls(**json.loads(line)) for line in FROZEN.read_text().splitlines()]
        return [case for case in cases if case.name.startswith(prefix)]

    def freeze(self, name):
        with FROZEN.open("a") as file:
            print(json.dumps(asdict(replace(self, name=name))), file=file)

    @cached_property
    def built_in(self):
        if self.form != "sum":
            return self.with_ridge(self.l2)
        ridge = np.broadcast_to(self.l2, len(self.X[0]))
        model = self.with_ridge(ridge / 4)
        Q = np.diag(ridge.repeat(model.dim // len(ridge)))
        return model + 0.75 * losses.Quadratic(Q, np.zeros(model.dim))

    def with_ridge(self, l2):
        X, y = np.array(self.X, np.float32 if self.kind == "shares" else float), np.array(self.y)
        if self.family == "quadratic":
            X, y = self.witnesses.X[:, :-1], self.witnesses.y[:, 0]
            Q = X.T @ X / len(X) + l2 * np.eye(X.shape[1])
            return losses.Quadratic(Q, -X.T @ y / len(X))
        X = csc_array(X) if self.form == "sparse" else X
        options = {"l2": l2, "sample_weight": self.weights}
        options |= {"quantile": 0.25, "bandwidth": 0.5} if self.family == "quantile" else {}
        if self.family in ("cox", "late-entry"):
            entry = y[:, 2] if self.family == "late-entry" else None
            return losses.Cox(X, y[:, 0], y[:, 1], entry=entry, **options)
        if self.family == "ordinal":
            return losses.Ordinal(X, y, **options)
        return losses.get(self.family)(X, y, fit_intercept=self.intercept, **options)

    @cached_property
    def loss(self):
        if self.form != "plain" or self.built_in.dim > len(self.X[0]):
            return self.built_in
        plain = Plain(self.built_in)
        plain.strong_convexity = self.built_in.strong_convexity
        return plain

    @cached_property
    def witnesses(self):
        return Witnesses(self)

    @cached_property
    def reached(self):
        return self.witnesses.by_support()

    @cached_property
    def arguments(self):
        """The options as `minimize` takes them."""
        options, kinds = (
            dict(self.options),
            {"linear": LinearConstraint, "rules": SupportConstraint},
        )
        given = [kind(*options.pop(name)) for name, kind in kinds.items() if name in options]
        return options | {"constraints": given}

    def workspace(self):
        return new_workspace(self.loss, self.s, tol=self.tol, **self.arguments)

    def check_bound(self, bound):
        optimum = min(self.reached.values(), default=math.inf)
        assert bound <= optimum + 1e-10 * abs(optimum), f"bound {bound} above {optimum}: {self}"

    @np.errstate(all="ignore")
    def check_values(self, states):
        """Each state has a feasible x, and the value at that x."""
        points = np.array([self.witnesses.point(state.x) for state in states])
        assert self.witnesses.allows(points, 1e-9).all(), f"an infeasible x: {self}"
        funs, errors = self.witnesses.values(points)[0], self.witnesses.rounding(points)
        claimed = np.array([state.fun for state in states])
        is_wrong = abs(claimed - funs) > 1e-8 * (abs(funs) + 1e-6) + 10 * errors
        assert not is_wrong.any(), f"values {claimed[is_wrong]} for {funs[is_wrong]}: {self}"

    def check(self, result):
        own = frozenset(self.witnesses.labels[result.support].tolist())
        assert self.witnesses.obeys_rules(own) or "groups" in self.options, f"a rule: {self}"
        self.check_bound(max([result.lower_bound, *result.history.lower_bound]))
        assert result.status not in ("not-convex", "not-a-number"), f"{result.status}: {self}"
        has_tail = self.family not in (
            "least-squares",
            "multi-task",
            "huber",
            "quantile",
            "squared-hinge",
        )
        low, high = np.isfinite(self.witnesses.low).all(), np.isfinite(self.witnesses.high).all()
        is_open = (
            has_tail and not np.min(self.l2) and not (low and (high or "total" in self.options))
        )
        assert result.status != "no-minimizer" or is_open, f"a minimum: {self}"
        promised = {"exact": ["global"], "full-cw": ["swap", "global"]}.get(result.solver)
        assert not (result.success and promised) or result.optimality in promised, (
            f"unproved: {self}"
        )
        if result.optimality in ("swap", "global"):
            rivals = self.reached
            if result.optimality == "swap":
                rivals = {units: f for units, f in rivals.items() if len(units - own) <= 1}
            best = min(rivals.values(), default=math.inf)
            with np.errstate(all="ignore"):
                error = self.witnesses.rounding(self.witnesses.point(result.x)[None])[0]
            assert result.fun <= best + 1e-6 * abs(best) + error + 1e-19, (
                f"{result.solver} claims {result.optimality} at {result.fun}, above {best}: {self}"
            )

    def run(self, solver=None, limit=math.inf, x0=None):
        """With the time up at that look at the clock. Returns the result and the number of looks.

        Whatever a limit could have found as the bound at any of them is checked too.
        """
        workspace, bounds, states = self.workspace(), [], []

        def check_time():
            if workspace.evaluator.deadline < math.inf:
                bounds.append(workspace.evidence.lower_bound)
                if len(bounds) > limit:
                    raise Halt(Status.TIME_LIMIT)

        workspace.evaluator.check_time = check_time
        if (solver or self.solver) == "full-cw" and not workspace.feasible.is_simple:
            solver = "exact"
        solver = solver or (solvers.Auto(restarts=1) if self.solver == "auto" else self.solver)
        result = solve(workspace, solver, x0, 1000, 1e6, callback=states.append)
        assert result.status != "max-iter", f"{result.solver} does not end: {self}"
        self.check(result)
        self.check_values([*states, result])
        self.check_bound(max([state.lower_bound for state in states], default=-math.inf))
        best = Candidate(result.support, result.x[result.support], result.fun)
        self.check_bound(above_rounding(workspace.evaluator, max(bounds, default=-math.inf), best))
        return result, len(bounds)

    def check_list(self, count):
        """Whatever is below the bound is listed, or has a listed x, or has a better superset."""
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            best = best_supports(self.loss, self.s, count, solver="exact", **self.arguments)
        self.check_values(best)
        self.check(best[0])
        with np.errstate(all="ignore"):
            errors = self.witnesses.rounding(np.array([self.witnesses.point(r.x) for r in best]))
        slack = errors.max() + 1e-6 * abs(best.fun).max() + 1e-19
        labels = self.witnesses.labels
        members = [set(labels[r.support].tolist()) for r in best]
        non_zeros = [set(labels[r.x.reshape(len(labels), -1).any(axis=1)].tolist()) for r in best]
        for units, fun in self.reached.items():
            listed = zip(best.fun, non_zeros, members, strict=True)
            rivals = [f for f, used, own in listed if used <= units or own > units]
            rivals += [f for others, f in self.reached.items() if others > units]
            is_covered = min(rivals, default=math.inf) <= fun + slack
            assert is_covered or fun >= best.lower_bound - slack, f"{set(units)} is missing: {self}"


def unaided(trees):
    """`exact` nearly always starts at the optimum, which would hide a tree that cuts too much."""

    def alone(problem, x):
        yield (first := workspace_of(problem).fit_from(x))
        if first.fun < math.inf:
            yield from prove(problem, first, 1e-7, trees=trees)

    return alone


TREES = {
    "supports": tree_of_supports,
    "perspective": partial(perspective_tree, memory=10_000),
    "perspective, short of memory": partial(perspective_tree, memory=100),
}


def audit(case, seed=0):
    """One whole run, and then a tree alone; or one that a limit ends, or that starts far out."""
    rng = np.random.default_rng(seed)
    try:
        result, looks = case.run()
    except ValueError as error:
        if "infeasible" in str(error) or "cannot hold" in str(error):
            assert "min_abs cannot hold " in str(error) or not case.reached, f"{error}: {case}"
        else:  # where 0 is not feasible, even the start may overflow
            assert "infinite at the start" in str(error), f"{error}: {case}"
            assert case.workspace().feasible.origin().any(), case
        return None
    second = rng.choice(["limit", "far", "list", "perspective", *TREES])
    if second == "limit":
        case.run(limit=rng.integers(looks + 1))
    elif second == "far" and case.form != "plain":
        case.run(x0=10 ** rng.uniform(0, 18) * rng.standard_normal(case.loss.dim))
    elif second == "list":
        case.check_list(int(rng.integers(2, 6)))
    elif second in TREES:
        case.run(unaided(TREES[second]))
    return result


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    runs, proofs, failures = Counter(), Counter(), 0
    for seed in (seeds := range(*map(int, sys.argv[1:]))):
        try:
            result = audit(case := Case.drawn(seed), seed)
        except Exception as error:
            failures += 1
            print(seed, repr(error), flush=True)
            continue
        if result is not None and result.solver == "exact":
            runs[case.kind] += 1
            proofs[case.kind] += result.optimality == "global" or result.status == "no-minimizer"
    print("Proved:", *(f"{kind} {proofs[kind]}/{runs[kind]}" for kind in KINDS))
    sys.exit(f"{failures} failures" if failures else print(f"No false claim in {len(seeds):,}."))
