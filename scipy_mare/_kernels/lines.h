/* The loops of `scan` in entries.pyx, which follows a few whole lines of X. */
#ifndef MARE_LINES_H
#define MARE_LINES_H

#include "passes.h"

/* A tile is searched only if it beats the worst by this factor, or a smooth line would set a
 * record in every tile. */
#define MARE_RECORD 1.01

MARE_INLINE double mare_residual_scale(double B, double size, double rate) {
    return B + (rate * size > 1e-305 ? rate * size : 1e-305);
}

/* Raise `worst` to above / below, if that is more. It divides only then. NaN is infinite. */
MARE_INLINE int mare_exceeds(double *worst, double above, double below) {
    if (above <= *worst * below) return 0;
    *worst = above == above && below == below ? above / below : HUGE_VAL;
    return 1;
}

/* `vectors` lists `count` vectors of length n: p each for the residual, B and the last increment,
 * and then the factor of X. `weights` has `count` for each line. */
typedef struct {
    const double *weights, **vectors;
    ptrdiff_t lines, count, p, n;
    double rate, floor, *worst;
    ptrdiff_t *where;
} mare_scan;

/* The sum of terms `first` to `last` in a tile of one line, and the sum of their moduli. */
MARE_INLINE void mare_sum_terms(double *total, double *moduli, const mare_scan *scan,
                                ptrdiff_t line, ptrdiff_t first, ptrdiff_t last, ptrdiff_t start,
                                int length) {
    double sum[MARE_TILE], size[MARE_TILE];
    int k;
    for (k = 0; k < length; k++) sum[k] = size[k] = 0;
    for (; first < last; first++) {
        const double *x = scan->vectors[first] + start, a = scan->weights[line * scan->count + first];
        /* The lines share the fetching, so that it goes on during all of them. */
        if (line < MARE_TILE / 8) MARE_FETCH(x + 8 * line);
        for (k = 0; k < length; k++) sum[k] += a * x[k];
        for (k = 0; k < length; k++) size[k] += fabs(a) * fabs(x[k]);
    }
    for (k = 0; k < length; k++) total[k] = sum[k], moduli[k] = size[k];
}

MARE_INLINE void mare_find_worst(const mare_scan *scan, ptrdiff_t slot, const double *above,
                                 const double *below, ptrdiff_t start, int length) {
    double worst = scan->worst[slot];
    ptrdiff_t records = 0;
    int k;
    for (k = 0; k < length; k++) records += !(above[k] <= MARE_RECORD * worst * below[k]);
    for (k = 0; records && k < length; k++)
        if (mare_exceeds(&worst, above[k], below[k])) scan->where[slot] = start + k;
    scan->worst[slot] = worst;
}

MARE_INLINE void mare_scan_tile(const mare_scan *scan, ptrdiff_t line, ptrdiff_t start,
                                int length) {
    enum { RESIDUAL, B, INCREMENT, X };
    double total[4][MARE_TILE], moduli[4][MARE_TILE], above[4][MARE_TILE], below[4][MARE_TILE];
    const double floor = scan->floor, rate = scan->rate;
    int part, k;
    for (part = 0; part < 4; part++)
        mare_sum_terms(total[part], moduli[part], scan, line, part * scan->p,
                       part == X ? scan->count : (part + 1) * scan->p, start, length);
    for (k = 0; k < length; k++) {
        double size = moduli[X][k] < floor ? floor : moduli[X][k], entry = fabs(total[X][k]);
        above[0][k] = fabs(total[RESIDUAL][k]);
        below[0][k] = mare_residual_scale(total[B][k], size, rate);
        above[1][k] = moduli[INCREMENT][k], below[1][k] = size;
        above[2][k] = size, below[2][k] = entry < floor ? floor : entry;
        above[3][k] = moduli[X][k] > 0 ? 1.0 : 0.0, below[3][k] = size;
    }
    for (k = 0; k < 4; k++)
        mare_find_worst(scan, k * scan->lines + line, above[k], below[k], start, length);
}

MARE_WIDE void mare_scan_lines(const mare_scan *scan) {
    ptrdiff_t start, line;
    for (start = 0; start + MARE_TILE <= scan->n; start += MARE_TILE)
        for (line = 0; line < scan->lines; line++) mare_scan_tile(scan, line, start, MARE_TILE);
    for (line = 0; line < scan->lines; line++)
        mare_scan_tile(scan, line, start, (int)(scan->n - start));
}

#endif
