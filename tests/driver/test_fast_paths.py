"""A fast path may change the time, and nothing else."""

import itertools
import os
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import LinAlgWarning
from stress import draw
from support import Wrapped, assert_entrywise, blocks, chain, exact_mare, from_triplet

from scipy_mare import BandedMMatrix, as_mmatrix, gallery
from scipy_mare import solve_continuous_mare as solve
from scipy_mare._driver.shortcut import solve_small, solve_small_equation
from scipy_mare._inputs import read_equation
from scipy_mare._kernels import vectors
from scipy_mare._methods import sides
from scipy_mare._methods.adi.step import AdiState


def small_equation(m, n, kind):
    """Its four arrays, and the off-diagonal part and triplet that define them."""
    rng = np.random.default_rng(m + 10 * n)
    N = 10 ** rng.uniform(-6, 0, (m + n, m + n))
    np.fill_diagonal(N, 0)
    u = 10 ** rng.uniform(-1, 1, m + n) if kind in ("scaled", "given") else np.ones(m + n)
    v = u * rng.uniform(0.1, 1, m + n) * (kind != "singular")
    W = from_triplet(N, u, v)
    if kind == "columns":
        A, D, B, C = blocks(W, m)
        return (D.T, A.T, B.T, C.T), (N, u, v, m)
    return blocks(W, n), (N, u, v, n)


KINDS = ["singular", "leaky", "given"]


@pytest.mark.parametrize("kind", [*KINDS, "columns", "scaled"])
@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (4, 3)])
def test_small_arrays_are_accurate(shape, kind):
    arrays, (N, u, v, n) = small_equation(*shape, kind)
    X, exact = solve(*arrays, (u, v) if kind == "given" else None), exact_mare(N, u, v, n)
    assert_entrywise(X, exact.T if kind == "columns" else exact)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (10, 10), (41, 17), (30, 55)])
def test_shortcut_gives_the_bits_of_the_general_path(shape, kind):
    arrays, (_, u, v, _) = small_equation(*shape, kind)
    triplet = (u, v) if kind == "given" else None
    general, _ = solve(*arrays, triplet, full_output=True)
    for layout in np.asarray, np.asfortranarray, lambda M: M[::-1, ::-1].copy()[::-1, ::-1]:
        X = solve_small(*map(layout, arrays), triplet)
        assert X.flags.c_contiguous and np.array_equal(X, general)


@pytest.mark.parametrize("has_triplet", [False, True])
@pytest.mark.parametrize(
    "arguments",
    [gallery.fluid(18, 2), gallery.fluid(3, 7), gallery.banded(12, 9, 2.0, 0.1), chain(15)[0]],
)
def test_small_operators_take_the_shortcut_to_the_same_bits(arguments, has_triplet):
    triplet = arguments[4] if has_triplet else None
    general, _ = solve(*arguments[:4], triplet, full_output=True)
    assert np.array_equal(solve_small_equation(read_equation(*arguments[:4]), triplet), general)


def test_exact_zeros_do_not_cost_a_second_solve():
    arguments = gallery.cascade(10)
    general, _ = solve(*arguments, full_output=True)
    assert not general.all()
    assert np.array_equal(solve_small(*arguments), general)


def test_shortcut_does_not_hide_a_triplet_that_does_not_fit():
    *coefficients, (u, v) = gallery.fluid(18, 2)
    with pytest.raises(ValueError, match="does not fit"):
        solve(*coefficients, (u, v + 1))


def test_shortcut_does_not_hide_a_warning():
    A, D, B, C, triplet = draw(215)[0]
    with pytest.warns(LinAlgWarning, match="magnifies"):
        solve(A, D, B, C, triplet)
    arrays = [as_mmatrix(M).toarray() for M in (A, D)] + [M[0] @ M[1].T for M in (B, C)]
    with pytest.warns(LinAlgWarning, match="magnifies"):
        solve(*arrays, triplet)


@pytest.mark.parametrize("shape", [(60, 70), (70, 30)])
@pytest.mark.parametrize("speedup", [1, 30])
@pytest.mark.parametrize("unmixed", ["", "A", "D"])
@pytest.mark.parametrize("decades", [0, 120])
def test_outer_product_steps_agree_with_full_steps(shape, speedup, unmixed, decades):
    m, n = shape
    rng = np.random.default_rng(m)
    N = rng.random((m + n, m + n))
    N[:n, :n] *= speedup
    N[n:, n:] *= speedup
    N[n:, :n] *= 1.5 * m / n
    N[:, [1, n + 1]] *= 10.0**-decades  # rare states
    N[{"": [], "A": [-1], "D": [n - 1]}[unmixed]] *= 1e-4  # a slow state
    A, D, B, C = blocks(from_triplet(N, np.ones(m + n), np.zeros(m + n)), n)
    X, info = solve(A, D, B, C, dual=True, full_output=True)

    # Unreachable states keep E and F from having rank one, and change nothing else.
    padded = [np.pad(M, (0, 1)) for M in (A, D, B, C)]
    padded[0][-1, -1] = padded[1][-1, -1] = 1e-9
    full, full_info = solve(*padded, dual=True, full_output=True)
    assert_entrywise(X, full[:-1, :-1], 2e-14)
    assert_entrywise(info.dual, full_info.dual[:-1, :-1], 2e-14)


