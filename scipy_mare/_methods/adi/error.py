"""The error of an ADI iterate, entry by entry.

The size of an entry is the sum of the moduli of its terms, plus the floor. Two figures are taken:

- The residual over B + (low_a + low_d) size. The error is the residual under the inverse of an
  M-matrix operator, which takes both B and (low_a + low_d) X to about X.
- The last increment over the size. Close to criticality the slowest mode is far more sensitive
  than the first figure shows, and a shift near that mode measures its error directly.

A sample of entries is followed at each step. It only says when a bound over all of them may pass.
"""

import math
from typing import NamedTuple

from ..._accuracy.bounds import Ratio, Worst
from ..._accuracy.promise import SMALLEST_ENTRY
from ..._accuracy.sample import first_sample, with_line
from ..._equation.problem import Problem
from ..._kernels.adi_monitor import Sample
from ..._kernels.vectors import extremes
from ..._util.typing import Array
from .factors import Terms
from .step import AdiState

_MILD_CANCELLATION = 4.0  # which is not worth finding exactly


class Figures(NamedTuple):
    residual: float
    increment: float


class ErrorMonitor:
    def __init__(self, problem: Problem, floor: float, state: AdiState, terms: Terms) -> None:
        self._state, self._terms, self._least_floor = state, terms, floor
        self._rate, self._open_rate = 0.0, math.inf
        if floor > SMALLEST_ENTRY and problem.entrywise:
            self._open_rate = problem.a.least_rate + problem.d.least_rate
        self._B, self._entrywise = problem.equation.B.factors, problem.entrywise
        self.smallest = self.largest = 0.0  # the range of the sizes above the floor, as far as seen
        self._lines = first_sample(self._B[0]), first_sample(self._B[1])
        self._resample()

    def _resample(self) -> None:
        (rows, columns), state = self._lines, self._state
        B, sizes = self._B[0][:, rows].T @ self._B[1][:, columns], self._terms.sizes(rows, columns)
        self._sample = Sample(rows, columns, state.L, state.R, B, sizes)

    @property
    def _floor(self) -> float:
        if not self._entrywise:
            return max(self.largest, self._least_floor)
        # An entry may grow unseen below the floor for as long as the slowest state lives.
        share = self._open_rate / self._rate if self._rate > self._open_rate else 1.0
        return max(share * self._least_floor, SMALLEST_ENTRY)

    def follow(self, left: Array, right: Array, rate: float) -> Figures:
        """The figures of the sample, after the increment left.T @ right."""
        self._newest, self._rate = (left, right), rate
        residual, increment, self.largest = self._sample.follow(left, right, rate, self._floor)
        return Figures(residual, increment)

    def survey(self) -> None:
        """Take in all entries as they are now, for `bound` and `cancellation`."""
        residual = self._state.L, self._state.R
        self._entries = self._terms.entries(B=self._B, residual=residual, increment=self._newest)
        sizes = self._terms.sizes(*self._entries.small_lines())
        self.smallest, largest = extremes(sizes.ravel(), self._floor)
        self.largest = max(self.largest, largest)

    def bound(self, weights: Figures, target: float) -> Worst:
        """The larger of the weighted figures. An entry that misses the target joins the sample."""
        ratios = [Ratio("increment", weights.increment)]
        if weights.residual:
            ratios.append(Ratio("residual", weights.residual, "B", self._rate))
        worst = Worst(0.0, -1.0, 0, 0)
        for ratio in ratios:
            found = self._entries.worst(ratio, self._floor, max(target, worst.attained))
            bound = max(worst.bound, found.bound)
            worst = (found if found.attained > worst.attained else worst)._replace(bound=bound)
        if worst.bound > target:
            rows, columns = self._lines
            self._lines = with_line(rows, worst.row), with_line(columns, worst.column)
            self._resample()
        return worst

    def cancellation(self) -> float:
        """The most by which a size exceeds its entry."""
        return self._entries.cancellation(self._floor, _MILD_CANCELLATION)
