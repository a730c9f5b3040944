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
from ..._kernels.linalg import dot
from ..._util.arrays import Floats, Indices, Matrix
from .incumbent import Incumbent

_WORK_PER_ITERATION = 2e7  # about as many multiplications
_LEAVES_PER_ITERATION = 50
_LARGEST_EXAMINED = 1000  # columns; more take seconds to fit
# The pivot of a column that depends on the chosen ones, as a share of its slack. Its slope is
# rounding too, so that with this pivot it gains next to nothing.
_DEPENDENT_PIVOT = 1e-9


class _Levels(NamedTuple):
    """One node for each depth, with its candidates in order and the chosen ones eliminated."""

    H: np.ndarray
    g: Matrix
    slack: Matrix  # the most that rounding can have changed each pivot
    columns: np.ndarray
    bounds: Matrix  # for each child
    f: Floats
    size: Indices
    next: Indices  # the child to be opened
    lost: float  # a pivot that is lost in rounding counts as this share of its slack


def stack_size(workspace: Workspace) -> float:
    """The numbers that this tree would store, or ∞: elimination knows neither groups nor bounds."""
    is_plain = workspace.feasible.rule.free > 0 and not workspace.feasible.kinds
    if is_plain and workspace.evaluator.capabilities.quadratic:
        return (workspace.s + 3) * workspace.dim**2
    return math.inf


def quadratic_tree(incumbent: Incumbent) -> Iterator[float]:
    """Bounds on all that lies below the cutoff, as the search goes on."""
    workspace = incumbent.workspace
    levels, kept = _root(workspace, incumbent.wants_ties), len(workspace.keep)
    scratch, s = np.empty((levels.size[0] + 3, levels.size[0])), len(levels.f)
    depth, least, leaves = 0, math.inf, 0  # `least` is the least bound of a leaf
    while depth >= 0:
        options = kept, workspace.evaluator.modulus, incumbent.cutoff
        depth, found, work = _search(levels, scratch, depth, *options)
        workspace.evaluator.spend(work)
        path = np.arange(depth + 1)
        if found:
            chosen = levels.next[path] - 1
            proved = incumbent.close_leaf(levels.columns[path, chosen], np.zeros(s))
            least, leaves = min(least, max(proved, levels.bounds[depth, chosen[-1]])), leaves + 1
        if not found or leaves % _LEAVES_PER_ITERATION == 0:
            yield float(levels.bounds[path, levels.next[path]].min(initial=least))


def _root(workspace: Workspace, keeps_duplicates: bool) -> _Levels:
    kept, origin = len(workspace.keep), workspace.evaluator.at(np.zeros(workspace.dim))
    order = np.setdiff1d(np.arange(workspace.dim), workspace.keep)
    h, g = origin.diagonal(order), origin.gradient[order]
    order = np.append(workspace.keep, order[np.argsort(-g * g / np.maximum(h, 1e-300))])
    H = origin.hessian(order, order)
    is_dependent = False
    is_resolved = len(H) <= workspace.evaluator.samples and _is_resolved(H)
    if not is_resolved and not (is_dependent := _depends_exactly(workspace, order)):
        needed = np.flatnonzero(keeps_duplicates | ~_is_redundant(workspace, order, H))
        if len(needed) < len(order):
            order, H = order[needed], H[np.ix_(needed, needed)]
    p, depth = len(order), min(workspace.s, len(order))
    levels = _Levels(
        H=np.empty((depth, p, p)),
        g=np.empty((depth, p)),
        slack=np.empty((depth, p)),
        columns=np.empty((depth, p), np.int64),
        bounds=np.full((depth, p + 1), math.inf),
        f=np.empty(depth),
        size=np.zeros(depth, np.int64),
        next=np.zeros(depth, np.int64),
        lost=_DEPENDENT_PIVOT if is_dependent else 0.0,
    )
    levels.H[0], levels.g[0] = H, origin.gradient[order]
    levels.columns[0], levels.size[0] = order, p
    levels.slack[0] = PIVOT_ROUNDING * H.diagonal() + 1e-290
    levels.f[0] = origin.value - 16 * ULPS * abs(origin.value)
    levels.bounds[0, : 1 if kept else p] = -math.inf  # a kept coordinate is an only child
    return levels


def _is_resolved(H: Matrix) -> bool:
    """Whether no pivot, in any order of elimination, can be lost in rounding."""
    try:
        np.linalg.cholesky(H - 3 * PIVOT_ROUNDING * np.diag(H.diagonal()))
    except np.linalg.LinAlgError:
        return False
    return True


