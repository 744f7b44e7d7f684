"""A distribution with an atom at each boundary, and a `Piece` of density above each."""

import math
from collections.abc import Callable
from itertools import accumulate

import numpy as np

from ..._kernels.scaled_rows import Scaled
from ..._kernels.vectors import extremes
from ..._util.memory import reserve_result
from ..._util.objects import lazy
from ..._util.typing import Array
from .._markov.uniformization import Kind
from . import moments
from .piece import Piece, Points

_BATCH = 2048  # levels at once, to bound memory
_COPIES = 6  # of a result, on the way to it
_FARTHEST = 1e308  # in the unit of the pieces


class Mixture:
    """`atoms` has a row for each finite boundary. The last of the boundaries may be infinite.

    Boundaries, arguments and results are in the caller's units. The pieces measure distances in
    units of 2^`unit`. A formula returns a row for each level, with a column for each state or one.
    """

    def __init__(
        self,
        boundaries: list[float],
        states: int,
        atoms: Scaled | Callable[[], Scaled],
        pieces: list[Piece],
        unit: int,
        by_state: Callable[[], Array] | None = None,
    ) -> None:
        """`by_state` is a better way to the probability of each state than to add up all parts."""
        self.boundaries = boundaries
        self.pieces = pieces
        self.unit = unit
        self.states = states
        self._given_atoms = atoms
        self._by_state = by_state

    @lazy
    def _atoms(self) -> Scaled:
        """A tail or a moment has no need of them."""
        atoms = self._given_atoms
        return atoms if isinstance(atoms, Scaled) else atoms()

    def atoms(self, by_state: bool) -> Scaled:
        return self._atoms if by_state else self._atoms.summed()

    def parts(self, by_state: bool) -> list[Scaled]:
        """The masses from the bottom up: an atom, a piece, an atom, and so on."""
        atoms, parts = self.atoms(by_state), []
        for k in range(len(atoms)):
            parts.append(atoms[k : k + 1])
            parts += [piece.mass(by_state) for piece in self.pieces[k : k + 1]]
        return parts

    @lazy
    def state_probabilities(self) -> Array:
        if self._by_state:
            return self._by_state()
        return sum(self.parts(True), Scaled.zeros(1, self.states)).value()[0]

    def support(self) -> Array:
        held = [k for k, part in enumerate(self.parts(False)) if part.mantissas.any()]
        return np.array([self.boundaries[held[0] // 2], self.boundaries[(held[-1] + 1) // 2]])

    @lazy
    def typical_level(self) -> float:
        """The mean of the level where it is not zero."""
        positive = sum(self.parts(False)[1:], Scaled.zeros(1, 1)).value().item()
        return self.moment(1, False).item() / positive if positive else 0.0

    def in_piece(self, k: int, kind: Kind, points: Points, by_state: bool, deep: bool) -> Scaled:
        """The density, or all mass below or above, at points of piece k in the caller's units."""
        if len(points.heights) > _BATCH:
            halves = zip(*(np.array_split(each, 2) for each in points), strict=True)
            return Scaled.stacked(
                [self.in_piece(k, kind, Points(*x), by_state, deep) for x in halves]
            )
        if self.unit:
            points = Points(*(np.minimum(np.ldexp(each, -self.unit), _FARTHEST) for each in points))
        found = self.pieces[k].evaluate(kind, points, by_state, deep)
        if kind == "pdf":
            return found.doubled(-self.unit)
        if kind == "sf" and self.boundaries[k + 1] == math.inf:
            return found
        masses = self.parts(by_state)
        return sum(masses[: 2 * k + 1] if kind == "cdf" else masses[2 * k + 2 :], found)

    def evaluate(self, kind: Kind, x: Array, by_state: bool, deep: bool) -> Scaled:
        """For finite levels in the buffer. At the capacity, this is the limit from below."""
        if len(self.pieces) == 1 and len(x):
            return self.in_piece(0, kind, Points(x, self.boundaries[1] - x), by_state, deep)
        found = Scaled.zeros(len(x), self.states if by_state else 1)
        owners = np.searchsorted(self.boundaries[1:-1], x, "right")
        for k in np.unique(owners):
            owned = owners == k
            points = Points(x[owned] - self.boundaries[k], self.boundaries[k + 1] - x[owned])
            found[owned] = self.in_piece(k, kind, points, by_state, deep)
        return found

    def _require_room(self, x: Array, by_state: bool) -> None:
        if by_state:
            reserve_result((len(x), self.states), _COPIES, "Ask for fewer levels at a time.")

    def _blank(self, x: Array, by_state: bool) -> Array:
        values = np.zeros((len(x), self.states if by_state else 1))
        values[np.isnan(x)] = math.nan
        return values

    def pmf(self, x: Array, by_state: bool) -> Array:
        self._require_room(x, by_state)
        values, atoms = self._blank(x, by_state), self.atoms(by_state).value()
        rows, boundaries = np.nonzero(x[:, None] == self.boundaries[: len(atoms)])
        values[rows] = atoms[boundaries]
        return values

    def probabilities(self, kind: Kind, x: Array, by_state: bool, log: bool) -> Array:
        """`pdf`, `cdf` or `sf`, or its logarithm, at any levels."""
        self._require_room(x, by_state)
        top = self.boundaries[-1]
        lowest, highest = extremes(x)
        if lowest >= 0 and highest < top:
            return self._inside(kind, x, by_state, log)
        values = self._blank(x, by_state)
        if kind != "pdf":
            values[x < 0 if kind == "sf" else x >= top] = (
                self.state_probabilities if by_state else 1
            )
        if log:
            values = np.log(values)
        inside = (x >= 0) & ((x <= top) if kind == "pdf" and top < math.inf else (x < top))
        values[inside] = self._inside(kind, x[inside], by_state, log)
        return values

    def _inside(self, kind: Kind, x: Array, by_state: bool, log: bool) -> Array:
        found = self.evaluate(kind, x, by_state, log)
        if kind == "pdf":
            return found.log() if log else found.value()
        if not log:
            return (
                np.minimum(found.value(), self.state_probabilities) if by_state else found.value(1)
            )
        logs = found.log()
        if not by_state:
            near_one = logs[:, 0] > math.log(0.5)
            rest = self.evaluate("cdf" if kind == "sf" else "sf", x[near_one], False, False)
            logs[near_one] = np.log1p(-rest.value())
        return logs

    def cumulative_masses(self, kind: Kind) -> Array:
        """For each of the `parts`, the mass up to its end, or that beyond it."""
        parts = self.parts(False)
        if kind == "cdf":
            return Scaled.stacked(list(accumulate(parts))).value()[:, 0]
        beyond = accumulate([Scaled.zeros(1, 1), *parts[:0:-1]])
        return Scaled.stacked(list(beyond)).value()[::-1, 0]

    def _moments(self, order: int, centre: float, by_state: bool, with_mass: bool = True) -> Scaled:
        """About this level, in the unit of the pieces. An atom there adds to the mass alone."""
        offsets = [math.ldexp(level - centre, -self.unit) for level in self.boundaries]
        parts = [
            piece.moments(order, -offsets[k], offsets[k + 1], by_state)
            for k, piece in enumerate(self.pieces)
        ]
        for k in range(len(offsets) - (self.boundaries[-1] == math.inf)):
            if offsets[k] or with_mass:
                parts.append(
                    moments.of_constant(offsets[k], order) @ self.atoms(by_state)[k : k + 1]
                )
        return sum(parts[1:], parts[0])

    def moment(self, order: int, by_state: bool) -> Array:
        last = self._moments(order, 0.0, by_state, not order)[order:]
        return moments.times_factorial(last, order).doubled(order * self.unit).value()

    def statistics(self, order: int) -> Array:
        """The mean, variance and standard deviation. Order 4 adds skewness and excess kurtosis."""
        mean = min(self.moment(1, False).item(), self.boundaries[-1])
        if mean == math.inf:
            return np.array([mean] * 3 + [math.nan] * (order - 2))
        while True:  # the mean is rounded, so its error is taken out
            about_mean = self._moments(order, mean, False)
            offset = about_mean[1:2].value().item()
            correction = math.ldexp(offset, self.unit)
            log_first, log_second = about_mean[1:3].log()[:, 0]
            if not 2 * log_first > log_second or mean + correction == mean:
                break
            mean += correction
        central = moments.shifted(about_mean, -offset)
        spread = central.exponents[2] // 2 if central.mantissas[2, 0] else 0.0
        # In units of about a standard deviation, no power is out of range.
        powers = central.doubled(-spread * np.arange(order + 1)).value()[:, 0]
        variance = max(2 * powers[2], 0.0)
        exponent = int(spread) + self.unit
        found = [mean, np.ldexp(variance, 2 * exponent), np.ldexp(math.sqrt(variance), exponent)]
        if order == 4:
            found += [
                6 * powers[3] / np.power(variance, 1.5),
                24 * powers[4] / np.square(variance) - 3,
            ]
        return np.array(found)


class Level(Mixture):
    """The stationary level of a buffer, and what its two ends cut off in a unit of time."""

    shortfall: float
    overflow: float

    def shortfall_rate(self) -> Array:
        return np.array([self.shortfall])

    def overflow_rate(self) -> Array:
        return np.array([self.overflow])
