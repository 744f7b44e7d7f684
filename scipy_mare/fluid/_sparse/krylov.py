"""The density of a `Tail`, by rational Arnoldi (Güttel, 2013). One basis serves all levels.

The basis is orthonormal under weights that balance G, as the root of the stationary vector
balances a reversible chain. That makes its error relative to the tail, however far out. They come
from a few inverse iterations on each side. The inverse of G is projected, not G, which keeps the
slow modes to full relative accuracy.
"""

import math

import numpy as np
from scipy.linalg import rsf2csf, schur, solve_triangular

from ..._kernels import vectors
from ..._kernels.scaled_rows import Scaled
from ..._util.arrays import EPS
from ..._util.objects import lazy
from ..._util.typing import Array, Complex, Solver
from .._distributions.piece import Points
from .._markov.uniformization import Kind
from .exponential import Exponential, times
from .tail import Tail, TailPiece

_POLE_SPACING = 2.0  # in the logarithm, from the decay rate up to the fastest rate
_ITERATIONS = 4  # converged weights would be too extreme on a chain that is far from reversible
_BALANCING = 0.4  # one half balances fully; a little less keeps the shares of rare states too
_LEAST_BALANCE = 1e-150  # beside the largest


class Basis:
    """It grows on demand. A `check` basis has other weights and poles, and so other errors."""

    def __init__(self, tail: Tail, check: bool) -> None:
        self.tail = tail
        left, right, self.decay = tail.slowest_mode(_ITERATIONS + check)
        self.balance = (left / np.maximum(right, _LEAST_BALANCE)) ** _BALANCING + _LEAST_BALANCE
        span = max(math.log(2 * tail.leaving.max() / self.decay), 0.0)
        places = np.arange(check / 2, span / _POLE_SPACING + 1)
        self._poles = [tail.resolvent(s) for s in self.decay * np.exp(_POLE_SPACING * places)]
        self._vectors = np.empty((0, len(left)))

    def _apply(self, solve: Solver, rows: Array) -> Array:
        return self.balance * solve((rows / self.balance).T, False).T

    def first(self, size: int) -> Array:
        """The first two vectors span those that the sf and the density start from."""
        known, poles = self._vectors, self._poles
        V = np.vstack([known, np.empty((max(size - len(known), 0), known.shape[1]))])
        for k in range(len(known), size):
            if k < 2:
                v = self.balance[None] * (self.tail.exit_rates if k else 1.0)
            else:
                v = self._apply(poles[k % len(poles)], V[k - 1 : k])
            for _ in range(2):  # once is not enough, when little is left
                v = v - vectors.product(vectors.dots(v, V[:k]), V[:k])
                if not v.any():  # the span is invariant, and any vector will do
                    v = np.random.default_rng(k).standard_normal(v.shape)
                    v -= vectors.product(vectors.dots(v, V[:k]), V[:k])
                v /= abs(v).max()
            V[k] = v / math.sqrt((v * v).sum())
        self._vectors = V
        return V[:size]

    def projected_inverse(self, V: Array) -> Array:
        return vectors.dots(V, self._apply(self.tail.inverse, V))


class KrylovPiece(TailPiece):
    def __init__(self, basis: Basis, size: int) -> None:
        super().__init__(basis.tail)
        self._V = basis.first(size)
        self._balance = basis.balance
        inverse, self._Z = rsf2csf(*schur(basis.projected_inverse(self._V)))
        # Rounding can leave a very fast mode on the wrong side of zero.
        lifetimes = inverse.diagonal()
        least = EPS**2 * abs(lifetimes).max()
        np.fill_diagonal(inverse, np.maximum(abs(lifetimes.real), least) + 1j * lifetimes.imag)
        self._exponential = Exponential(-solve_triangular(inverse, np.eye(size)))
        self.decay = self._exponential.decay
        self.trusted = math.inf  # higher levels give NaN

    def _in_schur_basis(self, vector: Array | float) -> Complex:
        coordinates = vectors.dots((self._balance * vector)[None], self._V)
        return times(coordinates.astype(complex), self._Z.conj())[0]

    @lazy
    def _to_total(self) -> Array:
        return vectors.dots(self._V, (self.tail.weights / self._balance)[None])

    @lazy
    def _to_states(self) -> Array:
        return self.tail.by_state(self._V / self._balance)

    def _coordinates(self, rows: Complex) -> Array:
        return times(rows, self._Z.T).real.copy()

    def _below(self, x: Array) -> Array:
        """The whole less the tail, where that is the smaller. Elsewhere, a sum of the density."""
        ones = self._in_schur_basis(1.0)
        tails, exponents = self._exponential.at(ones, x, False)
        found = self._coordinates(ones - tails * np.exp2(exponents)[:, None])
        is_near = vectors.product(found, self._to_total)[:, 0] < self.tail.weights.sum() / 2
        if is_near.any():
            start = self._in_schur_basis(self.tail.exit_rates)
            found[is_near] = self._coordinates(self._exponential.integral(start, x[is_near]))
        return found

    def evaluate(self, kind: Kind, points: Points, by_state: bool, deep: bool) -> Scaled:
        x = points.heights
        if kind == "cdf":
            coordinates, exponents = self._below(x), np.zeros(len(x))
        else:
            start = self._in_schur_basis(1.0 if kind == "sf" else self.tail.exit_rates)
            rows, exponents = self._exponential.at(start, x, deep)
            coordinates = self._coordinates(rows)
        coordinates[x > self.trusted] = math.nan
        # A negative value is noise. As zero, it could agree with the noise of another basis.
        if not by_state:
            return Scaled.of(abs(vectors.product(coordinates, self._to_total)), exponents)
        found = abs(vectors.product(coordinates, self._to_states))
        return Scaled.of(self.tail.flow.in_all_states(found), exponents)
