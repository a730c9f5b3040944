"""What `compare` returns."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any

from .._util.extras import require
from .._util.table import format_table
from . import plots
from .profiles import with_gaps
from .row import ComparisonRow, cell, grouped
from .summary import summarize

_COUNTS = ("nnz", "nit", "nfev", "njev", "nhev")
_COLUMNS = ("problem", "s", "solver", "fun", "time", "status", *_COUNTS)


class Comparison:
    """The answer of `compare`. It prints as a table.

    ``Comparison(rows)`` makes one from some of the rows of another, or from those of several. The
    gaps are then measured from the best of these rows.

    Attributes
    ----------
    rows
        A `ComparisonRow` for each problem, size, solver and seed, in that order.
    """

    def __init__(self, rows: Iterable[ComparisonRow]) -> None:
        self.rows = with_gaps(tuple(rows))
        for key, runs in grouped(self.rows, "solver", "problem", "s", "seed").items():
            if len(runs) > 1:
                message = "rows has {!r} on {!r} at s = {} with the seed {} more than once."
                raise ValueError(message.format(*key))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, rows=with_gaps(state["rows"]))  # older rows have none

    def __repr__(self) -> str:
        columns = [*_COLUMNS, "gap", *self._metric_names]
        if len(grouped(self.rows, "seed")) > 1:
            columns.insert(3, "seed")
        cells = [[_shown(column, cell(row, column)) for column in columns] for row in self.rows]
        notes = Counter((row.solver, row.message) for row in self.rows if math.isnan(row.fun))
        footer = [
            f"{solver} ({count} row{'s' * (count > 1)}): {message.splitlines()[0]}"
            for (solver, message), count in notes.items()
        ]
        return "\n".join([format_table(columns, cells), *([""] if footer else []), *footer])

    def to_frame(self) -> Any:
        """The rows as a pandas DataFrame.

        It also has `seed`, `cpu_time`, `lower_bound`, `optimality` and `message`.
        """
        pandas = require("pandas", "pandas", "Comparison.to_frame")
        further = "optimality", "message", "seed", "gap", "cpu_time", "lower_bound"
        columns = [*_COLUMNS, *further, *self._metric_names]
        frame = pandas.DataFrame({c: [cell(row, c) for row in self.rows] for c in columns})
        return frame.astype(dict.fromkeys(_COUNTS, "Int64"))

    def summary(self) -> Any:
        """A pandas DataFrame with a row for each solver, over all problems, sizes and seeds.

        Of its `runs`, the `wins` have a gap of 0, so a tie is a win for each. The `failures` gave
        no feasible answer, and count in no other column.

        `gap` and each metric are means over the problems and sizes, and `time` and `cpu_time` are
        geometric means. That gives a number for each seed. The column has the mean of those, and
        the one beside it, such as `gap_std`, their standard deviation, or NaN for a single seed.
        A metric that is NaN on a problem is averaged over the others.

        A problem is left out at a size where any run was interrupted.
        """
        pandas = require("pandas", "pandas", "Comparison.summary")
        lines = summarize(self.rows, self._metric_names)
        return pandas.DataFrame.from_dict(lines, orient="index").rename_axis("solver")

    def plot_convergence(
        self,
        problem: Hashable = None,
        s: int | None = None,
        *,
        against: str = "time",
        ax: Any = None,
    ) -> Any:
        """Plot each solver's gap as its run goes on; return the axes.

        Over several seeds the line is the median, and the band reaches from the best to the worst.
        Runs without an answer are left out, and counted in the legend.

        Parameters
        ----------
        problem, s
            Which runs to show. Either may be left out if there is only one.
        against
            "time" or "iterations". Iterations of different methods differ widely in their work.
        ax
            Matplotlib axes, by default those of a new figure.
        """
        rows = _only(_only(self.rows, "problem", problem), "s", s)
        return plots.convergence(rows, self._solvers, against, ax)

    def plot_objective(self, problem: Hashable = None, *, ax: Any = None) -> Any:
        """Plot each solver's objective against s, with its range over the seeds; return the axes.

        Parameters
        ----------
        problem
            Which one to show. It may be left out if there is only one.
        ax
            Matplotlib axes, by default those of a new figure.
        """
        return plots.objective(_only(self.rows, "problem", problem), self._solvers, ax)

    def plot_profile(self, metric: str = "time", *, max_gap: float = 1e-3, ax: Any = None) -> Any:
        """Plot Dolan and Moré's performance profiles over all problems and sizes; return the axes.

        The *gap* of a run is (f − f*) / (f(0) − f*), with f* the lowest objective that any solver
        reached on that problem at that size. It does not change if f is scaled or shifted. Over
        several seeds the line counts all runs, and the band spans the profiles of single seeds.
        Only the problems and sizes on which every solver had its turn count.

        Parameters
        ----------
        metric
            For "time", "cpu_time", "nit", "nfev", "njev" or "nhev", a curve is the share of
            instances that the solver solved within a factor of the least such cost, which is that
            of a whole run. For "fun" it is the share on which its gap was at most the given one. A
            run without an answer never counts.
        max_gap
            The largest gap that counts as solved, whatever the status, for a metric other than
            "fun". With ``inf``, any feasible answer does.
        ax
            Matplotlib axes, by default those of a new figure.
        """
        return plots.profile(self.rows, self._solvers, metric, max_gap, ax)

    @property
    def _metric_names(self) -> list[str]:
        return list({name: None for row in self.rows for name in row.metrics})

    @property
    def _solvers(self) -> list[str]:
        return list(grouped(self.rows, "solver"))


def _shown(column: str, value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return None
    return f"{value:.3g}" if column in ("time", "gap") else value


def _only(rows: Iterable[ComparisonRow], column: str, wanted: Any) -> list[ComparisonRow]:
    """The rows with this value in the column. None stands for the one value that there is."""
    choices = list(grouped(rows, column))
    if wanted is None and len(choices) == 1:
        return list(rows)
    if wanted not in choices:
        raise ValueError(f"{column} must be one of {choices}, not {wanted!r}.")
    return [row for row in rows if getattr(row, column) == wanted]
