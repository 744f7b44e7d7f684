"""Chandrasekhar's H-function, up to the critical case."""

import matplotlib.pyplot as plt
import numpy as np

from scipy_mare import gallery, solve_continuous_mare

n = 10_000
nodes, weights = gallery.quadrature(n)
_, axes = plt.subplots(figsize=(7, 3.8))
for c in 1.0, 0.9999, 0.99, 0.9, 0.5:
    X = solve_continuous_mare(*gallery.transport(n, c), factored=True)
    H = X @ (weights / (2 * nodes)) + 1
    error = abs((weights * H).sum() * (1 + np.sqrt(1 - c)) / 2 - 1)
    axes.plot(nodes, H, label=f"c = {c}, error of the mean {error:.0e}")
axes.set(xlabel=r"$\mu$", ylabel=r"$H(\mu)$")
axes.legend()
plt.show()
