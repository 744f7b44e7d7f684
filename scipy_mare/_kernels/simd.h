/* Vector primitives, and the switch that keeps subnormal numbers out of the loops. */
#ifndef MARE_SIMD_H
#define MARE_SIMD_H

#include <limits.h> /* defines __GLIBC__, whose loader resolves the clones */
#include <math.h>
#include <stddef.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define MARE_WIDE __attribute__((target_clones("avx512f", "fma", "default"), unused)) static
#define MARE_WIDEST() __builtin_cpu_supports("avx512f") /* whether that clone is in use */
#else
#define MARE_WIDE static inline
#define MARE_WIDEST() 0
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
MARE_INLINE double mare_lane_dot(const double *a, const double *b, ptrdiff_t n) {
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

MARE_WIDE double mare_wide_dot(const double *a, const double *b, ptrdiff_t n) {
    return mare_lane_dot(a, b, n);
}

/* out = start + M x, for `count` rows of length n. `start` may be `out`, or NULL for zero. */
MARE_WIDE void mare_add_products(double *out, const double *start, const double *M, ptrdiff_t ld,
                                 ptrdiff_t count, const double *x, ptrdiff_t n) {
    ptrdiff_t i;
    for (i = 0; i < count; i++) out[i] = (start ? start[i] : 0) + mare_lane_dot(M + i * ld, x, n);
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

/* The least entry that is above `floor`, and the greatest; both NaN if any entry is. */
MARE_WIDE void mare_extremes(const double *x, ptrdiff_t n, double floor, double *least,
                             double *greatest) {
    double low = HUGE_VAL, high = -HUGE_VAL;
    ptrdiff_t start, i, missing = 0;
    for (start = 0; start < n; start += 64) {
        ptrdiff_t stop = start + 64 < n ? start + 64 : n, records = 0;
        /* A count vectorizes where a running minimum does not. */
        for (i = start; i < stop; i++)
            records += ((x[i] < low) & !(x[i] <= floor)) | !(x[i] <= high);
        for (i = start; records && i < stop; i++) {
            double candidate = x[i] <= floor ? HUGE_VAL : x[i];
            low = candidate < low ? candidate : low;
            high = x[i] > high ? x[i] : high;
            missing |= x[i] != x[i];
        }
    }
    *least = missing ? NAN : low;
    *greatest = missing ? NAN : high;
}

#endif
