/* The inner loops of line_groups.pyx. */
#ifndef MARE_LINE_GROUPS_H
#define MARE_LINE_GROUPS_H

#include "primitives.h"

/* Where one of these terms is the largest so far, note its modulus, and `number` as its place. */
MARE_WIDE void mare_follow_largest(double *__restrict size, double *__restrict place,
                                   const double *__restrict terms, double number, ptrdiff_t n) {
    ptrdiff_t i;
    for (i = 0; i < n; i++) {
        double x = fabs(terms[i]), known = size[i], mark = x > known ? number : 0;
        place[i] = mark > place[i] ? mark : place[i];
        size[i] = x > known ? x : known;
    }
}

/* The range of each of four terms over some lines. The terms share the loads of lines and weights,
 * and their comparisons make one vector. A NaN makes the sum a NaN, and the range infinite. */
MARE_WIDE void mare_ranges(double *__restrict low, double *__restrict high,
                           const double *const *terms, const Py_ssize_t *lines,
                           const double *weights, ptrdiff_t count) {
    const double *a = terms[0], *b = terms[1], *c = terms[2], *d = terms[3];
    double least[4], greatest[4], sum[4];
    ptrdiff_t i;
    int k;
    for (k = 0; k < 4; k++) least[k] = HUGE_VAL, greatest[k] = -HUGE_VAL, sum[k] = 0;
    for (i = 0; i < count; i++) {
        const Py_ssize_t line = lines[i];
        const double column[4] = {a[line], b[line], c[line], d[line]};
        MARE_AS_VECTOR
        for (k = 0; k < 4; k++) {
            double x = column[k] * weights[i];
            least[k] = mare_min(least[k], x);
            greatest[k] = mare_max(greatest[k], x);
            sum[k] += x;
        }
    }
    for (k = 0; k < 4; k++) {
        low[k] = sum[k] != sum[k] ? -HUGE_VAL : least[k];
        high[k] = sum[k] != sum[k] ? HUGE_VAL : greatest[k];
    }
}

/* The ranges that cover two others. Each has its n lows, and then its n highs. */
MARE_WIDE void mare_join_ranges(double *__restrict both, const double *first, const double *second,
                                ptrdiff_t n) {
    ptrdiff_t k;
    for (k = 0; k < n; k++) both[k] = mare_min(first[k], second[k]);
    for (k = n; k < 2 * n; k++) both[k] = mare_max(first[k], second[k]);
}

#endif
