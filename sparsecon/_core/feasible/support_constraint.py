"""The user's rules about which features may be chosen together."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ..._util.arrays import Floats
from ..._util.validation import as_array, as_real, require_finite, require_flag, require_labels
from ..constraints import is_reordered


class SupportConstraint:
    """lb ≤ Az ≤ ub, where z is 1 on the support and 0 elsewhere. Pass it as `constraints`.

    The support may hold a zero where a rule needs that member, as a product needs its factors.

    Parameters
    ----------
    A
        Array-like, a SciPy sparse matrix or a data frame, with a row for each rule and a column for
        each feature. With `groups` it has a column for each group, in the order of their sorted
        labels. It is copied.
    lb, ub
        Each a number, or an array with an entry for each row.

    Examples
    --------
    >>> from sparsecon import losses, minimize
    >>> loss = losses.LeastSquares(np.eye(3), [3.0, 1.0, 2.0])
    >>> rivals = SupportConstraint([1, 0, 1], ub=1)
    >>> minimize(loss, 2, constraints=rivals).support
    array([0, 1])
    """

    def __init__(self, A: Any, lb: Any = -math.inf, ub: Any = math.inf) -> None:
        for name, side in ("lb", lb), ("ub", ub):
            rows, index = _index_of(A), _index_of(side)
            if rows is not None and index is not None and is_reordered(index, rows):
                raise ValueError(f"The index of {name} is in another order than A's. Align them.")
        self.A, self.lb, self.ub = as_rows(A, lb, ub, "SupportConstraint")
        #: What the columns were called, if anything. Their order is checked against the loss's.
        self.names = None if (names := getattr(A, "columns", _index_of(A))) is None else [*names]

    @classmethod
    def from_categories(cls, labels: Any, lb: Any = None, ub: Any = None) -> Self:
        """At least `lb` and at most `ub` members of the support from each category.

        Parameters
        ----------
        labels
            The category of each feature, or with `groups` of each group.
        lb, ub
            Each a number for all categories, or a dict or a pandas series by label. A category that
            is not in it has no such limit.

        Examples
        --------
        >>> SupportConstraint.from_categories(["oil", "bank", "oil"], ub={"oil": 1}).ub
        array([inf,  1.])
        """
        array = as_array(labels, "labels")
        if array.ndim != 1:
            raise ValueError(f"labels must have one for each feature, but has shape {array.shape}.")
        require_labels(labels, array, "labels")
        try:
            categories, rows = np.unique(array, return_inverse=True)
        except TypeError:
            raise ValueError(
                "labels mixes kinds that cannot be sorted, as text and numbers."
            ) from None
        if lb is None and ub is None:
            raise ValueError("from_categories needs lb or ub; without either it is no rule.")
        A = sp.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
        known = categories.tolist()
        made = cls(A, _by_label(lb, known, "lb", -math.inf), _by_label(ub, known, "ub", math.inf))
        made.names = None if (index := _index_of(labels)) is None else [*index]
        return made

    @classmethod
    def from_hierarchy(cls, needs: Mapping[Any, Any], names: Any, *, weak: bool = False) -> Self:
        """A term may be in the support only with the terms that it needs, as a product's factors.

        Parameters
        ----------
        needs
            For each such term, the list of those that it needs.
        names
            The names of all features in order, or with `groups` the sorted labels. Or their number,
            if `needs` speaks of positions.
        weak
            One of the terms in a list is enough.

        Examples
        --------
        >>> SupportConstraint.from_hierarchy({"a:b": ["a", "b"]}, ["a", "b", "a:b"]).A.toarray()
        array([[-1.,  0.,  1.],
               [ 0., -1.,  1.]])
        """
        require_flag(weak, "weak")
        if not isinstance(needs, Mapping):
            raise TypeError(f"needs must be a dict from a term to those it needs, not {needs!r}.")
        is_count = isinstance(names, numbers.Integral)
        listed = list(range(names) if is_count else names)
        if len(places := {name: j for j, name in enumerate(listed)}) < len(listed):
            raise ValueError("names has the same name twice.")
        rules = []
        for term, wanted in needs.items():
            factors = [wanted] if isinstance(wanted, str) or not np.iterable(wanted) else [*wanted]
            if unknown := [each for each in (term, *factors) if each not in places]:
                raise ValueError(f"needs has {unknown[0]!r}, which is not among the names.")
            lists = [factors] * bool(factors) if weak else [[factor] for factor in factors]
            rules += [(places[term], {places[factor] for factor in each}) for each in lists]
        A = sp.lil_array((len(rules), len(listed)))
        for row, (term, enough) in enumerate(rules):
            A[row, sorted(enough)] = -1.0
            A[row, term] += 1.0
        made = cls(A, ub=0.0)
        made.names = None if is_count else listed
        return made

    def __repr__(self) -> str:
        return f"SupportConstraint(<{self.A.shape[0]} × {self.A.shape[1]}>)"


def _index_of(given: Any) -> Any:
    return index if np.iterable(index := getattr(given, "index", None)) else None


def _by_label(side: Any, labels: list[Any], name: str, absent: float) -> Any:
    if not hasattr(side, "items"):
        if np.ndim(side):
            raise ValueError(f"{name} must be one number, or a dict by label.")
        return side
    limits = dict(side.items())
    if unknown := [label for label in limits if label not in labels]:
        raise ValueError(f"{name} has the label {unknown[0]!r}, which no feature has.")
    return [absent if limits.get(label) is None else limits[label] for label in labels]


def as_rows(A: Any, lb: Any, ub: Any, name: str) -> tuple[sp.csr_array, Floats, Floats]:
    """Copies of the parts of lb ≤ Av ≤ ub, with a side for each row."""
    if sp.issparse(A):
        as_real(A.tocoo().data, f"{name}'s A")
    else:
        A = as_real(A, f"{name}'s A")
    if A.ndim not in (1, 2):
        raise ValueError(f"{name}'s A must be a row or a matrix, but has shape {A.shape}.")
    matrix = sp.csr_array(A.reshape((1, -1)) if A.ndim == 1 else A, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    require_finite(matrix, f"{name}'s A")
    lower = _as_side(lb, f"{name}'s lb", matrix.shape[0], -math.inf)
    upper = _as_side(ub, f"{name}'s ub", matrix.shape[0], math.inf)
    if (crossed := lower > upper).any():
        i = crossed.argmax()
        raise ValueError(f"{name} cannot hold: in row {i}, lb {lower[i]:g} > ub {upper[i]:g}.")
    return matrix, lower, upper


def _as_side(side: Any, name: str, rows: int, absent: float) -> Floats:
    array = as_real(absent if side is None else side, name)
    if array.size != 1 and array.shape not in ((rows,), (rows, 1)):
        raise ValueError(f"{name} has shape {array.shape}, but A has {rows} rows.")
    limits = np.full(rows, array.reshape(-1), np.float64)
    if (unusable := np.isnan(limits) | (limits == -absent)).any():
        i = unusable.argmax()
        what = "NaN" if np.isnan(limits[i]) else limits[i]
        raise ValueError(f"{name} is {what} in row {i}. For no limit, pass {absent}.")
    return limits
