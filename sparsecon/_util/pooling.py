"""Many mean squares, each estimated from a few random draws."""

from collections.abc import Callable

import numpy as np

from .arrays import Floats

#: So many draws show whether the mean squares differ.
FEW_DRAWS = 16
# By chance, fewer than one in ten million estimates from those is this far from the truth.
_CHANCE = 1 / 20, 5
# The others differ if more than this share of their estimates' variance is not chance.
_DIFFERENT = 0.2


def mean_squares(draw: Callable[[], Floats], count: int) -> Floats:
    return sum(np.square(draw()) for _ in range(count)) / count  # type: ignore[return-value]


def pooled(draw: Callable[[], Floats]) -> tuple[Floats, np.ndarray]:
    """The mean squares from `FEW_DRAWS`, and which of them have been given one common value.

    Most fast transforms have columns of one length, which chance must not set apart. So if nearly
    all estimates show no spread but that of chance, they get their mean.
    """
    one, other = (mean_squares(draw, FEW_DRAWS // 2) for _ in range(2))
    squares = (one + other) / 2
    typical = np.median(squares[squares > 0]) if (squares > 0).any() else 0.0
    usual = (_CHANCE[0] * typical < squares) & (squares < _CHANCE[1] * typical)
    if usual.sum() > 0.9 * np.count_nonzero(squares):
        chance = np.var((one - other)[usual] / typical)
        spread = np.var(2 * squares[usual] / typical)
        if chance >= (1 - _DIFFERENT) * spread:
            return np.where(usual, squares[usual].mean(), squares), usual
    return squares, np.zeros_like(usual)


def white_noise(rng: np.random.Generator, length: int) -> Floats:
    """Of variance 1. Random signs could cancel exactly."""
    return rng.uniform(-(3**0.5), 3**0.5, length)
