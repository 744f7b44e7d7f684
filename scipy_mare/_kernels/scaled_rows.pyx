# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Rows with an exponent each: probabilities go on past underflow, and moments past overflow.

Arithmetic leaves the largest entry of each row near one.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_LN2, fabs, floor
from libc.string cimport memcpy

from .buffers cimport Matrix, reading, require, strided, vector, writing
from .primitives cimport axpy
from .scalars cimport binary_exponent, power_of_two

from .vectors import product, row_sums

cdef double NOTHING = -1e307  # the exponent of a row of zeros


cdef double normalize(double *row, Py_ssize_t n, double exponent) noexcept nogil:
    cdef Py_ssize_t j
    cdef double peak = 0
    for j in range(n):
        peak = max(peak, fabs(row[j])) if row[j] == row[j] else 1
    if peak == 0:
        return NOTHING
    cdef int half = binary_exponent(peak) // 2  # the whole factor might overflow
    cdef double factor = power_of_two(-half)
    for j in range(n):
        row[j] = row[j] * factor * factor
    return max(exponent + 2 * half, NOTHING)


cdef Scaled normalize_all(mantissas, exponents):
    cdef Matrix rows = writing(mantissas)
    cdef double *powers = <double *>vector(exponents, rows.rows)
    cdef Py_ssize_t i
    for i in range(rows.rows):
        powers[i] = normalize(rows.at + i * rows.columns, rows.columns, powers[i])
    return Scaled(mantissas, exponents)


cdef double share_exponent(
    double *out, const double *m, Py_ssize_t m_step, const double *e, Py_ssize_t e_step,
    Py_ssize_t n,
) noexcept nogil:
    """Write m 2^e over the largest exponent of an entry that is not zero, and return that."""
    cdef Py_ssize_t j
    cdef double common = NOTHING
    for j in range(n):
        if m[j * m_step] != 0:
            common = max(common, e[j * e_step])
    for j in range(n):
        out[j] = m[j * m_step] * power_of_two(min(e[j * e_step] - common, 0))
    return common


