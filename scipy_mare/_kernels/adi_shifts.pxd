# The shifts s and t of one step of "adi", in A + s and D + t.

from libc.math cimport M_PI, cosh, log

cdef enum:
    MOST_SKEW = 8  # between s and t; the update of a residual factor cancels by this much
    ENDS = 40  # what a sweep loses at its two ends, against an endless one


cdef struct Shifts:
    double s, t


cdef inline double level_of(Shifts shifts) noexcept:
    return (shifts.s + shifts.t) / 2


cdef inline double span_of(Shifts shifts) noexcept:
    """The levels that a step spans."""
    return 1 / shifts.s + 1 / shifts.t


cdef inline double spacing_for(double reduction) noexcept:
    """The spacing in log(shift) at which one sweep multiplies the residual by `reduction`."""
    return M_PI * M_PI / log(<double>ENDS / min(reduction, 0.1))


cdef inline double swept_level(double top, double position) noexcept:
    """Zolotarev's optimal shifts for a wide spectrum, at a position in log(shift) below its top."""
    return top / cosh(min(position, 700.0))


cdef inline Shifts skewed(double level, double skew) noexcept:
    """Shifts around `level` for spectra that begin at gap + skew in A, and gap - skew in D."""
    cdef double limit = level * (MOST_SKEW - 1) / (MOST_SKEW + 1)
    skew = min(max(skew, -limit), limit)
    return Shifts(level - skew, level + skew)


cdef inline bint reach(Shifts shifts, Shifts least) noexcept:
    return not (shifts.s < least.s or shifts.t < least.t)


cdef inline Shifts raised(Shifts shifts, Shifts least) noexcept:
    """At least `least`, and not too far apart."""
    if reach(shifts, least):
        return shifts
    cdef double s = max(shifts.s, least.s), t = max(shifts.t, least.t)
    return Shifts(max(s, t / <double>MOST_SKEW), max(t, s / <double>MOST_SKEW))
