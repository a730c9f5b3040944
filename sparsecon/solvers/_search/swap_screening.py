"""What each outsider would gain in its best swap, on Newton's model over all coordinates."""

from collections.abc import Callable

import numpy as np

from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._util.arrays import Floats, Indices, Matrix
from .scoring import SWAP, score_singles
from .shortlist import copy_constraints, new_columns, new_scores, new_tableau
from .tableau import assemble

_MOST_ENTRIES = 4_000_000  # of the Hessian's rows that are formed or cached: 32 MB
_CACHED_PER_MEMBER = 8

RowsOf = Callable[[Indices], Matrix]


class SwapScreening:
    """Ranks outsiders by their best swap, on a tableau with each coordinate as its own unit."""

    def __init__(self, workspace: Workspace) -> None:
        self._feasible = feasible = workspace.feasible
        self._quadratic, self._fetched = workspace.evaluator.capabilities.quadratic, 0
        self._most_rows = max(1, _MOST_ENTRIES // workspace.dim)
        self._columns = new_columns(feasible.values, workspace.dim, np.empty((0, workspace.dim)))
        columns = self._columns.record
        columns.kept[feasible.rule.keep], columns.row_in_H[:] = 1, -1
        copy_constraints(columns, feasible.values, np.arange(workspace.dim))
        self._tableau = new_tableau(self._columns, columns.H, 1)
        self._scores = new_scores(workspace.dim, self._tableau)

    def gains(self, current: Candidate, g: Floats, h: Floats, rows_of: RowsOf) -> Floats:
        """For each unit, from the Lagrangian's gradient, and the Hessian's diagonal and rows."""
        members, values, _ = current
        if len(members) > self._most_rows:  # only the cheapest are considered
            costs = np.where(
                np.isin(members, self._feasible.rule.keep), np.inf, h[members] * values**2
            )
            cheapest = np.argsort(costs, kind="stable")[: self._most_rows]
            members, values = members[cheapest], values[cheapest]
        if self._quadratic:
            self._fetch_missing(members, rows_of)
        else:
            self._columns.store(self._columns.record._replace(H=rows_of(members)))
            self._columns.record.row_in_H[members] = np.arange(len(members))
        self._allocate_tableau(len(members))
        model = self._tableau.record
        model.x[members], model.g[:], model.Q[0] = values, g, h
        assemble(self._tableau.address, members)
        score_singles(self._tableau.address, self._scores.address, SWAP)
        gains = self._scores.record.gains
        if not self._feasible.rule.grouped:
            return gains
        # A useless coordinate's gain is minus the cost of the cheapest drop. Take that off, or a
        # group would pay for the drop once with each of its coordinates.
        gains[members] = -np.inf
        useless = gains.min(initial=0.0, where=gains > -np.inf)
        return self._feasible.rule.unit_sums(np.maximum(gains - useless, 0.0))

    def _fetch_missing(self, members: Indices, rows_of: RowsOf) -> None:
        """The rows of a constant Hessian are cached until the room runs out."""
        columns = self._columns.record
        missing = members[columns.row_in_H[members] < 0]
        if self._fetched + len(missing) > len(columns.H):
            missing, self._fetched, columns.row_in_H[:] = members, 0, -1
            if len(columns.H) < (height := min(_CACHED_PER_MEMBER * len(members), self._most_rows)):
                columns = columns._replace(H=np.empty((height, len(columns.row_in_H))))
                self._columns.store(columns)
        if len(missing):
            places = np.arange(self._fetched, self._fetched + len(missing))
            columns.H[places], columns.row_in_H[missing] = rows_of(missing), places
            self._fetched += len(missing)

    def _allocate_tableau(self, count: int) -> None:
        """The tableau's rows overwrite the Hessian's, unless those are cached."""
        model = self._tableau.record
        if self._quadratic and count <= len(model.rows):
            return
        rows = np.empty((count, len(model.x))) if self._quadratic else self._columns.record.H
        places = np.empty((2, count), np.int64)
        self._tableau.store(model._replace(rows=rows, column_of=places[0], free=places[1]))
