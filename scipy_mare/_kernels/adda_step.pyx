# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The accurate doubling step on P = [[E, G], [H, F]], with one inverse a step.

With S = (I - G H)^-1, a step is

    H += (F H)(S E)      E <- E (S E)
    G += E (S G F)       F <- F F + (F H)(S G F)

and w = u - P u is carried along, because it gives the triplet of I - G H.

Once the time span of a step passes the mixing time, E and F have rank one in every entry, and
all but the inverse costs O(n^2). A critical problem spends most of its steps there.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy

from .buffers cimport require, vector, writing
from .outer_products cimport (
    Block, Lines, add_image, add_to, block, has_rank_one, outer, outer_product, row_times, scale,
    scale_rows,
)
from .primitives cimport (
    LONG_JOB, add_products, flush_subnormals, gemm, hear_signals, restore_mode,
)
from .gth_dense cimport invert, invert_workspace


cpdef double doubling_error(double change, double amplification) noexcept:
    """The error left by a doubling step that changed no entry by more than `change`.

    If the step added at most change * X to X, the next adds at most change^2 * X, times the
    norm of the inverse kernel. Close to criticality that norm is large, and the error halves.
    This holds for an entry's own size, so a change must not count atol / tol as a part of it.
    """
    if change != change:
        return INFINITY
    return min(change, 4 * amplification * change * change) if change < 0.5 else max(change, 1)


cdef struct Blocks:
    Block E, G, H, F


