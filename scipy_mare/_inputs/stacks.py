"""Stacks of equations, which broadcast over their leading axes."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._util.arrays import is_masked, sparse_slice
from .._util.typing import Arguments


class Stack(NamedTuple):
    shape: tuple[int, ...]
    solution_shape: tuple[int, ...]
    arguments: Callable[[tuple[int, ...]], Arguments]  # those at one index


def _leading(value: Any, core: int) -> tuple[int, ...]:
    if isinstance(value, np.ndarray):
        return value.shape[:-core]
    if isinstance(value, LinearOperator):
        return ()
    if sp.issparse(value):
        return value.shape[:-core] if core == 2 else ()
    try:
        return np.shape(value)[:-core]
    except ValueError:  # ragged, which the reader of that argument will say
        return ()


def unstack(A: Any, D: Any, B: Any, C: Any, triplet: Any) -> Stack | None:
    """The stack that the arguments describe, or None for a single equation."""
    matrices = [A, D, *(B if isinstance(B, tuple) else [B]), *(C if isinstance(C, tuple) else [C])]
    leading = [_leading(matrix, 2) for matrix in matrices]
    if not any(leading):
        return None
    vectors = list(triplet) if isinstance(triplet, tuple | list) else []
    leading += [_leading(vector, 1) for vector in vectors]
    try:
        shape = np.broadcast_shapes(*leading)
    except ValueError:
        found = ", ".join(str(axes) for axes in leading if axes)
        raise ValueError(f"The leading shapes of the stacks do not broadcast: {found}.") from None

    def picker(value: Any, core: int) -> Callable[[tuple[int, ...]], Any]:
        if not _leading(value, core):
            return lambda index: value
        if sp.issparse(value):
            places = [np.broadcast_to(axis, shape) for axis in np.indices(value.shape[:-2])]
            return lambda index: sparse_slice(value, tuple(axis[index] for axis in places))
        if is_masked(value):
            raise ValueError("A stack has masked entries. Fill them first.")
        array = np.asarray(value)
        return np.broadcast_to(array, shape + array.shape[-core:]).__getitem__

    def group(values: Any, core: int) -> Callable[[tuple[int, ...]], Any]:
        pickers = [picker(value, core) for value in values]
        return lambda index: tuple(pick(index) for pick in pickers)

    parts = [picker(A, 2), picker(D, 2)]
    parts += [group(M, 2) if isinstance(M, tuple) else picker(M, 2) for M in (B, C)]
    parts.append(group(vectors, 1) if vectors else lambda index: triplet)
    sizes = tuple((np.shape(M) or (1,))[-1] for M in (A, D))
    return Stack(
        shape, shape + sizes, lambda index: cast(Arguments, tuple(pick(index) for pick in parts))
    )
