"""A regime without a top, through its Riccati equation (Ramaswami, 1999; Nguyen and Poloni, 2015).

Minus the generator of the flow is W. Then psi = X, K = -A + psi C and U = -D + C psi. The flux f
that enters from below is f exp(K x) at the height x, and xi = f (-K)^-1 over all heights. So -K
has the left triplet (xi, f), and G = diag(xi)^-1 K^T diag(xi) is a generator with the exit rates
f / xi. That makes the level phase-type, with no subtraction.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._door import first_returns
from ..._kernels import dense_chains, half_line, scattering, vectors
from ..._kernels.scaled_rows import Scaled
from ..._util.objects import lazy
from ..._util.typing import Array
from .._distributions.phase_type_piece import PhaseTypePiece
from .._distributions.piece import Empty, Piece
from .._markov.rates import row_sums, submatrix, with_diagonal
from .doubling import open_layer
from .regime import Regime

_RAREST = 1e-300  # rising phases with a smaller share of the flux are left out
_COMPLETE = 1e-250  # a phase with this share has lost none of its inflow to those


class HalfLine:
    """`error` is that of psi, as far as its solver could see."""

    def __init__(self, regime: Regime, psi: Array | None = None) -> None:
        self._regime = regime
        self._falling = len(regime.falling)
        self.error = 0.0
        if psi is None:
            flow = regime.flow
            psi, self.error = first_returns(flow[:, :-2], flow[:, -2], self._falling)
        self.psi = psi

    def _at_floor(self, k: int) -> tuple[Array, Array, Array]:
        """In closed class k: the drain that each falling phase loses at a floor, f and xi."""
        regime = self._regime
        xi = dense_chains.flux_in(regime.rising, regime.stationary_vectors[k], regime.speeds)
        drift = regime.drifts[k].value
        if not drift < 0:
            return np.zeros(self._falling), np.zeros(len(xi)), xi
        closed = None
        if regime.is_reducible:
            closed = np.isin(regime.falling, regime.classes[k]).nonzero()[0]
        unused, entering = half_line.at_floor(regime.flow, self.psi, closed, -drift)
        return unused, entering, xi

    def _transient_flux(self) -> Array:
        """xi on the transient phases, for a unit of flux into each rising one."""
        regime, falling = self._regime, self._falling
        is_transient = ~np.isin(regime.moving, np.concatenate(regime.classes))
        xi = np.zeros(len(regime.rising))
        if count := int(is_transient[falling:].sum()):
            kept = is_transient.nonzero()[0]
            rates = regime.flow[:, :-2]
            killing = regime.flow[kept, -2] + rates[kept][:, ~is_transient].sum(axis=1)
            travel = np.eye(len(kept), count, count - len(kept))
            flow = np.column_stack([submatrix(rates, kept, kept), killing, travel])
            table = scattering.open_layer(flow, len(kept) - count)[0]
            xi[is_transient[falling:]] = table[-count:, -count:].sum(axis=0)
        return xi

    @lazy
    def K(self) -> Array:
        """Its diagonal can cancel. So it is taken from a left triplet of each class, by sums."""
        regime = self._regime
        K = half_line.with_returns(regime.flow, self.psi, True)
        off_diagonal = with_diagonal(K, 0)
        diagonal = K.diagonal() - row_sums(regime.flow[self._falling :, :-1])
        triplets = [self._at_floor(k)[1:] for k in range(len(regime.classes))]
        triplets.append((np.ones(len(diagonal)), self._transient_flux()))
        for entering, xi in triplets:
            known = xi > _COMPLETE * xi.max(initial=0)
            diagonal[known] = -(entering + xi @ off_diagonal)[known] / xi[known]
        return with_diagonal(off_diagonal, diagonal)

    @lazy
    def U(self) -> Array:
        """Its rows lose what never comes back down."""
        falling, flow = self._falling, self._regime.flow
        off_diagonal = with_diagonal(half_line.with_returns(flow, self.psi, False), 0)
        leaving = row_sums(off_diagonal) + flow[:falling, -2]
        if len(self._regime.phases_with_drift(0)) and len(self.psi):
            layer = open_layer(self._regime)
            through = row_sums(layer.table[falling:, falling:-2]) * np.exp2(
                layer.exponents[falling:]
            )
            leaving += flow[:falling, falling:-2] @ (through + layer.table[falling:, -2])
        return with_diagonal(off_diagonal, -leaving)

    def _weights_by_state(self, xi: Array, is_kept: Array) -> Array:
        times = self._regime.time_by_state
        there_and_back = times[self._falling :] + vectors.product(self.psi, times[: self._falling])
        return (xi[:, None] * there_and_back)[is_kept > 0]

    def piece(self, entering: Array, xi: Array, exponent: float = 0.0) -> tuple[Piece, float]:
        """The density above a level through which this flux rises, and the crossings of a level."""
        G, exit_rates, weights, turning, is_kept = half_line.phase_type(
            self._regime.flow, self.psi, entering, xi, _RAREST
        )
        if not len(G):
            return Empty(self._regime.states), 1.0
        by_state = partial(self._weights_by_state, xi, is_kept)
        piece = PhaseTypePiece(G, exit_rates, weights, by_state, exponent)
        # A level is crossed about as often as a path turns before it has died away.
        turns = piece.solve(turning, False).ravel()
        return piece, 1 + vectors.extremes(turns)[1]

    def _atoms(self, unused: Array) -> Scaled:
        return Scaled.of(unused[None] @ self._regime.time_by_state[: self._falling])

    def with_floor(self) -> tuple[Callable[[], Scaled], Piece, float]:
        """If this stable regime is all there is: the atoms at zero, and the two of `piece`."""
        unused, entering, xi = self._at_floor(0)
        piece, crossings = self.piece(entering, xi)
        return partial(self._atoms, unused), piece, crossings
