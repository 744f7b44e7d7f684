# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The accurate doubling step on P = [[E, G], [H, F]], with one inverse a step.

With S = (I - G H)^-1, a step is

    H += (F H)(S E)      E <- E (S E)
    G += E (S G F)       F <- F F + (F H)(S G F)

and w = u - P u is carried along, because it gives the triplet of I - G H.

Once the time span of a step passes the mixing time, E and F have rank one in every entry, and
all products but G H cost O(n^2). A critical problem spends most of its steps there.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport fabs
from libc.string cimport memcpy, memset

from .common cimport (
    accumulate, axpy, dot, flush_subnormals, gemm, rank_one, require, restore_mode,
)
from .dense cimport invert, invert_workspace

cdef Py_ssize_t SMALL = 24  # rows below which dgemm is as fast as an outer product
cdef double PIVOT = 1e-15  # dividing by a smaller entry could magnify what has underflowed
cdef double ROUNDING = 32 * DBL_EPSILON


cdef struct Block:
    double *at
    Py_ssize_t rows, columns, ld
    bint rank_one  # each entry is, to rounding, given by the first row and column


cdef struct Blocks:
    Block E, G, H, F


cdef inline Block block(double *at, Py_ssize_t m, Py_ssize_t n, Py_ssize_t ld) noexcept nogil:
    return Block(at, m, n, ld, False)


