"""The sparse route by projection, against the dense route and a closed form."""

import logging
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import LinAlgWarning
from support import ONE_SOURCE, assert_entrywise, example

from scipy_mare import gallery
from scipy_mare._util import progress
from scipy_mare.fluid import FluidQueue, Jumps, PhaseType

PROMISE = 1e-8
CLASSES = [(14, 0.4, 1, 1), (14, 0.1, 0.5, 2)]


def served(n):
    """One source, and servers that fail: each rising state lies beside a falling one."""
    servers, working = gallery.on_off_sources(n, 0, on_rate=4, sparse=True)
    Q = sp.csr_array(sp.kronsum(servers, sp.csr_array(ONE_SOURCE[0])))
    return Q, np.r_[-0.1 - working / n, 2.1 - working / n]


def mirrored(Q, rates):
    return Q, -rates


def at_zero_drift(Q, rates):
    return Q, rates - FluidQueue(Q, rates, method="dense").drift


MODELS = {
    "two classes": (gallery.source_classes(CLASSES, 15.5), 40),
    "zero rates": (gallery.source_classes(CLASSES, 15), 40),
    "nearly always full": (mirrored(*gallery.source_classes(CLASSES, 15)), 40),
    "zero drift": (at_zero_drift(*gallery.source_classes(CLASSES, 0)), 300),
    "a thin buffer": (gallery.source_classes(CLASSES, 9.5), 1e-3),
    "a vast buffer": (gallery.on_off_sources(150, 50.5), 1e30),
    "driven": (gallery.driven_queue(400), 1e4),
    "served": (served(100), 30),
    "two states": (ONE_SOURCE, 5),
}


@cache
def both(name):
    model, capacity = MODELS[name]
    sparse, dense = (FluidQueue(*model, capacity=capacity, method=m) for m in ("sparse", "dense"))
    x = np.r_[0, dense.isf([1e-2, 1e-19]), dense.ppf([0.5, 1e-19]), min(capacity, 300) / 3]
    return sparse, dense, x


@pytest.mark.parametrize("name", MODELS)
def test_every_figure_keeps_the_promise(name):
    sparse, dense, x = both(name)
    for ask in (
        lambda q: np.maximum([q.sf(x), q.cdf(x), q.pmf(x)], 1e-20),
        lambda q: q.pdf(x[[1, 3]]),
        lambda q: [q.overflow_rate, q.shortfall_rate, q.mean(), q.std(), q.moment(7)],
        lambda q: [q.isf(1e-6), q.ppf(1e-6), q.expect(np.sqrt), *q.support()],
    ):
        assert_entrywise(ask(sparse), ask(dense), PROMISE)


@pytest.mark.parametrize("name", ["two classes", "zero drift", "served"])
def test_the_estimate_covers_the_true_error(name):
    sparse, dense, x = both(name)
    assert sparse.error_estimate <= PROMISE
    assert_entrywise(sparse.sf(x), dense.sf(x), sparse.error_estimate + dense.error_estimate)


def test_the_shares_of_the_states():
    model = gallery.source_classes([(5, 0.4, 1, 1), (5, 0.3, 0.5, 2)], 7)
    sparse, dense = (FluidQueue(*model, capacity=9, method=m) for m in ("sparse", "dense"))
    for ask in (
        lambda q: [q.sf([0, 2, 8], True), q.cdf([0, 2, 8], True), q.pdf([1, 2, 8], True)],
        lambda q: [q.mass_at_zero, q.pmf(9, True), q.mean(by_state=True)],
    ):
        assert_entrywise(ask(sparse), ask(dense), PROMISE)


