"""Feasible points on every support of a small problem, with values that share no code with ours.

A witness need only be feasible: a claim that it beats is false, however it was found. So the
package's own fit makes the first guess. Where that fit may be blind, as between near twins or on
the tail of one huge row, a scan without derivatives goes on from there. Feasibility and f are
worked out here, in extended precision.
"""

import math
from itertools import combinations, product

import numpy as np
from scipy.linalg import null_space

from sparsecon._run.minimize import new_workspace

LENGTHS = np.outer([-1, 1], 4.0 ** np.arange(-7, 3)).ravel()


def softplus(t):
    return np.maximum(t, 0) + np.log1p(np.exp(-abs(t)))


def multinomial(eta, y):
    margins = eta - np.take_along_axis(eta, y[None].astype(int), axis=2)
    top = margins.argmax(axis=2, keepdims=True)
    others = np.exp(margins - (most := margins.max(axis=2, keepdims=True)))
    np.put_along_axis(others, top, 0, axis=2)
    return most + np.log1p(others.sum(axis=2, keepdims=True))


def cox(eta, y):
    """By Efron's rule: the k-th of d tied deaths sees k/d of each of them gone."""
    time, event, entry = y.T if y.shape[1] == 3 else (*y.T, 0.0)
    tied = (time[:, None] == time) * event
    gone = np.tril(tied, -1).sum(axis=1) / tied.sum(axis=1).clip(min=1)
    at_risk = (((time[:, None] <= time) & (entry < time[:, None])) - gone[:, None] * tied)[
        event > 0
    ]
    risks = np.exp(eta[..., 0] - (top := eta.max(axis=1)))
    terms = np.log(risks @ at_risk.T) + (top - eta[:, event > 0, 0])
    if (lost := ~(terms > -1e-9).all(axis=1)).any():  # a whole risk set has underflowed
        margins = eta[lost, None, :, 0] - eta[lost][:, event > 0] + np.log(at_risk)
        terms[lost] = np.logaddexp.reduce(margins, axis=2)
    return terms[..., None]


def ordinal(eta, y):
    """η less each of two thresholds, as if they were outputs."""
    first, second = eta[..., :1], eta[..., 1:]
    between = softplus(-first) + softplus(second) - np.log(-np.expm1(second - first))
    return np.where(y == 0, softplus(first), np.where(y == 1, between, softplus(-second)))


def survival(signal, rng):
    time = 1 + ranks(-signal, rng.choice([3, len(signal)]))
    return np.c_[time, np.arange(len(signal)) % 4 < 3]


def late_entry(signal, rng):
    y = survival(signal, rng)
    return np.c_[y, rng.integers(y[:, 0])]


def numbers(signal, rng):
    return signal[:, 0]


def classes(signal, rng):
    return 1.0 * (signal[:, 0] > np.median(signal[:, 0]))


def counts(signal, rng):
    return rng.poisson(np.exp(signal[:, 0] / 2)) + 1.0 * (np.arange(len(signal)) == 0)


def ranks(signal, levels):
    return signal[:, 0].argsort().argsort() * levels // len(signal)


#: For each loss: its terms, for η of shape (points, rows, outputs); and a response for a signal.
LOSSES = {
    "least-squares": (lambda eta, y: (eta - y) ** 2 / 2, numbers),
    "multi-task": (lambda eta, y: (eta - y) ** 2 / 2, lambda signal, rng: signal),
    "quadratic": (lambda eta, y: eta * (eta / 2 - y), numbers),
    "huber": (lambda eta, y: (eta - y) ** 2 / (1 + np.hypot(1, eta - y)), numbers),
    "quantile": (lambda eta, y: np.hypot(y - eta, 0.5) / 2 - (y - eta) / 4, numbers),
    "logistic": (lambda eta, y: softplus((1 - 2 * y) * eta), classes),
    "squared-hinge": (lambda eta, y: np.maximum(1 - (2 * y - 1) * eta, 0) ** 2, classes),
    "binomial": (
        lambda eta, y: y * softplus(-eta) + (1 - y) * softplus(eta),
        lambda signal, rng: ranks(signal, 3) / 2,
    ),
    "poisson": (lambda eta, y: np.exp(eta) - y * eta, counts),
    "negative-binomial": (lambda eta, y: y * softplus(-eta) + softplus(eta), counts),
    "gamma": (lambda eta, y: y * np.exp(-eta) + eta, lambda signal, rng: np.exp(signal[:, 0])),
    "multinomial": (multinomial, lambda signal, rng: ranks(signal, 3)),
    "cox": (cox, survival),
    "late-entry": (cox, late_entry),
    "ordinal": (ordinal, lambda signal, rng: ranks(signal, 3)),
    "tweedie": (
        lambda eta, y: 2 * np.exp(eta / 2) + np.where(y > 0, 2 * y * np.exp(-eta / 2), 0),
        lambda signal, rng: rng.gamma(counts(signal, rng)),
    ),
}


