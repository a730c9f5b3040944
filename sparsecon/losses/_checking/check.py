"""A test of a loss against its own values."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core.point import as_intercepts, shaped
from ..._core.protocol import CompiledCapabilities, Loss, capabilities_of, require_protocol
from ..._util.arrays import Floats, Matrix, scatter, unit_diagonal
from ..._util.validation import as_point
from .._sum.loss import Summable
from .curvature import check_convex_afar, check_curvature
from .probe import SAMPLE, Probe, Site, describe

# Steps in a site's units: first the likeliest to be accurate, and then the whole ladder.
_STEPS = 1e-4 * 4.0 ** np.array([0, *range(6, -12, -1)])
_DOWNHILL_STEPS = 8


def check_loss(loss: Loss, *, x0: ArrayLike | None = None) -> None:
    """Test a loss at four points of its domain, and raise ValueError at the first fault.

    It tests the shape of every answer, the gradient and Hessian blocks against differences,
    symmetry, convexity unless that is disclaimed, and whatever the loss declares:
    `strong_convexity`, `smoothness`, `feature_names` and its `Capabilities`. The error says which
    member is wrong, where, and by how much. For a family, a wrong ``gradient`` means `derivative`,
    and a wrong ``hessian`` means `second_derivative`.

    Errors below about 0.01% pass, or 2% in float32, whatever the units of f and of each coordinate.
    Passing is evidence and no proof: only 40 rows and columns of the Hessian are tested, and a
    false constant is caught only if it fails at one of the points.

    Parameters
    ----------
    loss
        Any object with the members of `Loss`.
    x0
        The first point, strictly inside the domain; the others lie around it. By default it is 0,
        or a constant vector if 0 is outside.

    Examples
    --------
    >>> from sparsecon.losses import from_function
    >>> check_loss(from_function(lambda x: np.exp(x[0]), 1, gradient=np.exp))
    >>> check_loss(from_function(lambda x: np.exp(2 * x[0]), 1, gradient=lambda x: np.exp(2 * x)))
    Traceback (most recent call last):
    ValueError: loss.gradient is wrong at x = 0: entry 0 is 1, but differences of the value give 2 (off by 50%).
    """  # noqa: E501
    try:
        probe = Probe(loss, require_protocol(loss))
        declared = capabilities_of(loss)
    except TypeError as error:
        raise ValueError(str(error)) from None
    x0 = None if x0 is None else as_point(x0, "x0", probe.dim)
    with np.errstate(all="ignore"):  # we step outside the domain on purpose
        start = probe.start(x0)
        first = probe.value(start)
        sites = probe.sites(start)
        _check_repeatable(probe, start, first)
        blocks = [probe.hessian(site.x, site.indices, site.indices) for site in sites]
        _check_gradients(probe, sites, blocks)
        # The member that the user wrote and the Hessian comes from; None for differences.
        source = getattr(loss, "hessian_source", "hessian")
        for site, block in zip(sites, blocks, strict=True):
            if source is not None:
                _check_hessian(probe, site, block, source)
                _check_blocks_agree(probe, site, block)
            check_curvature(probe, site, block)
        for site, block in zip(sites, blocks, strict=True) if declared.convex else ():
            check_convex_afar(probe, site, block)
        _check_capabilities(probe, sites, blocks)
        _check_floor(probe, sites, blocks)
        _check_extras(probe, sites[-1].x)


def _check_repeatable(probe: Probe, x: Floats, first: float) -> None:
    if not math.isclose(again := probe.value(x), first, rel_tol=1e-9, abs_tol=1e-12):
        raise ValueError(
            f"loss.value must depend on x alone. At {describe(x)} it is now "
            + _versus(again, "at first it was", first)
        )


def _contradiction(
    probe: Probe, function: Callable[[Floats], Any], x: Floats, move: Floats, claim: Any, scale: Any
) -> tuple[int, float] | None:
    """An entry of `claim` that is not the derivative along `move`, and what it should be.

    An entry stands if any step confirms it. It falls only if three steps in a row agree far better
    with each other than with it, which rounding and truncation do not bring about.
    """
    claim = np.atleast_1d(claim)
    allowed = probe.tolerance * (np.abs(claim) + scale)
    doubted, quotients, roundings = np.ones(len(claim), bool), [], []
    for step in _STEPS:
        ahead, behind = (np.atleast_1d(function(x + sign * step * move)) for sign in (1, -1))
        quotients.append((ahead - behind) / (2 * step))
        # Where nothing changed at all, the step may have been lost in rounding.
        roundings.append(np.where(ahead == behind, math.inf, probe.rounding * np.abs(ahead) / step))
        doubted &= ~(np.abs(quotients[-1] - claim) <= allowed)
        if not doubted.any():
            return None
    ladder, rounding = np.array(quotients[1:]), np.array(roundings[1:])
    rounding[:, ~ladder.any(axis=0)] = 0.0  # no step changes anything, so the derivative is 0
    jumps = np.abs(np.diff(ladder, axis=0))
    errors = np.nan_to_num(jumps[:-1] + jumps[1:] + rounding[1:-1], nan=math.inf)
    best = errors.argmin(axis=0), np.arange(len(claim))
    truth = ladder[1:-1][best]
    wrong = np.flatnonzero(doubted & (np.abs(truth - claim) > 10 * errors[best] + allowed))
    return (int(wrong[0]), float(truth[wrong[0]])) if len(wrong) else None


def _check_gradients(probe: Probe, sites: list[Site], blocks: list[Matrix]) -> None:
    gradients = np.array([probe.gradient(site.x) for site in sites])
    for site, block, g in zip(sites, blocks, gradients, strict=True):
        for j, unit, curvature in zip(site.indices, site.units, block.diagonal(), strict=True):
            _check_slope(probe, site.x, g, scatter(j, unit, probe.dim), abs(curvature) * unit**2)
    if probe.dim > SAMPLE:
        # All other entries at once, along a move in which each has the same share of the slope.
        typical = np.abs(gradients).max(axis=0)
        for site, g in zip(sites, gradients, strict=True):
            share = float(np.median(typical[site.indices] * site.units))
            units = np.where(typical > 0, share / typical, site.units.min())
            _check_slope(probe, site.x, g, units * probe.rng.choice([-1, 1], probe.dim), share)


def _check_slope(probe: Probe, x: Floats, g: Floats, move: Floats, scale: float) -> None:
    """If the slope along a move is wrong, halve the move until one coordinate is to blame."""
    found = _contradiction(probe, probe.value, x, move, g @ move, scale)
    if found is None:
        return
    moving = np.flatnonzero(move)
    if len(moving) > 1:
        for half in np.array_split(moving, 2):
            _check_slope(probe, x, g, scatter(half, move[half], probe.dim), scale)
        return
    j = moving[0]
    raise ValueError(
        f"loss.gradient is wrong at {describe(x)}: entry {j} is "
        + _versus(g[j], "differences of the value give", found[1] / move[j])
    )


def _check_hessian(probe: Probe, site: Site, block: Matrix, member: str) -> None:
    x, indices = site.x, site.indices
    if found := _mismatch(probe, block, block.T, _scales(block)):
        (i, j), (row, col) = found, indices[list(found)]
        raise ValueError(
            f"loss.{member} is not symmetric at {describe(x)}: entry ({row}, {col}) is "
            + _versus(block[i, j], f"entry ({col}, {row}) is", block[j, i])
        )
    for j, unit, column, scale in zip(indices, site.units, block.T, _scales(block), strict=True):
        move = scatter(j, unit, probe.dim)
        found_entry = _contradiction(
            probe, lambda z: probe.nearby_gradient(z)[indices], x, move, column * unit, scale * unit
        )
        if found_entry and not _has_kink(probe, x, move, indices[found_entry[0]]):
            i, truth = found_entry
            raise ValueError(
                f"loss.{member} is wrong at {describe(x)}: entry ({indices[i]}, {j}) is "
                + _versus(column[i], "differences of the gradient give", truth / unit)
            )


def _has_kink(probe: Probe, x: Floats, move: Floats, row: int) -> bool:
    """Whether the curvature jumps right at x, where the Hessian of either side will do."""
    behind, here, ahead = (probe.nearby_gradient(x + t * move)[row] for t in (-1e-6, 0, 1e-6))
    return abs(ahead - 2 * here + behind) > 1e-4 * abs(ahead - behind) + 1e-14 * abs(here)


def _check_blocks_agree(probe: Probe, site: Site, block: Matrix) -> None:
    """Solvers also ask for blocks whose rows and columns differ, and overlap."""
    places = np.arange(len(block))
    few = places[: len(block) // 3 + 1]
    for rows, cols in (few, places[::-1]), (places, few[::-1]), (places, np.roll(places, 1)):
        other = probe.hessian(site.x, site.indices[rows], site.indices[cols])
        expected = block[np.ix_(rows, cols)]
        if found := _mismatch(probe, other, expected, _scales(block)[np.ix_(rows, cols)]):
            row, col = site.indices[rows[found[0]]], site.indices[cols[found[1]]]
            raise ValueError(
                f"loss.hessian is wrong where rows and cols differ, at {describe(site.x)}: entry "
                f"({row}, {col}) is "
                + _versus(other[found], "with equal rows and cols it is", expected[found])
            )


def _check_capabilities(probe: Probe, sites: list[Site], blocks: list[Matrix]) -> None:
    declared, start = capabilities_of(probe.loss), sites[0].x
    for site, block in zip(sites, blocks, strict=True):
        # A compiled loss's product is our own code, and leaves rounding at a constant column.
        if declared.hessian_product is not None and not isinstance(declared, CompiledCapabilities):
            _check_product(probe, site, block, declared.hessian_product)
        # Without convexity, a linear loss declares the diagonal of a convex model.
        is_model = not declared.convex and isinstance(declared, CompiledCapabilities)
        if declared.hessian_diagonal is not None and not is_model:
            member = "__sparsecon__.hessian_diagonal"
            diagonal = shaped(declared.hessian_diagonal(site.x.copy()), start.shape, member)
            claimed, actual = diagonal[site.indices], block.diagonal()
            if found := _mismatch(probe, claimed, actual, np.abs(actual)):
                raise ValueError(
                    f"loss.{member} is wrong at {describe(site.x)}: entry {site.indices[found]} is "
                    + _versus(claimed[found], "loss.hessian gives", actual[found])
                )
        if declared.quadratic:
            first = probe.hessian(start, site.indices, site.indices)
            if found := _mismatch(probe, block, first, _scales(first)):
                row, col = site.indices[list(found)]
                raise ValueError(
                    f"loss.__sparsecon__ declares quadratic, but at {describe(site.x)}, entry "
                    f"({row}, {col}) of the Hessian is "
                    + _versus(block[found], f"at {describe(start)} it is", first[found])
                )
    if declared.thread_safe:
        _check_threads(probe, sites)


def _check_product(probe: Probe, site: Site, block: Matrix, product: Callable[..., Any]) -> None:
    member, v = "__sparsecon__.hessian_product", site.units * probe.rng.normal(size=len(block))
    answer = product(site.x.copy(), scatter(site.indices, v, probe.dim))
    claimed, actual = shaped(answer, site.x.shape, member)[site.indices], block @ v
    if found := _mismatch(probe, claimed, actual, _scales(block) @ np.abs(v)):
        raise ValueError(
            f"loss.{member} is wrong at {describe(site.x)}: for a random v, entry "
            f"{site.indices[found]} is "
            + _versus(claimed[found], "loss.hessian gives", actual[found])
        )


def _check_threads(probe: Probe, sites: list[Site]) -> None:
    def answers(site: Site) -> Floats:
        with np.errstate(all="ignore"):
            block = probe.hessian(site.x, site.indices[:4], site.indices[:4])
            return np.concatenate([[probe.value(site.x)], probe.gradient(site.x), block.ravel()])

    alone = np.array([answers(site) for site in sites])
    with ThreadPoolExecutor(len(sites)) as pool:
        together = np.array(list(pool.map(answers, sites * 3))).reshape(3, *alone.shape)
    if found := _mismatch(probe, together, alone, np.abs(alone).max(axis=0)):
        member = "value" if found[2] == 0 else "gradient" if found[2] <= probe.dim else "hessian"
        raise ValueError(
            f"loss.__sparsecon__ declares thread_safe, but with several threads, loss.{member} at "
            f"{describe(sites[found[1]].x)} gives "
            + _versus(together[found], "with one it gives", alone[found[1:]])
        )


def _check_floor(probe: Probe, sites: list[Site], blocks: list[Matrix]) -> None:
    """A false floor shows where f is low, so go downhill from each site."""
    floor = capabilities_of(probe.loss).floor
    for site, block in zip(sites, blocks, strict=True) if floor > -math.inf else ():
        x, f = _downhill(probe, site, block)
        if f < floor - 1e-9 * max(abs(floor), abs(probe.value(site.x))):
            raise ValueError(
                f"loss.__sparsecon__ declares floor={floor:.6g}, but at {describe(x)} the value "
                f"is {f:.6g}."
            )


def _downhill(probe: Probe, site: Site, block: Matrix) -> tuple[Floats, float]:
    """Some Newton steps on the site's coordinates, with the site's Hessian, and f at their end."""
    scaled, units = unit_diagonal(block)
    inverse = np.linalg.pinv(scaled, 1e-10, hermitian=True) / units / units[:, None]
    x, f = site.x, probe.value(site.x)
    for _ in range(_DOWNHILL_STEPS):
        step = scatter(site.indices, inverse @ probe.gradient(x)[site.indices], probe.dim)
        for length in 4.0, 1.0, 0.25, 0.01:
            if (lower := probe.value(x - length * step)) < f:
                x, f = x - length * step, lower
                break
        else:
            break
    return x, f


def _check_extras(probe: Probe, x: Floats) -> None:
    names = getattr(probe.loss, "feature_names", None)
    outputs = capabilities_of(probe.loss).outputs
    if names is not None and len(names) != probe.dim // outputs:
        wanted = f"dim{' / outputs' * (outputs > 1)} = {probe.dim // outputs}"
        raise ValueError(f"loss.feature_names has length {len(names)}, not {wanted}.")
    if callable(intercept := getattr(probe.loss, "intercept", None)):
        answer = as_intercepts(intercept(x.copy()), outputs)
        if np.ndim(answer) > (outputs > 1) and not isinstance(probe.loss, Summable):
            raise ValueError(
                f"loss.intercept returned shape {answer.shape}; it must return one number for "
                "each output."
            )
        if not np.isfinite(answer).all():
            raise ValueError(f"loss.intercept is {answer} at {describe(x)}.")


def _scales(block: Matrix) -> Matrix:
    """√(H_ii·H_jj), which is the size of entry (i, j) in any units."""
    roots = np.sqrt(np.abs(block.diagonal()))
    return np.outer(roots, roots)


def _mismatch(
    probe: Probe, a: np.ndarray, b: np.ndarray, scale: np.ndarray
) -> tuple[int, ...] | None:
    places = np.argwhere(~(np.abs(a - b) <= probe.tolerance * (scale + np.abs(b))))
    return tuple(places[0]) if len(places) else None


def _versus(claim: Any, source: str, truth: Any) -> str:
    off = f"{100 * abs(claim / truth - 1):.3g}%" if truth else f"{abs(claim):.3g}"
    return f"{claim:.6g}, but {source} {truth:.6g} (off by {off})."
