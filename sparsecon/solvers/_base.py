"""What a solver is, and solvers by name."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from .._arrays import Floats
from .._problem import Problem
from .._registry import Registry

SOLVERS = Registry("solver", "sparsecon.solvers")


@runtime_checkable
class Solver(Protocol):
    """A method's options and its iteration. `minimize` supplies the rest.

    An optional attribute ``default_max_iter`` replaces the limit of 10,000 iterations that holds
    when the caller sets no limit; None means no limit.
    """

    def iterate(self, problem: Problem, x: Floats) -> Iterator[Any]:
        """From a feasible x, yield a feasible point after each iteration. Return when done."""


@dataclass(frozen=True)
class _FromGenerator:
    iterate: Callable[[Problem, Floats], Iterator[Any]]


def register_solver(name: str, solver: Any = None, *, replace: bool = False) -> Any:
    """Give a solver a name. Without `solver`, this is a decorator.

    `solver` is a generator function ``(problem, x)``, an object with such a method called
    ``iterate``, or a class of those that needs no arguments. A name that is taken is refused
    unless `replace` is true. An installed package can add names through the entry-point group
    ``sparsecon.solvers``.
    """
    return SOLVERS.register(name, solver, replace, _instantiate)


def available() -> list[str]:
    """The names of all registered solvers."""
    return SOLVERS.names()


def resolve(solver: Any) -> tuple[str, Solver]:
    """The name and the object for whatever may be passed as `solver`."""
    if isinstance(solver, str):
        return solver, _instantiate(SOLVERS.get(solver))
    name = SOLVERS.name_of(solver) or SOLVERS.name_of(type(solver))
    return name or getattr(solver, "__name__", type(solver).__name__), _instantiate(solver)


def _instantiate(solver: Any) -> Any:
    if callable(getattr(solver, "iterate", None)):
        return solver() if isinstance(solver, type) else solver
    if inspect.isgeneratorfunction(solver):
        return _FromGenerator(solver)
    raise TypeError(
        "solver must be a name, an object with a method iterate(problem, x), or a generator "
        f"function of (problem, x), not {solver!r}. The valid names are {', '.join(available())}."
    )
