"""The entry point: validate, then run a method."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, TypedDict, Unpack, overload

import numpy as np

from ._driver.auto import METHODS
from ._driver.results import MareInfo, Step
from ._driver.run import Outcome, solve_problem, zero_outcome
from ._driver.shortcut import are_arrays, solve_small, solve_small_equation
from ._equation.solution import LowRankSolution, Solution
from ._inputs import (
    DEFAULTS,
    Method,
    Options,
    Stop,
    ambiguity,
    read_equation,
    read_options,
    unstack,
    with_triplet,
)
from ._inputs.stacks import Stack
from ._util.calls import warn
from ._util.memory import reserve_result
from ._util.typing import Arguments, Array, CouplingLike, MatrixLike, TripletLike

_DENSE = "auto", "adda"  # the methods that come to "adda" on a small equation


def _is_plain(options: Options) -> bool:
    """Whether the call asks only for X, as an array, at full accuracy."""
    if options is DEFAULTS:
        return True
    return options.method in _DENSE and options._replace(method="auto", workers=None) == DEFAULTS


def _solve_one(arguments: Arguments, options: Options) -> tuple[Solution, MareInfo | None, str]:
    """X, its report unless the call is plain, and a warning."""
    A, D, B, C, triplet = arguments
    equation = read_equation(A, D, B, C)
    if doubt := ambiguity(equation, B, C):
        warn(doubt, UserWarning)
    shape = equation.B.shape
    if 0 in shape:
        X, info, _ = zero_outcome(shape, options)
        return Outcome(X, replace(info, dual=X.T) if options.dual else info)
    is_untried = _is_plain(options) and not are_arrays(A, D, B, C)
    if is_untried and (small := solve_small_equation(equation, triplet)) is not None:
        return small, None, ""
    if not options.factored:
        reserve_result(shape, 1 + options.dual, "Pass factored=True to get X as two thin factors.")
    return solve_problem(with_triplet(equation, triplet), options)


def _solve_stack(stack: Stack, options: Options) -> tuple[Array, str]:
    if options.factored or options.full_output:
        raise ValueError(
            "A stack of equations gives one dense array, so factored, full_output and dual do "
            "not apply. Loop over the stack to use them."
        )
    reserve_result(stack.solution_shape, 1, "Loop over the stack.")
    X, warning = np.empty(stack.solution_shape), ""
    for index in np.ndindex(stack.shape):
        arguments = stack.arguments(index)
        if _is_plain(options) and (small := solve_small(*arguments)) is not None:
            X[index] = small
            continue
        try:
            X[index], _, doubt = _solve_one(arguments, options)
        except ValueError as error:  # which LinAlgError is too
            error.add_note(f"This is equation {index} of the stack.")
            raise
        warning = warning or doubt
    return X, warning


class _Keywords(TypedDict, total=False):
    """The options that have no part in the type of the result."""

    tol: float | None
    atol: float | None
    maxiter: int | None
    stop: Stop
    shifts: tuple[float, float] | None
    dual: bool
    callback: Callable[[Step], object] | None
    disp: bool
    workers: int | None


# fmt: off
@overload
def solve_continuous_mare(
    A: MatrixLike, D: MatrixLike, B_factors: CouplingLike, C_factors: CouplingLike,
    triplet: TripletLike | None = ..., method: Method = ..., *,
    factored: Literal[False] = ..., full_output: Literal[False] = ...,
    **options: Unpack[_Keywords],
) -> Array: ...
@overload
def solve_continuous_mare(
    A: MatrixLike, D: MatrixLike, B_factors: CouplingLike, C_factors: CouplingLike,
    triplet: TripletLike | None = ..., method: Method = ..., *,
    factored: Literal[True], full_output: Literal[False] = ...,
    **options: Unpack[_Keywords],
) -> LowRankSolution: ...
@overload
def solve_continuous_mare(
    A: MatrixLike, D: MatrixLike, B_factors: CouplingLike, C_factors: CouplingLike,
    triplet: TripletLike | None = ..., method: Method = ..., *,
    factored: Literal[False] = ..., full_output: Literal[True],
    **options: Unpack[_Keywords],
) -> tuple[Array, MareInfo]: ...
@overload
def solve_continuous_mare(
    A: MatrixLike, D: MatrixLike, B_factors: CouplingLike, C_factors: CouplingLike,
    triplet: TripletLike | None = ..., method: Method = ..., *,
    factored: Literal[True], full_output: Literal[True],
    **options: Unpack[_Keywords],
) -> tuple[LowRankSolution, MareInfo]: ...
@overload
def solve_continuous_mare(
    A: MatrixLike, D: MatrixLike, B_factors: CouplingLike, C_factors: CouplingLike,
    triplet: TripletLike | None = ..., method: Method = ..., *,
    factored: bool = ..., full_output: bool = ...,
    **options: Unpack[_Keywords],
) -> Solution | tuple[Solution, MareInfo]: ...
# fmt: on
def solve_continuous_mare(
    A: MatrixLike,
    D: MatrixLike,
    B_factors: CouplingLike,
    C_factors: CouplingLike,
    triplet: TripletLike | None = None,
    method: Method = "auto",
    *,
    tol: float | None = None,
    atol: float | None = None,
    maxiter: int | None = None,
    stop: Stop = "auto",
    shifts: tuple[float, float] | None = None,
    factored: bool = False,
    dual: bool = False,
    full_output: bool = False,
    callback: Callable[[Step], object] | None = None,
    disp: bool = False,
    workers: int | None = None,
) -> Solution | tuple[Solution, MareInfo]:
    r"""Solve the M-matrix algebraic Riccati equation :math:`XCX - XD - AX + B = 0`.

    Returns the minimal nonnegative solution, with a relative error of about 1e-14 in every entry
    down to 1e-280. The matrix

    .. math:: W = \begin{bmatrix} D & -C \\ -B & A \end{bmatrix}

    must be an M-matrix: nonsingular, or singular with a triplet.

    Parameters
    ----------
    A : array_like, sparse array or matrix, or LinearOperator, shape (m, m)
        Off-diagonal entries must be <= 0. See `as_mmatrix` for how structure is found.
    D : array_like, sparse array or matrix, or LinearOperator, shape (n, n)
        Likewise.
    B_factors : tuple, array_like, sparse array or matrix, or LinearOperator
        A tuple ``(left, right)`` of nonnegative factors with shapes (m, p) and (n, p), for
        ``B = left @ right.T``; a 1-D factor is one column. Anything else, a list included, is
        the nonnegative (m, n) matrix B itself.
    C_factors : tuple, array_like, sparse array or matrix, or LinearOperator
        Likewise, with shapes (n, q) and (m, q), or (n, m).
    triplet : tuple of array_like, optional
        ``(u, v)`` or ``(u1, u2, v1, v2)``, with ``u > 0`` and ``v = W @ u >= 0``. The first n
        entries, ``u1`` and ``v1``, go with D. The triplet defines the diagonal of W, and the
        stored diagonal must agree to 1e-4. By default it is inferred, which keeps full accuracy
        if the rows or the columns of W sum to zero; see :doc:`/accuracy`.
    method : {"auto", "adda", "dadda", "adi"}, optional
        ``"adda"``, the alternating-directional doubling algorithm [1]_, is dense. Its decoupled
        form ``"dadda"`` [2]_, and the alternating direction iteration ``"adi"``, are for B and C
        of low rank: the first on mild problems, the second on stiff, deep and critical ones.
        ``"auto"`` takes the likely fastest, and goes on to another if that fails.
    tol : float, optional
        The target for the relative error of each entry. None asks for full accuracy.
    atol : float, optional
        An error that any entry may have: the target becomes ``abs(error) <= tol * X + atol``.
        None stands for 1e-280. On a long chain the steps of ``"adi"`` grow with the decades that
        it must resolve, so a value such as 1e-40 can save most of the time and memory.
    maxiter : int, optional
        The most steps to take. The default is 1100 for ``"adda"`` and 10000 for ``"adi"``;
        ``"dadda"`` stops when its kernel would pass 8192 rows.
    stop : {"auto", "residual", "normwise", "change"}, optional
        ``"auto"`` estimates the error of every entry, in O((m + n) rank) for a factored method.
        The others are the two kinds of `mare_residual` and the largest relative change in an
        entry. They visit all m n entries at every step.
    shifts : tuple of float, optional
        ``(alpha, beta)`` for the doubling methods, with ``0 <= alpha <= 1 / max(diag(A))`` and
        ``0 <= beta <= 1 / max(diag(D))``. For a `DiagPlusLowRank`, ``"dadda"`` has ``d`` in
        place of the diagonal. The default is the bounds, which are the fastest.
    factored : bool, optional
        Return a `LowRankSolution` in place of an array.
    dual : bool, optional
        Also solve :math:`YBY - YA - DY + C = 0`, and return Y as ``info.dual``. Needs
        `full_output`.
    full_output : bool, optional
        Return ``(X, info)``.
    callback : callable, optional
        Called as ``callback(step)`` with a `Step`, after each step for X.
        If it raises `StopIteration`, that iterate is returned, and no dual.
    disp : bool, optional
        Print one line for each step.
    workers : int, optional
        The most threads to use, as in `scipy.fft`: the default is one, and a negative number
        counts back from `os.cpu_count`. With two or more, ``"adi"`` and ``"dadda"`` work on A
        and D at once, if both are large, and banded or diagonal plus low rank. The result is the
        same. BLAS keeps its own threads.

    Returns
    -------
    X : ndarray or LowRankSolution, shape (m, n)
        The minimal nonnegative solution.
    info : MareInfo
        Only if `full_output` is true.

    Raises
    ------
    ValueError
        If a shape, sign, entry or option is wrong, the triplet does not fit, W is not an
        M-matrix, or the job cannot fit in memory.
    TypeError
        If an argument is the wrong kind of object.
    ConvergenceError
        If a limit on steps or memory is reached. It carries the last iterate.

    Warns
    -----
    scipy.linalg.LinAlgWarning
        If the result is accurate in norm, but perhaps not in each entry.
    UserWarning
        If B or C is a pair of tuples or lists that would also fit as the 2 x 2 matrix.

    See Also
    --------
    mare_residual, scipy.linalg.solve_continuous_are, scipy.linalg.solve_sylvester

    Notes
    -----
    A step of ``"adda"`` costs :math:`O((m + n)^3)`. If A and D are banded, or diagonal plus low
    rank, the other two take time and memory linear in :math:`m + n`.

    Dense arguments may be stacks, which broadcast over their leading axes as in `scipy.linalg`.

    If A or D is a bare `~scipy.sparse.linalg.LinearOperator` with more than 2048 rows, Krylov
    methods solve with it. The result then has ``info.accuracy == "normwise"``, without a warning.

    References
    ----------
    .. [1] J. Xue and R.-C. Li, "Highly accurate doubling algorithms for M-matrix algebraic
       Riccati equations", Numer. Math. 135, 2017. https://doi.org/10.1007/s00211-016-0815-0
    .. [2] Z.-C. Guo, E. K.-W. Chu and X. Liang, "Highly accurate decoupled doubling algorithm
       for large-scale M-matrix algebraic Riccati equations".

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_mare import mare_residual, solve_continuous_mare
    >>> A = np.array([[3.0, -1.0], [-1e-40, 1.0]])
    >>> D = np.array([[2.0, 0.0], [0.0, 1.0]])
    >>> B = np.array([[2.0, 0.0], [0.0, 1.0]])
    >>> C = np.array([[1.0, 0.0], [0.0, 0.5]])
    >>> X = solve_continuous_mare(A, D, B, C)
    >>> X
    array([[4.38447187e-01, 1.79213045e-01],
           [1.93262660e-41, 5.85786438e-01]])
    >>> mare_residual(A, D, B, C, X) < 1e-14
    True
    """
    given = Options(
        method, tol, atol, maxiter, stop, shifts, factored, dual, full_output, callback, disp,
        workers,
    )  # fmt: skip
    options, arguments = read_options(given, METHODS), (A, D, B_factors, C_factors, triplet)
    if _is_plain(options) and (small := solve_small(*arguments)) is not None:
        return small
    result: Solution | tuple[Solution, MareInfo]
    with np.errstate(under="ignore"):
        if stack := unstack(*arguments):
            result, warning = _solve_stack(stack, options)
        else:
            X, info, warning = _solve_one(arguments, options)
            result = (X, info) if full_output and info else X
    if warning:
        warn(warning)
    return result
