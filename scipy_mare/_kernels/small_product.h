/* A product of small matrices, for processors with AVX2 but no AVX-512. There OpenBLAS has no
 * path for small sizes: it copies both operands, clears the result, and wakes its threads early. */
#ifndef MARE_SMALL_PRODUCT_H
#define MARE_SMALL_PRODUCT_H

#include "primitives.h"

/* c (m x n) = alpha a b + c, or alpha a b unless `add`. All are row-major, but the entries in
 * a row of a are `step` apart. */
typedef struct {
    ptrdiff_t m, n, k;
    double alpha;
    const double *a;
    ptrdiff_t lda, step;
    const double *b;
    ptrdiff_t ldb;
    int add;
    double *c;
    ptrdiff_t ldc;
} mare_product;

#define MARE_FEWEST_TERMS 256 /* below m n k of this, a call of BLAS costs more than plain loops */

/* Form the product and return 1, or return 0 if it is not tiny. */
static inline int mare_tiny_product(mare_product p) {
    ptrdiff_t i, j, k;
    if ((double)p.m * p.n * p.k > MARE_FEWEST_TERMS) return 0;
    for (i = 0; i < p.m; i++)
        for (j = 0; j < p.n; j++) {
            double sum = 0, *c = p.c + i * p.ldc + j;
            for (k = 0; k < p.k; k++) sum += p.a[i * p.lda + k * p.step] * p.b[k * p.ldb + j];
            *c = p.add ? *c + p.alpha * sum : p.alpha * sum;
        }
    return 1;
}

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__)
#include <immintrin.h>

#define MARE_AVX2 __attribute__((target("avx2,fma"), unused))
#define MARE_LONGEST_SUM 256
#define MARE_MOST_TERMS 1.1e6 /* beyond m n k of this, the threads of BLAS pay */

/* Rows i to i + rows of a panel of c, held in registers. `starts` are the first columns of its
 * vectors, and `panel` has those columns of b. Vectors may overlap, so all loads come first. */
MARE_AVX2 MARE_INLINE void mare_cell(const mare_product *p, ptrdiff_t i, const __m256d *panel,
                                     const ptrdiff_t *starts, int rows, int vectors) {
    const ptrdiff_t lda = p->lda, step = p->step, ldc = p->ldc;
    const double *a = p->a + i * lda;
    const __m256d *end = panel + p->k * vectors;
    double *c = p->c + i * ldc;
    __m256d sums[4][3];
    int r, v;
    for (r = 0; r < rows; r++)
        for (v = 0; v < vectors; v++) sums[r][v] = _mm256_setzero_pd();
    for (; panel < end; a += step, panel += vectors)
        for (r = 0; r < rows; r++) {
            __m256d weight = _mm256_set1_pd(a[r * lda]);
            for (v = 0; v < vectors; v++)
                sums[r][v] = _mm256_fmadd_pd(weight, panel[v], sums[r][v]);
        }
    for (r = 0; r < rows; r++)
        for (v = 0; v < vectors; v++) {
            sums[r][v] *= p->alpha;
            if (p->add) sums[r][v] += _mm256_loadu_pd(c + r * ldc + starts[v]);
        }
    for (r = 0; r < rows; r++)
        for (v = 0; v < vectors; v++) _mm256_storeu_pd(c + r * ldc + starts[v], sums[r][v]);
}

/* The columns of c from j on. A last vector that would stick out is moved back. */
MARE_AVX2 MARE_INLINE void mare_panel(const mare_product *p, ptrdiff_t j, int vectors) {
    __m256d panel[3 * MARE_LONGEST_SUM];
    ptrdiff_t starts[3], i;
    int v;
    for (v = 0; v < vectors; v++) starts[v] = j + 4 * v < p->n - 4 ? j + 4 * v : p->n - 4;
    for (i = 0; i < p->k; i++)
        for (v = 0; v < vectors; v++)
            panel[i * vectors + v] = _mm256_loadu_pd(p->b + i * p->ldb + starts[v]);
    for (i = 0; i + 4 <= p->m; i += 4) mare_cell(p, i, panel, starts, 4, vectors);
    if (p->m & 2) mare_cell(p, i, panel, starts, 2, vectors);
    if (p->m & 1) mare_cell(p, p->m - 1, panel, starts, 1, vectors);
}

MARE_AVX2 static void mare_multiply(mare_product p) {
    ptrdiff_t j = 0, left = (p.n + 3) / 4;
    /* Panels of two or three vectors keep the units busy, and any overlap within one panel. */
    for (; left == 3 || left > 4; left -= 3, j += 12) mare_panel(&p, j, 3);
    for (; left > 0; left -= 2, j += 8) mare_panel(&p, j, 2);
}

/* The largest m n k that `mare_small_product` takes, with this n and k. */
static inline double mare_small_limit(ptrdiff_t n, ptrdiff_t k) {
    if (n < 4 || k > MARE_LONGEST_SUM) return 0;
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return __builtin_cpu_supports("avx512f") ? 0 : MARE_MOST_TERMS;
}

/* Form the product and return 1, or return 0 to leave it to BLAS. */
static inline int mare_small_product(mare_product p) {
    if ((double)p.m * p.n * p.k >= mare_small_limit(p.n, p.k)) return mare_tiny_product(p);
    mare_multiply(p);
    return 1;
}
#else
static inline double mare_small_limit(ptrdiff_t n, ptrdiff_t k) { return (void)n, (void)k, 0; }
static inline int mare_small_product(mare_product p) { return mare_tiny_product(p); }
#endif

#endif
