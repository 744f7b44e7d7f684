"""Moments, held as scaled rows: row k is the mean of the power k, over k factorial."""

import math

import numpy as np

from ..._kernels import scaled_rows
from ..._kernels.scaled_rows import Scaled
from ..._util.typing import Array, Entries, Solver


def of_constant(value: float, order: int) -> Scaled:
    return scaled_rows.exponential_terms(value, order + 1)


def shifted(moments: Scaled, offset: float) -> Scaled:
    """The moments of y + offset, from those of y."""
    return (
        scaled_rows.convolved(moments, of_constant(offset, len(moments) - 1)) if offset else moments
    )


def times_factorial(row: Scaled, order: int) -> Scaled:
    factorial = math.factorial(order)
    exponent = factorial.bit_length() - 1
    if not exponent:
        return row
    return Scaled(row.mantissas * (factorial / (1 << exponent)), row.exponents + exponent)


def of_lifetime(solve: Solver, phases: int, order: int) -> Scaled:
    """From each phase, those of the time to absorption: (-G)^-k 1. `solve` is for -G."""
    return scaled_rows.inverse_powers(solve, phases, order + 1)


def _each_shifted(moments: Array, offsets: Array) -> Array:
    """`shifted` on plain rows of low order, with an offset for each column."""
    result = moments.copy()
    for power in range(1, len(moments)):
        result[power:] += moments[:-power] * (offsets**power / math.factorial(power))
    return result


def of_lifetime_about(
    centre: float, solve: Solver, links: Entries, exit_rates: Array, order: int
) -> Scaled:
    """`of_lifetime`, less a centre, without the cancellation of the binomial formula.

    Take the moments c_k of the time about its own mean t. A jump from i to j adds d = t_j - t_i, so

        -G c_k = c_k-1 + the sum over j of G_ij (the moment k of c(j) + d, less c_k(j))

    where absorption counts as a phase with t = 0. For k = 2, that is a sum of G_ij d^2 / 2.
    """
    n = len(exit_rates)
    means = np.append(solve(np.ones((n, 1)), False)[:, 0], 0.0)
    exponent = math.frexp(max(means.max(), centre))[1]  # of a unit in which no power overflows
    unit = math.ldexp(1, exponent)
    means /= unit
    sources = np.concatenate([links[0], np.arange(n)])
    targets = np.concatenate([links[1], np.full(n, n)])
    rates = np.concatenate([links[2], exit_rates])
    central = np.zeros((order + 1, n + 1))
    central[0] = 1
    for k in range(2, order + 1):
        gains = _each_shifted(central[: k + 1, targets], means[targets] - means[sources])[k]
        source = central[k - 1, :n] / unit + np.bincount(sources, rates * gains, n)
        central[k, :n] = solve(source[:, None], False)[:, 0]
    about_centre = _each_shifted(central[:, :n], means[:n] - centre / unit)
    return Scaled.of(about_centre, exponent * np.arange(order + 1.0))
