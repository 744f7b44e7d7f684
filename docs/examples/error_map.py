"""The error of each entry, beside that of a Schur solver."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import schur, toeplitz

from scipy_mare import gallery, solve_continuous_mare

# Close the cascade into a ring. X is then circulant, and sums the cascade's entries lap by lap.
n = 125
A, D, B, C, _ = gallery.cascade(n)
A[-1, 0] = D[-1, 0] = -1
x = np.zeros(2 * n, np.longdouble)
x[0] = 1 / 8
for k in range(1, 2 * n):
    x[k] = (2 * x[k - 1] + x[1:k] @ x[k - 1 : 0 : -1]) * 8 / 63
row = (x[:n] + x[n:]).astype(float)
exact = toeplitz(np.roll(row[::-1], 1), row)

Z = schur(np.block([[D, -C], [B, -A]]), sort="rhp")[1]
by_schur = np.linalg.solve(Z[:n, :n].T, Z[n:, :n].T).T

figure, axes = plt.subplots(1, 3, figsize=(9, 3.6), sharey=True)
figure.colorbar(axes[0].imshow(np.log10(exact)), location="bottom", label="log10 of the entry")
axes[0].set_title("X")
for ax, name, X in (
    (axes[1], "scipy_mare", solve_continuous_mare(A, D, B, C)),
    (axes[2], "Schur", by_schur),
):
    error = np.maximum(abs(X / exact - 1), 1e-17)
    image = ax.imshow(np.log10(error), vmin=-17, vmax=0, cmap="magma")
    ax.set_title(f"{name}: worst {error.max():.0e}")
figure.colorbar(
    image,
    ax=axes[1:],
    location="bottom",
    aspect=40,
    extend="max",
    label="log10 of the relative error",
)
plt.show()