def test_outer_product_steps_hold_to_the_end_of_a_critical_run():
    rng = np.random.default_rng(0)
    N = rng.random((80, 80))
    X = solve(*blocks(from_triplet(N + N.T, np.ones(80), np.zeros(80)), 40))
    # A symmetric generator has no drift, and then X is doubly stochastic.
    assert_entrywise(np.r_[X.sum(axis=0), X.sum(axis=1)], 1.0, 1e-14)


def test_small_products_are_exact_on_integers():
    rng = np.random.default_rng(0)
    for m, n, k in itertools.product(range(2, 10), range(1, 30), (1, 7, 256, 257)):
        a, b = rng.integers(-99, 99, (m, k)), rng.integers(-99, 99, (k, n))
        assert np.array_equal(vectors.product(a.astype(float), b.astype(float)), a @ b)
        transposed = np.ascontiguousarray(a.T, float)
        assert np.array_equal(vectors.product(transposed, b.astype(float), True), a @ b)


def test_kernels_take_an_explicit_byte_order_and_unaligned_fields():
    arrays, _ = small_equation(4, 3, "leaky")

    def field(M):
        records = np.zeros(M.shape, [("tag", "i1"), ("rate", "f8")])
        records["rate"] = M
        return records["rate"]

    swapped = np.dtype(float).newbyteorder()
    for form in field, lambda M: M.astype(swapped), lambda M: M.view(swapped.newbyteorder()):
        assert np.array_equal(solve(*map(form, arrays)), solve(*arrays))


@pytest.mark.parametrize(
    "widths", [(0, 0), (0, 2), (1, 0), (1, 1), (2, 1), (2, 2), (3, 3), (1, 4), (5, 2)]
)
@pytest.mark.parametrize("rank", [1, 6])
def test_adi_on_every_kind_of_band(widths, rank):
    rng, n = np.random.default_rng(rank), 150
    N = np.triu(np.tril(rng.random((n, n)), widths[1]), -widths[0])
    left, right, ones = rng.random((n, rank)), rng.random((n, rank)) / n, np.ones(n)
    M = from_triplet(N, ones, left @ right.sum(axis=0) + 0.5)
    operator = as_mmatrix(sp.csr_array(M))
    assert isinstance(operator, BandedMMatrix)
    rest = (left, right), (left, right), (np.ones(2 * n), np.full(2 * n, 0.5))
    assert_entrywise(solve(operator, operator, *rest, "adi"), solve(M, M, *rest, "adda"))
    for trans in False, True:  # one vector takes a loop of its own
        together = operator.solve(np.column_stack([left[:, 0], ones]), trans)
        assert_entrywise(operator.solve(left[:, 0], trans), together[:, 0], 4e-15)


@pytest.mark.parametrize("c", [0.5, 1.0])
def test_a_wrong_guess_at_the_next_shifts_changes_no_bit(c, monkeypatch):
    arguments, step = gallery.transport(1100, c), AdiState.step
    fused = solve(*arguments, "adi", factored=True)
    monkeypatch.setattr(AdiState, "step", lambda *given: step(*given[:-1], lambda *_: (1.0, 1.0)))
    plain = solve(*arguments, "adi", factored=True)
    assert np.array_equal(fused.left, plain.left) and np.array_equal(fused.right, plain.right)


@pytest.fixture
def started(monkeypatch):
    """Lists the threads that are started, while every job counts as worth one."""
    threads, start = [], threading.Thread.start
    monkeypatch.setattr(sides, "_WORTH_A_THREAD", 0)
    monkeypatch.setattr(threading.Thread, "start", lambda self: threads.append(self) or start(self))
    return threads


def shuffled_chain():
    (A, D, *rest), order = chain(500)[0], np.random.default_rng(0).permutation(500)
    return A[order][:, order], D[order][:, order], *rest


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (lambda: gallery.transport(12_000), "adi"),
        (lambda: gallery.fluid(900, 100), "dadda"),
        (lambda: chain(500)[0], "adi"),
        (lambda: chain(500)[0], "dadda"),
        (shuffled_chain, "adi"),
    ],
)
def test_workers_change_no_bit(problem, method, started):
    alone = solve(*problem(), method=method, factored=True)
    assert not started
    X = solve(*problem(), method=method, factored=True, workers=2)
    assert started and not any(thread.is_alive() for thread in started)
    assert np.array_equal(X.left, alone.left) and np.array_equal(X.right, alone.right)


@pytest.mark.parametrize(("workers", "threaded"), [(1, False), (-4, False), (-3, True), (9, True)])
def test_negative_workers_count_back_from_the_cpus(workers, threaded, started, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    solve(*chain(50)[0], "adi", workers=workers)
    assert bool(started) == threaded


def test_a_users_operator_stays_on_the_callers_thread(started):
    (A, D, *rest), row_sum = chain(60)
    X = solve(Wrapped(A), D, *rest, "adi", workers=2)
    assert not started
    assert_entrywise(X.sum(axis=1), row_sum)


def test_workers_make_do_without_a_thread(monkeypatch):
    def refuse(self):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(sides, "_WORTH_A_THREAD", 0)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    arguments, row_sum = chain(60)
    assert_entrywise(solve(*arguments, "adi", workers=2).sum(axis=1), row_sum)


def test_an_error_on_the_second_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        sides.together(lambda: 1, lambda: 1 / 0)


@pytest.mark.parametrize(
    ("workers", "error"), [(0, ValueError), (-(10**6), ValueError), (2.0, TypeError)]
)
def test_bad_workers(workers, error):
    with pytest.raises(error, match="workers"):
        solve(*gallery.dense(2, 2), workers=workers)
