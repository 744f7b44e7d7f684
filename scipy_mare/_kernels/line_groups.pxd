from libc.stdint cimport uint16_t


cdef struct Group:
    Py_ssize_t start, stop  # places in the order of the lines
    double least_weight
    double *low  # of each scaled term
    double *high
    Group *first_line  # each of these is NULL until it is asked for
    Group *halves[2]
    Group *older  # links all groups, to free them


cdef class LineGroups:
    cdef object blocks, weights
    cdef readonly object order
    cdef const double **terms
    cdef const uint16_t[::1] leads  # which term of each line is the largest
    cdef const double *weight
    cdef const Py_ssize_t *lines
    cdef Py_ssize_t width
    cdef Py_ssize_t lines_read  # a measure of the work so far
    cdef Group *whole
    cdef Group *newest

    cdef int sort(self, Py_ssize_t leading, Py_ssize_t n) except -1
    cdef Py_ssize_t cut(
        self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t count, Py_ssize_t *cuts
    ) noexcept
    cdef Group *group(self, Py_ssize_t start, Py_ssize_t stop) except NULL
    cdef void read(self, Group **groups, Py_ssize_t count) noexcept nogil
    cdef int join(self, Group *group, Group **runs, Py_ssize_t count) except -1
    cdef int split(self, Group *group) except -1
    cdef Group *first_of(self, Group *group) except NULL
