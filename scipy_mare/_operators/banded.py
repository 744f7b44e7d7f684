"""Banded M-matrices."""

from collections.abc import Callable
from numbers import Integral
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._kernels import gth_banded
from .._util.arrays import is_nonnegative, read_dense, reject_signs
from .._util.typing import Array, Entries, Indices, Numbers, Solver, TripletLike
from .resolvent import Resolvent, StoredResolvent
from .stored import StoredMMatrix
from .structure import Structure, require_pivots


def _taken(x: Array, order: Indices | None) -> Array:
    return x if order is None else x.take(order, axis=-1)


class Banded(Structure):
    """band[i, lower + j - i] is entry (i, j) of N[order][:, order]."""

    concurrent = True

    def __init__(
        self, name: str, eps: float, base: Array, band: Array, lower: int, order: Indices | None
    ) -> None:
        self.name, self.eps, self.base, self._band, self._lower = name, eps, base, band, lower
        self._order = order
        # Gathering by the inverse is quicker than scattering by the order.
        self._position = None if order is None else np.argsort(order)

    @classmethod
    def from_entries(cls, M: Structure, entries: Entries, order: Indices | None) -> Self:
        """M in another form. `entries` are those of its N, in the order that makes it a band."""
        i, j, values = entries
        offsets = j - i
        lower = -int(offsets.min(initial=0))
        band = np.zeros((M.size, lower + int(offsets.max(initial=0)) + 1))
        band[i, lower + offsets] = values
        return cls(M.name, M.eps, M.base, band, lower, order)

    def factor(self, u: Array | None, v: Array) -> Solver:
        F, lower, order, position = (
            np.empty_like(self._band),
            self._lower,
            self._order,
            self._position,
        )
        weights = None if u is None else _taken(u, order)
        require_pivots(gth_banded.factor(self._band, lower, weights, _taken(v, order), F))

        def solve(b: Array, trans: bool) -> Array:
            x = _taken(b.T, order)
            gth_banded.solve(F, lower, x, trans)
            return _taken(x, position).T

        return solve

    def resolvent(
        self, u: Array, v: Array, base: Array, trans: bool, count: int, probes: list[Array]
    ) -> Resolvent:
        F, u, v = np.empty_like(self._band), _taken(u, self._order), _taken(v, self._order)

        def solve(shift: float, b: Array, x: Array) -> None:
            require_pivots(gth_banded.factor(self._band, self._lower, u, v, F, shift, b, x, trans))

        if (position := self._position) is None:
            return StoredResolvent(solve, count, probes)

        def solve_in_order(shift: float, b: Array, x: Array) -> None:
            ordered = _taken(b, self._order)
            solve(shift, ordered, ordered)
            ordered.take(position, axis=-1, out=x, mode="clip")  # "raise" would buffer

        return StoredResolvent(solve_in_order, count, probes)

    def off_product(self, x: Array, trans: bool = False) -> Array:
        product = gth_banded.multiply(self._band, self._lower, _taken(x, self._order), trans)
        return _taken(product, self._position)

    def _entries(self) -> Entries:
        i, slot = self._band.nonzero()
        values, j = self._band[i, slot], i + slot - self._lower
        return (i, j, values) if self._order is None else (self._order[i], self._order[j], values)

    def write_off_diagonal(self, out: Array) -> None:
        i, j, values = self._entries()
        out[...] = 0
        out[i, j] = values

    def sparse_off_diagonal(self) -> sp.csr_array:
        i, j, values = self._entries()
        return sp.csr_array((values, (i, j)), shape=(self.size, self.size))

    def row_blocks(self, x: Array) -> Callable[[slice], Array]:
        N = self.sparse_off_diagonal()
        return lambda block: self.base[block, None] * x[block] - N[block] @ x

    def rounding(self, trans: bool) -> tuple[Numbers, Numbers]:
        return self._band.shape[1], self.eps

    def longest_path(self) -> int:
        return self.size * (self._band.shape[1] > 1)

    def transposed(self) -> Self:
        (n, width), band = self._band.shape, np.zeros_like(self._band)
        for slot in range(width):
            step = slot - self._lower
            if abs(step) < n:
                source = self._band[max(-step, 0) : n - max(step, 0), slot]
                band[max(step, 0) : n + min(step, 0), width - 1 - slot] = source
        return self.replaced(_band=band, _lower=width - 1 - self._lower)

    def scaled(self, factor: float) -> Self:
        return self.replaced(base=self.base * factor, _band=self._band * factor)

    def costs(self) -> tuple[float, float]:
        n, width = self._band.shape
        return n * (12 + 4 * width + width**2 / 16), n * (3.0 + width)


def _read_widths(widths: Any) -> tuple[int, int]:
    if not (np.shape(widths) == (2,) and all(isinstance(w, Integral) for w in widths)):
        raise TypeError(f"(lower, upper) must be a pair of integers, not {widths!r}.")
    if min(widths) < 0:
        raise ValueError(f"(lower, upper) = {tuple(widths)}, but neither may be negative.")
    return int(widths[0]), int(widths[1])


class BandedMMatrix(StoredMMatrix):
    """A banded M-matrix, in the layout of `scipy.linalg.solve_banded`.

    Factoring costs O(n * lower * upper), and each solve O(n * (lower + upper)).

    Parameters
    ----------
    l_and_u : tuple of int
        ``(lower, upper)``, the numbers of diagonals below and above the main one.
    ab : array_like, shape (lower + upper + 1, n)
        The diagonals, with ``ab[upper + i - j, j] = M[i, j]``. The corners are ignored, and the
        rest is copied.
    triplet : tuple of array_like, optional
        ``(u, v)`` with ``u > 0`` and ``v = M @ u >= 0``. Inferred on first use if not given.

    Raises
    ------
    ValueError
        If `ab` has the wrong shape, an entry has the wrong sign or is not finite, or the triplet
        does not fit.

    See Also
    --------
    MMatrixOperator : The methods, and what a triplet is.
    as_mmatrix : Finds the band of a sparse matrix, also after reordering.

    Examples
    --------
    >>> from scipy_mare import BandedMMatrix
    >>> M = BandedMMatrix((1, 1), [[0, -1, -1], [2, 2, 2], [-1, -1, 0]])
    >>> M.solve([4, 0, 0])
    array([3., 2., 1.])
    """

    def __init__(
        self, l_and_u: tuple[int, int], ab: ArrayLike, triplet: TripletLike | None = None
    ) -> None:
        lower, upper = _read_widths(l_and_u)
        diagonals, eps = read_dense(ab, "ab")
        if diagonals.ndim != 2 or len(diagonals) != lower + upper + 1:
            raise ValueError(
                f"ab has shape {diagonals.shape}, but with (lower, upper) = ({lower}, {upper}) its "
                f"shape must be ({lower + upper + 1}, n)."
            )
        n = diagonals.shape[1]
        band, base = np.empty(diagonals.shape[::-1]), np.empty(n)
        if not (gth_banded.from_diagonals(diagonals, lower, band, base) and is_nonnegative(base)):
            offsets = np.arange(upper, -lower - 1, -1)
            reject_signs(sp.dia_array((diagonals, offsets), shape=(n, n)).tocsr(), "M")
        super().__init__(Banded("M", eps, base, band, lower, None), triplet)
