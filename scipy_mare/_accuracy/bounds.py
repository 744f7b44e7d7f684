"""Bound a figure over all entries of a factored matrix, in O((m + n) rank).

A figure is a ratio of sums of products, such as a residual over the size of an entry:

    f[i, j] = (a_i . b_j) / (c_i . d_j)

A line is a row or a column of X. Scaling a line leaves f as it is, so each is divided by its
largest term. Lines with the same largest term then look alike. For groups I and J of them, with
max and min taken term by term,

    f[I, J] <= (max a_I . max b_J) / (min c_I . min d_J)

Where that is too much, the groups are split. For groups of one line it is exact.

The size of an entry is the sum of the moduli of its terms, plus a floor. Its cancellation is the
size, over the same sum with the signs of the terms.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from .._kernels.line_groups import LineGroups
from .._kernels.worst_entry import Search
from .._util.typing import Array, Indices

_FEWEST_RUNS, _MOST_RUNS = 24, 256  # on each side; between them, the root of m + n
_PASSES = 4  # a search may read the factors this often, which keeps the cost linear
_FREE_LINES = 50_000  # and this many lines besides, which settles a small problem exactly

Factor: TypeAlias = list[Array]  # blocks of terms, with one column for each line


class Ratio(NamedTuple):
    """The figure weight |above| / (|beside| + rate size), where |.| sums the moduli of terms."""

    above: str
    weight: float = 1.0
    beside: str | None = None
    rate: float = 1.0


class Worst(NamedTuple):
    bound: float  # no entry has a larger figure
    attained: float  # some entry has this one
    row: int
    column: int


def _run_count(size: int) -> int:
    return min(max(math.isqrt(size), _FEWEST_RUNS), _MOST_RUNS)


def telling_lines(left: Array, right: Array) -> tuple[Indices, Indices]:
    """A few rows and columns of left.T @ right that stand for all: the ends of like runs."""
    count = 2 * _run_count(left.shape[1] + right.shape[1])

    def ends(factor: Array) -> Indices:
        groups = LineGroups([factor], len(factor))
        starts = groups.runs(count)
        return groups.order[np.union1d(starts[:-1], starts[1:] - 1)]

    return ends(left), ends(right)


class FactoredEntries:
    """The entries of X = left.T @ right, beside named products of the same shape."""

    def __init__(
        self, X: tuple[Factor, Factor], others: Mapping[str, tuple[Factor, Factor]]
    ) -> None:
        left, right = map(list, X)
        rank = stop = sum(map(len, left))
        self._terms: dict[str | None, tuple[int, int]] = {None: (0, 0)}
        for name, (more_left, more_right) in others.items():
            start = stop
            stop += sum(map(len, more_left))
            self._terms[name] = start, stop
            left += more_left
            right += more_right
        self._sides = LineGroups(left, rank), LineGroups(right, rank)
        self._size = left[0].shape[1] + right[0].shape[1]
        self._search = Search(*self._sides, rank, _PASSES * self._size + _FREE_LINES)

    def small_lines(self) -> tuple[Indices, Indices]:
        """A few rows and columns, each about the smallest of those that look like it."""
        count = _run_count(self._size)
        rows, columns = (side.order[side.runs(count)[:-1]] for side in self._sides)
        return rows, columns

    def worst(self, ratio: Ratio, floor: float, harmless: float) -> Worst:
        """It searches until the bound is `harmless`, or within twice what is attained."""
        above, beside = self._terms[ratio.above], self._terms[ratio.beside]
        return Worst(*self._search.ratio(above, ratio.weight, beside, ratio.rate, floor, harmless))

    def cancellation(self, floor: float, harmless: float) -> float:
        """The most that was found, which is at least half of any that is not `harmless`."""
        return Worst(*self._search.cancellation(floor, harmless)).attained
