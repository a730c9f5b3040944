"""The user's `metrics`. They are computed after the last run, so they cannot disturb its time."""

import math
import warnings
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

from ..solvers._base import takes
from .instance import Instance, built
from .row import ComparisonRow
from .summary import COUNTS

Metric = Callable[[Instance, Any], float]


def as_metrics(metrics: Any) -> dict[str, Metric]:
    if not isinstance(metrics, Mapping | None):
        raise TypeError(f"metrics must map names to functions of (instance, x), not {metrics!r}.")
    taken = {*dir(ComparisonRow), *ComparisonRow.__annotations__, *COUNTS}
    taken |= {f"{name}_std" for name in ("gap", "time", "cpu_time", *(metrics or ()))}
    for name, metric in (metrics or {}).items():
        if not isinstance(name, str) or name in taken:
            raise ValueError(f"metrics has the name {name!r}, which must be text, and no column's.")
        if not takes(metric, 2):
            raise TypeError(f"metrics[{name!r}] must be a function of (instance, x).")
    return dict(metrics or {})


def scored(
    rows: list[ComparisonRow], instances: dict[Hashable, Instance], metrics: dict[str, Metric]
) -> list[ComparisonRow]:
    """The rows with their metrics. One that fails is NaN, since the runs may have taken hours."""

    @lru_cache(maxsize=1)  # the rows of a problem stand together
    def instance_of(problem: Hashable) -> Instance:
        return replace(instances[problem], loss=built(instances[problem].loss))

    scores = {row: dict.fromkeys(metrics, math.nan) for row in rows}
    faults: dict[str, str] = {}
    with suppress(KeyboardInterrupt):
        for row in (row for row in rows if math.isfinite(row.fun)):
            for name, metric in metrics.items():
                try:
                    scores[row][name] = float(metric(instance_of(row.problem), row.x))
                except Exception as error:
                    faults.setdefault(name, f"{row.problem!r}: {type(error).__name__}: {error}")
    for name, fault in faults.items():
        warnings.warn(f"metrics[{name!r}] is NaN where it failed, first on {fault}", stacklevel=3)
    return [replace(row, _metrics=tuple(scores[row].items())) for row in rows]
