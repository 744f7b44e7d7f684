/* The loops of `scan` in entries.pyx, which follows a few whole lines of X. */
#ifndef MARE_LINES_H
#define MARE_LINES_H

#include "passes.h"

/* A tile is searched only if it beats the worst by this factor, or a smooth line would set a
 * record in every tile. */
#define MARE_RECORD 1.01
#define MARE_ABREAST 3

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

enum { MARE_RESIDUAL, MARE_B, MARE_INCREMENT, MARE_X };

/* For a tile of one line: the sum of the terms of each part, and the sum of their moduli. */
typedef struct {
    double total[4][MARE_TILE], moduli[4][MARE_TILE];
} mare_tile;

/* Sum the terms of a part for MARE_ABREAST lines at once, which share each load. This covers
 * `length` entries from `offset` in the tile at `start`. */
MARE_INLINE void mare_sum_terms(mare_tile *tiles, int part, const mare_scan *scan, ptrdiff_t line,
                                ptrdiff_t start, int offset, int length) {
    double sum[MARE_ABREAST][MARE_TILE], size[MARE_ABREAST][MARE_TILE];
    ptrdiff_t term = part * scan->p, last = part == MARE_X ? scan->count : term + scan->p;
    const double *weights[MARE_ABREAST];
    int i, k;
    for (i = 0; i < MARE_ABREAST; i++) {
        weights[i] = scan->weights + (line + i < scan->lines ? line + i : line) * scan->count;
        for (k = 0; k < length; k++) sum[i][k] = size[i][k] = 0;
    }
    for (; term < last; term++) {
        const double *x = scan->vectors[term] + start + offset;
        if (line == 0) mare_fetch(x, length);
        for (i = 0; i < MARE_ABREAST; i++) {
            double a = weights[i][term];
            for (k = 0; k < length; k++) sum[i][k] += a * x[k];
            for (k = 0; k < length; k++) size[i][k] += fabs(a) * fabs(x[k]);
        }
    }
    for (i = 0; i < MARE_ABREAST; i++)
        for (k = 0; k < length; k++) {
            tiles[i].total[part][offset + k] = sum[i][k];
            tiles[i].moduli[part][offset + k] = size[i][k];
        }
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

MARE_INLINE void mare_judge_tile(const mare_tile *tile, const mare_scan *scan, ptrdiff_t line,
                                 ptrdiff_t start, int length) {
    double above[4][MARE_TILE], below[4][MARE_TILE];
    const double floor = scan->floor, rate = scan->rate;
    int k;
    for (k = 0; k < length; k++) {
        double terms = tile->moduli[MARE_X][k], entry = fabs(tile->total[MARE_X][k]);
        double size = terms < floor ? floor : terms;
        above[0][k] = fabs(tile->total[MARE_RESIDUAL][k]);
        below[0][k] = mare_residual_scale(tile->total[MARE_B][k], size, rate);
        above[1][k] = tile->moduli[MARE_INCREMENT][k], below[1][k] = size;
        above[2][k] = size, below[2][k] = entry < floor ? floor : entry;
        above[3][k] = terms > 0 ? 1.0 : 0.0, below[3][k] = size;
    }
    for (k = 0; k < 4; k++)
        mare_find_worst(scan, k * scan->lines + line, above[k], below[k], start, length);
}

/* The sums are taken `width` entries at a time, as many as fit in the registers. */
MARE_INLINE void mare_scan_tile(const mare_scan *scan, ptrdiff_t start, int length, int width) {
    mare_tile tiles[MARE_ABREAST];
    ptrdiff_t line;
    int part, offset, i;
    for (line = 0; line < scan->lines; line += MARE_ABREAST) {
        for (part = 0; part < 4; part++)
            for (offset = 0; offset < length; offset += width)
                mare_sum_terms(tiles, part, scan, line, start, offset, width);
        for (i = 0; i < MARE_ABREAST && line + i < scan->lines; i++)
            mare_judge_tile(tiles + i, scan, line + i, start, length);
    }
}

MARE_WIDE void mare_scan_lines(const mare_scan *scan) {
    ptrdiff_t start;
    int rest = (int)(scan->n % MARE_TILE);
    for (start = 0; start < scan->n - rest; start += MARE_TILE) {
        if (MARE_WIDEST()) mare_scan_tile(scan, start, MARE_TILE, MARE_TILE);
        else mare_scan_tile(scan, start, MARE_TILE, 8);
    }
    mare_scan_tile(scan, start, rest, rest);
}

#endif
