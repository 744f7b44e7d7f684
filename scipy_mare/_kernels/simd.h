/* Vector primitives, and the switch that keeps subnormal numbers out of the loops. */
#ifndef MARE_SIMD_H
#define MARE_SIMD_H

#include <limits.h> /* defines __GLIBC__, whose loader resolves the clones */
#include <math.h>
#include <stddef.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define MARE_WIDE __attribute__((target_clones("avx512f", "fma", "default"), unused)) static
#else
#define MARE_WIDE static inline
#endif

#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
static inline unsigned mare_flush_subnormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040); /* flush-to-zero and denormals-are-zero */
    return mode;
}
static inline void mare_restore_mode(unsigned mode) { _mm_setcsr(mode); }
#else
static inline unsigned mare_flush_subnormals(void) { return 0; }
static inline void mare_restore_mode(unsigned mode) { (void)mode; }
#endif

/* Below this length, calling a clone costs more than its vectors save. */
#define MARE_SHORT 16

/* Independent partial sums vectorize without -ffast-math, and shorten each chain of roundings. */
MARE_WIDE double mare_wide_dot(const double *a, const double *b, ptrdiff_t n) {
    double lane[32] = {0}, tail = 0;
    ptrdiff_t i = 0;
    int k;
    for (; i + 32 <= n; i += 32)
        for (k = 0; k < 32; k++) lane[k] += a[i + k] * b[i + k];
    for (; i < n; i++) tail += a[i] * b[i];
    for (k = 0; k < 8; k++) lane[k] = (lane[k] + lane[k + 8]) + (lane[k + 16] + lane[k + 24]);
    for (k = 0; k < 4; k++) lane[k] += lane[k + 4];
    return ((lane[0] + lane[2]) + (lane[1] + lane[3])) + tail;
}

static inline double mare_dot(const double *a, const double *b, ptrdiff_t n) {
    double sum = 0;
    ptrdiff_t i;
    if (n >= 32) return mare_wide_dot(a, b, n);
    for (i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

MARE_WIDE void mare_wide_axpy(double *__restrict y, double a, const double *__restrict x,
                              ptrdiff_t n) {
    ptrdiff_t i;
    for (i = 0; i < n; i++) y[i] += a * x[i];
}

static inline void mare_axpy(double *__restrict y, double a, const double *__restrict x,
                             ptrdiff_t n) {
    ptrdiff_t i;
    if (n >= MARE_SHORT) mare_wide_axpy(y, a, x, n);
    else for (i = 0; i < n; i++) y[i] += a * x[i];
}

/* Add weight * column[i * stride] * x to row i of F, for `count` rows of length n. */
MARE_WIDE void mare_rank_one(double *__restrict F, ptrdiff_t ld, ptrdiff_t count,
                             const double *column, ptrdiff_t stride, double weight,
                             const double *__restrict x, ptrdiff_t n) {
    ptrdiff_t i, j;
    for (i = 0; i < count; i++) {
        double a = weight * column[i * stride];
        for (j = 0; j < n; j++) F[i * ld + j] += a * x[j];
    }
}

/* Add `old` to `step`, and return the largest step / (sum + floor). */
MARE_WIDE double mare_accumulate(double *__restrict step, const double *__restrict old,
                                 double floor, ptrdiff_t n) {
    double ratio[64], worst = 0;
    ptrdiff_t start, i, length;
    for (start = 0; start < n; start += 64, step += 64, old += 64) {
        length = n - start < 64 ? n - start : 64;
        for (i = 0; i < length; i++) {
            ratio[i] = step[i] / (step[i] + old[i] + floor);
            step[i] += old[i];
        }
        for (i = 0; i < length; i++)
            if (!(ratio[i] <= worst)) worst = ratio[i] == ratio[i] ? ratio[i] : HUGE_VAL;
    }
    return worst;
}

#endif
