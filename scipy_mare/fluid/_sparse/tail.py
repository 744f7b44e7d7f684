"""`HalfLine` for a large sparse chain, in which nothing is n x n.

With C = Cl^T Cr, both K = -A + (psi Cl^T) Cr and U = -D + Cl^T (Cr psi) are sparse plus low rank.
So a few products with psi are enough, and the level is phase-type with a generator G of that form.
"""

import math

import numpy as np
import scipy.sparse as sp

from ..._door import SparseGenerator, SparseRiccati
from ..._kernels import vectors
from ..._kernels.scaled_rows import Scaled
from ..._util.arrays import sparse_product
from ..._util.memory import fits
from ..._util.objects import lazy
from ..._util.typing import Array, Solver
from .._distributions import moments
from .._distributions.piece import Piece
from .._markov.censoring import Censoring
from .._markov.classes import closed_classes
from .._markov.rates import Unsuited, rows_times
from .._markov.stationary import stationary_vector
from .chain import RAREST, SparseChain

_EDGE = 1e-230  # a state with less probability may miss the inflow from those that were dropped
_LEAST_WEIGHT = 1e-24  # of a falling state, down to which products with psi are accurate beside it
_DEEP = 30  # inverse iterations on each side, which look as far out as a tail of exp(-60)
_FOR_STATES = 1e-13  # the floor at which a state's share of 1e-20 has eight digits
_SENSITIVE = 1e3  # times the floor of the products with psi, which the tail may hang on


class Flow:
    """The chain on its likely states that move, per unit of distance. It must rise and fall."""

    def __init__(self, chain: SparseChain) -> None:
        signs = np.where(chain.probabilities > RAREST, np.sign(chain.rates), math.nan)
        falling, rising, still = (np.flatnonzero(signs == sign) for sign in (-1, 1, 0))
        moving = np.concatenate([falling, rising])
        self.falling = len(falling)
        self._states = np.concatenate([moving, still])
        self._size = len(signs)
        self._speeds = abs(chain.rates[moving])
        self._censoring = Censoring(chain.off_diagonal, moving, still)
        self.time = (1 + self._censoring.hidden_time) / self._speeds
        self.flux = chain.probabilities[moving] * self._speeds
        self.is_at_edge = chain.probabilities[rising] < _EDGE
        self.off_diagonal = sp.csr_array(self._censoring.off_diagonal / self._speeds[:, None])
        self.killing = self._censoring.killing / self._speeds
        self.riccati = SparseRiccati(self.off_diagonal, self.killing, self.falling)
        if not fits(self.riccati.storage()):
            raise Unsuited(f"its rate changes its sign at {max(self.riccati.ranks)} states")

    def products(self, left: Array, right: Array, floor: float) -> tuple[Array, Array]:
        """left @ psi and right @ psi.T."""
        weights = self.flux[: self.falling] / self.flux[: self.falling].sum() + _LEAST_WEIGHT
        return self.riccati.products(left, right, weights, floor)

    def times(self, falling: Array, rising: Array) -> Array:
        """The times in the likely states, for these rows of flux."""
        times = np.hstack([falling, rising]) / self._speeds
        return np.hstack([times, self._censoring.hidden_times(times)])

    def in_all_states(self, times: Array) -> Array:
        result = np.zeros((len(times), self._size))
        result[:, self._states] = times
        return result