def _depends_exactly(workspace: Workspace, columns: Indices) -> bool:
    """Whether these columns, where they seem dependent, are so. An exact fit would hide that."""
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
    """Go on from `depth`. Returns the new depth, whether the path is a good leaf, and the work."""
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
        is_open = _open(levels, scratch, order, depth, depth + 1 < kept, cutoff)
        # A child with room for one more is first tried by its diagonal alone.
        work += levels.size[depth] * (levels.size[depth] if room > 2 or is_open else 10) + 50
        if is_open:
            if room == 1:
                return depth, True, work
            depth += 1
    return depth, False, work


@in_place
def _pivot(entry: float, slack: float) -> float:
    return max(entry - slack, slack)


@in_place
def _gain(slope: float, entry: float, slack: float, lost: float) -> float:
    """Twice the fall in f, or more. It is infinite or NaN where rounding leaves it unknown."""
    return slope * slope / (entry - slack if entry > 2 * slack else lost * slack)


@in_place
def _open(
    levels: _Levels, scratch: Matrix, order: Indices, depth: int, forced: bool, cutoff: float
) -> bool:
    """Build the latest child on the next level, unless it holds nothing below the cutoff."""
    i, room = levels.next[depth] - 1, len(levels.f) - depth - 1
    H, g, slack = levels.H[depth], levels.g[depth], levels.slack[depth]
    m, child = levels.size[depth] - i - 1, depth + 1
    inverse = 1 / _pivot(H[i, i], slack[i])
    f = levels.f[depth] - _gain(g[i], H[i, i], slack[i], levels.lost) / 2
    if room == 0:
        return not f >= cutoff
    row, slopes, pivots, gains = H[i, i + 1 :], scratch[0], scratch[1], scratch[2]
    for a in range(m):
        slopes[a] = g[i + 1 + a] - row[a] * g[i] * inverse
        left = H[i + 1 + a, i + 1 + a] - row[a] * row[a] * inverse
        pivots[a] = _pivot(left, slack[i + 1 + a])
        gains[a] = _gain(slopes[a], left, slack[i + 1 + a], levels.lost)
    # With one or two left to choose, trying them all costs less than a bound.
    needed, enough = 2 * (f - cutoff), room > 2 or forced
    for a in range(0 if enough else m):
        enough |= not gains[a] <= needed
        ratio, own, reciprocal = row[a] * inverse, H[i + 1 + a, i + 1 :], 1 / pivots[a]
        for b in range(a if room == 2 else 0):
            cross = own[b] - ratio * row[b]
            slope = slopes[b] - cross * reciprocal * slopes[a]
            pivot = pivots[b] - cross * cross * reciprocal - slack[i + 1 + b]
            pivot = pivot if pivot > slack[i + 1 + b] else levels.lost * slack[i + 1 + b]
            enough |= not slope * slope < (needed - gains[a]) * pivot
    if not enough:
        return False
    for a in range(m):  # an insertion sort, since the parent's order is nearly right
        place = a
        while place > 0 and not forced and gains[order[place - 1]] < gains[a]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = a
    for a in range(m):
        source = i + 1 + order[a]
        levels.g[child, a], levels.slack[child, a] = slopes[order[a]], slack[source]
        levels.columns[child, a] = levels.columns[depth, source]
        levels.bounds[child, a] = levels.bounds[depth, i] if a == 0 or not forced else math.inf
        ratio, own, target = H[i, source] * inverse, H[source, i + 1 :], levels.H[child, a]
        for b in range(m):
            target[b] = own[np.uint64(order[b])] - ratio * row[np.uint64(order[b])]
    levels.f[child], levels.size[child], levels.next[child] = f, m, 0
    return True


@in_place
def _bound_children(
    levels: _Levels, scratch: Matrix, depth: int, room: int, modulus: float, cutoff: float
) -> float:
    """Bound child i by the minimum over candidates i and later. Returns the work done.

    One Cholesky factorisation, from the last candidate backwards, gives all those minima. It
    stops at the first that is too low to prune, except at the root, whose bounds are reported.
    """
    H, g, slack = levels.H[depth], levels.g[depth], levels.slack[depth]
    m, f, bounds = levels.size[depth], levels.f[depth], levels.bounds[depth]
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
        reciprocals[k] = 1 / math.sqrt(_pivot(left, slack[i]))
        solved[k] = slope * reciprocals[k]
        f -= _gain(slope, left, slack[i], levels.lost) / 2
        if f > bounds[i]:
            bounds[i] = f
        k += 1
    for i in range(max(m - room + 1, 0), m + 1):  # too few candidates are left to fill these
        bounds[i] = math.inf
    return k**3 / 6
