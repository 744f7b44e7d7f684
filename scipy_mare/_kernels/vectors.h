/* The inner loops of vectors.pyx. They walk all their vectors abreast, a tile at a time, so that
 * the processor fetches every stream from memory at once. */
#ifndef MARE_VECTORS_H
#define MARE_VECTORS_H

#include "primitives.h"

#define MARE_TILE 32
#define MARE_FEW 16 /* the most vectors on each side of a product */

#if defined(__GNUC__)
#define MARE_FETCH(p) __builtin_prefetch((const char *)(p) + 1024, 0, 2)
#else
#define MARE_FETCH(p) ((void)0)
#endif

MARE_INLINE void mare_fetch(const double *x, int length) {
    int k;
    for (k = 0; k < length; k += 8) MARE_FETCH(x + k);
}

MARE_INLINE void mare_weights(double *w, const double *d, double shift, int length) {
    int k;
    if (d) for (k = 0; k < length; k++) w[k] = 1 / (d[k] + shift);
    else for (k = 0; k < length; k++) w[k] = 1;
}

/* out (ka x kb) = (a / (d + shift)) b^T, for rows of length n. d may be NULL. */
typedef struct {
    const double *a, *b, *d;
    double *out, shift;
    ptrdiff_t ka, kb, n;
} mare_probing;

typedef double mare_lanes[MARE_FEW * MARE_FEW][8]; /* partial sums of each entry of `out` */

MARE_INLINE void mare_begin_dots(mare_lanes lane, const mare_probing *p) {
    int i, k;
    for (i = 0; i < p->ka * p->kb; i++)
        for (k = 0; k < 8; k++) lane[i][k] = 0;
}

MARE_INLINE void mare_dot_tile(mare_lanes lane, const mare_probing *p, int kb, ptrdiff_t start) {
    double w[MARE_TILE], x[MARE_TILE];
    int i, j, k;
    mare_weights(w, p->d ? p->d + start : NULL, p->shift, MARE_TILE);
    for (i = 0; i < p->ka; i++) {
        const double *a = p->a + i * p->n + start;
        mare_fetch(a, MARE_TILE);
        for (k = 0; k < MARE_TILE; k++) x[k] = w[k] * a[k];
        for (j = 0; j < kb; j++) {
            const double *y = p->b + j * p->n + start;
            double *sum = lane[i * kb + j];
            MARE_AS_VECTOR
            for (k = 0; k < 8; k++) sum[k] += mare_four_products(x + k, y + k);
        }
    }
}

/* Add the last `rest` entries, which are less than a tile, and write `out`. */
MARE_WIDE void mare_end_dots(mare_lanes lane, const mare_probing *p, ptrdiff_t start, int rest) {
    double w[MARE_TILE];
    int i, j, k;
    mare_weights(w, p->d ? p->d + start : NULL, p->shift, rest);
    for (i = 0; i < p->ka; i++)
        for (j = 0; j < p->kb; j++) {
            const double *a = p->a + i * p->n + start, *b = p->b + j * p->n + start;
            double *sum = lane[i * p->kb + j];
            for (k = 0; k < rest; k++) sum[k % 8] += w[k] * a[k] * b[k];
            p->out[i * p->kb + j] = mare_sum_lanes(sum);
        }
}

/* The products of at most MARE_FEW vectors a side, over the entries from `start` to `stop`. */
MARE_WIDE void mare_few_dots(const mare_probing *probing, ptrdiff_t start, ptrdiff_t stop) {
    const mare_probing copy = *probing, *p = &copy; /* which no store can alias */
    mare_lanes lane;
    int j;
    mare_begin_dots(lane, p);
    for (; start + MARE_TILE <= stop; start += MARE_TILE) {
        if (p->d) mare_fetch(p->d + start, MARE_TILE);
        for (j = 0; j < p->kb; j++) mare_fetch(p->b + j * p->n + start, MARE_TILE);
        mare_dot_tile(lane, p, (int)p->kb, start);
    }
    mare_end_dots(lane, probing, start, (int)(stop - start));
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
    if (!kept || m->state != m->source) mare_fetch(x, length);
    if (keep == 0) for (k = 0; k < length; k++) x[k] = w[k] * y[k]; /* x may be garbage */
    else for (k = 0; k < length; k++) x[k] = keep * x[k] + w[k] * y[k];
}

