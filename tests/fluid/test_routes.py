"""The rule that picks among the routes."""

import gc
import logging
import weakref

import numpy as np
import pytest
from scipy.linalg import LinAlgWarning
from support import assert_entrywise

from scipy_mare import gallery
from scipy_mare.fluid import FluidQueue

SOURCES = gallery.on_off_sources(1200, 380.5, sparse=True)


def goes_dense(caplog, call):
    caplog.clear()
    with caplog.at_level(logging.INFO, "scipy_mare"):
        call()
    return "with dense matrices" in caplog.text


@pytest.mark.parametrize("capacity", [np.inf, 90])
@pytest.mark.slow
def test_a_sparse_answer_stands_in_for_a_dense_one_with_its_accuracy(caplog, capacity):
    queue, dense = (FluidQueue(*SOURCES, capacity=capacity, method=m) for m in ("auto", "dense"))
    assert not goes_dense(caplog, lambda: queue.sf([5, 60]))
    assert_entrywise(queue.sf([5, 60]), dense.sf([5, 60]), 1e-11)
    assert (queue.mass_at_zero == dense.mass_at_zero).all()


def test_a_small_sparse_model_goes_dense(caplog):
    assert goes_dense(caplog, FluidQueue(*gallery.on_off_sources(60, 20.5, sparse=True)).mean)


def test_psi_of_a_sparse_queue_says_what_it_costs(caplog):
    queue = FluidQueue(*SOURCES)
    assert goes_dense(caplog, lambda: queue.psi) and "GB" in caplog.text


def test_a_missed_aim_turns_to_the_dense_route_only_if_that_is_affordable(monkeypatch):
    monkeypatch.setattr("scipy_mare.fluid._sparse.projection_route._MOST_SIZE", 50)
    monkeypatch.setattr("scipy_mare.fluid._routes._WAS_DENSE", 10)
    model = gallery.erlang_source(150)
    exact = FluidQueue(*model, capacity=1.5, method="dense").sf(1.2)
    monkeypatch.setattr("scipy_mare.fluid._matrix_analytic.route._SECONDS", (100, 0, 0))
    assert FluidQueue(*model, capacity=1.5).sf(1.2) == exact
    monkeypatch.setattr("scipy_mare.fluid._matrix_analytic.route._SECONDS", (1e4, 0, 0))
    with pytest.warns(LinAlgWarning, match='method="dense"'):
        FluidQueue(*model, capacity=1.5).sf(1.2)


@pytest.mark.parametrize("options", [{}, {"capacity": 3.0}, {"capacity": 3.0, "volatility": 1.0}])
def test_a_dense_queue_is_freed_without_a_garbage_collection(options):
    queue = FluidQueue([[-1, 1], [2, -2]], [-1, 1], **options)
    assert 0 < queue.sf(1.0) < 1
    route = weakref.ref(queue._routes.dense)
    gc.disable()
    try:
        del queue
        assert route() is None
    finally:
        gc.enable()
