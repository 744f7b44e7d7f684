"""The validated equation, which methods may trust."""

import math
from typing import NamedTuple

import numpy as np

from .._kernels.vectors import dots, extremes
from .._operators.resolvent import Resolvent
from .._operators.structure import Structure
from .._operators.triplet import implied_base
from .._util.arrays import ones
from .._util.objects import lazy
from .._util.typing import Array, Solver, Triplet
from .coupling import Coupling

NEAR_ONE = 30  # powers of two within which rescaling would gain too little range to pay
_NO_SHIFT = 1e-200  # but enough for a block that is singular


def rate_scale(fastest: float) -> float:
    """The power of two that brings the fastest rate near one; one if it is near enough."""
    power = math.frexp(fastest)[1]
    return 1.0 if abs(power) < NEAR_ONE else 2.0 ** -max(power, -1000)


class Equation(NamedTuple):
    """The coefficients of XCX - XD - AX + B = 0, with valid shapes and signs."""

    A: Structure
    D: Structure
    B: Coupling
    C: Coupling

    def transposed(self) -> "Equation | None":
        """The equation of X.T, if it can be had."""
        A, D = self.D.transposed(), self.A.transposed()
        return Equation(A, D, self.B.transposed(), self.C.transposed()) if A and D else None

    def dual(self) -> "Equation":
        return Equation(self.D, self.A, self.C, self.B)

    def write_off_diagonal(self, out: Array) -> None:
        """Write the off-diagonal part of -W to `out`."""
        n = self.D.size
        self.D.write_off_diagonal(out[:n, :n])
        self.A.write_off_diagonal(out[n:, n:])
        out[:n, n:], out[n:, :n] = self.C.block(), self.B.block()


class Side:
    """A or D, with its rows of the triplet of W. `coupling` and `across` are B and u1 for A."""

    def __init__(
        self, matrix: Structure, u: Array, v: Array, coupling: Coupling, across: Array
    ) -> None:
        self.matrix, self.u, self.v = matrix, u, v
        self._coupling, self._across = coupling, across
        self.slowest, self.fastest = extremes(matrix.base, 0.0)  # as stored, and not zero

    @lazy
    def leak(self) -> Array:
        """(u, leak) is a triplet of the block alone."""
        leak = self._coupling.product(self._across[None])[0]
        leak += self.v
        return leak

    @lazy
    def base(self) -> Array:
        """The diagonal term that the triplet defines."""
        return implied_base(self.matrix, self.u, self.leak)

    @lazy
    def spectrum(self) -> tuple[float, float]:
        """Gershgorin's bounds on the real parts of the block's eigenvalues."""
        rate = self.leak / self.u
        return extremes(rate)[0], extremes(2 * self.base - rate)[1]

    @lazy
    def mean_rates(self) -> tuple[float, float]:
        """Of leaving the block, and of crossing to the other one."""
        weights = ones(len(self.u))[None]
        leaving = dots(weights, self.leak[None], self.u).item() / len(self.u)
        lost = dots(weights, self.v[None], self.u).item() / len(self.u)
        return leaving, max(leaving - lost, 0.0)

    @lazy
    def least_rate(self) -> float:
        """A bound below those eigenvalues: one over the longest mean stay in the block."""
        stays = self.solver(_NO_SHIFT)(self.u[:, None] * _NO_SHIFT**0.5, False)[:, 0] / self.u
        return _NO_SHIFT**0.5 / extremes(stays)[1]

    def solver(self, shift: float) -> Solver:
        return self.matrix.factor(self.u, self.leak + shift * self.u)

    def resolvent(self, trans: bool, count: int, probes: list[Array]) -> Resolvent:
        return self.matrix.resolvent(self.u, self.leak, self.base, trans, count, probes)


class Problem(NamedTuple):
    """An equation with the triplet of its W. If `transposed`, the caller asked for X.T."""

    equation: Equation
    a: Side
    d: Side
    transposed: bool

    @classmethod
    def of(cls, equation: Equation, u: Array, v: Array, transposed: bool = False) -> "Problem":
        A, D, B, C = equation
        n = D.size
        u1, u2 = u[:n], u[n:]
        return cls(equation, Side(A, u2, v[n:], B, u1), Side(D, u1, v[:n], C, u2), transposed)

    @property
    def shape(self) -> tuple[int, int]:
        return self.equation.B.shape

    @property
    def triplet(self) -> Triplet:
        """New copies of u and v."""
        return np.concatenate([self.d.u, self.a.u]), np.concatenate([self.d.v, self.a.v])

    @property
    def entrywise(self) -> bool:
        """Whether A and D allow accuracy in each entry."""
        return self.equation.A.entrywise and self.equation.D.entrywise

    def dual(self) -> "Problem":
        return Problem(self.equation.dual(), self.d, self.a, self.transposed)

    def normalized(self) -> tuple["Problem", float]:
        """The same X from rates near one, so that only tiny entries underflow; and the factor."""
        factor = rate_scale(max(self.a.fastest, self.d.fastest))
        if factor == 1:
            return self, 1.0
        A, D, B, C = self.equation
        scaled_A, scaled_D = A.scaled(factor), D.scaled(factor)
        if scaled_A is None or scaled_D is None:
            return self, 1.0
        equation = Equation(scaled_A, scaled_D, B.scaled(factor), C.scaled(factor))
        u, v = self.triplet
        return Problem.of(equation, u, v * factor, self.transposed), factor
