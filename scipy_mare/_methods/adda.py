"""Accurate ADDA (Xue and Li, 2017): dense doubling, for B and C of any rank."""

import copy
import math
from collections.abc import Callable

from .._equation.problem import Problem
from .._equation.solution import Solution
from .._kernels.adda_step import Doubling
from .._util.arrays import EPS
from .._util.memory import fits, reserve
from .doubling import (
    deepest_roundings,
    doubling_rounding,
    doubling_shifts,
    doubling_steps,
)
from .iteration import LEAST_ROUNDINGS, Iteration, Rounding, Settings, dual_settings


def dense_cost(shape: tuple[int, int], steps: int) -> float:
    small, large = sorted(shape)
    size, step = small + large, large**3 + 2 * large**2 * small + 4 * small**2 * (large + small)
    return 1.2e5 + (size**3 + steps * step) / 22 + size**2 * (25 + 8 * steps)


class Adda(Iteration):
    """Each step costs O((m + n)^3), and covers twice the time span of the one before."""

    name, reliability = "adda", 2
    most_steps = 1100  # enough to double from the fastest rate of float64 to the slowest
    expected_steps = staticmethod(doubling_steps)

    @staticmethod
    def storage(problem: Problem, steps: int) -> float:
        return 4.0 * sum(problem.shape) ** 2

    @classmethod
    def cost(cls, problem: Problem, steps: int) -> float:
        return dense_cost(problem.shape, steps) if fits(cls.storage(problem, steps)) else math.inf

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        m, n = problem.shape
        reserve(
            self.storage(problem, 1),
            f'The dense method "adda", with m + n = {m + n},',
            'Give B and C as low-rank factors, and use method="adi".',
        )
        # The kernel inverts a matrix of the size of its D, so hand it the smaller side as D.
        self._upper = m < n
        ordered = problem.dual() if self._upper else problem
        self._state = Doubling(*ordered.shape, settings.atol)
        ordered.equation.write_off_diagonal(self._state.N)

        def choose_shifts(large_side: float, small_side: float) -> tuple[float, float]:
            if self._upper:
                t, s = doubling_shifts(small_side, large_side, settings.shifts)
            else:
                s, t = doubling_shifts(large_side, small_side, settings.shifts)
            return s, t

        self._state.start(*ordered.triplet, choose_shifts)
        self._catching_up = False

    def step(self) -> float:
        stepping, self._catching_up = not self._catching_up, False
        estimate = self._state.advance(self._upper, stepping)
        self.horizon = self._state.horizon
        return estimate

    def snapshot(self) -> Callable[[], Solution]:
        X = self._state.iterate(self._upper)
        return lambda: X

    def rounding(self) -> Rounding:
        state = self._state
        depth = deepest_roundings(state.iterate(self._upper), self.settings.floor)
        of_terms = EPS * (LEAST_ROUNDINGS + state.steps)
        return Rounding(of_terms, EPS * depth, doubling_rounding(state.exposure, depth))

    def dual(self) -> Iteration:
        twin = copy.copy(self)
        twin.problem, twin.settings = self.problem.dual(), dual_settings(self.settings)
        twin._upper, twin._catching_up = not self._upper, True
        return twin
