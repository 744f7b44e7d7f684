# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Passes over a few long vectors.

Both passes can divide by d + shift on the way, so that a diagonal solve costs no pass of its own.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .buffers cimport Matrix, optional_vector, reading, require, strided, vector, writing
from .primitives cimport (
    LONG_JOB, add_exactly, add_products, all_nonnegative, allocate, axpy, compensated,
    find_extremes, flush_subnormals, gemm, hear_signals, restore_mode, small_limit,
)


cdef extern from "vectors.h" nogil:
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
    ctypedef struct Probing "mare_probing":
        const double *a
        const double *b
        const double *d
        double *out
        double shift
        Py_ssize_t ka, kb, n
    void few_dots "mare_few_dots"(const Probing *probing, Py_ssize_t start, Py_ssize_t stop)
    void few_mixes "mare_few_mixes"(
        const Mixing *mixing, const Probing *probing, Py_ssize_t start, Py_ssize_t stop
    )
    void store_mixes "mare_store_mixes"(
        const Mixing *mixing, const double *y, Py_ssize_t ld, Py_ssize_t start, Py_ssize_t length
    )

cdef enum:
    CHUNK = 512
    ONE_THREAD = 262144  # OpenBLAS runs a dgemm with m n k up to this on the calling thread


cdef struct Sums:
    # (a / (d + shift)) @ b.T, gathered a chunk of columns at a time
    Probing chunk
    double *total
    double *lost  # by the additions to `total`
    double *scratch


cdef object begin_sums(Sums *sums, Matrix a, Matrix b, const double *d, double shift):
    """Return the array that will hold the totals. `end_sums` must follow."""
    require(a.columns == b.columns)
    cdef Py_ssize_t count = a.rows * b.rows
    result = np.zeros((a.rows, b.rows))
    sums.total = writing(result).at
    cdef double *work = allocate(2 * count + (a.rows * CHUNK if d else 0))
    sums.chunk = Probing(a.at, b.at, d, work, shift, a.rows, b.rows, a.columns)
    sums.lost, sums.scratch = work + count, work + 2 * count
    memset(sums.lost, 0, count * sizeof(double))
    return result


cdef bint are_few(const Probing *p) noexcept nogil:
    return p.ka <= FEW and p.kb <= FEW and (p.d != NULL or p.n > CHUNK)


cdef void chunk_of_dots(const Sums *sums, Py_ssize_t start, Py_ssize_t length) noexcept nogil:
    cdef const Probing *p = &sums.chunk
    cdef Py_ssize_t i, j, ka = p.ka, kb = p.kb, n = p.n, ld = n
    cdef const double *a = p.a + start
    cdef const double *b = p.b + start
    if are_few(p):
        few_dots(p, start, start + length)
        return
    if p.d:
        for i in range(ka):
            for j in range(length):
                sums.scratch[i * CHUNK + j] = a[i * n + j] / (p.d[start + j] + p.shift)
        a, ld = sums.scratch, CHUNK
    if min(ka, kb) > 4 and max(ka, kb) > FEW:
        gemm(ka, kb, length, 1, a, ld, b, n, 0, p.out, kb, True)
    else:
        for i in range(ka):
            add_products(p.out + i * kb, NULL, b, n, kb, a + i * ld, length)


cdef void add_chunk(Sums *sums) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(sums.chunk.ka * sums.chunk.kb):
        add_exactly(sums.total + i, sums.lost + i, sums.chunk.out[i])


cdef void end_sums(Sums *sums) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(sums.chunk.ka * sums.chunk.kb):
        sums.total[i] = compensated(sums.total[i], sums.lost[i])
    free(sums.chunk.out)


def dots(a, b, d=None, double shift=0):
    """(a / (d + shift)) @ b.T, with a rounding error that does not grow with the length."""
    cdef Matrix first = reading(a)
    cdef Py_ssize_t start = 0, n = first.columns
    cdef Sums sums
    result = begin_sums(&sums, first, reading(b), optional_vector(d, n), shift)
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        while start < n:
            chunk_of_dots(&sums, start, min(CHUNK, n - start))
            add_chunk(&sums)
            start += CHUNK
        end_sums(&sums)
        restore_mode(mode)
    return result


