# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The least shifts under which the terms that matter stay positive.

A step spans the levels h = 1 / s + 1 / t. If a line of the left factor decays at the rate `rate`,
then from one step to the next its term is multiplied by

    ratio = sqrt(h / h_before) (1 - rate / t_before) / (1 + rate / s)

So the terms show their own rate, and keep their sign while t stays above it. The right factor is
the same, with s and t exchanged. Shifts at the largest diagonal entries keep every sign.

Only live lines count: those whose term is still a share of their largest, and above the floor.
While some line of the other side grows, late terms meet larger partners, so lines live longer.
Once it has stopped growing, or if it has no late lines at all, signs on this side do not matter.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt

from .adi_shifts cimport span_of
from .buffers cimport Matrix, reading, require, writing
from .primitives cimport flush_subnormals, restore_mode


cdef extern from "adi_signs.h" nogil:
    ctypedef struct History "mare_history":
        double peak_scale, memory_scale, share, floor
        double growth, least_ratio, largest
    void follow_lines "mare_follow_lines"(
        const double *block, const double *before, double *peak, double *memory, Py_ssize_t n,
        History *history,
    )


cdef class LineHistory:
    """Follows the blocks of one factor of X.

        growth = max |block| / max(peak, floor)         peak <- max(peak, |block|)
        a line is live if |block| > max(share memory, floor)     memory <- max(memory, |block|)
        least_ratio = min block / before, over the live lines in which before > 0

    First, `peak` is scaled by the last growth if that was below one, and `memory` by `discount`.
    """

    def __init__(self, block):
        self.before, self.peak, self.memory = block, np.abs(block), np.abs(block)
        self.growth, self.least_ratio, self.largest = 1, INFINITY, self.peak.max()

    cdef int follow(self, block, double discount, double share, double floor) except -1:
        """`block` must stay as it is until the next call."""
        cdef Matrix new = reading(block), old = reading(self.before)
        require(new.rows == old.rows and new.columns == old.columns)
        cdef double *peak = writing(self.peak).at
        cdef double *memory = writing(self.memory).at
        cdef History found = History(min(self.growth, 1), discount, share, floor, 0, 0, 0)
        cdef unsigned mode
        with nogil:
            mode = flush_subnormals()
            follow_lines(new.at, old.at, peak, memory, new.rows * new.columns, &found)
            restore_mode(mode)
        self.before, self.least_ratio, self.largest = block, found.least_ratio, found.largest
        self.growth = found.growth or 1
        return 0


cdef double decay_rate(double ratio, double before, double now) noexcept:
    """The formula above, solved for the rate."""
    if ratio >= 1:
        return 0
    cdef double slope = 1 / before + ratio / now
    return (1 - ratio) / slope if slope > 0 else INFINITY


cdef class Signs:
    """Follows the increments. The shifts `least` are `margins` times the fastest live rates.

    A margin of zero leaves its side unwatched. `least` never passes the `safe` shifts.
    """

    def __init__(self, safe, margins, double share, double floor):
        self.safe.s, self.safe.t = safe
        self.margin_a, self.margin_d = margins
        self.share = share
        self.floor = floor

    cdef double floor_beside(self, LineHistory partner) noexcept:
        return self.share * self.floor / partner.largest if partner.largest else INFINITY

    cdef int follow(self, left, right, Shifts shifts, double horizon) except -1:
        cdef Shifts before = self.shifts, safe = self.safe
        self.shifts = shifts
        if self.a is None:
            self.a, self.d = LineHistory(left), LineHistory(right)
            return 0
        cdef LineHistory a = self.a, d = self.d
        cdef double discount_d = 1 / a.growth, floor_d = self.floor_beside(a)
        a.follow(left, 1 / d.growth, self.share, self.floor_beside(d))
        d.follow(right, discount_d, self.share, floor_d)
        cdef double widening = sqrt(span_of(shifts) / span_of(before))
        cdef double steady = widening * (1 + span_of(shifts) / horizon)  # as fast as the horizon
        cdef bint on_a = self.margin_a > 0 and d.growth > steady
        cdef bint on_d = self.margin_d > 0 and a.growth > steady
        cdef double ratio_a = a.least_ratio / widening if on_a else 1
        cdef double ratio_d = d.least_ratio / widening if on_d else 1
        cdef double s = min(self.margin_d * decay_rate(ratio_d, before.s, shifts.t), safe.s)
        cdef double t = min(self.margin_a * decay_rate(ratio_a, before.t, shifts.s), safe.t)
        # Raising one shift alone would make the flipping modes of the other side grow.
        self.least = Shifts(s if on_d else min(t, safe.s), t if on_a else min(s, safe.t))
        self.flipped = min(ratio_a, ratio_d) < 0
        return 0
