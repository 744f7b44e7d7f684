"""The decoupled doubling algorithm of Guo, Chu and Liang. Only nonnegative numbers are added.

In terms of the shifts s and t, with g = s + t and N = 2^k blocks after k steps,

    X_k = g [U_0 ... U_N-1] (I - Y Z)^-1 [Q_0 ... Q_N-1]^T

    U_0 = (A + s)^-1 Bl        U_j = (s / t) (A + s)^-1 (t - A) U_j-1
    V_0 = (A + s)^-T Cr        V_j = (s / t) (A + s)^-T (t - A)^T V_j-1
    Q_0 = (D + t)^-T Br        Q_j = (t / s) (D + t)^-T (s - D)^T Q_j-1

The paper's Y and Z are block Hankel, and zero above the antidiagonal, since Q_i^T W_j and
V_i^T U_j depend on i + j alone. So the blocks W_j are never needed, nor is V_j kept, and
block (i, j) of Y Z is block (i - 1, j - 1) plus y_i z_j.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import EPS
from .._kernels import rows
from .._memory import fits, reserve
from .._operators.dense import factor_dense
from .._problem import SMALLEST_ENTRY, Problem, Side
from .._solution import LowRankSolution, Solution
from .._typing import Array, Solver
from .iteration import Breakdown, Iteration, Settings, doubling_error, path_rounding
from .search import Selection, search, spread
from .shifts import doubling_shifts

LARGEST_KERNEL = 8192


class _Cayley:
    """The solves with M + own, and the map (own / other) (M + own)^-1 (other - M), on rows."""

    def __init__(self, side: Side, own: float, other: float) -> None:
        self.side, self.own, self.other = side, own, other
        self._solver, self._slack = side.solver(own), other - side.base

    def solve(self, x: Array, trans: bool) -> Array:
        return np.ascontiguousarray(self._solver(x.copy().T, trans).T)

    def advance(self, x: Array, trans: bool) -> Array:
        image = self.side.operator._off_product(x, trans)
        image += self._slack * x
        image *= self.own / self.other
        return self.solve(image, trans)


class _Moments:
    """The blocks of Y (from Q_j) or Z (from V_j), and the paper's v1 or v2, as the blocks come."""

    def __init__(self, cayley: _Cayley, start: Array, partner: Array) -> None:
        side, own = cayley.side, cayley.own
        self._cayley, self._start, self._newest = cayley, start, None
        solved = cayley.solve(np.vstack([partner, side.v]), False)
        self._probes = np.vstack([solved * (own * (1 + own / cayley.other)), own * side.u])
        first = rows.dots(start, solved)
        self._upcoming = first  # the next Hankel block, and the next term of the leak
        self._leak = np.zeros(len(start))
        self.hankel: list[Array] = []
        self.image: list[Array] = []

    def extend(self) -> Array:
        """Compute the next block, and return it."""
        if self._newest is None:
            block = self._cayley.solve(self._start, True)
        else:
            block = self._cayley.advance(self._newest, True)
        inner = rows.dots(block, self._probes)
        self._leak = self._leak + self._upcoming[:, -1]
        self.hankel.append(self._upcoming[:, :-1])
        self.image.append(self._leak + inner[:, -1])
        self._newest, self._upcoming = block, inner[:, :-1]
        return block


def _hankel_product(y: Array, z: Array, image: Array) -> tuple[Array, Array]:
    """Y Z and Y image, from the blocks y[i] (p x q) and z[i] (q x p), and image[i] (q)."""
    count, p, q = y.shape
    product = rows.product(y.reshape(count * p, q), z.transpose(1, 0, 2).reshape(q, count * p).copy())
    for start in range(p, count * p, p):
        product[start : start + p, p:] += product[start - p : start, :-p]
    wide, flat = y.transpose(1, 0, 2).reshape(p, count * q), image.ravel()
    applied = [(wide[:, : i * q] * flat[(count - i) * q :]).sum(axis=1) for i in range(1, count + 1)]
    return product, np.concatenate(applied)


