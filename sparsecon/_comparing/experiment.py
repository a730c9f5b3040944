"""What tells one experiment from another, in plain values that are the same in every process.

Stored checkpoints are compared with this description, so later releases must give the same. An
option that they add must be left out of it wherever it has its default.
"""

import math
import re
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np

from .._core.protocol import Capabilities, CompiledCapabilities, capabilities_of
from .._run.minimize import new_workspace
from .._util.arrays import Floats
from .digests import digest, parts_of
from .fresh import Copier
from .instance import Instance, built, constraints_in
from .trial import Settings

# Another processor, or another number of threads, sums a loss in another order.
_ROUNDING = 1e-10


def describe(
    instances: dict[Hashable, Instance],
    solvers: dict[str, Any],
    seeds: list[int],
    settings: Settings,
) -> dict[str, Any]:
    problems = {}
    for name, instance in instances.items():
        if (text := name_as_text(name)) in problems:
            raise ValueError(
                f"losses has two names that read {text}, which a checkpoint cannot tell apart."
            )
        problems[text] = {"sizes": str(sorted(instance.sizes)), "loss": _loss(instance)}
        problems[text] |= _digests(instance.options)
    return {
        "problems": problems,
        "solvers": {label: _digests(parts_of(solver)) for label, solver in solvers.items()},
        "seeds": str(sorted(seeds)),
        **{name: str(value) for name, value in vars(settings).items()},
    }


def name_as_text(name: Hashable) -> str:
    """Its `repr`, without what differs between processes or between versions of NumPy."""
    if isinstance(name, tuple):
        return f"({', '.join(map(name_as_text, name))})"
    if isinstance(name, frozenset):
        return f"{{{', '.join(sorted(map(name_as_text, name)))}}}"
    text = repr(name.item() if isinstance(name, np.generic) else name)
    return text if isinstance(name, str) else re.sub(r" at 0x\w+", "", text)


def differences(stored: Any, wanted: Any, place: str = "") -> list[str]:
    """The places where two descriptions disagree."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        return [
            found
            for key in stored | wanted
            for found in differences(stored.get(key), wanted.get(key), f"{place}/{key}")
        ]
    if isinstance(stored, list) and isinstance(wanted, list) and len(stored) == len(wanted):
        agree = not any(map(differences, stored, wanted))
    elif isinstance(stored, float) and isinstance(wanted, float):
        agree = math.isclose(stored, wanted, rel_tol=_ROUNDING)
    else:
        agree = stored == wanted
    return [] if agree else [place.lstrip("/") or "all"]


def _digests(parts: Any) -> dict[str, str]:
    return {name: digest(part) for name, part in parts.items()}


def _loss(instance: Instance) -> dict[str, Any]:
    """A loss may be any object, so it is known by what it declares and by a few of its answers."""
    try:
        loss = Copier(built(instance.loss)).copy()
        description = {"dim": int(loss.dim)} | _declared(loss)
    except Exception:  # it may be one that only a worker can build; if not, the rows will say so
        return {"builder": digest(instance.loss)}
    ripple = np.sin(np.arange(1, loss.dim + 1, dtype=float) ** 2)
    weights = 1.5 + ripple
    positive, signed = (v / np.linalg.norm(v) for v in (weights, ripple))
    with np.errstate(all="ignore"):
        points = _in_domain(loss, [np.zeros(loss.dim), 1e-3 * positive, positive, signed])
        with suppress(Exception):
            points = points or _in_domain(loss, [_start(loss, instance)])
        description["values"] = [value for _, value in points]
        description["gradients"] = [_slope(loss, x, weights) for x, _ in points]
        with suppress(Exception):
            # The package's own Hessians follow from the gradients; a user's may have been mended.
            if type(capabilities_of(loss)) is Capabilities:
                few = np.unique([0, loss.dim // 2, loss.dim - 1])
                description["hessian"] = _roughly(
                    np.sum(np.abs(loss.hessian(points[-1][0], few, few)))
                )
    return description


def _declared(loss: Any) -> dict[str, Any]:
    """Whatever steers a solver or supports a claim, unless it is the default."""
    capabilities = capabilities_of(loss)
    names, constants = ["convex", "outputs", "floor"], ["strong_convexity", "smoothness"]
    if not isinstance(capabilities, CompiledCapabilities):
        names += ["quadratic", "thread_safe", "hessian_diagonal", "hessian_product"]
    elif hasattr(type(loss), "smoothness"):
        constants.remove("smoothness")  # it would take passes over the data
    declared: dict[str, Any] = {}
    for name in names:
        if (value := getattr(capabilities, name)) != getattr(Capabilities, name):
            declared[name] = "given" if callable(value) else _roughly(value)
    return declared | {name: _roughly(c) for name in constants if (c := getattr(loss, name, None))}


def _roughly(number: Any) -> str:
    """For an eigenvalue or a difference quotient, of which two machines share few digits."""
    return str(number) if isinstance(number, int) else f"{float(number):.4g}"


def _in_domain(loss: Any, points: list[Floats]) -> list[tuple[Floats, float]]:
    """Those at which the loss is finite, each with its value."""
    found = []
    for x in points:
        with suppress(Exception):
            if math.isfinite(value := float(loss.value(x.copy()))):
                found.append((x, value))
    return found


def _start(loss: Any, instance: Instance) -> Floats:
    if "x0" in instance.options:
        return np.array(instance.options["x0"], float)
    workspace = new_workspace(loss, max(instance.sizes), **constraints_in(instance.options))
    return workspace.feasible.origin()


def _slope(loss: Any, x: Floats, weights: Floats) -> float | None:
    with suppress(Exception):
        if math.isfinite(slope := float(weights @ np.abs(loss.gradient(x.copy())))):
            return slope
    return None
