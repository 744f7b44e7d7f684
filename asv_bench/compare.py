"""Print time and entrywise error beside other solvers: python asv_bench/compare.py"""

import time
import warnings

import numpy as np
from benchmarks import operators, peers, problems, queues
from benchmarks.problems import sizes

from scipy_mare import solve_continuous_mare


def best(call, *arguments, budget=2.0, **options):
    """The least time of repeated calls, and the result."""
    time.sleep(0.3)  # NumPy's and SciPy's BLAS threads spin for a while after a call
    times = []
    while not times or (sum(times) < budget and len(times) < 200):
        result = None  # frees the last one
        start = time.perf_counter()
        result = call(*arguments, **options)
        times.append(time.perf_counter() - start)
    return min(times), result


def cell(seconds, error):
    return f"{seconds * 1e3:9.2f} {error:7.0e}"


def riccati():
    cases = [
        *((f"dense {n}", problems.dense(n)) for n in sizes(10, 50, 200, 1000)),
        *((f"cascade {n}", problems.cascade(n)) for n in sizes(125)),
        *((f"fluid {9 * n} x {n}", problems.fluid(9 * n, n)) for n in sizes(2, 200)),
        *((f"transport {n}", problems.transport(n)) for n in sizes(50, 800)),
    ]
    solvers = peers.installed()
    print(f"{'ms, error':18}", *(f"{name:>17}" for name in ["scipy_mare", *solvers]))
    for name, (arguments, measure) in cases:
        arrays = problems.as_arrays(arguments)
        runs = [
            best(solve_continuous_mare, *arguments),
            *(best(peer, *arrays) for peer in solvers.values()),
        ]
        print(f"{name:18}", *(cell(seconds, measure(X)) for seconds, X in runs), flush=True)


def large():
    print(f"\n{'factored':28} {'ms':>9} {'error':>7} method steps workers=2")
    cases = [
        *((f"fluid {9 * n} x {n}", problems.fluid, 9 * n, n) for n in sizes(1500)),
        *((f"transport {n}, c = 0.5", problems.transport, n) for n in sizes(10**4, 10**5, 10**6)),
        *((f"transport {n}, c = 1", problems.transport, n, 1.0) for n in sizes(10**4, 10**6)),
        *((f"banded {n}, rate 1000", problems.banded, n, 1000.0) for n in sizes(10**4, 10**6)),
        *((f"banded {n}, local B", problems.local_banded, n) for n in sizes(100, 10**4)[-1:]),
    ]
    for name, build, *size in cases:
        arguments, measure = build(*size)
        options = {"factored": True, "full_output": True, "budget": 1 if size[0] < 10**6 else 12}
        threaded = best(solve_continuous_mare, *arguments, workers=2, **options)[0]
        seconds, (X, info) = best(solve_continuous_mare, *arguments, **options)
        steps = f"{info.method:>6} {info.nit:5}"
        print(f"{name:28}", cell(seconds, measure(X)), steps, f"{threaded * 1e3:9.2f}", flush=True)
        del X  # before the next case needs its memory


def linear():
    print(f"\n{'factor and solve, ms':28} {'GTH':>9} {'SciPy':>9}")
    for kind in operators.Dense, operators.Banded, operators.Grid:
        benchmark, n = kind(), kind.params[-1]
        benchmark.setup(n)
        times = (
            best(call, n)[0] for call in (benchmark.time_factor_and_solve, benchmark.time_scipy)
        )
        print(
            f"{f'{kind.__name__.lower()} {n}':28}", *(f"{seconds * 1e3:9.2f}" for seconds in times)
        )


def queue():
    tail, states = queues.Tail(), queues.Tail.params[0][-1]
    print(f"\n{f'200 points of sf, {states} states':28}")
    for solver in ["scipy_mare", "BuTools"] if peers.butools() else ["scipy_mare"]:
        tail.setup(states, solver)
        print(f"{solver:28}", cell(best(tail.sf)[0], tail.track_error()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", PendingDeprecationWarning)  # BuTools uses np.matrix
    with np.errstate(under="ignore"):
        for table in riccati, large, linear, queue:
            table()
