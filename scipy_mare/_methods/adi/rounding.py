"""The rounding error of an ADI run, gathered step by step.

The loop through B and C amplifies by a gain on each side, and both are large near criticality.
An error in the loop reaches an entry in proportion to what the entry is still growing by. The
factors here were fitted to the errors of the stress run.
"""

import math

from ..._accuracy.promise import PROMISE, SUSPECT_ROUNDING
from ..._kernels.adi_step import AdiStep
from ..._util.arrays import EPS
from ..iteration import BIAS, LEAST_ROUNDINGS, Rounding
from .error import Figures

_NEARLY_CRITICAL = 16.0  # a gain on both sides from which rounding depends on the slowest entry
_FINISHED = 1e-2  # an entry that grows by less than this has its final size


def _roundings(steps: int) -> float:
    """Those that a run gathers: a random walk, and a small bias."""
    return LEAST_ROUNDINGS + 3 * math.sqrt(steps) + BIAS * steps


class RoundingAccount:
    def __init__(self) -> None:
        self._steps, self._magnified, self._inherited, self._overruled = 0, 0.0, 0.0, 0.0
        self._bias, self.nearly_critical = 0.0, False

    def add(
        self, kernel: AdiStep, figures: Figures, growth: float, decay: float, descending: bool
    ) -> None:
        """`growth` is over a doubling of the horizon, and `decay` of the slowest mode in a step."""
        self._steps += 1
        least_gain, most_gain = kernel.gain_a, kernel.gain_d
        if most_gain < least_gain:
            least_gain, most_gain = most_gain, least_gain
        self.nearly_critical |= least_gain > _NEARLY_CRITICAL
        in_loop, growth = EPS * _roundings(self._steps) * (least_gain - 1), min(growth, 1.0)
        # A residual in fast modes may be far above its entry. Its rounding reaches the slow ones.
        leaked = EPS * figures.residual if growth < _FINISHED else 0.0
        self._magnified = max(self._magnified, in_loop * growth, leaked)
        # An entry that is still nearly all increment inherits the loop's error from every step.
        self._inherited += 2 * in_loop * min(decay, 1.0) * figures.increment**2
        # A triplet that overrules a pivot is mostly right, but not always.
        overruled = kernel.disagreement * min(growth * most_gain, 1.0)
        self._overruled = max(self._overruled, overruled)
        # Even then the loop is off, and feeds that to a growing entry at each step of a descent.
        self._bias += 2 * kernel.loop_error * growth * descending

    def total(self, descents: int, depth: float, cancellation: float) -> Rounding:
        of_terms = EPS * (_roundings(self._steps) + descents) * cancellation
        counted, bias = self._inherited + self._overruled / 2, abs(self._bias)
        # Away from criticality, the larger count is good enough to stand without a measurement.
        larger = max(counted, bias)
        if counted + bias > SUSPECT_ROUNDING if self.nearly_critical else larger > PROMISE / 2:
            return Rounding(of_terms, EPS * depth, max(self._magnified, 4 * counted + bias))
        return Rounding(of_terms, EPS * depth + larger, self._magnified)
