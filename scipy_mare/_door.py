"""All that `fluid/` asks of the solver, in the terms of Markov chains.

A chain is given by its off-diagonal rates, dense or CSR, and the rate at which each state is
killed. These define its diagonal. All of them must be trusted: nothing is validated here.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from ._driver.results import ConvergenceError
from ._driver.run import solve_problem
from ._driver.shortcut import solve_small_chain
from ._equation.coupling import WholeCoupling
from ._equation.problem import Equation, Problem
from ._inputs import DEFAULTS, read_equation, with_triplet
from ._kernels import vectors
from ._kernels.dense_chains import negated
from ._methods.adi.products import ProductRun, solve_products
from ._methods.iteration import Breakdown
from ._operators.convert import sparse_structure
from ._operators.dense import factor_dense
from ._operators.triplet import REPAIR, SLACK
from ._operators.updated import factor_updated
from ._util.arrays import EPS, ones
from ._util.memory import TooLargeError
from ._util.typing import Array, Solver

__all__ = [
    "REPAIR",
    "SLACK",
    "SparseGenerator",
    "SparseRiccati",
    "first_returns",
    "killed_solver",
]


def first_returns(off_diagonal: Array, killing: Array, falling: int) -> tuple[Array, float]:
    """Psi of a dense chain at unit speed, and its relative error. The first states go down."""
    if (psi := solve_small_chain(off_diagonal, killing, falling)) is not None:
        return psi, EPS
    if falling in (0, len(killing)):
        return np.zeros((len(killing) - falling, falling)), 0.0
    W = np.diag(vectors.row_sums(off_diagonal) + killing) - off_diagonal
    down, up = slice(falling), slice(falling, None)
    equation = read_equation(W[up, up], W[down, down], off_diagonal[up, down], -W[down, up])
    try:
        psi, info, _ = solve_problem(with_triplet(equation, (np.ones(len(W)), killing)), DEFAULTS)
    except ConvergenceError as error:  # whose advice is for a caller of the solver
        message = "The Riccati equation of this queue did not converge. Give the queue a capacity."
        raise ConvergenceError(message, error.x, error.info) from None
    return np.ascontiguousarray(psi), info.error_estimate


def killed_solver(off_diagonal: Any, killing: Array) -> Solver:
    """Solves with minus the generator, by GTH."""
    if isinstance(off_diagonal, np.ndarray):
        return factor_dense(negated(off_diagonal), ones(len(killing)), killing)
    return SparseGenerator(off_diagonal).solver(killing)


class SparseGenerator:
    """Off-diagonal rates whose pattern is analysed once, for solves with any killing rates."""

    def __init__(self, off_diagonal: sp.csr_array) -> None:
        self._structure = sparse_structure(off_diagonal, off_diagonal.sum(axis=1), "the generator")

    def product(self, rows: Array) -> Array:
        """The off-diagonal rates times each row."""
        return self._structure.off_product(rows)

    def seconds(self) -> tuple[float, float]:
        """Roughly, for one factorization and for one solve."""
        factorization, solve = self._structure.costs()
        return 1e-9 * factorization, 1e-9 * solve

    def solver(self, killing: Array) -> Solver:
        try:
            return self._structure.factor(np.ones(len(killing)), killing)
        except TooLargeError:  # whose advice is for a caller of the solver
            raise TooLargeError("its sparse factors fill in beyond the memory limit") from None

    def updated_solver(self, U: Array, V: Array, killing: Array) -> Solver:
        """For the chain that also has the nonnegative rates U.T @ V."""
        return factor_updated(self._structure, U, V, killing)

    def is_transient(self, diagonal: Array, *update: Array) -> bool:
        """Whether diag(diagonal), less all rates and perhaps U.T @ V, is a nonsingular M-matrix."""
        try:
            solve = self._structure.factor(None, diagonal)
            if update:
                U, V = update
                spread = np.ascontiguousarray(solve(U.copy().T, False).T)
                factor_dense(np.eye(len(U)) - vectors.dots(V, spread), None, np.ones(len(U)))
        except LinAlgError:
            return False
        return True


class SparseRiccati:
    """The equation of `first_returns` for a sparse chain. Only products with Psi are formed."""

    def __init__(self, off_diagonal: sp.csr_array, killing: Array, falling: int) -> None:
        leaving = off_diagonal.sum(axis=1) + killing
        down, up = slice(falling), slice(falling, None)
        A = sparse_structure(off_diagonal[up, up], leaving[up], "the generator")
        D = sparse_structure(off_diagonal[down, down], leaving[down], "the generator")
        B = WholeCoupling(off_diagonal[up, down], EPS)
        C = WholeCoupling(off_diagonal[down, up], EPS)
        self._problem = Problem.of(Equation(A, D, B, C), np.ones(len(killing)), killing)
        self.ranks = B.rank, C.rank

    def storage(self) -> float:
        return ProductRun.storage(self._problem, 1)

    def seconds(self, steps: int) -> float:
        return 1e-9 * ProductRun.cost(self._problem, steps)

    @property
    def turning_factors(self) -> tuple[Array, Array]:
        """The rates C from the falling states to the rising ones are left.T @ right."""
        return self._problem.equation.C.factors

    def falling_solver(self) -> Solver:
        """Solves with D, minus the block of the generator on the falling states."""
        return self._problem.d.solver(0.0)

    def products(
        self, left: Array, right: Array, weights: Array, floor: float
    ) -> tuple[Array, Array]:
        """left @ Psi and right @ Psi.T, as `solve_products` has them."""
        try:
            return solve_products(self._problem, left, right, weights, floor)
        except Breakdown:
            raise LinAlgError("its Riccati equation could not be solved") from None
