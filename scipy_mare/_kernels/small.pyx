# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The algebra on small matrices inside a step. In NumPy, call overhead would dominate it."""

import numpy as np

from libc.math cimport INFINITY, fabs

from .arrays cimport Matrix, reading, require, writing


cdef inline double *entry(Matrix a, Py_ssize_t i, Py_ssize_t j=0) noexcept nogil:
    return a.at + i * a.down + j * a.across


cdef inline Matrix T(Matrix a) noexcept:
    return Matrix(a.at, a.columns, a.rows, a.across, a.down)


cdef inline Matrix rows(Matrix a, Py_ssize_t start, Py_ssize_t count=1) noexcept:
    return Matrix(entry(a, start), count, a.columns, a.down, a.across)


cdef inline Matrix columns(Matrix a, Py_ssize_t start, Py_ssize_t count=1) noexcept:
    return T(rows(T(a), start, count))


cdef Matrix add(Matrix out, Matrix a, double weight=1) noexcept:
    """out += weight a."""
    cdef Py_ssize_t i, j
    for i in range(a.rows):
        for j in range(a.columns):
            entry(out, i, j)[0] += weight * entry(a, i, j)[0]
    return out


cdef Matrix add_product(Matrix out, Matrix a, Matrix b, double weight=1) noexcept:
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


cdef double gain(Matrix inverse) noexcept:
    """About the largest eigenvalue of (I - N)^-1, if one stands out."""
    cdef Py_ssize_t i
    cdef double total = 1
    for i in range(inverse.rows):
        total += entry(inverse, i, i)[0] - 1
    return total


cdef class Workspace:
    """Temporaries for one call. `agreement` and `miss` belong to `inverse`."""

    cdef object storage
    cdef double *memory
    cdef Py_ssize_t size, used
    cdef double agreement
    cdef readonly double miss

    def __init__(self, Py_ssize_t size):
        """`size` bounds the dimensions of all matrices."""
        self.size, self.storage = size, np.empty(32 * size * size)
        self.memory = writing(self.storage, 1).at

    cdef Matrix zeros(self, Py_ssize_t height, Py_ssize_t width) noexcept:
        cdef Py_ssize_t i
        cdef double *at = self.memory + self.used
        self.used += height * width
        for i in range(height * width):
            at[i] = 0
        return Matrix(at, height, width, width, 1)

    cdef Matrix scaled(self, Matrix a, double weight=1) noexcept:
        return add(self.zeros(a.rows, a.columns), a, weight)

    cdef Matrix product(self, Matrix a, Matrix b, double weight=1) noexcept:
        return add_product(self.zeros(a.rows, b.columns), a, b, weight)

    cdef Matrix inverse(self, Matrix N, Matrix x, Matrix image) except *:
        """(I - N)^-1, where entries may have any sign.

        `image` is (I - N) x, perhaps spoiled by noise. It gives each pivot in place of the
        subtraction, if it misses that by at most `agreement`. `miss` is the most that it did.
        """
        cdef Matrix F = self.scaled(N), v = self.scaled(image)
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

    def fold(self, inner, x, image, bint trans, expand):
        """Return the probes' products with the true solutions, and fill the end of `expand`.

        The first rows of `inner` are for the factor that gathers, and its last columns for the
        one that spreads. (x, image) is the triplet of the capacitance matrix, as rows. With
        `image` None it is found by subtraction, and None is returned if that would cancel.
        """
        cdef Matrix products = reading(inner), weights = T(reading(x)), mix = writing(expand)
        cdef Py_ssize_t i, j, rank = weights.rows, count = mix.rows
        require(weights.columns == 1 and products.rows >= rank)
        require(products.columns == mix.columns == count + rank <= self.size)
        self.used, self.agreement = 0, 1
        cdef Matrix gathered = rows(products, 0, rank), leak, inverse
        cdef Matrix loops = columns(gathered, count, rank)
        loops = T(loops) if trans else loops
        if image is None:
            leak = add_product(self.scaled(weights), loops, weights, -1)
            for i in range(rank):
                if leak.at[i] < 0.5 * weights.at[i]:
                    return None
        else:
            leak = T(reading(image))
            require(leak.rows == rank and leak.columns == 1)
        inverse = self.inverse(loops, weights, leak)
        for i in range(count):
            for j in range(count, count + rank):
                entry(mix, i, j)[0] = 0
        add_product(
            columns(mix, count, rank), T(columns(gathered, 0, count)),
            inverse if trans else T(inverse),
        )
        result = np.zeros((products.rows - rank, count))
        add_product(writing(result), rows(products, rank, products.rows - rank), T(mix))
        return result