@cython.final
cdef class Scaled:
    """Row i is mantissas[i] * 2^exponents[i]."""

    cdef readonly object mantissas, exponents

    def __init__(self, mantissas, exponents):
        self.mantissas = mantissas
        self.exponents = exponents

    def __reduce__(self):
        return Scaled, (self.mantissas, self.exponents)

    @staticmethod
    def of(rows, exponents=0.0):
        """`exponents` may also be one number."""
        powers = np.zeros(len(rows))
        if type(exponents) is not float or exponents:
            powers[...] = exponents
        return normalize_all(rows.copy(), powers)

    @staticmethod
    def of_entries(mantissas, exponents):
        """From an exponent for each entry."""
        cdef Matrix m = strided(mantissas), e = strided(exponents)
        require(m.rows == e.rows and m.columns == e.columns)
        rows, powers = np.empty((m.rows, m.columns)), np.empty(m.rows)
        cdef double *out = writing(rows).at
        cdef double *common = writing(powers, 1).at
        cdef Py_ssize_t i
        for i in range(m.rows):
            common[i] = share_exponent(
                out + i * m.columns, m.at + i * m.down, m.across, e.at + i * e.down, e.across,
                m.columns,
            )
        return normalize_all(rows, powers)

    @staticmethod
    def zeros(rows, columns):
        return Scaled.of(np.zeros((rows, columns)))

    @staticmethod
    def stacked(parts):
        if len(parts) == 1:
            return parts[0]
        mantissas = np.concatenate([part.mantissas for part in parts])
        return Scaled(mantissas, np.concatenate([part.exponents for part in parts]))

    def __len__(self):
        return len(self.exponents)

    def __getitem__(self, rows):
        return Scaled(self.mantissas[rows], self.exponents[rows])

    def __setitem__(self, rows, Scaled other not None):
        self.mantissas[rows] = other.mantissas
        self.exponents[rows] = other.exponents

    def __add__(self, Scaled other not None):
        """`other` may be one row, which is added to all."""
        cdef Matrix a = strided(self.mantissas), b = strided(other.mantissas)
        require(a.columns == b.columns and (b.rows == a.rows or b.rows == 1))
        cdef const double *ea = vector(self.exponents, a.rows)
        cdef const double *eb = vector(other.exponents, b.rows)
        rows, powers = np.empty((a.rows, a.columns)), np.empty(a.rows)
        cdef double *out = writing(rows).at
        cdef double *common = writing(powers, 1).at
        cdef double a_scale, b_scale
        cdef Py_ssize_t i, j, k
        for i in range(a.rows):
            k = min(i, b.rows - 1)
            common[i] = max(ea[i], eb[k])
            a_scale, b_scale = power_of_two(ea[i] - common[i]), power_of_two(eb[k] - common[i])
            for j in range(a.columns):
                out[i * a.columns + j] = (
                    a_scale * a.at[i * a.down + j * a.across]
                    + b_scale * b.at[k * b.down + j * b.across]
                )
        return normalize_all(rows, powers)

    def __matmul__(self, other):
        """`other` may be a plain matrix."""
        if not isinstance(other, Scaled):
            rows = product(np.ascontiguousarray(self.mantissas), np.ascontiguousarray(other))
            return normalize_all(rows, self.exponents.copy())
        cdef Matrix a = strided(self.mantissas)
        cdef const double *ea = vector(self.exponents, a.rows)
        cdef const double *eb = vector(other.exponents, a.columns)
        weights, powers = np.empty((a.rows, a.columns)), np.empty(a.rows)
        cdef double *out = writing(weights).at
        cdef double *common = writing(powers, 1).at
        cdef Py_ssize_t i
        for i in range(a.rows):
            common[i] = ea[i] + share_exponent(
                out + i * a.columns, a.at + i * a.down, a.across, eb, 1, a.columns
            )
        return normalize_all(product(weights, np.ascontiguousarray(other.mantissas)), powers)

    def doubled(self, times):
        """Times two to this power."""
        if type(times) is int and not times:
            return self
        return Scaled(self.mantissas, self.exponents + times)

    def columns(self, chosen):
        return Scaled.of(self.mantissas[:, chosen], self.exponents)

    def summed(self):
        return Scaled(row_sums(self.mantissas)[:, None], self.exponents)

    def repeated(self, count):
        return Scaled(self.mantissas.repeat(count, axis=0), self.exponents.repeat(count))

    def value(self, double at_most=INFINITY):
        """The rows as plain floats. What is out of range becomes zero or infinite."""
        cdef Matrix m = strided(self.mantissas)
        cdef const double *e = vector(self.exponents, m.rows)
        result = np.empty((m.rows, m.columns))
        cdef double *out = writing(result).at
        cdef Py_ssize_t i, j
        cdef double entry, first, second  # the whole factor might be out of range
        for i in range(m.rows):
            first = power_of_two(min(floor(e[i] / 2), 1000))
            second = power_of_two(min(e[i] - floor(e[i] / 2), 1000))
            for j in range(m.columns):
                entry = m.at[i * m.down + j * m.across] * first * second
                out[i * m.columns + j] = at_most if entry > at_most else entry
        return result

    def log(self):
        """Of the moduli."""
        with np.errstate(divide="ignore"):
            return np.log(abs(self.mantissas)) + self.exponents[:, None] * M_LN2


def values_of_entries(mantissas, exponents):
    """From an exponent for each entry. What is out of range becomes zero or infinite."""
    return np.ldexp(mantissas, np.clip(exponents, -4000, 4000).astype(np.intc))


def convolved(Scaled given not None, Scaled kernel not None):
    """Row k is the sum of kernel[k - j] times row j. The kernel is one column."""
    cdef Matrix a = reading(given.mantissas)
    cdef Py_ssize_t j, k, n = a.columns
    cdef const double *e = vector(given.exponents, a.rows)
    cdef const double *weights = vector(kernel.mantissas[:, 0], a.rows)
    cdef const double *weight_exponents = vector(kernel.exponents, a.rows)
    rows, powers = np.zeros((a.rows, n)), np.empty(a.rows)
    cdef double *out = writing(rows).at
    cdef double *common = writing(powers, 1).at
    cdef double scale
    with nogil:
        for k in range(a.rows):
            common[k] = NOTHING
            for j in range(k + 1):
                common[k] = max(common[k], e[j] + weight_exponents[k - j])
            for j in range(k + 1):
                scale = power_of_two(e[j] + weight_exponents[k - j] - common[k])
                if scale:
                    axpy(out + k * n, scale * weights[k - j], a.at + j * n, n)
    return normalize_all(rows, powers)


