"""Every solver on every problem at every size."""

import dataclasses
import inspect
import operator
import os
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, Future
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from .._core.protocol import Loss
from .._core.stationarity import DEFAULT_TOL
from .._util.threads import GLANCE
from .._util.validation import as_count, as_number, as_seconds
from ..solvers._base import is_solver, name_of, resolve, takes
from .checkpoint import Checkpoint
from .comparison import Comparison
from .experiment import describe
from .instance import Instance, instances_of, several
from .metrics import Metric, as_metrics, scored
from .parcel import Parcel, pickler_of
from .row import INTERRUPTED, ComparisonRow
from .trial import Settings, Trial

Sizes = int | Iterable[int]


def compare(
    losses: Mapping[Any, Loss | Callable[[], Loss] | Instance],
    sizes: Sizes | Mapping[Any, Sizes] | None = None,
    solvers: Iterable[Any] | Mapping[str, Any] = ("auto",),
    *,
    seeds: int | Iterable[int] | None = None,
    metrics: Mapping[str, Metric] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    repeats: int = 1,
    warm_up: bool = True,
    time_limit: float | None = None,
    max_iter: int | None = None,
    x0: Any = None,
    keep: Any = None,
    groups: Any = None,
    bounds: Any = None,
    total: float | Mapping[Any, float] | None = None,
    min_abs: Any = None,
    constraints: Any = None,
    tol: float = DEFAULT_TOL,
    random_state: int = 0,
    progress: bool = False,
    executor: Executor | None = None,
) -> Comparison:
    """Run every solver on every problem, at every size and from every seed.

    A solver that raises, returns an infeasible x or does not support a constraint becomes a row
    that says so. Ctrl-C returns the finished rows, and marks the others "interrupted".

    Parameters
    ----------
    losses
        Maps the name of each problem to its loss; to a function of no arguments that builds the
        loss; or to a `datasets.Instance`, as `datasets.collection` does. Such a function is called
        off the clock where each row runs, and also in this process for `metrics` and `checkpoint`.
    sizes
        One s, several, or a mapping from the name of each problem to its own. With None, each
        `Instance` has its own.
    solvers
        A list, or a mapping from labels. Each is whatever `minimize` takes as `solver`, or a
        plain function ``(loss, s) -> x``.
    seeds
        The solvers' seeds, with a row for each; the data stay the same. A count stands for so many
        from `random_state` on. A plain function gets the seed if it has a parameter `random_state`.
    metrics
        Maps names to functions ``(instance, x) -> float``. Each becomes a column. They are called
        in this process, after the last run. Where one raises it is NaN, with a warning.
    checkpoint
        The path of a text file, to which each row is added as it ends. The same call later runs
        only the rows that are missing, among them any that the executor could not run. A file from
        another experiment is refused, and left alone. Its first line has the format's version and
        the experiment. A torn last line costs that row.
    repeats
        Timed runs for each row, all with the same seed. The row is the run of median time.
    warm_up
        Make an untimed run first, so that no time includes imports or compilation. It is cut
        short for a built-in solver on a linear model, which never counts compilation.
    time_limit
        Seconds for each run. A solver then gives its best point so far. A plain function is stopped
        when it next evaluates the loss, and has no x; if it never does, it runs on and keeps its x.
    max_iter, tol, random_state
        As for `minimize`, and the same for every problem.
    x0, keep, groups, bounds, total, min_abs, constraints
        As for `minimize`. Each is the same for every problem, or a mapping from the names of those
        that have one to their own, and takes the place of an `Instance`'s. A plain function is not
        told them, but is judged by the constraints and by `tol`.
    progress
        Show a progress bar.
    executor
        Spreads the rows over threads, processes or a cluster, and is left running. Runs that
        share a machine disturb each other's times. Ctrl-C stops the runs on threads, and cancels
        those that have not begun elsewhere. Workers must be able to import or unpickle each loss
        and solver.

    Notes
    -----
    Each run has its own copy of the loss, so none profits from what another cached, and your object
    is not changed. Variables that its functions close over are copied too, unless the comparison is
    one single run. The copies share a linear model's X, objects that cannot be pickled, and what
    the loss had cached before. Any other array of 1 MiB or more is lent as a read-only view, and a
    run that then raises is tried again with real copies. A JAX loss compiles again for every copy,
    off the clock.

    Examples
    --------
    >>> from sparsecon.losses import LeastSquares
    >>> loss = LeastSquares([[1.0, 0.0], [0.0, 1.0]], [3.0, 1.0])
    >>> comparison = compare({"tiny": loss}, [1], {"ours": "nht", "lazy": lambda loss, s: [0, 0]})
    >>> [(row.solver, round(row.fun, 6), row.status) for row in comparison.rows]
    [('ours', 0.25, 'converged'), ('lazy', 2.5, 'not-stationary')]
    """
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise TypeError(f"checkpoint must be the path of a file, not {checkpoint!r}.")
    settings = Settings(
        repeats=as_count(repeats, "repeats", minimum=1),
        warm_up=bool(warm_up),
        time_limit=as_seconds(time_limit),
        max_iter=None if max_iter is None else as_count(max_iter, "max_iter"),
        tol=as_number(tol, "tol", positive=True),
    )
    labelled, metrics = _labelled(solvers), as_metrics(metrics)
    listed = _as_seeds(seeds, as_count(random_state, "random_state"))
    options = {"x0": x0, "keep": keep, "groups": groups, "bounds": bounds, "total": total}
    options |= {"min_abs": min_abs, "constraints": constraints}
    instances = instances_of(losses, sizes, options)
    runs = [
        (label, solver if seeds is None else _seeded(solver, seed), seed)
        for label, solver in labelled.items()
        for seed in listed
    ]
    trials = [
        Trial(name, instance.loss, dict(instance.options), s, *run, settings)
        for name, instance in instances.items()
        for s in instance.sizes
        for run in runs
    ]
    if len(trials) == 1:
        trials = [replace(trials[0], is_alone=True)]
    if checkpoint is None:
        rows = _run(trials, None, executor, progress)
    else:
        described = {label: solver for label, solver, seed in runs if seed == min(listed)}
        experiment = describe(instances, described, listed, settings)
        with closing(Checkpoint(checkpoint, experiment)) as file:
            rows = _run(trials, file, executor, progress)
    return Comparison(scored(rows, instances, metrics) if metrics else rows)