cdef Blocks split(double *P, Py_ssize_t n, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t ld = n + m
    cdef Blocks blocks
    blocks.E, blocks.G = block(P, n, n, ld), block(P + n, n, m, ld)
    blocks.H, blocks.F = block(P + n * ld, m, n, ld), block(P + n * ld + n, m, m, ld)
    return blocks


cdef class Doubling:
    """The state of the iteration. Work that only a further step needs is put off until then.

    The caller writes the off-diagonal part of -W to `N`, with the n rows of D first, and then
    calls `start`.
    """

    cdef readonly object N
    cdef double *u
    cdef double *w
    cdef double *rest  # w + diag(E, F) u, the part of u that G and H do not account for
    cdef double *vector
    cdef double *image
    cdef double *work
    cdef Py_ssize_t n, m
    cdef Blocks now, next
    cdef Block GH, S, SE, FH, GF, SGF
    cdef Lines step_G, step_H
    cdef bint outer_G, outer_H  # whether `step_G` and `step_H` are the last increments
    cdef double floor
    cdef double[2] changes
    cdef bint[2] updated
    cdef bint has_SE, has_FH, has_SGF
    cdef bint stepped
    cdef double amplification
    cdef readonly double exposure  # the largest change of a step, times the norm of its S
    cdef readonly double horizon  # the levels that the iterate spans
    cdef readonly int steps

    def __init__(self, Py_ssize_t m, Py_ssize_t n, double floor):
        require(m > 0 and n > 0)
        cdef Py_ssize_t size = m + n
        cdef Py_ssize_t scratch = max(invert_workspace(size), 3 * n * size + 4 * n + 1)
        # One large block is reused by the next call, where several would be paged in anew.
        storage = np.empty((2 * size + 10 + scratch // size, size))
        cdef double *memory = writing(storage).at
        self.N, self.n, self.m, self.floor = storage[:size], n, m, floor
        self.next, self.now = split(memory, n, m), split(memory + size * size, n, m)
        self.u = memory + 2 * size * size
        self.w, self.rest = self.u + size, self.u + 2 * size
        self.vector, self.image = self.u + 3 * size, self.u + 4 * size
        self.step_G = Lines(self.u + 5 * size, self.u + 6 * size, self.image)
        self.step_H = Lines(self.u + 7 * size, self.u + 8 * size, self.image)
        self.work = self.u + 9 * size
        self.GH = block(self.work, n, n, n)
        self.S = block(self.GH.at + n * n, n, n, n)
        self.SE = block(self.S.at + n * n, n, n, n)
        self.FH = block(self.SE.at + n * n, m, n, n)
        self.GF = block(self.FH.at + m * n, n, m, m)
        self.SGF = block(self.GF.at + m * n, n, m, m)

    def start(self, u, v, choose_shifts):
        """`choose_shifts` takes the largest diagonal entries of A and D, and returns s and t."""
        cdef Py_ssize_t i, n = self.n, size = self.n + self.m
        cdef const double *leak = vector(v, size)
        cdef double s, t
        cdef double[2] largest = [0, 0]
        cdef double *base = self.rest  # which is not needed yet
        memcpy(self.u, vector(u, size), size * sizeof(double))
        add_products(base, leak, self.next.E.at, size, size, self.u, size)
        for i in range(size):
            base[i] /= self.u[i]
            largest[i < n] = max(largest[i < n], base[i])
        s, t = choose_shifts(largest[0], largest[1])
        self.horizon = 1 / s + 1 / t
        for i in range(size):
            base[i] = (s if i < n else t) - base[i]
        cdef unsigned mode
        with nogil:
            mode = flush_subnormals()
            try:
                self.transform(leak, base, s, t)
            finally:
                restore_mode(mode)

    cdef int transform(
        self, const double *v, const double *slack, double s, double t
    ) except -1 nogil:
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
        if invert(Z, size, size, self.u, self.image, self.work) >= 0:
            raise FloatingPointError("the shifted matrix W has a pivot that is not positive")
        # The diagonal of (s + t) Z - I would cancel; that of Z (N + diag(slack)) is the same.
        for i in range(size):
            diagonal[i] = Z[i * size + i] * slack[i]
        for tile in range(0, size, 64):
            for i in range(size):
                part = 0
                for j in range(tile, min(tile + 64, size)):
                    part += Z[i * size + j] * N[j * size + i]
                diagonal[i] += part
        add_products(self.w, NULL, Z, size, size, v, size)
        scale(self.now.E, g * (t / s))
        scale(self.now.G, g)
        scale(self.now.H, g)
        scale(self.now.F, g * (s / t))
        for i in range(size):
            self.w[i] *= g / (s if i < n else t)
            Z[i * size + i] = diagonal[i] * (t / s if i < n else s / t)
        add_image(self.rest, self.w, self.now.E, self.u)
        add_image(self.rest + n, self.w + n, self.now.F, self.u + n)
        return 0

    cdef int product(self, Block out, Block a, Block b, bint add=False) except -1 nogil:
        """out = a b, or out += a b."""
        gemm(a.rows, b.columns, a.columns, 1, a.at, a.ld, b.at, b.ld, add, out.at, out.ld)
        if self.m + self.n > LONG_JOB:
            hear_signals()
        return 0

    cdef int share(self, bint FH, bint SE, bint SGF) except -1 nogil:
        """Form these partial products, unless the step has them already."""
        if FH and not self.has_FH:
            self.product(self.FH, self.now.F, self.now.H)
        if SE and not self.has_SE:
            self.product(self.SE, self.S, self.now.E)
        if SGF and not self.has_SGF:
            self.product(self.GF, self.now.G, self.now.F)
            self.product(self.SGF, self.S, self.GF)
        self.has_FH, self.has_SE = self.has_FH or FH, self.has_SE or SE
        self.has_SGF = self.has_SGF or SGF
        return 0

    cpdef double advance(self, bint upper, bint step=True) except? -1:
        """Bring G up to date if `upper`, else H, and return the error that is left in it.

        With `step` false, it only catches up with the step that the other one has taken.
        """
        require(step or self.stepped)
        cdef unsigned mode
        with nogil:
            mode = flush_subnormals()
            try:
                if step and self.stepped:
                    self.finish()
                if step:
                    self.begin()
                self.update(upper)
            finally:
                restore_mode(mode)
        self.steps += step
        self.horizon *= 1 + step
        self.exposure = max(self.exposure, self.changes[upper] * self.amplification)
        return doubling_error(self.changes[upper], self.amplification)

    def converge(self, bint upper, double target, int most_steps):
        """Advance until the error is within the target, and return whether it is."""
        while self.advance(upper) > target:
            if self.steps == most_steps:
                return False
        return True

    cdef int begin(self) except -1 nogil:
        cdef Py_ssize_t i, n = self.n
        self.stepped, self.updated[0], self.updated[1] = True, False, False
        self.has_FH = self.has_SE = self.has_SGF = False
        if not (self.outer_G and self.outer_H):
            self.product(self.GH, self.now.G, self.now.H)
        memcpy(self.S.at, self.GH.at, n * n * sizeof(double))
        add_image(self.image, self.rest, self.now.G, self.rest + n)
        if invert(self.S.at, n, n, self.u, self.image, self.SE.at) >= 0:
            raise FloatingPointError("I - G H has a pivot that is not positive")
        add_image(self.image, NULL, self.S, self.u)
        self.amplification = 1
        for i in range(n):
            self.amplification = max(self.amplification, self.image[i] / self.u[i])
        return 0

    cdef int update(self, bint upper) except -1 nogil:
        if self.updated[upper]:
            return 0
        cdef Block E = self.now.E, G = self.now.G, H = self.now.H, F = self.now.F, S = self.S
        if upper:
            self.outer_G = outer_product(self.next.G, [E, S, G, F], 4, False, self.step_G)
            if not self.outer_G:
                self.share(FH=False, SE=False, SGF=True)
                self.product(self.next.G, E, self.SGF)
            self.changes[1] = add_to(self.next.G, G, self.floor)
        else:
            self.outer_H = outer_product(self.next.H, [F, H, S, E], 4, False, self.step_H)
            if not self.outer_H:
                self.share(FH=True, SE=True, SGF=False)
                self.product(self.next.H, self.FH, self.SE)
            self.changes[0] = add_to(self.next.H, H, self.floor)
        self.updated[upper] = True
        return 0

    cdef void update_loop(self) noexcept nogil:
        """G H += G dH + dG (H + dH), for increments of rank one."""
        cdef Py_ssize_t n = self.n
        cdef Block H = self.next.H
        add_image(self.vector, NULL, self.now.G, self.step_H.column)
        outer(self.GH.at, n, n, n, self.vector, self.step_H.row, True)
        row_times(self.vector, self.step_G.row, H.at, H.ld, H.rows, n)
        outer(self.GH.at, n, n, n, self.step_G.column, self.vector, True)

    cdef int finish(self) except -1 nogil:
        cdef Py_ssize_t n = self.n
        cdef double *w = self.w
        cdef Block E = self.now.E, G = self.now.G, H = self.now.H, F = self.now.F, S = self.S
        self.update(False)
        self.update(True)
        if self.outer_G and self.outer_H:
            self.update_loop()
        cdef Lines lines = self.step_G  # free again
        if not outer_product(self.next.E, [E, S, E], 3, False, lines):
            self.share(FH=False, SE=True, SGF=False)
            self.product(self.next.E, E, self.SE)
        if not outer_product(self.next.F, [F, F], 2, False, lines):
            self.product(self.next.F, F, F)
        if not outer_product(self.next.F, [F, H, S, G, F], 5, True, lines):
            self.share(FH=True, SE=False, SGF=True)
            self.product(self.next.F, self.FH, self.SGF, True)
        add_image(self.image, w, G, w + n)
        add_image(self.vector, NULL, S, self.image)
        add_image(self.image + n, w + n, H, self.vector)
        add_image(w + n, w + n, F, self.image + n)
        add_image(w, w, E, self.vector)
        self.now, self.next = self.next, self.now
        self.rebalance(&self.now.E, self.now.G, 0, n)
        self.rebalance(&self.now.F, self.now.H, n, 0)
        return 0

    cdef void rebalance(
        self, Block *square, Block beside, Py_ssize_t own, Py_ssize_t other
    ) noexcept nogil:
        """Squaring doubles any error in P u + w = u, so scale E or F to restore that identity.

        `own` and `other` are where the parts of u begin that go with the two blocks.
        """
        cdef Py_ssize_t i
        cdef double *factors = self.vector
        cdef double *rest = self.rest + own
        add_image(rest, NULL, square[0], self.u + own)
        add_image(factors, self.w + own, beside, self.u + other)
        for i in range(square.rows):
            factors[i] = self.u[own + i] / (factors[i] + rest[i])
            rest[i] = self.w[own + i] + factors[i] * rest[i]
        scale_rows(square.at, square.ld, square.rows, square.columns, factors, 1)
        square.rank_one = has_rank_one(square[0])

    def iterate(self, bint upper):
        """A copy of the newest G if `upper`, else H."""
        cdef Blocks newest = self.next if self.updated[upper] else self.now
        cdef Block part = newest.G if upper else newest.H
        result = np.empty((part.rows, part.columns))
        cdef double *out = writing(result).at
        cdef Py_ssize_t i
        for i in range(part.rows):
            memcpy(out + i * part.columns, part.at + i * part.ld, part.columns * sizeof(double))
        return result
