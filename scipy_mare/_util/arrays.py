"""Read what callers pass as float64 arrays, and name the entry that is wrong."""

import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from .._kernels import sparse_sums, vectors
from .calls import underflow_allowed
from .typing import Array, Entries

EPS = float(np.finfo(np.float64).eps)
_ONES = np.ones(256)
_ONES.flags.writeable = False


def _precision(dtype: np.dtype, name: str) -> float:
    if dtype.kind == "c":
        raise ValueError(
            f"{name} is complex, but must be real. If its imaginary part is zero, pass {name}.real."
        )
    if dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold real numbers, but its dtype is {dtype}.")
    return float(np.finfo(dtype).eps) if dtype.kind == "f" and dtype.itemsize < 8 else EPS


def is_sparse(value: Any) -> bool:
    """For an array, `issparse` takes as long as some kernels."""
    return type(value) is not np.ndarray and sp.issparse(value)


def is_masked(value: Any) -> bool:
    """Whether an array has masked entries, or a list holds such an array."""
    if isinstance(value, list | tuple) and value and np.iterable(value[0]):
        return any(not isinstance(item, str) and is_masked(item) for item in value)
    return np.ma.is_masked(value)


def read_dense(value: Any, name: str) -> tuple[Array, float]:
    """`value` as float64, and the precision it came in. The result may share its memory."""
    if type(value) is np.ndarray and value.dtype == np.float64 and value.flags.aligned:
        return value, EPS
    if type(value) is float:
        return np.array(value), EPS
    if sp.issparse(value):
        value = value.toarray()
    elif is_masked(value):
        raise ValueError(f"{name} has masked entries. Fill them first.")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array: {error}") from None
    eps = _precision(array.dtype, name)
    try:
        if array.dtype == object:  # astype would read None as NaN
            array = np.array([float(x) for x in array.flat]).reshape(array.shape)
        with np.errstate(over="ignore"):
            return np.require(array, np.float64, "A"), eps
    except OverflowError:
        raise ValueError(f"{name} has an entry that is not finite in float64.") from None
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be an array of real numbers, but it is a {type(value).__name__} "
            "that cannot be read as one."
        ) from None


def read_sparse(value: Any, name: str) -> tuple[sp.csr_array, float]:
    """A new float64 CSR array without duplicates or stored zeros, and the precision it came in."""
    eps = _precision(value.dtype, name)
    if value.ndim != 2:
        raise ValueError(f"{name} must be two-dimensional, but has shape {value.shape}.")
    try:
        if hasattr(value, "check_format"):
            value = value.copy()
            value.check_format(full_check=True)
        entries = value.tocoo()
        # Converting first keeps duplicates of a narrow integer type from wrapping around.
        data = entries.data.astype(np.float64)
        matrix = sp.coo_array((data, (entries.row, entries.col)), shape=value.shape).tocsr()
        matrix.sum_duplicates()  # which SciPy 1.13.0 leaves undone
    except ValueError as error:
        raise ValueError(f"{name} is a malformed sparse matrix: {error}") from None
    matrix.eliminate_zeros()
    return matrix, eps


def sparse_slice(stack: Any, index: tuple[int, ...]) -> sp.coo_array:
    """One matrix of a sparse array with more axes, which SciPy cannot index before 1.17."""
    entries = stack.tocoo()
    *leading, rows, columns = entries.coords
    is_mine = np.all([axis == place for axis, place in zip(leading, index, strict=True)], axis=0)
    places = rows[is_mine], columns[is_mine]
    return sp.coo_array((entries.data[is_mine], places), shape=stack.shape[-2:])


def ones(n: int) -> Array:
    """A read-only vector. NumPy takes longer to make a short one than most kernels to use it."""
    return _ONES[:n] if n <= len(_ONES) else np.ones(n)


def read_only(array: Array) -> Array:
    view = array.view()
    view.setflags(write=False)
    return view


def split_sparse(matrix: sp.csr_array) -> tuple[Array, sp.csr_array]:
    """The diagonal and the rest, as new arrays."""
    (i, j, values), rest = sparse_entries(matrix), matrix.copy()
    rest.data = np.where(i == j, 0.0, values)
    rest.eliminate_zeros()
    return matrix.diagonal(), rest


