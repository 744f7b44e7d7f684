"""The iterate of "adi", as a sum of terms that arrive p at a time.

The terms are kept as factors, in chunks that are never copied to grow. Once their rank passes
min(m, n), they are added into a dense X, and memory stops growing.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._accuracy.bounds import Factor, FactoredEntries
from ..._equation.solution import LowRankSolution, Solution
from ..._kernels import vectors
from ..._util.typing import Array, Indices
from .dense_entries import DenseEntries

_LEAST_FOLD, _BATCH = 32, 256  # terms; fewer at once would leave dgemm waiting for memory


def _fold_rank(shape: tuple[int, int], p: int) -> int:
    return max(min(shape), p, _LEAST_FOLD)


def storage(shape: tuple[int, int], p: int, steps: float) -> float:
    """The most numbers that the terms of this many steps take."""
    if steps * p <= _fold_rank(shape, p):
        return 1.5 * steps * p * sum(shape)  # joining the chunks of a factor holds it twice
    return 2.0 * math.prod(shape) + _fold_rank(shape, p) * sum(shape)


def _joined(chunks: Factor) -> Array:
    """All rows as one array. Chunks are freed as they move, so memory does not double."""
    if len(chunks) == 1:
        return chunks[0]
    whole, start = np.empty((sum(map(len, chunks)), chunks[0].shape[1])), 0
    while chunks:
        height = len(chunks[0])
        whole[start : start + height] = chunks.pop(0)
        start += height
    return whole


def _add_negative_terms(total: Array, left: Array, right: Array) -> None:
    """Add the moduli of the terms of left.T @ right whose left factor alone is negative."""
    lines, positive = np.flatnonzero(left.min(axis=0) < 0), np.maximum(right, 0)
    for start in range(0, len(lines), _BATCH):  # in most runs, only a few lines change sign
        some = lines[start : start + _BATCH]
        total[some] -= vectors.product(np.minimum(left.take(some, axis=1), 0), positive, True)


class Terms:
    """The size of an entry is the sum of the moduli of its terms."""

    def __init__(self, shape: tuple[int, int], p: int, expected_steps: int) -> None:
        self._shape, self._p, self._most = shape, p, _fold_rank(shape, p)
        self._full: tuple[Factor, Factor] = [], []
        self._dense: tuple[Array, Array] | None = None  # all folded terms, and minus those below 0
        self._shared = False  # whether a snapshot holds the dense X
        self._waiting = 0  # terms that are not folded
        self._allocate(min(expected_steps * p, self._most))

    def _allocate(self, height: int) -> None:
        """Pages of a chunk that are never written take no memory."""
        self._chunks, self._used = [np.empty((height, n)) for n in self._shape], 0

    def _factors(self) -> tuple[Factor, Factor]:
        left, right = self._chunks
        return [*self._full[0], left[: self._used]], [*self._full[1], right[: self._used]]

    def _fold(self) -> tuple[Array, Array]:
        X, negative = self._dense or (np.zeros(self._shape), np.zeros(self._shape))
        X = X.copy() if self._shared else X
        for left, right in zip(*self._factors(), strict=True):
            for start in range(0, len(left), _BATCH):
                U, Q = left[start : start + _BATCH], right[start : start + _BATCH]
                vectors.add_outer_products(X, U, Q)
                _add_negative_terms(negative, U, Q)
                _add_negative_terms(negative.T, Q, U)
        self._dense, self._shared, self._full, self._waiting = (X, negative), False, ([], []), 0
        self._most = max(min(self._most, _BATCH), self._p)
        self._allocate(self._most)  # anew, since snapshots and the newest terms hold the old
        return X, negative

    def room(self) -> tuple[Array, Array]:
        """Space for the next p terms, as left.T @ right. They count once they are `accept`ed."""
        p = self._p
        if self._waiting + p > self._most:
            self._fold()
        elif self._used + p > len(self._chunks[0]):
            self._full = self._factors()
            self._allocate(p * max(self._waiting // (4 * p), 8))
        left, right = self._chunks
        rows = slice(self._used, self._used + p)
        return left[rows], right[rows]

    def accept(self) -> None:
        self._used += self._p
        self._waiting += self._p

    def sizes(self, rows: Indices, columns: Indices) -> Array:
        left, right = (
            abs(np.concatenate([chunk.take(lines, axis=1) for chunk in factor]))
            for factor, lines in zip(self._factors(), (rows, columns), strict=True)
        )
        X, negative = (
            (part[np.ix_(rows, columns)] for part in self._dense) if self._dense else (0, 0)
        )
        return vectors.product(left, right, True) + X + 2 * negative

    def entries(self, **others: tuple[Array, Array]) -> FactoredEntries | DenseEntries:
        """All entries, beside some other products."""
        if self._dense:
            return DenseEntries(*self._fold(), others)
        blocks = {name: ([left], [right]) for name, (left, right) in others.items()}
        return FactoredEntries(self._factors(), blocks)

    def snapshot(self) -> Callable[[], Solution]:
        factors, folded = self._factors(), self._dense and self._dense[0]
        self._shared = folded is not None

        def form() -> Solution:
            X = LowRankSolution(*(np.concatenate(factor).T for factor in factors))
            return X if folded is None else folded + X.toarray()

        return form

    def result(self) -> Solution:
        """No term may follow."""
        if self._dense:
            return self._fold()[0]
        left, right = self._factors()
        self._full, self._chunks = ([], []), []
        return LowRankSolution(_joined(left).T, _joined(right).T)
