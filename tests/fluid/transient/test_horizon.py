"""First passage within a horizon, against closed forms."""

import logging
import signal
import subprocess
import sys

import mpmath
import numpy as np
import pytest
import scipy.stats
from scipy.linalg import LinAlgWarning
from support import ONE_SOURCE, assert_entrywise

from scipy_mare import gallery
from scipy_mare._util import progress
from scipy_mare.fluid import FluidQueue, Jumps

PROMISE = 1e-9
LINK = FluidQueue(*ONE_SOURCE)
BATTERY = [[-0.3, 0.25, 0.05], [0.3, -0.5, 0.2], [0.1, 0.4, -0.5]], [2, -0.5, -1.5]


@pytest.mark.parametrize("drift", [-1, 0, 0.5])
def test_brownian_passage_has_the_inverse_gaussian_law(drift):
    def exact(start, time):
        spread = 2 * mpmath.sqrt(time)
        direct, mirrored = (mpmath.ncdf((s * drift * time - start) / spread) for s in (-1, 1))
        return float(direct + mpmath.exp(-drift * start / 2) * mirrored)

    starts, times = np.array([[0.01], [4], [12]]), np.array([0.3, 2, 10, 80, 1e5])
    queue = FluidQueue([[0]], [drift], volatility=2)
    found = queue.first_passage(starts, low=0, horizon=times).low[..., 0, 0]
    assert_entrywise(found, np.vectorize(exact)(starts, times), PROMISE)


def emptied_by(start, time):
    """The link, from its falling state: an atom, and then the busy period of an M/M/1 queue."""

    def density(rising):
        falling = start + rising
        root = mpmath.sqrt(2 * falling * rising)
        bessel = mpmath.besseli(1, 2 * root) * root / rising
        return start / falling * mpmath.exp(-falling - 2 * rising) * bessel

    with mpmath.workdps(25):
        rising = mpmath.linspace(0, (mpmath.mpf(time) - start) / 2, 5)
        scale = mpmath.exp(-start)
        return float(scale * (1 + mpmath.quad(lambda x: density(x) / scale, rising)))


@pytest.mark.parametrize("start", [0.1, 3, 60])
def test_two_states_follow_the_bessel_formula_right_from_the_atom(start):
    times = start * np.array([1 + 1e-6, 1 + 1e-4, 1.01, 1.5, 4])
    found = LINK.first_passage(start, low=0, horizon=[start, *times]).low[:, 0, 0]
    assert_entrywise(found, [np.exp(-start)] + [emptied_by(start, t) for t in times], PROMISE)


def ruined_by(reserve, time, load):
    """Asmussen and Albrecher (2010), chapter V: premiums at rate 1, and claims of mean 1."""
    with mpmath.workdps(60):
        load = mpmath.mpf(load)
        root = mpmath.sqrt(load)

        def integrand(angle):
            cosine, swing = root * mpmath.cos(angle), reserve * root * mpmath.sin(angle)
            size = mpmath.exp((2 * cosine - 1 - load) * time + reserve * (cosine - 1))
            wave = mpmath.cos(swing) - mpmath.cos(swing + 2 * angle)
            return load * size * wave / (1 + load - 2 * cosine)

        late = mpmath.quad(integrand, mpmath.linspace(0, mpmath.pi, 17), method="gauss-legendre")
        return float(load * mpmath.exp((load - 1) * reserve) - late / mpmath.pi)


def test_ruin_in_finite_time_with_exponential_claims():
    insurer = FluidQueue([[0]], [1], jumps=Jumps(0.75, scipy.stats.expon(), "down"))
    reserves, times = [0, 10, 10, 80, 80], [1, 0.001, 100, 2, 300]
    exact = [ruined_by(*case, 0.75) for case in zip(reserves, times, strict=True)]
    assert min(exact) < 1e-25
    assert_entrywise(insurer.first_passage(reserves, 0, horizon=times).low.ravel(), exact, PROMISE)


def test_a_discount_and_a_mean_time_within_a_horizon():
    """One state that falls, and is sent to zero by a huge claim at the rate one."""
    queue = FluidQueue([[0]], [-1], jumps=Jumps(1, scipy.stats.expon(scale=1e14), "down"))
    times = np.array([0.5, 2 - 1e-6, 2, 2 + 1e-6, 7])
    found = queue.first_passage(2, low=0, discount=0.5, horizon=times)
    mean_time = -np.expm1(-1.5 * np.minimum(times, 2)) / 1.5
    assert_entrywise(found.mean_time[:, 0], mean_time, PROMISE)
    assert_entrywise(found.low[:, 0, 0], mean_time + (times >= 2) * np.exp(-3), PROMISE)


def test_a_curve_over_time_passes_its_kinks_without_a_warning():
    times = np.sort(np.r_[np.linspace(0, 100, 101), 20 / 1.5, 40 - 1e-7, 40 + 1e-7])
    found = FluidQueue(*BATTERY, capacity=20).first_passage(20, low=0, horizon=times)
    assert not found.low[times < 13.3].any()
    assert (np.diff(found.low, axis=0) >= 0).all()
    assert_entrywise(found.mean_time[times < 13.3], np.outer(times[times < 13.3], [1, 1, 1]), 0)
    # At the first moment, only the path that has never left the fastest state has arrived.
    assert_entrywise(found.low[times == 20 / 1.5][0], np.diag([0, 0, np.exp(-10 / 1.5)]), PROMISE)


