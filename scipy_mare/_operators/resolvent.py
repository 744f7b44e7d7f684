"""Shifted solves on a block of vectors that is updated in place."""

from collections.abc import Callable

import numpy as np

from .._kernels import rows
from .._typing import Array, Solver


class Resolvent:
    """Holds `state`, and applies (M + shift)^-1, or its transpose, to all of it.

    A caller first asks for `moments`, then says how to `advance`. It never sees the solutions,
    so a structure is free not to store them.
    """

    def __init__(
        self, solver: Callable[[float], Solver], trans: bool, count: int, probes: list[Array]
    ) -> None:
        self._solver, self._trans = solver, trans
        self._probes = np.vstack(probes)
        self.state = np.zeros((count, self._probes.shape[1]))
        self._solved = np.empty_like(self.state)

    def moments(self, shift: float) -> Array:
        """The inner product of each probe with each solution."""
        np.copyto(self._solved, self.state)
        solved = self._solver(shift)(self._solved.T, self._trans)
        self._solved = np.require(solved.T, np.float64, ["C", "W"])
        return rows.dots(self._probes, self._solved)

    def advance(self, mix: Array, keep: Array, out: Array) -> None:
        """Add the first rows of mix @ solutions to keep * state, and write the rest to `out`."""
        rows.combine(mix, self._solved, keep, self.state, out)