class Witnesses:
    """A point is a matrix with a row for each feature, and a last one for the intercept."""

    def __init__(self, case):
        self.case, repeats = case, case.weights or 1
        self.X = np.c_[case.X, np.ones(len(case.X))].repeat(repeats, axis=0)
        self.y = np.reshape(case.y, (len(case.X), -1)).repeat(repeats, axis=0)
        self.scaled = self.X / np.median(abs(self.X), axis=0).clip(min=1e-9)
        self.options, p = case.options, self.X.shape[1] - 1
        self.labels = np.array(self.options.get("groups", range(p)))
        self.low, self.high = np.array(self.options.get("bounds", [[-math.inf], [math.inf]]))
        self.least = np.array(self.options.get("min_abs", np.zeros(p)))
        linear = self.options.get("linear", [np.ones((0, p)), [], []])
        self.rows, self.lower, self.upper = map(np.array, linear)
        if (total := self.options.get("total")) is not None:
            self.rows = np.r_[self.rows, np.ones((1, p))]
            self.lower, self.upper = np.append(self.lower, total), np.append(self.upper, total)

    def obeys_rules(self, units):
        if "rules" not in self.options:
            return True
        A, lower, upper = self.options["rules"]
        levels = np.array(A) @ np.isin(np.unique(self.labels), list(units))
        return np.all((lower <= levels) & (levels <= upper))

    def supports(self):
        """All that are allowed; without rules and `min_abs`, only those of the full size."""
        kept = frozenset(self.labels[self.options.get("keep", [])].tolist())
        others, room = sorted(set(self.labels.tolist()) - kept), self.case.s - len(kept)
        sizes = range(room + 1) if {"rules", "min_abs"} & set(self.options) else [room]
        every = (kept | set(more) for size in sizes for more in combinations(others, size))
        return filter(self.obeys_rules, every)

    def allows(self, points, slack=1e-14):
        W = points[:, :-1]
        inside = (self.low[:, None] <= W) & (self.high[:, None] >= W)
        inside &= (W == 0) | (abs(W) >= self.least[:, None])
        sums, sizes = W[..., 0] @ self.rows.T, slack * abs(W[..., 0]) @ abs(self.rows.T)
        on_rows = (self.lower - sizes <= sums) & (sums <= self.upper + sizes)
        return inside.all(axis=(1, 2)) & on_rows.all(axis=1)

    def values(self, points):
        """f at each point, and its terms."""
        used = points.any(axis=(0, 2))
        X, terms_of = self.X[:, used].astype(np.longdouble), LOSSES[self.case.family][0]
        eta = X @ points[:, used].astype(np.longdouble)
        W = points[:, :-1, :1] if self.case.family == "ordinal" else points[:, :-1]
        terms, ridge = terms_of(eta, self.y), (self.case.l2 * (W**2).sum(axis=2)).sum(axis=1) / 2
        return (terms.sum(axis=(1, 2)) / len(X) + ridge).astype(float), terms

    def rounding(self, points):
        """How far f may be off in double precision: the change if each η is rounded."""
        terms, terms_of = self.values(points)[1], LOSSES[self.case.family][0]
        eta = self.X.astype(np.longdouble) @ points.astype(np.longdouble)
        reach = abs(self.X) @ abs(points)
        blur = 1e-14 * (reach + abs(self.y[:, :1])) * (-1) ** np.indices(eta.shape[1:]).sum(axis=0)
        changes = np.maximum(*(abs(terms_of(eta + each, self.y) - terms) for each in (blur, -blur)))
        error = (changes + 1e-12 * abs(terms)).sum(axis=(1, 2)) / len(self.X)
        if self.case.family in ("cox", "late-entry"):  # η cancels, even in extended precision
            error += 8 * np.finfo(np.longdouble).eps * reach.max(axis=(1, 2))
        is_expanded = self.case.family == "quadratic"  # so its squares are rounded, and not η
        return (error + 1e-15 * is_expanded * (reach**2).mean(axis=(1, 2))).astype(float)

    def point(self, x):
        W = x.reshape(self.X.shape[1] - 1, -1)
        intercept = getattr(self.case.built_in, "intercept", lambda x: 0.0)(x)
        if self.case.family == "ordinal":
            W, intercept = np.c_[W, W], -intercept
        return np.r_[W, np.zeros((1, W.shape[1])) + intercept]

    def scan(self, point, units):
        """The best of many steps along each axis of the support, for as long as that gains."""
        moving = np.r_[np.isin(self.labels, list(units)), self.case.intercept]
        rows, axes = np.c_[self.rows, np.zeros(len(self.rows))][:, moving], []
        A, outputs = self.X[:, moving], np.eye(point.shape[1])
        outputs = np.ones((1, 2)) if self.case.family == "ordinal" else outputs
        typical = np.median(abs(A), axis=0)
        scales = np.where(typical > 0, typical, 1.0)
        plane = null_space(rows / scales) if len(rows) else np.eye(len(scales))
        if plane.size:
            _, sizes, turned = np.linalg.svd(A / scales @ plane, full_matrices=False)
            axes = [*(turned @ plane.T / sizes.clip(min=1e-14)[:, None]), *plane.T]
        steps = np.zeros((len(axes), len(LENGTHS), len(outputs), *point.shape))
        for i, axis in enumerate(axes):
            steps[i, :, :, moving] = np.einsum("j,l,ko->jlko", axis / scales, LENGTHS, outputs)
        steps = steps.reshape(-1, *point.shape)
        f = self.values(point[None])[0][0]
        for _ in range(5):
            trials = point + steps
            if not len(trials := trials[self.allows(trials)]):
                break
            funs = np.nan_to_num(self.values(trials)[0], nan=math.inf)
            if not funs.min() < f - 1e-9 * abs(f):
                break
            point, f = trials[funs.argmin()], funs.min()
        return point

    def suspicion(self, units):
        """The condition number of these columns, each scaled by its typical entry."""
        columns = np.append(np.isin(self.labels, list(units)), self.case.intercept)
        sizes = np.linalg.svd(self.scaled[:, columns], compute_uv=False)
        return sizes[0] / sizes[-1] if len(sizes) else 1.0

    def guesses(self):
        workspace = new_workspace(self.case.built_in, self.case.s, **self.case.arguments)
        outputs = workspace.dim // len(self.labels)
        for units in self.supports():
            support = np.flatnonzero(np.isin(self.labels, list(units)).repeat(outputs))
            least = self.least.repeat(outputs)[support]
            sides = ([m, -m] if m and self.low.min() < 0 else [m] for m in least)
            for start in product(*sides):
                found = workspace.fit(support, np.array(start, float))
                if found.fun < math.inf and np.all(abs(found.values) >= least):
                    yield units, self.point(workspace.dense(found))

    @np.errstate(all="ignore")
    def by_support(self):
        """For the units of each support, a value that it surely reaches."""
        found = [pair for pair in self.guesses() if self.allows(pair[1][None], 1e-12)[0]]
        if not found:
            return {}
        owners, points = [units for units, _ in found], np.array([point for _, point in found])
        suspicion = np.array([self.suspicion(units) for units in owners])
        doubtful = [i for i in np.argsort(-suspicion)[:4] if suspicion[i] > 1e3]
        chosen = sorted({np.argsort(self.values(points)[0])[0], *doubtful})
        owners += [owners[i] for i in chosen]
        points = np.r_[points, [self.scan(points[i], owners[i]) for i in chosen]]
        funs = self.values(points)[0] + self.rounding(points)
        return {owners[i]: funs[i] for i in np.argsort(-funs) if funs[i] < math.inf}
