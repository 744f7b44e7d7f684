"""First passage: the chain that joins the layers, with its ends made absorbing.

A discount s kills paths at that rate, which gives Laplace transforms, as in Bean, O'Reilly and
Taylor (2005). Each start is a level of the chain, so all starts share the layers between them.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels.killed_chain import KilledChain
from ..._kernels.scaled_rows import values_of_entries
from ..._util.arrays import first_entry, read_dense
from ..._util.memory import reserve, reserve_result
from ..._util.typing import Array, Indices
from .._distributions.figures import EXACT, Answer, relative_difference, worse
from .._model.embedding import Phases, embed
from .._model.inputs import read_number
from .._model.model import Model
from .._model.units import Units, units_for
from . import sensitivity
from .doubling import time_exponent
from .killed import KilledBuffer, Range
from .regime import regimes_of
from .sensitivity import Sensitivity, seen_by

_MOST_STARTS = 1024  # in one chain, along which rounding gathers
_HELD = 2e7  # numbers, from which a chain takes fewer


class Passage(NamedTuple):
    """Where and when the level first reaches an end: what `FluidQueue.first_passage` returns.

    The shapes of ``start`` and ``horizon``, broadcast together, lead those given here.

    Attributes
    ----------
    low, high : ndarray, shape (n, n)
        From state i, the probability of ending there, in state j.
    mean_time : ndarray, shape (n,)
        From each state. Without a horizon or a discount, it is infinite if the end is not certain.
    """

    low: Array
    high: Array
    mean_time: Array


class Request(NamedTuple):
    starts: Array
    ends: Range
    discount: float


def read_request(start: Any, low: Any, high: Any, discount: Any, capacity: float) -> Request:
    starts = read_dense(start, "start")[0]
    discount = read_number(discount, "discount")
    low = None if low is None else read_number(low, "low")
    high = None if high is None else read_number(high, "high")
    if np.isnan(starts).any():
        raise ValueError("start must not be NaN.")
    if not 0 <= discount < math.inf:
        raise ValueError(f"discount = {discount:g}, but must be finite and >= 0.")
    for name, end in ("low", low), ("high", high):
        if end is not None and not 0 <= end <= capacity:
            raise ValueError(f"{name} = {end:g}, but the buffer is from 0 to {capacity:g}.")
    bottom, top = Range(low, high).within(capacity)
    if entry := first_entry(starts, "start", lambda x: (x < bottom) | (x > top) | np.isinf(x)):
        raise ValueError(f"{entry}, but must be from low = {bottom:g} to high = {top:g}.")
    if bottom == top:
        raise ValueError(f"low and high are both at {top:g}, but low must be below high.")
    return Request(starts, Range(low, None if high == math.inf else high), discount)


class Transform:
    """The outcomes of paths from some distinct starts, as a function of the killing rate.

    They have an axis for the start, one for the state, and one for the `columns` that they fill in
    [low | high | killed | time | whether the time has no mean].
    """

    def __init__(
        self, phases: Phases, ends: Range, starts: Array, is_killed: bool, floor: float = 0.0
    ) -> None:
        self.phases = phases
        self.regimes = regimes_of(phases)
        n, top = phases.states, ends.within(phases.boundaries[-1])[1]
        reach = phases.units.length(starts[-1] if top == math.inf else top)
        self._time_exponent = time_exponent(reach)
        rewards = np.zeros((len(phases.clock), 1 if is_killed else 2))
        rewards[:, 0] = np.ldexp(phases.clock, -self._time_exponent)
        open_rewards = rewards.copy()
        if not is_killed:  # At zero drift the level comes back, but not in a finite mean time.
            open_rewards[self.regimes[-1].phases_with_drift(0), 1] = 1

        buffer = KilledBuffer(phases, self.regimes, ends, starts, rewards)
        rest = 2 * n + np.arange(1 + rewards.shape[1])
        self.columns = np.concatenate([buffer.low_states, n + buffer.high_states, rest])
        self.plan = plan = buffer.plan(is_killed, open_rewards, floor)
        levels = buffer.levels.searchsorted(starts)
        if phases.has_lifts:  # The end with the subtraction must be eliminated last.
            plan.turn_over()
            levels = len(buffer.levels) - 1 - levels
        self.nodes = (levels[:, None] * len(phases.clock) + np.arange(n, dtype=np.intp)).ravel()
        size = (
            len(buffer.levels) * len(phases.clock) * (4.0 * len(phases.clock) + len(self.columns))
        )
        reserve(3 * size, f"A passage with {len(phases.clock)} phases", "Use fewer states.")
        self._chain = KilledChain(plan)

    def at(self, points: NDArray[Any]) -> tuple[NDArray[Any], Array]:
        """Mantissas and exponents, in the phases' units, with a first axis for the rates."""
        mantissas, exponents = self._chain.outcomes(points, self.nodes)
        exponents[..., self.columns == 2 * self.phases.states + 1] += self._time_exponent
        shape = len(points), -1, self.phases.states, len(self.columns)
        return mantissas.reshape(shape), exponents.reshape(shape)

    @property
    def sensitivity(self) -> Sensitivity:
        """At the points of the last call."""
        return seen_by(self._chain, self.regimes)


