"""What a layer does to the paths that enter it. `_kernels/scattering.pyx` has the step."""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels import scattering
from ..._kernels.scaled_rows import Scaled
from ..._util.memory import reserve
from ..._util.progress import Progress
from ..._util.typing import Array, Indices
from .regime import Regime

_LONGEST = 500  # powers of two of a thickness, beyond which times get a larger unit


def time_exponent(thickness: float) -> int:
    """Of a unit in which the time that it takes to cross such a layer cannot overflow."""
    return max(math.frexp(thickness)[1] - _LONGEST, 0)


def _balance_of(regime: Regime) -> tuple[Array | None, float]:
    balance = regime.balance
    return (balance.flux[regime.moving], balance.drift) if balance else (None, 0.0)


class Layer:
    """The scattering matrix of a finite layer, and the planes in the middle of all its halves.

    Levels `nearest` to a face are resolved in each state. `floor` is as in `scattering.pxd`.
    """

    def __init__(
        self, regime: Regime, thickness: float, nearest: float = math.inf, floor: float = 0.0
    ) -> None:
        self.regime = regime
        self.thickness = thickness
        self.moving = regime.moving
        self.falling = len(regime.falling)
        self.time_exponent = time_exponent(thickness)
        flow, n = regime.flow, len(regime.moving)
        self.doublings = scattering.count_doublings(flow, thickness, min(nearest, thickness))
        self.thinnest = math.ldexp(thickness, -self.doublings)
        reserve((self.doublings + 10.0) * n * n, "This layer of levels", "Use fewer states.")

        if self.time_exponent:
            flow = np.column_stack([flow[:, :-1], np.ldexp(flow[:, -1], -self.time_exponent)])
        self.thin_table = scattering.thin_layer(flow, self.falling, self.thinnest)
        self.table = self.thin_table.copy()
        self._exponents = np.zeros((self.doublings + 1, n))
        self._middles = np.empty((self.doublings * n, n))
        self.crossings, self.underflowed = scattering.double_layer(
            self.table,
            self._exponents,
            self.falling,
            self._middles,
            *_balance_of(regime),
            floor,
            Progress("Doubling a layer of levels", self.doublings),
        )
        self.exponents = self._exponents[-1]

    def middle(self, k: int) -> Scaled:
        """From the entries of two halves, each 2^k times the thinnest, to the plane between."""
        n = len(self.moving)
        return Scaled(self._middles[k * n : (k + 1) * n], self._exponents[k])

    def gathered(self, rewards: Array) -> list[Scaled]:
        """From each entry of each half and of the whole, for rewards per unit of distance."""
        flow, n = self.regime.flow, len(self.moving)
        rewarded = np.column_stack([flow[:, : n + 1], rewards])
        totals = [
            Scaled.of(scattering.thin_layer(rewarded, self.falling, self.thinnest)[:, n + 1 :])
        ]
        for k in range(self.doublings):
            totals.append(totals[-1] + self.middle(k) @ totals[-1])
        return totals


class OpenLayer(NamedTuple):
    """A layer without a top. Only the rows of the rising phases mean anything."""

    moving: Indices
    falling: int
    table: Array
    exponents: Array
    crossings: float
    travelled: Array  # in each rising phase
    time_exponent: int = 0


def open_layer(regime: Regime) -> OpenLayer:
    n, falling = len(regime.moving), len(regime.falling)
    flow = np.column_stack([regime.flow, np.eye(n, n - falling, -falling)])
    table, exponents, crossings = scattering.open_layer(flow, falling, *_balance_of(regime))
    travelled = table[falling:, n + 2 :].copy()
    return OpenLayer(
        regime.moving, falling, table[:, : n + 2].copy(), exponents, crossings, travelled
    )
