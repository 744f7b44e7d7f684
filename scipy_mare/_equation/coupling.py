"""The nonnegative blocks B and C, held as factors or as a whole matrix."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._kernels import vectors
from .._operators.structure import roundings_of_sum
from .._util.arrays import EPS, factored_product, sparse_product
from .._util.memory import reserve
from .._util.objects import lazy
from .._util.typing import Array

_BALANCED = 16  # powers of two by which the factors may differ
_BLOCK = 64  # rows that are compared at once
_SHORT_COVER = 64  # entries for each line, up to which a mixed cover is sought


class Coupling(ABC):
    """A validated nonnegative matrix. `eps` is the precision that its entries came in."""

    shape: tuple[int, int]
    eps: float

    @property
    @abstractmethod
    def rank(self) -> int:
        """The number of rows that `factors` has."""

    @property
    @abstractmethod
    def factors(self) -> tuple[Array, Array]:
        """Nonnegative (left, right) without zero rows, whose product is left.T @ right."""

    @abstractmethod
    def is_zero(self) -> bool: ...

    @lazy
    def is_local(self) -> bool:
        """Whether some row or column is zero."""
        sums = (self.product(np.ones((1, self.shape[not trans])), trans) for trans in (False, True))
        return not all(line_sums.all() for line_sums in sums)

    @abstractmethod
    def product(self, x: Array, trans: bool = False) -> Array:
        """This matrix, or its transpose, times each row of x."""

    @abstractmethod
    def block(self, selected: slice = slice(None)) -> Array:
        """Some rows as a dense array, which must not be changed."""

    def sparse(self) -> sp.csr_array | None:
        """The matrix, if it is held so."""
        return None

    @abstractmethod
    def terms(self, trans: bool) -> Any:
        """The number of terms in each row (or column) sum."""

    @abstractmethod
    def transposed(self) -> "Coupling": ...

    @abstractmethod
    def scaled(self, factor: float) -> "Coupling": ...


class FactoredCoupling(Coupling):
    def __init__(self, left: Array, right: Array, eps: float) -> None:
        self._peaks: list[tuple[float, float]] = []
        useful = []
        for k in range(len(left)):
            peaks = vectors.extremes(left[k])[1], vectors.extremes(right[k])[1]
            if all(peaks):
                useful.append(k)
                self._peaks.append(peaks)
        if len(useful) < len(left):
            left, right = left[useful], right[useful]
        self._left, self._right, self.eps = left, right, eps
        self.shape = left.shape[1], right.shape[1]

    @property
    def rank(self) -> int:
        return len(self._left)

    @lazy
    def factors(self) -> tuple[Array, Array]:
        # A factor far above its partner would lift what underflows in that one into view.
        powers = [(math.frexp(left)[1] - math.frexp(right)[1]) // 2 for left, right in self._peaks]
        if max(map(abs, powers), default=0) < _BALANCED:
            return self._left, self._right
        power = np.array(powers, dtype=np.intc)[:, None]
        return np.ldexp(self._left, -power), np.ldexp(self._right, power)

    def is_zero(self) -> bool:
        return not self.rank

    def product(self, x: Array, trans: bool = False) -> Array:
        left, right = self.factors
        return factored_product(right, left, x) if trans else factored_product(left, right, x)

    def block(self, selected: slice = slice(None)) -> Array:
        return vectors.product(np.ascontiguousarray(self._left[:, selected]), self._right, True)

    def terms(self, trans: bool) -> Any:
        return roundings_of_sum(self.shape[not trans]) + self.rank

    def transposed(self) -> Coupling:
        return FactoredCoupling(self._right, self._left, self.eps)

    def scaled(self, factor: float) -> Coupling:
        left, right = self.factors
        return FactoredCoupling(left * factor, right, self.eps)


def _units(positions: Any, length: int) -> Array:
    units = np.zeros((len(positions), length))
    units[np.arange(len(positions)), positions] = 1
    return units


class WholeCoupling(Coupling):
    """A C-ordered array or a CSR array. It factors exactly, by selecting rows and columns."""

    def __init__(self, matrix: Any, eps: float) -> None:
        self.matrix, self.shape, self.eps = matrix, matrix.shape, eps
        self._sparse = not isinstance(matrix, np.ndarray)

    @lazy
    def _outer(self) -> tuple[Array, Array] | None:
        """The factors of a dense matrix in which each entry is, to rounding, that of a product."""
        M = self.matrix
        if self._sparse or self.is_zero():
            return None
        if not math.isclose(M.item(0) * M.item(-1), M.item(0, -1) * M.item(-1, 0), abs_tol=1e-290):
            return None
        i, j = np.unravel_index(M.argmax(), M.shape)
        left, right = M[:, j] / M[i, j], M[i]
        for start in range(0, len(M), _BLOCK):
            block = M[start : start + _BLOCK]
            if (abs(np.outer(left[start : start + _BLOCK], right) - block) > 4 * EPS * block).any():
                return None
        return FactoredCoupling(left[None], right[None], self.eps).factors

    @lazy
    def _cover(self) -> tuple[Any, Any]:
        """A few rows and columns that hold all nonzero entries between them."""
        in_row, in_column, none = self.terms(False), self.terms(True), np.empty(0, np.intp)
        covers = [(np.flatnonzero(in_row), none), (none, np.flatnonzero(in_column))]
        most = min(
            _SHORT_COVER * sum(self.shape), math.prod(self.shape) / 4
        )  # or no cover is short
        if in_row.sum() <= most:
            i, j = self.matrix.nonzero()
            by_row = in_row[i] >= in_column[j]
            covers.append((np.unique(i[by_row]), np.unique(j[~by_row])))
        return min(covers, key=lambda cover: len(cover[0]) + len(cover[1]))

    @property
    def rank(self) -> int:
        return 1 if self._outer else len(self._cover[0]) + len(self._cover[1])

    @lazy
    def factors(self) -> tuple[Array, Array]:
        if self._outer:
            return self._outer
        (i, j), (m, n) = self._cover, self.shape
        reserve(3.0 * self.rank * (m + n), f"A coupling of rank {self.rank}", 'Use "adda".')
        whole_rows, columns = self.matrix[i], self.matrix[:, j].T
        if self._sparse:
            whole_rows, columns = whole_rows.toarray(), columns.toarray()
        columns[:, i] = 0
        left, right = np.vstack([_units(i, m), columns]), np.vstack([whole_rows, _units(j, n)])
        return FactoredCoupling(left.copy("C"), right.copy("C"), self.eps).factors

    def is_zero(self) -> bool:
        return not (
            self.matrix.nnz
            if self._sparse
            else np.count_nonzero(self.matrix[:1]) or self.matrix.any()
        )

    def product(self, x: Array, trans: bool = False) -> Array:
        if not self._sparse:
            return vectors.product(x, self.matrix) if trans else vectors.dots(x, self.matrix)
        return sparse_product(self.matrix, x, trans)

    def block(self, selected: slice = slice(None)) -> Array:
        return self.matrix[selected].toarray() if self._sparse else self.matrix[selected]

    def sparse(self) -> sp.csr_array | None:
        return self.matrix if self._sparse else None

    def terms(self, trans: bool) -> Any:
        return (self.matrix != 0).sum(axis=0 if trans else 1)

    def transposed(self) -> Coupling:
        flipped = self.matrix.T
        return WholeCoupling(flipped.tocsr() if self._sparse else flipped.copy(), self.eps)

    def scaled(self, factor: float) -> Coupling:
        return WholeCoupling(self.matrix * factor, self.eps)
