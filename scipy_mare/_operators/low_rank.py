"""M-matrices that are diagonal plus low rank.

With M = diag(d) - U V^T and U, V >= 0, Woodbury's formula only adds, and its capacitance matrix
I - V^T diag(d)^-1 U is an M-matrix with the triplet (V^T u, V^T diag(d)^-1 v).
"""

from collections.abc import Callable
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike

from .._kernels import vectors
from .._kernels.woodbury import Woodbury
from .._util.arrays import (
    factored_product,
    is_nonnegative,
    read_columns,
    read_dense,
    require_finite,
    require_nonnegative,
)
from .._util.calls import underflow_allowed
from .._util.typing import Array, Numbers, Solver, TripletLike
from .dense import factor_dense
from .resolvent import Resolvent
from .stored import StoredMMatrix
from .structure import Structure, require_pivots, roundings_of_sum
from .triplet import implied_base


class LowRank(Structure):
    """N = U.T @ V."""

    name, concurrent = "M", True

    def __init__(self, d: Array, U: Array, V: Array, eps: float) -> None:
        self.base, self._U, self._V, self.eps = d, U, V, eps

    def diagonal(self) -> Array:
        return self.base - np.einsum("ki,ki->i", self._U, self._V)

    def factor(self, u: Array | None, v: Array) -> Solver:
        U, V = self._U, self._V
        d = v if u is None else implied_base(self, u, v)
        require_pivots(-1 if d.all() else 0)
        capacitance = np.eye(len(U)) - vectors.dots(V, U, d)
        weights = None if u is None else vectors.dots(u[None], V)[0]
        solve_small = factor_dense(capacitance, weights, vectors.dots(v[None], V, d)[0])

        # Folding the inverse capacitance into one factor leaves two passes for each solve.
        inverse = solve_small(np.eye(len(U), order="F"), False).T
        sides = (V, vectors.product(inverse, U)), (U, vectors.product(inverse, V, True))

        def solve(b: Array, trans: bool) -> Array:
            x, (gather, spread) = b.T, sides[trans]
            x += vectors.product(vectors.dots(x, gather, d), spread)
            x /= d
            return b

        return solve

    def off_product(self, x: Array, trans: bool = False) -> Array:
        U, V = self._U, self._V
        return factored_product(V, U, x) if trans else factored_product(U, V, x)

    def write_off_diagonal(self, out: Array) -> None:
        N = vectors.product(self._U, self._V, True)
        N.ravel()[:: len(N) + 1] = 0
        out[...] = N

    def row_blocks(self, x: Array) -> Callable[[slice], Array]:
        gathered = self._V @ x
        return lambda block: self.base[block, None] * x[block] - self._U[:, block].T @ gathered

    def rounding(self, trans: bool) -> tuple[Numbers, Numbers]:
        return roundings_of_sum(self.size) + len(self._U), self.eps

    def longest_path(self) -> int:
        return len(self._U)

    def transposed(self) -> Self:
        return self.replaced(_U=self._V, _V=self._U)

    def scaled(self, factor: float) -> Self:
        return self.replaced(base=self.base * factor, _U=self._U * factor)

    def resolvent(
        self, u: Array, v: Array, base: Array, trans: bool, count: int, probes: list[Array]
    ) -> Resolvent:
        return _FusedResolvent(self._U, self._V, u, v, base, trans, count, probes)

    def costs(self) -> tuple[float, float]:
        rank, n = self._U.shape
        return n * (2 + rank + rank**2 / 8), n * (1.5 + rank / 2)


class _FusedResolvent(Resolvent):
    """Woodbury's formula, folded into the passes that a step makes anyway.

    If the next shift is guessed right, the two passes become one trip through memory.
    """

    def __init__(
        self,
        U: Array,
        V: Array,
        u: Array,
        v: Array,
        d: Array,
        trans: bool,
        count: int,
        probes: list[Array],
    ) -> None:
        spread, gather = (V, U) if trans else (U, V)
        self._trans, self._d, self._V, self._u, self._v = trans, d, V, u[None], v[None]
        self._weights = vectors.dots(self._u, V)
        self._probes = np.vstack([gather, *probes])
        self._woodbury = Woodbury(max(count + len(U), len(self._probes)))
        self._source = np.zeros((count + len(U), len(d)))
        self._source[count:] = spread
        self.state = self._source[:count]
        self._expand = np.eye(count, count + len(U))  # solutions = expand @ source / (d + shift)

    def moments(self, shift: float) -> Array:
        self._shift = shift
        if shift != self.prepared:
            self._inner = vectors.dots(self._probes, self._source, self._d, shift)
            self.prepared = shift
        inner = self._inner
        moments = self._woodbury.fold(inner, self._weights, None, self._trans, self._expand)
        if moments is None:  # subtraction would cancel, so spend a pass on the triplet
            image = vectors.dots(self._v, self._V, self._d, shift)
            image += shift * vectors.dots(self._u, self._V, self._d, shift)
            moments = self._woodbury.fold(inner, self._weights, image, self._trans, self._expand)
        return cast(Array, moments)

    def advance(self, mix: Array, keep: Array, out: Array, next_shift: float) -> None:
        weights = vectors.product(mix, self._expand)
        job = weights, self._source, keep, self.state, out, self._d, self._shift
        self._inner = cast(Array, vectors.combine(*job, self._probes, next_shift))
        self.prepared = next_shift


