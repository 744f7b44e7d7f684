/* The sums of worst_entry.pyx. Each bounds a sum of products, from the ranges of their factors. */
#ifndef MARE_WORST_ENTRY_H
#define MARE_WORST_ENTRY_H

#include "primitives.h"

typedef struct {
    const double *low, *high;
} mare_range;

enum { MARE_MOST, MARE_LEAST, MARE_SIGNED };

/* Add term k to sums[0][lane]. If `kind` is MARE_SIGNED, one that may be negative goes to sums[1]. */
MARE_INLINE void mare_add_term(double sums[2][8], int lane, mare_range a, mare_range b, ptrdiff_t k,
                               int kind) {
    const double p = a.low[k], q = a.high[k], r = b.low[k], s = b.high[k];
    if (kind == MARE_MOST) {
        sums[0][lane] += mare_max(q, -p) * mare_max(s, -r);
    } else if (kind == MARE_LEAST) {
        sums[0][lane] += mare_max(mare_max(p, -q), 0) * mare_max(mare_max(r, -s), 0);
    } else {
        const double least = mare_min(mare_min(p * r, p * s), mare_min(q * r, q * s));
        const double positive = mare_max(least, 0);
        sums[0][lane] += positive;
        sums[1][lane] += positive - least;
    }
}

MARE_INLINE void mare_add_terms(double *totals, mare_range a, mare_range b, ptrdiff_t start,
                                ptrdiff_t stop, int kind) {
    double sums[2][8];
    int lane, k;
    mare_clear(sums[0], 8), mare_clear(sums[1], 8);
    for (; start + 8 <= stop; start += 8)
        for (k = 0; k < 8; k += 4) {
            MARE_AS_VECTOR
            for (lane = k; lane < k + 4; lane++) mare_add_term(sums, lane, a, b, start + lane, kind);
        }
    for (k = 0; k < 1 + (kind == MARE_SIGNED); k++) sums[k][0] = mare_sum_lanes(sums[k]);
    for (; start < stop; start++) mare_add_term(sums, 0, a, b, start, kind);
    totals[0] = sums[0][0], totals[1] = sums[1][0];
}

/* An upper bound on the sum of the moduli of the terms from `start` to `stop`. */
MARE_BRANCHLESS MARE_WIDE double mare_most(mare_range a, mare_range b, ptrdiff_t start,
                                           ptrdiff_t stop) {
    double totals[2];
    mare_add_terms(totals, a, b, start, stop, MARE_MOST);
    return totals[0];
}

/* A lower bound on that sum. */
MARE_BRANCHLESS MARE_WIDE double mare_least(mare_range a, mare_range b, ptrdiff_t start,
                                            ptrdiff_t stop) {
    double totals[2];
    mare_add_terms(totals, a, b, start, stop, MARE_LEAST);
    return totals[0];
}

/* A lower bound on the positive terms, and an upper bound on the moduli of the negative ones. */
MARE_BRANCHLESS MARE_WIDE void mare_by_sign(double *totals, mare_range a, mare_range b,
                                            ptrdiff_t count) {
    mare_add_terms(totals, a, b, 0, count, MARE_SIGNED);
}

#endif
