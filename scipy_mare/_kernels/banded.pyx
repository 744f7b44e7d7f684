# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Banded GTH elimination, in O(n lower upper).

A band is stored by rows: band[i, lower + j - i] is -M[i, j] >= 0. The factors have the same
layout and sign, with a unit diagonal in U and reciprocal pivots in column `lower`.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memset

from .arrays cimport Matrix, optional_vector, reading, require, strided, vector, writing
from .common cimport all_nonnegative, allocate, axpy, dot, flush_subnormals, restore_mode

cdef enum:
    GROUP = 8  # vectors swept together, so that their chains of dependent sums overlap
    TILE = 128  # rows that stay in cache while their diagonals are visited in turn


cdef struct Vectors:
    const double *source  # may be x itself
    double *x
    Py_ssize_t count
    bint trans


def from_diagonals(ab, Py_ssize_t lower, band, diagonal):
    """Fill `band` and `diagonal` from LAPACK's layout. Return whether all signs are right."""
    cdef Matrix given = strided(ab), N = writing(band), base = writing(diagonal, 1)
    cdef Py_ssize_t i, slot, step, start = 0, stop, n = N.rows, width = N.columns
    require(given.rows == width and given.columns == base.columns == n and 0 <= lower < width)
    cdef bint valid = True
    cdef const double *line
    with nogil:
        while start < n:
            stop = min(start + TILE, n)
            memset(N.at + start * width, 0, (stop - start) * width * sizeof(double))
            for slot in range(width):
                step, line = slot - lower, given.at + (width - 1 - slot) * given.down
                if step == 0:
                    for i in range(start, stop):
                        base.at[i] = line[i * given.across]
                else:
                    for i in range(max(start, -step), min(stop, n - step)):
                        N.at[i * width + slot] = 0.0 - line[(i + step) * given.across]
            valid &= all_nonnegative(N.at + start * width, (stop - start) * width)
            start = stop
    return valid


cdef inline void substitute_row(
    const double *pivot, Py_ssize_t width, Py_ssize_t n, Py_ssize_t i, Py_ssize_t reach,
    Py_ssize_t direction, Vectors vectors,
) noexcept nogil:
    """Unknown i of a triangular solve, from the `reach` unknowns before it in this direction."""
    cdef Py_ssize_t c, d, stride = -direction * (width - 1 if vectors.trans else 1)
    cdef double total, inverse = pivot[0]
    cdef bint with_lower = vectors.trans == (direction < 0)
    for c in range(vectors.count):
        total = vectors.source[c * n + i]
        for d in range(reach, 0, -1):
            total += pivot[d * stride] * vectors.x[c * n + i - d * direction]
        vectors.x[c * n + i] = total * inverse if with_lower else total


cdef inline void finish_alone(
    const double *pivots, Py_ssize_t width, Py_ssize_t n, Py_ssize_t reach, Py_ssize_t direction,
    Vectors vectors,
) noexcept nogil:
    """All but two rows of one vector. With no other to overlap, its chain stays in registers."""
    cdef Py_ssize_t i = 2 if direction > 0 else n - 3
    cdef Py_ssize_t stride = -direction * (width - 1 if vectors.trans else 1)
    cdef double total, last = vectors.x[i - direction], before = vectors.x[i - 2 * direction]
    for _ in range(n - 2):
        total = vectors.source[i]
        if reach == 2:
            total += pivots[i * width + 2 * stride] * before
        total += pivots[i * width + stride] * last
        if vectors.trans == (direction < 0):
            total *= pivots[i * width]
        vectors.x[i], last, before = total, total, last
        i += direction


cdef inline void substitute(
    const double *pivots, Py_ssize_t width, Py_ssize_t n, Py_ssize_t reach, Py_ssize_t direction,
    Vectors vectors,
) noexcept nogil:
    cdef Py_ssize_t done, i
    cdef bint alone = vectors.count == 1 and reach <= 2 < n
    for done in range(2 if alone else n):
        i = done if direction > 0 else n - 1 - done
        if done < reach:
            substitute_row(pivots + i * width, width, n, i, done, direction, vectors)
        else:
            substitute_row(pivots + i * width, width, n, i, reach, direction, vectors)
    if alone:
        finish_alone(pivots, width, n, reach, direction, vectors)


cdef inline void sweep(
    Matrix F, Py_ssize_t lower, Py_ssize_t direction, Vectors vectors
) noexcept nogil:
    """One triangular solve. Constant reaches let the compiler unroll the common cases."""
    cdef Py_ssize_t c, i, n = F.rows, width = F.columns
    cdef bint with_lower = vectors.trans == (direction < 0)
    cdef Py_ssize_t reach = lower if with_lower else width - 1 - lower
    cdef const double *pivots = F.at + lower
    if reach == 1:
        substitute(pivots, width, n, 1, direction, vectors)
    elif reach == 2:
        substitute(pivots, width, n, 2, direction, vectors)
    elif reach:
        substitute(pivots, width, n, reach, direction, vectors)
    elif with_lower or vectors.source != vectors.x:
        for c in range(vectors.count):
            for i in range(n):
                vectors.x[c * n + i] = vectors.source[c * n + i] * (
                    pivots[i * width] if with_lower else 1
                )


