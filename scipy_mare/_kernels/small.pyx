# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The algebra on small matrices inside a step. In NumPy, call overhead would dominate it."""

import numpy as np

from libc.math cimport INFINITY, fabs

from .common cimport require


cdef struct View:
    double *at
    Py_ssize_t rows, columns, down, across


cdef inline View view(const double[:, ::1] a) noexcept:
    cdef double *at = NULL
    if a.shape[0] and a.shape[1]:
        at = <double *>&a[0, 0]
    return View(at, a.shape[0], a.shape[1], a.shape[1], 1)


cdef inline double *entry(View a, Py_ssize_t i, Py_ssize_t j=0) noexcept:
    return a.at + i * a.down + j * a.across


cdef inline View T(View a) noexcept:
    return View(a.at, a.columns, a.rows, a.across, a.down)


cdef inline View rows(View a, Py_ssize_t start, Py_ssize_t count=1) noexcept:
    return View(entry(a, start), count, a.columns, a.down, a.across)


cdef inline View columns(View a, Py_ssize_t start, Py_ssize_t count=1) noexcept:
    return T(rows(T(a), start, count))


cdef View add(View out, View a, double weight=1) noexcept:
    """out += weight a."""
    cdef Py_ssize_t i, j
    for i in range(a.rows):
        for j in range(a.columns):
            entry(out, i, j)[0] += weight * entry(a, i, j)[0]
    return out


cdef View add_product(View out, View a, View b, double weight=1) noexcept:
    """out += weight a b."""
    cdef Py_ssize_t i, j, k
    cdef double total
    for i in range(a.rows):
        for j in range(b.columns):
            total = 0
            for k in range(a.columns):
                total += entry(a, i, k)[0] * entry(b, k, j)[0]
            entry(out, i, j)[0] += weight * total
    return out


cdef double gain(View inverse) noexcept:
    """About the largest eigenvalue of (I - N)^-1, if one stands out."""
    cdef Py_ssize_t i
    cdef double total = 1
    for i in range(inverse.rows):
        total += entry(inverse, i, i)[0] - 1
    return total


cdef class Workspace:
    """Temporaries for one call. `agreement` and `miss` belong to `inverse`."""

    cdef double[::1] memory
    cdef Py_ssize_t used
    cdef double agreement
    cdef readonly double miss

    def __init__(self, Py_ssize_t size):
        """`size` bounds the dimensions of all matrices."""
        self.memory = np.empty(32 * size * size + 1)

    cdef View zeros(self, Py_ssize_t height, Py_ssize_t width) noexcept:
        cdef Py_ssize_t i
        cdef double *at = &self.memory[self.used]
        self.used += height * width
        for i in range(height * width):
            at[i] = 0
        return View(at, height, width, width, 1)

    cdef View scaled(self, View a, double weight=1) noexcept:
        return add(self.zeros(a.rows, a.columns), a, weight)

    cdef View product(self, View a, View b, double weight=1) noexcept:
        return add_product(self.zeros(a.rows, b.columns), a, b, weight)

    cdef View inverse(self, View N, View x, View image) except *:
        """(I - N)^-1, where entries may have any sign.

        `image` is (I - N) x, perhaps spoiled by noise. It gives each pivot in place of the
        subtraction, if it misses that by at most `agreement`. `miss` is the most that it did.
        """
        cdef View F = self.scaled(N), v = self.scaled(image)
        cdef Py_ssize_t i, j, k, n = N.rows
        cdef double pivot, total, size, weight, term
        cdef double *row
        for j in range(n):
            row, weight = entry(F, j), entry(x, j)[0]
            pivot, total, size = 1 - row[j], v.at[j], fabs(v.at[j])
            for i in range(j + 1, n):
                term = row[i] * entry(x, i)[0]
                total, size = total + term, size + fabs(term)
            if size < 2 * fabs(weight) and fabs(total / weight - pivot) <= self.agreement:
                self.miss, pivot = max(self.miss, fabs(total / weight - pivot)), total / weight
            if not 0 < pivot < INFINITY:
                raise FloatingPointError("a small kernel has a pivot that is not positive")
            row[j] = 1
            for k in range(n):
                row[k] /= pivot
            for i in range(n):
                if i != j:
                    weight, F.at[i * n + j] = F.at[i * n + j], 0
                    for k in range(n):
                        F.at[i * n + k] += weight * row[k]
                    v.at[i] += weight * (v.at[j] / pivot)
        return F


