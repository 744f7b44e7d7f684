"""The decoupled doubling algorithm of Guo, Chu and Liang. Only nonnegative numbers are added.

In terms of the shifts s and t, with g = s + t and N = 2^k blocks after k steps,

    X_k = g [U_0 ... U_N-1] (I - Y Z)^-1 [Q_0 ... Q_N-1]^T

    U_0 = (A + s)^-1 Bl        U_j = (s / t) (A + s)^-1 (t - A) U_j-1
    Q_0 = (D + t)^-T Br        Q_j = (t / s) (D + t)^-T (s - D)^T Q_j-1

The paper's Y and Z are block Hankel, and zero above the antidiagonal, since Q_i^T W_j and
V_i^T U_j depend on i + j alone. So only W_0 and V_0 are needed, and block (i, j) of Y Z is
block (i - 1, j - 1) plus y_i z_j. The paper's v2 comes from one more vector beside U_j.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import EPS
from .._kernels import rows
from .._kernels.small import hankel_products
from .._memory import fits, reserve
from .._operators.dense import factor_dense
from .._problem import SMALLEST_ENTRY, Problem, Side
from .._solution import LowRankSolution, Solution
from .._typing import Array, Solver, Triplet
from .iteration import Breakdown, Iteration, Settings, doubling_error, path_rounding
from .search import Selection, scan_blocks, search, spread
from .shifts import doubling_shifts

LARGEST_KERNEL = 8192


class _Chain:
    """Applies (own / other) (M + own)^-1 (other - M), or its transpose, to rows."""

    def __init__(self, side: Side, own: float, other: float, trans: bool) -> None:
        self._product, self._solver, self._trans = (
            side.operator._off_product,
            side.solver(own),
            trans,
        )
        self._slack, self._ratio = other - side.base, own / other

    def solve(self, x: Array, flip: bool = False) -> Array:
        """(M + own)^-1 on the rows of x, which is spoiled."""
        return np.ascontiguousarray(self._solver(x.T, self._trans != flip).T)

    def image(self, x: Array) -> Array:
        """The half of the map that comes before `solve`."""
        image = self._product(x, self._trans)
        rows.add_weighted(image, self._slack, x, self._ratio)
        return image


class _Iterate:
    """X = left.T @ kernel^-1 @ right."""

    def __init__(self, left: Array, kernel: Solver, triplet: Triplet, right: Array) -> None:
        self.left, self.kernel, self.triplet, self.right = left, kernel, triplet, right

    def amplification(self, previous: "_Iterate") -> float:
        """The norm of (I - H G)^-1 in the doubling step from `previous`.

        On the range of H, it is the trailing block of this inverse kernel times the last kernel.
        """
        u, image = previous.triplet
        solved = self.kernel(np.concatenate([0 * image, image])[:, None], False)
        return rows.extremes(solved[len(u) :, 0] / u)[1]

    def factors(
        self, i: Selection = slice(None), j: Selection = slice(None)
    ) -> tuple[Array, Array]:
        """The factors of X[i][:, j], as rows, with the kernel in the shorter one."""
        left, right = self.left[:, i], self.right[:, j]
        if left.shape[1] < right.shape[1]:
            return self.kernel(left.copy("F"), True), right
        return left, self.kernel(right.copy("F"), False)

    def entries(self, i: Selection, j: Selection) -> Array:
        left, right = self.factors(i, j)
        if left.shape[1] < right.shape[1]:
            return rows.product(left.T, np.ascontiguousarray(right))
        return rows.product(right.T, np.ascontiguousarray(left)).T

    def solution(self) -> LowRankSolution:
        left, right = self.factors()
        return LowRankSolution(left.T, right.T)


class Dadda(Iteration):
    """Step k costs 2^k solves with A and D, and a dense factorization of 2^k p rows."""

    most_steps = 20

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        (m, n), (_, _, B, C), a, d = problem.shape, problem.equation, problem.a, problem.d
        reserve(8.0 * (m + n) * (B.rank + C.rank), '"dadda"', "B and C must have low rank.")
        s, t = doubling_shifts(a.base.max(), d.base.max(), settings.shifts)
        (Bl, Br), (Cl, Cr), g = B.factors, C.factors, s + t
        self._a, self._d = _Chain(a, s, t, False), _Chain(d, t, s, True)
        self._weights = rows.dots(d.u[None], Br)[0]

        # The A side carries g U_j, and below it s times the vector that gives block j of v2.
        self._V = self._a.solve(Cr.copy(), flip=True)
        self._source = a.v * (s * g / t) if a.v.any() else None
        self._block_a = np.vstack([self._a.solve(g * Bl), s * a.u])
        self._z_start = rows.dots(np.vstack([Bl, a.v]), self._V)
        self._z = [rows.dots(self._block_a, self._V)]

        solved = self._d.solve(np.vstack([Cl, d.v]), flip=True)
        self._probes = np.vstack([solved * (t * g / s), t * d.u])
        self._block_d = self._d.solve(Br.copy())
        self._y_start = rows.dots(Br, solved)
        self._y = [rows.dots(self._block_d, self._probes)]

        self._shift_ratio = s / t
        self._sample = spread(m), spread(n)
        self._iterate = self._factor(self._block_a[:-1], self._block_d)
        self._sampled = self._iterate.entries(*self._sample)

    def _factor(self, left: Array, right: Array) -> _Iterate:
        """Assemble the kernel and its triplet from the inner products so far, and factor it."""
        inner_y, inner_z = np.array(self._y), np.array(self._z)
        y = np.concatenate([self._y_start[None], inner_y[:-1, :, :-1]])
        z = np.concatenate([self._z_start[None], inner_z[:-1] * self._shift_ratio])
        z[:, -1] = inner_z[:, -1] + self._z_start[-1]
        count, p, q = len(y), len(self._weights), z.shape[2]
        F, returning = hankel_products(
            y[:, :, :-1].copy().reshape(count * p, q), z.reshape(count * (p + 1), q), p
        )
        v1 = (y[:, :, -1].cumsum(axis=0) + inner_y[:, :, -1]).ravel()
        u = np.concatenate([self._weights] * count)
        return _Iterate(left, factor_dense(F, u, v1 + returning), (u, v1 + returning), right)

    def _doubled_factors(self) -> tuple[Array, Array]:
        rank, p, (m, n) = len(self._iterate.left), len(self._weights), self.problem.shape
        if 2 * rank > LARGEST_KERNEL or not fits(2 * rank * (2 * (m + n) + 3 * rank)):
            limit = f"{LARGEST_KERNEL} rows" if 2 * rank > LARGEST_KERNEL else "the memory limit"
            raise Breakdown(
                f"its kernel would grow past {limit}. The problem is stiff or close to critical: "
                'use method="adi".'
            )
        left, right = np.empty((2 * rank, m)), np.empty((2 * rank, n))
        left[:rank], right[:rank] = self._iterate.left, self._iterate.right
        for start in range(rank, 2 * rank, p):
            image = self._a.image(self._block_a)
            if self._source is not None:
                image[-1] += self._source
            self._block_a, self._block_d = (
                self._a.solve(image),
                self._d.solve(self._d.image(self._block_d)),
            )
            left[start : start + p], right[start : start + p] = self._block_a[:-1], self._block_d
            self._z.append(rows.dots(self._block_a, self._V))
            self._y.append(rows.dots(self._block_d, self._probes))
        return left, right

    def _change(self, new: Array, old: Array) -> Array:
        floor = SMALLEST_ENTRY if self.problem.entrywise else max(new.max(), SMALLEST_ENTRY)
        return abs(new - old) / np.maximum(new, floor)

    def step(self) -> float:
        old, old_sampled, shape = self._iterate, self._sampled, self.problem.shape
        new = self._iterate = self._factor(*self._doubled_factors())
        self._sampled = new.entries(*self._sample)
        changes, amplification = self._change(self._sampled, old_sampled), new.amplification(old)
        figure = doubling_error(float(changes.max()), amplification)
        if figure <= self.settings.target:
            scan = scan_blocks(
                lambda i, j: self._change(new.entries(i, j), old.entries(i, j)), shape
            )
            i, j = divmod(changes.argmax(), changes.shape[1])
            suspects = [int(self._sample[0][i])], [int(self._sample[1][j])]
            worst, found_i, found_j = search(
                scan, shape, suspects, [self.settings.target**0.5 / 100]
            )
            self._sample, self._sampled = (found_i, found_j), new.entries(found_i, found_j)
            figure = doubling_error(float(worst[0]), amplification)
        return figure

    def snapshot(self) -> Callable[[], Solution]:
        return self._iterate.solution

    def rounding(self) -> float:
        path = path_rounding(*rows.extremes(self._sampled.ravel(), SMALLEST_ENTRY))
        return EPS * (10 + len(self._y) / 16 + path)