def test_a_finite_buffer_for_many_sources_in_little_memory():
    """So far below the top, the tail is that of the closed form for no top."""
    many_sources = example("many_sources.py")
    n, x = 10**5, np.array([400.0, 900])
    link = many_sources["link_speed"](n)
    model = gallery.on_off_sources(n, link, sparse=True)
    tracemalloc.start()
    found = FluidQueue(*model, capacity=2000).sf(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_entrywise(found, many_sources["closed_form_sf"](n, link, x), PROMISE)
    assert peak < 2e8


def test_no_top_and_a_coupling_of_high_rank():
    """Servers whose state does not matter leave the queue of one source."""
    Q, _ = served(20_000)
    queue = FluidQueue(Q, np.repeat(ONE_SOURCE[1], Q.shape[0] // 2))
    assert_entrywise([queue.sf(40), queue.mean()], [2 / 3 * np.exp(-40), 2 / 3], PROMISE)


def test_many_zero_rates_need_no_full_matrix():
    """Each state of a long chain has a resting twin, which only stretches the time at a level."""
    servers = gallery.driven_queue(30_000, load=1)[0]
    source = sp.csr_array([[-2.0, 1, 1], [2, -2, 0], [1, 0, -1]])
    queue = FluidQueue(sp.kronsum(servers, source), np.repeat([-1, 1, 0], 30_000), capacity=20)
    small = FluidQueue(source.toarray(), [-1, 1, 0], capacity=20)
    assert_entrywise(*([q.sf(15), q.overflow_rate] for q in (queue, small)), PROMISE)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_level_that_stays_at_one_end(sign):
    Q, rates = gallery.on_off_sources(30, 0)
    queue = FluidQueue(Q, sign * rates, capacity=3, method="sparse")
    assert queue.mean() == pytest.approx(3 * (sign > 0), rel=1e-14, abs=0)
    assert_entrywise(queue.overflow_rate - queue.shortfall_rate, queue.drift)


def test_a_sharp_front_is_warned_of(monkeypatch):
    monkeypatch.setattr("scipy_mare.fluid._sparse.projection_route._MOST_SIZE", 100)
    queue = FluidQueue(*gallery.erlang_source(500), capacity=1.5, method="sparse")
    with pytest.warns(LinAlgWarning, match=r'sharp front.*method="dense"') as caught:
        queue.sf(1.2)
    assert caught[0].filename == __file__


def test_a_rare_slow_state_beyond_the_promise_is_not_missed_in_silence():
    births, deaths = np.full(60, 0.1), np.r_[np.ones(59), 1e-7]
    moves = sp.diags_array([births, deaths], offsets=[1, -1])
    model = moves - sp.diags_array(moves.sum(axis=1)), np.r_[-1, np.ones(60)]
    sparse, dense = (FluidQueue(*model, capacity=500, method=m) for m in ("sparse", "dense"))
    assert_entrywise(sparse.sf(10), dense.sf(10), PROMISE)
    with pytest.warns(LinAlgWarning, match="below 1e-20"):
        sparse.sf(400)


def test_a_logarithm_beside_a_top_that_is_beyond_underflow_is_warned_of():
    sparse, dense = (FluidQueue(*ONE_SOURCE, capacity=2000, method=m) for m in ("sparse", "dense"))
    assert_entrywise(sparse.logsf(1500), dense.logsf(1500), PROMISE)
    assert sparse.sf(1999.9) == sparse.overflow_rate == 0
    with pytest.warns(LinAlgWarning, match="below 1e-20"):
        sparse.logsf(1999.9)


def test_an_answer_depends_neither_on_earlier_calls_nor_on_threads():
    model, capacity = MODELS["two classes"]
    first, second = (FluidQueue(*model, capacity=capacity, method="sparse") for _ in range(2))
    first.pdf(1e-3)
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(second.sf, [20] * 3)) == {first.sf(20)}


def test_long_work_tells_the_log(caplog, monkeypatch):
    monkeypatch.setattr(progress, "NOTICEABLE", 0.0)
    with caplog.at_level(logging.INFO, "scipy_mare"):
        FluidQueue(*gallery.on_off_sources(50, 20.5), capacity=5, method="sparse").mean()
    assert "projection of this queue takes roughly" in caplog.text and "vectors" in caplog.text


@pytest.mark.parametrize(
    "options",
    [
        {"thresholds": [1]},
        {"volatility": 1},
        {"jumps": Jumps(1, PhaseType([1], [[-1]]), "down")},
        {"generator_at": {0: ONE_SOURCE[0]}},
    ],
)
def test_what_stays_dense_is_refused_at_once(options):
    with pytest.raises(ValueError, match=r'need dense matrices. Use method="dense"'):
        FluidQueue(*ONE_SOURCE, method="sparse", **options)
