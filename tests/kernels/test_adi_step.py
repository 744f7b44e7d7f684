"""The NumPy twin of the compiled ADI step. Its lines are the formulas in `adi_step.pyx`."""

import numpy as np
import pytest
from numpy.linalg import inv
from support import assert_entrywise, random_case

from scipy_mare._inputs import read_equation, with_triplet
from scipy_mare._methods.adi.step import AdiState


def twin_step(state, A, D, Cl, Cr, u1, v1, s, t):
    """The new (L, R, XC, CX, w, z), and the increment of X. It also checks the three triplets."""
    L, R, XC, CX, w, z = state
    As, Dt, g, Cw = inv(A + s * np.eye(len(A))), inv(D + t * np.eye(len(D))), s + t, Cr.T @ w
    # 1.
    Nd = CX.T @ Dt @ Cl
    assert_triplet(Nd, CX.T @ u1, CX.T @ Dt @ (t * u1 + v1) + Nd @ Cw)
    # 2.
    Q = inv(D - Cl @ CX.T + t * np.eye(len(D))).T @ R
    Y, Qu, Qv = Q.T @ Cl, Q.T @ u1, Q.T @ v1
    Ru = t * Qu + Qv + Y @ Cw
    # 3.
    Na = Cr.T @ As @ XC
    assert_triplet(Na, Cw, Cr.T @ As @ (s * w + z + L @ Ru))
    # 4.
    closed = inv(A - XC @ Cr.T + s * np.eye(len(A)))
    U, y = closed @ L, closed @ (s * w + z)
    Z, Cy = Cr.T @ U, Cr.T @ y
    # 5.
    K = inv(np.eye(len(Y)) - Y @ Z)
    assert_triplet(Y @ Z, Ru, t * Qu + Qv + Y @ Cy)
    # 6.
    L, R = s / t * (g * U @ K - L), t / s * (g * Q @ K.T - R)
    XC, CX = XC + g * U @ K @ Y, CX + g * Q @ K.T @ Z.T
    w, z = y - U @ K @ (s * Qu - Qv - Y @ Cy), z + g * U @ K @ Qv
    return (L, R, XC, CX, w, z), g * U @ K @ Q.T


def assert_triplet(N, x, image):
    assert abs(x - N @ x - image).max() <= 1e-13 * abs(x).max()


@pytest.mark.parametrize("kind", ["dense", "banded", "low rank", "sparse"])
@pytest.mark.parametrize("ranks", [(1, 1), (2, 3), (9, 10)])
def test_the_compiled_step_follows_its_formulas(kind, ranks):
    case = random_case(kind, m=12, n=11, ranks=ranks)
    (A, D, B, C), (u, v), n = case.dense, case.triplet, 11
    (Bl, Br), (Cl, Cr) = case.arguments[2:4]
    compiled = AdiState(with_triplet(read_equation(*case.arguments[:4]), (u, v)), 1)
    state, X = (Bl, Br, 0 * Cr, 0 * Cl, u[n:], v[n:]), np.zeros(B.shape)
    for s, t in np.outer([4, 3, 2], [D.max(), A.max()]):
        left, right = np.empty(Bl.T.shape), np.empty(Br.T.shape)
        compiled.step(s, t, left, right, lambda *_: (1.0, 1.0))
        state, increment = twin_step(state, A, D, Cl, Cr, u[:n], v[:n], s, t)
        assert_entrywise(left.T @ right, increment)
        assert_entrywise(compiled.L.T, state[0])
        assert_entrywise(compiled.R.T, state[1])
        X += increment
    # What the recurrences stand for.
    L, R, XC, CX, w, z = state
    assert_entrywise(L @ R.T, X @ C @ X - X @ D - A @ X + B, 1e-11)
    for found, meant in (
        (XC, X @ Cl),
        (CX, X.T @ Cr),
        (w, u[n:] - X @ u[:n]),
        (z, v[n:] + X @ v[:n]),
    ):
        assert_entrywise(found, meant)
