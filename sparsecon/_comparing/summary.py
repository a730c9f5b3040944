"""The table for a paper: a line for each solver."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .row import INTERRUPTED, ComparisonRow, cell, grouped

COUNTS = ("runs", "wins", "failures")


def summarize(rows: Sequence[ComparisonRow], metrics: list[str]) -> dict[str, dict[str, Any]]:
    # A solver that had its turn before an interruption would win against nobody.
    unfinished = {(row.problem, row.s) for row in rows if row.status == INTERRUPTED}
    lines = {}
    for solver, own in grouped(rows, "solver").items():
        runs = [row for row in own if (row.problem, row.s) not in unfinished]
        answers = [row for row in runs if math.isfinite(row.fun)]
        by_seed = grouped(answers, "seed").values()
        line: dict[str, Any] = {
            "runs": len(runs),
            "wins": sum(row.gap == 0 for row in answers),
            "failures": len(runs) - len(answers),
        }
        for name in ("gap", "time", "cpu_time", *metrics):
            samples = [[cell(row, name) for row in seed] for seed in by_seed]
            line[name], line[f"{name}_std"] = _over_seeds(samples, name in ("time", "cpu_time"))
        lines[solver] = line
    return lines


def _over_seeds(samples: list[list[float]], is_time: bool) -> tuple[float, float]:
    """The mean and standard deviation of each seed's average over the instances."""
    known = [[value for value in values if not math.isnan(value)] for values in samples]
    with np.errstate(all="ignore"):  # a time of 0, or an infinite metric
        averages = [np.exp(np.mean(np.log(v))) if is_time else np.mean(v) for v in known if v]
        if len(averages) < 2:
            return float(averages[0]) if averages else math.nan, math.nan
        # Measured from the first, equal averages have a spread of exactly 0.
        return float(np.mean(averages)), float(np.std(np.subtract(averages, averages[0]), ddof=1))
