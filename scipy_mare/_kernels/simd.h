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

#if defined(__GNUC__)
#define MARE_INLINE static inline __attribute__((always_inline))
#else
#define MARE_INLINE static inline
#endif

/* GCC would unroll a loop of eight before it could become one vector instruction. */
#if defined(__GNUC__) && !defined(__clang__)
#define MARE_AS_VECTOR _Pragma("GCC unroll 1") _Pragma("GCC ivdep")
#else
#define MARE_AS_VECTOR
#endif

MARE_INLINE double mare_four_products(const double *x, const double *y) {
    return (x[0] * y[0] + x[8] * y[8]) + (x[16] * y[16] + x[24] * y[24]);
}

MARE_INLINE double mare_sum_lanes(const double *s) {
    return ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]));
}

/* Independent partial sums vectorize without -ffast-math, and shorten each chain of roundings. */
MARE_WIDE double mare_wide_dot(const double *a, const double *b, ptrdiff_t n) {
    double s[8] = {0}, tail = 0;
    ptrdiff_t i = 0;
    int k;
    for (; i + 32 <= n; i += 32) {
        const double *x = a + i, *y = b + i;
        MARE_AS_VECTOR
        for (k = 0; k < 8; k++) s[k] += mare_four_products(x + k, y + k);
    }
    for (; i + 8 <= n; i += 8) {
        MARE_AS_VECTOR
        for (k = 0; k < 8; k++) s[k] += a[i + k] * b[i + k];
    }
    for (; i < n; i++) tail += a[i] * b[i];
    return mare_sum_lanes(s) + tail;
}

static inline double mare_dot(const double *a, const double *b, ptrdiff_t n) {
    double sum = 0;
    ptrdiff_t i;
    if (n >= MARE_SHORT) return mare_wide_dot(a, b, n);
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

/* Whether all entries are finite and >= 0. */
MARE_WIDE int mare_all_nonnegative(const double *x, ptrdiff_t n) {
    ptrdiff_t i, good = 0;
    for (i = 0; i < n; i++) good += (x[i] >= 0) & (x[i] < HUGE_VAL);
    return good == n;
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

/* Add `old` to `step`, and return the largest of `worst` and step / (sum + floor). */
MARE_WIDE double mare_accumulate(double *__restrict step, const double *__restrict old,
                                 double floor, double worst, ptrdiff_t n) {
    ptrdiff_t i, above = 0;
    for (i = 0; i < n; i++) above += !(step[i] <= worst * (step[i] + old[i] + floor));
    for (i = 0; above && i < n; i++) {
        double sum = step[i] + old[i] + floor;
        if (!(step[i] <= worst * sum)) worst = sum < HUGE_VAL ? step[i] / sum : HUGE_VAL;
    }
    for (i = 0; i < n; i++) step[i] += old[i];
    return worst;
}

#endif
