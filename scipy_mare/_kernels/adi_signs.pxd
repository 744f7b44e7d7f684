from .adi_shifts cimport Shifts


cdef class LineHistory:
    cdef object peak, memory, before
    cdef double growth, least_ratio, largest

    cdef int follow(self, block, double discount, double share, double floor) except -1


cdef class Signs:
    cdef Shifts safe, shifts, least
    cdef double margin_a, margin_d, share, floor
    cdef LineHistory a, d
    cdef bint flipped

    cdef double floor_beside(self, LineHistory partner) noexcept
    cdef int follow(self, left, right, Shifts shifts, double horizon) except -1
