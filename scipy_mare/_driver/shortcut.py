"""Hand a small equation straight to the kernel of "adda".

At this size, building a `Problem` costs several times the arithmetic. So the plain call skips it,
and four arrays skip their `Equation` too. Anything else, bad input and any doubt about the result
included, goes the general way.
"""

import functools
import math
from typing import Any

import numpy as np

from .._accuracy.hidden import UNSEEN, may_hide
from .._accuracy.promise import FULL_ACCURACY, SMALLEST_ENTRY, SUSPECT_ROUNDING
from .._accuracy.underflow import is_wide
from .._equation.problem import Equation, rate_scale
from .._equation.whole import WholeMatrix
from .._inputs.triplet import read_whole_triplet
from .._kernels.adda_step import Doubling
from .._kernels.dense_chains import submatrix
from .._kernels.gth_dense import assemble
from .._kernels.vectors import dots, extremes, misfit
from .._methods.doubling import doubling_rounding, doubling_shifts
from .._methods.iteration import depth_roundings
from .._operators.triplet import SLACK, dominant_triplet, row_leaks
from .._util.arrays import EPS, ones
from .._util.typing import Array, Indices, TripletLike
from .auto import is_cheap

_MOST_STEPS = 200
_SLOWEST = 1e-200  # a slower state calls for the checks of the general way
_REFUSALS = ValueError, TypeError, FloatingPointError  # of what does not fit, by the kernels


def _exchanged(x: Array, n: int) -> Array:
    return np.concatenate([x[n:], x[:n]])


def _choose_shifts(largest_a: float, largest_d: float) -> tuple[float, float]:
    if rate_scale(max(largest_a, largest_d)) != 1:
        raise FloatingPointError("these rates need scaling")
    return doubling_shifts(largest_a, largest_d)


def _finished(state: Doubling, u: Array, v: Array, upper: bool) -> Array | None:
    state.start(u, v, _choose_shifts)
    if not state.converge(upper, FULL_ACCURACY, _MOST_STEPS):
        return None
    X = state.iterate(upper)
    least, greatest = extremes(X.ravel())
    if not least > UNSEEN * SMALLEST_ENTRY:
        if upper:
            u, v = _exchanged(u, len(X)), _exchanged(v, len(X))
        if math.isnan(least) or may_hide(X, u, v, state.horizon):
            return None
        least = extremes(X.ravel(), SMALLEST_ENTRY)[0]
    magnified = doubling_rounding(state.exposure, depth_roundings(least, greatest))
    return X if magnified <= SUSPECT_ROUNDING else None


@functools.lru_cache(64)
def _smaller_side_first(m: int, n: int) -> Indices:
    return np.roll(np.arange(m + n, dtype=np.intp), m * (m < n))


def solve_small_chain(off_diagonal: Array, killing: Array, n: int) -> Array | None:
    """`solve_small` for a trusted generator, whose first n states are those of D."""
    m = len(killing) - n
    if not (m and n and is_cheap((m, n))):
        return None
    state = Doubling(max(m, n), min(m, n), SMALLEST_ENTRY)
    order = _smaller_side_first(m, n)
    submatrix(off_diagonal, order, order, state.N)
    try:
        return _finished(state, ones(m + n), killing.take(order), m < n)
    except FloatingPointError:
        return None


def _fits(diagonal: Array, image: Array, u: Array, v: Array) -> bool:
    """`image` is the off-diagonal part of -W, times u."""
    return not is_wide(*extremes(u)) and misfit(diagonal, (image + v) / u)[0] <= SLACK


def _solve(A: Array, D: Array, B: Array, C: Array, triplet: TripletLike | None) -> Array | None:
    m, n = B.shape
    u, v = (ones(m + n), None) if triplet is None else read_whole_triplet(triplet, m, n)
    if upper := m < n:  # the smaller side goes first, as in `Adda`
        if v is not None:
            u, v = _exchanged(u, n), _exchanged(v, n)
        A, D, B, C, m, n = D, A, C, B, n, m
    state = Doubling(m, n, SMALLEST_ENTRY)
    diagonal, image = assemble(A, D, B, C, u, state.N)
    if v is None:
        v = row_leaks(diagonal, image, lambda: ((state.N != 0).sum(axis=1) + 1, EPS))
    elif not _fits(diagonal, image, u, v):
        return None
    return None if v is None or extremes(diagonal)[0] < _SLOWEST else _finished(state, u, v, upper)


def are_arrays(A: object, D: object, B: object, C: object) -> bool:
    return type(A) is type(D) is type(B) is type(C) is np.ndarray


def solve_small(A: Any, D: Any, B: Any, C: Any, triplet: TripletLike | None) -> Array | None:
    """X at full accuracy, or None if the general way must be taken."""
    if not (are_arrays(A, D, B, C) and B.ndim == 2):
        return None
    try:
        with np.errstate(all="ignore"):
            return _solve(A, D, B, C, triplet) if is_cheap(B.shape) else None
    except _REFUSALS:
        return None


def _solve_equation(equation: Equation, triplet: TripletLike | None) -> Array | None:
    m, n = equation.B.shape
    if triplet is not None:
        u, v = read_whole_triplet(triplet, m, n)
    elif found := dominant_triplet(WholeMatrix(equation)):
        u, v = found
    else:
        return None
    if upper := m < n:
        equation, u, v = equation.dual(), _exchanged(u, n), _exchanged(v, n)
    state = Doubling(*equation.B.shape, SMALLEST_ENTRY)
    equation.write_off_diagonal(state.N)
    diagonal = np.concatenate([equation.D.diagonal(), equation.A.diagonal()])
    if extremes(diagonal)[0] < _SLOWEST or not _fits(diagonal, dots(u[None], state.N)[0], u, v):
        return None
    return _finished(state, u, v, upper)


def solve_small_equation(equation: Equation, triplet: TripletLike | None) -> Array | None:
    """`solve_small` for operators, factors and sparse matrices."""
    if not (is_cheap(equation.B.shape) and equation.A.entrywise and equation.D.entrywise):
        return None
    try:
        with np.errstate(all="ignore"):
            return _solve_equation(equation, triplet)
    except _REFUSALS:
        return None
