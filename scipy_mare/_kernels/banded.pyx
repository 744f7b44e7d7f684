# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Banded GTH elimination, in O(n lower upper).

A band is stored by rows: band[i, lower + j - i] is -M[i, j] >= 0. The factors have the same
layout and sign, with a unit diagonal in U and reciprocal pivots in column `lower`.
"""

import numpy as np

from libc.math cimport INFINITY

from .common cimport axpy, dot, flush_subnormals, require, restore_mode

cdef enum:
    GROUP = 8  # vectors swept together, so that their chains of dependent sums overlap


def from_diagonals(
    const double[:, :] ab, Py_ssize_t lower, double[:, ::1] band, double[::1] diagonal
):
    """Fill `band` and `diagonal` from LAPACK's layout. Return whether all signs are right."""
    cdef Py_ssize_t i, j, c, n = band.shape[0], width = band.shape[1]
    require(ab.shape[0] == width and ab.shape[1] == diagonal.shape[0] == n and 0 <= lower < width)
    cdef bint valid = True
    cdef double entry
    with nogil:
        for i in range(n):
            for c in range(width):
                j = i + c - lower
                entry = 0.0 - ab[width - 1 - c, j] if 0 <= j < n and j != i else 0.0
                valid &= (entry >= 0) & (entry < INFINITY)
                band[i, c] = entry
            diagonal[i] = ab[width - 1 - lower, i]
    return valid


cdef inline Py_ssize_t factor_rows(
    const double *band, double *F, Py_ssize_t n, Py_ssize_t lower, Py_ssize_t upper,
    const double *u, double *v,
) noexcept nogil:
    cdef Py_ssize_t i, j, back, width = lower + upper + 1
    cdef double leak, pivot, inverse, weight
    cdef double *row
    for i in range(n):
        row = F + i * width + lower
        for j in range(-lower, upper + 1):
            row[j] = band[i * width + lower + j]
        leak = v[i]
        for back in range(lower, 0, -1):
            if back <= i:
                weight = row[-back]
                axpy(row - back + 1, weight, row - back * width + 1, upper)
                if u:
                    leak += weight * v[i - back]
        if u:
            if i + upper < n:
                pivot = leak + dot(row + 1, u + i + 1, upper)
            else:
                pivot = leak + dot(row + 1, u + i + 1, n - 1 - i)
            inverse = u[i] / pivot
        else:
            inverse = 1 / (leak - row[0])
        if not 0 < inverse < INFINITY:
            return i
        row[0], v[i] = inverse, leak * inverse
        for j in range(1, upper + 1):
            row[j] *= inverse
    return -1


def factor(
    const double[:, ::1] band, Py_ssize_t lower, const double[::1] u, double[::1] v,
    double[:, ::1] F,
):
    """Write the factors to F, and return the first pivot that is not positive, or -1. Spoils v.

    With u None, v is the diagonal, and this is plain elimination.
    """
    cdef Py_ssize_t failed, n = band.shape[0], upper = band.shape[1] - 1 - lower
    require(F.shape[0] == v.shape[0] == n and F.shape[1] == band.shape[1])
    require(lower >= 0 and upper >= 0 and (u is None or u.shape[0] == n))
    if n == 0:
        return -1
    cdef const double *weights = NULL
    if u is not None:
        weights = &u[0]
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        # Constant widths let the compiler unroll the common cases.
        if lower == upper == 1:
            failed = factor_rows(&band[0, 0], &F[0, 0], n, 1, 1, weights, &v[0])
        elif lower == upper == 2:
            failed = factor_rows(&band[0, 0], &F[0, 0], n, 2, 2, weights, &v[0])
        else:
            failed = factor_rows(&band[0, 0], &F[0, 0], n, lower, upper, weights, &v[0])
        restore_mode(mode)
    return failed


cdef inline void substitute(
    const double *pivots, Py_ssize_t width, Py_ssize_t n, Py_ssize_t reach, Py_ssize_t direction,
    Py_ssize_t stride, bint scaled, double *x, Py_ssize_t count,
) noexcept nogil:
    """One triangular solve. The weight of the unknown d steps behind is `d stride` from a pivot."""
    cdef Py_ssize_t done, i, c, d, behind
    cdef const double *pivot
    cdef double *y
    cdef double total
    for done in range(n):
        i = done if direction > 0 else n - 1 - done
        pivot, behind = pivots + i * width, min(reach, done)
        for c in range(count):
            y = x + c * n + i
            total = y[0]
            if behind == reach:
                for d in range(reach, 0, -1):
                    total += pivot[d * stride] * y[-d * direction]
            else:
                for d in range(behind, 0, -1):
                    total += pivot[d * stride] * y[-d * direction]
            y[0] = total * pivot[0] if scaled else total


cdef inline void sweep(
    const double *pivots, Py_ssize_t width, Py_ssize_t n, Py_ssize_t reach, Py_ssize_t direction,
    bint trans, bint scaled, double *x, Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t c, i, stride = -direction * (width - 1 if trans else 1)
    if reach == 1:
        substitute(pivots, width, n, 1, direction, stride, scaled, x, count)
    elif reach == 2:
        substitute(pivots, width, n, 2, direction, stride, scaled, x, count)
    elif reach == 0 and scaled:
        for c in range(count):
            for i in range(n):
                x[c * n + i] *= pivots[i * width]
    elif reach:
        substitute(pivots, width, n, reach, direction, stride, scaled, x, count)


def solve(const double[:, ::1] F, Py_ssize_t lower, double[:, ::1] x, bint trans):
    """Replace each row of x by its solution, from the factors F."""
    cdef Py_ssize_t first = 0, count, n = F.shape[0], width = F.shape[1], upper = width - 1 - lower
    require(x.shape[1] == n and lower >= 0 and upper >= 0)
    if n == 0:
        return
    cdef const double *pivots = &F[0, lower]
    cdef Py_ssize_t ahead = upper if trans else lower, back = lower if trans else upper
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        while first < x.shape[0]:
            count = min(GROUP, x.shape[0] - first)
            sweep(pivots, width, n, ahead, 1, trans, not trans, &x[first, 0], count)
            sweep(pivots, width, n, back, -1, trans, trans, &x[first, 0], count)
            first += count
        restore_mode(mode)


def multiply(const double[:, ::1] band, Py_ssize_t lower, const double[:, ::1] x, bint trans):
    """The product of the band, or of its transpose, with each row of x."""
    cdef Py_ssize_t c, i, slot, step, start = 0, stop, n = band.shape[0], width = band.shape[1]
    require(x.shape[1] == n and 0 <= lower < width)
    result = np.zeros((x.shape[0], n))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t to, source
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        while start < n:  # a diagonal at a time, within rows that stay in cache
            stop = min(start + 128, n)
            for slot in range(width):
                step = slot - lower
                to, source = step * trans, step * (not trans)
                for c in range(x.shape[0] if step else 0):
                    for i in range(max(start, -step), min(stop, n - step)):
                        out[c, i + to] += band[i, slot] * x[c, i + source]
            start = stop
        restore_mode(mode)
    return result