cdef class AdiMixer(Workspace):
    """Works out the mixes of an ADI step. See `_methods/adi_step.py` for the formulas.

    The A side has the vectors L, X Cl, w, z and a mode, and the probes Cr and a weight.
    The D side has the vectors R, X^T Cr and a mode, and the probes Cl, u1 and v1.
    """

    cdef Py_ssize_t p, q
    cdef object totals  # rows: Cr^T u2, Cr^T w, Cr^T X u1
    cdef readonly double gain_a, gain_d, growth_a, growth_d, pull

    def __init__(self, Py_ssize_t p, crossing):
        """`crossing` is Cr^T u2."""
        self.p, self.q = p, len(crossing)
        Workspace.__init__(self, p + self.q + 3)
        self.totals = np.array([crossing, crossing, np.zeros(self.q)])
        self.gain_a = self.gain_d = 1

    cdef Matrix closing(self, Matrix loop, Matrix inner) noexcept:
        """Woodbury's formula: column j mixes the solutions with A or D into closed-loop one j."""
        cdef Matrix close = self.zeros(inner.columns, inner.columns)
        cdef Py_ssize_t i
        for i in range(close.rows):
            entry(close, i, i)[0] = 1
        add_product(rows(close, self.p, self.q), loop, rows(inner, 0, self.q))
        return close

    def mixes(self, moments_a, moments_d, double s, double t, double agreement):
        """The two mixes: the new vectors, then the increment. Changes nothing if it raises."""
        cdef Py_ssize_t i, p = self.p, q = self.q, W = p + q, Z = W + 1
        cdef Matrix inner_a = reading(moments_a), inner_d = reading(moments_d)
        require(inner_a.rows == q + 1 and inner_a.columns == p + q + 3)
        require(inner_d.rows == q + 2 and inner_d.columns == p + q + 1)
        self.used, self.agreement, self.miss = 0, agreement, 0
        cdef Matrix totals = T(writing(self.totals))
        cdef Matrix missing = columns(totals, 1), found = columns(totals, 2)
        cdef double g = s + t, root = g ** 0.5

        cdef Matrix inner = inner_d, part = T(columns(inner, p, q))
        cdef Matrix N = columns(part, 0, q)
        cdef Matrix image = add(self.scaled(columns(part, q), t), columns(part, q + 1))
        cdef Matrix loop_d = self.inverse(N, found, add_product(image, N, missing))
        cdef Matrix close_d = self.closing(T(loop_d), inner)
        inner = self.product(inner, close_d)
        part = T(columns(inner, 0, p))
        cdef Matrix Y = columns(part, 0, q), Qu = columns(part, q), Qv = columns(part, q + 1)
        cdef Matrix leak_d = add(self.scaled(Qu, t), Qv)
        cdef Matrix Ru = add_product(self.scaled(leak_d), Y, missing)
        cdef double growth_d = entry(inner, q, W)[0]

        inner = inner_a
        part = rows(inner, 0, q)
        image = add(self.scaled(columns(part, W), s), columns(part, Z))
        add_product(image, columns(part, 0, p), Ru)
        cdef Matrix loop_a = self.inverse(columns(part, p, q), missing, image)
        cdef Matrix close_a = self.closing(loop_a, inner)
        inner = self.product(inner, close_a)
        part = rows(inner, 0, q)
        cdef Matrix CU = columns(part, 0, p)
        cdef Matrix leak_a = add(self.scaled(columns(part, W), s), columns(part, Z))
        cdef double growth_a = entry(inner, q, Z + 1)[0]

        cdef Matrix returning = self.product(Y, leak_a)
        cdef Matrix K = self.inverse(self.product(Y, CU), Ru, add(leak_d, returning))
        cdef Matrix next_Ru = self.product(K, add(add(self.scaled(Qu, s), Qv, -1), returning, -1))
        cdef Matrix CUK = self.product(CU, K, g)
        cdef Matrix next_found = add_product(self.scaled(found), CUK, Qu)
        cdef bint sound = 0 < growth_a < INFINITY and 0 < growth_d < INFINITY
        for i in range(q):  # the solution has X u1 <= u2
            sound &= fabs(next_found.at[i]) <= 10 * entry(totals, i)[0]
        if not sound:
            raise FloatingPointError("the iterate has left the region of convergence")

        mix_a, mix_d = np.zeros((Z + 2 + p, Z + 2)), np.zeros((W + 1 + p, W + 1))
        cdef Matrix U = T(columns(close_a, 0, p)), Q = T(columns(close_d, 0, p))
        cdef Matrix mix = writing(mix_a)
        cdef Matrix UK = add_product(rows(mix, 0, p), T(K), U, g)
        add_product(rows(mix, p, q), T(Y), UK)
        add(add(rows(mix, W), T(columns(close_a, W)), s), T(columns(close_a, Z)))
        add_product(rows(mix, W), T(next_Ru), U, -1)
        add_product(rows(mix, Z), T(Qv), UK)
        add(rows(mix, Z + 1), T(columns(close_a, Z + 1)), 1 / growth_a)
        add(rows(mix, Z + 2, p), UK, 1 / root)
        mix = writing(mix_d)
        add_product(rows(mix, 0, p), K, Q, g)
        add_product(rows(mix, p, q), CUK, Q)
        add(rows(mix, W), T(columns(close_d, W)), 1 / growth_d)
        add(rows(mix, W + 1, p), Q, root)

        add_product(leak_a, CU, next_Ru, -1)
        for i in range(q):
            entry(missing, i)[0], entry(found, i)[0] = leak_a.at[i], next_found.at[i]
        self.gain_a, self.gain_d = gain(loop_a), gain(loop_d)
        self.growth_a, self.growth_d = growth_a, growth_d
        self.pull = 1 - min(
            entry(inner_a, q, Z + 1)[0] / growth_a, entry(inner_d, q, W)[0] / growth_d
        )
        return mix_a, mix_d


