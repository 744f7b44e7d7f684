"""Units of level and of time in which the largest rates are near one.

They are powers of two, so nothing is rounded. The boundaries stay as the caller gave them, and only
their differences are converted.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.vectors import extremes
from .._markov.rates import Rates
from .jumps import Representation
from .model import Model, extent_of

_NEAR_ONE = 30  # powers of two within which a change of units would gain too little range to pay
_RANGE = 960  # powers of two within which all distances must stay


class Units(NamedTuple):
    """The exponents of two."""

    level: int = 0
    time: int = 0

    def length(self, distance: Any) -> Any:
        """A distance of the caller's, in these units."""
        return np.ldexp(distance, -self.level) if self.level else distance

    def speed(self, rates: Any) -> Any:
        return np.ldexp(rates, self.time - self.level)

    def callers_speed(self, rates: Any) -> Any:
        return np.ldexp(rates, self.level - self.time) if self.level != self.time else rates


_AS_GIVEN = Units()


def _exponent(largest: float) -> int | None:
    return math.frexp(largest)[1] if largest > 0 else None


def units_for(model: Model, reach: float = 0.0) -> Units:
    """`reach` is the highest level that will be asked of, if it is not a boundary."""
    _, fastest, _, commonest = model.extent
    for stream in model.streams:
        commonest = max(commonest, extremes(stream.rates)[1])
    frequency, speed = _exponent(commonest), _exponent(fastest)
    noise = None if model.volatility is None else _exponent(extremes(model.volatility)[1])

    if frequency is not None:
        time = -frequency
    elif noise is not None:
        time = 2 * (noise - (speed or 0))
    else:
        time = -(speed or 0)
    time -= time % 2  # for the root that the volatility needs
    lengths = [-math.frexp(extremes(stream.size.exit_rates)[1])[1] for stream in model.streams]
    if speed is not None:
        lengths.append(speed + time)
    if noise is not None:
        lengths.append(noise + time // 2)
    level = max(lengths, default=0)

    finite = model.boundaries[-1 - (model.capacity == math.inf)]
    if farthest := max(finite, reach):
        level = max(level, math.frexp(farthest)[1] - _RANGE)
    if finite:
        level = min(level, math.frexp(model.boundaries[1])[1] + _RANGE)
    if -_NEAR_ONE < level < _NEAR_ONE and -_NEAR_ONE < time < _NEAR_ONE:
        return _AS_GIVEN
    return Units(level, time)


def _doubled(rates: Rates, times: int) -> Rates:
    if isinstance(rates, np.ndarray):
        return np.ldexp(rates, times)
    rates = rates.copy()
    rates.data = np.ldexp(rates.data, times)
    return rates


def in_units(model: Model, units: Units) -> Model:
    if not any(units):
        return model
    streams = []
    for stream in model.streams:
        size = Representation(
            stream.size.initial,
            np.ldexp(stream.size.off_diagonal, units.level),
            np.ldexp(stream.size.exit_rates, units.level),
        )
        streams.append(stream._replace(rates=np.ldexp(stream.rates, units.time), size=size))
    volatility = model.volatility
    if volatility is not None:
        volatility = _without_underflow(
            np.ldexp(volatility, units.time // 2 - units.level), volatility
        )
    converted = model.replaced(
        off_diagonals=[_doubled(each, units.time) for each in model.off_diagonals],
        resting={k: _doubled(each, units.time) for k, each in model.resting.items()},
        rates=_without_underflow(units.speed(model.rates), model.rates),
        volatility=volatility,
        streams=streams,
    )
    converted.extent = extent_of(converted.off_diagonals, converted.rates)
    return converted


def _without_underflow(converted: Any, given: Any) -> Any:
    """A zero means something else than a tiny number does."""
    return np.where(converted, converted, np.sign(given) * math.ulp(0))
