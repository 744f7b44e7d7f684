"""The Markov chains that queues have: local coupling, strong drift, and deep entries."""

import math
from fractions import Fraction
from functools import cache

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from reference import reference
from scipy.linalg import LinAlgWarning
from support import METHODS, assert_entrywise, blocks, from_triplet

from scipy_mare import ConvergenceError, gallery
from scipy_mare import solve_continuous_mare as solve
from scipy_mare._methods.adi.caution import USUAL
from scipy_mare._methods.adi.error import ErrorMonitor, Figures
from scipy_mare._methods.adi.method import Adi

MODELS = {
    "sources": gallery.on_off_sources(220, 70.5, sparse=True),
    "classes": gallery.source_classes([(13, 0.4, 1, 1), (13, 0.1, 0.5, 2)], 14.5),
    "stages": gallery.erlang_source(100),
    "driven": gallery.driven_queue(200),
}


@cache
def solved(name):
    Q, rates = MODELS[name]
    order = np.random.default_rng(0).permutation(len(rates))
    arguments = gallery.queue_equation(Q[order][:, order], rates[order])
    return arguments[:4], reference(*arguments)


@pytest.mark.parametrize("method", ["adi", "adda", "auto"])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_against_extended_precision(name, method):
    arguments, exact = solved(name)
    X, info = solve(*arguments, method=method, factored=True, full_output=True)
    assert_entrywise(X, exact, min(10 * info.error_estimate, 1e-12))
    assert X.rank <= min(exact.shape) and info.converged


@pytest.mark.parametrize("method", ["adi", "adda"])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("tol", "atol"), [(None, 1e-20), (1e-6, 1e-10), (1e-3, 0)])
def test_tol_and_atol_are_met(name, method, tol, atol):
    arguments, exact = solved(name)
    X = solve(*arguments, method=method, tol=tol, atol=atol)
    assert (abs(X - exact) <= (tol or 1e-12) * exact + atol).all()


def test_steps_follow_the_depth_and_not_the_length():
    def steps(n, **options):
        link = np.floor(n / 3.5 + 1.4 * np.sqrt(n)) + 0.5
        arguments = gallery.queue_equation(*gallery.on_off_sources(n, link, sparse=True))
        X, info = solve(*arguments[:4], factored=True, full_output=True, tol=1e-11, **options)
        assert_entrywise(X.sum(axis=1), 1.0, 1e-11)
        assert info.method == "adi"
        return info.nit

    assert steps(20_000, atol=1e-40) < 280
    assert 1.5 * steps(2000, atol=1e-40) < 1.3 * steps(2000)


@pytest.mark.parametrize("method", METHODS)
def test_atol_does_not_hide_a_slow_entry_that_is_large(method):
    rates = np.array([1, 1e-30] if method != "dadda" else [1, 1e-2])
    X = solve(np.diag(rates), [[0]], rates[:, None], np.zeros((1, 2)), method=method, atol=1e-10)
    assert_entrywise(X, np.ones((2, 1)), 1e-10)


def test_a_normwise_stop_with_a_loose_tol_is_not_refused():
    X = solve(*solved("sources")[0], method="adi", stop="normwise", tol=1e-8, atol=1e-8)
    assert_entrywise(X.sum(axis=1), 1.0, 1e-4)


def test_running_out_of_steps_suggests_atol():
    with pytest.raises(ConvergenceError, match="atol") as caught:
        solve(*gallery.queue_equation(*gallery.erlang_source(3000)), maxiter=50, factored=True)
    assert not caught.value.info.converged and caught.value.info.accuracy == "normwise"


def test_entries_that_grow_from_below_the_floor_are_right_or_warned_of():
    births = np.repeat([1e-10, 1], 29)
    N = (np.diag(births, 1) + np.diag(births[::-1], -1)) / np.repeat([2, 1], [30, 29])[:, None]
    arguments = blocks(from_triplet(N, np.ones(59), np.zeros(59)), 30)
    assert_entrywise(solve(*arguments, method="adi").sum(axis=1), 1.0, 1e-12)
    for method in "adda", "auto":
        with pytest.warns(LinAlgWarning, match="barrier"):
            solve(*arguments, method=method)


