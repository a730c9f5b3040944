"""Which x are allowed: a rule for the support, and limits on the values."""

from .whole import FeasibleSet, feasible_for, hard_threshold

__all__ = ["FeasibleSet", "feasible_for", "hard_threshold"]
