"""Random small sets with linear rows, least holdings and rules, and brute force with SciPy."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp, minimize

from sparsecon import SupportConstraint

DIM = 6
KINDS = ["rows", "min_abs", "rules", "rows min_abs", "rows rules", "min_abs rules"]
KINDS += ["total", "total groups", "groups rows rules", "total rows min_abs rules"]


@dataclass
class HardSet:
    s: int
    keep: list
    unit: np.ndarray
    low: np.ndarray
    high: np.ndarray
    min_abs: np.ndarray
    total: float | None
    rows: LinearConstraint | None
    rules: tuple | None

    @property
    def arguments(self):
        rules = self.rules and SupportConstraint(*self.rules)
        return {
            "s": self.s,
            "keep": self.keep,
            "groups": self.unit if self.unit.max() < DIM - 1 else None,
            "bounds": (self.low, self.high),
            "total": self.total,
            "min_abs": self.min_abs,
            "constraints": [each for each in (self.rows, rules) if each],
        }

    @property
    def all_rows(self):
        rows = [] if self.rows is None else [(self.rows.A, self.rows.lb, self.rows.ub)]
        rows += [] if self.total is None else [(np.ones((1, DIM)), [self.total], [self.total])]
        parts = zip((np.empty((0, DIM)), [], []), *rows, strict=True)
        return [np.concatenate(each) for each in parts]

    def allows_support(self, support):
        z = np.isin(np.arange(self.unit.max() + 1), self.unit[support])
        A, lb, ub = self.rules or (z, 0, self.s)
        follows = np.all((lb <= A @ (1.0 * z)) & (A @ (1.0 * z) <= ub))
        return follows and z.sum() <= self.s and z[self.unit[self.keep]].all()

    def allows(self, x, support):
        A, lb, ub = self.all_rows
        slack = 1e-9 * np.abs(A) @ np.abs(x)
        return (
            self.allows_support(support)
            and not np.delete(x, support).any()
            and np.all((self.low <= x) & (x <= self.high))
            and np.all((np.abs(x) >= self.min_abs)[support])
            and np.all((lb - slack <= A @ x) & (A @ x <= ub + slack))
        )

    def pieces(self):
        """The convex pieces that are not empty: a support, its box, and a point in it."""
        A, lb, ub = self.all_rows
        for size in range(self.s + 1):
            for units in combinations(range(self.unit.max() + 1), size):
                support = np.flatnonzero(np.isin(self.unit, units))
                if not self.allows_support(support):
                    continue
                for box in product(*map(self._intervals, support)):
                    low, high = np.zeros((2, DIM))
                    low[support], high[support] = np.reshape(box, (-1, 2)).T
                    if not len(A):
                        yield support, low, high, np.clip(0.0, low, high)
                        continue
                    rows = LinearConstraint(A, lb, ub)
                    if (
                        lp := milp(np.zeros(DIM), bounds=Bounds(low, high), constraints=rows)
                    ).success:
                        yield support, low, high, lp.x

    def _intervals(self, j):
        low, high, least = self.low[j], self.high[j], self.min_abs[j]
        sides = [(low, min(high, -least)), (max(low, least), high)] if least else [(low, high)]
        return [(a, b) for a, b in sides if a <= b]

    def least(self, loss, low, high, start):
        """The value that SLSQP reaches in a piece."""
        A, lb, ub = self.all_rows
        finite = np.isfinite(np.append(lb, ub))
        G, h = np.vstack([A, -A])[finite], np.append(lb, -ub)[finite]
        rows = {"type": "ineq", "fun": lambda x: G @ x - h + 1e-11, "jac": lambda x: G}
        found = minimize(
            loss.value,
            start,
            jac=loss.gradient,
            method="SLSQP",
            bounds=Bounds(low - 1e-13, high + 1e-13),
            constraints=[rows] * bool(len(G)),
            options={"ftol": 1e-13, "maxiter": 200},
        )
        return found.fun if (G @ found.x - h > -1e-9).all() else loss.value(start)

    def optimum(self, loss):
        return min((self.least(loss, *piece[1:]) for piece in self.pieces()), default=np.inf)


def hard_set(kind, seed):
    """Round numbers make corners and ties common. The set may be empty."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    unit = rng.permutation([0, 0, 1, 2, 2, 3]) if "groups" in kind else np.arange(DIM)
    units, rows, rules = unit.max() + 1, None, None
    low = rng.choice([[0, 0, 0], [-np.inf] * 3, [0, -0.5, -np.inf]][seed % 3], DIM).astype(float)
    high = rng.choice([0.25, 0.5, np.inf, np.inf], DIM)
    if "rows" in kind:
        A, lb = rng.integers(-1, 3, (2, DIM)), rng.choice([0, 0.25, 0.5], 2)
        A, lb = np.vstack([A, A[0]]), np.append(lb, lb[0] - 0.25 * rng.integers(2))
        ub, scales = lb + rng.choice([0, 0.5, np.inf, np.inf], 3), 2.0 ** rng.integers(-1, 2, 3)
        rows = LinearConstraint(A * scales[:, None], lb * scales, ub * scales)
    if "rules" in kind:
        a, b, c, d = np.eye(units)[rng.permutation(units)[:4]]
        rules = [
            (np.array([a - b, a - c, b - d]), -np.inf, 0),  # a hierarchy of two levels
            (np.array([a + b, 1 - a - b]), np.array([1, 0]), np.array([1, 2])),  # quotas and caps
            (rng.integers(1, 5, (1, units)), 0, 5),  # a budget
            (np.array([a - b, c + d]), 0, np.array([0, 1])),  # partners and rivals
        ][rng.integers(4)]
    min_abs = rng.choice([0, 0.25, 0.25, 0.4], DIM) * ("min_abs" in kind)
    s, keep = int(rng.integers(2, 4 + ("min_abs" not in kind))), [2] * (seed % 4 == 3)
    return HardSet(s, keep, unit, low, high, min_abs, 1.0 if "total" in kind else None, rows, rules)
