# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Passes over a few long vectors, a cache-sized chunk at a time.

Both passes can divide by d + shift on the way, so that a diagonal solve costs no pass of its own.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from .common cimport (
    axpy, blend, dot, flush_subnormals, gemm, multiply, reciprocal, require, restore_mode,
)

cdef enum:
    CHUNK = 256
    MANY = 100  # pairs of vectors above which dgemm beats plain loops


cdef double *allocate(Py_ssize_t count) except NULL:
    cdef double *memory = <double *>malloc((count + 1) * sizeof(double))
    if not memory:
        raise MemoryError
    return memory


def dots(const double[:, ::1] a, const double[:, ::1] b, const double[::1] d=None, double shift=0):
    """(a / (d + shift)) @ b.T, with a rounding error that does not grow with the length."""
    cdef Py_ssize_t i, j, length, start = 0, n = a.shape[1], ka = a.shape[0], kb = b.shape[0]
    require(b.shape[1] == n and (d is None or d.shape[0] == n))
    result = np.zeros((ka, kb))
    if ka == 0 or kb == 0:
        return result
    cdef double[:, ::1] view = result
    cdef double *total = &view[0, 0]
    cdef double *part = allocate(2 * ka * kb + (ka + 1) * CHUNK)
    cdef double *lost = part + ka * kb
    cdef double *weights = lost + ka * kb
    cdef double *scaled = weights + CHUNK
    cdef const double *left
    cdef bint divide = d is not None
    cdef Py_ssize_t ld = CHUNK if divide else n
    cdef double updated, taken
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        memset(lost, 0, ka * kb * sizeof(double))
        while start < n:
            length, left = min(CHUNK, n - start), &a[0, start]
            if divide:
                reciprocal(weights, &d[start], shift, length)
                for i in range(ka):
                    multiply(scaled + i * CHUNK, &a[i, start], weights, length)
                left = scaled
            if ka * kb > MANY and min(ka, kb) > 4:
                gemm(ka, kb, length, 1, left, ld, &b[0, start], n, 0, part, kb, True)
            else:
                for j in range(kb):
                    for i in range(ka):
                        part[i * kb + j] = dot(left + i * ld, &b[j, start], length)
            for i in range(ka * kb):  # Knuth's two-sum keeps what each addition rounds away
                updated = total[i] + part[i]
                taken = updated - total[i]
                lost[i] += (total[i] - (updated - taken)) + (part[i] - taken)
                total[i] = updated
            start += length
        for i in range(ka * kb):
            if lost[i] == lost[i]:  # an infinite total leaves NaN here
                total[i] += lost[i]
        restore_mode(mode)
    free(part)
    return result


def combine(
    const double[:, ::1] mix, const double[:, ::1] source, const double[::1] keep,
    double[:, ::1] state, double[:, ::1] out=None, const double[::1] d=None, double shift=0,
):
    """With y = mix @ source / (d + shift): state = keep state + y[:k], and out = y[k:].

    `state` may be a part of `source`.
    """
    cdef Py_ssize_t i, j, length, start = 0, n = source.shape[1], kept = state.shape[0]
    cdef Py_ssize_t made = mix.shape[0], used = mix.shape[1]
    require(source.shape[0] == used and keep.shape[0] == kept and state.shape[1] == n)
    require(made == kept if out is None else out.shape[0] == made - kept and out.shape[1] == n)
    require(d is None or d.shape[0] == n)
    cdef double *weights = allocate((made + 1) * CHUNK)
    cdef double *y = weights + CHUNK
    cdef bint divide = d is not None
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        for i in range(CHUNK):
            weights[i] = 1
        while start < n:
            length = min(CHUNK, n - start)
            if divide:
                reciprocal(weights, &d[start], shift, length)
            if made * used > MANY:
                gemm(made, length, used, 1, &mix[0, 0], used, &source[0, start], n, 0, y, CHUNK)
            else:
                memset(y, 0, made * CHUNK * sizeof(double))
                for j in range(used):
                    for i in range(made):
                        if mix[i, j] != 0:
                            axpy(y + i * CHUNK, mix[i, j], &source[j, start], length)
            for i in range(kept):
                blend(&state[i, start], keep[i], y + i * CHUNK, weights, length)
            for i in range(kept, made):
                blend(&out[i - kept, start], 0, y + i * CHUNK, weights, length)
            start += length
        restore_mode(mode)
    free(weights)


def product(const double[:, ::1] a, const double[:, ::1] b):
    """a @ b on SciPy's BLAS. NumPy's has its own threads, which would compete with these."""
    cdef Py_ssize_t j, m = a.shape[0], k = a.shape[1], n = b.shape[1]
    require(b.shape[0] == k)
    if m == 0 or k == 0 or n == 0:
        return np.zeros((m, n))
    result = np.zeros((m, n)) if m == 1 else np.empty((m, n))
    cdef double[:, ::1] out = result
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        if m == 1:  # dgemm would spend its time packing b
            for j in range(k):
                axpy(&out[0, 0], a[0, j], &b[j, 0], n)
        else:
            gemm(m, n, k, 1, &a[0, 0], k, &b[0, 0], n, 0, &out[0, 0], n)
        restore_mode(mode)
    return result


def extremes(const double[::1] x):
    """The least and the greatest entry in one pass; both NaN if any entry is."""
    cdef Py_ssize_t i
    cdef double least = INFINITY, greatest = -INFINITY, entry
    cdef bint missing = False
    with nogil:
        for i in range(x.shape[0]):
            entry = x[i]
            least = entry if entry < least else least
            greatest = entry if entry > greatest else greatest
            missing |= entry != entry
    return (np.nan, np.nan) if missing else (least, greatest)
