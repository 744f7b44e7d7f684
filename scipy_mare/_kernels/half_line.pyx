# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""From psi to the matrices of a level without a top. `fluid/_matrix_analytic/riccati.py` has why.

A flow is as in `scattering.pyx`: its blocks are [[-D, C], [B, -A]], without their diagonals.
"""

import numpy as np

from .buffers cimport Matrix, reading, require, vector, writing
from .primitives cimport add_exactly, axpy, compensated, dot, flush_subnormals, restore_mode
from .scalars cimport multiply

from .gth_scaled import stationary


cdef struct Blocks:
    const double *flow
    const double *psi
    Py_ssize_t falling, rising, width


cdef Blocks read_blocks(flow, psi) except *:
    cdef Matrix rates = reading(flow), returns = reading(psi)
    require(rates.rows == returns.rows + returns.columns and rates.columns == rates.rows + 2)
    return Blocks(rates.at, returns.at, returns.columns, returns.rows, rates.columns)


cdef void add_returns(double *out, Blocks blocks, bint rising) noexcept nogil:
    """-A + psi C, or -D + C psi, where A and D have no diagonal."""
    cdef Py_ssize_t i, j, n = blocks.falling, m = blocks.rising, width = blocks.width
    cdef Py_ssize_t size = m if rising else n, first = n * rising
    cdef const double *C = blocks.flow + n
    cdef unsigned mode = flush_subnormals()
    for i in range(size):
        for j in range(size):
            out[i * size + j] = blocks.flow[(first + i) * width + first + j]
    if rising:
        multiply(m, m, n, blocks.psi, n, C, width, True, out, m)
    else:
        multiply(n, n, m, C, width, blocks.psi, n, True, out, n)
    restore_mode(mode)


def with_returns(flow, psi, bint rising):
    """K if `rising`, and otherwise U. Only the part psi C or C psi is on the diagonal."""
    cdef Blocks blocks = read_blocks(flow, psi)
    cdef Py_ssize_t size = blocks.rising if rising else blocks.falling
    result = np.empty((size, size))
    cdef double *out = writing(result).at
    with nogil:
        add_returns(out, blocks, rising)
    return result


def at_floor(flow, psi, closed, double shortfall):
    """The drain that each falling phase loses at a floor, and the flux into each rising phase.

    The first is shared as U is stationary on its `closed` class, which is None if that is all.
    """
    cdef Blocks blocks = read_blocks(flow, psi)
    cdef Py_ssize_t i, n = blocks.falling, m = blocks.rising
    U = with_returns(flow, psi, False)
    if closed is None:
        unused = stationary(U)
    else:
        unused = np.zeros(n)
        unused[closed] = stationary(U[np.ix_(closed, closed)])
    entering = np.zeros(m)
    cdef double *drain = writing(unused, 1).at
    cdef double *flux = writing(entering, 1).at
    for i in range(n):
        drain[i] *= shortfall
        axpy(flux, drain[i], blocks.flow + i * blocks.width + n, m)
    return unused, entering


def phase_type(flow, psi, entering, total_flux, double rarest):
    """G = diag(xi)^-1 K^T diag(xi), on the phases whose xi is at least `rarest` of the largest.

    Return its off-diagonal rates, its exit rates, and two columns: the time that goes with each
    phase, and its rate of turning down. Last comes a one for each phase that is kept.
    """
    cdef Blocks blocks = read_blocks(flow, psi)
    cdef Py_ssize_t i, j, a = 0, b, kept = 0, n = blocks.falling, m = blocks.rising
    cdef const double *flux = vector(entering, m)
    cdef const double *xi = vector(total_flux, m)
    cdef const double *row
    cdef double least = 0, turning, lost, time
    scratch, is_kept = np.empty(m * m + n), np.empty(m)
    cdef double *K = writing(scratch, 1).at
    cdef double *falling_time = K + m * m
    cdef double *keeps = writing(is_kept, 1).at
    for i in range(m):
        least = max(least, rarest * xi[i])
    for i in range(m):
        keeps[i] = xi[i] > least
        kept += xi[i] > least
    off_diagonal, exit_rates = np.empty((kept, kept)), np.empty(kept)
    times, turning_rates = np.empty((kept, 1)), np.empty((kept, 1))
    cdef double *G = writing(off_diagonal).at
    cdef double *exits = writing(exit_rates, 1).at
    cdef double *weights = writing(times).at
    cdef double *turns = writing(turning_rates).at
    with nogil:
        add_returns(K, blocks, True)
        for j in range(n):
            falling_time[j] = blocks.flow[(j + 1) * blocks.width - 1]
        for i in range(m):
            if not keeps[i]:
                continue
            row, turning, lost, b = blocks.flow + (n + i) * blocks.width, 0, 0, 0
            for j in range(m):
                if keeps[j]:  # The ratio comes first, lest a tiny xi underflow.
                    G[a * kept + b] = K[j * m + i] * (xi[j] / xi[i]) if j != i else 0
                    b += 1
            for j in range(n):
                add_exactly(&turning, &lost, row[j])
            exits[a] = flux[i] / xi[i]
            # What rises through a level comes back down through it, by psi.
            time = row[blocks.width - 1] + dot(blocks.psi + i * n, falling_time, n)
            weights[a] = xi[i] * time
            turns[a] = compensated(turning, lost)
            a += 1
    return off_diagonal, exit_rates, times, turning_rates, is_kept
