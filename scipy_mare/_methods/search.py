"""Find the worst entries of a factored matrix in O((m + n) rank), without forming it."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from .._typing import Array, Indices

Selection: TypeAlias = Indices | slice
# scan(lines, axis) follows some columns (axis 0) or rows (axis 1) from end to end. It returns the
# worst figure of each kind on each line, and its position, both with shape (kinds, lines).
Scan: TypeAlias = Callable[[Indices, int], tuple[Array, Indices]]

_SPREAD = 12  # lines of each sample that are spread evenly
_BLOCK = 4096
_MOST_SCANS = 6


def spread(size: int) -> Indices:
    return np.arange(size) if size <= _SPREAD else np.arange(_SPREAD) * (size - 1) // (_SPREAD - 1)


def merged(*groups: Iterable[int]) -> Indices:
    return np.array(sorted(set().union(*groups)), dtype=np.intp)


def scan_blocks(measure: Callable[[Selection, Selection], Array], shape: tuple[int, int]) -> Scan:
    """The scan for one kind of figure, which `measure` gives for some rows and columns."""

    def scan(lines: Indices, axis: int) -> tuple[Array, Indices]:
        worst, where = np.zeros(len(lines)), np.zeros(len(lines), dtype=np.intp)
        for start in range(0, shape[axis], _BLOCK):
            block = slice(start, start + _BLOCK)
            figures = measure(lines, block) if axis else measure(block, lines).T
            peaks = figures.max(axis=1)
            where = np.where(peaks > worst, start + figures.argmax(axis=1), where)
            worst = np.maximum(worst, peaks)
        return worst[None], where[None]

    return scan


def search(
    scan: Scan, shape: tuple[int, int], suspects: Sequence[list[int]], harmless: Sequence[float]
) -> tuple[Array, Indices, Indices]:
    """The worst figure of each kind, and a sample of rows and columns that shows them.

    Like rook pivoting, this scans whole columns and rows in turn, each through the worst entries
    of the scan before, until no figure above `harmless` doubles any more. The first two scans
    also take in the ends, the middle, and the suspect rows and columns.
    """
    worst, leads = np.zeros(len(harmless)), []
    found: tuple[list[int], list[int]] = list(suspects[0]), list(suspects[1])
    for scans in range(_MOST_SCANS):
        axis = scans % 2
        if scans < 2:
            count = shape[1 - axis]
            leads += [0, count // 2, count - 1, *suspects[1 - axis]]
        figures, where = scan(merged(leads), axis)
        peaks = figures.max(axis=1)
        leads = where[np.arange(len(peaks)), figures.argmax(axis=1)].tolist()
        found[axis].extend(where.ravel().tolist() + leads)
        improved = (peaks > np.maximum(2 * worst, harmless)).any()
        worst = np.maximum(worst, peaks)
        if scans and not improved:
            break
    # The oldest finds are dropped, to keep the sample small.
    rows, columns = (merged(found[k][-40:], spread(shape[k]).tolist()) for k in (0, 1))
    return worst, rows, columns
