"""The tree of supports (see `tree`), compiled for a quadratic loss.

Choosing a coordinate is one step of Gaussian elimination on the parent's Hessian, so no node
fits anything. Rounding is allowed for in the direction that keeps a bound a bound.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.claims.certificate import PIVOT_ROUNDING, ULPS
from ..._core.claims.support_bound import fit_and_bound
from ..._core.workspace import Workspace
from ..._jit.decorators import entry, in_place
from ..._jit.linking import by_address, locate
from ..._kernels.linalg import dot
from ..._util.arrays import Floats, Indices, Matrix
from .incumbent import Incumbent
from .propagation import CHOSEN, OUT, UNDECIDED, Rules, child_of

_WORK_PER_ITERATION = 2e7  # about as many multiplications
_LEAVES_PER_ITERATION = 50
_LARGEST_EXAMINED = 1000  # columns; more take seconds to fit
# A pivot that is lost in rounding makes the fall infinite, which is safe. But where the columns are
# proved to depend exactly, the slope is rounding too. The pivot then counts as this share of its
# error, so that next to nothing falls.
_DEPENDENT_PIVOT = 1e-9

_child_of = by_address(child_of)


class _Levels(NamedTuple):
    """One node for each depth, with its candidates in order and the chosen ones eliminated."""

    H: np.ndarray
    g: Matrix
    error: Matrix  # the most that rounding can have changed each pivot
    columns: np.ndarray
    bounds: Matrix  # for each child
    f: Floats
    candidates: Indices  # how many there are
    next: Indices  # the child to be opened
    lost: float  # 0, or `_DEPENDENT_PIVOT`
    state: np.ndarray  # of each coordinate, under rules on the support; see `propagation`
    rules: int  # their address, or 0
    child_of: int  # the address of that function


def numbers_stored(workspace: Workspace) -> float:
    """The numbers that this tree would store, or ∞: elimination knows neither groups nor bounds."""
    rule, values = workspace.feasible.rule, workspace.feasible.values
    is_plain = rule.to_choose > 0 and not (rule.grouped or values.kinds)
    if is_plain and workspace.evaluator.capabilities.quadratic:
        return (workspace.s + 3) * workspace.dim**2
    return math.inf


def quadratic_tree(incumbent: Incumbent) -> Iterator[float]:
    """Yields lower bounds on f over the supports that are not yet closed."""
    workspace = incumbent.workspace
    rules = Rules(workspace.feasible, np.arange(workspace.dim))
    levels, kept = _root(workspace, rules, incumbent.wants_ties), len(workspace.keep)
    scratch = np.empty((levels.candidates[0] + 3, levels.candidates[0]))
    depth, least_leaf, leaves = 0, math.inf, 0
    while depth >= 0:
        options = kept, workspace.evaluator.modulus, incumbent.cutoff
        depth, found, work = _search(levels, scratch, depth, *options)
        workspace.evaluator.spend(work)
        path = np.arange(depth + 1)
        if found:
            chosen = levels.next[path] - 1
            adds = chosen < levels.candidates[path]
            support = levels.columns[path[adds], chosen[adds]]
            proved = incumbent.close_leaf(support, np.zeros(len(support)))
            least_leaf, leaves = (
                min(least_leaf, max(proved, levels.bounds[depth, chosen[-1]])),
                leaves + 1,
            )
        if not found or leaves % _LEAVES_PER_ITERATION == 0:
            yield float(levels.bounds[path, levels.next[path]].min(initial=least_leaf))


def _root(workspace: Workspace, rules: Rules, wants_ties: bool) -> _Levels:
    kept, origin = len(workspace.keep), workspace.evaluator.at(np.zeros(workspace.dim))
    order = np.setdiff1d(np.arange(workspace.dim), workspace.keep)
    h, g = origin.diagonal(order), origin.gradient[order]
    order = np.append(workspace.keep, order[np.argsort(-g * g / np.maximum(h, 1e-300))])
    H = origin.hessian(order, order)
    is_dependent = False
    is_definite = len(H) <= workspace.evaluator.samples and _is_safely_definite(H)
    if not is_definite and not (is_dependent := _depends_exactly(workspace, order)):
        keeps_duplicates = wants_ties or rules.address != 0
        needed = np.flatnonzero(keeps_duplicates | ~_is_redundant(workspace, order, H))
        if len(needed) < len(order):
            order, H = order[needed], H[np.ix_(needed, needed)]
    p, depth = len(order), min(workspace.s, len(order))
    levels = _Levels(
        H=np.empty((depth, p, p)),
        g=np.empty((depth, p)),
        error=np.empty((depth, p)),
        columns=np.empty((depth, p), np.int64),
        bounds=np.full((depth, p + 2), math.inf),
        f=np.empty(depth),
        candidates=np.zeros(depth, np.int64),
        next=np.zeros(depth, np.int64),
        lost=_DEPENDENT_PIVOT if is_dependent else 0.0,
        state=np.full((depth + 1, workspace.dim if rules.address else 0), UNDECIDED, np.int64),
        rules=rules.address,
        child_of=locate(child_of) if rules.address else 0,
    )
    levels.H[0], levels.g[0] = H, origin.gradient[order]
    levels.columns[0], levels.candidates[0] = order, p
    levels.error[0] = PIVOT_ROUNDING * H.diagonal() + 1e-290
    levels.f[0] = origin.value - 16 * ULPS * abs(origin.value)
    levels.bounds[0, : 1 if kept else p] = -math.inf  # a kept coordinate is an only child
    if rules.address and not kept:
        levels.bounds[0, p] = levels.f[0]
    return levels


def _is_safely_definite(H: Matrix) -> bool:
    """Whether no pivot, in any order of elimination, can be lost in rounding."""
    try:
        np.linalg.cholesky(H - 3 * PIVOT_ROUNDING * np.diag(H.diagonal()))
    except np.linalg.LinAlgError:
        return False
    return True


def _depends_exactly(workspace: Workspace, columns: Indices) -> bool:
    """Whether columns that are dependent up to rounding are so exactly.

    Only then can the minimum over all of them be proved. Where it is 0, that shows nothing.
    """
    if len(columns) > min(_LARGEST_EXAMINED, workspace.evaluator.samples):
        return False
    _, values, fun = workspace.fit(columns, np.zeros(len(columns)))
    wanted = fun - 1e-6 * abs(fun)
    if abs(fun) <= 1e-16 * abs(workspace.evaluator.at(np.zeros(workspace.dim)).value):
        return False
    return fit_and_bound(workspace, columns, values, wanted)[1] >= wanted


def _is_redundant(workspace: Workspace, order: Indices, H: Matrix) -> np.ndarray:
    """Which free columns are multiples of earlier ones. With a ridge, none is."""
    redundant = np.zeros(len(order), bool)
    if not workspace.evaluator.modulus:
        roots = np.sqrt(H.diagonal())
        for i in range(max(len(workspace.keep), 1), len(order)):
            twins = np.flatnonzero(np.abs(H[i, :i]) >= (1 - 1e-12) * roots[i] * roots[:i])
            if len(twins) and len(twins := twins[roots[twins] > 0]):
                redundant[i] = _depends_exactly(workspace, order[[twins[0], i]])
    return redundant


@entry
def _search(
    levels: _Levels, scratch: Matrix, depth: int, kept: int, modulus: float, cutoff: float
) -> tuple[int, bool, float]:
    """Go on from `depth`. Returns the depth, whether a leaf may beat the cutoff, and the work."""
    order = np.empty(scratch.shape[1], np.int64)
    work = 0.0
    while depth >= 0 and work < _WORK_PER_ITERATION:
        i, room = levels.next[depth], len(levels.f) - depth
        if i == 0 and depth >= kept:
            work += _bound_children(levels, scratch, depth, room, modulus, cutoff)
        if levels.bounds[depth, i] >= cutoff:
            depth -= 1
            continue
        levels.next[depth] += 1
        if i == levels.candidates[depth]:
            return depth, True, work
        is_open, may_stop = _apply_rules(levels, depth) if levels.rules else (True, False)
        work += 20 * levels.state.shape[1]
        is_open = is_open and _open(levels, scratch, order, depth, depth + 1 < kept, cutoff)
        # A child with room for one more is first tried by its diagonal alone.
        work += (
            levels.candidates[depth] * (levels.candidates[depth] if room > 2 or is_open else 10)
            + 50
        )
        if is_open:
            if room == 1:
                return depth, True, work
            depth += 1
            if may_stop and depth >= kept:  # the last child, which adds nothing
                levels.bounds[depth, levels.candidates[depth]] = levels.f[depth]
    return depth, False, work


@in_place
def _apply_rules(levels: _Levels, depth: int) -> tuple[bool, bool]:
    """For the latest child: whether it can obey the rules, and whether it does as it stands."""
    tried = levels.columns[depth, : levels.next[depth]]
    parent, child = levels.state[depth], levels.state[depth + 1]
    if parent[tried[-1]] == CHOSEN:  # so there is no further child
        levels.bounds[depth, len(tried)] = math.inf
    return _child_of(levels.child_of, levels.rules, parent, child, tried)


@in_place
def _safe_pivot(entry: float, error: float) -> float:
    return max(entry - error, error)


@in_place
def _twice_the_fall(slope: float, entry: float, error: float, lost: float) -> float:
    """Or more. It is infinite or NaN where rounding leaves it unknown."""
    return slope * slope / (entry - error if entry > 2 * error else lost * error)


@in_place
def _open(
    levels: _Levels, scratch: Matrix, order: Indices, depth: int, next_is_kept: bool, cutoff: float
) -> bool:
    """Build the latest child on the next level, unless it holds nothing below the cutoff."""
    i, room = levels.next[depth] - 1, len(levels.f) - depth - 1
    H, g, error = levels.H[depth], levels.g[depth], levels.error[depth]
    m, child = levels.candidates[depth] - i - 1, depth + 1
    inverse = 1 / _safe_pivot(H[i, i], error[i])
    f = levels.f[depth] - _twice_the_fall(g[i], H[i, i], error[i], levels.lost) / 2
    if room == 0:
        return not f >= cutoff
    row, slopes, pivots, gains = H[i, i + 1 :], scratch[0], scratch[1], scratch[2]
    for a in range(m):
        slopes[a] = g[i + 1 + a] - row[a] * g[i] * inverse
        left = H[i + 1 + a, i + 1 + a] - row[a] * row[a] * inverse
        pivots[a] = _safe_pivot(left, error[i + 1 + a])
        gains[a] = _twice_the_fall(slopes[a], left, error[i + 1 + a], levels.lost)
    state, columns = levels.state[child], levels.columns[depth, i + 1 :]
    for a in range(m if len(state) else 0):
        if state[columns[a]] == OUT:
            pivots[a], gains[a] = math.inf, 0.0
    # With one or two left to choose, trying them all costs less than a bound.
    to_cutoff, may_beat_cutoff = 2 * (f - cutoff), room > 2 or next_is_kept or f < cutoff
    for a in range(0 if may_beat_cutoff else m):
        may_beat_cutoff |= not gains[a] <= to_cutoff
        ratio, own, reciprocal = row[a] * inverse, H[i + 1 + a, i + 1 :], 1 / pivots[a]
        for b in range(a if room == 2 else 0):
            cross = own[b] - ratio * row[b]
            slope = slopes[b] - cross * reciprocal * slopes[a]
            pivot = pivots[b] - cross * cross * reciprocal - error[i + 1 + b]
            pivot = pivot if pivot > error[i + 1 + b] else levels.lost * error[i + 1 + b]
            may_beat_cutoff |= not slope * slope < (to_cutoff - gains[a]) * pivot
    if not may_beat_cutoff:
        return False
    m = _sort(order, gains, m, state, columns, next_is_kept)
    for a in range(m):
        source = i + 1 + order[a]
        levels.g[child, a], levels.error[child, a] = slopes[order[a]], error[source]
        levels.columns[child, a] = levels.columns[depth, source]
        levels.bounds[child, a] = (
            levels.bounds[depth, i] if a == 0 or not next_is_kept else math.inf
        )
        ratio, own, target = H[i, source] * inverse, H[source, i + 1 :], levels.H[child, a]
        for b in range(m):
            target[b] = own[np.uint64(order[b])] - ratio * row[np.uint64(order[b])]
    levels.bounds[child, m] = levels.bounds[child, m + 1] = math.inf
    levels.f[child], levels.candidates[child], levels.next[child] = f, m, 0
    return True


@in_place
def _sort(
    order: Indices, gains: Floats, m: int, state: Indices, columns: Indices, as_given: bool
) -> int:
    """List the candidates that the rules leave: those they require, then by gain. Returns how many.

    It is an insertion sort, since the parent's order is nearly right.
    """
    count = 0
    for a in range(m):
        own = state[columns[a]] if len(state) else UNDECIDED
        if own != OUT:
            gains[a] = math.inf if own == CHOSEN else gains[a]
            place, count = count, count + 1
            while place > 0 and not as_given and gains[order[place - 1]] < gains[a]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = a
    return count


@in_place
def _bound_children(
    levels: _Levels, scratch: Matrix, depth: int, room: int, modulus: float, cutoff: float
) -> float:
    """Bound child i by the minimum over candidates i and later. Returns the work done.

    One Cholesky factorisation, from the last candidate backwards, gives all those minima. It
    stops at the first that is too low to prune, except at the root, whose bounds are reported.
    """
    H, g, error = levels.H[depth], levels.g[depth], levels.error[depth]
    m, f, bounds = levels.candidates[depth], levels.f[depth], levels.bounds[depth]
    steepest = 0.0
    for i in range(m - 1, -1, -1):
        steepest = max(steepest, g[i] * g[i])
        if modulus > 0:
            bounds[i] = max(bounds[i], f - room * steepest / (2 * modulus))
    solved, reciprocals, L = scratch[0], scratch[1], scratch[3:]
    k = 0
    while k < m and (f >= cutoff or (depth == 0 and k < 500)):
        i, row = m - 1 - k, L[k]
        for j in range(k):
            row[j] = (H[i, m - 1 - j] - dot(row[:j], L[j])) * reciprocals[j]
        left, slope = H[i, i] - dot(row[:k], row), g[i] - dot(row[:k], solved)
        reciprocals[k] = 1 / math.sqrt(_safe_pivot(left, error[i]))
        solved[k] = slope * reciprocals[k]
        f -= _twice_the_fall(slope, left, error[i], levels.lost) / 2
        if f > bounds[i]:
            bounds[i] = f
        k += 1
    # Too few candidates are left to fill these. Under rules, a support need not be full.
    for i in range(m if levels.rules else max(m - room + 1, 0), m):
        bounds[i] = math.inf
    return k**3 / 6
