"""Find the worst entries of a factored matrix in O((m + n) rank), without forming it."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._typing import Array, Indices

Selection: TypeAlias = Indices | slice
# measure(rows, columns) has shape (kinds, len(rows), len(columns)); larger is worse.
Measure: TypeAlias = Callable[[Selection, Selection], Array]

_SPREAD = 12  # lines of each sample that are spread evenly
_STARTS = 3  # lines that a scan follows for coverage, besides the worst of each kind
_BLOCK = 4096
_MOST_SCANS = 6


def spread(size: int, count: int = _SPREAD) -> Indices:
    return np.arange(size) if size <= count else np.arange(count) * (size - 1) // (count - 1)


def _scan(measure: Measure, lines: Indices, length: int, along_columns: bool) -> tuple[Array, Indices]:
    """The worst figure of each kind on each of these lines, and where on the line it is."""
    worst, where = [], []
    for start in range(0, length, _BLOCK):
        block = slice(start, start + _BLOCK)
        figures = measure(block, lines).swapaxes(1, 2) if along_columns else measure(lines, block)
        worst.append(figures.max(axis=2))
        where.append(figures.argmax(axis=2) + start)
    best = np.argmax(worst, axis=0)[None]
    return np.max(worst, axis=0), np.take_along_axis(np.array(where), best, axis=0)[0]


def search(
    measure: Measure, shape: tuple[int, int], rows: Indices, columns: Indices, harmless: Array
) -> tuple[Array, Indices, Indices]:
    """The worst figure of each kind, and a new sample of rows and columns that shows them.

    Like rook pivoting, this starts from the worst entries of the sample, and scans whole columns
    and rows in turn until no figure above `harmless` doubles any more.
    """
    sampled = measure(rows, columns)
    worst, found = sampled.max(axis=(1, 2)), [[rows], [columns]]
    lines = columns[sampled.max(axis=1).argmax(axis=1)]
    for scans in range(_MOST_SCANS):
        axis = scans % 2  # the one that this scan runs along
        if scans < 2:
            lines = np.concatenate([lines, spread(shape[1 - axis], _STARTS)])
        figures, where = _scan(measure, np.unique(lines), shape[axis], axis == 0)
        peaks = figures.max(axis=1)
        lines = where[np.arange(len(peaks)), figures.argmax(axis=1)]
        found[axis].append(where.ravel())
        improved = (peaks > np.maximum(2 * worst, harmless)).any()
        worst = np.maximum(worst, peaks)
        if scans and not improved:
            break
    # The newest finds come last, and the oldest are dropped to keep the sample small.
    rows, columns = (
        np.union1d(np.concatenate(parts[1:])[-32:], spread(size))
        for parts, size in zip(found, shape, strict=True)
    )
    return worst, rows, columns
