"""Entries that are still below the floor when an iteration stops, but would grow above it.

Read W as a fluid queue. An iterate counts the paths that rise less than its horizon. A path that
rises far higher must be caught in a well of states that drift up, and then in one that drifts
down. If the barrier between the wells is deep, no entry shows that such paths are missing.

The wells are found from W alone: in them, the expected change of level passes the horizon.
"""

import numpy as np

from .._equation.problem import Problem
from .._equation.solution import LowRankSolution, Solution
from .._equation.whole import WholeMatrix
from .._kernels.vectors import extremes
from .._util.typing import Array

_WEAKEST_DRIFT = 1e-10  # of a well that can be told from rounding
_ALL_RETURN = 1 - _WEAKEST_DRIFT
UNSEEN = 1e3  # an entry within this of atol may have passed for converged


def may_hide(X: Solution, u: Array, v: Array, horizon: float) -> bool:
    """Quick tests, which clear nearly all problems whose X has tiny entries."""
    n = X.shape[1]
    losses = v / u
    # A well spends half its time on its own side, so losses there would drain it.
    if max(extremes(losses[:n])[0], extremes(losses[n:])[0]) * horizon > 2:
        return False
    return bool((X @ u[:n] < _ALL_RETURN * u[n:]).any())


def has_hidden_entries(problem: Problem, X: Solution, horizon: float, atol: float) -> bool:
    if isinstance(X, LowRankSolution):  # the first term is positive, and below X
        least = X.left[:, 0].min() * X.right[:, 0].min()
    else:
        least = extremes(X.ravel())[0]
    if least > UNSEEN * atol:
        return False
    (u, v), n = problem.triplet, problem.shape[1]
    if not may_hide(X, u, v, horizon):
        return False
    # Paths are cut off long after the horizon, but before they cross a barrier that is unseen.
    cutoff = min(max(UNSEEN * atol, _WEAKEST_DRIFT), 0.1)
    solver = WholeMatrix(problem.equation).factor(u, v + cutoff / horizon * u)

    def share_of_time(weights: Array) -> Array:
        return solver((cutoff / horizon * weights * u)[:, None], False)[:, 0] / u

    direction = np.repeat([-1.0, 1.0], [n, len(u) - n])
    leads_down, count = share_of_time(direction) < -cutoff, 0
    while count < (count := int(leads_down.sum())):  # each solve crosses 300 decades
        leads_down = leads_down | (share_of_time(leads_down.astype(float)) > 0)
    return bool((share_of_time(direction * leads_down) > cutoff).any())
