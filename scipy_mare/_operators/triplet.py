"""Check or infer the triplet of a matrix M = diag(base) - N, with N >= 0."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from .._kernels.vectors import extremes, misfit
from .._util.arrays import EPS, first_entry, read_dense, read_only, require_nonnegative
from .._util.typing import Array, Numbers, Triplet
from .structure import ZMatrix

SLACK = 1e-4  # how far M u may miss v, relative to the diagonal term
PRINTED = 1e-2  # a row sum within this of its diagonal may be zero, but printed to a few digits
_NEARLY_SINGULAR, _SINGULAR = 1e10, 1e30  # sizes of M^-1 diag(M)
REPAIR = (
    "If this is a generator whose entries were rounded to a few digits, recompute its diagonal "
    "from the other entries, as in Q - np.diag(Q.sum(axis=1))."
)


class NotMMatrixError(ValueError):
    """A matrix with the right signs that has no triplet."""


def read_vector(value: Any, name: str, size: int, positive: bool) -> Array:
    """One vector of a triplet. It is read-only, since it may share the caller's memory."""
    vector, _ = read_dense(value, f"the triplet's {name}")
    if vector.shape not in ((size,), (size, 1), (1, size), ()):
        raise ValueError(
            f"The triplet's {name} has shape {vector.shape}, but its shape must be ({size},)."
        )
    vector = vector.ravel() if vector.ndim else np.full(size, vector)
    least, greatest = extremes(vector)
    if not (least > 0 if positive else least >= 0) or greatest == math.inf:
        require_nonnegative(vector, name, "A triplet needs u > 0 and v >= 0.")
        raise ValueError(
            f"{first_entry(vector, name, lambda x: x == 0)}, but a triplet needs u > 0. "
            "The order is u first, then v."
        )
    return read_only(vector)


def read_triplet(triplet: Any, size: int) -> Triplet:
    if not isinstance(triplet, tuple | list):
        raise TypeError(f"triplet must be a tuple (u, v), not a {type(triplet).__name__}.")
    if len(triplet) != 2:
        raise ValueError(f"triplet must be (u, v), but has {len(triplet)} items.")
    return read_vector(triplet[0], "u", size, True), read_vector(triplet[1], "v", size, False)


def implied_base(M: ZMatrix, u: Array, v: Array) -> Array:
    """The diagonal term that the triplet defines. Nothing in it cancels."""
    base = M.off_product(u[None])[0]
    base += v
    base /= u
    return base


def check_fit(M: ZMatrix, u: Array, v: Array, implied: Array) -> float:
    """Refuse a triplet that misses M u = v. Return the largest relative miss."""
    worst, i = misfit(M.base, implied)
    if worst > SLACK:
        with np.errstate(all="ignore"):
            product = M.base[i] * u[i] - M.off_product(u[None])[0, i]
        raise ValueError(
            f"The triplet does not fit: in {M.row_name(i)}, {M.name} u is {product:.6g} but v is "
            f"{v[i]:.6g}. Pass u and v = {M.name} u, or triplet=None to infer them."
            + f" {REPAIR}"
            * (worst <= PRINTED)
        )
    return worst


def _row_sums(M: ZMatrix, trans: bool) -> Array:
    return M.base - M.off_product(np.ones((1, len(M.base))), trans)[0]


def _noise(length: Numbers, eps: Numbers) -> tuple[Numbers, Numbers]:
    """How far rounding can push a zero row sum below zero, and above it, over the diagonal.

    Below, any rounding is forgiven. Above, only likely rounding is: more may be a real leak.
    """
    worst = np.minimum((length + 2) * eps, np.maximum(SLACK, 2 * eps))
    return worst, np.minimum(worst, 4 * np.sqrt(length) * eps)


def row_leaks(
    base: Array, off_sums: Array, rounding: Callable[[], tuple[Numbers, Numbers]]
) -> Array | None:
    """The row sums, with noise made zero, or None if one is negative.

    `rounding` gives the number of terms in each sum, and their precision.
    """
    worst, i = misfit(base, off_sums)
    if worst <= 4 * EPS:
        return np.zeros(len(base))
    if off_sums[i] > (1 + PRINTED) * base[i]:  # beyond the rounding of any float type
        return None
    v, (below, above) = base - off_sums, _noise(*rounding())
    if not (v >= -below * base).all():
        return None
    v[v <= above * base] = 0
    return v


def dominant_triplet(M: ZMatrix, trans: bool = False) -> Triplet | None:
    """The triplet with u = 1, if no row of M (or of its transpose) sums to less than zero."""
    u = np.ones(len(M.base))
    v = row_leaks(M.base, M.off_product(u[None], trans)[0], lambda: M.rounding(trans))
    return None if v is None else (u, v)


def _not_m_matrix(M: ZMatrix, reason: str) -> NotMMatrixError:
    sums = _row_sums(M, False)
    worst = int((sums / np.where(M.base > 0, M.base, 1)).argmin())
    message = f"{M.name} is not an M-matrix with a triplet: {reason}. "
    message += f"The sum of {M.row_name(worst)} is {sums[worst]:.3g}."
    if (sums >= -PRINTED * M.base).all():
        message += f" {REPAIR}"
    return NotMMatrixError(message)


def general_triplet(M: ZMatrix) -> Triplet:
    """A triplet that fits the stored diagonal to rounding, from u = M^-1 diag(M).

    Elimination has positive pivots just when M is a nonsingular M-matrix. A singular one is
    lifted by a few roundings first, and inverse iteration then gives its null vector.
    """
    idle = M.base == 0
    if idle.any() and (_row_sums(M, False)[idle] < 0).any():
        raise _not_m_matrix(M, "a row with a zero diagonal has other entries")
    weight = np.where(idle, 1.0, M.base)
    below, above = _noise(*M.rounding(False))

    def lifted_solver(lift: float) -> Callable[[Numbers], Array]:
        solve = M.factor(None, weight * (1 + lift))
        return lambda x: solve((weight * x)[:, None], False)[:, 0]

    for lift in 0.0, 8 * EPS, max(float(np.max(below)), 64 * EPS):
        try:
            solve = lifted_solver(lift)
            break
        except LinAlgError:
            continue
    else:
        raise _not_m_matrix(M, "it has a negative eigenvalue")
    x, u = 1.0, solve(1.0)
    if not np.isfinite(u).all():
        raise ValueError(f"The triplet of {M.name} overflows. Scale its rows and columns.")
    if u.max() > _NEARLY_SINGULAR:
        small = max(1e-13, 100 * lift)
        # In a Jordan block at zero, the resolvent grows like the square of 1 / lift.
        if (lifted_solver(small)(1.0) > 1e5 * lifted_solver(1e4 * small)(1.0)).any():
            raise _not_m_matrix(M, "it is singular, and a singular class of states leads out")
        for _ in range(2 if u.max() < _SINGULAR else 0):
            x = u / u.max()
            u = solve(x)
    leak = x / u - lift
    leak[idle | (leak <= above)] = 0
    u /= math.sqrt(u.max()) * math.sqrt(u.min())
    return u, leak * weight * u
