"""Run methods: step limits, the callback, progress, errors and warnings are all handled here."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from .._inputs import Options
from .._memory import TooLargeError
from .._problem import Problem
from .._results import ConvergenceError, MareInfo, Step
from .._solution import LowRankSolution, Solution, in_form
from .choice import METHODS, Attempt, attempts
from .iteration import PROMISE, Breakdown, Iteration, Settings, dual_settings
from .stopping import StoppingTest, truncation_target


class Outcome(NamedTuple):
    X: Solution
    info: MareInfo
    warning: str = ""
    interrupted: bool = False


def zero_outcome(shape: tuple[int, int], options: Options) -> Outcome:
    X = LowRankSolution(np.empty((shape[0], 0)), np.empty((shape[1], 0)))
    method = "adi" if options.method == "auto" else options.method
    return Outcome(in_form(X, options.factored), MareInfo(method, 0, 0.0, "entrywise", ()))


class _Run:
    """One iteration, taken to its end."""

    def __init__(self, method: str, iteration: Iteration, options: Options) -> None:
        self._method, self._iteration, self._options = method, iteration, options
        self._history: list[float] = []
        self._estimate = math.inf

    def _shaped(self, X: Solution) -> Solution:
        return in_form(X.T if self._iteration.problem.transposed else X, self._options.factored)

    def _outcome(self, interrupted: bool = False) -> Outcome:
        iteration, tol, stop = self._iteration, self._options.tol, self._options.stop
        error = self._estimate + iteration.rounding()
        entrywise_error = error * iteration.cancellation
        allowed = PROMISE if tol is None else 10 * tol if stop == "auto" else math.sqrt(tol)
        entrywise, warning = iteration.problem.entrywise, ""
        if entrywise and not interrupted and entrywise_error > max(allowed, PROMISE):
            entrywise = False
            if iteration.cancellation > 10:
                cause, remedy = "terms cancel in the smallest entries", 'Try method="adda" or "dadda".'
            elif stop != "auto":
                cause, remedy = f"stop={stop!r} passed too early", 'Use stop="auto".'
            else:
                cause, remedy = "rounding errors built up over many steps", 'Try method="adda".'
            warning = (
                f'The result of "{self._method}" is accurate in norm only: {cause}, and the '
                f"relative error of an entry may be {entrywise_error:.1e}. {remedy}"
            )
        info = MareInfo(
            self._method,
            len(self._history),
            entrywise_error if entrywise else error,
            "entrywise" if entrywise else "normwise",
            tuple(self._history),
        )
        return Outcome(self._shaped(iteration.result()), info, warning, interrupted)

    def _failure(self, reason: str) -> ConvergenceError:
        X, info, *_ = self._outcome(interrupted=True)
        figure = f", with a stopping figure of {info.history[-1]:.1e}" if info.history else ""
        message = f'"{self._method}" did not converge after {info.nit} steps{figure}: {reason}'
        return ConvergenceError(message, X, info)

    def finish(self, callback: Callable[[Step], object] | None, label: str = "") -> Outcome:
        iteration, options = self._iteration, self._options
        test = StoppingTest(iteration, options.stop, options.tol)
        for nit in range(1, iteration.settings.steps + 1):
            try:
                self._estimate = iteration.step()
            except (Breakdown, FloatingPointError, LinAlgError) as error:
                raise self._failure(str(error)) from None
            figure = test.figure(self._estimate)
            self._history.append(figure)
            if options.disp:
                print(f"{self._method}{label} step {nit}: {figure:.2e}", flush=True)
            if callback is not None:
                form = iteration.snapshot()
                try:
                    callback(Step(nit, figure, lambda form=form: self._shaped(form())))  # type: ignore[misc]
                except StopIteration:
                    return self._outcome(interrupted=True)
            if test.passed(figure, self._estimate):
                return self._outcome()
            if test.stalled():
                raise self._failure("rounding keeps the figure above tol. Use a larger tol, or None.")
        raise self._failure("it reached maxiter. Allow more steps, or try another method.")


def _solve_with(attempt: Attempt, problem: Problem, options: Options) -> Outcome:
    method = METHODS[attempt.method]
    steps = options.maxiter or method.most_steps
    target = truncation_target(problem, options.stop, options.tol)
    settings = Settings(target, min(steps, attempt.steps or steps), options.shifts)
    shape = problem.shape[::-1] if problem.transposed else problem.shape
    iteration = None
    if problem.equation.B.is_zero():
        primal = zero_outcome(shape, options)
    else:
        iteration = method(problem, settings)
        primal = _Run(attempt.method, iteration, options).finish(options.callback)
    if not options.dual or primal.interrupted:
        return primal
    if problem.equation.C.is_zero():
        dual = zero_outcome(shape[::-1], options)
    else:
        iteration = iteration.dual() if iteration else method(problem.dual(), dual_settings(settings))
        try:
            dual = _Run(attempt.method, iteration, options).finish(None, " (dual)")
        except ConvergenceError as error:
            info = replace(error.info, dual=error.x)
            raise ConvergenceError(f"On the dual equation, {error}", primal.X, info) from None
    info = replace(
        primal.info,
        method=attempt.method,
        dual=dual.X,
        error_estimate=max(primal.info.error_estimate, dual.info.error_estimate),
        accuracy=max(primal.info.accuracy, dual.info.accuracy),
    )
    return Outcome(primal.X, info, primal.warning or dual.warning)


def solve_problem(problem: Problem, options: Options) -> Outcome:
    problem, factor = problem.normalized()
    if options.shifts is not None:
        alpha, beta = options.shifts[::-1] if problem.transposed else options.shifts
        options = options._replace(shifts=(alpha / factor, beta / factor))
    if options.method != "auto":
        return _solve_with(Attempt(options.method), problem, options)
    if problem.equation.B.is_zero() and (not options.dual or problem.equation.C.is_zero()):
        return _solve_with(Attempt("adi"), problem, options)
    doubtful: Outcome | None = None
    failure: Exception | None = None
    basis = problem.dual() if problem.equation.B.is_zero() else problem
    for attempt in attempts(basis, options.shifts is not None):
        try:
            outcome = _solve_with(attempt, problem, options)
        except ConvergenceError as error:
            if error.info.nit == options.maxiter:
                raise
            failure = error
        except TooLargeError as error:
            failure = failure or error
        else:
            if not outcome.warning or options.stop != "auto":
                return outcome
            doubtful = doubtful or outcome
    if doubtful is None:
        raise failure or RuntimeError("no method was tried")
    return doubtful
