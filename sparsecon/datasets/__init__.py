"""Seeded test problems. Nothing is downloaded.

`collection` has whole sets of problems, ready for `compare`. Each generator returns a `Dataset` of
n samples and p features, with s non-zeros in its truth if it has one. `random_state` is a seed, a
`numpy.random.Generator`, or None for fresh randomness.
"""

from .._comparing.instance import Instance
from .._pickles import pickle_as_members as _pickle_as_members
from ._collections import collection
from ._generators import (
    Dataset,
    make_compressed_sensing,
    make_least_squares,
    make_logistic,
    make_poisson,
    make_shifted_classes,
)

__all__ = [
    "Dataset",
    "Instance",
    "collection",
    "make_compressed_sensing",
    "make_least_squares",
    "make_logistic",
    "make_poisson",
    "make_shifted_classes",
]

_pickle_as_members(__name__)
