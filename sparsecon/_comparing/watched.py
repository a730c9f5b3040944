"""A loss as a plain function sees it in a comparison."""

import math
import threading
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from .._core.protocol import Capabilities, CompiledCapabilities, capabilities_of
from .._util.clock import now
from ..losses._sum.loss import Summable


class OutOfTime(BaseException):
    """Not an Exception, so that a function which catches those is still stopped."""


@dataclass
class Watch:
    interrupt: threading.Event | None = None
    deadline: float = math.inf
    counts: Counter[str] = field(default_factory=Counter)
    #: The function took the compiled routes or made a copy, so the counts are not the whole story.
    bypassed: bool = False

    def call(self, kind: str, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
        if self.interrupt is not None and self.interrupt.is_set():
            raise KeyboardInterrupt
        if now() > self.deadline:
            raise OutOfTime
        self.counts[kind] += 1
        return function(*arguments, **keywords)


class Watched(Summable):
    """Stands for a loss. It counts evaluations, and refuses those after the deadline."""

    def __init__(self, loss: Any, watch: Watch) -> None:
        vars(self).update(dim=loss.dim, _Watched__loss=loss, _Watched__watch=watch)

    def value(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__watch.call("value", self.__loss.value, *arguments, **keywords)

    def gradient(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__watch.call("gradient", self.__loss.gradient, *arguments, **keywords)

    def hessian(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__watch.call("hessian", self.__loss.hessian, *arguments, **keywords)

    def __bypassed(self) -> Any:
        self.__watch.bypassed = True
        return self.__loss

    @property
    def __sparsecon__(self) -> Capabilities:
        capabilities = capabilities_of(self.__loss)
        if isinstance(capabilities, CompiledCapabilities):
            self.__watch.bypassed = True
            return replace(capabilities, owner=self)
        changes: dict[str, Any] = {"owner": self} if hasattr(capabilities, "owner") else {}
        for name in "hessian_diagonal", "hessian_product", "products":
            if (route := getattr(capabilities, name, None)) is not None:
                changes[name] = partial(self.__watch.call, "hessian", route)
        return replace(capabilities, **changes)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """What `isinstance` asks for."""
        return type(self.__loss)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__loss, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.__loss, name, value)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__bypassed()(*arguments, **keywords)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.__bypassed().__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(self.__loss)
