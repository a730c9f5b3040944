"""A picture of the whole Hessian from about a hundred products, for ranking coordinates."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

import numpy as np

from ..._util.arrays import Floats, Indices, Matrix, unit_diagonal

# With 128 probes the diagonal is right to an eighth, and exact where the rank is no more than that.
_MOST_PROBES, _FEWEST_PROBES = 128, 16
_MOST_ENTRIES = 2**22  # 32 MB
_ROUNDS, _PROBES_PER_ROUND = 3, 2  # of equilibration
_DEPENDENT = 1e-6  # a smaller share of a probe's curvature is within the error of a difference

#: Gives the Hessian times each row, in turn.
Multiply = Callable[[Matrix], Iterable[Floats]]


class Sketch:
    """Nyström's approximation H ≈ FᵀF, from products with random signs.

    A column of F stands for its coordinate much as a random projection of a column of data does:
    lengths and angles are roughly right. Hutchinson's estimate of the diagonal would not do,
    since most of a wide Gram matrix lies off the diagonal.
    """

    def __init__(self, multiply: Multiply, gradient: Floats, convex: bool) -> None:
        dim, rng = len(gradient), np.random.default_rng(0)
        count = min(max(_MOST_ENTRIES // dim, _FEWEST_PROBES), _MOST_PROBES)
        # The probes must be in the coordinates' own units. The gradient has those, with much noise,
        # and each round of equilibration halves what is left of that.
        roots = _positive(np.abs(gradient))
        for _ in range(_ROUNDS if dim > count else 0):
            probes = rng.choice([-1.0, 1.0], (_PROBES_PER_ROUND, dim)) / roots
            sizes = _positive(np.abs(list(multiply(probes))).sum(axis=0))
            roots = np.sqrt(roots) * np.sqrt(sizes)
        signs = rng.choice([-1.0, 1.0], (count, dim)) if dim > count else np.eye(dim)
        self.factor, pivots = _nystrom(multiply, signs / roots, convex)
        if dim > count and convex:
            # The last pivots measure the curvature that was missed. It is spread like that which
            # the later probes have found, since the earlier ones took the dominant directions.
            later, missed = self.factor[count // 2 :], pivots[-count // 8 :].mean()
            found = _squared_lengths(later) @ roots**-2.0
            later *= np.sqrt(1 + missed / found) if found > 0 else 1.0
        self.diagonal = _squared_lengths(self.factor)
        self._rank = int(np.count_nonzero(pivots))
        #: With more members, too few directions are left to tell the outsiders apart.
        self.most_members = count // 2 if dim > count else dim

    def is_blind_beyond(self, members: int) -> bool:
        """Whether it has found no more directions than so many members span, though it could."""
        return self._rank <= members < len(self.factor)


class Estimate(NamedTuple):
    """A sketch, brought up to date for a later point.

    A swap's gain rests on the curvature that the members leave unexplained, which is a small
    difference of large numbers. So what they explain is taken from their true rows of the Hessian,
    and only the rest from the sketch.
    """

    sketch: Sketch
    level: float  # multiplies the sketch's part
    basis: Matrix  # of the members' columns in the sketch
    solver: Matrix  # the inverse of the Cholesky factor of their true block
    rows: Matrix

    @classmethod
    def scaled(cls, sketch: Sketch, level: float) -> Self:
        return cls(sketch, level, sketch.factor[:, :0], np.empty((0, 0)), sketch.factor[:0])

    @classmethod
    def from_rows(cls, sketch: Sketch, members: Indices, rows: Matrix, is_constant: bool) -> Self:
        block, units = unit_diagonal((rows[:, members] + rows[:, members].T) / 2)
        try:
            factor = np.linalg.cholesky(block + _DEPENDENT / 10 * np.eye(len(block)))
        except np.linalg.LinAlgError:  # the loss is not convex here
            return cls.scaled(sketch, 1.0)
        basis, triangle = np.linalg.qr(sketch.factor[:, members])
        now, then = factor.diagonal() * units, np.abs(triangle.diagonal())
        seen = (then > 0) & (rows[:, members].diagonal() > 0)
        # The outsiders' curvature has presumably changed as the members' has.
        change = np.log(now[seen] / then[seen]).mean() if seen.any() and not is_constant else 0.0
        return cls(sketch, np.exp(2 * change), basis, np.linalg.inv(factor) / units, rows)

    def diagonal(self, indices: Indices | slice) -> Floats:
        along = _squared_lengths(self.basis.T @ self.sketch.factor[:, indices])
        unexplained = (self.sketch.diagonal[indices] - along).clip(min=0)
        return _squared_lengths(self.solver @ self.rows[:, indices]) + self.level * unexplained

    def block(self, indices: Indices) -> Matrix:
        explained, rest = self.solver @ self.rows[:, indices], self.sketch.factor[:, indices]
        rest = rest - self.basis @ (self.basis.T @ rest)
        return explained.T @ explained + self.level * rest.T @ rest


def _squared_lengths(columns: Matrix) -> Floats:
    return np.einsum("kj,kj->j", columns, columns)


def _nystrom(multiply: Multiply, probes: Matrix, convex: bool) -> tuple[Matrix, Floats]:
    """Cholesky's method on the probes, which it overwrites with F. Also returns the pivots.

    Without convexity a pivot may be near 0 by cancellation. The images are then only scaled.
    """
    pivots = np.zeros(len(probes))
    if not convex:
        weights = np.square(probes).mean(axis=0)
        probes = np.array(list(multiply(probes)))
        eigenvalue = np.sqrt(np.mean(_squared_lengths(probes) * weights))  # in the mean square
        return probes / np.sqrt(eigenvalue or 1.0), np.abs(probes).max(axis=1)
    for k, (probe, image) in enumerate(zip(probes, multiply(probes), strict=True)):
        whole = abs(image @ probe)
        image = image - (probes[:k] @ probe) @ probes[:k]
        pivot = image @ probe
        pivots[k] = pivot if pivot > _DEPENDENT * whole else 0.0
        probes[k] = image / np.sqrt(pivots[k]) if pivots[k] else 0.0
    return probes, pivots


def _positive(sizes: Floats) -> Floats:
    """With a typical size in place of each 0."""
    known = sizes[sizes > 0]
    return np.where(sizes > 0, sizes, np.median(known) if len(known) else 1.0)
