"""Entries that a sample of rows and columns does not meet, which the bound must cover."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag
from support import assert_entrywise

from scipy_mare import as_mmatrix, gallery
from scipy_mare import solve_continuous_mare as solve
from scipy_mare._accuracy.bounds import FactoredEntries, Ratio
from scipy_mare._methods.adi.dense_entries import DenseEntries


@cache
def solved_chain(n, leak):
    arguments = gallery.banded(n, n, 1.0, leak, local=True)
    return arguments, solve(*arguments, method="adda")


def hidden(chains, idle):
    """Independent problems among idle states, all shuffled; and where each one's states went."""
    sizes = [len(exact) for _, exact in chains]
    order = np.random.default_rng(0).permutation(sum(sizes) + idle)

    def square(k):
        parts = [sp.csr_array(arguments[k].toarray()) for arguments, _ in chains]
        return sp.csr_array(sp.block_diag([*parts, 20 * sp.eye_array(idle)]))[order][:, order]

    def factor(k, side):
        parts = [arguments[k][side] for arguments, _ in chains]
        return block_diag(*parts, np.zeros((idle, 1)))[order]

    couplings = [(factor(k, 0), factor(k, 1)) for k in (2, 3)]
    places = np.split(np.argsort(order), np.cumsum(sizes))[:-1]
    return (square(0), square(1), *couplings), places


@pytest.mark.parametrize("method", ["adi", "dadda", "auto"])
@pytest.mark.parametrize("others", [0, 9])
def test_a_source_that_no_sample_meets_is_solved_in_full(method, others):
    chains = [solved_chain(3, 30.0)] * others + [solved_chain(200, 30.0)]
    arguments, places = hidden(chains, idle=2000)
    X = solve(*arguments, method=method, factored=True)
    for (_, exact), place in zip(chains, places, strict=True):
        assert_entrywise(X.left[place] @ X.right[place].T, exact, 3e-13)


@pytest.mark.parametrize(("n", "leak"), [(450, 0.8), (350, 15.0)])
def test_adi_finishes_the_ridge_next_to_underflow_in_hundreds_of_steps(n, leak):
    arguments, exact = solved_chain(n, leak)
    assert exact.min() < 1e-280
    assert_entrywise(solve(*arguments, method="adi", maxiter=700), exact, 3e-13)


@pytest.mark.parametrize(("rate", "leak"), [(1.0, 0.1), (100.0, 10.0)])
def test_adi_follows_a_long_chain_down_to_the_smallest_entries(rate, leak):
    """With C = 0 and D = [d], X is (A + d)^-1 B, which one GTH solve gives."""
    A, _, (b, _), _, (u, v) = gallery.banded(3000, 1, rate, leak, local=True)
    shifted = sp.diags_array(np.full(3000, leak)) + sp.csr_array(A.toarray())
    exact = as_mmatrix(shifted, (u[1:], v[1:] + leak + b[:, 0])).solve(b)
    assert exact.min() < 1e-280
    X = solve(A, [[leak]], b, np.zeros((1, 3000)), (u, v), "adi", maxiter=1200)
    assert_entrywise(X, exact, 3e-13)


@pytest.mark.parametrize("method", ["adi", "dadda", "auto"])
@pytest.mark.parametrize("weight", [1.0, 1e-12])
def test_one_slow_entry_among_a_million(method, weight):
    """With C = 0 and diagonal A and D, X is B over a_i + d_j."""
    a, d, left, right = np.ones((4, 1000))
    a[123], d[777], left[123], right[777] = 0.3, 0.2, weight, weight
    B, C = (1e-4 * left, right), (0 * right, 0 * left)
    X = solve(sp.diags_array(a), sp.diags_array(d), B, C, method=method)
    assert_entrywise(X, np.outer(*B) / (a[:, None] + d))


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_is_above_every_entry_and_close_to_the_worst(seed):
    rng = np.random.default_rng(seed)
    decay = np.exp(-np.outer(rng.random(9), np.linspace(0, [1, 300][seed % 2], 1500)))
    X, R = ([rng.random((k, 1500)) * decay[:k] for _ in "lr"] for k in (9, 2))
    R[0][1, rng.integers(1500)] *= 1e4
    entries = FactoredEntries(([X[0]], [X[1]]), {"R": ([R[0]], [R[1]])})
    worst = entries.worst(Ratio("R"), 1e-280, 0)
    figures = (R[0].T @ R[1]) / (X[0].T @ X[1] + 1e-280)
    assert figures.max() <= worst.bound * (1 + 1e-14) <= 5 * figures.max()
    assert_entrywise(worst.attained, figures[worst.row, worst.column])


