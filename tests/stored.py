"""A matrix in files, one for each block, that keeps count of its reads across processes."""

from collections import Counter
from itertools import product

import dask
import dask.array as da
import numpy as np


class Stored:
    def __init__(self, X, chunks, folder):
        self.folder, self._log = folder, folder / "reads.txt"
        source = da.from_array(X, chunks=chunks, name=False)
        grid = np.empty(source.numblocks, object)
        places = da.core.slices_from_chunks(source.chunks)
        for (i, j), place in zip(product(*map(range, grid.shape)), places, strict=True):
            np.save(self.file(i, j), X[place])
            block = dask.delayed(_read)(self.file(i, j), self._log)
            grid[i, j] = da.from_delayed(block, X[place].shape, X.dtype)
        self.array = da.block(grid.tolist())
        self._log.touch()

    def file(self, i, j):
        return self.folder / f"{i}-{j}.npy"

    def reads(self):
        """How often each block (i, j) has been read since the last call."""
        names = self._log.read_text().split()
        self._log.write_text("")
        return Counter(tuple(map(int, name.split("-"))) for name in names)


def _read(file, log):
    with log.open("a") as lines:
        lines.write(f"{file.stem}\n")
    return np.load(file)
