# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Find the entry of a factored matrix with the largest figure, by branch and bound.

`_accuracy/bounds.py` has the figures. A cell is a group of rows and a group of columns. Cells are
halved, the largest first, while their bound is far above the figure of the worst entry seen.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt

from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Realloc

from .buffers cimport require
from .line_groups cimport Group, LineGroups
from .primitives cimport flush_subnormals, restore_mode


cdef extern from "worst_entry.h" nogil:
    ctypedef struct Range "mare_range":
        const double *low
        const double *high
    double most "mare_most"(Range a, Range b, Py_ssize_t start, Py_ssize_t stop)
    double least "mare_least"(Range a, Range b, Py_ssize_t start, Py_ssize_t stop)
    void by_sign "mare_by_sign"(double *totals, Range a, Range b, Py_ssize_t count)

cdef enum:
    BETWEEN_SIGNALS = 4096  # cells

# A bound may be this far above the worst entry seen: while that is harmless, and once it is not.
cdef double CLOSE = 1.25, ROUGH = 2


cdef struct Cell:
    Group *rows
    Group *columns
    double bound


cdef class Search:
    """The first `rank` terms are those of X. Halving a cell counts as reading one line."""

    cdef LineGroups rows, columns
    cdef Py_ssize_t rank, allowance
    cdef double root_of_floor
    cdef bint by_signs  # the figure is the cancellation, and not the ratio that follows
    cdef Py_ssize_t[2] above, beside
    cdef double weight, rate
    cdef Cell *cells
    cdef Py_ssize_t count, room
    cdef Cell worst  # of one entry
    cdef double harmless, bound

    def __init__(
        self, LineGroups rows not None, LineGroups columns not None, Py_ssize_t rank,
        Py_ssize_t allowance,
    ):
        require(0 < rank <= rows.width == columns.width)
        self.rows, self.columns, self.rank, self.allowance = rows, columns, rank, allowance
        rows.split(rows.whole)
        columns.split(columns.whole)

    def __dealloc__(self):
        PyMem_Free(self.cells)

    cdef double figure(self, Group *rows, Group *columns) noexcept:
        """A bound over the cell, which is exact for one entry. NaN counts as infinite."""
        cdef Range a = Range(rows.low, rows.high), b = Range(columns.low, columns.high)
        cdef double root = self.root_of_floor, found, size
        cdef double floor = (root * rows.least_weight) * (root * columns.least_weight)
        cdef double[2] parts
        if self.by_signs:
            by_sign(parts, a, b, self.rank)
            size = parts[0] + parts[1] + floor
            found = 1 / max(1 - 2 * parts[1] / size, DBL_EPSILON) if parts[1] else 1
        else:
            found = self.weight * most(a, b, self.above[0], self.above[1])
            if found:
                size = least(a, b, 0, self.rank) + floor
                found /= least(a, b, self.beside[0], self.beside[1]) + self.rate * size
        return found if found == found else INFINITY

    cdef bint settles(self, double bound) noexcept:
        cdef double seen = self.worst.bound
        if bound > (max(self.harmless, CLOSE * seen) if seen <= self.harmless else ROUGH * seen):
            return False
        self.bound = max(self.bound, bound)
        return True

    cdef int visit(self, Group *rows, Group *columns, bint is_first_entry_new) except -1:
        """Put a cell at the end of the queue, unless it is settled."""
        cdef Cell cell = Cell(rows, columns, self.figure(rows, columns)), entry
        if is_first_entry_new and cell.bound > max(self.harmless, self.worst.bound):
            entry = Cell(self.rows.first_of(rows), self.columns.first_of(columns), 0)
            entry.bound = self.figure(entry.rows, entry.columns)
            if entry.bound > self.worst.bound:
                self.worst = entry
        if self.settles(cell.bound):
            return 0
        cdef void *grown
        if self.count == self.room:
            grown = PyMem_Realloc(self.cells, (2 * self.room + 16) * sizeof(Cell))
            if not grown:
                raise MemoryError
            self.cells, self.room = <Cell *>grown, 2 * self.room + 16
        self.cells[self.count] = cell
        self.count += 1
        return 0

    cdef int halve(self, Group *rows, Group *columns) except -1:
        """Halve the side that does the more to loosen the bound, or else the longer one."""
        cdef Py_ssize_t height = rows.stop - rows.start, width = columns.stop - columns.start
        cdef bint by_rows = height > width
        cdef double down, across
        if min(height, width) > 1:
            down = self.figure(rows, self.columns.first_of(columns))
            across = self.figure(self.rows.first_of(rows), columns)
            by_rows = by_rows if down == across else down > across
        if by_rows:
            self.rows.split(rows)
            self.visit(rows.halves[0], columns, False)
            self.visit(rows.halves[1], columns, True)
        else:
            self.columns.split(columns)
            self.visit(rows, columns.halves[0], False)
            self.visit(rows, columns.halves[1], True)
        return 0

    cdef tuple run(self, double floor, double harmless):
        cdef Group *row = self.rows.first_of(self.rows.whole)
        cdef Group *column = self.columns.first_of(self.columns.whole)
        cdef Py_ssize_t taken = 0
        cdef Py_ssize_t left = self.allowance + self.rows.lines_read + self.columns.lines_read
        cdef Cell cell
        self.root_of_floor, self.harmless, self.bound, self.count = sqrt(floor), harmless, 0, 0
        cdef unsigned mode = flush_subnormals()
        try:
            self.worst = Cell(row, column, self.figure(row, column))
            self.visit(self.rows.whole, self.columns.whole, False)
            while taken < self.count:
                cell = self.cells[taken]
                taken += 1
                if left < self.rows.lines_read + self.columns.lines_read:
                    self.bound = max(self.bound, cell.bound)
                elif not self.settles(cell.bound):
                    self.halve(cell.rows, cell.columns)
                    left -= 1
                if taken % BETWEEN_SIGNALS == 0:
                    restore_mode(mode)
                    PyErr_CheckSignals()
                    flush_subnormals()
        finally:
            restore_mode(mode)
        row, column = self.worst.rows, self.worst.columns
        return (
            self.bound, self.worst.bound, self.rows.lines[row.start],
            self.columns.lines[column.start],
        )

    def ratio(self, above, double weight, beside, double rate, double floor, double harmless):
        """A bound, the worst figure seen, and its row and column.

        `above` and `beside` give where their terms start and stop.
        """
        self.above, self.beside, self.weight, self.rate = above, beside, weight, rate
        require(0 <= min(above + beside) and max(above + beside) <= self.rows.width)
        self.by_signs = False
        return self.run(floor, harmless)

    def cancellation(self, double floor, double harmless):
        """The same for the cancellation."""
        self.by_signs = True
        return self.run(floor, harmless)
