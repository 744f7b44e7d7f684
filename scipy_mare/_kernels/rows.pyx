# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Passes over a few long vectors.

Both passes can divide by d + shift on the way, so that a diagonal solve costs no pass of its own.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs
from libc.stdlib cimport free
from libc.string cimport memset

from .common cimport (
    all_nonnegative, allocate, axpy, dot, flush_subnormals, gemm, require, restore_mode,
)


cdef extern from "passes.h" nogil:
    enum: FEW "MARE_FEW"
    ctypedef struct Mixing "mare_mixing":
        const double *mix
        const double *source
        const double *keep
        const double *d
        double *state
        double *out
        double shift
        Py_ssize_t made, used, kept, n
    void few_dots "mare_few_dots"(
        double *out, const double *a, int ka, const double *b, int kb, Py_ssize_t ld,
        const double *d, double shift, Py_ssize_t n,
    )
    void few_mixes "mare_few_mixes"(const Mixing *mixing)
    void store_mixes "mare_store_mixes"(
        const Mixing *mixing, const double *y, Py_ssize_t ld, Py_ssize_t start, Py_ssize_t length
    )

cdef enum:
    CHUNK = 512
    ONE_THREAD = 262144  # OpenBLAS runs a dgemm with m n k up to this on the calling thread


cdef void chunk_of_dots(
    double *out, const double *a, Py_ssize_t ka, const double *b, Py_ssize_t kb, Py_ssize_t n,
    const double *d, double shift, Py_ssize_t length, double *scaled,
) noexcept nogil:
    cdef Py_ssize_t i, j, ld = n
    if ka <= FEW and kb <= FEW:
        few_dots(out, a, ka, b, kb, n, d, shift, length)
        return
    if d:
        for i in range(ka):
            for j in range(length):
                scaled[i * CHUNK + j] = a[i * n + j] / (d[j] + shift)
        a, ld = scaled, CHUNK
    if min(ka, kb) > 4:
        gemm(ka, kb, length, 1, a, ld, b, n, 0, out, kb, True)
    else:
        for j in range(kb):
            for i in range(ka):
                out[i * kb + j] = dot(a + i * ld, b + j * n, length)


def dots(const double[:, ::1] a, const double[:, ::1] b, const double[::1] d=None, double shift=0):
    """(a / (d + shift)) @ b.T, with a rounding error that does not grow with the length."""
    cdef Py_ssize_t i, start = 0, n = a.shape[1], ka = a.shape[0], kb = b.shape[0]
    require(b.shape[1] == n and (d is None or d.shape[0] == n))
    result = np.zeros((ka, kb))
    if ka == 0 or kb == 0 or n == 0:
        return result
    cdef double[:, ::1] view = result
    cdef double *total = &view[0, 0]
    cdef const double *divisor = NULL
    if d is not None:
        divisor = &d[0]
    cdef double *part = allocate(2 * ka * kb + (ka * CHUNK if divisor else 0))
    cdef double *lost = part + ka * kb
    cdef double updated, taken
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        memset(lost, 0, ka * kb * sizeof(double))
        while start < n:
            chunk_of_dots(
                part, &a[0, start], ka, &b[0, start], kb, n, divisor + (start if divisor else 0),
                shift, min(CHUNK, n - start), lost + ka * kb,
            )
            for i in range(ka * kb):  # Knuth's two-sum keeps what each addition rounds away
                updated = total[i] + part[i]
                taken = updated - total[i]
                lost[i] += (total[i] - (updated - taken)) + (part[i] - taken)
                total[i] = updated
            start += CHUNK
        for i in range(ka * kb):
            if lost[i] == lost[i]:  # an infinite total leaves NaN here
                total[i] += lost[i]
        restore_mode(mode)
    free(part)
    return result


