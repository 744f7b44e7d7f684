# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The error of "adi" in a few entries, which is followed at each step."""

from libc.math cimport INFINITY, fabs

from .buffers cimport Matrix, reading, require


cdef inline double worse(double worst, double above, double below) noexcept:
    """The larger of `worst` and above / below. It divides only if that is more. NaN is infinite."""
    if above <= worst * below:
        return worst
    return above / below if above == above and below == below else INFINITY


cdef class Sample:
    """The entries in some rows and columns. `B` and `size` are theirs; L R^T is the residual."""

    cdef const Py_ssize_t[::1] rows, columns
    cdef const double[:, ::1] L, R, B
    cdef double[:, ::1] size

    def __init__(self, rows, columns, L, R, B, size):
        self.rows, self.columns, self.L, self.R, self.B, self.size = rows, columns, L, R, B, size
        require(len(L) == len(R) and B.shape == size.shape == (len(rows), len(columns)))
        cdef Py_ssize_t k
        for k in range(self.rows.shape[0]):
            require(0 <= self.rows[k] < self.L.shape[1])
        for k in range(self.columns.shape[0]):
            require(0 <= self.columns[k] < self.R.shape[1])

    def follow(self, left, right, double rate, double floor):
        """Add an increment to `size`. Return the worst residual, increment and size."""
        cdef Matrix U = reading(left), Q = reading(right)
        require(U.rows == Q.rows == self.L.shape[0])
        require(U.columns == self.L.shape[1] and Q.columns == self.R.shape[1])
        cdef Py_ssize_t a, b, i, j, k
        cdef double residual, increment, size, worst_residual = 0, worst_increment = 0, largest = 0
        for a in range(self.rows.shape[0]):
            for b in range(self.columns.shape[0]):
                i, j, residual, increment = self.rows[a], self.columns[b], 0, 0
                for k in range(U.rows):
                    residual += fabs(self.L[k, i] * self.R[k, j])
                    increment += fabs(U.at[k * U.columns + i] * Q.at[k * Q.columns + j])
                self.size[a, b] += increment
                size, largest = self.size[a, b] + floor, max(largest, self.size[a, b])
                worst_residual = worse(worst_residual, residual, self.B[a, b] + rate * size)
                worst_increment = worse(worst_increment, increment, size)
        return worst_residual, worst_increment, largest
