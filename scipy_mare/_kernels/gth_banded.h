/* The loops of gth_banded.pyx. A narrow band is several times faster with constant widths, so each
 * loop is inlined into a switch over them. */
#ifndef MARE_GTH_BANDED_H
#define MARE_GTH_BANDED_H

#include "primitives.h"

/* The factors F, of n rows, and `count` vectors to solve for. `source` may be x itself. */
typedef struct {
    double *F;
    ptrdiff_t n, lower, upper;
    const double *source;
    double *x;
    ptrdiff_t count;
    int trans;
} mare_system;

/* From the pivot of an unknown to the weight of the one before it, in this direction. */
MARE_INLINE ptrdiff_t mare_stride(mare_system s, int direction) {
    return -direction * (s.trans ? s.lower + s.upper : 1);
}

MARE_INLINE int mare_sweeps_lower(mare_system s, int direction) {
    return s.trans == (direction < 0);
}

MARE_INLINE const double *mare_pivot(mare_system s, ptrdiff_t i) {
    return s.F + i * (s.lower + s.upper + 1) + s.lower;
}

/* Unknown i of a triangular solve, from the `reach` unknowns before it. */
MARE_INLINE void mare_substitute_row(mare_system s, ptrdiff_t i, ptrdiff_t reach, int direction) {
    const double *pivot = mare_pivot(s, i), inverse = *pivot;
    ptrdiff_t c, d, stride = mare_stride(s, direction);
    for (c = 0; c < s.count; c++) {
        double total = s.source[c * s.n + i], *x = s.x + c * s.n + i;
        for (d = reach; d > 0; d--) total += pivot[d * stride] * x[-d * direction];
        *x = mare_sweeps_lower(s, direction) ? total * inverse : total;
    }
}

/* All but two rows of one vector. With no other to overlap, its chain stays in registers. */
MARE_INLINE void mare_finish_alone(mare_system s, ptrdiff_t reach, int direction) {
    ptrdiff_t done, i = direction > 0 ? 2 : s.n - 3, stride = mare_stride(s, direction);
    double last = s.x[i - direction], before = s.x[i - 2 * direction];
    for (done = 2; done < s.n; done++, i += direction) {
        const double *pivot = mare_pivot(s, i);
        double total = s.source[i];
        if (reach > 1) total += pivot[2 * stride] * before;
        if (reach > 0) total += pivot[stride] * last;
        before = last;
        s.x[i] = last = mare_sweeps_lower(s, direction) ? total * *pivot : total;
    }
}

MARE_INLINE void mare_substitute(mare_system s, ptrdiff_t reach, int direction) {
    int alone = s.count == 1 && reach <= 2 && s.n > 2;
    ptrdiff_t done;
    for (done = 0; done < (alone ? 2 : s.n); done++) {
        ptrdiff_t i = direction > 0 ? done : s.n - 1 - done;
        if (done < reach) mare_substitute_row(s, i, done, direction);
        else mare_substitute_row(s, i, reach, direction);
    }
    if (alone) mare_finish_alone(s, reach, direction);
}

static void mare_divide(mare_system s) {
    ptrdiff_t c, i;
    for (c = 0; c < s.count; c++)
        for (i = 0; i < s.n; i++) s.x[c * s.n + i] = s.source[c * s.n + i] * *mare_pivot(s, i);
}

/* One triangular solve, forwards if `direction` is 1 and backwards if it is -1. */
MARE_INLINE void mare_sweep(mare_system s, int direction) {
    int lower = mare_sweeps_lower(s, direction);
    switch (lower ? s.lower : s.upper) {
    case 0:
        if (lower) mare_divide(s);
        else if (s.source != s.x) mare_substitute(s, 0, direction);
        break;
    case 1: mare_substitute(s, 1, direction); break;
    case 2: mare_substitute(s, 2, direction); break;
    case 3: mare_substitute(s, 3, direction); break;
    default: mare_substitute(s, lower ? s.lower : s.upper, direction);
    }
}

/* The band with the triplet (u, v + shift u), or with the diagonal v if u is NULL. */
typedef struct {
    const double *band, *u, *v;
    double shift;
    double *leaks; /* leaks[d] is v / pivot in the row d above; it has room for lower + 2 */
} mare_elimination;

/* The forward sweep runs while each pivot waits for its division. */
MARE_INLINE ptrdiff_t mare_factor_rows(mare_elimination e, mare_system s, ptrdiff_t lower,
                                       ptrdiff_t upper) {
    const ptrdiff_t width = lower + upper + 1;
    ptrdiff_t i, j, back;
    double last_leak = 0; /* leaks[1], which each pivot waits for, so it stays in a register */
    s.lower = lower, s.upper = upper;
    for (i = 0; i < s.n; i++) {
        double *row = s.F + i * width + lower, inverse;
        double leak = e.u ? e.v[i] + e.shift * e.u[i] : e.v[i];
        for (j = -lower; j <= upper; j++) row[j] = e.band[i * width + lower + j];
        for (back = lower; back > 0; back--) {
            if (back > i) continue;
            mare_axpy(row - back + 1, row[-back], row - back * width + 1, upper);
            const double earlier = back > 1 ? e.leaks[back] : last_leak;
            if (e.u) leak += row[-back] * earlier;
            if (back < lower) e.leaks[back + 1] = earlier;
        }
        if (!e.u) inverse = 1 / (leak - row[0]);
        else if (i + upper < s.n) inverse = e.u[i] / (leak + mare_dot(row + 1, e.u + i + 1, upper));
        else inverse = e.u[i] / (leak + mare_dot(row + 1, e.u + i + 1, s.n - 1 - i));
        if (!(0 < inverse && inverse < HUGE_VAL)) return i;
        row[0] = inverse, last_leak = leak * inverse;
        for (j = 1; j <= upper; j++) row[j] *= inverse;
        if (i < (s.trans ? upper : lower)) mare_substitute_row(s, i, i, 1);
        else if (s.trans) mare_substitute_row(s, i, upper, 1);
        else mare_substitute_row(s, i, lower, 1);
    }
    return -1;
}

MARE_INLINE ptrdiff_t mare_factor_with_lower(mare_elimination e, mare_system s, ptrdiff_t lower) {
    switch (s.upper) {
    case 0: return mare_factor_rows(e, s, lower, 0);
    case 1: return mare_factor_rows(e, s, lower, 1);
    case 2: return mare_factor_rows(e, s, lower, 2);
    default: return mare_factor_rows(e, s, lower, 3);
    }
}

/* Fill s.F and sweep s.x forwards. Return the first pivot that is not positive, or -1. */
static ptrdiff_t mare_factor_band(mare_elimination e, mare_system s) {
    if (s.lower > 3 || s.upper > 3) return mare_factor_rows(e, s, s.lower, s.upper);
    switch (s.lower) {
    case 0: return mare_factor_with_lower(e, s, 0);
    case 1: return mare_factor_with_lower(e, s, 1);
    case 2: return mare_factor_with_lower(e, s, 2);
    default: return mare_factor_with_lower(e, s, 3);
    }
}

#endif