def combine(
    const double[:, ::1] mix, const double[:, ::1] source, const double[::1] keep,
    double[:, ::1] state, double[:, ::1] out, const double[::1] d=None, double shift=0,
):
    """With y = mix @ source / (d + shift): state = keep state + y[:k], and out = y[k:].

    `state` may be a part of `source`.
    """
    cdef Py_ssize_t length, start = 0, n = source.shape[1], kept = state.shape[0]
    cdef Py_ssize_t made = mix.shape[0], used = mix.shape[1]
    require(source.shape[0] == used > 0 and keep.shape[0] == kept and state.shape[1] == n)
    require(out.shape[0] == made - kept and out.shape[1] == n)
    require(d is None or d.shape[0] == n)
    if n == 0 or kept == 0:
        return
    cdef Mixing mixing = Mixing(
        &mix[0, 0], &source[0, 0], &keep[0], NULL, &state[0, 0], NULL, shift, made, used, kept, n
    )
    if d is not None:
        mixing.d = &d[0]
    if made > kept:
        mixing.out = &out[0, 0]
    cdef double *y = allocate(0 if made <= FEW else made * CHUNK)
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        if made <= FEW:
            few_mixes(&mixing)
        else:
            while start < n:
                length = min(CHUNK, n - start)
                gemm(made, length, used, 1, mixing.mix, used, mixing.source + start, n, 0, y, CHUNK)
                store_mixes(&mixing, y, CHUNK, start, length)
                start += length
        restore_mode(mode)
    free(y)


def product(const double[:, ::1] a, const double[:, ::1] b, bint trans=False):
    """a @ b, or a.T @ b, on SciPy's BLAS. NumPy's threads would compete with its threads."""
    cdef Py_ssize_t j, m = a.shape[<int>trans], k = a.shape[1 - trans], n = b.shape[1]
    require(b.shape[0] == k)
    if m == 0 or k == 0 or n == 0:
        return np.zeros((m, n))
    result = np.zeros((m, n)) if m == 1 else np.empty((m, n))
    cdef double[:, ::1] out = result
    # Woken BLAS threads spin long after a small job, and slow the caller more than they helped.
    cdef Py_ssize_t start = 0, height = ONE_THREAD // (n * k)
    if height < 8 or m > 100 * height:
        height = m
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        if m == 1:  # dgemm would spend its time packing b
            for j in range(k):
                axpy(&out[0, 0], (&a[0, 0])[j], &b[j, 0], n)
        else:
            while start < m:
                gemm(
                    min(height, m - start), n, k, 1, &a[0, 0] + start * (1 if trans else k),
                    a.shape[1], &b[0, 0], n, 0, &out[start, 0], n, False, trans,
                )
                start += height
        restore_mode(mode)
    return result


def add_weighted(double[:, ::1] y, const double[::1] d, const double[:, ::1] x, double factor):
    """y = factor (y + d x)."""
    cdef Py_ssize_t i, j
    require(x.shape[0] == y.shape[0] and x.shape[1] == y.shape[1] == d.shape[0])
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        for i in range(y.shape[0]):
            for j in range(y.shape[1]):
                y[i, j] = factor * (y[i, j] + d[j] * x[i, j])
        restore_mode(mode)


def is_nonnegative(const double[::1] x):
    """Whether all entries are finite and >= 0."""
    return x.shape[0] == 0 or all_nonnegative(&x[0], x.shape[0])


def extremes(const double[::1] x, double floor=NAN):
    """The least entry that is above `floor`, and the greatest; both NaN if any entry is."""
    cdef Py_ssize_t i
    cdef double least = INFINITY, greatest = -INFINITY, entry
    cdef bint missing = False
    with nogil:
        for i in range(x.shape[0]):
            entry = x[i]
            if entry < least and not entry <= floor:
                least = entry
            if not entry <= greatest:
                greatest, missing = entry, missing or entry != entry
    if missing:
        least = greatest = NAN
    return least, greatest


def misfit(const double[::1] stored, const double[::1] implied):
    """The largest |implied - stored| / stored, and where it is. NaN counts as infinite."""
    cdef Py_ssize_t i, where = 0
    require(stored.shape[0] == implied.shape[0])
    cdef double worst = 0, difference
    with nogil:
        for i in range(stored.shape[0]):
            difference = fabs(implied[i] - stored[i])
            if not difference <= worst * stored[i]:
                worst, where = difference / stored[i], i
                if not 0 <= worst < INFINITY:
                    worst = INFINITY
                    break
    return worst, where