def _make_nonnegative(U: Array, V: Array) -> tuple[Array, Array]:
    """Rows of U and V, without the zero ones, such that -U^T V is the same and both are >= 0."""
    useful = []
    for k, (left, right) in enumerate(zip(U, V, strict=True)):
        (left_min, left_max), (right_min, right_max) = map(vectors.extremes, (left, right))
        if not np.isfinite([left_min, left_max, right_min, right_max]).all():
            require_finite(U.T, "U")
            require_finite(V.T, "V")
        if not (left.any() and right.any()):
            continue
        if left_max <= 0 <= right_min:
            np.abs(left, out=left)
        elif right_max <= 0 <= left_min:
            np.abs(right, out=right)
        else:
            pairs = (left.argmax(), right.argmax()), (left.argmin(), right.argmin())
            i, j = max(pairs, key=lambda pair: np.sign(left[pair[0]]) * np.sign(right[pair[1]]))
            raise ValueError(
                f"U[{i}, {k}] = {left[i]:g} and V[{j}, {k}] = {right[j]:g}, but off-diagonal "
                "entries must be <= 0: in each column, one factor must be <= 0 and the other >= 0."
            )
        useful.append(k)
    return (U, V) if len(useful) == len(U) else (U[useful], V[useful])


class DiagPlusLowRank(StoredMMatrix):
    """The M-matrix ``diag(d) + U @ V.T``.

    Factoring costs :math:`O(n r^2)`, and each solve :math:`O(n r)`.

    Parameters
    ----------
    d : array_like, shape (n,) or (n, 1)
        The diagonal term.
    U, V : array_like, shape (n, r) or (n,)
        The factors. In each column, one must be <= 0 and the other >= 0. Zero columns are
        dropped, and the rest is copied.
    triplet : tuple of array_like, optional
        ``(u, v)`` with ``u > 0`` and ``v = M @ u >= 0``. Inferred on first use if not given.

    Raises
    ------
    ValueError
        If the shapes do not fit, an entry has the wrong sign or is not finite, or the triplet
        does not fit.

    See Also
    --------
    MMatrixOperator : The methods, and what a triplet is.

    Examples
    --------
    >>> from scipy_mare import DiagPlusLowRank
    >>> M = DiagPlusLowRank([3, 3], [-1, -1], [1, 1])
    >>> M.toarray()
    array([[ 2., -1.],
           [-1.,  2.]])
    >>> M.solve([3, 0])
    array([2., 1.])
    """

    @underflow_allowed
    def __init__(
        self, d: ArrayLike, U: ArrayLike, V: ArrayLike, triplet: TripletLike | None = None
    ) -> None:
        diagonal, eps = read_dense(d, "d")
        if diagonal.ndim == 2 and 1 in diagonal.shape:
            diagonal = diagonal.ravel()
        if diagonal.ndim != 1:
            raise ValueError(f"d must be one-dimensional, but has shape {diagonal.shape}.")
        require_nonnegative(diagonal, "d")
        left, left_eps = read_columns(U, "U", copy=True)
        right, right_eps = read_columns(V, "V", copy=True)
        if left.shape != right.shape or left.shape[1] != len(diagonal):
            raise ValueError(
                f"U and V have shapes {left.T.shape} and {right.T.shape}, but both must have "
                f"shape ({len(diagonal)}, r)."
            )
        if not len(diagonal):
            left = right = left[:0]
        left, right = _make_nonnegative(left, right)
        with np.errstate(over="ignore"):
            if not is_nonnegative(left.max(1, initial=0) * right.max(1, initial=0)):
                raise ValueError("U @ V.T overflows, but its entries must be finite.")
        structure = LowRank(diagonal.copy(), left, right, max(eps, left_eps, right_eps))
        super().__init__(structure, triplet)