def test_a_long_path_is_counted():
    n, f = 100_000, 1.1
    d, last = 1.37 * f / n, np.eye(1, n, n - 1)[0]
    A = sp.diags_array([np.full(n, f), np.full(n - 1, -f)], offsets=[0, 1])
    with pytest.warns(LinAlgWarning, match="paths"):
        X, info = solve(
            A, d, (f * last, [1]), ([0], last), (1, np.r_[d, 0 * last]), full_output=True
        )
    with mpmath.workdps(40):
        assert_entrywise(X[0, 0], float((f / (mpmath.mpf(f) + d)) ** n), 10 * info.error_estimate)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [gallery.on_off_sources(10**4, 2992.5, sparse=True), gallery.erlang_source(5000)]
)
def test_a_path_of_thousands_of_states_is_estimated_without_a_needless_warning(model):
    X, info = solve(*gallery.queue_equation(*model)[:4], factored=True, full_output=True)
    assert_entrywise(X.sum(axis=1), 1.0, info.error_estimate)


def test_a_long_row_loses_no_digits():
    n, (out, back, hub_exit, leaf_exit, d) = 2**16, (1.1, 0.7, 0.3, 0.1, 0.3)
    N = sp.block_array(
        [[None, sp.csr_array(np.full((1, n), out / n))], [np.full((n, 1), back), None]]
    )
    b = np.r_[hub_exit, np.full(n, leaf_exit)]
    A = sp.diags_array(np.r_[out, np.full(n, back)] + b) - N
    o, k, bh, bl, s = map(Fraction, (out, back, hub_exit, leaf_exit, d))
    ah, al = o + bh + s, k + bl + s
    exact = [float(x / (ah * al - o * k)) for x in (al * bh + o * bl, k * bh + ah * bl)]
    assert_entrywise(
        solve(A, d, (b, [1]), ([0], b), (1, np.r_[d, 0 * b]), "adi")[:2, 0], exact, 2e-14
    )


@pytest.mark.parametrize("failure", ["stalls", "diverges"])
def test_a_more_cautious_attempt_that_fails_does_not_lose_the_answer(failure, monkeypatch):
    arguments, advance = gallery.transport(40), Adi._advance
    expected, first = solve(*arguments, "adi", full_output=True)

    def fail_if_cautious(self):
        if self._caution is USUAL:
            return advance(self)
        if failure == "diverges":
            raise FloatingPointError
        return advance(self)._replace(residual=1.0) if not self._taken else Figures(1.0, 1.0)

    monkeypatch.setattr(Adi, "_advance", fail_if_cautious)
    monkeypatch.setattr(ErrorMonitor, "cancellation", lambda self: 1e4)
    with pytest.warns(LinAlgWarning, match="cancel"):
        X, info = solve(*arguments, "adi", full_output=True)
    assert np.array_equal(X, expected)
    assert 2 * first.nit < info.nit <= 14 * first.nit


def test_a_loose_tol_needs_few_bounds_where_terms_cancel(monkeypatch):
    surveys, survey = [], ErrorMonitor.survey
    monkeypatch.setattr(ErrorMonitor, "survey", lambda self: surveys.append(survey(self)))
    arguments = gallery.queue_equation(*gallery.on_off_sources(2000, 634.5, sparse=True))
    X = solve(*arguments[:4], factored=True, tol=1e-11, atol=1e-40)
    assert_entrywise(X.sum(axis=1), 1.0, 1e-11)
    assert len(surveys) <= 5


@pytest.mark.parametrize(
    ("count", "link_rate", "on_rate", "atol"),
    [
        pytest.param(2000, 652.5, 0.4, 1e-20, id="an oscillation that looks like growth"),
        pytest.param(2000, 194.5, 0.1, 1e-100, id="signs that flip behind the front"),
        pytest.param(10000, 3083.5, 0.4, 1e-20, id="lines that the sample misses"),
    ],
)
def test_the_sweeps_do_not_stall_under_atol(count, link_rate, on_rate, atol):
    model = gallery.on_off_sources(count, link_rate, on_rate, sparse=True)
    X = solve(*gallery.queue_equation(*model)[:4], factored=True, atol=atol, maxiter=500)
    assert_entrywise(X.sum(axis=1), 1.0, 1e-12)


def test_a_sweep_does_not_wait_far_behind_the_front():
    """The queue is overloaded, so all that falls through a level has risen through it."""
    n, on_rate = 364, 1.2
    Q, rates = gallery.on_off_sources(n, 189.5, on_rate, sparse=True)
    X = solve(*gallery.queue_equation(Q, rates), "adi", maxiter=250)
    shares = [float(math.comb(n, k) * Fraction(on_rate) ** k) for k in range(n + 1)]
    flux = shares * abs(rates)
    assert_entrywise(flux[rates > 0] @ X, flux[rates < 0], 1e-12)
