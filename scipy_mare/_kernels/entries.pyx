# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The error figures of an ADI iterate at some of its entries. See `_methods/adi_error.py`."""

import numpy as np

from libc.math cimport fabs
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport free

from .arrays cimport Matrix, reading, require, writing
from .common cimport allocate, flush_subnormals, restore_mode


cdef extern from "lines.h" nogil:
    ctypedef struct Scan "mare_scan":
        const double *weights
        const double **vectors
        ptrdiff_t lines, count, p, n
        double rate, floor
        double *worst
        ptrdiff_t *where
    double residual_scale "mare_residual_scale"(double B, double size, double rate)
    bint exceeds "mare_exceeds"(double *worst, double above, double below)
    void scan_lines "mare_scan_lines"(const Scan *scan)


cdef class Sample:
    """The entries in some rows and columns. `B` and `size` are theirs; L R^T is the residual."""

    cdef const Py_ssize_t[::1] rows, columns
    cdef const double[:, ::1] L, R, B
    cdef double[:, ::1] size

    def __init__(self, rows, columns, L, R, B, size):
        self.rows, self.columns, self.L, self.R, self.B, self.size = rows, columns, L, R, B, size
        require(len(L) == len(R) and B.shape == size.shape == (len(rows), len(columns)))
        cdef Py_ssize_t k
        for k in range(self.rows.shape[0]):
            require(0 <= self.rows[k] < self.L.shape[1])
        for k in range(self.columns.shape[0]):
            require(0 <= self.columns[k] < self.R.shape[1])

    def follow(self, left, right, double rate, double floor):
        """Add an increment to `size`. Return the worst residual, increment and size."""
        cdef Matrix U = reading(left), Q = reading(right)
        require(U.rows == Q.rows == self.L.shape[0])
        require(U.columns == self.L.shape[1] and Q.columns == self.R.shape[1])
        cdef Py_ssize_t a, b, i, j, k
        cdef double residual, increment, size, worst_residual = 0, worst_increment = 0, largest = 0
        for a in range(self.rows.shape[0]):
            for b in range(self.columns.shape[0]):
                i, j, residual, increment = self.rows[a], self.columns[b], 0, 0
                for k in range(U.rows):
                    residual += self.L[k, i] * self.R[k, j]
                    increment += fabs(U.at[k * U.columns + i] * Q.at[k * Q.columns + j])
                self.size[a, b] += increment
                size, largest = max(self.size[a, b], floor), max(largest, self.size[a, b])
                exceeds(&worst_residual, fabs(residual), residual_scale(self.B[a, b], size, rate))
                exceeds(&worst_increment, increment, size)
        return worst_residual, worst_increment, largest


def scan(near, list far, double rate, double floor):
    """The worst of the four figures along whole lines of X, to within 1%, and where they are.

    `far` holds the long side of: the residual, B, the last increment, and then the chunks of the
    factor of X. Row k of `near` has the short side of all of them, for line k.
    """
    cdef Matrix weights = reading(near), part = reading(far[0])
    cdef Py_ssize_t i, listed = 0
    require(weights.rows > 0 and 3 * part.rows <= weights.columns)
    figures, places = np.zeros((4, weights.rows)), np.zeros((4, weights.rows), dtype=np.intp)
    cdef Py_ssize_t[:, ::1] where = places
    cdef Scan job = Scan(
        weights.at, NULL, weights.rows, weights.columns, part.rows, part.columns, rate, floor,
        writing(figures).at, <ptrdiff_t *>&where[0, 0],
    )
    cdef unsigned mode
    job.vectors = <const double **>allocate(job.count)
    try:
        for vectors in far:
            part = reading(vectors)
            require(part.columns == job.n and listed + part.rows <= job.count)
            for i in range(part.rows):
                job.vectors[listed + i] = part.at + i * job.n
            listed += part.rows
        require(listed == job.count)
        with nogil:
            mode = flush_subnormals()
            scan_lines(&job)
            restore_mode(mode)
    finally:
        free(job.vectors)
    return figures, places
