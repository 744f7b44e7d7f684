# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Single passes over a dense chain. On a small one, NumPy takes far longer to call than to work."""

import numpy as np

from libc.math cimport INFINITY, fabs

from .buffers cimport Matrix, indices, optional_vector, reading, require, strided, vector, writing
from .primitives cimport add_exactly, all_nonnegative, compensated


def split_generator(generator):
    """The off-diagonal rates, and the most that a row sum misses zero by, beside its diagonal.

    That is infinite if a rate is negative, or an entry is not finite.
    """
    cdef Matrix Q = strided(generator)
    cdef Py_ssize_t i, j, n = Q.rows
    require(Q.columns == n)
    result = np.empty((n, n))
    cdef double *row = writing(result).at
    cdef double total, diagonal, worst = 0
    with nogil:
        for i in range(n):
            for j in range(n):
                row[j] = Q.at[i * Q.down + j * Q.across]
            diagonal, row[i], total = row[i], 0, 0
            for j in range(n):
                total += row[j]
            if not (all_nonnegative(row, n) and fabs(diagonal) < INFINITY):
                worst = INFINITY
            elif total + diagonal:
                worst = max(worst, fabs(total + diagonal) / fabs(diagonal))
            row += n
    return result, worst


def submatrix(matrix, rows, columns, out=None):
    """`out` may have further columns, which are left as they are."""
    cdef Matrix M = strided(matrix)
    cdef Py_ssize_t i, j, height = len(rows), width = len(columns)
    cdef const Py_ssize_t *row = indices(rows, M.rows)
    cdef const Py_ssize_t *column = indices(columns, M.columns)
    result = np.empty((height, width)) if out is None else out
    cdef Matrix part = writing(result)
    require(part.rows == height and part.columns >= width)
    with nogil:
        for i in range(height):
            for j in range(width):
                part.at[i * part.columns + j] = M.at[row[i] * M.down + column[j] * M.across]
    return result


def by_direction(speeds):
    """The phases in the order falling, rising and still, with the counts of the first two kinds."""
    cdef Matrix given = reading(speeds, 1)
    cdef Py_ssize_t i, kind, placed = 0
    cdef Py_ssize_t[3] counts
    order = np.zeros(given.columns, np.intp)
    cdef Py_ssize_t *phases = <Py_ssize_t *>indices(order, given.columns)
    for kind in range(3):
        for i in range(given.columns):
            if kind == (0 if given.at[i] < 0 else 1 if given.at[i] > 0 else 2):
                phases[placed] = i
                placed += 1
        counts[kind] = placed
    return order, counts[0], counts[1] - counts[0]


def per_distance(off_diagonal, watched, clock, speeds, killing=None, hidden_time=None):
    """The flow of `scattering.pyx`, with the time as its reward, from a censored generator."""
    cdef Matrix rates = reading(off_diagonal)
    cdef Py_ssize_t i, j, n = rates.rows, phases = len(speeds)
    require(rates.columns == len(watched) == n)
    cdef const Py_ssize_t *phase = indices(watched, phases)
    cdef const double *killed = optional_vector(killing, n)
    cdef const double *hidden = optional_vector(hidden_time, n)
    cdef const double *ticks = vector(clock, phases)
    cdef const double *signed_speeds = vector(speeds, phases)
    flow = np.empty((n, n + 2))
    cdef double *row = writing(flow).at
    cdef double speed
    with nogil:
        for i in range(n):
            speed = fabs(signed_speeds[phase[i]])
            for j in range(n):
                row[j] = rates.at[i * n + j] / speed
            row[n] = killed[i] / speed if killed else 0
            row[n + 1] = (ticks[phase[i]] + (hidden[i] if hidden else 0)) / speed
            row += n + 2
    return flow


def times_by_state(watched, state_of, clock, speeds, Py_ssize_t states):
    """Row i has the time for a unit of distance in phase watched[i], in the column of its state."""
    cdef Py_ssize_t i, phases = len(speeds)
    require(len(state_of) == phases)
    cdef const Py_ssize_t *phase = indices(watched, phases)
    cdef const Py_ssize_t *state = indices(state_of, states)
    cdef const double *ticks = vector(clock, phases)
    cdef const double *signed_speeds = vector(speeds, phases)
    times = np.zeros((len(watched), states))
    cdef double *out = writing(times).at
    for i in range(len(watched)):
        out[i * states + state[phase[i]]] = ticks[phase[i]] / fabs(signed_speeds[phase[i]])
    return times


def uniformized(off_diagonal, killing):
    """I + G / rate for this generator G, and the rate, which is that of its fastest state."""
    cdef Matrix G = strided(off_diagonal)
    cdef Py_ssize_t i, j, n = G.rows
    require(G.columns == n)
    cdef const double *killed = vector(killing, n)
    jump = np.empty((n, n))
    cdef double *P = writing(jump).at
    cdef double leaving, lost, rate = 0
    with nogil:
        for i in range(n):
            leaving, lost = killed[i], 0
            for j in range(n):
                add_exactly(&leaving, &lost, G.at[i * G.down + j * G.across])
            P[i * n + i] = compensated(leaving, lost)
            rate = max(rate, P[i * n + i])
        for i in range(n):
            leaving = P[i * n + i]
            for j in range(n):
                P[i * n + j] = G.at[i * G.down + j * G.across] / rate
            P[i * n + i] = (rate - leaving) / rate
    return jump, rate


def negated(off_diagonal):
    """Minus these rates, in C order."""
    cdef Matrix G = strided(off_diagonal)
    cdef Py_ssize_t i, j
    result = np.empty((G.rows, G.columns))
    cdef double *out = writing(result).at
    for i in range(G.rows):
        for j in range(G.columns):
            out[i * G.columns + j] = -G.at[i * G.down + j * G.across]
    return result


def flux_in(phases, stationary, speeds):
    """The distance that each of these phases travels in a unit of time."""
    cdef Py_ssize_t i, n = len(speeds)
    cdef const Py_ssize_t *phase = indices(phases, n)
    cdef const double *shares = vector(stationary, n)
    cdef const double *signed_speeds = vector(speeds, n)
    flux = np.empty(len(phases))
    cdef double *out = writing(flux, 1).at
    for i in range(len(phases)):
        out[i] = shares[phase[i]] * fabs(signed_speeds[phase[i]])
    return flux


def mean_and_modulus(weights, values, moduli):
    """weights . values, compensated, and weights . |moduli|."""
    cdef Matrix p = reading(weights, 1)
    cdef const double *x = vector(values, p.columns)
    cdef const double *y = vector(moduli, p.columns)
    cdef double total = 0, lost = 0, modulus = 0
    cdef Py_ssize_t i
    for i in range(p.columns):
        add_exactly(&total, &lost, p.at[i] * x[i])
        modulus += p.at[i] * fabs(y[i])
    return compensated(total, lost), modulus
