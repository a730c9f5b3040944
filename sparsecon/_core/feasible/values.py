"""Which values are allowed on a support."""

from typing import Any

import numpy as np

from ..._util.arrays import Floats, Indices
from ..constraints import as_bounds, as_total, require_zero_inside
from .fixed_sum import FixedSum
from .rule import SupportRule

#: How far the sum of a feasible x may be from the total, as a share of the sizes of its entries.
TOTAL_SLACK = 1e-9


class Values:
    """Within the bounds, and with the total.

    Attributes
    ----------
    bounded, low, high
        Whether there are bounds or a total; and if so each coordinate's range, or else None.
    total, fixed_sum
        What x sums to, and that with its range; or None.
    kinds
        Which of "bounds" and "total" there are.
    """

    def __init__(self, rule: SupportRule, bounds: Any = None, total: Any = None) -> None:
        self.kinds: tuple[str, ...] = ()
        self.low: Any = None
        self.high: Any = None
        self.total: float | None = None
        self.fixed_sum: FixedSum | None = None
        self.bounded = False
        if bounds is None and total is None:
            return
        features, kept = rule.dim // rule.outputs, rule.keep // rule.outputs
        low, high = as_bounds((None, None) if bounds is None else bounds, features, kept)
        require_zero_inside(low, high, kept)
        if np.isfinite(low).any() or np.isfinite(high).any():
            self.kinds += ("bounds",)
        elif total is None:
            return
        if total is not None:
            self.total = as_total(total, low, high, rule.labels is not None, rule.outputs)
            self.fixed_sum = FixedSum(
                float(low.max(initial=-np.inf)), float(high.min(initial=np.inf)), self.total
            )
            self.kinds += ("total",)
        self.bounded = True
        self.low, self.high = low.repeat(rule.outputs), high.repeat(rule.outputs)

    def reaches_total(self, count: int) -> bool:
        """Whether a support of so many coordinates can; without a total, any does."""
        return self.fixed_sum is None or self.fixed_sum.is_reached_by(count)

    def project_on(self, support: Indices, values: Floats) -> Floats:
        """The nearest values on this support that are within the bounds and have the total."""
        if self.fixed_sum is not None:
            return self.fixed_sum.project(values)
        return values.clip(self.low[support], self.high[support]) if self.bounded else values

    def violation(self, x: Floats) -> str | None:
        """None for allowed values, or else words that can follow "an x with"."""
        if self.bounded and (outside := (x < self.low) | (x > self.high)).any():
            j = outside.argmax()
            return f"x[{j}] = {x[j]}, outside its bounds [{self.low[j]}, {self.high[j]}]"
        if self.total is not None and abs(x.sum() - self.total) > TOTAL_SLACK * np.abs(x).sum():
            return f"the sum {x.sum()}, but total is {self.total}"
        return None
