"""Losses by name."""

from collections.abc import Callable
from typing import Any

from .._util.registry import Registry

LOSSES = Registry("loss", "sparsecon.losses")


def register_loss(
    name: str, constructor: Callable[..., Any] | None = None, *, replace: bool = False
) -> Any:
    """Give a loss's constructor a name. Without `constructor`, this is a decorator.

    A name that is taken is refused unless `replace` is true. An installed package can add names
    through the entry-point group ``sparsecon.losses``. Each is imported only when `get` asks.
    """
    return LOSSES.register(name, constructor, replace, _require_callable)


def _require_callable(constructor: Any) -> None:
    if not callable(constructor):
        raise TypeError(f"constructor must be a class or a function, not {constructor!r}.")


def get(name: str) -> Callable[..., Any]:
    """The constructor registered under this name."""
    return LOSSES.get(name)


def available() -> list[str]:
    """The names of all registered losses."""
    return LOSSES.names()
