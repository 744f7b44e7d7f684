/* The inner loops of rows.pyx. They walk all their vectors abreast, a tile at a time, so that
 * the processor fetches every stream from memory at once. */
#ifndef MARE_PASSES_H
#define MARE_PASSES_H

#include "simd.h"

#define MARE_TILE 32
#define MARE_FEW 16 /* the most vectors on each side of a product */

#if defined(__GNUC__)
#define MARE_FETCH(p) __builtin_prefetch((const char *)(p) + 1024, 0, 2)
#else
#define MARE_FETCH(p) ((void)0)
#endif

MARE_INLINE void mare_fetch_tile(const double *x) {
    int k;
    for (k = 0; k < MARE_TILE; k += 8) MARE_FETCH(x + k);
}

MARE_INLINE void mare_weights(double *w, const double *d, double shift, int length) {
    int k;
    if (d) mare_fetch_tile(d);
    if (d) for (k = 0; k < length; k++) w[k] = 1 / (d[k] + shift);
    else for (k = 0; k < length; k++) w[k] = 1;
}

/* out (ka x kb) = (a / (d + shift)) b^T over n entries. Rows are ld apart; d may be NULL. */
MARE_WIDE void mare_few_dots(double *out, const double *a, int ka, const double *b, int kb,
                             ptrdiff_t ld, const double *d, double shift, ptrdiff_t n) {
    double lane[MARE_FEW * MARE_FEW][8], w[MARE_TILE], x[MARE_TILE];
    ptrdiff_t start;
    int i, j, k, rest = (int)(n % MARE_TILE);
    for (i = 0; i < ka * kb; i++)
        for (k = 0; k < 8; k++) lane[i][k] = 0;
    for (start = 0; start + MARE_TILE <= n; start += MARE_TILE) {
        mare_weights(w, d ? d + start : d, shift, MARE_TILE);
        for (j = 0; j < kb; j++) mare_fetch_tile(b + j * ld + start);
        for (i = 0; i < ka; i++) {
            mare_fetch_tile(a + i * ld + start);
            for (k = 0; k < MARE_TILE; k++) x[k] = w[k] * a[i * ld + start + k];
            for (j = 0; j < kb; j++) {
                const double *y = b + j * ld + start;
                double *sum = lane[i * kb + j];
                MARE_AS_VECTOR
                for (k = 0; k < 8; k++) sum[k] += mare_four_products(x + k, y + k);
            }
        }
    }
    mare_weights(w, d ? d + start : d, shift, rest);
    for (i = 0; i < ka; i++)
        for (j = 0; j < kb; j++) {
            double *s = lane[i * kb + j];
            for (k = 0; k < rest; k++)
                s[k % 8] += w[k] * a[i * ld + start + k] * b[j * ld + start + k];
            out[i * kb + j] = mare_sum_lanes(s);
        }
}

/* The arguments of `combine`. The first `kept` results go to `state`, and the rest to `out`. */
typedef struct {
    const double *mix, *source, *keep, *d;
    double *state, *out, shift;
    ptrdiff_t made, used, kept, n;
} mare_mixing;

/* Store result i of a tile, given the weights w. */
MARE_INLINE void mare_store_tile(const mare_mixing *m, ptrdiff_t i, const double *y,
                                 const double *w, ptrdiff_t start, int length) {
    int k, kept = i < m->kept;
    double keep = kept ? m->keep[i] : 0;
    double *__restrict x = (kept ? m->state + i * m->n : m->out + (i - m->kept) * m->n) + start;
    if (!kept || m->state != m->source) mare_fetch_tile(x);
    if (keep == 0) for (k = 0; k < length; k++) x[k] = w[k] * y[k]; /* x may be garbage */
    else for (k = 0; k < length; k++) x[k] = keep * x[k] + w[k] * y[k];
}

/* The tile is copied first, so results can overwrite it as they come. */
MARE_INLINE void mare_mix_tile(const mare_mixing *m, int used, ptrdiff_t start, int length) {
    double x[MARE_FEW][MARE_TILE], w[MARE_TILE], y[MARE_TILE];
    ptrdiff_t i;
    int j, k;
    mare_weights(w, m->d ? m->d + start : m->d, m->shift, length);
    for (j = 0; j < used; j++) {
        const double *source = m->source + j * m->n + start;
        mare_fetch_tile(source);
        for (k = 0; k < length; k++) x[j][k] = source[k];
    }
    for (i = 0; i < m->made; i++) {
        const double *mix = m->mix + i * used;
        for (k = 0; k < length; k++) y[k] = mix[0] * x[0][k];
        for (j = 1; j < used; j++)
            for (k = 0; k < length; k++) y[k] += mix[j] * x[j][k];
        mare_store_tile(m, i, y, w, start, length);
    }
}

MARE_INLINE void mare_mix_tiles(const mare_mixing *m, int used, ptrdiff_t start, ptrdiff_t stop) {
    for (; start < stop; start += MARE_TILE) mare_mix_tile(m, used, start, MARE_TILE);
}

/* Mix at most MARE_FEW vectors and store the results, for `length` entries from `start`. */
MARE_WIDE void mare_few_mixes(const mare_mixing *mixing, ptrdiff_t start, ptrdiff_t length) {
    const mare_mixing copy = *mixing, *m = &copy; /* which no store can alias */
    int rest = (int)(length % MARE_TILE);
    ptrdiff_t stop = start + length - rest;
    switch (m->used) { /* with a constant count, a tile stays in registers */
    case 3: mare_mix_tiles(m, 3, start, stop); break;
    case 4: mare_mix_tiles(m, 4, start, stop); break;
    case 5: mare_mix_tiles(m, 5, start, stop); break;
    case 6: mare_mix_tiles(m, 6, start, stop); break;
    default: mare_mix_tiles(m, (int)m->used, start, stop);
    }
    if (rest) mare_mix_tile(m, (int)m->used, stop, rest);
}

/* Store results that were mixed elsewhere, for `length` entries from `start`. */
MARE_WIDE void mare_store_mixes(const mare_mixing *m, const double *y, ptrdiff_t ld,
                                ptrdiff_t start, ptrdiff_t length) {
    double w[MARE_TILE];
    ptrdiff_t i, k;
    for (k = 0; k < length; k += MARE_TILE) {
        int part = length - k < MARE_TILE ? (int)(length - k) : MARE_TILE;
        mare_weights(w, m->d ? m->d + start + k : m->d, m->shift, part);
        for (i = 0; i < m->made; i++) mare_store_tile(m, i, y + i * ld + k, w, start + k, part);
    }
}

#endif
