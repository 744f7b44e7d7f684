# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The order of the shifts of "adi". In Python, choosing them would take as long as a small step.

A sweep falls from the top of the spectra to their bottom, the gap, which is found on the way. By
the time a shift is small enough to flip the sign of a fast mode, that mode has died, so little
cancels. Far from a local B, entries are built late, from terms that have shrunk by many decades.
There the sweep waits, for as long as `Signs` holds it up. So the steps follow the depth of X.
"""

from libc.math cimport INFINITY, M_PI, fabs, log

from .adi_shifts cimport (
    Shifts, level_of, raised, reach, skewed, spacing_for, span_of, swept_level,
)
from .adi_signs cimport Signs

cdef double PROGRESS = 0.7  # a figure that falls by less than this has stalled
cdef double SETTLED = 1e-3  # with more growth than this, some mode is slower than the shifts
cdef double SEEN = 1e-2  # a step that sees less of the residual is far below the modes that hold it
cdef double FALSE_BOTTOM = 8  # and the sweep goes on down, by this much at a time
cdef double LEAD = 16  # a critical gap follows the shifts down, so they go this far ahead of it
cdef double CLEAR = 100  # times a shift that broke down, which is safe
cdef double IDLE = 8  # a wait at steps this much shorter than the mean builds next to nothing
cdef double SPARSEST = 6  # a sweep that has little left to do may have this times the spacing


cdef struct Lows:  # the least eigenvalues of A - X C and of D - C X
    double a, d


cdef struct Proposal:
    Shifts shifts
    bint descending
    bint at_bottom  # neither of the two, if the sweep is held up


cdef inline double gap_of(Lows lows) noexcept:
    return (lows.a + lows.d) / 2


cdef class Schedule:
    """Call `next` before each step, and `follow` and `review` after it.

    A sweep has `density` times the shifts that the target needs. If that is infinite, all steps
    take the `safe` shifts. Below `one_mode_below`, at most one eigenvalue can lie.
    """

    cdef Signs signs
    cdef Shifts safe
    cdef Proposal step
    cdef Lows lows
    cdef bint is_fixed, is_skewed
    cdef double top, one_mode_below, target, closest, spacing
    cdef double last_gap, last_increment, last_estimate
    cdef Py_ssize_t steps
    cdef Py_ssize_t taken  # steps down, in this sweep
    cdef readonly Py_ssize_t descents  # and in all sweeps
    cdef readonly double floor, ceiling  # for the gap
    cdef readonly double horizon

    def __init__(
        self, double top, double one_mode_below, safe, Signs signs, double target, double density,
        bint is_skewed,
    ):
        self.top = top
        self.one_mode_below = one_mode_below
        self.safe = raised(Shifts(0, 0), Shifts(safe[0], safe[1]))
        self.signs = signs
        self.target = target
        self.is_fixed = density == INFINITY
        self.is_skewed = is_skewed
        self.closest = spacing_for(target) / density
        self.ceiling = INFINITY
        self.last_estimate = 1
        self.step = Proposal(Shifts(top, top), True, False)
        self.begin_sweep(self.closest)

    cdef void begin_sweep(self, double spacing) noexcept:
        self.spacing = spacing
        self.taken = 0
        self.last_gap = self.last_increment = INFINITY

    cdef Lows corrected(self, Lows lows) noexcept:
        """The estimates of the least eigenvalues, corrected by what X is seen to do."""
        cdef double gap = max(min(gap_of(lows), self.ceiling), self.floor)
        return lows if gap == gap_of(lows) and self.is_skewed else Lows(gap, gap)

    cdef bint is_closing(self, double gap) noexcept:
        return gap < PROGRESS * self.last_gap < INFINITY

    cdef double mean_span(self) noexcept:
        return self.horizon / max(self.steps, 1)

    cdef Proposal proposal(self, Lows lows) noexcept:
        if self.is_fixed:
            return Proposal(self.safe, False, False)
        cdef double gap = gap_of(lows), floor = max(self.floor, self.one_mode_below)
        cdef double level = swept_level(self.top, (self.taken + 0.5) * self.spacing)
        # The estimates start too high, so a sweep that seemed to end may have to go on.
        cdef bint at_bottom = level <= max(gap / 2, floor)
        if not at_bottom:
            level = min(level + gap * gap / (4 * level), max(self.top, gap))
        elif level <= floor and self.is_closing(gap):
            level = gap / LEAD
        else:
            level = gap
        cdef Shifts wanted = skewed(level or level_of(self.step.shifts), (lows.a - lows.d) / 2)
        cdef Shifts held = wanted if self.signs is None else raised(wanted, self.signs.least)
        if reach(wanted, held) or IDLE * span_of(held) < self.mean_span():
            return Proposal(wanted, not at_bottom, at_bottom)
        return Proposal(held, False, False)

    def foresee(self, double low_a, double low_d):
        """The shifts that `next` would give."""
        cdef Shifts shifts = self.proposal(self.corrected(Lows(low_a, low_d))).shifts
        return shifts.s, shifts.t

    def next(self, double low_a, double low_d):
        cdef Lows lows = self.corrected(Lows(low_a, low_d))
        self.step = self.proposal(lows)
        self.steps += 1
        self.taken += self.step.descending
        self.descents += self.step.descending
        self.horizon += span_of(self.step.shifts)
        if self.step.at_bottom:
            self.last_gap = gap_of(lows)
        return self.step.shifts.s, self.step.shifts.t

    def follow(self, left, right, double low_a, double low_d):
        """Take in the increment of the step, and the eigenvalues after it."""
        self.lows = self.corrected(Lows(low_a, low_d))
        if self.signs is None:
            return
        self.signs.follow(left, right, self.step.shifts, self.horizon)
        # On its way back to the front a sweep takes short steps, and must not be sent up again.
        cdef bint at_front = span_of(self.step.shifts) >= self.mean_span()
        if self.signs.flipped and at_front and self.taken * self.spacing > 1:
            self.taken = 0  # noise in the fast modes has outlasted the slow ones: damp it

    def review(self, double estimate, double residual, double increment, double enough):
        """Sweep again, once nothing grows any more and these shifts have stopped paying.

        `enough` is the figure at which a mode no longer holds up the estimate.
        """
        cdef double growth = self.growth(increment), gap = gap_of(self.lows)
        cdef bint spent, shrinking, ahead
        cdef bint overshot = growth < SEEN * residual
        if self.step.at_bottom:
            shrinking = increment < PROGRESS * self.last_increment
            ahead = level_of(self.step.shifts) < gap / 2  # such a step adds too little to compare
            spent = increment <= enough or not (shrinking or self.is_closing(gap))
            self.last_increment = INFINITY if ahead else increment
        else:  # The gap may belong to a mode that has no part in X.
            spent = self.step.descending and overshot and gap * self.horizon < 1
            self.last_increment = INFINITY
        if spent and growth < SETTLED:
            self.sweep_again(estimate)
        elif spent and self.step.at_bottom and overshot:  # what seems to grow only oscillates
            self.ceiling = INFINITY
            self.sweep_again(estimate)
        elif spent and self.step.at_bottom:
            self.ceiling = gap / FALSE_BOTTOM

    cpdef double growth(self, double increment) noexcept:
        """What a doubling of the horizon would add, at the pace of the last step."""
        return increment * self.horizon / span_of(self.step.shifts)

    def raise_floor(self, double estimate):
        """Keep the shifts well above the present ones, which have sunk into rounding."""
        self.floor = CLEAR * level_of(self.step.shifts)
        self.sweep_again(estimate)

    cdef void sweep_again(self, double estimate) noexcept:
        """Start a sweep just dense enough to finish, going by how well the last one did."""
        # The estimate is that of a sample, and may miss the lines that are still being built.
        if estimate < SETTLED and self.signs is not None and level_of(self.signs.least) == 0:
            self.signs = None  # what is left is too small to cancel anything
        estimate = min(max(estimate, self.target), 1.0)
        cdef double achieved = log(self.last_estimate / estimate) * self.spacing / (M_PI * M_PI)
        cdef double spacing = spacing_for(self.target / estimate) * min(max(achieved, 0.0), 1.0)
        self.last_estimate = estimate
        self.begin_sweep(min(max(spacing, self.closest), SPARSEST * self.closest))

    @property
    def descending(self):
        return self.step.descending

    @property
    def relative_level(self):
        """The level of the shifts, over that of the safe ones."""
        return level_of(self.step.shifts) / level_of(self.safe)

    @property
    def safe_steps(self):
        """How many steps with the safe shifts would reach the horizon."""
        return self.horizon / span_of(self.safe)

    @property
    def decay(self):
        """The e-foldings of the slowest mode in the last step."""
        return (self.lows.a + self.lows.d) * span_of(self.step.shifts)

    cpdef double slowest_rate(self) noexcept:
        """A mode that is slower than the horizon either makes some entry grow, or has no part."""
        return max(self.lows.a + self.lows.d, 1 / self.horizon)

    @property
    def unseen(self):
        """The error that the last step left in the slowest mode, over what it took away."""
        cdef double s = self.step.shifts.s, t = self.step.shifts.t
        return fabs((t - self.lows.a) / (s + t) * (s - self.lows.d)) / self.slowest_rate()