def test_a_path_that_turns_just_short_of_one_end_makes_a_kink_at_the_other():
    times = 4 / 0.5 + 20 / 2 + np.array([-1e-7, 0, 1e-7])
    high = FluidQueue(*BATTERY).first_passage(4, 0, 20, horizon=times).high[:, 1, 0]
    assert_entrywise(high[1], (high[0] + high[2]) / 2, PROMISE)


def test_a_state_that_cannot_reach_the_fast_one_has_its_own_first_moment():
    queue = FluidQueue([[-1, 1], [0, 0]], [-10, -1])
    found = queue.first_passage(10, low=0, horizon=[0.999, 5, 10]).low
    fast = np.exp(-1)
    exact = [np.zeros((2, 2)), [[fast, np.exp(-5 / 9) - fast], [0, 0]], [[fast, 1 - fast], [0, 1]]]
    assert_entrywise(found, exact, PROMISE)


def test_a_slow_class_beside_a_fast_one_is_not_lost_to_underflow():
    """The first state chooses between a slow one and a fast one, which both last for good."""
    generator = [[-2, 1, 1], [0, 0, 0], [0, 0, 0]]
    queue = FluidQueue(generator, [-1, -1000, -1], capacity=1000, thresholds=[500])
    assert_entrywise(queue.first_passage(1000, 0, horizon=[1100, 5e3]).low[:, 0, 2], 0.5, PROMISE)
    with pytest.warns(LinAlgWarning, match="decades apart"):
        queue.first_passage(1000, low=0, horizon=1000.01)


def test_time_zero_and_infinity_are_exact():
    found = LINK.first_passage([[0], [2], [5]], 0, 5, horizon=[0, np.inf])
    assert found.low.shape == (3, 2, 2, 2)
    for part, endless in zip(found, LINK.first_passage([0, 2, 5], 0, 5), strict=True):
        assert (part[:, 1] == endless).all()
    assert found.low[:, 0].sum() == found.low[0, 0, 0, 0] == 1
    assert found.high[:, 0].sum() == found.high[2, 0, 1, 1] == 1
    assert not found.mean_time[:, 0].any()
    assert LINK.first_passage([], low=0, horizon=3).low.shape == (0, 2, 2)


@pytest.mark.parametrize(("level", "time"), [(1e-150, 1e100), (1e200, 1e-30)])
def test_units_do_not_matter(level, time):
    Q, rates = map(np.array, BATTERY)
    queue = FluidQueue(Q / time, rates * level / time, capacity=20 * level)
    found = queue.first_passage(8 * level, 0, horizon=30 * time)
    exact = FluidQueue(Q, rates, capacity=20).first_passage(8, 0, horizon=30)
    assert_entrywise(found.low, exact.low, PROMISE)
    assert_entrywise(found.mean_time / time, exact.mean_time, PROMISE)


@pytest.mark.parametrize("horizon", [1e9, 1e100, 1e300])
def test_a_vast_horizon_is_none(horizon):
    for found, exact in zip(
        LINK.first_passage(2, 0, 30, horizon=horizon), LINK.first_passage(2, 0, 30), strict=True
    ):
        assert_entrywise(found, exact, PROMISE)


def test_kinks_too_close_to_tell_apart_give_a_warning():
    queue = FluidQueue(np.ones((3, 3)) - 3 * np.eye(3), [-2, -1, -1 - 1e-7])
    with pytest.warns(LinAlgWarning, match="a little further off"):
        queue.first_passage(1, low=0, horizon=1 - 4e-8)


@pytest.mark.parametrize(
    ("horizon", "message"),
    [
        (-1, "horizon = -1, but horizon must be zero or more"),
        ([1, np.nan], r"horizon\[1\] = nan"),
        ([1, 2, 3], r"start has shape \(2,\) and horizon has shape \(3,\)"),
    ],
)
def test_a_bad_horizon_is_refused(horizon, message):
    with pytest.raises(ValueError, match=message):
        LINK.first_passage([1, 2], low=0, horizon=horizon)


def test_a_model_that_would_not_finish_is_refused_at_once():
    queue = FluidQueue(*gallery.on_off_sources(2500, 800.5), capacity=10)
    with pytest.raises(ValueError, match="model is too large"):
        queue.first_passage(5, low=0, horizon=1)


def test_long_work_tells_the_log(caplog, monkeypatch):
    monkeypatch.setattr(progress, "NOTICEABLE", 0.0)
    with caplog.at_level(logging.INFO, "scipy_mare"):
        LINK.first_passage(3, low=0, horizon=9)
    assert "takes roughly" in caplog.text and "points of the transform" in caplog.text


@pytest.mark.skipif(sys.platform == "win32", reason="no SIGINT for one process")
@pytest.mark.slow
def test_ctrl_c_stops_it(tmp_path):
    script = (
        "import logging, signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "logging.basicConfig(level='INFO'); from scipy_mare import fluid, gallery;"
        "queue = fluid.FluidQueue(*gallery.on_off_sources(500, 150.5), capacity=90);"
        "queue.first_passage(50, low=0, horizon=100); print('finished')"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", script], text=True, cwd=tmp_path, **pipes
    ) as child:
        assert "takes roughly" in child.stderr.readline()
        child.send_signal(signal.SIGINT)
        output, errors = child.communicate(timeout=120)
    assert "KeyboardInterrupt" in errors and not output