cdef void chunk_of_mixes(
    const Mixing *m, const Sums *sums, Py_ssize_t start, Py_ssize_t length, double *work
) noexcept nogil:
    """Also take the chunk of `sums`, unless that is NULL."""
    cdef Probing none = Probing(NULL, NULL, NULL, NULL, 0, 0, 0, 0)
    cdef bint fused = sums != NULL and are_few(&sums.chunk)
    if m.used <= FEW:
        few_mixes(m, &sums.chunk if fused else &none, start, start + length)
    else:
        gemm(m.made, length, m.used, 1, m.mix, m.used, m.source + start, m.n, 0, work, CHUNK)
        store_mixes(m, work, CHUNK, start, length)
    if sums != NULL and not fused:
        chunk_of_dots(sums, start, length)


def combine(mix, source, keep, state, out, d=None, double shift=0, probes=None, double ahead=0):
    """With y = mix @ source / (d + shift): state = keep state + y[:k], and out = y[k:].

    `state` may be a part of `source`. With `probes`, this returns dots(probes, source, d, ahead)
    of the new source, taken while each chunk is still in cache.
    """
    cdef Matrix weights = reading(mix), old = reading(source)
    cdef Matrix kept = writing(state), rest = writing(out)
    cdef Py_ssize_t start = 0, n = old.columns, made = weights.rows
    require(old.rows == weights.columns > 0 and kept.rows + rest.rows == made)
    require(kept.columns == rest.columns == n)
    cdef Mixing mixing = Mixing(
        weights.at, old.at, vector(keep, kept.rows), optional_vector(d, n), kept.at, rest.at, shift,
        made, old.rows, kept.rows, n,
    )
    cdef double *work = NULL
    if old.rows > FEW:
        scratch = np.empty((made, CHUNK))
        work = writing(scratch).at
    cdef Sums sums
    cdef bint probing = probes is not None
    result = begin_sums(&sums, reading(probes), old, mixing.d, ahead) if probing else None
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        while start < n:
            chunk_of_mixes(&mixing, &sums if probing else NULL, start, min(CHUNK, n - start), work)
            if probing:
                add_chunk(&sums)
            start += CHUNK
        if probing:
            end_sums(&sums)
        restore_mode(mode)
    return result


def product(a, b, bint trans=False):
    """a @ b, or a.T @ b, on SciPy's BLAS. NumPy's threads would compete with its threads."""
    cdef Matrix left = reading(a), right = reading(b)
    cdef Py_ssize_t k = right.rows, n = right.columns, m = left.columns if trans else left.rows
    require(k == (left.rows if trans else left.columns))
    if m == 0 or k == 0 or n == 0:
        return np.zeros((m, n))
    result = np.zeros((m, n)) if m == 1 else np.empty((m, n))
    cdef double *out = writing(result).at
    # Woken BLAS threads spin long after a small job, and slow the caller more than they helped.
    cdef Py_ssize_t j, start = 0, most = max(ONE_THREAD, <Py_ssize_t>small_limit(n, k) - 1)
    cdef Py_ssize_t height = most // (n * k) // 4 * 4
    if 8 * n * k > ONE_THREAD or <double>m * n * k > 100 * ONE_THREAD:
        height = m
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        if m == 1:  # dgemm would spend its time packing b
            for j in range(k):
                axpy(out, left.at[j], right.at + j * n, n)
        else:
            while start < m:
                gemm(
                    min(height, m - start), n, k, 1, left.at + start * (1 if trans else k),
                    left.columns, right.at, n, 0, out + start * n, n, False, trans,
                )
                start += height
        restore_mode(mode)
    return result


def add_outer_products(total, left, right):
    """total += left.T @ right."""
    cdef Matrix out = writing(total), a = reading(left), b = reading(right)
    require(a.rows == b.rows and a.columns == out.rows > 0 and b.columns == out.columns > 0)
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        gemm(
            out.rows, out.columns, a.rows, 1, a.at, a.columns, b.at, b.columns, True, out.at,
            out.columns, False, True,
        )
        restore_mode(mode)


