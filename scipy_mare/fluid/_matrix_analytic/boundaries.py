"""The stationary level, from the chain on (boundary, phase) that joins the layers of a buffer.

This is the boundary chain of da Silva Soares and Latouche (2009), with the layers from doubling.
`_kernels/boundary_chain.pxd` describes it. A node that rests has the rates of a generator, and one
that moves has the probabilities of the exits from its layer. So the stationary weight of a node is
a probability in the first case, and a flux in the second.
"""

import math
from typing import TypeAlias

import numpy as np

from ..._kernels.boundary_chain import stationary_weights
from ..._kernels.scaled_rows import Scaled
from ..._util.memory import reserve
from ..._util.typing import Array, Indices
from .._distributions.mixture import Level
from .._distributions.piece import Empty, Piece
from .._markov.drift import not_unique, require_stable
from .._model.embedding import Phases
from .doubling import Layer, OpenLayer, open_layer
from .layer import Entering, LayerPiece
from .regime import Regime
from .riccati import HalfLine
from .sensitivity import Sensitivity

_EXACT = 2.0**47  # the deepest barrier behind which exponents keep their last digit
_COMPRESSED = -(2.0**35)  # an exponent below this may be that of a compressed barrier


Stationary: TypeAlias = tuple[Level, Sensitivity]


def _require_stable(phases: Phases, regime: Regime) -> None:
    for drift in regime.drifts:
        require_stable(drift, phases.units.callers_speed(drift.value))


def _without_top(phases: Phases, regime: Regime) -> Stationary:
    """One regime needs no chain: its stationary vector is known."""
    _require_stable(phases, regime)
    half_line = HalfLine(regime)
    atoms, piece, crossings = half_line.with_floor()
    level = Level(
        phases.boundaries,
        phases.states,
        atoms,
        [piece],
        phases.units.level,
        regime.state_probabilities,
    )
    level.shortfall = phases.units.callers_speed(-regime.drifts[0].value)
    level.overflow = 0.0
    return level, Sensitivity(crossings, solver_error=half_line.error)


def _piece(layer: Layer | OpenLayer, regime: Regime, entering: Entering, states: int) -> Piece:
    if not (entering.rising.mantissas.any() or entering.falling.mantissas.any()):
        return Empty(states)
    if isinstance(layer, Layer):
        return LayerPiece(layer, entering)
    psi = layer.table[layer.falling :, : layer.falling].copy()
    (flux,), (exponent,) = entering.rising.mantissas, entering.rising.exponents
    return HalfLine(regime, psi).piece(flux, flux @ layer.travelled, exponent)[0]


def _flux(mantissas: Array, exponents: Array, chosen: Indices) -> Scaled:
    return Scaled.of_entries(mantissas[None, chosen], exponents[None, chosen])


def _with_boundaries(phases: Phases, regimes: list[Regime], floor: float) -> Stationary:
    boundaries, n = phases.boundaries, len(phases.clock)
    for bottom, regime in zip(boundaries, regimes, strict=False):
        if len(regime.trapped):
            state = regime.trapped[0]
            raise not_unique(f"state {state} holds the level for good, anywhere above {bottom:g}")
    count = len(boundaries) - (boundaries[-1] == math.inf)
    if count < len(boundaries):
        _require_stable(phases, regimes[-1])
    reserve(6.0 * count * n**2, f"A chain on {count} boundaries with {n} states", "Use fewer.")
    finite = [
        Layer(regimes[k], phases.units.length(boundaries[k + 1] - boundaries[k]), floor=floor)
        for k in range(count - 1)
    ]
    layers: list[Layer | OpenLayer] = [*finite, *map(open_layer, regimes[count - 1 :])]

    directions = phases.directions()[:count]
    sites, clocks = zip(*map(phases.site, range(count)), strict=True)
    chain = list(sites), np.array(clocks), directions, layers
    mantissas, exponents, anchors, barriers = stationary_weights(*chain, True)
    if len(anchors) > 1:
        first, second = (
            f"state {phases.state_of[k % n]} at {boundaries[k // n]:g}" for k in anchors
        )
        raise not_unique(f"{first} and {second} never reach each other")
    if barriers["deepest"] > _EXACT:  # the logarithms behind such a barrier need its true depth
        deep = stationary_weights(*chain, False)[1]
        exponents = np.where(exponents < _COMPRESSED, np.minimum(deep, _COMPRESSED), exponents)

    resting = mantissas * (directions == 0)
    atoms = Scaled.of_entries(
        (resting * chain[1])[:, : phases.states], exponents[:, : phases.states]
    )
    falling = mantissas * (directions < 0)
    pieces = []
    for k, (layer, regime) in enumerate(zip(layers, regimes, strict=True)):
        from_below = _flux(mantissas[k], exponents[k], regime.rising)
        from_above = Scaled.zeros(1, layer.falling)
        if k + 1 < count:
            from_above = _flux(falling[k + 1], exponents[k + 1], regime.falling)
        pieces.append(_piece(layer, regime, Entering(from_above, from_below), phases.states))

    by_state = regimes[0].state_probabilities if len(regimes) == 1 and not phases.resting else None
    level = Level(boundaries, phases.states, atoms, pieces, phases.units.level, by_state)
    cut_off = resting[[0, -1]] * abs(phases.speeds[[0, -1]])
    losses = Scaled.of_entries(cut_off, exponents[[0, -1]]).summed()
    level.shortfall, level.overflow = losses.doubled(
        phases.units.level - phases.units.time
    ).value()[:, 0]
    if count < len(boundaries):
        level.overflow = 0.0
    is_hiding = len(layers) > 1 and any(
        each.underflowed and each.regime.is_reducible for each in finite
    )
    crossings = max(layer.crossings for layer in layers)
    barrier = min(barriers["falling"], barriers["rising"])
    return level, Sensitivity(crossings, barrier, is_hiding)


def stationary_level(phases: Phases, regimes: list[Regime], floor: float) -> Stationary:
    """`floor` is as in `scattering.pxd`."""
    if len(regimes) == 1 and not phases.resting and phases.boundaries[-1] == math.inf:
        return _without_top(phases, regimes[0])
    return _with_boundaries(phases, regimes, floor)