def signed_factors(rng, rank, shape):
    """Lines of all sizes, in no order, of which a few are zero. Some terms are negative."""
    factors = []
    for n in shape:
        decay = np.exp(-np.outer(rng.random(rank), rng.choice([1, 30, 300]) * rng.random(n)))
        signs = rng.choice([1, -0.05], (rank, n), p=[0.9, 0.1])
        factors.append(decay * signs * (rng.random(n) > 0.05))
    return factors


@pytest.mark.parametrize("kind", ["factored", "dense"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (2, 3), (70, 1), (150, 90)])
@pytest.mark.parametrize("rank", [1, 3, 8, 21])
def test_the_search_agrees_with_a_visit_of_every_entry(kind, shape, rank):
    rng = np.random.default_rng([rank, *shape])
    X, R, B = (signed_factors(rng, k, shape) for k in (rank, 2, 5))
    size, above, beside = (abs(left.T) @ abs(right) for left, right in (X, R, B))
    value, floor = X[0].T @ X[1], 1e-40
    if kind == "dense":
        entries = DenseEntries(value, (size - value) / 2, {"R": R, "B": B})
    else:
        in_blocks = [np.split(factor, [rank // 2]) for factor in X]
        entries = FactoredEntries(in_blocks, {"R": [[M] for M in R], "B": [[M] for M in B]})
    figures = 3 * above / (beside + 0.5 * (size + floor))
    worst = entries.worst(Ratio("R", 3, "B", 0.5), floor, 0)
    assert_entrywise(worst.attained, figures[worst.row, worst.column])
    assert figures.max() <= worst.bound * (1 + 1e-14) <= 2.01 * worst.attained
    assert (
        entries.worst(Ratio("R", 3, "B", 0.5), floor, 1.3 * figures.max()).bound
        <= 1.3 * figures.max()
    )
    most = ((size + floor) / np.maximum(value + floor, 1e-9 * size)).clip(max=1e6).max()
    assert most / 2.01 <= min(entries.cancellation(floor, 0), 1e6) <= most * (1 + 1e-8)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_residual_that_is_not_finite_has_no_bound(bad):
    X, R = np.ones((2, 2, 1, 500))
    R[0, 0, 321] = bad
    entries = FactoredEntries(([X[0]], [X[1]]), {"R": ([R[0]], [R[1]])})
    assert entries.worst(Ratio("R"), 1e-280, 10.0).bound == np.inf


@pytest.mark.parametrize("method", ["adi", "auto"])
def test_a_slow_entry_where_two_second_slowest_lines_meet(method):
    rate, (left, right) = np.ones(1000), np.ones((2, 1000, 3))
    rate[[3, 10]] = 0.5e-12, 1e-12
    left[3], right[3], left[10], right[10] = np.eye(3)[[0, 1, 2, 2]] / 2
    left, right = left * rate[:, None], right / 1000
    a, zero = rate + left @ right.sum(axis=0), np.zeros(1000)
    X = solve(
        sp.diags_array(a),
        sp.diags_array(rate),
        (left, right),
        (zero, zero),
        (1, np.r_[rate, rate]),
        method,
    )
    assert_entrywise(X, left @ right.T / np.add.outer(a, rate))