cdef class Woodbury(Workspace):
    """Folds a low-rank term into inner products that were taken with the diagonal alone."""

    def fold(
        self, const double[:, ::1] inner, const double[:, ::1] x, const double[:, ::1] image,
        bint trans, double[:, ::1] expand,
    ):
        """Return the probes' products with the true solutions, and fill the end of `expand`.

        The first rows of `inner` are for the factor that gathers, and its last columns for the
        one that spreads. (x, image) is the triplet of the capacitance matrix, as rows. With
        `image` None it is found by subtraction, and None is returned if that would cancel.
        """
        cdef Py_ssize_t i, rank = x.shape[1], count = expand.shape[0]
        require(x.shape[0] == 1 and inner.shape[1] == expand.shape[1] == count + rank)
        require(inner.shape[0] >= rank and 32 * (count + rank) ** 2 <= self.memory.shape[0])
        require(image is None or image.shape[0] == 1 and image.shape[1] == rank)
        self.used, self.agreement = 0, 1
        cdef View gathered = rows(view(inner), 0, rank), weights = T(view(x)), leak, inverse
        cdef View loops = columns(gathered, count, rank)
        loops = T(loops) if trans else loops
        if image is None:
            leak = add_product(self.scaled(weights), loops, weights, -1)
            for i in range(rank):
                if leak.at[i] < 0.5 * x[0, i]:
                    return None
        else:
            leak = T(view(image))
        inverse = self.inverse(loops, weights, leak)
        expand[:, count:] = 0
        add_product(
            columns(view(expand), count, rank), T(columns(gathered, 0, count)),
            inverse if trans else T(inverse),
        )
        result = np.zeros((inner.shape[0] - rank, count))
        add_product(view(result), rows(view(inner), rank, inner.shape[0] - rank), T(view(expand)))
        return result


