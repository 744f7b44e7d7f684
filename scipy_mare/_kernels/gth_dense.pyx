# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Dense GTH elimination, by recursion on BLAS-3.

The factors are M = L U with a unit diagonal in U. Each row of U is then a set of
probabilities, so rows of very different scales neither overflow nor underflow.
That each pivot is a sum is due to Grassmann, Taksar and Heyman (1985).
A routine returns the index of the first pivot that is not positive, or -1.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memcpy

from .buffers cimport Matrix, optional_vector, reading, require, strided, vector, writing
from .primitives cimport (
    LONG_JOB, add_products, all_nonnegative, allocate, axpy, dot, flush_subnormals, gemm,
    hear_signals, rank_one, restore_mode, trsm,
)
from .scalars cimport add_images, add_outer, divide, inner, modulus, multiply, scalar

cdef enum:
    LEAF = 16  # rows below which plain loops beat BLAS
    TRIANGLE = 128  # rows below which dtrsm beats splitting into dgemm
    WORTH_BLAS = 400_000  # multiplications in a solve


cdef void divide_by_lower(
    const double *L, Py_ssize_t ld, Py_ssize_t k, double *B, Py_ssize_t columns
) noexcept nogil:
    """B <- L^-1 B."""
    cdef Py_ssize_t h = k // 2
    if k <= TRIANGLE:
        trsm(True, True, False, k, columns, L, ld, B, ld)
        return
    divide_by_lower(L, ld, h, B, columns)
    gemm(k - h, columns, h, -1, L + h * ld, ld, B, ld, 1, B + h * ld, ld)
    divide_by_lower(L + h * ld + h, ld, k - h, B + h * ld, columns)


cdef void divide_by_upper(
    const double *U, Py_ssize_t ld, Py_ssize_t k, double *B, Py_ssize_t rows
) noexcept nogil:
    """B <- B U^-1."""
    cdef Py_ssize_t h = k // 2
    if k <= TRIANGLE:
        trsm(False, False, False, rows, k, U, ld, B, ld)
        return
    divide_by_upper(U, ld, h, B, rows)
    gemm(rows, k - h, h, -1, B, ld, U + h, ld, 1, B + h, ld)
    divide_by_upper(U + h * ld + h, ld, k - h, B + h, rows)


cdef Py_ssize_t eliminate_by_rows(
    double *F, Py_ssize_t ld, Py_ssize_t n, Py_ssize_t k, const double *u, double *v
) noexcept nogil:
    cdef Py_ssize_t i, j, rest
    cdef double pivot, leak
    cdef double *row
    for j in range(k):
        row, rest = F + j * ld + j + 1, n - j - 1
        # The entries of the row are <= 0, so this difference is a sum.
        pivot = (v[j] - dot(row, u + j + 1, rest)) / u[j] if u else F[j * ld + j]
        if not 0 < pivot < INFINITY:
            return j
        F[j * ld + j] = pivot
        for i in range(rest):
            row[i] /= pivot
        leak = v[j] / pivot
        rank_one(row + ld, ld, rest, row + ld - 1, ld, -1, row, rest)
        for i in range(j + 1, n):
            v[i] -= F[i * ld + j] * leak
    return -1


