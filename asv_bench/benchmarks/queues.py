"""200 points of the tail of a fluid queue, beside BuTools."""

import numpy as np

from scipy_mare.fluid import FluidQueue

from . import peers
from .problems import error, sizes


def lumpable_model(states):
    """A dense chain whose up and down halves act as one source, with sf(x) = 2/3 exp(-x)."""
    half, N = states // 2, np.random.default_rng(0).random((states, states)) / states
    for block, rate in (N[:half, half:], 1), (N[half:, :half], 2):
        block *= rate / block.sum(axis=1, keepdims=True)
    return N - np.diag(N.sum(axis=1)), np.repeat([-1.0, 1.0], half)


class Tail:
    param_names = "states", "solver"
    params = sizes(10, 100, 1000), ["scipy_mare", "BuTools"]
    number, repeat, warmup_time = 1, (1, 10, 3.0), 0
    levels = np.linspace(0, 150, 200)

    def setup(self, states, solver):
        if solver == "BuTools" and peers.butools() is None:
            raise NotImplementedError("BuTools is not installed")
        self.model, self.solver = lumpable_model(states), solver

    def sf(self):
        if self.solver == "BuTools":
            return peers.butools_sf(*self.model, self.levels)
        return FluidQueue(*self.model).sf(self.levels)

    def time_sf(self, *_):
        self.sf()

    def track_error(self, *_):
        return error(self.sf(), 2 / 3 * np.exp(-self.levels))

    track_error.unit = "relative error"
