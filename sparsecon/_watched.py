"""A loss as a plain function sees it in a comparison."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

from ._clock import now
from ._protocol import CompiledCapabilities, capabilities_of


class OutOfTime(BaseException):
    """Not an Exception, so that a function which catches those is still stopped."""


@dataclass
class Watch:
    deadline: float
    counts: Counter[str] = field(default_factory=Counter)
    #: The function took the compiled routes, where nothing can be counted from outside.
    bypassed: bool = False


def watched(loss: Any, watch: Watch) -> Any:
    """A stand-in for the loss that counts evaluations, and refuses those after the deadline."""

    def counted(name: str) -> Any:
        method = getattr(loss, name)

        def evaluate(*arguments: Any, **keywords: Any) -> Any:
            if now() > watch.deadline:
                raise OutOfTime
            watch.counts[name] += 1
            return method(*arguments, **keywords)

        return evaluate

    methods = {name: counted(name) for name in ("value", "gradient", "hessian")}

    class Watched:
        def __getattribute__(self, name: str) -> Any:
            if name == "__sparsecon__":
                capabilities = capabilities_of(loss)
                if not isinstance(capabilities, CompiledCapabilities):
                    return capabilities
                watch.bypassed = True
                return replace(capabilities, owner=self)
            # This forwards __class__ and __reduce_ex__ too, so isinstance and pickle see the loss.
            return methods.get(name) or getattr(loss, name)

        def __setattr__(self, name: str, value: Any) -> None:
            setattr(loss, name, value)

        def __repr__(self) -> str:
            return repr(loss)

    return Watched()
