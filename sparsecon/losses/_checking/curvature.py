"""The part of `check_loss` that tests convexity, `strong_convexity` and `smoothness`."""

import math
from collections.abc import Iterator

import numpy as np

from ..._core.point import shaped
from ..._core.protocol import capabilities_of
from ..._util.arrays import Floats, Matrix
from ..._util.validation import as_number
from .probe import Probe, Site, describe

_KRYLOV_STEPS = 30
_DISCLAIM = "If that is meant, declare convex=False."


def check_curvature(probe: Probe, site: Site, block: Matrix) -> None:
    """`block` is the Hessian on the site's coordinates, and is known to be right."""
    modulus, smoothness = (_declared(probe, name) for name in ("strong_convexity", "smoothness"))
    if not (convex := capabilities_of(probe.loss).convex) and modulus:
        raise ValueError(f"loss.strong_convexity is {modulus:.6g}, but it declares convex=False.")
    for curvature, error in _extreme_curvatures(probe, site, block, modulus or 0.0):
        found = _finding(site.x, curvature)
        if convex and curvature + error < 0:
            raise ValueError(f"The loss is not convex: {found} {_DISCLAIM}")
        if modulus and curvature + error < modulus:
            raise ValueError(f"loss.strong_convexity is {modulus:.6g}, which is too large: {found}")
        if smoothness is not None and abs(curvature) - error > smoothness:
            raise ValueError(f"loss.smoothness is {smoothness:.6g}, which is too small: {found}")


def check_convex_afar(probe: Probe, site: Site, block: Matrix) -> None:
    """Sites stay where differences are accurate, and f may bend the wrong way only beyond."""
    for length in 2, 6, 18:
        x, indices = site.x.copy(), site.indices
        x[indices] += length * site.units * probe.rng.choice([-1, 1], len(indices))
        if not math.isfinite(probe.value(x)):
            return
        answer = probe.loss.hessian(x.copy(), indices.copy(), indices.copy())
        far = shaped(answer, block.shape, "hessian")
        if not np.isfinite(far).all():
            return
        # Where f is all but flat, its Hessian is rounding, which is small only beside the site's.
        diagonal = np.abs(far.diagonal()) + np.abs(block.diagonal())
        curvature, error = _curvature(probe, far, _flattest(far, diagonal), diagonal)
        if curvature + error < 0:
            raise ValueError(f"The loss is not convex: {_finding(x, curvature)} {_DISCLAIM}")


def _finding(x: Floats, curvature: float) -> str:
    return f"at {describe(x)}, the Hessian has the curvature {curvature:.6g} in some direction."


def _declared(probe: Probe, name: str) -> float | None:
    constant = getattr(probe.loss, name, None)
    try:
        return None if constant is None else as_number(constant, f"loss.{name}")
    except TypeError as error:
        raise ValueError(str(error)) from None


def _extreme_curvatures(
    probe: Probe, site: Site, block: Matrix, modulus: float
) -> Iterator[tuple[float, float]]:
    """dᵀHd and its possible error, for unit vectors d that are likeliest to break a bound."""
    diagonal = np.abs(block.diagonal())
    for bound in 0.0, modulus:
        direction = _flattest(block - bound * np.eye(len(block)), diagonal)
        yield _curvature(probe, block, direction, diagonal)
    yield _curvature(probe, block, np.linalg.eigh(block)[1][:, -1], diagonal)
    if len(block) < probe.dim:
        yield from _whole_space_curvatures(probe, site)


def _flattest(block: Matrix, diagonal: Floats) -> Floats:
    """Found after scaling, or rounding in the large entries would hide the small ones."""
    roots = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
    return np.linalg.eigh(block / roots / roots[:, None])[1][:, 0] / roots


def _curvature(probe: Probe, block: Matrix, d: Floats, diagonal: Floats) -> tuple[float, float]:
    return float(d @ block @ d / (d @ d)), float(probe.tolerance * (diagonal @ d**2) / (d @ d))


def _whole_space_curvatures(probe: Probe, site: Site) -> Iterator[tuple[float, float]]:
    """A block has a narrower spectrum than the Hessian. Lanczos' method finds the ends of that."""
    step = probe.tolerance * site.units.min()

    def product(d: Floats) -> Floats:
        ahead, behind = (probe.nearby_gradient(site.x + t * d) for t in (step, -step))
        return (ahead - behind) / (2 * step)

    basis, images = np.empty((0, probe.dim)), []
    d = probe.rng.standard_normal(probe.dim)
    for _ in range(_KRYLOV_STEPS):
        for _ in range(2):
            d = d - basis.T @ (basis @ d)
        d = d / np.linalg.norm(d)
        if not (np.isfinite(d).all() and np.isfinite(image := product(d)).all()):
            break
        basis, d = np.vstack([basis, d]), image
        images.append(image)
    if images:
        eigenvalues, vectors = np.linalg.eigh(basis @ np.transpose(images))
        rounding = 10 * probe.rounding * math.hypot(*probe.gradient(site.x)) / step
        rounding += 1e-8 * abs(eigenvalues).max()
        for d in vectors[:, [0, -1]].T @ basis:
            # Measured afresh, this is a mean of true curvatures whatever Lanczos' errors were.
            curvature = d @ product(d) / (d @ d)
            yield curvature, probe.tolerance * abs(curvature) + rounding
