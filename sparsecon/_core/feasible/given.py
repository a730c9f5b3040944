"""`constraints`, `total` and `min_abs` as clean arrays, or an error that names the cause."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._util.arrays import Floats
from ..._util.validation import as_real, as_vector, position
from ..constraints import is_reordered
from .support_constraint import SupportConstraint, as_rows


class Given(NamedTuple):
    """One of the user's `constraints`, in their own order of columns and their own scale."""

    name: str
    on_support: bool  # whether it is a `SupportConstraint`
    A: sp.csr_array
    lb: Floats
    ub: Floats

    def require_columns(self, count: int, reason: str) -> None:
        if self.A.shape[1] != count:
            raise ValueError(f"{self.name} has {self.A.shape[1]} columns, but {reason}.")


def as_constraints(constraints: Any, names: Any = None) -> tuple[Given, ...]:
    """`names` are those of what a `SupportConstraint` has a column for."""
    is_listed = isinstance(constraints, list | tuple)
    if constraints is None or (is_listed and not constraints):
        return ()
    from scipy.optimize import LinearConstraint  # slow to import, and seldom needed

    parsed = []
    for place, given in enumerate(constraints if is_listed else [constraints]):
        name = f"constraints[{place}]" if is_listed else "constraints"
        if not isinstance(given, LinearConstraint | SupportConstraint):
            raise TypeError(
                f"{name} must be a scipy.optimize.LinearConstraint or a "
                f"sparsecon.SupportConstraint, not a {type(given).__name__}."
            )
        on_support = isinstance(given, SupportConstraint)
        if on_support and given.names and names is not None and is_reordered(given.names, names):
            raise ValueError(
                f"{name} names its columns in another order than that of the features, or of the "
                "sorted labels of the groups. Align them."
            )
        name += " (a SupportConstraint)" if on_support else " (a LinearConstraint)"
        parsed.append(Given(name, on_support, *as_rows(given.A, given.lb, given.ub, name)))
    return tuple(parsed)


def stacked(constraints: list[Given]) -> tuple[sp.csr_array, Floats, Floats, Floats]:
    """All their rows and sides, each times a power of two that brings it near 1; and those."""
    A = sp.vstack([each.A for each in constraints], format="csr")
    sizes = abs(A).max(axis=1).toarray().reshape(-1) if A.nnz else np.ones(A.shape[0])
    scales = np.ldexp(1.0, 1 - np.frexp(sizes)[1].clip(-1000, 1000))
    A.data *= scales.repeat(np.diff(A.indptr))
    lb = np.concatenate([each.lb for each in constraints])
    ub = np.concatenate([each.ub for each in constraints])
    with np.errstate(over="ignore"):
        return A, lb * scales, ub * scales, scales


def as_total(total: Any, outputs: int) -> float:
    if isinstance(total, np.ndarray) and total.ndim == 0:
        total = total.item()
    if isinstance(total, bool) or not isinstance(total, numbers.Real) or not math.isfinite(total):
        raise ValueError(f"total must be a finite number, not {total!r}.")
    if outputs > 1:
        raise ValueError(f"total is not supported for a loss with {outputs} outputs.")
    return float(total)


def as_min_abs(min_abs: Any, features: int) -> Floats | None:
    """None if no feature has one."""
    array = as_real(min_abs, "min_abs")
    if array.dtype.kind == "b":
        raise ValueError("min_abs must be a number or an array of numbers, not True or False.")
    array = array if array.ndim else np.full(features, array)
    least = as_vector(array, "min_abs", features, f"there are {features} features")
    if (negative := least < 0).any():
        raise ValueError(f"min_abs is negative at {position(negative)}.")
    return least if least.any() else None