cdef Blocks split(double *P, Py_ssize_t n, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t ld = n + m
    cdef Blocks blocks
    blocks.E, blocks.G = block(P, n, n, ld), block(P + n, n, m, ld)
    blocks.H, blocks.F = block(P + n * ld, m, n, ld), block(P + n * ld + n, m, m, ld)
    return blocks


cdef bint has_rank_one(Block a) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double ratio
    if a.rows < SMALL or not a.at[0] > PIVOT:
        return False
    for i in range(1, a.rows):
        ratio = a.at[i * a.ld] / a.at[0]
        for j in range(a.columns):
            if not fabs(ratio * a.at[j] - a.at[i * a.ld + j]) <= ROUNDING * a.at[i * a.ld + j]:
                return False
    return True


cdef bint outer_product(Block *out, Block a, Block b, bint add, double *work) noexcept nogil:
    """Form a b in O(n^2) if either has rank one. Return whether one has."""
    cdef Py_ssize_t i
    cdef double *column = work
    cdef double *row = work + a.rows
    if a.rank_one and a.at[0] > PIVOT:
        for i in range(a.rows):
            column[i] = a.at[i * a.ld] / a.at[0]
        memset(row, 0, b.columns * sizeof(double))
        for i in range(b.rows):
            axpy(row, a.at[i], b.at + i * b.ld, b.columns)
    elif b.rank_one and b.at[0] > PIVOT:
        for i in range(b.rows):
            row[i] = b.at[i * b.ld]
        for i in range(a.rows):
            column[i] = dot(a.at + i * a.ld, row, a.columns)
        for i in range(b.columns):
            row[i] = b.at[i] / b.at[0]
    else:
        return False
    for i in range(0 if add else out.rows):
        memset(out.at + i * out.ld, 0, out.columns * sizeof(double))
    rank_one(out.at, out.ld, out.rows, column, 1, 1, row, out.columns)
    return True


cdef void add_image(double *out, const double *start, Block a, const double *x) noexcept nogil:
    """out = start + a x."""
    cdef Py_ssize_t i
    for i in range(a.rows):
        out[i] = start[i] + dot(a.at + i * a.ld, x, a.columns)


cdef double add_to(Block increment, Block old, double floor) noexcept nogil:
    """Add `old` to `increment`, and return the largest relative change."""
    cdef Py_ssize_t i
    cdef double change = 0
    for i in range(old.rows):
        change = accumulate(
            increment.at + i * increment.ld, old.at + i * old.ld, floor, change, old.columns
        )
    return change


cdef void scale_row(double *row, Py_ssize_t n, double factor) noexcept nogil:
    # Subnormal numbers are dropped here, since BLAS threads keep their own floating-point mode.
    cdef Py_ssize_t j
    for j in range(n):
        row[j] = 0 if row[j] * factor < DBL_MIN else row[j] * factor


cdef class Doubling:
    """The state of the iteration. Work that only a further step needs is put off until then.

    `N` is the off-diagonal part of -W, and is consumed. Its first n rows belong to D.
    `choose_shifts` takes the largest diagonal entries of A and D, and returns s and t.
    """

    cdef object storage
    cdef const double[::1] u
    cdef double *w
    cdef double *vector
    cdef double *image
    cdef double *lines
    cdef double *work
    cdef Py_ssize_t n, m
    cdef Blocks now, next
    cdef Block S, SE, FH, GF, SGF
    cdef double floor
    cdef double[2] changes
    cdef bint[2] updated
    cdef bint started
    cdef readonly double amplification

    def __init__(
        self, double[:, ::1] N, Py_ssize_t n, const double[::1] u, const double[::1] v,
        choose_shifts, double floor,
    ):
        cdef Py_ssize_t size = N.shape[0], m = size - n
        require(N.shape[1] == u.shape[0] == v.shape[0] == size and 0 < n < size)
        cdef Py_ssize_t scratch = max(invert_workspace(size), 2 * n * n + 3 * m * n + 4 * n + 1)
        cdef double[::1] memory = np.empty(size * size + 5 * size + scratch)
        self.storage, self.u, self.n, self.m, self.floor = (N, memory), u, n, m, floor
        self.now, self.next = split(&memory[0], n, m), split(&N[0, 0], n, m)
        self.w = &memory[size * size]
        self.vector, self.image = self.w + size, self.w + 2 * size
        self.lines, self.work = self.w + 3 * size, self.w + 5 * size
        self.S = block(self.work, n, n, n)
        self.SE = block(self.S.at + n * n, n, n, n)
        self.FH = block(self.SE.at + n * n, m, n, n)
        self.GF = block(self.FH.at + m * n, n, m, m)
        self.SGF = block(self.GF.at + m * n, n, m, m)
        cdef Py_ssize_t i
        cdef double s, t
        cdef double[2] largest = [0, 0]
        for i in range(size):
            self.lines[i] = (v[i] + dot(&N[i, 0], &u[0], size)) / u[i]
            largest[i < n] = max(largest[i < n], self.lines[i])
        s, t = choose_shifts(largest[0], largest[1])
        for i in range(size):
            self.lines[i] = (s if i < n else t) - self.lines[i]
        cdef unsigned mode
        cdef bint failed
        with nogil:
            mode = flush_subnormals()
            failed = self.start(&v[0], self.lines, s, t)
            restore_mode(mode)
        if failed:
            raise FloatingPointError("the shifted matrix W has a pivot that is not positive")

    cdef bint start(
        self, const double *v, const double *slack, double s, double t
    ) noexcept nogil:
        """P = diag(t, s) ((s + t) Z - I) diag(1/s, 1/t), with Z = (W + diag(t, s))^-1.

        `slack` is s - diag(D) followed by t - diag(A).
        """
        cdef Py_ssize_t i, j, tile, n = self.n, size = self.n + self.m
        cdef double *Z = self.now.E.at
        cdef double *N = self.next.E.at
        cdef double *diagonal = self.vector
        cdef double g = s + t, part
        memcpy(Z, N, size * size * sizeof(double))
        for i in range(size):
            self.image[i] = v[i] + (t if i < n else s) * self.u[i]
        if invert(Z, size, size, &self.u[0], self.image, self.work) >= 0:
            return True
        # The diagonal of (s + t) Z - I would cancel; that of Z (N + diag(slack)) is the same.
        for i in range(size):
            diagonal[i] = Z[i * size + i] * slack[i]
        for tile in range(0, size, 64):
            for i in range(size):
                part = 0
                for j in range(tile, min(tile + 64, size)):
                    part += Z[i * size + j] * N[j * size + i]
                diagonal[i] += part
        for i in range(size):
            self.w[i] = dot(Z + i * size, v, size) * (g / (s if i < n else t))
            scale_row(Z + i * size, n, g * (t / s) if i < n else g)
            scale_row(Z + i * size + n, size - n, g if i < n else g * (s / t))
            Z[i * size + i] = diagonal[i] * (t / s if i < n else s / t)
        return False

    cdef int product(self, Block *out, Block a, Block b, bint add=False) except -1:
        """out = a b, or out += a b. Ctrl-C is heard between products."""
        cdef unsigned mode
        with nogil:
            mode = flush_subnormals()
            out.rank_one = outer_product(out, a, b, add, self.lines)
            if not out.rank_one:
                gemm(a.rows, b.columns, a.columns, 1, a.at, a.ld, b.at, b.ld, add, out.at, out.ld)
            restore_mode(mode)
        return PyErr_CheckSignals()

    def step(self):
        """Begin a step. `change` then does the work for H or for G."""
        if self.started:
            self.finish()
        self.started, self.updated[0], self.updated[1] = True, False, False
        self.product(&self.S, self.now.G, self.now.H)
        cdef Py_ssize_t i, failed, n = self.n
        cdef const double *u = &self.u[0]
        cdef unsigned mode
        with nogil:
            mode = flush_subnormals()
            add_image(self.vector, self.w, self.now.E, u)
            add_image(self.vector + n, self.w + n, self.now.F, u + n)
            add_image(self.image, self.vector, self.now.G, self.vector + n)
            failed = invert(self.S.at, n, n, u, self.image, self.SE.at)
            self.amplification = 1
            for i in range(n):
                self.amplification = max(self.amplification, dot(self.S.at + i * n, u, n) / u[i])
            restore_mode(mode)
        if failed >= 0:
            raise FloatingPointError("I - G H has a pivot that is not positive")

    cpdef double change(self, bint upper) except -1:
        """Update G if `upper`, else H, once a step. Return its largest relative change."""
        require(self.started)
        if not self.updated[upper]:
            if upper:
                self.product(&self.GF, self.now.G, self.now.F)
                self.product(&self.SGF, self.S, self.GF)
                self.product(&self.next.G, self.now.E, self.SGF)
                self.changes[1] = add_to(self.next.G, self.now.G, self.floor)
            else:
                self.product(&self.FH, self.now.F, self.now.H)
                self.product(&self.SE, self.S, self.now.E)
                self.product(&self.next.H, self.FH, self.SE)
                self.changes[0] = add_to(self.next.H, self.now.H, self.floor)
            self.updated[upper] = True
        return self.changes[upper]

    cdef int finish(self) except -1:
        cdef Py_ssize_t i, n = self.n, size = self.n + self.m
        cdef double *w = self.w
        cdef double *row
        cdef const double *u = &self.u[0]
        cdef double factor
        cdef unsigned mode
        self.change(False)
        self.change(True)
        self.product(&self.next.E, self.now.E, self.SE)
        self.product(&self.next.F, self.now.F, self.now.F)
        self.product(&self.next.F, self.FH, self.SGF, True)
        with nogil:
            mode = flush_subnormals()
            add_image(self.image, w, self.now.G, w + n)
            for i in range(n):
                self.vector[i] = dot(self.S.at + i * n, self.image, n)
            add_image(self.image + n, w + n, self.now.F, w + n)
            add_image(w + n, self.image + n, self.FH, self.vector)
            add_image(w, w, self.now.E, self.vector)
            self.now, self.next = self.next, self.now
            # Squaring doubles any error in P u + w = u, so restore that identity.
            for i in range(size):
                row = self.now.E.at + i * size
                factor = u[i] / (w[i] + dot(row, u, size))
                scale_row(row, n, factor if i < n else 1)
                scale_row(row + n, size - n, 1 if i < n else factor)
            self.now.G.rank_one = self.now.H.rank_one = False  # only their increments had
            self.now.E.rank_one = has_rank_one(self.now.E)
            self.now.F.rank_one = has_rank_one(self.now.F)
            restore_mode(mode)
        return 0

    def iterate(self, bint upper):
        """A copy of the newest G if `upper`, else H."""
        cdef Blocks newest = self.next if self.updated[upper] else self.now
        cdef Block part = newest.G if upper else newest.H
        result = np.empty((part.rows, part.columns))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t i
        for i in range(part.rows):
            memcpy(&out[i, 0], part.at + i * part.ld, part.columns * sizeof(double))
        return result