cdef class AdiMixer(Workspace):
    """Works out the mixes of an ADI step. See `_methods/adi_step.py` for the formulas.

    The A side has the vectors L, X Cl, w, z and a mode, and the probes Cr and a weight.
    The D side has the vectors R, X^T Cr and a mode, and the probes Cl, u1 and v1.
    """

    cdef Py_ssize_t p, q
    cdef double[:, ::1] totals  # columns: Cr^T u2, Cr^T w, Cr^T X u1
    cdef readonly double gain_a, gain_d, growth_a, growth_d

    def __init__(self, Py_ssize_t p, const double[::1] crossing):
        """`crossing` is Cr^T u2."""
        self.p, self.q = p, crossing.shape[0]
        Workspace.__init__(self, p + self.q + 3)
        self.totals = np.column_stack([crossing, crossing, np.zeros(self.q)])
        self.gain_a = self.gain_d = 1

    cdef View closing(self, View loop, View inner) noexcept:
        """Woodbury's formula: column j mixes the solutions with A or D into closed-loop one j."""
        cdef View close = self.zeros(inner.columns, inner.columns)
        cdef Py_ssize_t i
        for i in range(close.rows):
            entry(close, i, i)[0] = 1
        add_product(rows(close, self.p, self.q), loop, rows(inner, 0, self.q))
        return close

    def mixes(
        self, const double[:, ::1] moments_a, const double[:, ::1] moments_d, double s, double t,
        double agreement,
    ):
        """The two mixes: the new vectors, then the increment. Changes nothing if it raises."""
        cdef Py_ssize_t i, p = self.p, q = self.q, W = p + q, Z = W + 1
        require(moments_a.shape[0] == q + 1 and moments_a.shape[1] == p + q + 3)
        require(moments_d.shape[0] == q + 2 and moments_d.shape[1] == p + q + 1)
        self.used, self.agreement, self.miss = 0, agreement, 0
        cdef View missing = columns(view(self.totals), 1), found = columns(view(self.totals), 2)
        cdef double g = s + t, root = g ** 0.5

        cdef View inner = view(moments_d), part = T(columns(inner, p, q))
        cdef View N = columns(part, 0, q)
        cdef View image = add(self.scaled(columns(part, q), t), columns(part, q + 1))
        cdef View loop_d = self.inverse(N, found, add_product(image, N, missing))
        cdef View close_d = self.closing(T(loop_d), inner)
        inner = self.product(inner, close_d)
        part = T(columns(inner, 0, p))
        cdef View Y = columns(part, 0, q), Qu = columns(part, q), Qv = columns(part, q + 1)
        cdef View leak_d = add(self.scaled(Qu, t), Qv)
        cdef View Ru = add_product(self.scaled(leak_d), Y, missing)
        cdef double growth_d = entry(inner, q, W)[0]

        inner = view(moments_a)
        part = rows(inner, 0, q)
        image = add(self.scaled(columns(part, W), s), columns(part, Z))
        add_product(image, columns(part, 0, p), Ru)
        cdef View loop_a = self.inverse(columns(part, p, q), missing, image)
        cdef View close_a = self.closing(loop_a, inner)
        inner = self.product(inner, close_a)
        part = rows(inner, 0, q)
        cdef View CU = columns(part, 0, p)
        cdef View leak_a = add(self.scaled(columns(part, W), s), columns(part, Z))
        cdef double growth_a = entry(inner, q, Z + 1)[0]

        cdef View returning = self.product(Y, leak_a)
        cdef View K = self.inverse(self.product(Y, CU), Ru, add(leak_d, returning))
        cdef View next_Ru = self.product(K, add(add(self.scaled(Qu, s), Qv, -1), returning, -1))
        cdef View CUK = self.product(CU, K, g)
        cdef View next_found = add_product(self.scaled(found), CUK, Qu)
        cdef bint sound = 0 < growth_a < INFINITY and 0 < growth_d < INFINITY
        for i in range(q):  # the solution has X u1 <= u2
            sound &= fabs(next_found.at[i]) <= 10 * self.totals[i, 0]
        if not sound:
            raise FloatingPointError("the iterate has left the region of convergence")

        mix_a, mix_d = np.zeros((Z + 2 + p, Z + 2)), np.zeros((W + 1 + p, W + 1))
        cdef View mix = view(mix_a), U = T(columns(close_a, 0, p)), Q = T(columns(close_d, 0, p))
        cdef View UK = add_product(rows(mix, 0, p), T(K), U, g)
        add_product(rows(mix, p, q), T(Y), UK)
        add(add(rows(mix, W), T(columns(close_a, W)), s), T(columns(close_a, Z)))
        add_product(rows(mix, W), T(next_Ru), U, -1)
        add_product(rows(mix, Z), T(Qv), UK)
        add(rows(mix, Z + 1), T(columns(close_a, Z + 1)), 1 / growth_a)
        add(rows(mix, Z + 2, p), UK, 1 / root)
        mix = view(mix_d)
        add_product(rows(mix, 0, p), K, Q, g)
        add_product(rows(mix, p, q), CUK, Q)
        add(rows(mix, W), T(columns(close_d, W)), 1 / growth_d)
        add(rows(mix, W + 1, p), Q, root)

        add_product(leak_a, CU, next_Ru, -1)
        for i in range(q):
            self.totals[i, 1], self.totals[i, 2] = leak_a.at[i], next_found.at[i]
        self.gain_a, self.gain_d = gain(loop_a), gain(loop_d)
        self.growth_a, self.growth_d = growth_a, growth_d
        return mix_a, mix_d


def hankel_products(const double[:, :, :] y, const double[:, :, :] z):
    """-Y Z and Y image, for the block Hankel matrices of "dadda".

    y[i] is a p x q block. z[i] is a q x p block, transposed, with its part of `image` below it.
    """
    cdef Py_ssize_t i, j, a, b, k, count = y.shape[0], p = y.shape[1], q = y.shape[2]
    require(z.shape[0] == count and z.shape[1] == p + 1 and z.shape[2] == q)
    product, applied = np.empty((count * p, count * p)), np.zeros(count * p)
    cdef double[:, ::1] out = product
    cdef double[::1] sums = applied
    cdef double total
    with nogil:
        for i in range(count):
            for a in range(p):
                for j in range(count):
                    for b in range(p):
                        total = 0
                        for k in range(q):
                            total += y[i, a, k] * z[j, b, k]
                        if i and j:
                            total -= out[(i - 1) * p + a, (j - 1) * p + b]
                        out[i * p + a, j * p + b] = -total
                for j in range(i, -1, -1):  # small terms first
                    for k in range(q):
                        sums[i * p + a] += y[j, a, k] * z[count - 1 - i + j, p, k]
    return product, applied