def hankel_kernel(y, z, Py_ssize_t p, double ratio):
    """-Y Z and the v of the triplet of I - Y Z, for the block Hankel matrices of "dadda".

    y stacks blocks of p rows: y_i, then two columns for v1. z stacks blocks of p + 1 rows: z_j
    transposed, to be multiplied by `ratio` if j > 0, then a row for v2. The last column of y and
    the last row of z run one block ahead, so each stack has one block more than the kernel.
    """
    cdef Matrix left = reading(y), right = reading(z)
    require(p > 0)
    cdef Py_ssize_t i, j, a, b, k, count = left.rows // p - 1, q = right.columns, size = count * p
    require(left.rows == size + p and left.columns == q + 2 and right.rows == (count + 1) * (p + 1))
    product, leak = np.empty((size, size)), np.empty(size)
    cdef double *out = writing(product).at
    cdef double *v = writing(leak, 1).at
    cdef const double *row
    cdef const double *v2
    cdef double total
    with nogil:
        for a in range(size):
            i, row = a // p, entry(left, a)
            for j in range(count):
                for b in range(j * p, (j + 1) * p):
                    total = 0
                    for k in range(q):
                        total += row[k] * entry(right, b + j, k)[0]
                    if j:
                        total = ratio * total - (out[(a - p) * size + b - p] if i else 0)
                    out[a * size + b] = -total
            total = 0
            for j in range(i + 1):  # small terms first
                row, v2 = entry(left, a - j * p), entry(right, (count - j) * (p + 1) + p)
                total += row[q]
                for k in range(q):
                    total += row[k] * (v2[k] + entry(right, p, k)[0])
            v[a] = total + entry(left, a + p, q + 1)[0]
    return product, leak
