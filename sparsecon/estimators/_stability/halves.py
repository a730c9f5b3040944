"""Random pairs of complementary halves of the rows."""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Indices


class Half(NamedTuple):
    """Sorted rows, and the number of each one's group. The numbers are in a random order."""

    rows: Indices
    groups: Indices


def complementary_pairs(
    rows: Indices, groups: Indices, strata: Indices, count: int, rng: np.random.Generator
) -> list[tuple[Half, Half]]:
    """Whole groups are dealt to two halves, so that each has its share of every stratum.

    `groups` and `strata` number the `rows` from 0. A group counts for its rarest stratum.
    """
    rarity = np.argsort(np.argsort(-np.bincount(strata), kind="stable"))
    stratum_of = np.zeros(groups.max() + 1, np.int64)
    np.maximum.at(stratum_of, groups, rarity[strata])
    pairs = []
    for _ in range(count):
        place = np.argsort(np.lexsort([rng.random(len(stratum_of)), stratum_of]))[groups]
        first, second = (Half(rows[part], place[part] // 2) for part in (place % 2 == [[0], [1]]))
        pairs.append((first, second))
    return pairs
