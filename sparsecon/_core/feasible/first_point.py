"""A feasible point where no projection is at hand; or an error that says why there is none."""

import math
from collections.abc import Iterator
from itertools import chain, combinations, product

import numpy as np
import scipy.sparse as sp

from ..._kernels.projection import EMPTY, FOUND
from ..._util.arrays import Floats, Indices, scatter
from ..._util.clock import now
from .nearest import nearest_without_rows
from .programs import solve_program
from .rule import SupportRule
from .values import Values

# A program needs a bound on every coordinate. Without one, it tries these multiples of the size
# that the rows suggest. The solver's tolerance lets 1e-6 of a bound leak past a binary that is 0.
_REACHES = (1e2, 1e5)
_FEW_UNITS = 20  # beyond 2s, in the first program
_FAR = 1e-5  # the size of the smallest points that meet the rows, as a share of a far one's
_MOST_REPEATS = 20  # of a program whose support was feasible only within that tolerance
_MOST_ENUMERATED = 2000  # supports, about 20 ms


def is_far(values: Values, v: Floats) -> bool:
    """Whether v is so large that the rows' tolerance could hide that they conflict."""
    if not values.has_rows or not v.any():
        return False
    near, _, ended = values.relaxed().nearest(np.arange(len(v)), np.zeros(len(v)))
    size = max(np.abs(near).max(), 0.0 if values.min_abs is None else values.min_abs.max())
    return ended != FOUND or 0 < size < _FAR * np.abs(v).max()


def rounded(rule: SupportRule, values: Values, v: Floats) -> Floats | None:
    """A feasible point near v, by projecting without the support rule and then thresholding."""
    if values.has_rows:
        v, _, ended = values.relaxed().nearest(np.arange(rule.dim), v)
        if ended != FOUND:
            return None
    for support in _likely_supports(rule, values, v):
        if (x := _point_on(rule, values, support, v)) is not None:
            return x
    return None


def _likely_supports(rule: SupportRule, values: Values, v: Floats) -> Iterator[Indices]:
    yield rule.support(nearest_without_rows(rule, values, v), seconds=0.0)
    free = rule.to_choose if values.has_rows else 0
    while free:  # under `min_abs`, fewer members may meet rows that s cannot
        yield rule.resized(len(rule.kept_units) + free).best_support(np.square(v))
        free = free * 2 // 3 if values.min_abs is not None else 0


def _point_on(rule: SupportRule, values: Values, support: Indices, v: Floats) -> Floats | None:
    x = scatter(support, values.project_on(support, v[support]), rule.dim)
    is_found = np.isfinite(x).all() and not rule.violation(support)
    return x if is_found and not values.violation(x, support) else None


def searched(rule: SupportRule, values: Values, v: Floats, seconds: float) -> Floats | None:
    """A feasible point from a mixed-integer program, which prefers the large entries of v.

    A small program is far quicker, so it is tried on ever more units: the large ones of v after
    projection, and as many others at random.
    """
    deadline, count = now() + seconds, _FEW_UNITS + 2 * rule.s
    sizes = rule.unit_norms(
        values.relaxed().nearest(np.arange(rule.dim), v)[0] if values.has_rows else v
    )
    order, shuffled = np.argsort(-sizes), np.random.default_rng(0).permutation(rule.units)
    while 4 * count < rule.units:
        some = np.unique(np.concatenate([rule.kept_units, order[:count], shuffled[:count]]))
        if (x := _among(rule, values, v, some, now() + (deadline - now()) / 4)) is not None:
            return x
        count *= 6
    return _among(rule, values, v, np.arange(rule.units), deadline)


