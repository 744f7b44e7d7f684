"""A guess at how hard a problem is, from which each method works out its steps."""

import math
from typing import NamedTuple

from .._equation.problem import Problem
from .._util.arrays import EPS

_UNKNOWN_SLOWNESS = 30.0  # of the slowest mode, beside the mean rate, if nothing bounds it
_DECAY_PER_ROOT = 5.5  # e-foldings across a chain, over the root of its length; fitted on queues
_NEARLY_UNIFORM = 0.9  # a side whose rates are within this acts as one state


class Forecast(NamedTuple):
    stiffness: float  # the fastest rate over the slowest
    decay: float  # the e-foldings of the slowest mode in a step with the doubling shifts
    depth: float  # the e-foldings from the largest entry of X down to the least that counts


def _slowest_rate(problem: Problem) -> float:
    """A guess at low_a + low_d: exact for a 1 x 1 equation, and lowered where rates vary."""
    (a, b), (d, c) = problem.a.mean_rates, problem.d.mean_rates
    if not a + d:
        return 0.0
    lows = problem.a.spectrum[0], problem.d.spectrum[0]
    closing = math.sqrt(max(1 - 4 * (b / (a + d)) * (c / (a + d)), 0.0))
    slowest = (sum(lows) or (a + d) / _UNKNOWN_SLOWNESS) * closing
    # If most states of a block have no way out, only losses on the other side cut the wait short.
    waits = [
        own + lost for low, own, lost in zip(lows, (a, d), (d - c, a - b), strict=True) if not low
    ]
    return min([slowest, *waits])


def forecast(problem: Problem, floor: float) -> Forecast:
    a, d = problem.a.fastest, problem.d.fastest
    slowest = max(_slowest_rate(problem), EPS * (a + d)) or 1.0
    # A step shrinks the slowest mode by (1 - low_a / a)(1 - low_d / d), or thereabouts.
    decay = slowest / (2 * a) + slowest / (2 * d) if a and d else 1.0
    if any(side.spectrum[0] >= _NEARLY_UNIFORM * side.fastest for side in (problem.a, problem.d)):
        decay = max(decay, slowest / (min(a, d) or slowest))
    deepest = min(_DECAY_PER_ROOT * math.sqrt(sum(problem.shape)), max(-math.log(floor), 0.0))
    return Forecast(max(a, d) / slowest, decay, deepest * problem.equation.B.is_local)
