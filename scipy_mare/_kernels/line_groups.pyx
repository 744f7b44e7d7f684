# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""A tree of groups of lines that look alike, with the range of each term in each group.

A line is a column of a factor, and so a row or a column of X. Each is divided by its largest term.
Lines are ordered by which term that is, and then by its size. The tree grows where it is asked to.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t, uint16_t
from libc.string cimport memcpy, memset

from cpython.mem cimport PyMem_Free, PyMem_Malloc

from .buffers cimport Matrix, indices, reading, require, writing
from .primitives cimport flush_subnormals, restore_mode


cdef extern from "line_groups.h" nogil:
    void follow_largest "mare_follow_largest"(
        double *size, double *place, const double **terms, double first, Py_ssize_t n
    )
    void ranges "mare_ranges"(
        double *low, double *high, const double **terms, const Py_ssize_t *lines,
        const double *weights, Py_ssize_t count,
    )
    void join_ranges "mare_join_ranges"(
        double *both, const double *first, const double *second, Py_ssize_t n
    )

cdef enum:
    TILE = 2048  # lines whose running figures stay in cache
    GROUP_COST = 4  # lines that could be read in the time that it takes to make a group


cdef void *memory(size_t size) except NULL:
    cdef void *found = PyMem_Malloc(size)
    if not found:
        raise MemoryError
    return found


cdef inline uint16_t binade(double size) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &size, sizeof(double))
    return <uint16_t>(bits >> 52)