class _Iterate:
    """X = left.T @ kernel^-1 @ right, for the first `rank` rows of the factors."""

    def __init__(self, left: Array, kernel: Solver, right: Array) -> None:
        self.left, self.kernel, self.right = left, kernel, right

    def entries(self, i: Selection, j: Selection) -> Array:
        left, right = self.left[:, i], self.right[:, j]
        if left.shape[1] < right.shape[1]:
            return rows.product(self.kernel(left.copy("F"), True).T, np.ascontiguousarray(right))
        return rows.product(self.kernel(right.copy("F"), False).T, np.ascontiguousarray(left)).T

    def solution(self) -> LowRankSolution:
        if self.left.shape[1] < self.right.shape[1]:
            return LowRankSolution(self.kernel(self.left.copy("F"), True).T, self.right.T)
        return LowRankSolution(self.left.T, self.kernel(self.right.copy("F"), False).T)


class Dadda(Iteration):
    """Step k costs 2^k solves with A and D, and a dense factorization of 2^k p rows."""

    most_steps = 20

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        (m, n), (_, _, B, C) = problem.shape, problem.equation
        reserve(8.0 * (m + n) * (B.rank + C.rank), '"dadda"', "B and C must have low rank.")
        s, t = doubling_shifts(problem.a.largest, problem.d.largest, settings.shifts)
        (Bl, Br), (Cl, Cr) = B.factors, C.factors
        self._a = _Cayley(problem.a, s, t)
        self._y, self._z = _Moments(_Cayley(problem.d, t, s), Br, Cl), _Moments(self._a, Cr, Bl)
        self._weights = rows.dots(problem.d.u[None], Br)[0]
        self._left, self._right = (s + t) * self._a.solve(Bl, False), self._y.extend()
        self._z.extend()
        self._sample = spread(m), spread(n)
        self._factor()

    def _factor(self) -> None:
        y, z = np.array(self._y.hankel), np.array(self._z.hankel)
        N, image = _hankel_product(y, z, np.array(self._z.image))
        u = np.tile(self._weights, len(y))
        kernel = factor_dense(np.negative(N, out=N), u, np.concatenate(self._y.image) + image)
        self._amplification = float((kernel(u[:, None].copy(), False)[:, 0] / u).max())
        self._iterate = _Iterate(self._left, kernel, self._right)

    def _double(self) -> None:
        rank, p, (m, n) = len(self._left), len(self._weights), self.problem.shape
        if 2 * rank > LARGEST_KERNEL or not fits(2 * rank * (2 * (m + n) + 3 * rank)):
            limit = f"{LARGEST_KERNEL} rows" if 2 * rank > LARGEST_KERNEL else "the memory limit"
            raise Breakdown(
                f'its kernel would grow past {limit}. The problem is stiff or close to critical: '
                'use method="adi".'
            )
        left, right = np.empty((2 * rank, m)), np.empty((2 * rank, n))
        left[:rank], right[:rank] = self._left, self._right
        for start in range(rank, 2 * rank, p):
            left[start : start + p] = self._a.advance(left[start - p : start], False)
            right[start : start + p] = self._y.extend()
            self._z.extend()
        self._left, self._right = left, right

    def step(self) -> float:
        self._double()
        before = self._iterate
        self._factor()

        def change(i: Selection, j: Selection) -> Array:
            new = self._iterate.entries(i, j)
            floor = SMALLEST_ENTRY if self.problem.entrywise else max(new.max(), SMALLEST_ENTRY)
            return (abs(new - before.entries(i, j)) / np.maximum(new, floor))[None]

        figure = doubling_error(float(change(*self._sample).max()), self._amplification)
        if figure <= self.settings.target:
            harmless = np.sqrt([self.settings.target]) / 100
            worst, i, j = search(change, self.problem.shape, *self._sample, harmless)
            self._sample, figure = (i, j), doubling_error(float(worst[0]), self._amplification)
        return figure

    def snapshot(self) -> Callable[[], Solution]:
        return self._iterate.solution

    def rounding(self) -> float:
        X = np.maximum(self._iterate.entries(*self._sample), SMALLEST_ENTRY)
        return EPS * (10 + len(self._y.hankel) / 16 + path_rounding(X.min(), X.max()))