def exponential_terms(double x, Py_ssize_t count):
    """x^k / k! for the first `count` orders, as one column."""
    terms, powers = np.empty((count, 1)), np.empty(count)
    cdef double *term = writing(terms).at
    cdef double *exponent = writing(powers, 1).at
    cdef double power = normalize(&x, 1, 0)
    cdef Py_ssize_t k
    for k in range(count):
        term[k] = term[k - 1] * x / k if k else 1
        exponent[k] = normalize(term + k, 1, exponent[k - 1] + power if k else 0)
    return Scaled(terms, powers)


def inverse_powers(solve, Py_ssize_t n, Py_ssize_t count):
    """The rows 1, M^-1 1, M^-2 1 and so on. `solve` is for M, and may overwrite its column."""
    rows, powers, column = np.empty((count, n)), np.empty(count), np.empty((n, 1))
    cdef double *row = writing(rows).at
    cdef double *exponent = writing(powers, 1).at
    cdef double *source = writing(column).at
    cdef Matrix image
    cdef Py_ssize_t j, k
    require(count > 0)
    for j in range(n):
        row[j] = 1
    exponent[0] = 0
    for k in range(1, count):
        memcpy(source, row, n * sizeof(double))
        solved = solve(column, False)
        image = strided(solved)
        require(image.rows == n and image.columns == 1)
        row += n
        for j in range(n):
            row[j] = image.at[j * image.down]
        exponent[k] = normalize(row, n, exponent[k - 1])
    return Scaled(rows, powers)


def poisson_mixture(double rate, x, Py_ssize_t count, Py_ssize_t first, Scaled terms not None):
    """For each mean rate x, the sum of these rows, with the Poisson weights from `first` on.

    The weights grow outwards from the mode, and are divided by their sum (Fox and Glynn, 1988). So
    the `count` of all terms must be high enough for the tail beyond it not to matter.
    """
    cdef Matrix given = reading(x, 1)
    cdef Py_ssize_t i, k, mode, rows = len(terms)
    require(0 <= first and first + rows <= count and count > 0)
    cdef const double *term_exponents = vector(terms.exponents, rows)
    weights, powers = np.empty((given.columns, rows)), np.empty(given.columns)
    scratch = np.empty(2 * count)
    cdef double *out = writing(weights).at
    cdef double *common = writing(powers, 1).at
    cdef double *m = writing(scratch, 1).at
    cdef double *e = m + count
    cdef double mean, mean_exponent, total
    with nogil:
        for i in range(given.columns):
            mean = rate * given.at[i]
            mode = <Py_ssize_t>min(floor(mean), count - 1)
            mean_exponent = kept_in_range(&mean, 0)
            m[mode], e[mode], total = 1, 0, 0
            for k in range(mode + 1, count):
                m[k] = m[k - 1] * (mean / k)
                e[k] = kept_in_range(m + k, e[k - 1] + mean_exponent)
            for k in range(mode, 0, -1):
                m[k - 1] = m[k] * (k / mean)
                e[k - 1] = kept_in_range(m + k - 1, e[k])
            for k in range(count):
                total += m[k] * power_of_two(e[k])
            for k in range(rows):
                m[first + k] /= total
                e[first + k] += term_exponents[k]
            common[i] = share_exponent(out + i * rows, m + first, 1, e + first, 1, rows)
    return normalize_all(product(weights, terms.mantissas), powers)


cdef inline double kept_in_range(double *mantissa, double exponent) noexcept nogil:
    return normalize(mantissa, 1, exponent) if mantissa[0] < 2.0**-32 else exponent
