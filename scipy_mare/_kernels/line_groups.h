/* The inner loops of line_groups.pyx. */
#ifndef MARE_LINE_GROUPS_H
#define MARE_LINE_GROUPS_H

#include "primitives.h"

/* Where one of four terms is the largest so far, note its modulus, and its number as its place.
 * The first has the number `first`. Four streams keep memory busier than one. */
MARE_BRANCHLESS MARE_WIDE void mare_follow_largest(double *__restrict size, double *__restrict place,
                                                   const double *const *terms, double first,
                                                   ptrdiff_t n) {
    const double *a = terms[0], *b = terms[1], *c = terms[2], *d = terms[3];
    ptrdiff_t i;
    int k;
    for (i = 0; i < n; i++) {
        const double column[4] = {fabs(a[i]), fabs(b[i]), fabs(c[i]), fabs(d[i])};
        double largest = size[i], number = place[i];
        for (k = 0; k < 4; k++) {
            number = mare_max(column[k] > largest ? first + k : 0, number);
            largest = mare_max(column[k], largest);
        }
        size[i] = largest, place[i] = number;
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
