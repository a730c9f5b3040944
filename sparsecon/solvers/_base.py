"""What a solver is, and solvers by name."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, runtime_checkable

from .._core.feasible import KINDS, SIMPLE_KINDS, FeasibleSet
from .._core.problem import Problem, workspace_of
from .._util.arrays import Floats
from .._util.registry import Registry

SOLVERS = Registry("solver", "sparsecon.solvers")

#: The `honours` of a solver that works on every feasible set, and of one that needs a projection.
EVERY_CONSTRAINT, SIMPLE_CONSTRAINTS = KINDS, SIMPLE_KINDS


@runtime_checkable
class Solver(Protocol):
    """A method's options and its iteration. `minimize` supplies the rest.

    An optional attribute ``default_max_iter`` replaces the limit of 10,000 iterations that holds
    when the caller sets no limit; None means no limit.

    An optional attribute ``honours`` lists which of "groups", "bounds", "total", "uneven total"
    (with groups, or with bounds that differ), "LinearConstraint", "SupportConstraint" and "min_abs"
    the method can take, and `minimize` refuses the others. A solver of your own that has none is
    given them all: `Problem.project` and `Problem.fit` obey them, and an infeasible iterate is an
    error. A loss with many outputs needs "groups".
    """

    def iterate(self, problem: Problem, x: Floats) -> Iterator[Any]:
        """From a feasible x, yield a feasible point after each iteration. Return when done."""


@dataclass(frozen=True)
class _FromGenerator:
    iterate: Callable[[Problem, Floats], Iterator[Any]]

    def __getattr__(self, name: str) -> Any:
        """The optional attributes of a `Solver` may be set on the function."""
        if name not in ("honours", "default_max_iter"):
            raise AttributeError(name)
        function = self.iterate
        if isinstance(function, partial) and not hasattr(function, name):
            function = function.func
        return getattr(function, name)


def register_solver(name: str, solver: Any = None, *, replace: bool = False) -> Any:
    """Give a solver a name, and return the solver. Without `solver`, this is a decorator.

    An installed package can add names through the entry-point group ``sparsecon.solvers``.

    Parameters
    ----------
    name
        What `minimize` and `compare` will know it by.
    solver
        A generator function ``(problem, x)``, an object with such a method called ``iterate``, or
        a class of those that needs no arguments. See `Solver` and `Problem`.
    replace
        Allow a name that is taken.
    """
    return SOLVERS.register(name, solver, replace, _instantiate)


def available() -> list[str]:
    """The names of all registered solvers."""
    return SOLVERS.names()


def is_solver(thing: Any) -> bool:
    """Whether it supplies an iteration, as an object, a class or a generator function."""
    return callable(getattr(thing, "iterate", None)) or inspect.isgeneratorfunction(thing)


def is_built_in(solver: Any) -> bool:
    """Whether the iteration of this solver object is the package's own."""
    module = getattr(getattr(solver, "iterate", None), "__module__", None) or ""
    return module.startswith(f"{__package__}.")


def _honoured_by(solver: Any) -> tuple[str, ...]:
    declared = getattr(solver, "honours", () if is_built_in(solver) else EVERY_CONSTRAINT)
    return (declared,) if isinstance(declared, str) else tuple(declared)


def require_honoured(name: str, solver: Any, feasible: FeasibleSet) -> None:
    """Refuse a constraint that the solver would ignore."""
    refused = [kind for kind in feasible.kinds if kind not in _honoured_by(solver)]
    if not refused:
        return
    if feasible.outputs > 1 and refused[0] == "groups":
        refused[0] = f"the groups that a loss with {feasible.outputs} outputs makes of its features"
    if "uneven total" in refused:
        refused[refused.index("uneven total")] = "a total with groups or with bounds that differ"
    able = [
        other
        for other, method in sorted(SOLVERS.loaded().items())
        if is_built_in(method) and set(feasible.kinds) <= set(_honoured_by(method))
    ]
    raise ValueError(
        f"Solver {name!r} does not support {' or '.join(refused)}. The built-in solvers that can "
        f"take this problem are {', '.join(able)}."
    )


def require_convex(name: str, problem: Problem) -> None:
    """For a solver whose answer is a proof."""
    if not workspace_of(problem).evaluator.capabilities.convex:
        raise ValueError(
            f"Solver {name!r} proves its answer from convexity, but the loss has convex=False. Use "
            "'auto', or 'multistart' for a longer search."
        )


def resolve(solver: Any) -> tuple[str, Solver]:
    """The name and the object for whatever may be passed as `solver`."""
    if isinstance(solver, str):
        return solver, _instantiate(SOLVERS.get(solver))
    return name_of(solver), _instantiate(solver)


def name_of(solver: Any) -> str:
    """The registered name, or else that of the function or the class."""
    if isinstance(solver, _FromGenerator):
        solver = solver.iterate
    registered = SOLVERS.name_of(solver) or SOLVERS.name_of(type(solver))
    function = solver.func if isinstance(solver, partial) else solver
    return registered or getattr(function, "__name__", type(solver).__name__)


def takes(function: Any, count: int) -> bool:
    """Whether it can be called with this many arguments, as far as one can tell."""
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError) as error:
        return isinstance(error, ValueError)  # it has no signature to go by
    return True


def _instantiate(solver: Any) -> Any:
    if callable(getattr(solver, "iterate", None)):
        return solver() if isinstance(solver, type) else solver
    if inspect.isgeneratorfunction(solver):
        if not takes(solver, 2):
            raise TypeError(f"solver {name_of(solver)!r} must take (problem, x).")
        return _FromGenerator(solver)
    hint = f"The valid names are {', '.join(available())}."
    if inspect.isfunction(solver):
        hint = "This function never yields; only sparsecon.compare takes a plain (loss, s) -> x."
    raise TypeError(
        "solver must be a name, an object with a method iterate(problem, x), or a generator "
        f"function of (problem, x), not {solver!r}. {hint}"
    )
