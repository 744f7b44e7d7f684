"""Read single arguments of a queue: a generator, a number for each state, levels."""

import itertools
import math
from typing import Any

import numpy as np

from ..._door import REPAIR, SLACK
from ..._kernels import dense_chains, vectors
from ..._util.arrays import (
    first_entry,
    is_nonnegative,
    is_sparse,
    read_dense,
    read_sparse,
    require_finite,
    require_square,
)
from ..._util.labels import Labels, labels_of, order_for
from ..._util.typing import Array
from .._markov.rates import Rates, off_diagonal_of, row_sums


def read_square(value: Any, name: str, states: Labels) -> tuple[Rates, float]:
    """A dense or sparse matrix, in the order of these labels, and the precision that it came in."""
    matrix, eps = read_sparse(value, name) if is_sparse(value) else read_dense(value, name)
    require_square(matrix.shape, name)
    if not matrix.shape[0]:
        raise ValueError(f"{name} must have at least one state.")
    for axis in (0, 1) if states else ():
        if order := order_for(labels_of(value, axis), states, name):
            matrix = matrix.take(order, axis)
    return matrix, eps


def split_rates(matrix: Rates, name: str) -> tuple[Array, Rates]:
    """The diagonal, and the off-diagonal rates as a new array."""
    diagonal = matrix.diagonal()
    off_diagonal = off_diagonal_of(matrix)
    if not (is_nonnegative(off_diagonal) and is_nonnegative(abs(diagonal))):
        require_finite(matrix, name)
        entry = first_entry(off_diagonal, name, lambda x: x < 0)
        remedy = " Pass the generator itself, not its negative." * bool(off_diagonal.max() <= 0)
        raise ValueError(
            f"{entry}, but off-diagonal entries are rates, and must not be negative.{remedy}"
        )
    return diagonal, off_diagonal


def _require_zero_sums(diagonal: Array, off_diagonal: Rates, eps: float, name: str) -> None:
    leaving = row_sums(off_diagonal)
    if vectors.misfit(-diagonal, leaving)[0] <= SLACK:
        return
    sums = leaving + diagonal
    allowed = SLACK * abs(diagonal)
    # The diagonal of P - I has lost the digits that P could not hold beside one.
    from_probabilities = (diagonal >= -1) & (np.fmod(diagonal, eps / 2) == 0)
    wrong = abs(sums) > allowed + 4 * eps * from_probabilities
    if not wrong.any():
        return
    if (abs(off_diagonal.sum(axis=0) + diagonal) <= allowed).all():
        remedy = f"Its columns do, so it is transposed: pass {name}.T."
    elif (abs(sums - 1) <= SLACK).all():
        remedy = "For a matrix P of transition probabilities, pass P - I."
    else:
        remedy = REPAIR
    i = wrong.argmax()
    raise ValueError(
        f"Row {i} of {name} sums to {sums[i]:.6g}, but rows must sum to zero. {remedy}"
    )


def read_generator(generator: Any, name: str, states: Labels) -> Rates:
    """Its off-diagonal rates."""
    matrix, eps = read_square(generator, name, states)
    if isinstance(matrix, np.ndarray):
        off_diagonal, misfit = dense_chains.split_generator(matrix)
        if misfit <= SLACK:
            return off_diagonal
    diagonal, off_diagonal = split_rates(matrix, name)
    _require_zero_sums(diagonal, off_diagonal, eps, name)
    return off_diagonal


def read_by_state(value: Any, name: str, n: int, states: Labels) -> Array:
    """One number for each state, from a vector or a diagonal matrix, as a new array."""
    stays_sparse = is_sparse(value) and n > 1 and value.shape == (n, n)
    values, _ = read_sparse(value, name) if stays_sparse else read_dense(value, name)
    if values.shape not in ((n,), (n, n), (n, 1), (1, n)):
        raise ValueError(
            f"{name} has shape {values.shape}, but for this generator it must have shape "
            f"({n},), or be a diagonal matrix of shape ({n}, {n})."
        )
    if stays_sparse or not all(map(math.isfinite, vectors.extremes(values.ravel()))):
        require_finite(values, name)
    order = states and order_for(labels_of(value, int(values.shape[0] != n)), states, name)
    if values.shape == (n, n):
        if entry := first_entry(off_diagonal_of(values), name, lambda x: x != 0):
            raise ValueError(f"{entry}, but a matrix of {name} must be diagonal.")
        values = values.diagonal()
    return values.flatten()[order] if order else values.flatten()


def read_probabilities(value: Any, name: str, n: int, states: Labels) -> Array:
    """A law on n states. Its sum may miss one as a row of a generator may miss zero."""
    if (shape := read_dense(value, name)[0].shape) not in ((n,), (1, n), (n, 1)):
        raise ValueError(f"{name} has shape {shape}, but must be a vector of {n} probabilities.")
    probabilities = read_by_state(value, name, n, states)
    if entry := first_entry(probabilities, name, lambda x: x < 0):
        raise ValueError(f"{entry}, but {name} holds probabilities, which must not be negative.")
    total = math.fsum(probabilities)
    if not abs(total - 1) <= SLACK:
        raise ValueError(f"{name} sums to {total:.6g}, but its probabilities must sum to one.")
    return probabilities / total


def read_number(value: Any, name: str) -> float:
    number = value if isinstance(value, float) else read_dense(value, name)[0][()]
    if not isinstance(number, float) or math.isnan(number):
        raise ValueError(f"{name} must be one number, not {value!r}.")
    return float(number)


def read_boundaries(capacity: Any, thresholds: Any) -> list[float]:
    """Zero, the thresholds and the capacity."""
    top = read_number(capacity, "capacity")
    if top <= 0:
        raise ValueError(f"capacity = {top:g}, but must be positive, or np.inf.")
    if isinstance(thresholds, tuple) and not thresholds:
        return [0.0, top]
    inner = read_dense(thresholds, "thresholds")[0]
    levels = [0.0, *inner.ravel().tolist(), top]
    if inner.ndim > 1 or not all(lower < upper for lower, upper in itertools.pairwise(levels)):
        raise ValueError(
            f"thresholds = {inner.tolist()}, but must be a flat list that rises strictly, from "
            f"above 0 to below the capacity, {top:g}."
        )
    return levels


def read_times(value: Any, name: str) -> Array:
    times = read_dense(value, name)[0]
    if entry := first_entry(times, name, lambda t: ~(t >= 0)):
        raise ValueError(f"{entry}, but {name} must be zero or more. It may be np.inf.")
    return times


def broadcast(**arrays: Array) -> list[Array]:
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = " and ".join(f"{name} has shape {each.shape}" for name, each in arrays.items())
        raise ValueError(
            f"{shapes}, which do not broadcast together. For all pairs, give the first one a new "
            "last axis, as in a[:, None]."
        ) from None
