"""The file from which a comparison resumes. Each line is JSON: a header, and then one for each row.

Lines are only ever added, so a process that is killed can damage only the last.
"""

import json
import math
import os
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._core.result import History
from .._core.working_set import Candidate
from .._util.table import first_of
from .experiment import differences, name_as_text
from .row import ComparisonRow
from .trial import Trial

_MARK: dict[str, Any] = {"format": "sparsecon comparison", "version": 1}
_AS_THEY_ARE = ("optimality", "traceback", "nnz", "nit", "nfev", "njev", "nhev")
_NUMBERS = ("fun", "fun_at_zero", "lower_bound", "time", "cpu_time")
_HISTORY = ("fun", "time", "lower_bound")


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], experiment: dict[str, Any]) -> None:
        self._path, self._experiment = Path(path), experiment
        self._file: BinaryIO | None = None

    def resume(self, trials: list[Trial]) -> dict[Trial, ComparisonRow]:
        """The rows that the file holds. It is begun if there is none, and refused if not ours.

        If a row is missing, the file stays open until `close`. So one that cannot be written is
        refused before any run, and no row goes to another file that takes its place meanwhile.
        """
        try:
            return self._resumed(trials)
        except OSError as error:
            message = f"The checkpoint cannot be used: {error.strerror}"
            if isinstance(error, FileNotFoundError):
                message = "The folder of the checkpoint does not exist"
            raise OSError(error.errno, message, str(self._path)) from None

    def _resumed(self, trials: list[Trial]) -> dict[Trial, ComparisonRow]:
        content = self._path.read_bytes() if self._path.exists() else b""
        header = _line(_MARK | {"experiment": self._experiment, "written_by": _writer()})
        if header[:-1].startswith(content):  # nothing, or a header that was cut short
            self._file = self._path.open("ab")
            self._append(header[len(content) :])
            return {}
        first, *lines = content.split(b"\n")
        self._require_same_experiment(first)
        by_key, rows = {_key(trial): trial for trial in trials}, {}
        for line in lines[:-1]:
            with suppress(ValueError, KeyError, TypeError):  # a damaged row is run again
                record = json.loads(line)
                trial = by_key[tuple(record["run"])]
                rows[trial] = _row(trial, record)
        if len(rows) < len(trials):
            self._file = self._path.open("ab")
            if lines:
                self._file.truncate(len(content) - len(lines[-1]))  # the torn line, if any
            else:
                self._append(b"\n")  # the header lacks only its end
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

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _append(self, line: bytes) -> None:
        assert self._file is not None
        self._file.write(line)
        self._file.flush()
        os.fsync(self._file.fileno())

    def _require_same_experiment(self, first_line: bytes) -> None:
        header = None
        with suppress(ValueError):
            header = json.loads(first_line)
        if header is None and _MARK["format"].encode() in first_line:
            fault = "has a damaged first line, which is not the beginning of this experiment's"
        elif not isinstance(header, dict) or header.get("format") != _MARK["format"]:
            fault = "was not written by sparsecon.compare"
        elif (version := header.get("version")) != _MARK["version"]:
            fault = f"has version {version} of the format; this sparsecon reads {_MARK['version']}"
        elif found := differences(header.get("experiment"), self._experiment):
            fault = f"is from a different experiment, which differs in {first_of(found, 3)}"
            if (writer := header.get("written_by")) != _writer():
                fault += f". The cause may be that {writer} wrote it, and this is {_writer()}"
        else:
            return
        raise ValueError(
            f"The checkpoint {self._path} {fault}. It was left as it is; give another path."
        )


def _writer() -> str:
    """A solver is known by its bytecode, which each version of Python makes differently."""
    release = sys.modules["sparsecon"].__version__
    return f"sparsecon {release} on Python {sys.version_info.major}.{sys.version_info.minor}"


def _key(trial: Trial) -> tuple[str, int, str, int]:
    return name_as_text(trial.problem), trial.s, trial.label, trial.seed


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
