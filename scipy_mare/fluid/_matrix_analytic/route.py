"""The dense route. It serves every queue, at a cost that is cubic in the number of phases."""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

from ..._util.memory import reserve
from ..._util.objects import lazy
from ..._util.progress import NOTICEABLE, announce
from ..._util.typing import Array
from .._distributions.figures import EXACT, LONG_RUN_PROMISE, Answer, Figure, relative_difference
from .._distributions.mixture import Mixture
from .._distributions.quantiles import quantiles
from .._distributions.sojourn import delay_of
from .._markov.classes import only_class
from .._model.embedding import Phases, embed
from .._model.model import Model
from .._model.units import units_for
from . import sensitivity
from .boundaries import stationary_level
from .passage import Request, first_passage
from .regime import Regime, regimes_of
from .riccati import HalfLine
from .sensitivity import Sensitivity

_MATRICES = 16  # of the size of the generator, which are held at once
_SECONDS = 1e-3, 3e-10, 1.2e-9  # for a call, and for the cube of the phases: with no top, or one
_SMALLEST_ESTIMATED = 1e-20  # the least probability that `error_estimate` speaks of


def _state_probabilities(level: Mixture) -> Array:
    return level.state_probabilities


def _profile(level: Mixture) -> Array:
    """The sf, cdf and pdf where the smaller probability is from one half down to 1e-20."""
    tails = np.geomspace(0.5, _SMALLEST_ESTIMATED, 3)
    x = quantiles(level, np.r_[tails, 1 - tails], np.r_[1 - tails, tails])
    return np.vstack([level.probabilities(kind, x, False, False) for kind in ("sf", "cdf", "pdf")])


def _nudged_level(phases: Phases, regimes: list[Regime]) -> Mixture:
    nudged = sensitivity.nudged(phases, regimes)
    return stationary_level(nudged, regimes_of(nudged), sensitivity.FLOOR)[0]


class Checked:
    """A distribution, and a way to the same for nudged rates, which is taken only in doubt."""

    def __init__(
        self, phases: Phases, seen: Sensitivity, first: Mixture, second: Callable[[], Mixture]
    ) -> None:
        self.first = first
        self.seen = seen
        self._phases = phases
        self._solve_second = second
        self._by_bound = seen.answer(phases, None, None)

    @lazy
    def second(self) -> Mixture:
        return self._solve_second()

    def answer(self, figure: Figure) -> Answer:
        value = figure.of(self.first)
        _, error, promise, advice = self._by_bound
        if error <= promise:
            return Answer(value, error, promise, advice)
        difference = figure.difference(self.first, value, self.second)
        return self.seen.answer(self._phases, value, difference)


class DenseRoute:
    """See `Route`. It also gives what only dense matrices can: psi, K, U and the delay."""

    def __init__(self, model: Model) -> None:
        self._given = model
        self._phase_count = model.phases

    def storage(self) -> float:
        return _MATRICES * float(self._phase_count) ** 2

    def seconds(self) -> float:
        fixed, half_line, layer = _SECONDS
        model = self._given
        is_open = model.capacity == math.inf
        cubic = half_line * is_open + layer * (len(model.rates) - is_open)
        return fixed + cubic * float(self._phase_count) ** 3

    def require_ready(self, remedy: str) -> None:
        """Refuse at once what cannot fit, or has no single long run."""
        states, phases = self._given.states, self._phase_count
        what = f"A dense queue with {states} states"
        if phases > states:
            what += f", and {phases} phases for its jumps and noise,"
        if phases > states or not self._given.is_dense:
            reserve(self.storage(), what, remedy)
        if self._given.is_homogeneous:
            only_class(self.regimes[0].classes)

    def _announce(self, work: str) -> None:
        """Say what it costs, if that is much, or if the caller may not expect dense work."""
        if self._given.is_dense and self.seconds() < NOTICEABLE:
            return
        work = f"{work}, with dense matrices of {self._phase_count} x {self._phase_count},"
        announce(work, self.seconds(), 8e-9 * self.storage(), always=True)

    @lazy
    def model(self) -> Model:
        return self._given if self._given.is_dense else self._given.dense()

    @lazy
    def phases(self) -> Phases:
        return embed(self.model, units_for(self.model), self.model.capacity)

    @lazy
    def regimes(self) -> list[Regime]:
        return regimes_of(self.phases)

    @lazy
    def _level(self) -> Checked:
        self._announce("The stationary level")
        level, seen = stationary_level(self.phases, self.regimes, 0.0)
        # A bound method would make a cycle, and keep all matrices until a garbage collection.
        return Checked(self.phases, seen, level, partial(_nudged_level, self.phases, self.regimes))

    def answer(self, figure: Figure) -> Answer:
        return self._level.answer(figure)

    def error_estimate(self) -> Answer:
        level = self._level
        # A finite buffer may have no probability as small as the estimate speaks of.
        rarest = level.first.atoms(False).value().min() if self.model.capacity < math.inf else 0.0
        error = level.seen.bound(self.phases, min(max(rarest, _SMALLEST_ESTIMATED), 1.0))
        if error > LONG_RUN_PROMISE:
            error = level.answer(Figure(_profile)).error
        return Answer(error, error, LONG_RUN_PROMISE, "")

    def stationary(self) -> Answer:
        if not self.model.is_homogeneous:
            return self._level.answer(Figure(_state_probabilities))
        return EXACT._replace(value=self.regimes[0].state_probabilities())

    def drift(self) -> Answer:
        only_class(self.regimes[-1].classes)
        return EXACT._replace(
            value=self.phases.units.callers_speed(self.regimes[-1].drifts[0].value)
        )

    @lazy
    def _top(self) -> HalfLine:
        self._announce("Each of psi, K and U")
        return HalfLine(self.regimes[-1])

    @lazy
    def _nudged_top(self) -> HalfLine:
        return HalfLine(regimes_of(sensitivity.nudged(self.phases, self.regimes))[-1])

    def matrix(self, name: Literal["psi", "K", "U"]) -> Answer:
        regime, value = self.regimes[-1], getattr(self._top, name)
        # The diagonal of K or U holds the drift of its class, and a transient class has its own.
        drifts = [each for each in regime.drifts if each.beyond_rounding and name != "psi"]
        crossings = max((each.speed / abs(each.value) for each in drifts), default=1.0)
        seen = Sensitivity(crossings, solver_error=self._top.error)
        difference = None
        if seen.is_in_doubt(self.phases) or (regime.is_reducible and name != "psi"):
            difference = relative_difference(value, getattr(self._nudged_top, name))
        value = value if name == "psi" else np.ldexp(value, -self.phases.units.level)
        return seen.answer(self.phases, value, difference)

    def delay(self, inflow: Array) -> Checked:
        level = self._level
        delay = partial(delay_of, self.model, self.phases.units, self.regimes[0].classes[0], inflow)

        def nudged_delay() -> Mixture:
            return delay(level.second)

        return Checked(self.phases, level.seen, delay(level.first), nudged_delay)

    def first_passage(self, request: Request) -> Answer:
        self._announce("A first passage")
        return first_passage(self.model, request)
