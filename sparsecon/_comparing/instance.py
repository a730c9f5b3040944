"""A problem with all that a comparison must know of it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .._run.minimize import new_workspace
from .._util.validation import as_point, as_sizes
from ..solvers._base import takes

#: The arguments of `minimize` that belong to the problem, and not to the way of solving it.
OPTIONS = ("x0", "keep", "groups", "bounds", "total", "min_abs", "constraints")


@dataclass(frozen=True, eq=False)
class Instance:
    """A test problem, which `compare` takes in the place of a loss.

    Attributes
    ----------
    loss
        The loss, or a function of no arguments that builds it.
    sizes
        The values of s at which to solve it.
    coef
        The planted answer, laid out as x is, or None. With noise it need not be the minimiser.
    options
        The start and the constraints, by their names in `minimize`: any of `x0`, `keep`, `groups`,
        `bounds`, `total`, `min_abs` and `constraints`.
    """

    loss: Any
    sizes: Any
    coef: Any = field(default=None, repr=False)
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        options = {} if self.options is None else self.options
        if not isinstance(options, Mapping):
            raise TypeError(f"options must map names to values, but is {options!r}.")
        if unknown := [name for name in options if name not in OPTIONS]:
            raise ValueError(f"options has {unknown[0]!r}; it may have {', '.join(OPTIONS)}.")
        vars(self).update(sizes=_as_sizes(self.sizes), options=dict(options))


def is_builder(entry: Any) -> bool:
    """Whether it is a function that makes the loss. A loss may be callable."""
    return callable(entry) and (isinstance(entry, type) or not hasattr(entry, "dim"))


def built(entry: Any) -> Any:
    return entry() if is_builder(entry) else entry


def constraints_in(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: given for name, given in options.items() if name != "x0"}


def several(items: Any) -> Iterable[Any]:
    return items if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def instances_of(losses: Any, sizes: Any, options: dict[str, Any]) -> dict[Hashable, Instance]:
    """From the arguments of `compare`. Checked before the first run, so a slip costs no time."""
    if not isinstance(losses, Mapping):
        raise TypeError(
            f"losses must map names to losses, as {{'name': loss}} does, but is a "
            f"{type(losses).__name__}."
        )
    if not losses:
        raise ValueError("losses is empty.")
    if not (sizes is None or isinstance(sizes, Mapping)):
        sizes = _as_sizes(sizes)  # an iterator would serve only the first problem
    arguments = {name: _by_problem(name, given, losses) for name, given in options.items()}
    sizes, instances = _by_problem("sizes", sizes, losses), {}
    for name, entry in losses.items():
        if not isinstance(entry, Instance):
            if name not in sizes:
                raise ValueError(
                    f"sizes has nothing for losses[{name!r}], and only an Instance has its own."
                )
            entry = Instance(entry, sizes[name])
        own = {option: given for option, given in entry.options.items() if given is not None}
        own |= {option: given[name] for option, given in arguments.items() if name in given}
        instances[name] = replace(entry, sizes=sizes.get(name, entry.sizes), options=own)
        _check(name, instances[name])
    return instances


def _by_problem(argument: str, given: Any, losses: Mapping[Any, Any]) -> dict[Hashable, Any]:
    if not isinstance(given, Mapping):
        given = dict.fromkeys(losses, given)
    if not set(given) <= set(losses):
        raise ValueError(f"{argument} has the keys {list(given)}, but losses has {list(losses)}.")
    return {name: value for name, value in given.items() if value is not None}


def _check(name: Hashable, instance: Instance) -> None:
    if is_builder(instance.loss):
        if not takes(instance.loss, 0):
            raise TypeError(f"losses[{name!r}] must be a loss, or a function of no arguments.")
        return
    try:
        for s in instance.sizes:
            dim = new_workspace(instance.loss, s, **constraints_in(instance.options)).dim
        if "x0" in instance.options:
            as_point(instance.options["x0"], "x0", dim)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"For losses[{name!r}]: {error}") from None


def _as_sizes(sizes: Any) -> tuple[int, ...]:
    return tuple(dict.fromkeys(as_sizes(several(sizes), "sizes")))
