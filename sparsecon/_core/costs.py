"""What a loss's operations cost. The search spends its budget by these prices."""

import math
from typing import NamedTuple

from .protocol import Capabilities, ColumnCapabilities, CompiledCapabilities

# A diagonal that is not declared is put together from blocks, or else estimated from some columns.
_FROM_BLOCKS, _ESTIMATE = 20.0, 4.0

# The most coordinates whose Hessian is factored once conjugate gradients are at hand. The second
# number is for a loss that works by products, whose block then costs as much as one solve.
_MOST_FACTORED, _MOST_FACTORED_BY_PRODUCTS = 300, 16
# Such a loss's whole columns may fill 32 MB, and one block may take so many of them. With fewer
# coordinates than the last number, all of its Hessian costs less than a run does.
_MOST_ENTRIES, _LARGEST_BLOCK, _FEW_COORDINATES = 2**22, 64, 512


class Costs(NamedTuple):
    """In whole gradients. They follow from what the loss declares, and never from the clock."""

    evaluation: float  # a value and a gradient, beyond the work on the coordinates that are wanted
    row: float  # a row of the Hessian, likewise
    diagonal: float  # the Hessian's whole diagonal
    column: float = 0.0  # bringing a column of X into a working set
    #: Finite for a loss that works by products: how many of its whole columns may be held at once.
    most_columns: float = math.inf

    @property
    def by_products(self) -> bool:
        """Whether a Hessian block costs a product for each column, or products are on offer."""
        return self.most_columns < math.inf

    @property
    def largest_block(self) -> float:
        """The most coordinates for which a step forms a block, if it can do without."""
        return min(self.most_columns, _LARGEST_BLOCK) if self.by_products else math.inf

    @property
    def most_factored(self) -> int:
        return _MOST_FACTORED_BY_PRODUCTS if self.by_products else _MOST_FACTORED

    @property
    def cheap_diagonal(self) -> bool:
        return self.diagonal <= 1


def costs_of(capabilities: Capabilities, dim: int) -> Costs:
    if isinstance(capabilities, CompiledCapabilities):
        costs, outputs = Costs(evaluation=0.0, row=0.0, diagonal=1.0), capabilities.outputs
        if not capabilities.operator:
            return costs
        length = max(dim / outputs, capabilities.column_size * outputs)
        return costs._replace(column=1.0, most_columns=_most_columns(length))
    row = 1.0 if isinstance(capabilities, ColumnCapabilities) else 0.0
    undeclared = _ESTIMATE if row else _FROM_BLOCKS
    costs = Costs(1.0, row, diagonal=undeclared if capabilities.hessian_diagonal is None else 1.0)
    if (row or capabilities.hessian_product is not None) and dim > _FEW_COORDINATES:
        return costs._replace(most_columns=_most_columns(dim))
    return costs


def _most_columns(length: float) -> float:
    return max(_MOST_ENTRIES // length, _MOST_FACTORED_BY_PRODUCTS)
