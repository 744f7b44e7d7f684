"""One step of the low-rank ADI iteration, with triplets for its small kernels.

The residual of X is L R^T. With shifts s and t, and g = s + t, a step is

    U = (A - X C + s)^-1 L      Q = (D - C X + t)^-T R      K = (I - (Q^T Cl)(Cr^T U))^-1
    X += g U K Q^T              L <- g U K - L              R <- g Q K^T - R

The rest of the solution solves an equation of the same kind, whose W has the triplet
([u1; w], [v1; z]) with w = u2 - X u1 and z = v2 + X v1. Close to criticality, w is a small
difference of large numbers, so it has a recurrence of its own.

Every new vector is a mix of the solutions with A + s or D + t for the old ones. So a step takes
their inner products with a few probes, works out the mix on those, and applies it in one pass.
"""

import math

import numpy as np

from .._kernels import dense, rows
from .._problem import Problem
from .._typing import Array

# A triplet that misses its kernel by more than this has decayed to noise, and does harm. As the
# loops come close to singular, plain subtraction does more harm, and the allowance grows.
_AGREEMENT = 3e-14


class Diverged(Exception):
    """The iterate has left the region where the iteration converges."""


class AdiState:
    """The vectors of the A side are L, X Cl, w, z and a mode; those of the D side are R, X^T Cr
    and a mode. The modes are inverse iterations for the least eigenvalues `low_a` and `low_d`.
    """

    def __init__(self, problem: Problem) -> None:
        a, d = problem.a, problem.d
        (Bl, Br), (Cl, Cr) = problem.equation.B.factors, problem.equation.C.factors
        p, q = self._p, self._q = len(Bl), len(Cl)
        weight = 1 / a.u
        self._a = a.resolvent(False, p + q + 3, [Cr, weight])
        self._d = d.resolvent(True, p + q + 1, [Cl, d.u, d.v])
        self.L, self.R = self._a.state[:p], self._d.state[:p]
        self.mode_a, self.mode_d = self._a.state[-1], self._d.state[-1]
        self.L[:], self.R[:], self._a.state[-3], self._a.state[-2] = Bl, Br, a.u, a.v
        # Starting from B leaves out the modes that X does not depend on.
        for mode, factor, probe in (self.mode_a, Bl, weight), (self.mode_d, Br, d.u):
            sizes = rows.dots(probe[None], factor)
            mode[:] = rows.product(1 / (p * sizes), factor)[0]
        self.low_a, self.low_d = a.spectrum[0], d.spectrum[0]
        self.gains = 1.0, 1.0  # of the loops through A and D; both are large near criticality
        self.miss = 0.0  # the most by which a triplet overruled a pivot in the last step
        self._total = rows.dots(a.u[None], Cr)[0]
        self._missing, self._found = self._total.copy(), np.zeros(q)  # Cr^T w and Cr^T X u1
        self._keep_a = np.array([-1.0] * p + [1.0] * q + [0.0, 1.0, 0.0])
        self._keep_d = np.array([-1.0] * p + [1.0] * q + [0.0])
        self._identity_a, self._identity_d = np.eye(p + q + 3), np.eye(p + q + 1)

    def _inverse(self, N: Array, x: Array, image: Array) -> Array:
        inverse, miss = dense.guarded_inverse(N, x, image, self._agreement)
        if inverse is None:
            raise Diverged
        self.miss = max(self.miss, miss)
        return inverse

    def step(self, s: float, t: float, left: Array, right: Array) -> None:
        """Advance, and write the increment of X to `left` and `right`, as left.T @ right.

        If this raises `Diverged`, nothing has changed.
        """
        p, q, g, missing = self._p, self._q, s + t, self._missing
        loop, W, Z = slice(p, p + q), p + q, p + q + 1
        self._agreement = _AGREEMENT * min(self.gains[0] * self.gains[1], 5e5) ** 2
        self.miss = 0.0

        # Woodbury's formula closes the loop: column j of `close` mixes solution j for D - C X.
        inner = self._d.moments(t)
        N = inner[:q, loop].T
        image = t * inner[q, loop] + inner[q + 1, loop] + N @ missing
        close_d = self._identity_d.copy()
        loop_d = self._inverse(N, self._found, image)
        close_d[loop] += loop_d.T @ inner[:q]
        inner = inner @ close_d
        Y, Qu, Qv, growth_d = inner[:q, :p].T, inner[q, :p], inner[q + 1, :p], inner[q, -1]
        leak_d = t * Qu + Qv
        Ru = leak_d + Y @ missing

        inner = self._a.moments(s)
        image = s * inner[:q, W] + inner[:q, Z] + inner[:q, :p] @ Ru
        close_a = self._identity_a.copy()
        loop_a = self._inverse(inner[:q, loop], missing, image)
        close_a[loop] += loop_a @ inner[:q]
        inner = inner @ close_a
        CU, leak_a, growth_a = inner[:q, :p], s * inner[:q, W] + inner[:q, Z], inner[q, -1]

        returning = Y @ leak_a
        K = self._inverse(Y @ CU, Ru, leak_d + returning)
        next_Ru = K @ (s * Qu - Qv - returning)
        next_found = self._found + g * (CU @ K @ Qu)
        bounded = (abs(next_found) <= 10 * self._total).all()  # the solution has X u1 <= u2
        if not (bounded and 0 < growth_a < math.inf and 0 < growth_d < math.inf):
            raise Diverged

        U, Q, root = close_a[:, :p].T, close_d[:, :p].T, math.sqrt(g)
        UK, CUK = g * (K.T @ U), g * (CU @ K)
        w = s * close_a[:, W] + close_a[:, Z] - next_Ru @ U
        mix = [UK, Y.T @ UK, [w, Qv @ UK, close_a[:, -1] / growth_a], UK / root]
        self._a.advance(np.ascontiguousarray(np.concatenate(mix)), self._keep_a, left)
        mix = [g * (K @ Q), CUK @ Q, [close_d[:, -1] / growth_d], root * Q]
        self._d.advance(np.ascontiguousarray(np.concatenate(mix)), self._keep_d, right)

        self._missing, self._found = leak_a - CU @ next_Ru, next_found
        self.low_a, self.low_d = max(1 / growth_a - s, 0.0), max(1 / growth_d - t, 0.0)
        self.gains = loop_a.trace() - q + 1, loop_d.trace() - q + 1
