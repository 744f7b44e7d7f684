"""Measure how much rounding moves the solution, by solving a second, nudged equation.

Near criticality the drift is a small difference. Most entries hardly depend on it, but those of
states as slow as the drift do, and no method can then beat the rounding of the data.
"""

import numpy as np
from numpy.linalg import LinAlgError

from .._arrays import EPS
from .._measures import change
from .._memory import TooLargeError
from .._problem import SMALLEST_ENTRY, Problem
from .._solution import LowRankSolution, Solution
from .._typing import Array
from .iteration import Breakdown, Iteration
from .search import Selection, scan_blocks, search

_NUDGE = 1 + 4 * EPS


def _nudged(problem: Problem) -> Problem | None:
    """The problem with all rates out of the states of A a few roundings faster."""
    A, _, B, _ = problem.equation
    faster = A._scaled(_NUDGE)
    if faster is None:
        return None
    equation = problem.equation._replace(A=faster, B=B.scaled(_NUDGE))
    u, v = problem.triplet
    v[problem.shape[1] :] *= _NUDGE
    return Problem.of(equation, u, v)


def _difference(X: Solution, other: Solution) -> float:
    if not (isinstance(X, LowRankSolution) and isinstance(other, LowRankSolution)):
        return change(X, other)

    def measure(i: Selection, j: Selection) -> Array:
        x, y = (M.left[i] @ M.right[j].T for M in (X, other))
        return abs(x - y) / np.maximum(abs(x), SMALLEST_ENTRY)

    return float(search(scan_blocks(measure, X.shape), X.shape, ([], []), [1e-14])[0][0])


def measured_error(iteration: Iteration, X: Solution) -> float | None:
    """The entrywise rounding error of X, the result of `iteration`; None if it cannot be had."""
    problem = _nudged(iteration.problem)
    if problem is None:
        return None
    try:
        twin = type(iteration)(problem, iteration.settings)
        for _ in range(twin.most_steps):
            if twin.step() <= twin.settings.target:
                # One difference is a noisy sample, so the a priori bound decides within a range.
                difference = _difference(X, twin.result())
                return min(max(iteration.magnified_rounding, 3 * difference), 12 * difference)
    except (Breakdown, FloatingPointError, LinAlgError, TooLargeError):
        pass
    return None
