# Primitives shared by the kernels. All matrices are row-major, with a leading dimension.
#
# BLAS takes its integers by address. So if SciPy's are not `int`, as in an ILP64 build, Cython
# refuses to compile this file, and a module that was built for another width refuses to import.

from cpython.exc cimport PyErr_CheckSignals
from libc.stdlib cimport malloc
from scipy.linalg.cython_blas cimport dgemm, dtrsm


cdef extern from "primitives.h" nogil:
    unsigned flush_subnormals "mare_flush_subnormals"()
    unsigned keep_subnormals "mare_keep_subnormals"()
    void restore_mode "mare_restore_mode"(unsigned mode)
    double dot "mare_dot"(const double *a, const double *b, Py_ssize_t n)
    void axpy "mare_axpy"(double *y, double a, const double *x, Py_ssize_t n)
    bint all_nonnegative "mare_all_nonnegative"(const double *x, Py_ssize_t n)
    void rank_one "mare_rank_one"(
        double *F, Py_ssize_t ld, Py_ssize_t count, const double *column, Py_ssize_t stride,
        double weight, const double *x, Py_ssize_t n,
    )
    void add_products "mare_add_products"(
        double *out, const double *start, const double *M, Py_ssize_t ld, Py_ssize_t count,
        const double *x, Py_ssize_t n,
    )
    void find_extremes "mare_extremes"(
        const double *x, Py_ssize_t n, double floor, double *least, double *greatest
    )


cdef extern from "small_product.h" nogil:
    ctypedef struct Product "mare_product":
        Py_ssize_t m, n, k
        double alpha
        const double *a
        Py_ssize_t lda, step
        const double *b
        Py_ssize_t ldb
        bint add
        double *c
        Py_ssize_t ldc
    bint small_product "mare_small_product"(Product product)
    double small_limit "mare_small_limit"(Py_ssize_t n, Py_ssize_t k)


cdef enum:
    NEVER_THREADED = 32768  # m n k of a product that no BLAS shares among threads
    LONG_JOB = 200  # rows of a matrix from which Ctrl-C is heard between its products


cdef inline int hear_signals() except -1 nogil:
    cdef unsigned mode = keep_subnormals()  # a handler may run any code
    with gil:
        PyErr_CheckSignals()
    restore_mode(mode)
    return 0


cdef inline double *allocate(Py_ssize_t count) except NULL:
    cdef double *memory = <double *>malloc((count + 1) * sizeof(double))
    if not memory:
        raise MemoryError
    return memory


cdef inline void add_exactly(double *total, double *lost, double term) noexcept nogil:
    """total += term, and lost += what that rounds away, by Knuth's two-sum."""
    cdef double updated = total[0] + term, taken = updated - total[0]
    lost[0] += (total[0] - (updated - taken)) + (term - taken)
    total[0] = updated


cdef inline double compensated(double total, double lost) noexcept nogil:
    return total + lost if lost == lost else total  # an infinite total leaves NaN in `lost`


cdef inline void gemm(
    int m, int n, int k, double alpha, const double *a, int lda, const double *b, int ldb,
    bint add, double *c, int ldc, bint transpose_b=False, bint transpose_a=False,
) noexcept nogil:
    """c (m x n) = alpha a b, plus c if `add`."""
    cdef int down = 1 if transpose_a else lda, across = lda if transpose_a else 1
    if not transpose_b:
        if small_product(Product(m, n, k, alpha, a, down, across, b, ldb, add, c, ldc)):
            return
    cdef double beta = add
    cdef char first = b"T" if transpose_a else b"N", second = b"T" if transpose_b else b"N"
    # A thread that BLAS starts inherits the mode for good, and would spoil the caller's products.
    cdef unsigned mode = keep_subnormals()
    if <double>m * n * k <= NEVER_THREADED:
        restore_mode(mode)
    dgemm(&second, &first, &n, &m, &k, &alpha, <double *>b, &ldb, <double *>a, &lda, &beta, c, &ldc)
    restore_mode(mode)


cdef inline void trsm(
    bint on_left, bint lower, bint transpose, int m, int n, const double *lu, int ld,
    double *b, int ldb,
) noexcept nogil:
    """Divide b (m x n) by L, or by the unit triangle U, of packed LU factors."""
    cdef char side = b"R" if on_left else b"L", part = b"U" if lower else b"L"
    cdef char trans = b"T" if transpose else b"N", unit = b"N" if lower else b"U"
    cdef double one = 1
    cdef unsigned mode = keep_subnormals()
    dtrsm(&side, &part, &trans, &unit, &n, &m, &one, <double *>lu, &ld, b, &ldb)
    restore_mode(mode)
