"""The symbolic analysis of a sparse pattern, done once for all shifts."""

import numpy as np
import scipy.sparse as sp

from ..._kernels import fill_pattern
from ..._util.memory import TooLargeError, budget, reserve
from ..._util.typing import Indices
from .ordering import minimum_degree, symmetric_pattern

_CROWDED = 100  # fronts that hold a state, above which its sums in a solve are compensated
_REMEDY = (
    "Wrap it in a LinearOperator with matvec and rmatvec alone to use Krylov solvers, "
    "which are accurate in norm only."
)


def _too_much_fill(name: str) -> TooLargeError:
    return TooLargeError(
        f"The sparse factors of {name} fill in beyond the memory limit of "
        f"{8 * budget() / 1e9:.3g} GB. {_REMEDY}"
    )


def _reordered(pattern: sp.csr_array, order: Indices) -> tuple[Indices, Indices, Indices]:
    """The compressed pattern in a new order, and its elimination tree."""
    moved = pattern[order][:, order]
    indptr, indices = moved.indptr.astype(np.intp), moved.indices.astype(np.intp)
    return indptr, indices, fill_pattern.elimination_tree(indptr, indices)


def _inverse(order: Indices) -> Indices:
    position = np.empty_like(order, np.intp)
    position[order] = np.arange(len(order))
    return position


def _running_total(counts: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.intp)]).astype(np.intp)


class Analysis:
    """The order and the fronts for the pattern of N + N.T, as the frontal kernel reads them."""

    def __init__(self, N: sp.csr_array, name: str) -> None:
        n, pattern = N.shape[0], symmetric_pattern(N)
        order = minimum_degree(pattern)
        if order is None:
            raise _too_much_fill(name)
        self.order = order[_inverse(fill_pattern.postorder(_reordered(pattern, order)[2]))]
        position = _inverse(self.order)
        indptr, indices, parent = _reordered(pattern, self.order)
        found = fill_pattern.fronts(indptr, indices, parent, budget() / 2)
        if found is None:
            raise _too_much_fill(name)
        self.first, self.offset, unsorted = found
        pivots, sizes = np.diff(self.first), np.diff(self.offset)
        fronts = np.arange(len(pivots), dtype=np.intp)
        front_of = np.repeat(fronts, pivots)
        above = parent[self.first[1:] - 1]
        self.children = np.bincount(front_of[above[above >= 0]], minlength=len(fronts))
        self.panel = _running_total(pivots * sizes)
        self.widest = int(sizes.max(initial=0))
        self.stack_depth = fill_pattern.stack_depth(self.children, (sizes - pivots) ** 2)
        self.operations = float((2.0 * pivots * sizes * (sizes - 2 * pivots / 3)).sum())
        needed = 2 * self.panel[-1] + 2 * self.widest**2 + self.stack_depth
        reserve(needed, f"Factoring the sparse matrix {name}", _REMEDY)

        keys = np.sort(np.repeat(fronts, sizes) * n + unsorted)
        self.rows = keys % max(n, 1)
        crowded = np.bincount(self.rows, minlength=n) > _CROWDED
        self.crowded, self.slot = (
            int(crowded.sum()),
            np.where(crowded, crowded.cumsum(dtype=np.intp) - 1, -1),
        )
        entries = N.tocoo()
        i, j = position[entries.row], position[entries.col]
        owner = front_of[np.minimum(i, j)]
        self.entry_start = _running_total(np.bincount(owner, minlength=len(fronts)))
        self.entry_order, self.entry_slot = fill_pattern.placed_entries(
            i, j, owner, self.entry_start, self.offset, self.rows, n
        )
