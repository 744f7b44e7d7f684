"""One generator with its speeds, as the level sees it: time is measured in distance."""

from typing import NamedTuple

import numpy as np

from ..._kernels import dense_chains
from ..._util.objects import lazy
from ..._util.typing import Array, Indices
from .._markov.censoring import Censoring
from .._markov.classes import closed_classes, leading_to
from .._markov.drift import Drift, drift_of
from .._markov.stationary import stationary_vector
from .._model.embedding import Phases


class Balance(NamedTuple):
    flux: Array  # the distance that each phase travels in a unit of time, in the long run
    drift: float  # zero if it is within rounding of that


class Regime:
    """`moving` lists the falling phases, and then the rising ones. The others are censored."""

    def __init__(self, phases: Phases, number: int) -> None:
        self._phases = phases
        self.states = phases.states
        self._net_rates = phases.net_rates[number]
        self.off_diagonal = phases.off_diagonals[number]
        self.speeds = phases.speeds[number]
        self.classes = closed_classes(self.off_diagonal)
        order, falling, rising = dense_chains.by_direction(self.speeds)
        self.falling = order[:falling]
        self.rising = order[falling : falling + rising]
        self.moving = order[: falling + rising]
        self.still = self.trapped = order[falling + rising :]
        if len(self.still):
            is_free = leading_to(self.off_diagonal, self.moving)[self.still]
            self.trapped = self.still[~is_free]  # from there, the level never moves
            self.still = self.still[is_free]

    @lazy
    def _censoring(self) -> Censoring:
        return Censoring(self.off_diagonal, self.moving, self.still)

    @lazy
    def flow(self) -> Array:
        """[off-diagonal rates | killing | time], for a unit of distance in each moving phase."""
        moving, clock = self.moving, self._phases.clock
        if len(moving) == len(self.speeds):
            watched = dense_chains.submatrix(self.off_diagonal, moving, moving)
            return dense_chains.per_distance(watched, moving, clock, self.speeds)
        censored = self._censoring
        hidden = censored.killing, censored.hidden_time
        return dense_chains.per_distance(censored.off_diagonal, moving, clock, self.speeds, *hidden)

    @lazy
    def time_by_state(self) -> Array:
        """The last column of `flow`, split among the states."""
        phases = self._phases
        times = dense_chains.times_by_state(
            self.moving, phases.state_of, phases.clock, self.speeds, phases.states
        )
        if len(self.still):  # which are states themselves
            time_in_phase = np.diag(1 / abs(self.speeds[self.moving]))
            times[:, self.still] += self._censoring.hidden_times(time_in_phase)
        return times

    @property
    def is_reducible(self) -> bool:
        return len(self.classes[0]) < len(self.speeds)

    @lazy
    def stationary_vectors(self) -> list[Array]:
        """For each closed class, what is spent in each phase while the clock runs for one unit."""
        found = [stationary_vector(self.off_diagonal, closed) for closed in self.classes]
        if len(self.speeds) == self._phases.states:
            return found
        return [vector / (vector @ self._phases.clock) for vector in found]

    def state_probabilities(self) -> Array:
        """Of a chain with one closed class."""
        phases = self._phases
        return np.bincount(phases.state_of, self.stationary_vectors[0] * phases.clock).astype(float)

    @lazy
    def drifts(self) -> list[Drift]:
        """Of each closed class."""
        return [drift_of(each, self._net_rates, self.speeds) for each in self.stationary_vectors]

    @lazy
    def balance(self) -> Balance | None:
        """None unless the chain has one closed class, in which the level moves."""
        if len(self.classes) > 1 or len(self.trapped):
            return None
        (drift,) = self.drifts
        return Balance(self.stationary_vectors[0] * abs(self.speeds), drift.beyond_rounding)

    def phases_with_drift(self, least_sign: int) -> Indices:
        """Those of the closed classes whose drift has this sign, or a higher one."""
        chosen = [
            closed
            for closed, drift in zip(self.classes, self.drifts, strict=True)
            if np.sign(drift.beyond_rounding) >= least_sign
        ]
        return np.concatenate([self.moving[:0], *chosen])


def regimes_of(phases: Phases) -> list[Regime]:
    return [Regime(phases, number) for number in range(len(phases.speeds))]