def levels_per_chain(model: Model) -> int:
    return max(min(_MOST_STARTS, int(_HELD / (6 * model.phases**2))), 1)


def units_of(model: Model, request: Request) -> Units:
    top = request.ends.within(model.capacity)[1]
    return units_for(model, request.starts.max(initial=0) if top == math.inf else top)


def groups_of(model: Model, ends: Range, starts: Array) -> Iterator[tuple[Indices, bool]]:
    """The places of the rising starts that go into one chain, and whether its noise has lifts.

    A dip ends a path exactly at the low end, and a lift at the high one. At the other end it takes
    a subtraction, which must be far from the start.
    """
    lifted = len(starts)
    if model.volatility is not None and ends.high is not None:
        middle = -math.inf if ends.low is None else (ends.low + ends.high) / 2
        lifted = int(starts.searchsorted(middle, "right"))
    most = levels_per_chain(model)
    for first, last, lifts in (0, lifted, False), (lifted, len(starts), True):
        for part in range(first, last, most):
            yield np.arange(part, min(part + most, last)), lifts


def _rows(transform: Transform, discount: float) -> Array:
    """[low | high | mean time] for each start and state."""
    n = transform.phases.states
    (mantissas,), (exponents,) = transform.at(np.array([discount]))
    exponents[..., transform.columns == 2 * n + 1] += transform.phases.units.time
    outcomes = np.zeros((len(mantissas), n, 2 * n + 3))
    outcomes[..., transform.columns] = values_of_entries(np.maximum(mantissas, 0), exponents)
    rows = np.minimum(outcomes[..., : 2 * n + 1], 1)
    rows[..., -1] = outcomes[..., 2 * n + 1]
    if not discount:
        rows[(mantissas[..., -3] != 0) | (mantissas[..., -1] != 0), -1] = math.inf
    return rows


def _answer_for(phases: Phases, ends: Range, starts: Array, discount: float) -> Answer:
    transform = Transform(phases, ends, starts, discount > 0)
    rows = _rows(transform, discount)
    seen, difference = transform.sensitivity, None
    if seen.is_in_doubt(phases):
        nudged = sensitivity.nudged(phases, transform.regimes, discount > 0)
        other = Transform(nudged, ends, starts, discount > 0, sensitivity.FLOOR)
        difference = relative_difference(rows, _rows(other, discount))
    return seen.answer(phases, rows, difference)


def first_passage(model: Model, request: Request) -> Answer:
    """Rows of [low | high | mean time], with the shape of the starts in front."""
    n, (bottom, top) = model.states, request.ends.within(model.capacity)
    reserve_result((request.starts.size, n, 2 * n + 1), 3, "Ask for fewer starts at a time.")
    starts, places = np.unique(request.starts, return_inverse=True)
    units = units_of(model, request)
    discount = np.ldexp(request.discount, units.time)
    rows = np.empty((len(starts), n, 2 * n + 1))
    worst = EXACT
    for group, lifts in groups_of(model, request.ends, starts):
        phases = embed(model, units, top - bottom, discount, lifts)
        answer = _answer_for(phases, request.ends, starts[group], discount)
        rows[group] = answer.value
        worst = worse(worst, answer)
    return worst._replace(value=rows[places.reshape(request.starts.shape)])


def as_passage(rows: Array) -> Passage:
    n = rows.shape[-2]
    return Passage(rows[..., :n].copy(), rows[..., n:-1].copy(), rows[..., -1].copy())
