"""Time, memory, steps and true error of each method."""

import inspect

import numpy as np

from scipy_mare import solve_continuous_mare

from . import problems
from .problems import sizes

METHODS = ["auto", "adda", "dadda", "adi"]
FLUID_TABLE = [(9 * n, n) for n in (2, 10, 20, 60, 100, 200, 400, 800, 1200, 1500)]
TRANSPORT_TABLE = [  # n, alpha, c
    (10, 0.97059, 0.15761),
    (20, 0.25428, 0.84072),
    (40, 0.54972, 0.58526),
    (50, 0.18896, 0.74469),
    (75, 0.030541, 0.19781),
    (100, 0.67612, 0.24071),
    (200, 0.25104, 0.21756),
    (400, 0.98284, 0.40239),
    (600, 0.95635, 0.64509),
    (800, 0.96990, 0.71803),
]


class _Solve:
    """A subclass gives `params`, with the method last, and `build`."""

    number, repeat, warmup_time = 1, (1, 20, 2.0), 0

    def setup(self, *parameters):
        *size, self.method = parameters
        self.arguments, self.measure = self.build(*size)
        if self.method == "adda" and sum(M.shape[0] for M in self.arguments[:2]) > 2000:
            raise NotImplementedError("too large for a dense method")

    def solve(self):
        return solve_continuous_mare(
            *self.arguments, method=self.method, factored=True, full_output=True
        )

    def time_solve(self, *_):
        self.solve()

    def peakmem_solve(self, *_):
        self.solve()

    def track_steps(self, *_):
        return self.solve()[1].nit

    def track_error(self, *_):
        return self.measure(self.solve()[0])

    track_steps.unit, track_error.unit = "steps", "entrywise error"


class _PlainCall(_Solve):
    def time_solve(self, *_):
        solve_continuous_mare(*self.arguments)


class Dense(_PlainCall):
    param_names, params = ("n", "method"), (sizes(10, 50, 200, 1000), ["auto"])
    build = staticmethod(problems.dense)


class Cascade(_PlainCall):
    param_names, params = ("n", "method"), (sizes(10, 125, 500), ["auto"])
    build = staticmethod(problems.cascade)


class FluidTable(_Solve):
    param_names, params = ("shape", "method"), (sizes(*FLUID_TABLE), METHODS)

    def build(self, shape):
        return problems.fluid(*shape)


class TransportTable(_Solve):
    param_names, params = ("n, alpha, c", "method"), (sizes(*TRANSPORT_TABLE), METHODS)

    def build(self, row):
        return problems.random_transport(*row)


class Transport(_Solve):
    param_names = "n", "c", "method"
    params = sizes(10, 100, 800, 10**4, 10**5, 10**6), [0.5, 1.0], ["adi"]
    build = staticmethod(problems.transport)


class MildBanded(_Solve):
    param_names = "n", "rate", "method"
    params = sizes(10, 1000, 10**5, 10**6), [0.1], METHODS
    build = staticmethod(problems.banded)


class StiffBanded(MildBanded):
    params = sizes(10, 1000, 10**5, 10**6), [1000.0], ["adi"]


class LocalBanded(_Solve):
    """From n = 1000 on, entries fall below 1e-280."""

    param_names, params = ("n", "method"), (sizes(10, 100, 1000, 10**4), ["adi"])
    build = staticmethod(problems.local_banded)


class Stack:
    """1000 small equations in one call."""

    param_names, params = ("n",), sizes(2, 10)
    number, repeat, warmup_time = 1, (1, 20, 2.0), 0

    def setup(self, n):
        A, *self.others = problems.dense(n)[0]
        self.A = np.broadcast_to(A, (1000, n, n))

    def time_solve(self, _):
        solve_continuous_mare(self.A, *self.others)


class Workers:
    param_names = "n", "problem", "workers"
    params = sizes(1000, 10**5, 10**6), ["transport", "banded"], [1, 2]
    number, repeat, warmup_time = 1, (1, 20, 2.0), 0

    def setup(self, n, problem, workers):
        if "workers" not in inspect.signature(solve_continuous_mare).parameters:
            raise NotImplementedError("this commit has no workers")
        build = problems.transport(n) if problem == "transport" else problems.banded(n, 1000.0)
        self.arguments = build[0]

    def time_solve(self, n, problem, workers):
        solve_continuous_mare(*self.arguments, factored=True, workers=workers)