cdef void solve_rows(
    Matrix F, Py_ssize_t lower, Vectors vectors, bint first_is_swept
) noexcept nogil:
    """Solve a group at a time. The first group may have had its forward sweep."""
    cdef Py_ssize_t first = 0
    cdef Vectors group = vectors
    while first < vectors.count:
        group.source, group.x = vectors.source + first * F.rows, vectors.x + first * F.rows
        group.count = min(GROUP, vectors.count - first)
        if first or not first_is_swept:
            sweep(F, lower, 1, group)
        group.source = group.x
        sweep(F, lower, -1, group)
        first += GROUP


cdef struct Elimination:
    const double *band
    const double *u
    const double *v
    double shift
    double *F
    double *leaks  # leaks[d] is v / pivot in the row d above
    Py_ssize_t n


cdef inline Py_ssize_t factor_rows(
    Elimination job, Py_ssize_t lower, Py_ssize_t upper, Vectors vectors
) noexcept nogil:
    """The forward sweep of `vectors` runs while each pivot waits for its division."""
    cdef Py_ssize_t i, j, back, n = job.n, width = lower + upper + 1
    cdef Py_ssize_t reach = upper if vectors.trans else lower
    cdef const double *u = job.u
    cdef double leak, pivot, inverse, weight
    cdef double *row
    for i in range(n):
        row = job.F + i * width + lower
        for j in range(-lower, upper + 1):
            row[j] = job.band[i * width + lower + j]
        leak = job.v[i] + job.shift * u[i] if u else job.v[i]
        for back in range(lower, 0, -1):
            if back <= i:
                weight = row[-back]
                axpy(row - back + 1, weight, row - back * width + 1, upper)
                if u:
                    leak += weight * job.leaks[back]
                job.leaks[back + 1] = job.leaks[back]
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
        row[0], job.leaks[1] = inverse, leak * inverse
        for j in range(1, upper + 1):
            row[j] *= inverse
        if lower == upper <= i:
            substitute_row(row, width, n, i, lower, 1, vectors)
        else:
            substitute_row(row, width, n, i, min(reach, i), 1, vectors)
    return -1


def factor(band, Py_ssize_t lower, u, v, F, double shift=0, b=None, x=None, bint trans=False):
    """Write the factors to F, and return the first pivot that is not positive, or -1.

    The triplet is (u, v + shift u). With u None, v is the diagonal, and this is plain elimination.
    With b, the solution for each of its rows is written to x.
    """
    cdef Matrix N = reading(band), factors = writing(F), given, solved
    cdef Py_ssize_t failed, n = N.rows, upper = N.columns - 1 - lower
    require(factors.rows == n and factors.columns == N.columns and lower >= 0 and upper >= 0)
    cdef Vectors vectors = Vectors(NULL, NULL, 0, trans), group
    if b is not None:
        given, solved = reading(b), writing(x)
        require(given.rows == solved.rows and given.columns == solved.columns == n)
        vectors = Vectors(given.at, solved.at, given.rows, trans)
    group = vectors
    group.count = min(GROUP, vectors.count)
    cdef Elimination job = Elimination(
        N.at, optional_vector(u, n), vector(v, n), shift, factors.at, NULL, n
    )
    job.leaks = allocate(lower + 2)
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        # Constant widths let the compiler unroll the common cases.
        if lower == upper == 1:
            failed = factor_rows(job, 1, 1, group)
        elif lower == upper == 2:
            failed = factor_rows(job, 2, 2, group)
        else:
            failed = factor_rows(job, lower, upper, group)
        if failed < 0:
            solve_rows(factors, lower, vectors, True)
        restore_mode(mode)
    free(job.leaks)
    return failed


def solve(F, Py_ssize_t lower, x, bint trans):
    """Replace each row of x by its solution, from the factors F."""
    cdef Matrix factors = reading(F), right = writing(x)
    require(right.columns == factors.rows and 0 <= lower < factors.columns)
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        solve_rows(factors, lower, Vectors(right.at, right.at, right.rows, trans), False)
        restore_mode(mode)


def multiply(band, Py_ssize_t lower, x, bint trans):
    """The product of the band, or of its transpose, with each row of x."""
    cdef Matrix N = reading(band), given = reading(x)
    cdef Py_ssize_t c, i, slot, step, start = 0, stop, n = N.rows, width = N.columns
    require(given.columns == n and 0 <= lower < width)
    result = np.zeros((given.rows, n))
    cdef double *out = writing(result).at
    cdef Py_ssize_t to, source
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        while start < n:
            stop = min(start + TILE, n)
            for slot in range(width):
                step = slot - lower
                for c in range(given.rows if step else 0):
                    to, source = c * n + step * trans, c * n + step * (not trans)
                    for i in range(max(start, -step), min(stop, n - step)):
                        out[to + i] += N.at[i * width + slot] * given.at[source + i]
            start = stop
        restore_mode(mode)
    return result
