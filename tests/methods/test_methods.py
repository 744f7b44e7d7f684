"""Each method against exact answers."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import LinAlgWarning, toeplitz
from support import (
    KINDS,
    METHODS,
    assert_entrywise,
    blocks,
    chain,
    exact_mare,
    from_triplet,
    random_case,
    solved_case,
)

from scipy_mare import ConvergenceError, gallery
from scipy_mare import solve_continuous_mare as solve
from scipy_mare._methods.adi.method import Adi
from scipy_mare._methods.adi.step import AdiState

each_method = pytest.mark.parametrize("method", METHODS)


@each_method
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("leak", [0.2, 0.0])
def test_each_operator(kind, method, leak):
    case, exact = solved_case(kind, leak=leak)
    X, info = solve(*case.arguments, method=method, full_output=True)
    assert_entrywise(X, exact)
    assert info.accuracy == "entrywise" and info.error_estimate < 1e-13


@each_method
@pytest.mark.parametrize(("m", "n"), [(1, 1), (1, 5), (5, 1), (3, 4), (4, 3)])
def test_dual(m, n, method):
    case = random_case(m=m, n=n)
    X, info = solve(*case.arguments, method=method, dual=True, full_output=True, factored=True)
    assert_entrywise(X, case.exact())
    assert_entrywise(info.dual, case.exact(dual=True))


@each_method
@pytest.mark.parametrize(("m", "n"), [(18, 2), (2, 18), (180, 20), (20, 180)])
def test_fluid_example(m, n, method):
    assert_entrywise(solve(*gallery.fluid(m, n), method=method), 1 / max(m, n))


def test_dadda_at_the_largest_size_of_the_paper():
    X, info = solve(*gallery.fluid(13500, 1500), method="dadda", factored=True, full_output=True)
    assert_entrywise(X[::100], 1 / 13500, 1e-14)
    assert info.nit <= 5


@pytest.mark.parametrize("method", ["adda", "adi", "auto"])
def test_critical_fluid_example(method):
    assert_entrywise(solve(*gallery.fluid(40, 40), method=method), 1 / 40)


@pytest.mark.parametrize("method", ["adda", "adi", "auto"])
@pytest.mark.parametrize(("c", "alpha"), [(0.5, 0.5), (1 - 1e-12, 0), (1, 1e-8), (1, 0.5), (1, 0)])
def test_transport(c, alpha, method):
    arguments = gallery.transport(4, c, alpha)
    A, D, (e, _), (q, _), triplet = arguments
    N = np.block([[-D.toarray(), q @ q.T], [e @ e.T, -A.toarray()]])
    assert_entrywise(solve(*arguments, method=method), exact_mare(N, *triplet, 4))


@pytest.mark.parametrize(("c", "most_steps"), [(0.5, 60), (1 - 1e-10, 90), (1.0, 90)])
def test_adi_gives_the_h_function_at_scale(c, most_steps):
    n, picked = 20_000, [0, 7, 10_000, -1]
    x, w = gallery.quadrature(n)
    X, info = solve(*gallery.transport(n, c), factored=True, full_output=True)
    H = X @ (w / (2 * x)) + 1
    assert_entrywise((w * H).sum(), 2 / (1 + np.sqrt(1 - c)))
    assert_entrywise(X[:, picked], c * np.outer(x * H, (x * H)[picked]) / (x[:, None] + x[picked]))
    assert info.method == "adi" and info.nit <= most_steps


@pytest.mark.parametrize(("method", "rate"), [("dadda", 0.1), ("adi", 300.0)])
def test_long_chains(method, rate):
    arguments, row_sum = chain(20_000, rate)
    assert_entrywise(solve(*arguments, method=method, factored=True) @ np.ones(20_000), row_sum)


def cascade_solution(n):
    x = [Fraction(1, 8)]
    for k in range(1, n):
        x.append(Fraction(8, 63) * (2 * x[-1] + sum(x[j] * x[k - j] for j in range(1, k))))
    return np.triu(toeplitz([float(entry) for entry in x]))


@pytest.mark.parametrize(("method", "n"), [("auto", 125), ("adi", 30), ("dadda", 12)])
def test_tiny_entries_and_exact_zeros(method, n):
    assert_entrywise(solve(*gallery.cascade(n), method=method), cascade_solution(n))


@pytest.mark.parametrize(
    ("method", "rate", "leak"), [("dadda", 1, 2), ("adi", 1, 2), ("adi", 300, 300)]
)
def test_factored_methods_reach_tiny_entries(method, rate, leak):
    arguments = gallery.banded(110, 90, rate, leak, local=True)
    exact = solve(*arguments, method="adda")
    assert exact.min() < 1e-80
    assert_entrywise(solve(*arguments, method=method), exact)


def test_adi_warns_of_cancellation_that_it_has_no_steps_to_remove(monkeypatch):
    arguments = gallery.banded(300, 200, 1, 2, local=True)
    exact = solve(*arguments, method="adda")
    monkeypatch.setattr("scipy_mare._methods.adi.caution.sides_to_watch", lambda *_: (0, 0))
    assert_entrywise(solve(*arguments, method="adi"), exact, 3e-13)
    monkeypatch.setattr(Adi, "_plan_another_start", lambda _: False)
    with pytest.warns(LinAlgWarning, match="cancel"):
        X, info = solve(*arguments, method="adi", full_output=True)
    assert info.accuracy == "normwise" and info.error_estimate > 1e-12
    assert abs(X - exact).max() <= 1e-13 * exact.max()


@pytest.mark.parametrize("method", ["adda", "adi"])
def test_warns_when_the_equation_magnifies_rounding(method):
    # Nearly critical, with one state as slow as the drift: its row has a condition of 1e9.
    N = np.array([[0, 0.7 + 1e-9, 0], [0.7, 0, 0], [1e-9, 0, 0]])
    u, v = np.ones(3), np.zeros(3)
    with pytest.warns(LinAlgWarning, match="magnifies rounding"):
        X, info = solve(*blocks(from_triplet(N, u, v), 1), method=method, full_output=True)
    assert_entrywise(X, exact_mare(N, u, v, 1), info.error_estimate)
    assert info.accuracy == "normwise"


@pytest.mark.parametrize("method", ["adda", "adi", "auto"])
def test_slow_states_do_not_stop_it_early(method):
    N = np.array([[0, 1e-25, 0, 0], [1, 0, 0.5, 0], [0, 2, 0, 0], [0, 0, 1e-25, 0]])
    u, v = np.ones(4), np.array([0, 0.1, 0.1, 1e-26])
    X = solve(*blocks(from_triplet(N, u, v), 2), (u, v), method=method)
    assert_entrywise(X, exact_mare(N, u, v, 2))


@each_method
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_rates_keep_tiny_entries(method, scale):
    A, D, (Bl, Br), (Cl, Cr), (u, v) = gallery.banded(90, 70, 1, 10, local=True)
    exact = solve(A, D, (Bl, Br), (Cl, Cr), (u, v), method="adda")
    scaled = scale * A.toarray(), scale * D.toarray(), (scale * Bl, Br), (Cl, scale * Cr)
    assert exact.min() < 1e-170
    assert_entrywise(solve(*scaled, (u, scale * v), method=method), exact, 3e-13)


@pytest.mark.parametrize("method", ["adda", "adi", "auto"])
@pytest.mark.parametrize("ratio", [1e-100, 1e100])
def test_sides_of_very_different_speed(method, ratio):
    case = random_case(m=3, n=3, spread=0)
    (u, v), speed = case.triplet, np.repeat([1, ratio], 3)
    X = solve(*blocks(speed[:, None] * case.W, 3), (u, speed * v), method=method)
    assert_entrywise(X, exact_mare(speed[:, None] * case.N, u, speed * v, 3))


@each_method
def test_independent_recurrent_and_transient_classes(method):
    A, D = np.diag([3.0, 1.0]), np.diag([1.0, 4.0])
    X, info = solve(A, D, A, D, method=method, dual=True, full_output=True)
    assert_entrywise(X, np.diag([1, 0.25]))
    assert_entrywise(info.dual, np.diag([1 / 3, 1]))


@each_method
def test_absorbing_states(method):
    A, D = np.array([[3.0, -1], [0, 0]]), np.array([[0.0, 0], [-1, 1]])
    B, C = np.array([[1.0, 1], [0, 0]]), np.zeros((2, 2))
    assert_entrywise(solve(A, D, B, C, method=method), [[5 / 12, 1 / 4], [0, 0]])
    assert_entrywise(solve(2, 0, 1, 0, method=method), [[0.5]])


@each_method
def test_zero_couplings(method):
    case = random_case(m=3, n=3)
    A, D, B, C = case.dense
    u, v = case.triplet
    N = case.N.copy()
    N[:3, 3:] = 0
    sylvester = exact_mare(N, u, v + np.r_[C @ u[3:], 0, 0, 0], 3)
    for zero in (
        np.zeros((3, 3)),
        (np.zeros(3), np.ones(3)),
        (np.empty((3, 0)),) * 2,
        sp.csr_array((3, 3)),
    ):
        X, info = solve(A, D, B, zero, method=method, dual=True, full_output=True)
        assert_entrywise(X, sylvester)
        assert_entrywise(info.dual, np.zeros((3, 3)))
        Y, info = solve(D, A, zero, B, method=method, dual=True, full_output=True)
        assert_entrywise(Y, np.zeros((3, 3)))
        assert_entrywise(info.dual, sylvester)


@pytest.mark.parametrize("method", ["dadda", "adi"])
@pytest.mark.parametrize("kind", ["banded", "low rank"])
def test_high_ranks(kind, method):
    arguments = random_case(kind, m=40, n=600, ranks=(18, 20), leak=3000).arguments
    assert_entrywise(solve(*arguments, method=method), solve(*arguments, method="adda"))


def test_dadda_bounds_its_kernel(monkeypatch):
    monkeypatch.setattr("scipy_mare._methods.dadda.LARGEST_KERNEL", 64)
    with pytest.raises(ConvergenceError, match='method="adi"') as caught:
        solve(*gallery.transport(32), method="dadda")
    assert caught.value.info.nit == 6


@pytest.mark.parametrize(
    ("arguments", "method"),
    [
        (gallery.dense(150, 150), "adda"),
        (gallery.transport(10), "adda"),
        (gallery.fluid(1800, 200), "dadda"),
        (gallery.transport(800), "adi"),
    ],
)
def test_auto_chooses_by_size_rank_and_stiffness(arguments, method):
    assert solve(*arguments, full_output=True)[1].method == method


def test_auto_goes_on_when_its_choice_fails(monkeypatch):
    monkeypatch.setattr("scipy_mare._methods.dadda.LARGEST_KERNEL", 2)
    monkeypatch.setattr("scipy_mare._methods.dadda.Dadda.cost", lambda *_: 1.0)
    X, info = solve(*gallery.fluid(1800, 200), full_output=True)
    assert info.method == "adi"
    assert_entrywise(X, 1 / 1800)


@pytest.mark.parametrize("failures", [1, 2])
def test_adi_retries_after_divergence_and_ends_with_shifts_that_cannot_cancel(
    monkeypatch, failures
):
    step, calls = AdiState.step, []

    def diverge(self, *arguments):
        calls.append(arguments[:2])
        if len(calls) in (3, 6)[:failures]:
            raise FloatingPointError
        step(self, *arguments)

    monkeypatch.setattr(AdiState, "step", diverge)
    case, exact = solved_case("banded", leak=0.2)
    X = solve(*case.arguments, method="adi")
    assert_entrywise(X, exact)
    assert (len(set(calls[6:])) == 1) == (failures == 2)


def test_leaves_the_floating_point_mode_alone():
    with np.errstate(all="raise"):
        for method in METHODS:
            solve(*gallery.banded(60, 60, 1e-3, 2, local=True), method=method)
    assert np.float64(1e-310) * 2 > 0
