"""A queue with jumps and noise as an ordinary fluid queue, whose states are called phases.

Each phase has a clock, 1 or 0. One with the clock 0 moves the level, but takes no time.

A jump is a run through the phases of its size, at the speed 1 or -1, with the clock 0. That is the
fluid embedding of Asmussen (1995).

A state with the drift m and the variance v becomes two phases, by the Wiener-Hopf factorization of
Brownian motion. It is entered by a *dip*: a jump down of size Exp(e). It then rises at the speed
v e / 2, with the clock 1, and dips again at the rate v e^2 / 2 - m e - q, where q is its rate of
leaving. To check it, let g and u be what a path can expect from the dip and from the rise. The
dip has u = g + g' / e, and the equation of the rise then is that of the noisy state for g:

    v g'' / 2 + m g' - q g + (what it gains by leaving) = 0

That holds for any e. At a reflecting top, g' = 0 says that the rise dips at once. All of it may
also be turned upside down, with *lifts* for dips.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import ones
from ..._util.typing import Array, Indices
from .._markov.rates import row_sums
from .jumps import Stream
from .model import Extent, Model, extent_of
from .units import Units, in_units

_FAINTEST = 2.0**-800  # a speed or a variance; beside a less one, the other rates would underflow
_WIDEST_SPAN = 2.0**100  # of speeds times that of rates, up to which underflow cannot matter
_UNDERFLOW = 2.0**-950  # what a thin layer may lose of a rate, beside the fastest
_NO_PHASES = np.zeros(0, np.intp)


class Phases(NamedTuple):
    """Phase i < n is how state i is entered. Regimes and boundaries are those of the model."""

    units: Units
    boundaries: list[float]
    off_diagonals: list[Array]
    resting: dict[int, Array]
    speeds: Array
    net_rates: Array  # whose mean is the drift too, without the large speeds that noise brings
    clock: Array
    state_of: Indices  # for a jump, the state after it
    states: int
    noisy: Indices = _NO_PHASES  # the states, whose timed phases follow the first n in this order
    is_clamped: bool = False  # whether a speed or a variance had to be raised to be in range
    underflow_floor: float = 0.0  # a rate below it may be lost; zero where that cannot matter

    @property
    def noisy_timed(self) -> Indices:
        return self.states + np.arange(len(self.noisy))

    @property
    def has_lifts(self) -> bool:
        return bool(len(self.noisy)) and self.speeds[0, self.noisy[0]] > 0

    def by_state(self) -> Array:
        """The time that a unit of each phase adds to each state."""
        return self.clock[:, None] * (self.state_of[:, None] == np.arange(self.states))

    def directions(self) -> Array:
        """At each boundary, 1 for a phase that rises from it, -1 for one that falls, and else 0.

        A phase rises if its speed above is positive, and falls if those on both sides are negative.
        """
        signs = np.zeros((len(self.speeds) + 2, len(self.clock)))
        np.sign(self.speeds, signs[1:-1])
        signs[-1] = -1
        return np.maximum(signs[1:], np.minimum(signs[:-1], 0))

    def site(self, boundary: int) -> tuple[Array, Array]:
        """The off-diagonal rates and the clock of the phases that rest at a boundary."""
        regime = min(boundary, len(self.speeds) - 1)
        off_diagonal = self.resting.get(boundary, self.off_diagonals[regime])
        if not len(self.noisy):
            return off_diagonal, self.clock
        # Noise is reflected in no time. Each bounce is as if it had gone on for the mean 1 / e.
        timed, off_diagonal, clock = self.noisy_timed, off_diagonal.copy(), self.clock.copy()
        off_diagonal[timed] = 0
        off_diagonal[timed, self.noisy] = off_diagonal[self.noisy, timed] * abs(
            self.speeds[0, timed]
        )
        clock[timed] = 0
        return off_diagonal, clock

    def nudged(self, nudges: Array) -> "Phases":
        """As rounding and underflow might have read them. Each regime loses a share of speed."""
        floor = self.underflow_floor
        change = nudges[:, None] * abs(self.speeds)
        return self._replace(
            off_diagonals=[np.maximum(each, floor * (each > 0)) for each in self.off_diagonals],
            speeds=self.speeds - change,
            net_rates=self.net_rates - change,
        )


def embed(
    model: Model, units: Units, width: float, discount: float = 0.0, lifts: bool = False
) -> Phases:
    """For paths within a range of this width, at this discount, which is in `units`.

    The rate of dipping again still holds the discount: whoever kills paths must take it out.
    """
    model, n = in_units(model, units), model.states
    rates = model.rates
    is_clamped = model.extent.slowest < _FAINTEST
    if is_clamped:
        rates = np.sign(rates) * np.maximum(abs(rates), _FAINTEST)
    phases = Phases(
        units=units,
        boundaries=model.boundaries,
        off_diagonals=model.off_diagonals,
        resting=model.resting,
        speeds=rates,
        net_rates=rates,
        clock=ones(n),
        state_of=np.arange(n, dtype=np.intp),
        states=n,
        is_clamped=is_clamped,
        underflow_floor=_underflow_floor(model.extent),
    )
    if model.is_smooth:
        return phases
    noisy = _NO_PHASES if model.volatility is None else model.volatility.nonzero()[0]
    phases = _with_jumps(_padded(phases, model.phases), model.streams, n + len(noisy))
    if model.volatility is not None:
        volatility = model.volatility[noisy]
        phases = _with_noise(phases, noisy, volatility, units.length(width), discount, lifts)
    extent = extent_of(phases.off_diagonals, phases.speeds)
    return phases._replace(underflow_floor=_underflow_floor(extent))


def _underflow_floor(extent: Extent) -> float:
    slowest = max(extent.slowest, _FAINTEST)
    if extent.fastest * extent.commonest <= _WIDEST_SPAN * slowest * extent.rarest:
        return 0.0
    return _UNDERFLOW * extent.commonest * (extent.fastest / slowest)


def _padded(phases: Phases, size: int) -> Phases:
    """With new arrays, and zeros for the further phases."""

    def padded(array: Any, axes: int) -> Any:
        result: Any = np.zeros(array.shape[:-axes] + (size,) * axes, array.dtype)
        result[(..., *(slice(phases.states),) * axes)] = array
        return result

    return phases._replace(
        off_diagonals=[padded(each, 2) for each in phases.off_diagonals],
        resting={k: padded(each, 2) for k, each in phases.resting.items()},
        speeds=padded(phases.speeds, 1),
        net_rates=padded(phases.net_rates, 1),
        clock=padded(phases.clock, 1),
        state_of=padded(phases.state_of, 1),
    )


def _with_jumps(phases: Phases, streams: list[Stream], first: int) -> Phases:
    """Fill in the phases from `first` on."""
    for stream in streams:
        size, stages = stream.size, np.arange(len(stream.size.initial))
        targets = np.unique(stream.targets)
        blocks = first + len(stages) * np.arange(len(targets))[:, None] + stages
        entered = blocks[targets.searchsorted(stream.targets)]
        for off_diagonal in *phases.off_diagonals, *phases.resting.values():
            off_diagonal[stream.sources[:, None], entered] = stream.rates[:, None] * size.initial
            off_diagonal[blocks[:, :, None], blocks[:, None, :]] = size.off_diagonal
            off_diagonal[blocks, targets[:, None]] = size.exit_rates
        phases.speeds[:, blocks] = stream.sign
        phases.state_of[blocks] = targets[:, None]
        mean_rates = stream.sign * size.mean() * stream.rates_out(phases.states)
        phases.net_rates[:, : phases.states] += mean_rates
        first += blocks.size
    return phases


def _with_noise(
    phases: Phases, noisy: Indices, volatility: Array, width: float, discount: float, lifts: bool
) -> Phases:
    """Fill in the timed phase of each noisy state, and make the phase of the state its dip."""
    is_clamped = phases.is_clamped or volatility.min() < math.sqrt(_FAINTEST)
    phases = phases._replace(noisy=noisy, is_clamped=is_clamped)
    timed, sign = phases.noisy_timed, -1.0 if lifts else 1.0
    variance = np.maximum(volatility**2, _FAINTEST)
    drift = sign * phases.speeds[:, noisy]
    leaving = np.array([row_sums(each)[noisy] for each in phases.off_diagonals])
    # With such an e, each term that the rate of dipping subtracts is well below the first. It is
    # the same in all regimes, so that u is continuous, and a power of two, so that products are
    # exact.
    least = np.maximum(3 * drift, -drift) / variance + 2 * np.sqrt((leaving + discount) / variance)
    least = least.max(axis=0) + 1 / width
    e = np.exp2(np.ceil(np.log2(np.where(least > math.sqrt(_FAINTEST), least, 1))))
    speed = variance * e / 2
    for off_diagonal, dipping in zip(
        phases.off_diagonals, e * (speed - drift) - leaving, strict=True
    ):
        off_diagonal[timed] = off_diagonal[noisy]
        off_diagonal[timed, noisy] = dipping
    for off_diagonal in *phases.off_diagonals, *phases.resting.values():
        off_diagonal[noisy] = 0
        off_diagonal[noisy, timed] = e
    phases.speeds[:, noisy] = -sign
    phases.speeds[:, timed] = sign * speed
    phases.net_rates[:, timed] = phases.net_rates[:, noisy]
    phases.net_rates[:, noisy] = 0
    phases.clock[noisy] = 0
    phases.clock[timed] = 1
    phases.state_of[timed] = noisy
    return phases
