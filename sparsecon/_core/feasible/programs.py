"""Small mixed-integer programs, for what sorting cannot decide. Each takes milliseconds or more."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._util.arrays import Floats

_INFEASIBLE = 2  # SciPy's status


def solve_program(
    costs: Floats,
    ranges: tuple[Floats, Floats],
    rows: list[tuple[Any, Any, Any]],
    binaries: int,
    **options: float,
) -> tuple[Floats | None, bool]:
    """A solution or None, and whether there is proved to be none. The binaries come first.

    Each of the `rows` is (A, lb, ub). An A may lack the last columns, which are then zero.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import, and seldom needed

    constraints = []
    for A, lb, ub in rows:
        A = sp.csc_array(A, dtype=np.float64, copy=True)
        if A.shape[0]:
            A.resize(A.shape[0], len(costs))
            A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
            constraints.append(LinearConstraint(A, lb, ub))
    whole = np.arange(len(costs)) < binaries
    found = milp(
        costs, integrality=whole, bounds=Bounds(*ranges), constraints=constraints, options=options
    )
    return found.x, found.status == _INFEASIBLE
