"""What a loss's operations cost. The search spends its budget by these prices."""

from typing import NamedTuple

from .protocol import Capabilities, ColumnCapabilities, CompiledCapabilities

# A diagonal that is not declared is put together from blocks, or else estimated from some columns.
_FROM_BLOCKS, _ESTIMATE = 20.0, 4.0


class Costs(NamedTuple):
    """In whole gradients. They follow from what the loss declares, and never from the clock."""

    evaluation: float  # a value and a gradient, beyond the work on the coordinates that are wanted
    row: float  # a row of the Hessian, likewise
    diagonal: float  # the Hessian's whole diagonal

    @property
    def cheap_diagonal(self) -> bool:
        return self.diagonal <= 1


def costs_of(capabilities: Capabilities) -> Costs:
    if isinstance(capabilities, CompiledCapabilities):
        return Costs(evaluation=0.0, row=0.0, diagonal=1.0)
    row = 1.0 if isinstance(capabilities, ColumnCapabilities) else 0.0
    if capabilities.hessian_diagonal is not None:
        return Costs(evaluation=1.0, row=row, diagonal=1.0)
    return Costs(evaluation=1.0, row=row, diagonal=_ESTIMATE if row else _FROM_BLOCKS)
