"""The delay of a drop of fluid, in a buffer that serves in the order of arrival.

A drop that arrives in state i finds a level that is phase-type, with the generator G. That level
is served at the rate `outflow` of the chain's state, while the chain moves on. So the delay is
phase-type on pairs (phase, state), with the generator G (x) diag(outflow) + I (x) Q. Horvath and
Telek (2014) derive it so.
"""

import math
from typing import Any

import numpy as np

from ..._kernels.scaled_rows import Scaled
from ..._util.arrays import EPS, first_entry, require_nonnegative
from ..._util.memory import reserve
from ..._util.typing import Array, Indices
from .._markov.rates import submatrix
from .._model.inputs import read_by_state
from .._model.model import Model
from .._model.units import Units
from .mixture import Mixture
from .phase_type_piece import PhaseTypePiece
from .piece import Piece


def read_inflow(inflow: Any, model: Model) -> Array:
    if not model.is_homogeneous or model.capacity < math.inf:
        raise ValueError(
            "sojourn is not offered for a queue with a finite capacity, thresholds or generator_at."
        )
    values = read_by_state(inflow, "inflow", model.states, model.labels)
    require_nonnegative(values, "inflow")
    outflow = values - model.rates[0]
    if entry := first_entry(outflow + 2 * EPS * values, "outflow", lambda x: x < 0):
        raise ValueError(f"{entry}, but the outflow, inflow - rates, must not be negative.")
    return values


def _on_pairs(level: PhaseTypePiece, weights: Array, chain: Array, outflow: Array) -> Piece:
    """`weights` has an axis for the phase, one for the closed class, and one for all states."""
    pairs = len(level.exit_rates) * len(outflow)
    off_diagonal: Any = np.kron(level.off_diagonal, np.diag(outflow))
    off_diagonal += np.kron(np.eye(len(level.exit_rates)), chain)
    exit_rates = np.outer(level.exit_rates, outflow).ravel()
    return PhaseTypePiece.of(off_diagonal, exit_rates, weights.reshape(pairs, -1))


def delay_of(model: Model, units: Units, closed: Indices, inflow: Array, level: Mixture) -> Mixture:
    """`closed` is the closed class of the dense model, and `level` its stationary level."""
    mean_inflow = level.state_probabilities @ inflow
    if not mean_inflow > 0:
        raise ValueError("inflow is zero in the long run, so no drop has a sojourn time.")
    arrivals = inflow / mean_inflow
    atoms = Scaled.of(level.atoms(True).value() * arrivals)
    (piece,) = level.pieces
    if isinstance(piece, PhaseTypePiece):
        outflow = units.speed(np.maximum(inflow - model.rates[0], 0)[closed])
        weights = piece.weights_by_state * arrivals
        if np.ptp(outflow) <= 2 * EPS * max(units.speed(inflow.max()), outflow.max()):
            # On a link of constant speed, the state drops out of the pairs.
            speed = outflow[inflow[closed].argmin()]
            piece = PhaseTypePiece.of(speed * piece.off_diagonal, speed * piece.exit_rates, weights)
        else:
            pairs = len(weights) * len(closed)
            reserve(16.0 * pairs**2, f"A sojourn time with {pairs} phases", "Use fewer states.")
            by_pair = np.zeros((len(weights), len(closed), model.states))
            by_pair[:, np.arange(len(closed)), closed] = weights[:, closed]
            chain = np.ldexp(submatrix(model.off_diagonals[0], closed, closed), units.time)
            piece = _on_pairs(piece, by_pair, chain, outflow)
    return Mixture([0.0, math.inf], model.states, atoms, [piece], units.time)
