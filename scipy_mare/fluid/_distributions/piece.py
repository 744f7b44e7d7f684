"""The interface of a density between two boundaries."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from ..._kernels.scaled_rows import Scaled
from ..._util.typing import Array
from .._markov.uniformization import Kind


class Points(NamedTuple):
    """Levels by their distances from both ends: near the top, a height is too coarse."""

    heights: Array
    depths: Array


class Piece(ABC):
    """Results have a column for each state, or one for their total."""

    shortest_scale: float  # the shortest distance over which the density changes much

    @abstractmethod
    def mass(self, by_state: bool) -> Scaled: ...

    @abstractmethod
    def evaluate(self, kind: Kind, points: Points, by_state: bool, deep: bool) -> Scaled:
        """The density, or the mass below or above, in a row for each point.

        Unless `deep`, what underflows may come out as zero.
        """

    @abstractmethod
    def moments(self, order: int, height: float, depth: float, by_state: bool) -> Scaled:
        """Row k is the integral of the density times (level - centre)^k / k!.

        The centre has this height and this depth. One is negative if it lies outside the piece.
        """


class Empty(Piece):
    """No mass at all."""

    shortest_scale = math.inf

    def __init__(self, states: int) -> None:
        self._states = states

    def _zeros(self, rows: int, by_state: bool) -> Scaled:
        return Scaled.zeros(rows, self._states if by_state else 1)

    def mass(self, by_state: bool) -> Scaled:
        return self._zeros(1, by_state)

    def evaluate(self, kind: Kind, points: Points, by_state: bool, deep: bool) -> Scaled:
        return self._zeros(len(points.heights), by_state)

    def moments(self, order: int, height: float, depth: float, by_state: bool) -> Scaled:
        return self._zeros(order + 1, by_state)
