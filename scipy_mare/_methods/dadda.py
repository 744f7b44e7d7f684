"""The decoupled doubling algorithm of Guo, Chu and Liang. Only nonnegative numbers are added.

In terms of the shifts s and t, with g = s + t and N = 2^k blocks after k steps,

    X_k = g [U_0 ... U_N-1] (I - Y Z)^-1 [Q_0 ... Q_N-1]^T

    U_0 = (A + s)^-1 Bl        U_j = (s / t) (A + s)^-1 (t - A) U_j-1
    Q_0 = (D + t)^-T Br        Q_j = (t / s) (D + t)^-T (s - D)^T Q_j-1

The paper's Y and Z are block Hankel, and zero above the antidiagonal, since Q_i^T W_j and
V_i^T U_j depend on i + j alone. So only W_0 and V_0 are needed, and block (i, j) of Y Z is
block (i - 1, j - 1) plus y_i z_j. The paper's v2 comes from one more vector beside U_j.
"""

import math
from collections.abc import Callable

import numpy as np

from .._accuracy.bounds import FactoredEntries, Ratio
from .._accuracy.sample import first_sample, with_line
from .._equation.problem import Problem, Side
from .._equation.solution import LowRankSolution, Solution
from .._kernels import vectors
from .._kernels.adda_step import doubling_error
from .._kernels.hankel import hankel_kernel
from .._operators.dense import factor_dense
from .._util.arrays import EPS
from .._util.memory import fits, reserve
from .._util.typing import Array, Indices, Solver, Triplet
from .doubling import (
    deepest_roundings,
    doubling_rounding,
    doubling_shifts,
    doubling_steps,
)
from .iteration import BIAS, LEAST_ROUNDINGS, Breakdown, Iteration, Rounding, Settings
from .sides import runner

LARGEST_KERNEL = 8192


class _Chain:
    """Blocks of rows, each the last under (own / other) (M + own)^-1 (other - M), or its transpose.

    `inner` lists their products with some probes.
    """

    def __init__(self, side: Side, own: float, other: float, trans: bool) -> None:
        self._product, self._solver = side.matrix.off_product, side.solver(own)
        self._slack, self._ratio, self._trans = other - side.base, own / other, trans

    def solve(self, x: Array, flip: bool = False) -> Array:
        """(M + own)^-1 on the rows of x, which is spoiled."""
        return np.ascontiguousarray(self._solver(x.T, self._trans != flip).T)

    def begin(self, block: Array, probes: Array, lead: Array, source: Array | None = None) -> None:
        """`lead` heads `inner`. `source` is added to the last row before each solve."""
        self.block, self._probes, self._source = block, probes, source
        self.inner = [lead, vectors.dots(block, probes)]

    def doubled(self, factor: Array, p: int) -> Array:
        """`factor`, followed by the first p rows of as many blocks again."""
        longer = np.empty((2 * len(factor), factor.shape[1]))
        longer[: len(factor)] = factor
        for start in range(len(factor), len(longer), p):
            image = self._product(self.block, self._trans)
            vectors.add_weighted(image, self._slack, self.block, self._ratio)
            if self._source is not None:
                image[-1] += self._source
            self.block = self.solve(image)
            longer[start : start + p] = self.block[:p]
            self.inner.append(vectors.dots(self.block, self._probes))
        return longer


