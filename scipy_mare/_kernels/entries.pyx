# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The error figures of an ADI iterate at some of its entries. See `_methods/adi_error.py`."""

import numpy as np

from libc.math cimport INFINITY, fabs

from .common cimport flush_subnormals, gemm, require, restore_mode

cdef enum:
    CHUNK = 256


cdef inline double residual_scale(double B, double size, double rate) noexcept nogil:
    return B + max(rate * size, 1e-305)


cdef inline bint exceeds(double *worst, double above, double below) noexcept nogil:
    """Raise `worst` to above / below, if that is more. It divides only then. NaN is infinite."""
    if above <= worst[0] * below:
        return False
    worst[0] = above / below if above == above and below == below else INFINITY
    return True


def follow(
    const double[:, ::1] left, const double[:, ::1] right, const double[:, ::1] L,
    const double[:, ::1] R, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns,
    const double[:, ::1] B, double[:, ::1] size, double rate, double floor,
):
    """Add an increment to the sampled `size`. Return the worst residual, increment and size."""
    cdef Py_ssize_t a, b, i, j, k, p = left.shape[0]
    require(right.shape[0] == L.shape[0] == R.shape[0] == p)
    require(L.shape[1] == left.shape[1] and R.shape[1] == right.shape[1])
    require(B.shape[0] == size.shape[0] == rows.shape[0])
    require(B.shape[1] == size.shape[1] == columns.shape[0])
    cdef double residual, increment, scale, worst_residual = 0, worst_increment = 0, largest = 0
    for a in range(rows.shape[0]):
        for b in range(columns.shape[0]):
            i, j, residual, increment = rows[a], columns[b], 0, 0
            require(0 <= i < L.shape[1] and 0 <= j < R.shape[1])
            for k in range(p):
                residual += L[k, i] * R[k, j]
                increment += fabs(left[k, i] * right[k, j])
            size[a, b] += increment
            scale, largest = max(size[a, b], floor), max(largest, size[a, b])
            exceeds(&worst_residual, fabs(residual), residual_scale(B[a, b], scale, rate))
            exceeds(&worst_increment, increment, scale)
    return worst_residual, worst_increment, largest


cdef void add_terms(
    double *signed_sum, double *size, const double *near, const double *near_moduli,
    Py_ssize_t lines, Py_ssize_t ld, const double[:, ::1] far, Py_ssize_t start,
    Py_ssize_t length, double *moduli,
) noexcept nogil:
    """Add near @ far to `signed_sum` and |near| @ |far| to `size`, where these are not NULL."""
    cdef Py_ssize_t i, k, first = 0, count
    while first < far.shape[0]:
        count = min(64, far.shape[0] - first)
        if size:
            for k in range(count):
                for i in range(length):
                    moduli[k * CHUNK + i] = fabs(far[first + k, start + i])
            gemm(lines, length, count, 1, near_moduli + first, ld, moduli, CHUNK, 1, size, CHUNK)
        if signed_sum:
            gemm(
                lines, length, count, 1, near + first, ld, &far[first, start], far.shape[1], 1,
                signed_sum, CHUNK,
            )
        first += count


def scan(const double[:, ::1] near, list far, double rate, double floor):
    """The worst of the four figures along whole lines of X, and where they are.

    `far` holds the long side of: the residual, B, the last increment, and then the chunks of the
    factor of X. Row k of `near` has the short side of all of them, for line k.
    """
    cdef Py_ssize_t line, i, part, offset, length, start = 0
    cdef Py_ssize_t lines = near.shape[0], ld = near.shape[1], n = far[0].shape[1]
    require(lines > 0 and sum([len(x) for x in far]) == ld > 0)
    require(all([x.shape[1] == n for x in far]))
    figures, places = np.zeros((4, lines)), np.zeros((4, lines), dtype=np.intp)
    cdef double[:, ::1] worst = figures, moduli = np.empty((64, CHUNK)), near_moduli = np.abs(near)
    cdef Py_ssize_t[:, ::1] where = places
    cdef double[:, :, ::1] sums = np.empty((5, lines, CHUNK))  # residual, B, increment, X, size
    cdef const double[:, ::1] vectors
    cdef double *signed_sum
    cdef double *size
    cdef double scale
    cdef unsigned mode
    while start < n:
        length, offset = min(CHUNK, n - start), 0
        sums[...] = 0
        for part in range(len(far)):
            vectors = far[part]
            signed_sum, size = &sums[min(part, 3), 0, 0], NULL
            if part == 2:
                signed_sum, size = NULL, signed_sum
            elif part > 2:
                size = &sums[4, 0, 0]
            with nogil:
                mode = flush_subnormals()
                add_terms(
                    signed_sum, size, &near[0, 0] + offset, &near_moduli[0, 0] + offset, lines, ld,
                    vectors, start, length, &moduli[0, 0],
                )
                restore_mode(mode)
            offset += vectors.shape[0]
        with nogil:
            mode = flush_subnormals()
            for line in range(lines):
                for i in range(length):
                    scale = max(sums[4, line, i], floor)
                    if exceeds(
                        &worst[0, line], fabs(sums[0, line, i]),
                        residual_scale(sums[1, line, i], scale, rate),
                    ):
                        where[0, line] = start + i
                    if exceeds(&worst[1, line], sums[2, line, i], scale):
                        where[1, line] = start + i
                    if exceeds(&worst[2, line], scale, max(fabs(sums[3, line, i]), floor)):
                        where[2, line] = start + i
                    if exceeds(&worst[3, line], sums[4, line, i] > 0, scale):
                        where[3, line] = start + i
            restore_mode(mode)
        start += length
    return figures, places
