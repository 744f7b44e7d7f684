"""Everything that describes a queue, as the caller gave it."""

import copy
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._kernels.vectors import extremes, modulus_range
from ..._util.arrays import read_dense, require_nonnegative, sparse_slice
from ..._util.labels import labels_of
from ..._util.objects import Portable
from ..._util.typing import Array
from .._markov.rates import Rates, row_sums
from .inputs import read_boundaries, read_by_state, read_generator, read_number
from .jumps import Stream, read_streams


class Extent(NamedTuple):
    """The least and the greatest that are not zero: of the speeds, and of the rates of leaving."""

    slowest: float
    fastest: float
    rarest: float
    commonest: float


def extent_of(off_diagonals: list[Rates], speeds: Array) -> Extent:
    rarest, commonest = math.inf, 0.0
    for off_diagonal in off_diagonals:
        least, greatest = extremes(row_sums(off_diagonal), 0.0)
        rarest, commonest = min(rarest, least), max(commonest, greatest)
    return Extent(*modulus_range(speeds), rarest, commonest)


def _is_stack(generator: Any) -> bool:
    if isinstance(generator, list | tuple) and generator:
        return sp.issparse(generator[0]) or read_dense(generator[0], "generator")[0].ndim == 2
    return getattr(generator, "ndim", 2) == 3


def _matrices(stack: Any) -> list[Any]:
    if sp.issparse(stack):
        return [sparse_slice(stack, (k,)) for k in range(stack.shape[0])]
    return list(stack)


class Model(Portable):
    """Regime k lies from boundaries[k] to boundaries[k + 1], with off_diagonals[k] and rates[k].

    `resting` has the off-diagonal rates at each boundary, by its number, that has its own.
    `volatility` is None if no state has noise. A model is *smooth* if it has neither noise nor
    jumps, and *homogeneous* if one generator and one set of rates hold at all levels.
    """

    def __init__(
        self,
        generator: Any,
        rates: Any,
        capacity: Any,
        thresholds: Any,
        generator_at: Any,
        volatility: Any,
        jumps: Any,
    ) -> None:
        self.boundaries = read_boundaries(capacity, thresholds)
        self.is_stacked = _is_stack(generator)
        self._read_generators(_matrices(generator) if self.is_stacked else [generator])
        self.rates = self._read_rates(rates)
        self.resting = {} if generator_at is None else self._read_resting(generator_at)
        self.volatility = self._read_volatility(volatility)
        self.streams: list[Stream] = []
        if not isinstance(jumps, tuple) or jumps:
            self.streams = read_streams(jumps, self.states, self.labels)

        self.capacity = self.boundaries[-1]
        self.extent = extent_of(self.off_diagonals, self.rates)
        self.is_smooth = self.volatility is None and not self.streams
        self.is_homogeneous = len(self.rates) == 1 and not self.resting
        kinds = set(map(type, [*self.off_diagonals, *self.resting.values()]))
        self.is_dense = kinds == {np.ndarray}
        self.phases = self.states  # as the embedding has them
        if not self.is_smooth:
            self.phases += 0 if self.volatility is None else int(np.count_nonzero(self.volatility))
            self.phases += sum(stream.phases() for stream in self.streams)

    def _read_generators(self, given: list[Any]) -> None:
        count = len(self.boundaries) - 1
        if self.is_stacked and len(given) != count:
            raise ValueError(
                f"generator is a stack of {len(given)} matrices, but the thresholds make {count} "
                "regimes. Its shape must be (n, n), or (regimes, n, n)."
            )
        self.labels = labels_of(given[0], 0)
        if self.labels and set(self.labels).isdisjoint(columns := labels_of(given[0], 1) or []):
            self.labels = columns  # as from a file with a header, but no index
        first = read_generator(given[0], "generator" + "[0]" * self.is_stacked, self.labels)
        self.states: int = first.shape[0]
        self.off_diagonals: list[Rates] = [first] * count
        for k in range(1, len(given)):
            self.off_diagonals[k] = self._read_another(given[k], f"generator[{k}]")

    def _read_another(self, generator: Any, name: str) -> Rates:
        off_diagonal = read_generator(generator, name, self.labels)
        if off_diagonal.shape[0] != self.states:
            raise ValueError(
                f"{name} has shape {off_diagonal.shape}, but there are {self.states} states."
            )
        return off_diagonal

    def _read_rates(self, rates: Any) -> Array:
        count, n = len(self.off_diagonals), self.states
        if count == 1:
            return read_by_state(rates, "rates", n, self.labels)[None]
        if (values := read_dense(rates, "rates")[0]).ndim < 2:
            return np.tile(read_by_state(rates, "rates", n, self.labels), (count, 1))
        if values.shape != (count, n):
            raise ValueError(
                f"rates has shape {values.shape}, but with these thresholds it must have shape "
                f"({n},), or a row for each regime: ({count}, {n})."
            )
        rows = [row for _, row in rates.iterrows()] if labels_of(rates, 1) else rates
        rows = rows if isinstance(rows, list | tuple) else values
        return np.array([read_by_state(row, "rates", n, self.labels) for row in rows])

    def _read_resting(self, generator_at: Any) -> dict[int, Rates]:
        if not isinstance(generator_at, Mapping):
            raise TypeError("generator_at must map levels to generators, as in {0: Q0}.")
        resting = {}
        for key, generator in generator_at.items():
            level = read_number(key, "Each key of generator_at")
            if level not in self.boundaries or level == math.inf:
                raise ValueError(
                    f"generator_at has the level {level!r}, but the level can rest only at 0, a "
                    "threshold or a finite capacity."
                )
            name = f"generator_at[{level:g}]"
            resting[self.boundaries.index(level)] = self._read_another(generator, name)
        return resting

    def _read_volatility(self, volatility: Any) -> Array | None:
        if isinstance(volatility, float) and volatility == 0:
            return None
        values = read_dense(volatility, "volatility")[0]
        if values.ndim:
            values = read_by_state(volatility, "volatility", self.states, self.labels)
        else:
            values = np.full(self.states, values)
        require_nonnegative(values, "volatility", "It is a standard deviation.")
        return values if values.any() else None

    def replaced(self, **attributes: object) -> "Model":
        """A copy that shares everything else."""
        other = copy.copy(self)
        other.__dict__.update(attributes)
        return other

    def dense(self) -> "Model":
        return self.replaced(
            off_diagonals=[read_dense(each, "generator")[0] for each in self.off_diagonals],
            resting={k: read_dense(each, "generator")[0] for k, each in self.resting.items()},
            is_dense=True,
        )
