"""Estimate the error of an ADI iterate, entry by entry, from a sample of its entries.

Four figures are taken at an entry, where `size` is the sum of the moduli of its terms:

- The residual over B + (low_a + low_d) size. The error is the residual under the inverse of an
  M-matrix operator, which takes both B and (low_a + low_d) X to about X.
- The last increment over size. Close to criticality the slowest mode is far more sensitive than
  the first figure shows, and a shift near that mode measures its error directly.
- The cancellation, size over the entry.
- One over size, which leads the search to the smallest entries.
"""

from typing import NamedTuple

import numpy as np

from .._problem import SMALLEST_ENTRY, Problem
from .._typing import Array, Indices
from .adi_step import AdiState
from .factor_store import FactorStore
from .search import Selection, search, spread


class Figures(NamedTuple):
    residual: float
    increment: float


class ErrorMonitor:
    """Follows a sample at each step. A search over all of X confirms it, and renews the sample."""

    def __init__(self, problem: Problem, state: AdiState, left: FactorStore, right: FactorStore) -> None:
        self._problem, self._state, self._left, self._right = problem, state, left, right
        self._Bl, self._Br = problem.equation.B.factors
        self._gap = 0.0
        self.cancellation, self.smallest, self.largest = 1.0, 0.0, 0.0
        m, n = problem.shape
        self._resample(
            np.union1d(spread(m), self._Bl.argmax(axis=1)[:8]),
            np.union1d(spread(n), self._Br.argmax(axis=1)[:8]),
        )

    def _resample(self, rows: Indices, columns: Indices) -> None:
        self._rows, self._columns = rows, columns
        self._size = abs(self._left.take(rows).T) @ abs(self._right.take(columns))
        self._B = self._Bl[:, rows].T @ self._Br[:, columns]

    def _floor(self) -> float:
        """Sizes count as at least this."""
        return SMALLEST_ENTRY if self._problem.entrywise else max(self.largest, SMALLEST_ENTRY)

    def _residual(self, i: Selection, j: Selection, B: Array, size: Array) -> Array:
        residual = abs(self._state.L[:, i].T @ self._state.R[:, j])
        return residual / (B + np.maximum(2 * self._gap * size, 1e-305))

    def follow(self, left: Array, right: Array, gap: float) -> Figures:
        """The figures of the sample, after the increment left.T @ right."""
        i, j, self._gap = self._rows, self._columns, gap
        self._newest = left, right
        increment = abs(left.take(i, axis=1).T) @ abs(right.take(j, axis=1))
        self._size += increment
        self.largest = float(self._size.max())
        size = np.maximum(self._size, self._floor())
        return Figures(float(self._residual(i, j, self._B, size).max()), float((increment / size).max()))

    def _measure(self, i: Selection, j: Selection) -> Array:
        left, right, floor = self._left.take(i).T, self._right.take(j), self._floor()
        exact_size = abs(left) @ abs(right)
        size = np.maximum(exact_size, floor)
        figures = np.empty((4, *size.shape))
        figures[0] = self._residual(i, j, self._Bl[:, i].T @ self._Br[:, j], size)
        figures[1] = abs(self._newest[0][:, i].T) @ abs(self._newest[1][:, j]) / size
        figures[2] = size / np.maximum(abs(left @ right), floor)
        figures[3] = (exact_size > 0) / size
        return figures

    def _with_modes(self) -> tuple[Indices, Indices]:
        """The sample, plus the row and column in which the slowest modes are strongest."""
        row = (self._state.mode_a / self._problem.a.u).argmax()
        column = (self._state.mode_d * self._problem.d.u).argmax()
        return np.union1d(self._rows, row), np.union1d(self._columns, column)

    def watch_modes(self) -> None:
        self._resample(*self._with_modes())

    def confirm(self, target: float) -> Figures:
        """The figures of the worst entries that a search finds. Also measures the cancellation."""
        rows, columns = self._with_modes()
        harmless = np.array([target, target, 2.0, 1e6 / max(self.largest, SMALLEST_ENTRY)])
        worst, rows, columns = search(self._measure, self._problem.shape, rows, columns, harmless)
        self._resample(rows, columns)
        self.cancellation, self.smallest = float(worst[2]), 1 / max(float(worst[3]), 1e-300)
        return Figures(float(worst[0]), float(worst[1]))