def _among(
    rule: SupportRule, values: Values, v: Floats, some: Indices, deadline: float
) -> Floats | None:
    program, sizes = _Program(rule, values, some), rule.unit_norms(v)
    costs = 0.01 - sizes / sizes.max() if sizes.any() else np.full(rule.units, 0.01)
    for reach in _REACHES:
        refused: list[Indices] = []
        while len(refused) < _MOST_REPEATS and (left := deadline - now()) > 0:
            units, signs, _ = program.solve(costs, reach, refused, left, v)
            if units is None:
                break
            others = np.setdiff1d(units, rule.kept_units)
            support = np.append(rule.keep, rule.coordinates(others))
            for start in (np.copysign(np.maximum(np.abs(v), 1e-300), signs), 1e-300 * signs):
                if (x := _point_on(rule, values, support, start)) is not None:
                    rule.remember(x, support)
                    return x
            refused.append(units)
        if not program.is_open(reach):
            break
    return None


def is_empty(rule: SupportRule, values: Values, seconds: float) -> bool:
    """Whether it is proved that no point is feasible."""
    everything = np.arange(rule.dim)
    if values.has_rows and values.relaxed().nearest(everything, np.zeros(rule.dim))[2] == EMPTY:
        return True
    program = _Program(rule, values, np.arange(rule.units))
    if program.solve(np.zeros(rule.units), math.inf, [], seconds)[2]:
        return True
    # Without finite bounds the program proves less, but a small set can be gone through.
    count = math.comb(rule.units, min(rule.to_choose, rule.units // 2, 20))
    if count > _MOST_ENUMERATED:
        return False
    return all(
        place < _MOST_ENUMERATED and values.nearest(support, signs)[2] == EMPTY
        for place, (support, signs) in enumerate(_pieces(rule, values))
    )


def _pieces(rule: SupportRule, values: Values) -> Iterator[tuple[Indices, Floats]]:
    """Each allowed support, with each choice of sides."""
    others = np.setdiff1d(np.arange(rule.units), rule.kept_units)
    for chosen in chain.from_iterable(combinations(others, k) for k in range(rule.to_choose + 1)):
        if rule.allows(units := np.append(rule.kept_units, np.array(chosen, np.int64))):
            support = rule.coordinates(units)
            sides = [(1.0, -1.0) if two else (0.0,) for two in values.has_two_sides(support)]
            yield from ((support, np.array(signs)) for signs in product(*sides))


class _Program:
    """The variables are z for each unit, w for each coordinate with two sides, and x.

    w is 1 where x is negative. Only coordinates that are in a linear row have a w or an x, and x is
    measured in the `units` that those rows suggest. z is 0 but for `some` units.
    """

    def __init__(self, rule: SupportRule, values: Values, some: Indices) -> None:
        self._rule, (A, lb, ub) = rule, values.rows
        self._barred = np.append(np.delete(np.arange(rule.units), some), values.barred)
        self._columns = columns = np.flatnonzero(A.any(axis=0) & np.isin(rule.unit_of, some))
        low, high = _tightened(A[:, columns], lb, ub, values.low[columns], values.high[columns])
        least = np.zeros(len(columns)) if values.min_abs is None else values.min_abs[columns]
        relaxed = values.relaxed().nearest(columns, np.zeros(len(columns)))[0]
        sizes = np.abs(A[:, columns]) @ np.maximum(np.abs(relaxed), least / max(len(columns), 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            suggested = np.where(sizes[:, None] > 0, sizes[:, None] / np.abs(A[:, columns]), np.inf)
        units = np.minimum(suggested.min(axis=0, initial=np.inf), np.maximum(-low, high))
        units = np.maximum(np.where(units < np.inf, units, 0.0), np.maximum(least, abs(relaxed)))
        units[units == 0] = 1.0
        self._low, self._high, self._least = low / units, high / units, least / units
        scaled = A[:, columns] * units
        norms = np.abs(scaled).max(axis=1, initial=1e-300)
        with np.errstate(over="ignore"):
            lb, ub = (lb / norms).clip(max=1e15), (ub / norms).clip(min=-1e15)
            self._rows = scaled / norms[:, None], lb, ub

    def is_open(self, reach: float) -> bool:
        """Whether this reach cuts off a part of some coordinate's range."""
        return bool((np.maximum(-self._low, self._high) > reach).any())

    def solve(
        self,
        costs: Floats,
        reach: float,
        refused: list[Indices],
        seconds: float,
        v: Floats | None = None,
    ) -> tuple[Indices | None, Floats, bool]:
        """The chosen units or None; the sign of each coordinate; and whether none is proved.

        With an infinite reach, a side without a bound is not tied to z: a relaxation.
        """
        rule, columns, least = self._rule, self._columns, self._least
        low, high = self._low.clip(min=-reach), self._high.clip(max=reach)
        is_low, is_high = low >= -_REACHES[-1], high <= _REACHES[-1]
        two_sided = (least > 0) & (low < 0) & (high > 0)
        k, sides = len(columns), np.flatnonzero(two_sided & is_low & is_high)
        has_w = np.isin(np.arange(k), sides)
        floor = np.where((least > 0) & ((low >= 0) | has_w), np.maximum(low, least), low)
        ceiling = np.where((least > 0) & (high <= 0), np.minimum(high, -least), high)
        z = sp.csr_array((np.ones(k), (np.arange(k), rule.unit_of[columns])), (k, rule.units))
        x = sp.csc_array((np.ones(k), (np.arange(k), np.arange(k))), (k, k))
        w = x[:, sides]

        def linked(tied: np.ndarray, with_z: Floats, with_w: Floats) -> sp.csr_array:
            """x − with_z·z − with_w·w, for the tied coordinates."""
            a, b = (sp.diags_array(np.where(tied, -each, 0.0)) for each in (with_z, with_w))
            return sp.hstack([a @ z, b @ w, x], format="csr")[np.flatnonzero(tied)]

        rows, binaries = rule.as_program(), rule.units + len(sides)
        for units in refused:
            cut = np.where(np.isin(np.arange(rule.units), units), 1, -1)
            rows.append((cut[None], -np.inf, len(units) - 1))
        if k:
            A, lb, ub = self._rows
            rows += [
                (linked(is_low, floor, low - least), 0.0, np.inf),
                (linked(is_high, ceiling, -high - least), -np.inf, 0.0),
                (sp.hstack([z[sides], -sp.eye_array(len(sides))]) if len(sides) else z[:0], 0, 1),
                (sp.hstack([sp.csr_array((len(A), binaries)), sp.csr_array(A)]), lb, ub),
            ]
        lower = np.concatenate([np.zeros(binaries), low.clip(max=0)])
        upper = np.concatenate([np.ones(binaries), high.clip(min=0)])
        upper[self._barred] = 0.0
        lower[rule.kept_units] = 1.0
        signs = np.ones(rule.dim) if v is None else np.where(v < 0, -1.0, 1.0)
        if (lower > upper).any():
            return None, signs, True
        found, is_proved = solve_program(
            np.append(costs, np.zeros(len(lower) - len(costs))),
            (lower, upper),
            rows,
            binaries,
            time_limit=seconds,
            mip_rel_gap=1e6 if k else 0.05,  # with rows, the first point will do
        )
        if found is None:
            return None, signs, is_proved
        signs[columns] = np.where(found[binaries:] < 0, -1.0, 1.0)
        return np.flatnonzero(found[: rule.units] > 0.5), signs, False


def _tightened(
    A: Floats, lb: Floats, ub: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Bounds that single rows imply, as a total of 1 does for weights that are not negative."""
    for row, side in zip([*A, *-A], [*ub, *-lb], strict=True):
        with np.errstate(all="ignore"):
            terms = np.where(row == 0, 0.0, row * np.where(row > 0, low, high))  # each one's least
            limits = (side - terms.sum() + terms) / row
        if side < math.inf and np.isfinite(terms.sum()):
            high = np.where(row > 0, np.minimum(high, np.maximum(limits, 0.0) * (1 + 1e-9)), high)
            low = np.where(row < 0, np.maximum(low, np.minimum(limits, 0.0) * (1 + 1e-9)), low)
    return low, high
