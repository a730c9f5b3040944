"""Which x are allowed: a rule for the support, and limits on the values."""

from .support_constraint import SupportConstraint
from .whole import KINDS, SIMPLE_KINDS, FeasibleSet, feasible_for, hard_threshold

__all__ = [
    "KINDS",
    "SIMPLE_KINDS",
    "FeasibleSet",
    "SupportConstraint",
    "feasible_for",
    "hard_threshold",
]
