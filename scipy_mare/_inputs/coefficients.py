"""Read A, D, B and C."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._equation.coupling import Coupling, FactoredCoupling, WholeCoupling
from .._equation.problem import Equation
from .._equation.solution import LowRankSolution
from .._operators.convert import read_operator, read_structure
from .._operators.products import READABLE, products_of, unit_vectors
from .._util.arrays import (
    is_nonnegative,
    is_sparse,
    read_columns,
    read_dense,
    read_sparse,
    require_nonnegative,
)
from .._util.labels import Labels, labels_of, require_same_order
from .._util.memory import reserve
from .._util.typing import CouplingLike, MatrixLike

_SIGN_REMEDY = "W = [[D, -C], [-B, A]] holds -{0}, so if this is a block of W, negate it."


def _wrong_shape(name: str, found: tuple[int, ...], shape: tuple[int, int]) -> ValueError:
    m, n = shape if name == "B" else shape[::-1]
    message = (
        f"{name} has shape {found}, but A is {m} x {m} and D is {n} x {n}, so it must have shape "
        f"{shape}."
    )
    if found == shape[::-1]:
        message += " Are A and D swapped, or B and C?"
    elif found[:1] == (2,):
        message += " Factors must be passed as a tuple (left, right); a list is a matrix."
    return ValueError(message)


def _read_factor(value: Any, name: str) -> tuple[Any, float]:
    if is_sparse(value):
        reserve(2.0 * np.prod(value.shape, dtype=float), name, "Factors must have few columns.")
    factor, eps = read_columns(value, name)
    if not is_nonnegative(factor):
        require_nonnegative(factor.T, name, "Both factors must be nonnegative.")
    return factor, eps


def _read_factors(value: tuple[Any, ...], name: str, shape: tuple[int, int]) -> Coupling:
    if len(value) != 2:
        raise ValueError(
            f"{name}_factors is a tuple of {len(value)} items, but a tuple must be (left, right). "
            "Pass a whole matrix as a list or an array."
        )
    left, left_eps = _read_factor(value[0], f"{name}_factors[0]")
    right, right_eps = _read_factor(value[1], f"{name}_factors[1]")
    if len(left) != len(right) or (left.shape[1], right.shape[1]) != shape:
        swapped = len(left) == len(right) and (right.shape[1], left.shape[1]) == shape
        raise ValueError(
            f"The factors of {name} have shapes {left.T.shape} and {right.T.shape}, but {name} = "
            f"left @ right.T needs shapes ({shape[0]}, k) and ({shape[1]}, k)."
            + " Are A and D swapped, or the two factors?"
            * swapped
        )
    return FactoredCoupling(left, right, max(left_eps, right_eps))


def _few_lines(operator: LinearOperator, name: str) -> sp.coo_array:
    """The entries of a large nonnegative operator that has few nonzero columns, or few rows."""
    m, n = operator.shape
    sums = [
        products_of(operator, [np.ones(k)], trans, name)[0] for k, trans in ((m, True), (n, False))
    ]
    by_rows = bool(np.count_nonzero(sums[1]) < np.count_nonzero(sums[0]))
    require_nonnegative(read_dense(sums[1], name)[0], f"({name} @ ones)", _SIGN_REMEDY.format(name))
    lines, (length, width) = np.flatnonzero(sums[int(by_rows)]), (m, n) if by_rows else (n, m)
    if len(lines) > READABLE // 8:
        raise ValueError(
            f"{name} is a LinearOperator of shape {operator.shape}, too large to read into a "
            "matrix. Pass its nonnegative factors as a tuple (left, right), or a sparse matrix."
        )
    entries = products_of(operator, unit_vectors(length, lines), by_rows, name)
    line, position = entries.nonzero()
    matrix = sp.coo_array((entries[line, position], (lines[line], position)), (length, width))
    return matrix if by_rows else matrix.T


def _read_coupling(value: Any, name: str, shape: tuple[int, int]) -> Coupling:
    if isinstance(value, tuple):
        return _read_factors(value, name, shape)
    if isinstance(value, LinearOperator):
        if value.shape != shape:
            raise _wrong_shape(name, value.shape, shape)
        if isinstance(value, LowRankSolution) and min(map(np.min, (value.left, value.right))) >= 0:
            return _read_factors((value.left, value.right), name, shape)
        matrix = read_operator(value, name)
        value = _few_lines(value, name) if matrix is None else matrix
    if is_sparse(value) and value.ndim == 2:
        matrix, eps = read_sparse(value, name)
    else:
        matrix, eps = read_dense(value, name)
        if matrix.ndim < 2 and min(shape) <= 1 and matrix.size == shape[0] * shape[1]:
            matrix = matrix.reshape(shape)
        matrix = np.asarray(matrix, order="C")
    if matrix.shape != shape:
        raise _wrong_shape(name, matrix.shape, shape)
    require_nonnegative(matrix, name, _SIGN_REMEDY.format(name))
    return WholeCoupling(matrix, eps)


def _require_same_labels(name: str, M: Any, rows: Labels, columns: Labels) -> None:
    """They are on the lines of the matrix, or on the rows of each factor."""
    lines = zip(M, (0, 0), strict=False) if isinstance(M, tuple) else ((M, 0), (M, 1))
    for (given, axis), wanted in zip(lines, (rows, columns), strict=False):
        require_same_order(labels_of(given, axis), wanted, name)


def _read(A: Any, D: Any, B: Any, C: Any) -> Equation:
    of_A, of_D = labels_of(A, 0), labels_of(D, 0)
    if of_A or of_D:
        _require_same_labels("B", B, of_A, of_D)
        _require_same_labels("C", C, of_D, of_A)
    A, D = read_structure(A, "A"), read_structure(D, "D")
    m, n = A.size, D.size
    return Equation(A, D, _read_coupling(B, "B", (m, n)), _read_coupling(C, "C", (n, m)))


def _is_readable(*arguments: Any) -> bool:
    try:
        _read(*arguments)
    except (ValueError, TypeError):
        return False
    return True


def read_equation(A: MatrixLike, D: MatrixLike, B: CouplingLike, C: CouplingLike) -> Equation:
    try:
        return _read(A, D, B, C)
    except (ValueError, TypeError) as error:
        if _is_readable(A, C, D, B):
            raise ValueError(
                "The arguments seem to be in the order A, B, C, D. The order is A, D, B, C: the "
                f"two square blocks come first. As they stand, {str(error).split('. ')[0]}."
            ) from None
        raise


def ambiguity(equation: Equation, B: CouplingLike, C: CouplingLike) -> str:
    """A warning, if a tuple of tuples was read as factors but fits as the matrix too."""
    for name, given, shape in ("B", B, equation.B.shape), ("C", C, equation.C.shape):
        if shape != (2, 2) or not isinstance(given, tuple):
            continue
        if all(isinstance(row, tuple | list) and np.ndim(row) == 1 for row in given):
            return (
                f"{name} is a tuple, so it is read as two factors, {name} = outer(left, right). If "
                "it is the matrix, pass a list or an array. If they are factors, pass each as an "
                "array."
            )
    return ""
