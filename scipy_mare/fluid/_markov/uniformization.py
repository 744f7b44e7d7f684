"""exp(G x) v as a Poisson mixture of the nonnegative vectors P^k v, for P = I + G / rate.

This is uniformization, with the weights of Fox and Glynn (1988). G is a generator whose states are
left for good at their `exit_rates`, and v depends on what is asked of the time until then:

    sf: v = 1        pdf: v = exit_rates        cdf: the chance of an exit within k jumps
"""

import math
from collections.abc import Callable, Iterator
from typing import Literal, TypeAlias

import numpy as np

from ..._kernels import vectors
from ..._kernels.scaled_rows import Scaled, poisson_mixture
from ..._util.arrays import ones
from ..._util.typing import Array

Kind: TypeAlias = Literal["cdf", "pdf", "sf"]

_HELD = 4_000_000  # numbers: the most weights at once, and the most terms that are kept
_LONGEST_BLOCK = 256  # jumps, before the vector gets a new exponent


class Uniformization:
    """`powers(v, count)` gives the rows v, P v, and so on.

    A rare entry may need `longest_path` jumps, however unlikely so many are.
    """

    def __init__(
        self,
        powers: Callable[[Array, int], Array],
        rate: float,
        exit_rates: Array,
        longest_path: int,
    ) -> None:
        self._powers = powers
        self._rate = rate
        self._exit_rates = exit_rates
        self._longest_path = longest_path
        self._block_size = min(_HELD // len(exit_rates) or 1, _LONGEST_BLOCK + longest_path)
        self._kept: dict[tuple[Kind, bool], Scaled] = {}

    def _blocks(self, kind: Kind, count: int) -> Iterator[Scaled]:
        """The first `count` vectors, as rows."""
        start = ones(len(self._exit_rates)) if kind == "sf" else self._exit_rates
        exponent = 0.0
        exited = np.zeros((1, len(start)))
        for first in range(0, count, self._block_size):
            rows = self._powers(start, min(self._block_size, count - first))
            block = Scaled.of(rows, exponent)
            if kind == "cdf":
                exits = np.concatenate([exited, block.value() / self._rate]).cumsum(axis=0)
                exited = exits[-1:]
                block = Scaled.of(exits[:-1])
            yield block
            if first + self._block_size < count:
                following = Scaled.of(self._powers(rows[-1], 2)[1:], exponent)
                start = following.mantissas[0]
                exponent = following.exponents.item()

    def _kept_terms(self, kind: Kind, count: int, weights: Array | None) -> Scaled:
        """`_blocks` as one, times the weights."""
        key = kind, weights is None
        kept = self._kept.get(key)
        if kept is None or len(kept) < count:
            blocks = self._blocks(kind, count if kept is None else max(count, 3 * len(kept) // 2))
            parts = list(blocks) if weights is None else [each @ weights for each in blocks]
            kept = self._kept[key] = Scaled.stacked(parts)
        return kept if len(kept) == count else kept[:count]

    def at(self, kind: Kind, x: Array, weights: Array | None = None) -> Scaled:
        """A row for each x, with a column for each state, or times `weights`, always the same."""
        x = np.ascontiguousarray(x)
        most = self._rate * vectors.extremes(x)[1]
        count = int(most + 12 * math.sqrt(most)) + 20 + self._longest_path
        if len(x) > 1 and len(x) * count > _HELD:
            return Scaled.stacked([self.at(kind, part, weights) for part in np.array_split(x, 2)])
        if weights is not None or count * len(self._exit_rates) <= _HELD:
            return poisson_mixture(self._rate, x, count, 0, self._kept_terms(kind, count, weights))
        total = Scaled.zeros(len(x), len(self._exit_rates))
        for k, block in enumerate(self._blocks(kind, count)):
            total += poisson_mixture(self._rate, x, count, k * self._block_size, block)
        return total
