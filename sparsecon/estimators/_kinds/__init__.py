"""The kinds of response: all in which the estimators differ."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ... import losses
from .base import Kind
from .classes import ManyClasses, TwoClasses
from .numbers import ManyNumbers, OneNumber
from .ordered import OrderedClasses
from .survival import Survival

_JOINT: dict[type, Callable[..., Kind]] = {
    losses.Multinomial: ManyClasses,
    losses.MultiTask: ManyNumbers,
    losses.Ordinal: OrderedClasses,
    losses.Cox: Survival,
}


def kind_of(family: Any, parameters: dict[str, Any] | None) -> Kind:
    """For a class of losses, a `partial` of one, or a registered name."""
    constructor = losses.get(family) if isinstance(family, str) else family
    bound = partial(constructor, **(parameters or {})) if callable(constructor) else None
    if bound is not None and isinstance(bound.func, type):
        if issubclass(bound.func, losses.GLM):
            return TwoClasses(bound) if bound.func.binary else OneNumber(bound)
        for loss, kind in _JOINT.items():
            if issubclass(bound.func, loss):
                return kind(bound)
    raise TypeError(
        "family must be a subclass of sparsecon.losses.GLM, Multinomial, MultiTask, Ordinal or "
        f"Cox, or the name of one, not {family!r}. Give other losses to sparsecon.minimize or "
        "sparsecon.path."
    )