class _Iterate:
    """X = left.T @ kernel^-1 @ right."""

    def __init__(self, left: Array, kernel: Solver, triplet: Triplet, right: Array) -> None:
        self.left, self.kernel, self.triplet, self.right = left, kernel, triplet, right
        self._factors: tuple[Array, Array] | None = None

    def amplification(self, previous: "_Iterate") -> float:
        """The norm of (I - H G)^-1 in the doubling step from `previous`.

        On the range of H, it is the trailing block of this inverse kernel times the last kernel.
        """
        u, image = previous.triplet
        solved = self.kernel(np.concatenate([np.zeros(len(u)), image])[:, None], False)
        return vectors.extremes(solved[len(u) :, 0] / u)[1]

    def _solved(self, factor: Array, trans: bool) -> Array:
        """A solve takes its columns one by one. So a long factor meets the inverse, in one pass."""
        rank, length = factor.shape
        if length <= rank:
            return np.ascontiguousarray(self.kernel(factor.copy("F"), trans))
        return vectors.product(self.kernel(np.eye(rank, order="F"), trans).T, factor, True)

    def _folded(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Put the kernel into the shorter factor."""
        if left.shape[1] < right.shape[1]:
            return self._solved(left, True), right
        return left, self._solved(right, False)

    def factors(self) -> tuple[Array, Array]:
        self._factors = self._factors or self._folded(self.left, self.right)
        return self._factors

    def entries(self, rows: Indices, columns: Indices) -> Array:
        return vectors.product(
            *self._folded(self.left.take(rows, 1), self.right.take(columns, 1)), True
        )

    def solution(self) -> LowRankSolution:
        left, right = self.factors()
        return LowRankSolution(left.T, right.T)

    def since(self, previous: "_Iterate") -> FactoredEntries:
        """The entries of X, and their "increment". Only the factor with the kernel has changed."""
        (left, right), short = self.factors(), int(self.left.shape[1] >= self.right.shape[1])
        new, old = (left, right)[short], previous.factors()[short]
        increment = [[left], [right]]
        increment[short] = [new[: len(old)] - old, new[len(old) :]]
        return FactoredEntries(([left], [right]), {"increment": (increment[0], increment[1])})


class Dadda(Iteration):
    """Step k costs 2^k solves with A and D, and a dense factorization of 2^k p rows."""

    name, most_steps, reliability = "dadda", 20, 0
    expected_steps = staticmethod(doubling_steps)

    @staticmethod
    def storage(problem: Problem, steps: int) -> float:
        rank = 2.0**steps * problem.equation.B.rank
        return rank * (2 * sum(problem.shape) + 1.5 * rank)

    @classmethod
    def cost(cls, problem: Problem, steps: int) -> float:
        A, D, B, C = problem.equation
        size, blocks, rank = sum(problem.shape), 2.0**steps, 2.0**steps * B.rank
        if rank > LARGEST_KERNEL or not fits(cls.storage(problem, steps)):
            return math.inf
        (factor_a, solve_a), (factor_d, solve_d) = A.costs(), D.costs()
        block = 4.5e4 + 2 * ((B.rank + C.rank) * solve_a + B.rank * solve_d) + 14 * size * B.rank
        kernel = rank**3 / 40 + rank**2 * (60 + min(problem.shape) / 10)
        return 8e5 + factor_a + factor_d + blocks * block + kernel

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        (m, n), (_, _, B, C), a, d = problem.shape, problem.equation, problem.a, problem.d
        reserve(8.0 * (m + n) * (B.rank + C.rank), '"dadda"', "B and C must have low rank.")
        s, t = doubling_shifts(
            vectors.extremes(a.base)[1], vectors.extremes(d.base)[1], settings.shifts
        )
        (Bl, Br), (Cl, Cr), g = B.factors, C.factors, s + t
        self._a, self._d = _Chain(a, s, t, False), _Chain(d, t, s, True)
        self._weights = vectors.dots(d.u[None], Br)[0]

        # The A side carries g U_j, and below it s times the vector that gives block j of v2.
        V = self._a.solve(Cr.copy(), flip=True)
        self._a.begin(
            np.concatenate([self._a.solve(g * Bl), s * a.u[None]]),
            V,
            vectors.dots(np.concatenate([Bl, a.v[None]]), V),
            a.v * (s * g / t) if np.count_nonzero(a.v) else None,
        )

        probes = np.concatenate([Cl, d.v[None], t * d.u[None]])
        probes[:-1] = self._d.solve(probes[:-1], flip=True)
        lead = vectors.dots(Br, probes)  # its last column is not used
        probes[:-1] *= t * g / s
        self._d.begin(self._d.solve(Br.copy()), probes, lead)

        self._shift_ratio, self._exposure, self.horizon = s / t, 0.0, 1 / s + 1 / t
        self._sample, self._depth = (first_sample(Bl), first_sample(Br)), 0.0
        self._iterate = self._factor(self._a.block[:-1], self._d.block)
        self._sampled = self._iterate.entries(*self._sample)

    def _factor(self, left: Array, right: Array) -> _Iterate:
        """Assemble the kernel and its triplet from the inner products so far, and factor it."""
        y, z, p = np.concatenate(self._d.inner), np.concatenate(self._a.inner), len(self._weights)
        F, v = hankel_kernel(y, z, p, self._shift_ratio)
        u = np.concatenate([self._weights] * (len(left) // p))
        return _Iterate(left, factor_dense(F, u, v), (u, v), right)

    def _doubled_factors(self) -> tuple[Array, Array]:
        rank, p = len(self._iterate.left), len(self._weights)
        if 2 * rank > LARGEST_KERNEL or not fits(
            self.storage(self.problem, (rank // p).bit_length())
        ):
            limit = f"{LARGEST_KERNEL} rows" if 2 * rank > LARGEST_KERNEL else "the memory limit"
            raise Breakdown(
                f"its kernel would grow past {limit}. The problem is stiff or close to critical: "
                'use method="adi".'
            )
        both = runner(self.problem, self.settings.workers, 0, 2 * rank)
        return both(
            lambda: self._a.doubled(self._iterate.left, p),
            lambda: self._d.doubled(self._iterate.right, p),
        )

    def step(self) -> float:
        old, old_sampled = self._iterate, self._sampled
        new = self._iterate = self._factor(*self._doubled_factors())
        self._sampled, self.horizon = new.entries(*self._sample), 2 * self.horizon
        floor = max(self.settings.atol, 0.0 if self.problem.entrywise else self._sampled.max())
        change = float(vectors.changes(self._sampled, old_sampled, floor).max())
        amplification, target = new.amplification(old), self.settings.target
        self._exposure = max(self._exposure, change * amplification)
        if doubling_error(change, amplification) <= target:
            entries = new.since(old)
            allowed = max(target, math.sqrt(target / amplification) / 2) / 2
            worst = entries.worst(Ratio("increment"), floor, allowed)
            change = worst.bound if worst.attained <= 2 * allowed else worst.attained
            rows, columns = self._sample
            self._sample = with_line(rows, worst.row), with_line(columns, worst.column)
            self._sampled = new.entries(*self._sample)
            self._depth = deepest_roundings(
                new.entries(*entries.small_lines()), self.settings.floor
            )
        return doubling_error(change, amplification)

    def snapshot(self) -> Callable[[], Solution]:
        return self._iterate.solution

    def rounding(self) -> Rounding:
        of_terms = EPS * (LEAST_ROUNDINGS + BIAS * len(self._d.inner))
        return Rounding(of_terms, EPS * self._depth, doubling_rounding(self._exposure, self._depth))