cdef Py_ssize_t eliminate(
    double *F, Py_ssize_t ld, Py_ssize_t n, Py_ssize_t k, const double *u, double *v, double *work
) except -2 nogil:
    """Eliminate the first k of n unknowns, leaving the Schur complement and its v.

    With u NULL, pivots come from the stored diagonal. `work` holds 2 n numbers.
    """
    cdef Py_ssize_t i, failed, rest = n - k
    if k <= 3 or n <= 2 * LEAF:
        return eliminate_by_rows(F, ld, n, k, u, v)
    if n > LONG_JOB:
        hear_signals()
    if rest == 0:
        k = n // 16 * 8
        failed = eliminate(F, ld, n, k, u, v, work)
        if failed >= 0:
            return failed
        failed = eliminate(F + k * ld + k, ld, n - k, n - k, u + k if u else u, v + k, work)
        return failed + k if failed >= 0 else -1
    # Seen from the leading block, the other columns are one more way out.
    for i in range(k):
        work[i] = v[i] - dot(F + i * ld + k, u + k, rest) if u else 0
    failed = eliminate(F, ld, k, k, u, work, work + k)
    if failed >= 0:
        return failed
    divide_by_lower(F, ld, k, F + k, rest)
    divide_by_upper(F, ld, k, F + k * ld, rest)
    gemm(rest, rest, k, -1, F + k * ld, ld, F + k, ld, 1, F + k * ld + k, ld)
    for i in range(k):
        v[i] = (v[i] - dot(F + i * ld, v, i)) / F[i * ld + i]
    for i in range(k, n):
        v[i] -= dot(F + i * ld, v, k)
    return -1


