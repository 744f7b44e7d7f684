/* Vector primitives, and the switch that keeps subnormal numbers out of the loops. */
#ifndef MARE_PRIMITIVES_H
#define MARE_PRIMITIVES_H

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
static inline unsigned mare_keep_subnormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode & ~0x8040u);
    return mode;
}
static inline void mare_restore_mode(unsigned mode) { _mm_setcsr(mode); }
#else
static inline unsigned mare_flush_subnormals(void) { return 0; }
static inline unsigned mare_keep_subnormals(void) { return 0; }
static inline void mare_restore_mode(unsigned mode) { (void)mode; }
#endif

/* Below this length, calling a clone costs more than its vectors save. */
#define MARE_SHORT 16

#if defined(__GNUC__)
#define MARE_INLINE static inline __attribute__((always_inline))
#elif defined(_MSC_VER)
#define MARE_INLINE static __forceinline
#else
#define MARE_INLINE static inline
#endif

/* GCC would unroll a loop of eight before it could become one vector instruction. */
#if defined(__GNUC__) && !defined(__clang__)
#define MARE_AS_VECTOR _Pragma("GCC unroll 1") _Pragma("GCC ivdep")
#else
#define MARE_AS_VECTOR
#endif

/* Or GCC would keep a comparison or a division behind its branch, and out of a vector. */
#if defined(__GNUC__) && !defined(__clang__)
#define MARE_BRANCHLESS __attribute__((optimize("no-trapping-math")))
#else
#define MARE_BRANCHLESS
#endif

/* Each is one instruction, which fmin and fmax are not. A NaN on either side gives b. */
MARE_INLINE double mare_min(double a, double b) { return a < b ? a : b; }
MARE_INLINE double mare_max(double a, double b) { return a > b ? a : b; }

MARE_INLINE double mare_sum_lanes(const double *s) {
    return ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]));
}

/* For a few vectors of four. With `= {0}`, GCC emits a string instruction that is slow to start. */
MARE_INLINE void mare_clear(double *sums, int count) {
    int group, k;
    for (group = 0; group < count; group += 4)
        for (k = group; k < group + 4; k++) sums[k] = 0;
}

MARE_INLINE double mare_four_products(const double *x, const double *y) {
    return (x[0] * y[0] + x[8] * y[8]) + (x[16] * y[16] + x[24] * y[24]);
}

/* out = start + M x, for up to four rows, which share each load of x. Independent partial sums
 * vectorize without -ffast-math, and shorten each chain of roundings. */
MARE_INLINE void mare_row_dots(double *out, const double *start, const double *M, ptrdiff_t ld,
                               int rows, const double *x, ptrdiff_t n) {
    double s[4][4], tail[4] = {0};
    ptrdiff_t i = 0;
    int r, k;
    for (r = 0; r < rows; r++) mare_clear(s[r], 4);
    for (; i + 32 <= n; i += 32)
        for (r = 0; r < rows; r++) {
            const double *a = M + r * ld + i, *b = x + i;
            MARE_AS_VECTOR
            for (k = 0; k < 4; k++)
                s[r][k] += mare_four_products(a + k, b + k) +
                           mare_four_products(a + k + 4, b + k + 4);
        }
    for (; i + 4 <= n; i += 4)
        for (r = 0; r < rows; r++) {
            MARE_AS_VECTOR
            for (k = 0; k < 4; k++) s[r][k] += M[r * ld + i + k] * x[i + k];
        }
    for (; i < n; i++)
        for (r = 0; r < rows; r++) tail[r] += M[r * ld + i] * x[i];
    for (r = 0; r < rows; r++)
        out[r] = (start ? start[r] : 0) + (((s[r][0] + s[r][2]) + (s[r][1] + s[r][3])) + tail[r]);
}

MARE_WIDE double mare_wide_dot(const double *a, const double *b, ptrdiff_t n) {
    double sum;
    mare_row_dots(&sum, NULL, a, 0, 1, b, n);
    return sum;
}

/* out = start + M x, for `count` rows of length n. `start` may be `out`, or NULL for zero. */
MARE_WIDE void mare_add_products(double *out, const double *start, const double *M, ptrdiff_t ld,
                                 ptrdiff_t count, const double *x, ptrdiff_t n) {
    ptrdiff_t i;
    for (i = 0; i + 4 <= count; i += 4)
        mare_row_dots(out + i, start ? start + i : NULL, M + i * ld, ld, 4, x, n);
    for (; i < count; i++)
        mare_row_dots(out + i, start ? start + i : NULL, M + i * ld, ld, 1, x, n);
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
