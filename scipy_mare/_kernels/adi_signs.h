/* The pass of `LineHistory` in adi_signs.pyx. */
#ifndef MARE_ADI_SIGNS_H
#define MARE_ADI_SIGNS_H

#include "primitives.h"

typedef struct {
    double peak_scale, memory_scale, share, floor; /* given */
    double growth, least_ratio, largest;           /* found */
} mare_history;

/* Each lane keeps its own extremes, since a running one does not vectorize. */
MARE_INLINE void mare_follow_lanes(const double *__restrict block, const double *__restrict before,
                                   double *__restrict peak, double *__restrict memory, int count,
                                   mare_history h, double found[3][8]) {
    int k;
    MARE_AS_VECTOR
    for (k = 0; k < count; k++) {
        double x = fabs(block[k]), high = peak[k] * h.peak_scale, past = memory[k] * h.memory_scale;
        double growth = x / (high > h.floor ? high : h.floor), ratio = block[k] / before[k];
        double least = h.share * past > h.floor ? h.share * past : h.floor;
        ratio = x > least ? ratio : HUGE_VAL;
        ratio = before[k] > 0 ? ratio : HUGE_VAL;
        peak[k] = x > high ? x : high;
        memory[k] = x > past ? x : past;
        found[0][k] = growth > found[0][k] ? growth : found[0][k];
        found[1][k] = ratio < found[1][k] ? ratio : found[1][k];
        found[2][k] = x > found[2][k] ? x : found[2][k];
    }
}

MARE_BRANCHLESS
MARE_WIDE void mare_follow_lines(const double *block, const double *before, double *peak,
                                 double *memory, ptrdiff_t n, mare_history *h) {
    double found[3][8];
    ptrdiff_t i;
    int k;
    for (k = 0; k < 8; k++) found[0][k] = found[2][k] = 0, found[1][k] = HUGE_VAL;
    for (i = 0; i + 8 <= n; i += 8)
        mare_follow_lanes(block + i, before + i, peak + i, memory + i, 8, *h, found);
    mare_follow_lanes(block + i, before + i, peak + i, memory + i, (int)(n - i), *h, found);
    h->growth = h->largest = 0, h->least_ratio = HUGE_VAL;
    for (k = 0; k < 8; k++) {
        h->growth = fmax(h->growth, found[0][k]);
        h->least_ratio = fmin(h->least_ratio, found[1][k]);
        h->largest = fmax(h->largest, found[2][k]);
    }
}

#endif
