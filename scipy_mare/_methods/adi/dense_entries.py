"""The figures of `_accuracy/bounds.py`, for an iterate whose terms have been added up.

Visiting all of its entries is now within the cost of forming them.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..._accuracy.bounds import Ratio, Worst
from ..._accuracy.residuals import row_blocks
from ..._kernels import vectors
from ..._util.arrays import EPS
from ..._util.typing import Array, Indices

_SMALL_LINES = 64


class DenseEntries:
    """`negative` is the sum of the moduli of the negative terms of X."""

    def __init__(
        self, X: Array, negative: Array, others: Mapping[str, tuple[Array, Array]]
    ) -> None:
        self._X = X
        self._negative = negative
        self._others = {name: (abs(left), abs(right)) for name, (left, right) in others.items()}

    def small_lines(self) -> tuple[Indices, Indices]:
        rows, columns = (np.arange(0, n, 1 + n // _SMALL_LINES) for n in self._X.shape)
        return rows, columns

    def _sizes(self, floor: float) -> Iterator[tuple[slice, Array]]:
        for rows in row_blocks(self._X.shape):
            yield rows, self._X[rows] + 2 * self._negative[rows] + floor

    def _moduli(self, name: str, rows: slice) -> Array:
        left, right = self._others[name]
        return vectors.product(np.ascontiguousarray(left[:, rows]), right, True)

    def _worst_of(self, ratio: Ratio, rows: slice, size: Array) -> Worst:
        figures = self._moduli(ratio.above, rows)
        with np.errstate(all="ignore"):
            below = ratio.rate * size
            if ratio.beside:
                below += self._moduli(ratio.beside, rows)
            np.divide(figures, below, figures, where=figures != 0)
        i, j = divmod(int(figures.argmax()), figures.shape[1])  # or the first NaN
        figure = math.inf if math.isnan(figures[i, j]) else ratio.weight * figures.item(i, j)
        return Worst(figure, figure, rows.start + i, j)

    def worst(self, ratio: Ratio, floor: float, harmless: float) -> Worst:
        return max(self._worst_of(ratio, rows, size) for rows, size in self._sizes(floor))

    def cancellation(self, floor: float, harmless: float) -> float:
        with np.errstate(all="ignore"):
            share = np.max(
                [(self._negative[rows] / size).max() for rows, size in self._sizes(floor)]
            )
        return math.inf if math.isnan(share) else 1 / max(1 - 2 * float(share), EPS)
