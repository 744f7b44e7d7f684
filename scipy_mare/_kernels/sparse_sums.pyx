# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Sums over the entries of a sparse matrix, whose rounding does not grow with a row's length."""

import numpy as np

from .buffers cimport Matrix, indices, reading, require, vector, writing
from .primitives cimport add_exactly, compensated


def scatter(const Py_ssize_t[::1] targets, const Py_ssize_t[::1] sources, values, x, Py_ssize_t n):
    """The n-row matrix with `values` at (targets, sources), times each row of x."""
    cdef Py_ssize_t e, i, count = targets.shape[0]
    cdef const double *value = vector(values, count)
    cdef Matrix given = reading(x)
    require(sources.shape[0] == count)
    for e in range(count):
        require(0 <= targets[e] < n and 0 <= sources[e] < given.columns)
    result, scratch = np.zeros((given.rows, n)), np.zeros(n)
    cdef double *total = writing(result).at
    cdef double *lost = writing(scratch, 1).at
    with nogil:
        for _ in range(given.rows):
            for e in range(count):
                add_exactly(total + targets[e], lost + targets[e], value[e] * given.at[sources[e]])
            for i in range(n):
                total[i], lost[i] = compensated(total[i], lost[i]), 0
            total, given.at = total + n, given.at + given.columns
    return result


def balance(gains, losses, flows, targets, sources):
    """For each state: its gain, less its loss, plus the flows into it, less those out of it.

    If `sources` is None, the flows come from outside.
    """
    cdef Py_ssize_t e, i, n = len(gains), count = len(targets)
    require(sources is None or len(sources) == count)
    cdef const double *gain = vector(gains, n)
    cdef const double *loss = vector(losses, n)
    cdef const double *flow = vector(flows, count)
    cdef const Py_ssize_t *target = indices(targets, n)
    cdef const Py_ssize_t *source = NULL
    if sources is not None:
        source = indices(sources, n)
    result, scratch = np.zeros(n), np.zeros(n)
    cdef double *total = writing(result, 1).at
    cdef double *lost = writing(scratch, 1).at
    with nogil:
        for e in range(count):
            add_exactly(total + target[e], lost + target[e], flow[e])
            if source:
                add_exactly(total + source[e], lost + source[e], -flow[e])
        for i in range(n):
            add_exactly(total + i, lost + i, gain[i])
            add_exactly(total + i, lost + i, -loss[i])
            total[i] = compensated(total[i], lost[i])
    return result
