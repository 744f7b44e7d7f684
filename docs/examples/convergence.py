"""Convergence and scaling of the three methods."""

import timeit
from functools import partial

import matplotlib.pyplot as plt

from scipy_mare import gallery, solve_continuous_mare

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6))
problem = gallery.banded(100, 100, rate=10)
exact = solve_continuous_mare(*problem, method="adda")
for method, marker, largest in ("adda", "o", 400), ("dadda", "x", 102_400), ("adi", ".", 102_400):
    steps = []
    solve_continuous_mare(*problem, method=method, callback=steps.append)
    errors = [max(abs(step.x / exact - 1).max(), 1e-16) for step in steps]
    left.semilogy(range(1, len(steps) + 1), errors, marker=marker, label=method)

    sizes, times = [25 * 4**k for k in range(7) if 25 * 4**k <= largest], []
    for n in sizes:
        solve = partial(
            solve_continuous_mare, *gallery.banded(n, n, rate=0.1), method, factored=True
        )
        times.append(min(timeit.repeat(solve, number=1, repeat=3)))
    right.loglog(sizes, times, marker=marker)
left.set(xlabel="step", ylabel="entrywise error", title="Two chains, n = 100, rate 10")
right.set(xlabel="n", ylabel="seconds", title="Two chains, rate 0.1")
left.legend()
plt.show()
