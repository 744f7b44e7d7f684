"""A density that is phase-type: that of the time until a chain with the generator G is absorbed.

With the exit rates t = -G 1, and weights on the phases,

    sf(x) = weights^T exp(G x) 1        pdf(x) = weights^T exp(G x) t

and the cdf has the chance of absorption by x. None is found from another. Within a `stride`,
exp(G x) comes by uniformization. Each binary digit of x / stride then adds a product with a square
of exp(G stride), as in Nguyen and Poloni (2015). A square is a layer whose phases all rise.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._door import killed_solver
from ..._kernels import dense_chains, scattering, vectors
from ..._kernels.scaled_rows import Scaled
from ..._util.arrays import ones
from ..._util.memory import reserve
from ..._util.objects import lazy
from ..._util.typing import Array, Solver
from .._markov.rates import row_sums
from .._markov.uniformization import Kind, Uniformization
from . import moments
from .piece import Piece, Points

# The jumps in a stride. Four for each phase cost about as much as a square. More than the most
# would gather rounding, and come close to underflow.
_FEWEST_JUMPS, _JUMPS_PER_PHASE, _MOST_JUMPS = 64, 4, 512
_NOTHING_LEFT = -2200  # an exponent that leaves nothing of a density, in any units


class _Square(NamedTuple):
    distance: float
    table: Array  # [exp(G distance) | the chance of absorption], as in `scattering.pyx`
    exponents: Array

    def doubled(self, times: int) -> "_Square":
        table, n = self.table.copy(), len(self.table)
        exponents = np.tile(self.exponents, (times + 1, 1))
        scattering.double_layer(table, exponents, 0, np.empty((n, n)))
        return _Square(math.ldexp(self.distance, times), table, exponents[-1])

    def applied(self, rows: Scaled, kind: Kind) -> Scaled:
        """From the value in each phase at some x, to that at x + distance."""
        padded = np.zeros((len(rows), len(self.table) + 1))
        padded[:, :-1] = rows.mantissas
        exponents = rows.exponents[:, None] + self.exponents
        later = Scaled.of_entries(vectors.dots(padded, self.table), exponents)
        return later + Scaled.of(self.table[:, -1:].T) if kind == "cdf" else later


class PhaseTypePiece(Piece):
    """`weights` is a column, times 2^`exponent`. `split_weights()` has one for each state."""

    def __init__(
        self,
        off_diagonal: Array,
        exit_rates: Array,
        weights: Array,
        split_weights: Callable[[], Array],
        exponent: float = 0.0,
    ) -> None:
        self.off_diagonal = off_diagonal
        self.exit_rates = exit_rates
        self._weights = weights
        self._split_weights = split_weights
        self._exponent = exponent
        jump, rate = dense_chains.uniformized(off_diagonal, exit_rates)
        powers = partial(vectors.powers, jump)
        self._uniformization = Uniformization(powers, rate, exit_rates, len(jump))
        self.shortest_scale = 1 / rate
        jumps = min(max(_JUMPS_PER_PHASE * len(exit_rates), _FEWEST_JUMPS), _MOST_JUMPS)
        self._stride = math.ldexp(0.5, math.frexp(jumps / rate)[1])  # to split x exactly
        self._squares: list[_Square] = []

    @classmethod
    def of(cls, off_diagonal: Array, exit_rates: Array, weights: Array) -> "PhaseTypePiece":
        """From a column of weights for each state."""
        return cls(off_diagonal, exit_rates, row_sums(weights)[:, None], weights.view)

    @lazy
    def weights_by_state(self) -> Array:
        return self._split_weights()

    def _weighted(self, by_phase: Scaled, by_state: bool) -> Scaled:
        weighted = by_phase @ (self.weights_by_state if by_state else self._weights)
        return weighted.doubled(self._exponent) if self._exponent else weighted

    def mass(self, by_state: bool) -> Scaled:
        return self._weighted(Scaled.of(ones(len(self.exit_rates))[None]), by_state)

    def _first_square(self) -> _Square:
        flow = np.column_stack([self.off_diagonal, self.exit_rates])
        doublings = scattering.count_doublings(flow, self._stride, self._stride)
        thickness = math.ldexp(self._stride, -doublings)
        thin = _Square(thickness, scattering.thin_layer(flow, 0, thickness), np.zeros(len(flow)))
        return thin.doubled(doublings)

    def _squares_up_to(self, x: float, deep: bool) -> list[_Square]:
        """Unless `deep`, none follows one that nothing gets through."""
        if x < self._stride:
            return []
        squares = self._squares.copy() or [self._first_square()]
        while squares[-1].distance <= x / 2:
            if not deep and squares[-1].exponents.max() < _NOTHING_LEFT:
                break
            size = (len(squares) + 8) * self.off_diagonal.size
            reserve(size, "So high a level", "Use fewer states.")
            squares.append(squares[-1].doubled(1))
        self._squares = squares
        return squares

    def evaluate(self, kind: Kind, points: Points, by_state: bool, deep: bool) -> Scaled:
        x = points.heights
        squares = self._squares_up_to(vectors.extremes(x)[1], deep and kind != "cdf")
        rows = self._uniformization.at(kind, np.fmod(x, self._stride) if squares else x)
        for square in reversed(squares):
            if (digit := x >= square.distance).any():
                x = np.fmod(x, square.distance)
                rows[digit] = square.applied(rows[digit], kind)
        return self._weighted(rows, by_state)

    @lazy
    def solve(self) -> Solver:
        """With -G."""
        return killed_solver(self.off_diagonal, self.exit_rates)

    def moments(self, order: int, height: float, depth: float, by_state: bool) -> Scaled:
        if height <= 0:
            lifetime = moments.of_lifetime(self.solve, len(self.exit_rates), order)
            return moments.shifted(self._weighted(lifetime, by_state), -height)
        sources, targets = self.off_diagonal.nonzero()
        links = sources, targets, self.off_diagonal[sources, targets]
        about = moments.of_lifetime_about(height, self.solve, links, self.exit_rates, order)
        return self._weighted(about, by_state)