def first_entry(values: Any, name: str, is_wrong: Callable[[Array], Any]) -> str | None:
    """'name[i, j] = x' for the first entry that `is_wrong`, in a dense or sparse array."""
    if sp.issparse(values):
        entries = values.tocoo()
        found = np.flatnonzero(is_wrong(entries.data))
        if not found.size:
            return None
        index, entry = (entries.row[found[0]], entries.col[found[0]]), entries.data[found[0]]
        return f"{name}[{index[0]}, {index[1]}] = {entry:g}"
    wrong = is_wrong(values)
    if not wrong.any():
        return None
    where = np.unravel_index(wrong.argmax(), values.shape)
    place = f"[{', '.join(map(str, where))}]" if where else ""
    return f"{name}{place} = {values[where]:g}"


def require_finite(values: Any, name: str) -> None:
    if entry := first_entry(values, name, lambda x: ~np.isfinite(x)):
        raise ValueError(f"{entry}, but entries of {name} must be finite.")


def is_nonnegative(values: Any) -> bool:
    """Whether all entries are finite and >= 0."""
    return vectors.is_nonnegative(
        (values if isinstance(values, np.ndarray) else values.data).ravel("K")
    )


def require_nonnegative(values: Any, name: str, remedy: str = "") -> None:
    if not is_nonnegative(values):
        require_finite(values, name)
        entry = first_entry(values, name, lambda x: x < 0)
        raise ValueError(f"{entry}, but {name} must have no negative entry. {remedy}".strip())


def require_square(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"{name} must be a square matrix, but has shape {shape}.")


def reject_signs(matrix: Any, name: str) -> NoReturn:
    """Say which entry keeps a dense or sparse `matrix` from having the signs of an M-matrix."""
    require_finite(matrix, name)
    diagonal = matrix.diagonal()
    off_diagonal = matrix - (sp.diags_array if sp.issparse(matrix) else np.diag)(diagonal)
    remedy = f"If {name} is a block of a Markov generator, pass -{name}."
    if entry := first_entry(off_diagonal, name, lambda x: x > 0):
        raise ValueError(f"{entry}, but off-diagonal entries of {name} must be <= 0. {remedy}")
    i = diagonal.argmin()
    raise ValueError(
        f"{name}[{i}, {i}] = {diagonal[i]:g}, but the diagonal of an M-matrix has no negative "
        f"entry. {remedy}"
    )


def read_columns(value: Any, name: str, copy: bool = False) -> tuple[Array, float]:
    """A factor with a row for each column; 1-D means one. Unless copied, it is read-only."""
    array, eps = read_dense(value, name)
    if array.ndim > 2:
        raise ValueError(f"{name} must have one or two dimensions, but has shape {array.shape}.")
    rows = array.T if array.ndim == 2 else array.reshape(1, -1)
    return rows.copy() if copy else read_only(np.ascontiguousarray(rows)), eps


@underflow_allowed
def on_columns(transform: Callable[[Array], Array], x: Any) -> Any:
    """Apply a real linear map of rows to the columns of x, whose shape is (..., N, K)."""
    x = x.toarray() if sp.issparse(x) else np.asarray(x)
    if x.dtype.kind == "c":
        return on_columns(transform, x.real) + 1j * on_columns(transform, x.imag)
    rows = np.array(x.swapaxes(-1, -2), dtype=np.float64, order="C")
    *leading, length = rows.shape
    result = transform(rows.reshape(math.prod(leading), length))
    return result.reshape(*leading, result.shape[1]).swapaxes(-1, -2)


def factored_product(left: Array, right: Array, x: Array) -> Array:
    """The product of left.T @ right with each row of x, with accurate long sums."""
    return vectors.product(vectors.dots(x, right), left)


def sparse_entries(matrix: sp.csr_array) -> Entries:
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.intp), np.diff(matrix.indptr))
    return rows, matrix.indices.astype(np.intp, copy=False), matrix.data


def with_narrow_indices(matrix: sp.csr_array) -> sp.csr_array:
    """SuperLU and parts of csgraph take 32-bit indices only."""
    parts = matrix.data, matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    return sp.csr_array(parts, shape=matrix.shape)


def sparse_product(matrix: sp.csr_array, x: Array, trans: bool) -> Array:
    """The matrix, or its transpose, times each row of x, with compensated sums."""
    i, j, values = sparse_entries(matrix)
    targets, sources = (j, i) if trans else (i, j)
    return sparse_sums.scatter(
        targets, sources, values, np.ascontiguousarray(x), matrix.shape[trans]
    )
