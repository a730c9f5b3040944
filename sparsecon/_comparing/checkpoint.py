"""The file from which a comparison resumes. Each line is JSON: a header, and then one for each row.

Lines are only ever added, so a process that is killed can damage only the last.
"""

import json
import math
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core.result import History
from .._core.working_set import Candidate
from .experiment import differences
from .row import ComparisonRow
from .trial import Trial

_FORMAT, _VERSION = "sparsecon comparison", 1
_AS_THEY_ARE = ("optimality", "traceback", "nnz", "nit", "nfev", "njev", "nhev")
_NUMBERS = ("fun", "fun_at_zero", "lower_bound", "time", "cpu_time")
_HISTORY = ("fun", "time", "lower_bound")


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], experiment: dict[str, Any]) -> None:
        self._path = Path(path).absolute()  # a solver may change the working folder
        self._header = _line({"format": _FORMAT, "version": _VERSION, "experiment": experiment})

    def resume(self, trials: Iterable[Trial]) -> dict[Trial, ComparisonRow]:
        """The rows that the file holds. It is begun if there is none, and refused if not ours."""
        content = self._path.read_bytes() if self._path.exists() else b""
        if self._header[:-1].startswith(content):  # nothing, or a header that was cut short
            self._append(self._header[len(content) :])
            return {}
        first, *lines = content.split(b"\n")
        self._require_same_experiment(first)
        if not lines:  # the header lacks only its end
            self._append(b"\n")
        elif torn := lines.pop():
            os.truncate(self._path, len(content) - len(torn))
        by_key, rows = {_key(trial): trial for trial in trials}, {}
        for line in lines:
            with suppress(ValueError, KeyError, TypeError):  # a damaged row is run again
                record = json.loads(line)
                trial = by_key[tuple(record["run"])]
                rows[trial] = _row(trial, record)
        return rows

    def add(self, trial: Trial, row: ComparisonRow) -> None:
        record: dict[str, Any] = {"run": _key(trial), "status": row.status, "message": row.message}
        record |= {name: getattr(row, name) for name in _AS_THEY_ARE}
        record |= {name: _written(getattr(row, name)) for name in _NUMBERS}
        record["times"] = [*map(_written, row.times)]
        record["history"] = {n: [*map(_written, getattr(row.history, n))] for n in _HISTORY}
        if (x := row.x) is not None:
            support = np.flatnonzero(x).tolist()
            values = [*map(_written, x[support])]
            record["x"] = {"dim": len(x), "support": support, "values": values}
        self._append(_line(record))

    def _append(self, line: bytes) -> None:
        with self._path.open("ab") as file:
            file.write(line)
            file.flush()
            os.fsync(file.fileno())

    def _require_same_experiment(self, first_line: bytes) -> None:
        header = None
        with suppress(ValueError):
            header = json.loads(first_line)
        if not isinstance(header, dict) or header.get("format") != _FORMAT:
            fault = "was not written by sparsecon.compare"
        elif (version := header.get("version")) != _VERSION:
            fault = f"has version {version} of the format, and this sparsecon reads {_VERSION}"
        elif found := differences(header.get("experiment"), json.loads(self._header)["experiment"]):
            fault = f"is from a different experiment, which differs in {'; '.join(found[:3])}"
        else:
            return
        raise ValueError(
            f"The checkpoint {self._path} {fault}. It was left as it is; give another path."
        )


def _key(trial: Trial) -> tuple[str, int, str, int]:
    return repr(trial.problem), trial.s, trial.label, trial.seed


def _row(trial: Trial, record: dict[str, Any]) -> ComparisonRow:
    row = trial.row(
        record["status"],
        record["message"],
        times=tuple(map(float, record["times"])),
        history=History(**{name: np.array(record["history"][name], float) for name in _HISTORY}),
        **{name: record[name] for name in _AS_THEY_ARE},
        **{name: float(record[name]) for name in _NUMBERS},
    )
    if (x := record.get("x")) is None:
        return row
    answer = Candidate(np.array(x["support"], np.int64), np.array(x["values"], float), math.nan)
    return replace(row, _answer=answer, _dim=x["dim"])


def _written(number: float) -> float | str:
    """JSON has no NaN or infinity, so those are written as text."""
    return float(number) if math.isfinite(number) else str(number)


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"
