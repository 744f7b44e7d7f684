"""A few products with X, by "adi", in memory that does not grow with the steps.

This is for u = 1, where the entries of X are probabilities. Errors are followed in each row and
each column, beside the least that its products come to. What is below a floor counts as the floor.
"""

import numpy as np

from ..._accuracy.bounds import Worst
from ..._accuracy.promise import FULL_ACCURACY
from ..._equation.problem import Problem
from ..._kernels import vectors
from ..._util.progress import Progress
from ..._util.typing import Array
from ..iteration import Breakdown, Settings
from .error import Figures
from .method import Adi
from .step import AdiState

_SIGNS = 1e-8  # of the floor, down to which terms keep their signs; Erlang stages stall without
_BATCH = 32  # terms that are added at once, to many products
_SPARE = 64.0  # times the cancellation that a solve for X itself would bear


def _shares(rows: Array) -> Array:
    """One row of weights, to which each of these gives the sum one."""
    sizes = abs(rows)
    return (sizes / sizes.sum(axis=1, keepdims=True)).sum(axis=0, keepdims=True)


class _Products:
    """Stands in for the terms of X, and for the monitor of their error.

    The left products are judged by those with Cr. Its paths are the shortest, and reach the least.
    """

    smallest = largest = 0.0

    def __init__(
        self, state: AdiState, Cr: Array, floor: float, left: Array, right: Array, weights: Array
    ) -> None:
        self._state, self._floor, self._column_weights = state, floor, weights
        self._rows, self._nearest = _shares(left), _shares(Cr) / len(Cr)
        self._probes = np.vstack([left, self._nearest]), right
        self._peaks, self._waiting = right.max(axis=1, keepdims=True), list[Array]()
        self._left = np.zeros((len(left) + 1, right.shape[1]))
        self._right = np.zeros((len(right), left.shape[1]))
        self._left_sizes, self._right_sizes = (
            floor * weights[None],
            self._right + floor * self._peaks,
        )
        self._row_scales: Array | float = floor

    def room(self) -> tuple[Array, Array]:
        self._terms = np.empty(self._state.L.shape), np.empty(self._state.R.shape)
        return self._terms

    def accept(self) -> None:
        U, Q = self._terms
        self._waiting += self._terms
        if len(self._waiting) // 2 * len(U) >= min(len(self._left), _BATCH):
            self.products()
        if self._floor < 1:
            U, Q = abs(U), abs(Q)
            vectors.add_outer_products(self._left_sizes, vectors.dots(U, self._nearest), Q)
            vectors.add_outer_products(self._right_sizes, vectors.dots(Q, self._probes[1]), U)
            self._row_scales = (self._right_sizes / self._peaks).min(axis=0)

    def products(self) -> tuple[Array, Array]:
        if self._waiting:
            (left, right), U, Q = self._probes, *(np.vstack(self._waiting[k::2]) for k in (0, 1))
            vectors.add_outer_products(self._left, vectors.dots(U, left), Q)
            vectors.add_outer_products(self._right, vectors.dots(Q, right), U)
        self._waiting = []
        return self._left[:-1], self._right

    def _size(self, left: Array, right: Array) -> float:
        left, right = abs(left), abs(right)
        rows = vectors.product(right.sum(axis=1)[None], left) / self._row_scales
        columns = vectors.product(vectors.dots(self._rows, left), right) / self._left_sizes
        return float(np.maximum(rows.max(), columns.max()))

    def follow(self, left: Array, right: Array, rate: float) -> Figures:
        residual = self._size(self._state.L, self._state.R) / rate
        self._figures = Figures(residual, self._size(left, right))
        return self._figures

    def survey(self) -> None:
        """`follow` has seen all lines."""

    def bound(self, weights: Figures, target: float) -> Worst:
        worst = max(weight * figure for weight, figure in zip(weights, self._figures, strict=True))
        return Worst(worst, worst, 0, 0)

    def cancellation(self) -> float:
        of_right = self._right_sizes / (abs(self.products()[1]) + self._floor * self._peaks)
        of_left = self._left_sizes / (abs(self._left[-1]) + self._floor * self._column_weights)
        return max(of_right.max() / _SPARE, of_left.max() / _SPARE, 1.0)


class ProductRun(Adi):
    def __init__(self, problem: Problem, floor: float, *probes: Array) -> None:
        self._floor, self._probes = floor, probes
        settings = Settings(FULL_ACCURACY, _SIGNS * floor, _SIGNS * floor, self.most_steps, None, 1)
        super().__init__(problem, settings)

    @staticmethod
    def storage(problem: Problem, steps: int) -> float:
        return 2 * AdiState.storage(problem)

    def _followers(self) -> tuple[_Products, _Products]:  # type: ignore[override]
        self.follower = _Products(
            self._state, self.problem.equation.C.factors[1], self._floor, *self._probes
        )
        return self.follower, self.follower


def solve_products(
    problem: Problem, left: Array, right: Array, column_weights: Array, floor: float
) -> tuple[Array, Array]:
    """left @ X and right @ X.T. No row of `left` may be zero, and `right` must be nonnegative."""
    run = ProductRun(problem.normalized()[0], floor, left, right, column_weights)
    progress = Progress('"adi"')
    for _ in range(run.most_steps):
        if (figure := run.step()) <= run.settings.target:
            return run.follower.products()
        progress("stopping figure %.1e", figure)
    raise Breakdown(f'"adi" did not converge in {run.most_steps} steps.')