def _run(
    trials: list[Trial], checkpoint: Checkpoint | None, executor: Executor | None, progress: bool
) -> list[ComparisonRow]:
    from tqdm.auto import tqdm  # in a notebook it loads widgets, which importing sparsecon must not

    rows = checkpoint.resume(trials) if checkpoint else {}
    missing = [trial for trial in trials if trial not in rows]
    bar = tqdm(total=len(trials), initial=len(rows), disable=not progress)

    def record(trial: Trial, outcome: ComparisonRow | Exception) -> None:
        if isinstance(outcome, Exception):  # the executor's failure, so worth another try
            rows[trial] = trial.failed(outcome)
        elif outcome.status == INTERRUPTED:
            raise KeyboardInterrupt
        else:
            rows[trial] = replace(outcome, problem=trial.problem)  # a worker's copy may be unequal
            if checkpoint:
                checkpoint.add(trial, outcome)
        bar.update()

    with suppress(KeyboardInterrupt), bar:
        if executor is None:
            for trial in missing:
                bar.set_description(f"{trial.problem}, s={trial.s}, {trial.label}")
                record(trial, trial.run())
        else:
            _spread(missing, executor, record)
    return [rows.get(trial) or trial.interrupted() for trial in trials]


def _spread(trials: list[Trial], executor: Executor, record: Callable[[Trial, Any], None]) -> None:
    pending: dict[Future[ComparisonRow], Trial] = {}
    done: SimpleQueue[Future[ComparisonRow]] = SimpleQueue()
    dumps, interrupt = pickler_of(executor), threading.Event()

    def collect(future: Future[ComparisonRow]) -> None:
        trial = pending.pop(future)
        try:
            outcome: Any = future.result()
        except Exception as error:  # the trial could not be sent or unpacked, or its worker died
            outcome = error
        record(trial, outcome)

    try:
        for trial in trials:
            try:
                future = executor.submit(operator.call, Parcel(trial, dumps, interrupt))
            except Exception as error:
                record(trial, error)
            else:
                pending[future] = trial
                future.add_done_callback(done.put)
        while pending:
            with suppress(Empty):
                collect(done.get(timeout=GLANCE))
    finally:
        finished = [future for future in pending if not future.cancel() and future.done()]
        interrupt.set()
        for future in finished:
            with suppress(KeyboardInterrupt):
                collect(future)


def _as_seeds(seeds: Any, first: int) -> list[int]:
    if seeds is None:
        return [first]
    if not isinstance(seeds, Iterable) or isinstance(seeds, str):
        return list(range(first, first + as_count(seeds, "seeds", minimum=1)))
    listed = [as_count(seed, "Each of seeds") for seed in seeds]
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"seeds must list at least one seed, and none twice; it is {listed}.")
    return listed


def _seeded(solver: Any, seed: int) -> Any:
    """A plain function with its seed, if it takes one. Other solvers have `problem.rng`."""
    with suppress(TypeError, ValueError):  # it has no signature
        if not is_solver(solver) and "random_state" in inspect.signature(solver).parameters:
            return partial(solver, random_state=seed)
    return solver


def _labelled(solvers: Any) -> dict[str, Any]:
    if isinstance(solvers, Mapping):
        pairs = [(str(label), solver) for label, solver in solvers.items()]
    else:
        pairs = [(_label(solver), solver) for solver in several(solvers)]
    if not pairs:
        raise ValueError("solvers is empty.")
    labelled = {}
    for label, solver in pairs:
        if label in labelled:
            raise ValueError(
                f"solvers has two with the label {label!r}. Pass a mapping of labels to solvers."
            )
        if isinstance(solver, str) or is_solver(solver):
            # A spawned worker would not know a name that was registered in this process.
            solver = resolve(solver)[1]
        elif isinstance(solver, type) or not takes(solver, 2):
            raise TypeError(
                "Each of solvers must be a name, a solver, a generator function of (problem, x) "
                f"or a function (loss, s) -> x, not {solver!r}."
            )
        labelled[label] = solver
    return labelled


def _label(solver: Any) -> str:
    """The solver's name, with any options that differ from their defaults."""
    name = solver if isinstance(solver, str) else name_of(solver)
    if isinstance(solver, type) or not dataclasses.is_dataclass(solver):
        return name
    options = [
        f"{option.name}={value}"
        for option in dataclasses.fields(solver)
        if isinstance(value := getattr(solver, option.name), int | float | str | None)
        and value != option.default
    ]
    return f"{name}({', '.join(options)})" if options else name
