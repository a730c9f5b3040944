"""From a family's three scalar Python functions to one compiled loop over the samples."""

import inspect
import re
from functools import cache
from itertools import islice
from operator import attrgetter
from types import FunctionType
from typing import Any

from ..._jit.decorators import address_of, operation
from ..._jit.fingerprint import fingerprint
from ..._jit.memory import first_entries, unpack
from ..._jit.scalar_code import Copier, RaisesError, evaluate, plain, why_not
from ..._util.arrays import Floats
from .fidelity import covering, differences
from .samples import CURVATURE, INTERCEPT, NEGATIVE, PULL, SIZE, SLOPE, VALUE, Samples

MEMBERS = ("term", "derivative", "second_derivative")
_members_of = attrgetter(*MEMBERS)

# The constructor would take these for itself.
_RESERVED = {"X", "l2", "fit_intercept", "sample_weight", "offset"}
_BUILT_IN = "sparsecon.losses._families", "sparsecon.losses._quantile"
_compiled: dict[str, Any] = {}
_compared: set[tuple[str, int]] = set()


def parameters_of(family: type) -> dict[str, Any]:
    """The names and defaults of the arguments that `term` takes after eta and y."""
    return _built_in_parameters(family) if family.__module__ in _BUILT_IN else _parameters(family)


def _parameters(family: type) -> dict[str, Any]:
    missing = [name for name in MEMBERS if not callable(getattr(family, name, None))]
    if missing:
        raise TypeError(f"The family {family.__name__} lacks {', '.join(missing)}.")
    subject = f"{', '.join(MEMBERS)} of {family.__name__}"
    if not all(isinstance(function, FunctionType) for function in _functions(family)):
        raise TypeError(f"{subject} must be Python functions.")
    functions = [inspect.unwrap(function) for function in _functions(family)]
    codes = [function.__code__ for function in functions]
    names, *others = (code.co_varnames[: code.co_argcount] for code in codes)
    if any(code.co_kwonlyargcount for code in codes) or any(
        len(own) < 2 or own[0] == "self" or own[2:] != names[2:] for own in (names, *others)
    ):
        raise TypeError(
            f"{subject} must all take (eta, y) and then the same parameters, by position and "
            "without self."
        )
    if taken := _RESERVED.intersection(names[2:]):
        raise TypeError(f"{subject} have a parameter {min(taken)}, as GLM has. Rename it.")
    defaults = dict(zip(names[::-1], (functions[0].__defaults__ or ())[::-1], strict=False))
    return {name: defaults.get(name) for name in names[2:]}


_built_in_parameters = cache(_parameters)


def compile_family(family: type, parameter_count: int) -> str:
    """Compile the family as it now is, and return the key of that code."""
    functions = _functions(family)
    key = _built_in_key(*functions) if _is_built_in(functions) else fingerprint(functions)
    if key not in _compiled:
        try:
            jitted = list(map(Copier(key, jitted=True).copy, functions))
        except RaisesError as error:
            raise TypeError(
                f"The family {family.__name__} cannot be compiled: {error} has a raise or an "
                "assert. Check y and the parameters in a method validate(self, y), and return "
                "math.inf from term outside its domain."
            ) from None
        loop = _loop(jitted, parameter_count, key)
        try:
            address_of(loop)
        except Exception:
            _name_the_culprit(family, jitted, parameter_count, key)
            raise
        _compiled.setdefault(key, loop)
    return key


def require_fidelity(family: type, key: str, y: Floats, parameters: Floats) -> None:
    """Refuse a user's family if, on these responses, its code differs from its Python."""
    functions = _functions(family)
    if _is_built_in(functions):  # the tests have compared them
        return
    responses = covering(y)
    case = key, hash((responses.tobytes(), parameters.tobytes()))
    if case not in _compared:
        # A helper that the user has jitted is read as Python too.
        python = list(map(Copier(key, jitted=False).copy, functions))
        found = list(islice(differences(python, loop_address(key), responses, parameters), 20))
        if first := dict(reversed(found)):
            told = (f"{family.__name__}.{MEMBERS[k]} {first[k]}" for k in sorted(first))
            raise ValueError(
                f"The family does not compile to what its Python says. {'. '.join(told)}. "
                "Compiled integers overflow and have no negative powers, so write 2.0 for 2; and "
                "a table must cover every y."
            )
        _compared.add(case)


def _is_built_in(functions: list[Any]) -> bool:
    return all(function.__globals__.get("__name__") in _BUILT_IN for function in functions)


@cache
def _built_in_key(*functions: Any) -> str:
    return fingerprint(list(functions))


def is_loaded(key: str) -> bool:
    return key in _compiled


def loop_address(key: str) -> int:
    """Of a family's loop, which is an operation on `Samples`."""
    return address_of(_compiled[key])


def _functions(family: type) -> list[Any]:
    members: Any = _members_of(family)
    return list(map(plain, members))


def _loop(jitted: list[Any], count: int, key: str) -> Any:
    term, derivative, second_derivative = jitted
    leading = first_entries(count)

    def terms(address: int) -> float:
        y, weight, numbers, eta, first, second, sums = unpack(address, Samples)
        parameters, intercept = leading(numbers), sums[INTERCEPT]
        value = slope = curvature = pull = size = negative = 0.0
        for i in range(len(y)):
            at, w = eta[i] + intercept, weight[i]
            arguments = (at, y[i], *parameters)
            f = w * evaluate(term, arguments)
            g = w * evaluate(derivative, arguments)
            h = w * evaluate(second_derivative, arguments)
            # A row of weight zero changes nothing, even where its term overflows.
            f, g, h = (f if w > 0 else 0.0), (g if w > 0 else 0.0), (h if w > 0 else 0.0)
            first[i], second[i] = g, h
            value += f
            slope += g
            curvature += h
            pull += abs(g)
            size += w * abs(at)
            negative += h if h < 0 else 0.0
        sums[VALUE], sums[SLOPE], sums[CURVATURE] = value, slope, curvature
        sums[PULL], sums[SIZE], sums[NEGATIVE] = pull, size, negative
        return value

    terms.__qualname__ = f"terms_{key}"
    return operation(terms)


def _name_the_culprit(family: type, jitted: list[Any], parameter_count: int, key: str) -> None:
    for name, function in zip(MEMBERS, jitted, strict=True):
        reason = why_not(function, 2 + parameter_count)
        if reason:
            reason = re.sub(rf"_{key}_\d+", "", reason)  # the user's names, not our copies'
            raise TypeError(
                f"Numba cannot compile {family.__name__}.{name}: {reason} Use only arithmetic, "
                "if, and the scalar functions of math or numpy; or write the loss as a plain "
                "object (see sparsecon.Loss)."
            ) from None
