"""Shifted solves on a block of vectors that is updated in place."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._kernels import vectors
from .._util.typing import Array

_GATHERING = 8  # probes of a whole block, which cost more than gathering some of its columns


class Resolvent(ABC):
    """Holds `state`, and applies (M + shift)^-1, or its transpose, to all of it.

    A caller first asks for `moments`, then says how to `advance`. It never sees the solutions,
    so a structure is free not to store them.
    """

    state: Array
    prepared: float | None = None  # the shift for which `moments` has next to nothing left to do

    @abstractmethod
    def moments(self, shift: float) -> Array:
        """The inner product of each probe with each solution."""

    @abstractmethod
    def advance(self, mix: Array, keep: Array, out: Array, next_shift: float) -> None:
        """Add the first rows of mix @ solutions to keep * state, and write the rest to `out`.

        `next_shift` is a guess. A wrong one costs time, and changes no result.
        """


class _Probes:
    """The first block is a factor of C. In a sparse chain, most of its columns are zero."""

    def __init__(self, blocks: list[Array]) -> None:
        factor, *others = blocks
        self._support = np.flatnonzero(factor.any(axis=0))
        n = factor.shape[1]
        is_local = len(factor) * (n - len(self._support)) > _GATHERING * n
        self._local = factor.take(self._support, axis=1) if is_local else None
        self._whole = np.vstack(others if is_local else blocks)

    def dots(self, rows: Array) -> Array:
        whole = vectors.dots(self._whole, rows)
        if self._local is None:
            return whole
        local = vectors.dots(self._local, rows.take(self._support, axis=1))
        return np.concatenate([local, whole])


class StoredResolvent(Resolvent):
    """`solve(shift, b, x)` writes the solution for each row of b to x."""

    def __init__(
        self, solve: Callable[[float, Array, Array], None], count: int, probes: list[Array]
    ) -> None:
        self._solve, self._probes = solve, _Probes(probes)
        self.state = np.zeros((count, probes[0].shape[1]))
        self._solved = np.empty_like(self.state)

    def moments(self, shift: float) -> Array:
        self._solve(shift, self.state, self._solved)
        return self._probes.dots(self._solved)

    def advance(self, mix: Array, keep: Array, out: Array, next_shift: float) -> None:
        vectors.combine(mix, self._solved, keep, self.state, out)
