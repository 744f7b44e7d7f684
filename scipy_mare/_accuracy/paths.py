"""The rounding that gathers along a long path of states.

Each link of a path rounds once. If the links are alike, they all round the same way, and an entry
of order one at the end of n links loses n roundings. If they differ, it loses the root of that.
A short path is just counted. On a long one, the error of a solve is measured by its residual.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._equation.problem import Problem, Side
from .._kernels.sparse_sums import balance
from .._kernels.vectors import extremes
from .._util.arrays import EPS, sparse_entries
from .._util.typing import Array, Entries
from .promise import PROMISE, SUSPECT_ROUNDING

_ROUNDING_OF_A_LINK = EPS / 8  # on average, if all links are alike
_FEWEST_TRIALS, _MOST_TRIALS = 3, 24  # of shifts that round differently, since one can be lucky
_SCATTER = 2.1  # three deviations of the log of a trial; chance must not decide a warning
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread the trials evenly, however many there are
_SAFETY = 1.5  # over their mean: an entry is a sum over many solves, and has their mean error


def _solve_error(
    side: Side, links: Entries, b: Array, trans: bool, floor: float, shift: float
) -> float:
    """The relative error of a solve with the block plus `shift`.

    The residual is a balance of flows. Rounding a flow is the same as rounding its rate, which
    does not gather along a path; so only the sums need care.
    """
    (i, j, rates), u, solve = links, side.u, side.solver(shift)
    leak = side.leak + shift * u
    x = solve(b[:, None].copy(), trans)[:, 0]
    if trans:
        residual = balance(b * u, x * leak, x[i] * rates * u[j], j, i) / u
    else:
        y = x / u
        residual = balance(b, leak * y, rates * u[j] * (y[j] - y[i]), i, None)
    error = solve(residual[:, None], trans)[:, 0]
    return float((abs(error) / (x + min(floor, 1.0) * x.max())).max())


def path_error(problem: Problem, horizon: float, floor: float) -> float:
    """The error from the paths within A and within D, over `horizon` levels."""
    total = 0.0
    measures: list[tuple[Callable[[float], float], float]] = []
    for side, other, trans in (problem.a, problem.d, False), (problem.d, problem.a, True):
        counted = _ROUNDING_OF_A_LINK * min(side.matrix.longest_path(), side.fastest * horizon)
        N = side.matrix.sparse_off_diagonal() if counted > SUSPECT_ROUNDING / 2 else None
        if N is None:
            total += min(counted, SUSPECT_ROUNDING)
            continue
        links = sparse_entries(N)
        source = problem.equation.B.product(np.ones((1, len(other.u))), trans)[0]
        shift = extremes(other.v / other.u)[0] + 1 / horizon
        measures.append((partial(_solve_error, side, links, source, trans, floor), shift))
    error, sums = total, np.zeros(len(measures))
    for trials in range(1, _MOST_TRIALS + 1) if measures else ():
        stretch = 1 + (trials - 1) * _GOLDEN % 1
        sums += [measure(stretch * shift) for measure, shift in measures]
        # The two sides round independently. If they are alike, the safety covers their sum.
        error = total + _SAFETY * math.hypot(*sums) / trials
        doubt = math.exp(_SCATTER / math.sqrt(trials))
        if trials >= _FEWEST_TRIALS and not PROMISE / doubt < error < PROMISE * doubt:
            break
    return error
