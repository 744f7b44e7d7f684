"""The censored generator: that of a chain which is watched only in some of its states.

For the watched states w and the hidden ones h, it is the stochastic complement (Meyer, 1989)

    Q[w, w] + Q[w, h] (-Q[h, h])^-1 Q[h, w]

of which only the off-diagonal part is formed, so nothing is subtracted.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._door import killed_solver
from ..._util.arrays import sparse_entries, with_narrow_indices
from ..._util.memory import reserve
from ..._util.typing import Array, Indices
from .rates import Rates, off_diagonal_of, row_sums, rows_times, submatrix


class Censoring:
    """A state that is neither watched nor hidden kills the chain."""

    def __init__(self, off_diagonal: Rates, watched: Indices, hidden: Indices) -> None:
        killing = np.zeros(off_diagonal.shape[0])
        if len(watched) + len(hidden) < len(killing):
            kills = np.ones(len(killing))
            kills[watched] = kills[hidden] = 0
            killing = off_diagonal @ kills
        self.off_diagonal = submatrix(off_diagonal, watched, watched)
        self.killing = killing.take(watched)
        self.hidden_time = np.zeros(len(watched))  # for each unit of time in a watched state
        self._hidden = len(hidden)
        if not self._hidden:
            return
        among = submatrix(off_diagonal, hidden, hidden)
        onward = submatrix(off_diagonal, hidden, watched)
        self._into = submatrix(off_diagonal, watched, hidden)
        self._solve = killed_solver(among, row_sums(onward) + killing[hidden])
        sources = np.array([np.ones(len(hidden)), killing[hidden]]).T
        self.hidden_time, killed = (self._into @ self._solve(sources, False)).T.copy()
        self.killing = self.killing + killed
        self.off_diagonal = off_diagonal_of(self.off_diagonal + self._returns(among, onward))

    def _returns(self, among: Rates, onward: Rates) -> Rates:
        """The rates between watched states by way of the hidden ones."""
        if isinstance(onward, np.ndarray):
            exits = self._solve(np.array(onward, order="F"), False)
            return rows_times(self._into, np.ascontiguousarray(exits))
        return self._into @ self._sparse_exits(among, onward)

    def _sparse_exits(self, among: sp.csr_array, onward: sp.csr_array) -> sp.csr_array:
        """Where each hidden stay ends. Clusters that do not touch share the columns of a solve."""
        sources, targets, rates = sparse_entries(onward)
        width = onward.shape[1]
        cluster = connected_components(with_narrow_indices(among), directed=False)[1]
        offset = cluster.astype(np.int64) * width
        exits, exit_of = np.unique(offset[sources] + targets, return_inverse=True)
        first_exit = exits.searchsorted(offset)  # of each state's cluster
        column = exit_of - first_exit[sources]
        shape = len(cluster), int(column.max(initial=0)) + 1
        reserve(8.0 * shape[0] * shape[1], "Cutting out the states with the rate zero", "")
        rates_out = np.zeros(shape, order="F")
        rates_out[sources, column] = rates
        chances = self._solve(rates_out, False)
        sources, column = chances.nonzero()
        targets = exits[first_exit[sources] + column] % width
        return sp.csr_array((chances[sources, column], (sources, targets)), shape=onward.shape)

    def hidden_times(self, times: Array) -> Array:
        """The times in the hidden states that go with these rows of times in the watched ones."""
        if not (self._hidden and len(times)):
            return np.zeros((len(times), self._hidden))
        return self._solve(rows_times(times, self._into).T, True).T