cdef class LineGroups:
    """`blocks` are the terms, stacked. The first `leading` of them scale and order the lines."""

    def __init__(self, list blocks, Py_ssize_t leading):
        cdef Py_ssize_t k, count = sum([len(terms) for terms in blocks]), above = 0
        cdef Py_ssize_t n = reading(blocks[0]).columns
        require(0 < leading <= count and n > 0 and not self.terms)
        self.blocks, self.width = blocks, (count + 3) // 4 * 4
        self.terms = <const double **>memory(self.width * sizeof(double *))
        cdef Matrix block
        for terms in blocks:
            block = reading(terms)
            require(block.columns == n)
            for k in range(block.rows):
                self.terms[above + k] = block.at + k * n
            above += block.rows
        for k in range(count, self.width):  # terms are read four at a time
            self.terms[k] = self.terms[count - 1]
        self.sort(leading, n)
        self.whole = self.group(0, n)

    def __dealloc__(self):
        cdef Group *group
        while self.newest:
            group, self.newest = self.newest, self.newest.older
            PyMem_Free(group)
        PyMem_Free(self.terms)

    cdef int sort(self, Py_ssize_t leading, Py_ssize_t n) except -1:
        sizes, keys = np.zeros(n), np.empty((2, n), np.uint16)  # which NumPy sorts in linear time
        cdef double *size = writing(sizes, 1).at
        cdef uint16_t[:, ::1] key = keys
        cdef double[TILE] place
        cdef const double *four[4]
        cdef Py_ssize_t i, k, start = 0, stop
        with nogil:
            while start < n:
                stop = min(start + TILE, n)
                memset(place, 0, (stop - start) * sizeof(double))
                for k in range(0, leading, 4):
                    for i in range(4):
                        four[i] = self.terms[min(k + i, leading - 1)] + start
                    follow_largest(size + start, place, four, k + 1, stop - start)
                for i in range(start, stop):
                    key[0, i] = binade(size[i])
                    key[1, i] = <uint16_t><int64_t>place[i - start] if key[0, i] else 0
                    size[i] = 1 / size[i] if key[0, i] else 1
                start = stop
        by_size = keys[0].argsort(kind="stable")
        self.order = by_size.take(keys[1].take(by_size).argsort(kind="stable"))
        self.weights, self.leads = sizes.take(self.order), keys[1].take(self.order)
        self.lines, self.weight = indices(self.order, n), reading(self.weights, 1).at
        return 0

    cdef Py_ssize_t cut(
        self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t count, Py_ssize_t *cuts
    ) noexcept:
        """Cut into `count` equal runs, and up to as often again where the largest term changes.

        Return the number of runs. `cuts` gets where each starts, and then `stop`.
        """
        cdef Py_ssize_t i, changes = 0, runs = 1, equal = 1
        cdef Py_ssize_t length = (stop - start - 1) // count + 1
        for i in range(start + 1, stop):
            changes += self.leads[i] != self.leads[i - 1]
        cdef Py_ssize_t every = 1 + changes // count
        cdef bint due
        cuts[0], changes = start, 0
        for i in range(start + 1, stop):
            due = i == start + equal * length
            equal += due
            if self.leads[i] != self.leads[i - 1]:
                due |= changes % every == 0
                changes += 1
            if due:
                cuts[runs] = i
                runs += 1
        cuts[runs] = stop
        return runs

    def runs(self, Py_ssize_t count):
        """Where the runs of such a cut of all lines start in `order`, and then its length."""
        require(count > 0)
        cuts = np.empty(2 * count + 1, np.intp)
        cdef Py_ssize_t[::1] view = cuts
        return cuts[: self.cut(0, self.whole.stop, count, &view[0]) + 1]

    cdef Group *group(self, Py_ssize_t start, Py_ssize_t stop) except NULL:
        """A new group, whose ranges are still to be filled."""
        cdef Group *group = <Group *>memory(sizeof(Group) + 2 * self.width * sizeof(double))
        group.start, group.stop = start, stop
        group.low = <double *>(group + 1)
        group.high = group.low + self.width
        group.first_line = group if stop == start + 1 else NULL
        group.halves[0] = group.halves[1] = NULL
        group.older, self.newest = self.newest, group
        self.lines_read += GROUP_COST
        return group

    cdef void read(self, Group **groups, Py_ssize_t count) noexcept nogil:
        """Fill the ranges from the factor. A term stays in cache while all groups read it."""
        cdef Py_ssize_t g, i, k
        cdef Group *group
        cdef unsigned mode = flush_subnormals()
        for k in range(0, self.width, 4):
            for group in groups[:count]:
                ranges(
                    group.low + k, group.high + k, self.terms + k, self.lines + group.start,
                    self.weight + group.start, group.stop - group.start,
                )
        restore_mode(mode)
        for g in range(count):
            group = groups[g]
            group.least_weight = INFINITY
            for i in range(group.start, group.stop):
                group.least_weight = min(group.least_weight, self.weight[i])
            self.lines_read += group.stop - group.start

    cdef int join(self, Group *group, Group **runs, Py_ssize_t count) except -1:
        """Make `group` the root of a tree over two or more runs."""
        cdef Py_ssize_t side, part = count // 2
        cdef Group **halves = group.halves
        for side in range(2):
            halves[side] = runs[0] if part == 1 else self.group(runs[0].start, runs[part - 1].stop)
            if part > 1:
                self.join(halves[side], runs, part)
            runs, part = runs + part, count - part
        join_ranges(group.low, halves[0].low, halves[1].low, self.width)
        group.least_weight = min(halves[0].least_weight, halves[1].least_weight)
        return 0

    cdef int split(self, Group *group) except -1:
        """Fill the ranges of a group, and give it halves unless it is one line.

        One reading of the factor pays for several levels of the tree.
        """
        if group.halves[0]:
            return 0
        cdef Py_ssize_t k, count = max(<Py_ssize_t>sqrt(group.stop - group.start), 2)
        cdef Py_ssize_t *cuts = <Py_ssize_t *>memory((4 * count + 1) * sizeof(Py_ssize_t))
        cdef Group **runs = <Group **>(cuts + 2 * count + 1)
        try:
            count = self.cut(group.start, group.stop, count, cuts)
            for k in range(count):
                runs[k] = self.group(cuts[k], cuts[k + 1]) if count > 1 else group
            with nogil:
                self.read(runs, count)
            if count > 1:
                self.join(group, runs, count)
        finally:
            PyMem_Free(cuts)
        return 0

    cdef Group *first_of(self, Group *group) except NULL:
        """The group that holds only the first line of this one, which is about its smallest."""
        if not group.first_line and group.halves[0]:
            group.first_line = self.first_of(group.halves[0])
        elif not group.first_line:
            group.first_line = self.group(group.start, group.start + 1)
            self.read(&group.first_line, 1)
        return group.first_line
