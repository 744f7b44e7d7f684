"""The projected equation, J y' = S y, solved by its modes. J is 1 for the first unknowns, else -1.

Some modes decay from zero and the others from the top. Each kind is an invariant subspace from an
ordered Schur form, and its exponential is taken only in the direction in which it decays. The drift
must not be positive, so that what is tiny at the top comes out of products alone.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs, schur, solve_triangular

from ..._kernels.scaled_rows import Scaled
from ..._util.typing import Array, Complex, Mask
from .._markov.uniformization import Kind
from .exponential import Exponential, times

_UNDERFLOW = 700.0  # e-foldings
_GROWTH = 2.0  # e-foldings by which a mode may grow across the buffer

_gesv, _trsen = get_lapack_funcs(("gesv", "trsen"), dtype=complex)


def _solved(matrix: Complex, right: Complex) -> Complex:
    *_, solution, info = _gesv(matrix, right)
    if info:
        raise np.linalg.LinAlgError("the projected equation is singular")
    return solution


def _count_from_zero(real_parts: Array, rising: int, capacity: float) -> int:
    """Of the sorted modes. Near zero drift, two that are almost alike must stay together."""
    gaps = np.diff(real_parts, prepend=-math.inf, append=math.inf)
    if capacity == math.inf or gaps[rising] * capacity >= _GROWTH / 2:
        return rising
    least, most = real_parts.searchsorted([-_GROWTH / capacity, _GROWTH / capacity])
    return int(least + gaps[least : most + 1].argmax())


class _Family(NamedTuple):
    """y = basis exp(T d) coefficients, at the distance d from its end."""

    basis: Complex
    T: Complex
    exponential: Exponential

    def rows(self, vector: Complex, distances: Array, deep: bool) -> Scaled:
        found = self.exponential.at(vector, distances, deep)
        return Scaled.of(times(found.vectors, self.basis.T).real.copy(), found.exponents)

    def slope(self, vector: Complex) -> Complex:
        return times(vector[None], self.T.T)[0]

    def change(self, vector: Complex, distances: Array) -> Scaled:
        """From its end to each distance."""
        integrals = self.exponential.integral(self.slope(vector), distances)
        return Scaled.of(times(integrals, self.basis.T).real.copy())


class Modes:
    """`inflow` is y at zero, for the first unknowns. The others are zero at the top.

    The Schur form is that of the resolvent at i `shift`. A mode then has an error beside that shift
    if it is slow, and not beside the fastest of all.
    """

    def __init__(self, S: Array, inflow: Array, capacity: float, shift: float) -> None:
        size, rising = len(S), len(inflow)
        self.matrix = np.vstack([S[:rising], -S[rising:]])
        self.rising = rising
        self.shift = shift
        identity = np.eye(size, dtype=complex)
        resolvent = _solved(self.matrix - 1j * shift * identity, identity)
        self._schur = schur(resolvent, "complex")
        eigenvalues = 1j * shift + 1 / self._schur[0].diagonal()
        order = np.argsort(eigenvalues.real)
        count = _count_from_zero(eigenvalues.real[order], rising, capacity)
        self.decay = abs(min(eigenvalues.real[order[rising - 1]], 0.0))
        self.least_moduli = np.sort(abs(eigenvalues))[:2]
        self._capacity = capacity if self.decay * capacity < _UNDERFLOW else math.inf
        self.has_top = self._capacity < math.inf
        is_from_zero = np.isin(np.arange(size), order[:count])

        self._low = low = self._family(is_from_zero, 1)
        self._high: _Family | None = None
        if not self.has_top:
            self._from_zero = _solved(low.basis[:rising], inflow.astype(complex))
        else:
            self._high = high = self._family(~is_from_zero, -1)
            at_zero = [low.basis[:rising], times(high.basis[:rising], high.exponential.across())]
            at_top = [times(low.basis[rising:], low.exponential.across()), high.basis[rising:]]
            ends = np.r_[inflow, np.zeros(size - rising, complex)]
            coefficients = _solved(np.block([at_zero, at_top]), ends)
            self._from_zero, self._from_top = np.split(coefficients, [count])

        self.at_zero = self.at(np.zeros(1), np.full(1, capacity)).value()[0]
        self.at_zero[:rising] = inflow
        self.at_top = np.zeros(size)
        if self._high:
            self.at_top[:rising] = self.at(np.full(1, capacity), np.zeros(1)).value()[0, :rising]
        del self._schur

    def _family(self, is_chosen: Mask, sign: int) -> _Family:
        count = int(is_chosen.sum())
        form, vectors, *_ = _trsen(is_chosen, *self._schur, job="N")
        identity = np.eye(count)
        inverse = solve_triangular(form[:count, :count], identity) if count else identity
        T = sign * (inverse + 1j * self.shift * identity)
        return _Family(vectors[:, :count].copy(), T, Exponential(T, self._capacity))

    def at(self, heights: Array, depths: Array, deep: bool = True) -> Scaled:
        found = self._low.rows(self._from_zero, heights, deep)
        return found + self._high.rows(self._from_top, depths, deep) if self._high else found

    def evaluate(self, kind: Kind, heights: Array, depths: Array, deep: bool) -> Scaled:
        """-y', or its integral from zero or to the top. Next to an end, nothing is subtracted."""
        low, high = self._low, self._high
        if kind == "pdf":
            found = low.rows(-low.slope(self._from_zero), heights, deep)
            return found + high.rows(high.slope(self._from_top), depths, deep) if high else found
        across = np.full(1, self._capacity)
        if kind == "cdf":
            found = low.change(-self._from_zero, heights)
            if high:
                found += high.rows(-self._from_top, depths, deep)
                found += high.rows(self._from_top, across, deep)
            return found
        found = low.rows(self._from_zero, heights, deep)
        if high:
            found += low.rows(-self._from_zero, across, deep)
            found += high.change(self._from_top, depths)
        return found
