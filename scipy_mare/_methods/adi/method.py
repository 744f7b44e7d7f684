"""Low-rank ADI: when to stop, and when to start again with more caution."""

import math
from collections.abc import Callable

from ..._accuracy.promise import FULL_ACCURACY
from ..._equation.problem import Problem
from ..._equation.solution import Solution
from ..._util.arrays import EPS
from ..._util.memory import fits, reserve
from ..forecast import Forecast, forecast
from ..iteration import FEWER_STEPS, Breakdown, Iteration, Rounding, Settings, depth_roundings
from . import factors
from .caution import FIXED, STRICT, USUAL, Caution, schedule_for
from .error import ErrorMonitor, Figures
from .rounding import RoundingAccount
from .step import AdiState

_TOLERATED_CANCELLATION = 16.0  # at full accuracy
_FEWEST_STEPS = 8  # for which memory must suffice
_MEMORY_CHECK = 16  # steps from one to the next
_SUNK, _NOISE = 1e-8, 1e-13  # a shift beside the top, and an increment, at which a gap is rounding
_PATIENCE = 4  # times the steps that a more cautious attempt should need
_LOOSEST = 1e3  # the most by which one loose bound puts off the next


def _ample_steps(forecast: Forecast) -> int:
    """A sweep at full accuracy and a sparse second one. Terms beyond these must be copied."""
    sweeps = 16 + 3.75 * math.log(4 + 4 * forecast.stiffness)
    held_up = 160 + 1.3 * forecast.depth if forecast.depth else 0
    return math.ceil(sweeps + held_up)