def powers(M, x, Py_ssize_t count):
    """The rows x, M x, M^2 x, and so on, `count` in all."""
    cdef Matrix square = reading(M)
    cdef Py_ssize_t k, n = square.rows
    require(square.columns == n and count > 0)
    result = np.empty((count, n))
    cdef double *out = writing(result).at
    memcpy(out, vector(x, n), n * sizeof(double))
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        try:
            for k in range(count - 1):
                add_products(out + (k + 1) * n, NULL, square.at, n, n, out + k * n, n)
                if n > LONG_JOB:
                    hear_signals()
        finally:
            restore_mode(mode)
    return result


def add_weighted(y, d, x, double factor):
    """y = factor (y + d x)."""
    cdef Matrix total = writing(y), added = reading(x)
    cdef Py_ssize_t i, j, n = total.columns
    require(added.rows == total.rows and added.columns == n)
    cdef const double *weights = vector(d, n)
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        for i in range(total.rows):
            for j in range(n):
                total.at[i * n + j] = factor * (
                    total.at[i * n + j] + weights[j] * added.at[i * n + j]
                )
        restore_mode(mode)


def changes(new, old, double floor):
    """|new - old| / max(|new|, floor), entry by entry."""
    cdef Matrix a = strided(new), b = strided(old)
    require(a.rows == b.rows and a.columns == b.columns)
    result = np.empty((a.rows, a.columns))
    cdef double *out = writing(result).at
    cdef Py_ssize_t i, j
    cdef double x
    with nogil:
        for i in range(a.rows):
            for j in range(a.columns):
                x = a.at[i * a.down + j * a.across]
                out[j] = fabs(x - b.at[i * b.down + j * b.across]) / max(fabs(x), floor)
            out += a.columns
    return result


def row_sums(M):
    """The sum of each row. On a small matrix, NumPy's takes several times as long to call."""
    cdef Matrix a = strided(M)
    result = np.empty(a.rows)
    cdef double *out = writing(result, 1).at
    cdef double total, lost
    cdef Py_ssize_t i, j
    for i in range(a.rows):
        total = lost = 0
        for j in range(a.columns):
            add_exactly(&total, &lost, a.at[i * a.down + j * a.across])
        out[i] = compensated(total, lost)
    return result


def is_nonnegative(x):
    """Whether all entries of a vector are finite and >= 0."""
    cdef Matrix entries = reading(x, 1)
    return all_nonnegative(entries.at, entries.columns)


def extremes(x, double floor=NAN):
    """The least entry that is above `floor`, and the greatest; both NaN if any entry is."""
    cdef Matrix entries = reading(x, 1)
    cdef double least, greatest
    with nogil:
        find_extremes(entries.at, entries.columns, floor, &least, &greatest)
    return least, greatest


def modulus_range(values):
    """The least modulus in a matrix that is not zero, and the greatest, for which NaN is inf."""
    cdef Matrix M = reading(values)
    cdef double x, least = INFINITY, greatest = 0
    cdef Py_ssize_t i
    with nogil:
        for i in range(M.rows * M.columns):
            x = fabs(M.at[i])
            if 0 < x < least:
                least = x
            if not x <= greatest:
                greatest = x if x == x else INFINITY
    return least, greatest


def misfit(stored, implied):
    """The largest |implied - stored| / stored, and where it is. NaN counts as infinite."""
    cdef Matrix entries = reading(stored, 1)
    cdef const double *other = vector(implied, entries.columns)
    cdef Py_ssize_t i, where = 0
    cdef double worst = 0, difference
    with nogil:
        for i in range(entries.columns):
            difference = fabs(other[i] - entries.at[i])
            if not difference <= worst * entries.at[i]:
                worst, where = difference / entries.at[i], i
                if not 0 <= worst < INFINITY:
                    worst = INFINITY
                    break
    return worst, where