cdef Py_ssize_t invert_by_rows(
    scalar *F, Py_ssize_t ld, Py_ssize_t n, const scalar *u, scalar *v
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef scalar pivot, leak
    cdef scalar[LEAF] column
    cdef scalar *row
    for j in range(n):
        row = F + j * ld
        pivot = (v[j] + inner(row + j + 1, u + j + 1, n - j - 1)) / u[j]
        if not 0 < modulus(pivot) < INFINITY:
            return j
        row[j] = 1
        divide(row, n, pivot)
        leak = v[j] / pivot
        for i in range(n):
            if i != j:
                column[i] = F[i * ld + j]
                F[i * ld + j] = 0
                v[i] += column[i] * leak
        add_outer(F, ld, j, &column[0], row, n)
        add_outer(row + ld, ld, n - j - 1, &column[0] + j + 1, row, n)
    return -1


cdef Py_ssize_t invert_workspace(Py_ssize_t n) noexcept nogil:
    return n * n + 4 * n + 1


cdef Py_ssize_t invert(
    scalar *F, Py_ssize_t ld, Py_ssize_t n, const scalar *u, scalar *v, scalar *work
) except -2 nogil:
    """Replace F by the inverse of the matrix M with the off-diagonal entries -F, and M u = v.

    Nothing cancels if F and v are nonnegative. It spoils v.
    """
    if n <= LEAF:
        return invert_by_rows(F, ld, n, u, v)
    if n > LONG_JOB:
        hear_signals()
    cdef Py_ssize_t failed, h = (n + 7) // 16 * 8, r = n - h
    cdef scalar *F12 = F + h
    cdef scalar *F21 = F + h * ld
    cdef scalar *F22 = F21 + h
    cdef scalar *right = work
    cdef scalar *below = work + h * r
    add_images(work, v, F12, ld, h, u + h, r)
    failed = invert(F, ld, h, u, work, work + h)
    if failed >= 0:
        return failed
    multiply(h, r, h, F, ld, F12, ld, False, right, r)
    multiply(r, h, h, F21, ld, F, ld, False, below, h)
    multiply(r, r, h, F21, ld, right, r, True, F22, ld)
    add_images(v + h, v + h, below, h, r, v, h)
    failed = invert(F22, ld, r, u + h, v + h, below + h * r)
    if failed >= 0:
        return failed + h
    if n > LONG_JOB:
        hear_signals()
    multiply(r, h, r, F22, ld, below, h, False, F21, ld)
    multiply(h, r, r, right, r, F22, ld, False, F12, ld)
    multiply(h, h, r, right, r, F21, ld, True, F, ld)
    return -1


cdef bint copy_block(Matrix a, double *N, Py_ssize_t ld, double *diagonal) noexcept nogil:
    """Copy a, and return whether the copy is finite and >= 0.

    With `diagonal`, that is moved there, and the other entries change their sign.
    """
    cdef Py_ssize_t i, j
    cdef double sign = -1 if diagonal else 1
    cdef bint valid = True
    for i in range(a.rows):
        for j in range(a.columns):
            N[i * ld + j] = 0.0 + sign * a.at[i * a.down + j * a.across]
        if diagonal:
            diagonal[i], N[i * ld + i] = a.at[i * (a.down + a.across)], 0
            valid &= 0 <= diagonal[i] < INFINITY
        valid &= all_nonnegative(N + i * ld, a.columns)
    return valid


def split(a):
    """The diagonal, minus the off-diagonal part, and whether both are finite and >= 0."""
    cdef Matrix square = strided(a)
    cdef Py_ssize_t n = square.rows
    require(square.columns == n)
    diagonal, off = np.empty(n), np.empty((n, n))
    cdef double *d = writing(diagonal, 1).at
    cdef double *N = writing(off).at
    cdef bint valid
    with nogil:
        valid = copy_block(square, N, n, d)
    return diagonal, off, valid


def assemble(A, D, B, C, u, out):
    """Write the off-diagonal part N of -W to `out`, for W = [[D, -C], [-B, A]].

    Return the diagonal of W and N u. Entries must be finite, and have the right signs.
    """
    cdef Matrix a = strided(A), d = strided(D), b = strided(B), c = strided(C), N = writing(out)
    cdef Py_ssize_t m = a.rows, n = d.rows, size = m + n
    require(a.columns == b.rows == c.columns == m and d.columns == b.columns == c.rows == n)
    require(N.rows == N.columns == size)
    cdef const double *weights = vector(u, size)
    diagonal, product = np.empty(size), np.empty(size)
    cdef double *base = writing(diagonal, 1).at
    cdef double *image = writing(product, 1).at
    cdef double *lower = N.at + n * size
    require(copy_block(d, N.at, size, base) and copy_block(c, N.at + n, size, NULL))
    require(copy_block(a, lower + n, size, base + n) and copy_block(b, lower, size, NULL))
    # By blocks, to round as the products of the four blocks do.
    add_products(image, NULL, N.at, size, size, weights, n)
    add_products(image, image, N.at + n, size, size, weights + n, m)
    return diagonal, product


def factor(F, u, v):
    """Replace F, whose off-diagonal entries are <= 0, by its LU factors.

    With u None, this is plain elimination on the stored diagonal.
    """
    cdef Matrix square = writing(F)
    cdef Py_ssize_t failed, n = square.rows
    require(square.columns == n)
    cdef const double *weights = optional_vector(u, n)
    cdef const double *leak = vector(v, n)
    cdef double *work = allocate(3 * n)
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        memcpy(work, leak, n * sizeof(double))
        try:
            failed = eliminate(square.at, n, n, n, weights, work, work + n)
        finally:
            restore_mode(mode)
            free(work)
    return failed


def solve(F, x, bint trans):
    """Replace each row of x by its solution, from the factors F."""
    cdef Matrix factors = reading(F), right = writing(x)
    cdef Py_ssize_t i, n = factors.rows, k = right.rows
    require(factors.columns == right.columns == n)
    cdef const double *lu = factors.at
    cdef double *y = right.at
    cdef Py_ssize_t c
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        if k > LEAF // 2 and k * n * n > WORTH_BLAS:
            trsm(False, not trans, not trans, k, n, lu, n, y, n)
            trsm(False, trans, not trans, k, n, lu, n, y, n)
        elif trans:  # On small jobs, dtrsm spends its time packing and waking threads.
            for i in range(n):
                for c in range(k):
                    axpy(y + c * n + i + 1, -y[c * n + i], lu + i * n + i + 1, n - i - 1)
            for i in range(n - 1, -1, -1):
                for c in range(k):
                    y[c * n + i] /= lu[i * n + i]
                    axpy(y + c * n, -y[c * n + i], lu + i * n, i)
        else:
            for i in range(n):
                for c in range(k):
                    y[c * n + i] = (y[c * n + i] - dot(lu + i * n, y + c * n, i)) / lu[i * n + i]
            for i in range(n - 1, -1, -1):
                for c in range(k):
                    y[c * n + i] -= dot(lu + i * n + i + 1, y + c * n + i + 1, n - i - 1)
        restore_mode(mode)