class Adi(Iteration):
    """Each step costs one factorization of A and of D, and adds p terms to X.

    An attempt that cancels or diverges is started again from X = 0, with more caution. If that
    does not pay, one that merely cancelled is repeated, and stands.
    """

    name, most_steps, reliability, signed, takes_shifts = "adi", 10_000, 1, True, False

    @staticmethod
    def expected_steps(forecast: Forecast) -> int:
        sweep = 4 + 4.5 * math.log(4 + 4 * forecast.stiffness)
        return math.ceil(sweep + 1.3 * forecast.depth)

    @staticmethod
    def storage(problem: Problem, steps: int) -> float:
        terms = factors.storage(problem.shape, problem.equation.B.rank, steps)
        return AdiState.storage(problem) + terms

    @classmethod
    def cost(cls, problem: Problem, steps: int) -> float:
        A, D, B, C = problem.equation
        (factor_a, solve_a), (factor_d, solve_d) = A.costs(), D.costs()
        size, count = sum(problem.shape), B.rank + C.rank
        if not fits(cls.storage(problem, min(steps, _FEWEST_STEPS))):
            return math.inf
        solves = (count + 3) * solve_a + (count + 1) * solve_d
        mixing = size * (4 + 5 * B.rank + 2 * count + count**2 / 8) + 2 * count**3
        dense = cls.storage(problem, steps) > 2 * math.prod(problem.shape)
        adding = dense * B.rank * math.prod(problem.shape) / 12
        return 8e5 + steps * (5e4 + factor_a + factor_d + solves + mixing + adding)

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        _, _, B, C = problem.equation
        reserve(
            self.storage(problem, _FEWEST_STEPS),
            f'"adi", with B and C of rank {B.rank} and {C.rank},',
            "Large problems need B and C of low rank.",
        )
        self._cautions, self._steps = [USUAL, STRICT, FIXED], 0
        self._converged: Caution | None = None  # that of an attempt which cancelled too much
        self._deadline = math.inf  # the step at which to return to it
        self._start()

    def _start(self) -> None:
        problem, settings = self.problem, self.settings
        self._caution = self._cautions.pop(0)
        self._schedule = schedule_for(problem, settings, self._caution)
        self._taken, self._restart_due, self.horizon = 0, False, 0.0
        self.cancellation, self._increment, self._estimate, self._looseness = 1.0, 1.0, 1.0, 1.0
        self._state, self._account = AdiState(problem, settings.workers), RoundingAccount()
        self._terms, self._monitor = self._followers()

    def _followers(self) -> tuple[factors.Terms, ErrorMonitor]:
        """What takes in the terms of each step, and what judges their error."""
        problem = self.problem
        expected = _ample_steps(forecast(problem, self.settings.floor))
        while expected > 1 and not self._has_room(expected):
            expected //= 2
        terms = factors.Terms(problem.shape, problem.equation.B.rank, expected)
        return terms, ErrorMonitor(problem, self.settings.floor, self._state, terms)

    def step(self) -> float:
        if self._steps >= self._deadline:
            self._go_back()
        if self._restart_due:
            self._start()
        self._steps += 1
        try:
            self._estimate = self._judge(self._advance())
        except FloatingPointError:
            self._recover()
        return self._estimate

    def _advance(self) -> Figures:
        state, schedule = self._state, self._schedule
        if self._taken % _MEMORY_CHECK == 0 and not self._has_room(self._taken + _MEMORY_CHECK):
            raise Breakdown(f"its factors have reached the memory limit. {FEWER_STEPS}")
        s, t = schedule.next(state.low_a, state.low_d)
        left, right = self._terms.room()
        state.step(s, t, left, right, schedule.foresee)
        self._terms.accept()
        self._taken += 1
        self.horizon = schedule.horizon
        schedule.follow(left, right, state.low_a, state.low_d)
        figures = self._monitor.follow(left, right, schedule.slowest_rate())
        self._increment = figures.increment
        was_critical = self._account.nearly_critical
        growth = schedule.growth(figures.increment)
        self._account.add(state.kernel, figures, growth, schedule.decay, schedule.descending)
        if self._account.nearly_critical and not was_critical:
            self._monitor.survey()  # to bring the entry that grows the most into the sample
            self._monitor.bound(Figures(0.0, 1.0), 2 * figures.increment)
        return figures

    def _has_room(self, steps: float) -> bool:
        return fits(self.storage(self.problem, math.ceil(steps)))

    def _recover(self) -> None:
        schedule = self._schedule
        sunk = schedule.relative_level < _SUNK
        if sunk and self._increment < _NOISE and not schedule.floor:
            schedule.raise_floor(self._estimate)  # the gap is at fault, not X
        elif self._cautions:
            self._restart_due, self._estimate = True, math.inf
        elif self._converged:
            self._go_back()
        else:
            raise Breakdown('it diverged with every choice of shifts. Try "adda".') from None

    def _go_back(self) -> None:
        self._cautions = [self._converged] if self._converged else []
        self._converged, self._deadline = None, math.inf
        self._restart_due, self._estimate = True, math.inf

    def _depth(self) -> float:
        return depth_roundings(self._monitor.smallest, self._monitor.largest)

    def _weights(self) -> Figures:
        """What takes each figure to an error."""
        # A tiny entry gathers the residual from all along the path that leads to it.
        # Paths and sweeps gather rounding too, and there is no use in going far below that.
        roundings = self.settings.target / EPS
        path = max(min(self._depth() / 8, roundings / 4), 1.0)
        slack = max(self._schedule.descents / (4 * roundings), 1.0)
        return Figures(path / slack, max(self._schedule.unseen, 0.25) / slack)

    def _judge(self, figures: Figures) -> float:
        """Confirm what the sample claims, plan the next steps, and return the estimate."""
        target, weights = self.settings.target, self._weights()
        sampled = max(weights.residual * figures.residual, weights.increment * figures.increment)
        estimate = sampled * self._looseness
        if estimate <= target:
            estimate = self._confirmed(sampled)
        enough = target / weights.residual / self._looseness
        self._schedule.review(estimate, *figures, enough)
        return estimate

    def _confirmed(self, sampled: float) -> float:
        target, monitor = self.settings.target, self._monitor
        monitor.survey()
        worst = monitor.bound(self._weights(), target)
        if worst.attained > target:
            self._put_off(1.0)
            return worst.attained
        if worst.bound > target:  # the bound is loose, so wait until it can pass
            self._looseness = min(worst.bound / max(sampled, EPS**2), _LOOSEST * self._looseness)
            return worst.bound
        self.cancellation = monitor.cancellation()
        if self.cancellation <= max(_TOLERATED_CANCELLATION, target / FULL_ACCURACY / 4):
            return worst.bound if target <= FULL_ACCURACY else self._despite_cancellation()
        self._restart_due = self._plan_another_start()
        return math.inf if self._restart_due else worst.bound

    def _put_off(self, looseness: float) -> None:
        """A bound has failed. It costs many steps, so let the sample gain a margin first."""
        self._looseness = max(looseness, self._looseness, min(2 * self._looseness, _LOOSEST))

    def _despite_cancellation(self) -> float:
        """The estimate under a loose tol, where more steps make up for cancellation."""
        target = self.settings.target
        worst = self._monitor.bound(self._weights(), target / self.cancellation)
        if worst.bound * self.cancellation <= target:
            return worst.bound  # beside the sizes, as ever: the verdict counts the cancellation
        self._put_off(self.cancellation)
        return worst.bound * self.cancellation

    def _plan_another_start(self) -> bool:
        """Return whether it is affordable."""
        if not self._cautions:
            return False
        if self._cautions[0] is FIXED:
            needed = self._schedule.safe_steps
        else:
            needed = self._taken * self._cautions[0].density
        last = self.settings.steps - self._taken  # which leaves the steps to go back
        if self._steps + needed > last or not self._has_room(needed):
            return False
        self._converged = self._caution
        self._deadline = min(self._steps + _PATIENCE * needed, last)
        return True

    def snapshot(self) -> Callable[[], Solution]:
        return self._terms.snapshot()

    def result(self) -> Solution:
        return self._terms.result()

    def rounding(self) -> Rounding:
        return self._account.total(self._schedule.descents, self._depth(), self.cancellation)
