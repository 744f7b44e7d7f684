"""The public face of an M-matrix: a LinearOperator that can solve. It wraps a `Structure`."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike, DTypeLike
from scipy.sparse.linalg import LinearOperator

from .._kernels.vectors import modulus_range
from .._util.arrays import on_columns, read_dense, require_finite, require_square
from .._util.calls import underflow_allowed
from .._util.memory import reserve
from .._util.objects import Portable, lazy
from .._util.typing import Array, Solver, Triplet, TripletLike
from .products import ByProducts, diagonal_of, products_of
from .structure import Structure
from .triplet import check_fit, dominant_triplet, general_triplet, implied_base, read_triplet

_LIFT = 2.0**500  # entries of b below its inverse are scaled by it, since kernels flush subnormals


def _flipped(solve: Solver) -> Solver:
    return lambda b, trans: solve(b, not trans)


def structure_of(operator: "MMatrixOperator") -> Structure:
    """The one way from an operator to what the methods work with."""
    return operator._structure


class MMatrixOperator(Portable, LinearOperator, ABC):
    r"""An M-matrix that solves linear systems without subtraction.

    A *triplet* of :math:`M` is its off-diagonal part :math:`-N` with vectors :math:`u > 0` and
    :math:`v = M u \ge 0`. It defines the diagonal, :math:`M_{ii} = (v + N u)_i / u_i`, and the
    elimination of Grassmann, Taksar and Heyman (GTH) [1]_ takes each pivot from it in the same way.

    Parameters
    ----------
    dtype : dtype
        The type of the entries.
    shape : tuple of int
        ``(n, n)``.
    triplet : tuple of array_like, optional
        ``(u, v)``, each of shape ``(n,)``. Inferred on first use if not given.

    See Also
    --------
    as_mmatrix, DenseMMatrix, BandedMMatrix, DiagPlusLowRank, SparseMMatrix

    Notes
    -----
    A subclass defines its products like any `~scipy.sparse.linalg.LinearOperator` (``_matvec``
    and ``_rmatvec``), and adds one method. ``_solver(u, v)`` factors the matrix that has this
    operator's off-diagonal part and the triplet ``(u, v)``, and returns a function
    ``solve(b, trans)``. That function gets an ``(n, k)`` array, which it may overwrite, and
    returns the solution. See :doc:`/operators` for a whole example.

    References
    ----------
    .. [1] A. S. Alfa, J. Xue and Q. Ye, "Accurate computation of the smallest eigenvalue of a
       diagonally dominant M-matrix", Math. Comp. 71, 2002.

    Examples
    --------
    >>> from scipy_mare import MMatrixOperator, as_mmatrix
    >>> M = as_mmatrix([[2, -1], [-1, 1]])
    >>> isinstance(M, MMatrixOperator)
    True
    >>> M.solve([1, 0])
    array([1., 1.])
    """

    _given: Triplet | None = None
    _origin: "MMatrixOperator | None" = None  # the operator that this one is the transpose of

    def __init__(
        self, dtype: DTypeLike, shape: tuple[int, ...], triplet: TripletLike | None = None
    ) -> None:
        require_square(tuple(shape), "M")
        super().__init__(dtype, shape)
        if triplet is not None:
            u, v = read_triplet(triplet, shape[0])
            self._given = u.copy(), v.copy()

    @abstractmethod
    def _solver(self, u: Array, v: Array) -> Solver:
        """A solver for this off-diagonal part with the triplet (u, v)."""

    @property
    def triplet(self) -> Triplet:
        """The read-only vectors ``(u, v)``, with ``u > 0`` and ``v = M @ u >= 0``."""
        u, v = (vector.view() for vector in self._triplet)
        u.flags.writeable = v.flags.writeable = False
        return u, v

    @underflow_allowed
    def solve(self, b: ArrayLike, trans: bool = False) -> Array:
        """Solve ``M @ x = b`` by GTH elimination. The first call factors the matrix.

        If ``b >= 0``, each entry of `x` is accurate relative to its own size, however close to
        singular the matrix is.

        Parameters
        ----------
        b : array_like, shape (n,) or (n, k)
            Right-hand sides.
        trans : bool, optional
            Solve with ``M.T`` instead.

        Returns
        -------
        x : ndarray
            The solution, with the shape of `b`.

        Raises
        ------
        ValueError
            If `b` does not fit or is not finite, or the matrix is not an M-matrix.
        numpy.linalg.LinAlgError
            If the matrix is singular.
        """
        if trans not in (False, True):
            raise ValueError(f"trans must be True or False, not {trans!r}.")
        right, _ = read_dense(b, "b")
        n = self.shape[0]
        if right.ndim not in (1, 2) or len(right) != n:
            raise ValueError(f"b has shape {right.shape}, but must have shape ({n},) or ({n}, k).")
        if not right.size:
            return right.copy()
        columns = np.array(right.reshape(n, -1), order="F")
        least, greatest = modulus_range(columns.T)
        if not greatest < math.inf:
            require_finite(right, "b")
        if least >= 1 / _LIFT:
            return self._factors(columns, bool(trans)).reshape(right.shape)
        return self._solve_in_parts(columns, bool(trans)).reshape(right.shape)

    def _solve_in_parts(self, columns: Array, trans: bool) -> Array:
        tiny = np.where(abs(columns) < 1 / _LIFT, columns, 0.0)
        parts = np.asfortranarray(np.hstack([columns - tiny, _LIFT * tiny]))
        x, lifted = np.hsplit(self._factors(parts, trans), 2)
        return x + lifted / _LIFT

    @underflow_allowed
    def diagonal(self) -> Array:
        """Return the diagonal, as a new array.

        Unless a subclass overrides it, this costs n products.

        Returns
        -------
        ndarray, shape (n,)
            The diagonal.
        """
        return diagonal_of(self)

    @underflow_allowed
    def toarray(self) -> Array:
        """Return the matrix, as a new dense array.

        Returns
        -------
        ndarray, shape (n, n)
            The matrix.
        """
        reserve(2 * self.shape[0] ** 2, "A dense copy of M", "Use it as an operator.")
        matrix = np.empty(self.shape)
        self._structure.write_off_diagonal(matrix)
        np.subtract(0.0, matrix, out=matrix)
        np.fill_diagonal(matrix, self.diagonal())
        return matrix

    @property
    def _structure(self) -> Structure:
        own = type(self).diagonal is not MMatrixOperator.diagonal
        return ByProducts(self, "M", self._solver, self.diagonal if own else None)

    @lazy
    @underflow_allowed
    def _triplet(self) -> Triplet:
        M = self._structure
        if self._given is not None:
            check_fit(M, *self._given, implied_base(M, *self._given))
            return self._given
        if self._origin is not None and self._origin._given is not None:
            try:  # The origin's triplet knows more than the rounded diagonal does.
                return self.solve(np.ones(self.shape[0])), np.ones(self.shape[0])
            except LinAlgError:
                pass
        return dominant_triplet(M) or general_triplet(M)

    @lazy
    def _factors(self) -> Solver:
        if self._origin is not None:
            return _flipped(self._origin._factors)
        M = self._structure
        if self._given is None and dominant_triplet(M) is None:
            transposed = M.transposed()
            if transposed and (by_columns := dominant_triplet(transposed)):
                return _flipped(transposed.factor(*by_columns))
        return M.factor(*self._triplet)

    def _transpose(self) -> "MMatrixOperator":
        return _Transposed(self)

    def _adjoint(self) -> "MMatrixOperator":
        return self._transpose()

    def _rmatvec(self, x: Array) -> Array:
        """From SciPy 1.18 on, x may be a stack of vectors."""
        columns = np.reshape(x, (-1, self.shape[0])).T
        if type(self)._rmatmat is not MMatrixOperator._rmatmat:
            return np.transpose(self._rmatmat(columns)).reshape(x.shape)
        if type(self)._adjoint is not MMatrixOperator._adjoint:
            return np.transpose(self.H.matmat(columns)).reshape(x.shape)
        raise NotImplementedError(f"{type(self).__name__} must define _rmatvec or _rmatmat.")

    def _rmatmat(self, x: Array) -> Array:
        return on_columns(lambda rows: products_of(self, rows, True, "M"), x)


class _Transposed(MMatrixOperator):
    """The transpose of an operator that shows only its products and its solver."""

    _origin: MMatrixOperator

    def __init__(self, origin: MMatrixOperator) -> None:
        super().__init__(origin.dtype, origin.shape)
        self._origin = origin

    def _matmat(self, x: Array) -> Array:
        return self._origin.rmatmat(x)

    def _rmatmat(self, x: Array) -> Array:
        return self._origin.matmat(x)

    def _transpose(self) -> MMatrixOperator:
        return self._origin

    def _solver(self, u: Array, v: Array) -> Solver:
        raise TypeError(
            f"The transpose of a {type(self._origin).__name__} can solve, but cannot be shifted. "
            "Solve the transposed equation, or pass a matrix."
        )

    @lazy
    def _triplet(self) -> Triplet:
        return self.solve(np.ones(self.shape[0])), np.ones(self.shape[0])