class Tail:
    """G = off_diagonal + U.T @ V - diag(leaving), with its `exit_rates`, `weights` and `atom`."""

    def __init__(self, flow: Flow, drift: float, floor: float) -> None:
        self.flow = flow
        n = flow.falling
        self.xi = xi = flow.flux[n:]
        Cl, Cr = flow.riccati.turning_factors
        Cr_psi, products = flow.products(Cr, np.vstack([Cl, flow.time[:n], np.ones(n)]), floor)
        *psi_Cl, time_back, returned = np.maximum(products, 0)
        self.weights = xi * (flow.time[n:] + time_back)
        # All paths come back. Those from a state that lasts very long may not have been seen to.
        self.unreturned = float(abs(1 - returned).max(where=~flow.is_at_edge, initial=0))

        unused = self._unused_drain(np.maximum(Cr_psi, 0), drift)
        self.atom = flow.in_all_states(flow.times(unused, np.zeros((1, len(xi)))))
        is_likely = flow.flux[:n] > _FOR_STATES**2 * -drift
        shares = (unused[0] / flow.flux[:n] * (flow.flux[:n].sum() / -drift))[is_likely]
        self._rarely_empty = 1 / max(shares.min(initial=1), _FOR_STATES)

        # G is diag(xi)^-1 K^T diag(xi). The ratio comes first, lest a tiny xi underflow.
        links = flow.off_diagonal[n:, n:].tocoo()
        entries = links.data * (xi[links.row] / xi[links.col]), (links.col, links.row)
        self.off_diagonal = sp.csr_array(entries, shape=links.shape)
        U, V = Cr / xi, psi_Cl * xi
        self._exposed = vectors.product(Cl.max(axis=1)[None], U)[0]  # to errors in psi
        self.U, self.V = U[V.any(axis=1)], V[V.any(axis=1)]
        exit_rates = rows_times(unused, flow.off_diagonal[:n, n:])[0] / xi
        leaving = sparse_product(self.off_diagonal, np.ones((1, len(xi))), False)[0] + exit_rates
        leaving += vectors.product(self.V.sum(axis=1)[None], self.U)[0]

        # The triplet now gives the diagonal of A once more. How well, shows the error so far.
        diagonal = flow.off_diagonal[n:].sum(axis=1) + flow.killing[n:]
        missing = diagonal - leaving
        self.misfit = float((abs(missing / diagonal) * xi).sum() / xi.sum())
        to_dropped = flow.is_at_edge * np.maximum(missing, 0)
        self.exit_rates = exit_rates + to_dropped
        self.leaving = leaving + to_dropped
        self.generator = SparseGenerator(self.off_diagonal)
        self.inverse = self.resolvent(0.0)

    def _unused_drain(self, Cr_psi: Array, drift: float) -> Array:
        """At level zero, the flux that leaves through each term of C is a small chain."""
        Cl, Cr = self.flow.riccati.turning_factors
        drains = np.ascontiguousarray(self.flow.riccati.falling_solver()(Cr_psi.T, True).T)
        sums = Cr.sum(axis=1)
        returns = vectors.dots(drains, Cl) * sums / sums[:, None]
        shares = stationary_vector(returns, closed_classes(returns)[0]) / sums
        unused = vectors.product(shares[None], drains)
        return unused * (-drift / unused.sum())

    def resolvent(self, shift: float) -> Solver:
        """Solves with shift - G."""
        return self.generator.updated_solver(self.U, self.V, self.exit_rates + shift)

    def slowest_mode(self, iterations: int) -> tuple[Array, Array, float]:
        """Its left and right vectors and its rate of decay, by inverse iteration."""
        left, right = self.weights[:, None].copy(), np.ones((len(self.xi), 1))
        for _ in range(iterations):
            left = self.inverse(left, True)
            right = self.inverse(right, False)
            left /= left.max()
            right /= right.max()
        decay = (left * right).sum() / (left * self.inverse(right.copy(), False)).sum()
        return left[:, 0], right[:, 0], float(decay)

    def decays_faster(self, rate: float) -> bool:
        """Whether all modes do, however rare."""
        return self.generator.is_transient(self.leaving - rate, self.U, self.V)

    def sensitivity(self) -> float:
        """The relative change in the decay rate or the atom, for a unit change in psi."""
        left, right, decay = self.slowest_mode(_DEEP)
        change = (left * self._exposed).sum() / (left * right).sum() * (self.xi * right).sum()
        unseen = 1 / np.maximum(1 - self.unreturned, 0) if self.unreturned > 0.5 else 0.0
        return float(np.max([change / decay, self._rarely_empty, _SENSITIVE**2 * unseen]))

    def by_state(self, phases: Array) -> Array:
        """For these rows of weights on the phases, the weights on the likely states."""
        rising = phases * self.xi
        falling = np.zeros((len(rising), self.flow.falling))
        if (is_filled := rising.any(axis=1)).any():
            ones = np.ones((1, self.flow.falling))
            falling[is_filled] = self.flow.products(rising[is_filled], ones, _FOR_STATES)[0]
        return self.flow.times(falling, rising)

    @lazy
    def mass_by_state(self) -> Array:
        return self.flow.in_all_states(self.by_state(np.ones((1, len(self.xi)))))


def solve_tail(flow: Flow, drift: float) -> Tail:
    """The tail can hang on tiny entries of psi, as with Erlang stages. Then they are resolved."""
    floor = 1.0
    while True:
        tail = Tail(flow, drift, floor)
        if (sensitivity := tail.sensitivity()) * floor <= _SENSITIVE:
            return tail
        if floor == _EDGE:
            raise Unsuited("its tail depends on entries of psi that underflow")
        floor = max(_EDGE, min(floor**2, 1 / sensitivity))


class TailPiece(Piece):
    """Masses and moments come from solves. A subclass adds a way to exp(G x)."""

    def __init__(self, tail: Tail) -> None:
        self.tail = tail
        self.shortest_scale = 1 / tail.leaving.max()

    def in_states(self, by_phase: Scaled) -> Scaled:
        times = self.tail.by_state(by_phase.mantissas)
        return Scaled.of(self.tail.flow.in_all_states(times), by_phase.exponents)

    def mass(self, by_state: bool) -> Scaled:
        tail = self.tail
        return Scaled.of(tail.mass_by_state if by_state else tail.weights.sum().reshape(1, 1))

    def moments(self, order: int, height: float, depth: float, by_state: bool) -> Scaled:
        """The promise leaves room for the binomial formula."""
        tail = self.tail
        by_phase = moments.of_lifetime(tail.inverse, len(tail.xi), order)
        weighted = self.in_states(by_phase) if by_state else by_phase @ tail.weights[:, None]
        return moments.shifted(weighted, -height)
