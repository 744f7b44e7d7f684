"""The density of a `Tail`, by uniformization.

Nothing cancels, so this resolves what a Krylov basis cannot: the sharp fronts of Erlang stages, and
the tiny shares of distant states. But it takes a product for each jump, which a stiff chain
forbids.
"""

import numpy as np

from ..._kernels import vectors
from ..._kernels.scaled_rows import Scaled
from ..._util.arrays import EPS, factored_product
from ..._util.typing import Array
from .._distributions.piece import Points
from .._markov.rates import Unsuited
from .._markov.uniformization import Kind, Uniformization
from .tail import Tail, TailPiece

_MOST_JUMPS = 1e5
_MOST_WORK = 2e10  # numbers that the products read: some seconds
_NOTHING_LEFT = -800.0  # the logarithm of a mass
_FAR_STATES = 64  # jumps beyond the likely ones; what needs more is far below the promise


class SeriesPiece(TailPiece):
    def __init__(self, tail: Tail) -> None:
        super().__init__(tail)
        work = tail.off_diagonal.nnz + 2 * tail.U.size + 4 * len(tail.xi)
        self._farthest = min(_MOST_JUMPS, _MOST_WORK / work) * self.shortest_scale
        rate = tail.leaving.max()
        self._staying = rate - tail.leaving
        self._uniformization = Uniformization(self._powers, rate, tail.exit_rates, _FAR_STATES)
        self.jumps = 0.0  # the most that were asked for

    @property
    def error(self) -> float:
        """Of what was evaluated so far: each jump rounds once."""
        return EPS * self.jumps

    def _powers(self, start: Array, count: int) -> Array:
        tail = self.tail
        rows = np.empty((count, len(start)))
        rows[0] = start
        for k in range(1, count):
            before = rows[k - 1 : k]
            image = tail.generator.product(before) + factored_product(tail.U, tail.V, before)
            vectors.add_weighted(image, self._staying, before, self.shortest_scale)
            rows[k] = image
        return rows

    def level_of(self, log_mass: float) -> float:
        """One above which the logarithm of the mass is less than this."""
        x = np.full(1, self.shortest_scale)
        while self.evaluate("sf", Points(x, x), False, True).log() > log_mass:
            x *= 1.5
        return x.item()

    def evaluate(self, kind: Kind, points: Points, by_state: bool, deep: bool) -> Scaled:
        x = points.heights
        may_be_cut = x.max() > self._farthest and not deep
        if may_be_cut and self.tail.decays_faster(-_NOTHING_LEFT / self._farthest / 2):
            x = np.minimum(x, self.level_of(_NOTHING_LEFT))
        if x.max() > self._farthest:
            raise Unsuited("these levels are too many jumps away")
        self.jumps = max(self.jumps, x.max() / self.shortest_scale)
        if not by_state:
            return self._uniformization.at(kind, x, self.tail.weights[:, None])
        found = self.in_states(self._uniformization.at(kind, x))
        return Scaled(np.maximum(found.mantissas, 0), found.exponents)