/* The tile is copied first, so results can overwrite it as they come. */
MARE_INLINE void mare_mix_tile(const mare_mixing *m, int used, ptrdiff_t start, int length) {
    double x[MARE_FEW][MARE_TILE], w[MARE_TILE], y[MARE_TILE];
    ptrdiff_t i;
    int j, k;
    if (m->d) mare_fetch(m->d + start, length);
    mare_weights(w, m->d ? m->d + start : NULL, m->shift, length);
    for (j = 0; j < used; j++) {
        const double *source = m->source + j * m->n + start;
        mare_fetch(source, length);
        for (k = 0; k < length; k++) x[j][k] = source[k];
    }
    for (i = 0; i < m->made; i++) {
        const double *mix = m->mix + i * used;
        for (k = 0; k < length; k++) y[k] = mix[0] * x[0][k];
        for (j = 1; j < used; j++)
            if (mix[j] != 0) /* nearly half of an ADI step's weights are zero */
                for (k = 0; k < length; k++) y[k] += mix[j] * x[j][k];
        mare_store_tile(m, i, y, w, start, length);
    }
}

MARE_INLINE void mare_mix_tiles(const mare_mixing *m, int used, const mare_probing *p,
                                mare_lanes lane, ptrdiff_t start, ptrdiff_t stop) {
    for (; start < stop; start += MARE_TILE) {
        mare_mix_tile(m, used, start, MARE_TILE);
        if (p->ka) mare_dot_tile(lane, p, used, start);
    }
}

/* Mix at most MARE_FEW vectors and store the results, for the entries from `start` to `stop`.
 * Unless `probing` has no rows, take its products with the new source. Doing so tile by tile
 * keeps memory busy during the arithmetic. */
MARE_WIDE void mare_few_mixes(const mare_mixing *mixing, const mare_probing *probing,
                              ptrdiff_t start, ptrdiff_t stop) {
    const mare_mixing m = *mixing; /* copies, which no store can alias */
    const mare_probing p = *probing;
    int rest = (int)((stop - start) % MARE_TILE);
    mare_lanes lane;
    mare_begin_dots(lane, &p);
    stop -= rest;
    switch (m.used) { /* with a constant count, a tile stays in registers */
    case 3: mare_mix_tiles(&m, 3, &p, lane, start, stop); break;
    case 4: mare_mix_tiles(&m, 4, &p, lane, start, stop); break;
    case 5: mare_mix_tiles(&m, 5, &p, lane, start, stop); break;
    case 6: mare_mix_tiles(&m, 6, &p, lane, start, stop); break;
    default: mare_mix_tiles(&m, (int)m.used, &p, lane, start, stop);
    }
    if (rest) mare_mix_tile(&m, (int)m.used, stop, rest);
    if (p.ka) mare_end_dots(lane, probing, stop, rest);
}

/* Store results that were mixed elsewhere, for `length` entries from `start`. */
MARE_WIDE void mare_store_mixes(const mare_mixing *m, const double *y, ptrdiff_t ld,
                                ptrdiff_t start, ptrdiff_t length) {
    double w[MARE_TILE];
    ptrdiff_t i, k;
    for (k = 0; k < length; k += MARE_TILE) {
        int part = length - k < MARE_TILE ? (int)(length - k) : MARE_TILE;
        mare_weights(w, m->d ? m->d + start + k : NULL, m->shift, part);
        for (i = 0; i < m->made; i++) mare_store_tile(m, i, y + i * ld + k, w, start + k, part);
    }
}

#endif
