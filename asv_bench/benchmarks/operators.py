"""Factoring and solving with each operator, beside SciPy's solver for the same structure."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from scipy_mare import BandedMMatrix, DenseMMatrix, DiagPlusLowRank, SparseMMatrix

from .problems import error, sizes


class _Operator:
    """A subclass sets `v` = M 1 in `prepare`, and gives `build`."""

    param_names = ("n",)
    number, repeat, warmup_time = 1, (1, 20, 2.0), 0

    def setup(self, n):
        self.prepare(n)
        self.triplet = np.ones(len(self.v)), self.v
        self.factored = self.build()
        self.factored.solve(self.v)

    def time_factor_and_solve(self, _):
        self.build().solve(self.v)

    def time_solve_again(self, _):
        self.factored.solve(self.v)

    def peakmem_factor_and_solve(self, _):
        self.build().solve(self.v)

    def track_error(self, _):
        return error(self.factored.solve(self.v), 1.0)

    track_error.unit = "entrywise error"


class Dense(_Operator):
    params = sizes(10, 200, 2000)

    def prepare(self, n):
        N, self.v = np.random.default_rng(0).random((n, n)), np.ones(n)
        self.matrix = np.diag(N.sum(axis=1) + 1) - N

    def build(self):
        return DenseMMatrix(self.matrix, self.triplet)

    def time_scipy(self, _):
        scipy.linalg.lu_solve(scipy.linalg.lu_factor(self.matrix), self.v)


class Banded(_Operator):
    params = sizes(10, 1000, 10**6)

    def prepare(self, n):
        self.ab = np.outer([-0.5, -1, 4, -1, -0.5], np.ones(n))
        self.v = BandedMMatrix((2, 2), self.ab) @ np.ones(n)

    def build(self):
        return BandedMMatrix((2, 2), self.ab, self.triplet)

    def time_scipy(self, _):
        scipy.linalg.solve_banded((2, 2), self.ab, self.v)


class LowRank(_Operator):
    params = sizes(10, 1000, 10**6)

    def prepare(self, n):
        self.U, self.V = np.random.default_rng(0).random((2, n, 3))
        self.v = np.ones(n)
        self.d = self.U @ self.V.sum(axis=0) + 1

    def build(self):
        return DiagPlusLowRank(self.d, -self.U, self.V, self.triplet)


class Grid(_Operator):
    params = sizes(10**2, 100**2, 300**2)

    def prepare(self, n):
        k = round(n**0.5)
        step = sp.diags_array([1.0, 0.7], offsets=[-1, 1], shape=(k, k))
        N, self.v = sp.kronsum(step, step), np.full(n, 0.1)
        self.matrix = sp.csc_array(sp.diags_array(N @ np.ones(n) + self.v) - N)

    def build(self):
        return SparseMMatrix(self.matrix, self.triplet)

    def time_scipy(self, _):
        splu(self.matrix).solve(self.v)
