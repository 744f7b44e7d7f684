"""The example scripts that the manual shows but does not check."""

import importlib.util
import re
import subprocess
import sys

import mpmath
import numpy as np
import pytest
from support import EXAMPLES, assert_entrywise, example

pytestmark = pytest.mark.slow


def output(script):
    command = [sys.executable, EXAMPLES / script]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout


def test_quickstart():
    errors = [float(error) for error in re.findall(r"true error (\S+)", output("quickstart.py"))]
    assert len(errors) == 5 and max(errors[:3]) < 1e-13 and max(errors) < 1e-12


def test_a_faster_link_needs_a_smaller_buffer():
    sizes = [float(size) for size in re.findall(r"buffer (\S+)", output("size_a_buffer.py"))]
    assert sizes[0] > sizes[1] > sizes[2] > 0


def test_the_guide_to_time_meets_its_checks():
    guide = example("in_time.py")
    _, found, seen = guide["battery"]()
    assert (abs(found - seen) <= 4 * np.sqrt(found * (1 - found) / guide["PATHS"]) + 1e-9).all()
    assert_entrywise(*guide["ruin"]()[1:], 1e-8)


def test_a_fitted_battery_meets_a_replay_of_its_series():
    battery = example("battery.py")
    assert_entrywise(battery["figures"](20)[:2], battery["replayed"](20), 0.15)


def test_the_loss_of_two_classes_falls_at_the_rate_of_their_effective_bandwidth():
    guide = example("two_classes.py")
    slopes = -np.diff(np.log(guide["losses"]([60, 100, 140]))) / 40
    assert guide["decay_rate"]() < slopes[1] < min(slopes[0], 1.05 * guide["decay_rate"]())


def test_a_half_space_reflects_as_the_tables_say():
    half_space = example("half_space.py")
    for albedo, tabulated in half_space["TABLE"].items():
        assert_entrywise(half_space["h_function"](albedo, half_space["COSINES"]), tabulated, 5e-6)


@pytest.mark.parametrize("albedo", [0.5, 0.9, 1.0])
def test_the_table_of_h_agrees_with_the_integral_formula(albedo):
    def h_function(cosine):
        def integrand(angle):
            dispersion = 1 - albedo * angle * mpmath.cot(angle)
            return mpmath.log(dispersion) / (1 - (1 - cosine**2) * mpmath.sin(angle) ** 2)

        with mpmath.workdps(40):
            integral = mpmath.quad(integrand, [1e-15, 0.1, 1, 1.4, mpmath.pi / 2])
            return float(mpmath.exp(-cosine / mpmath.pi * integral))

    half_space = example("half_space.py")
    assert [round(h_function(x), 5) for x in half_space["COSINES"]] == half_space["TABLE"][albedo]


def test_dask_sweep_on_a_local_cluster():
    if importlib.util.find_spec("distributed") is None:
        pytest.skip("needs dask.distributed")
    c, mean = np.loadtxt(output("dask_sweep.py").splitlines()).T
    assert_entrywise(mean, 2 / (1 + np.sqrt(1 - c)))


@pytest.mark.parametrize("model", ["loss", "machines", "batches", "jitter", "delay"])
def test_the_guide_to_queues_meets_its_closed_forms(model):
    assert_entrywise(*example("buffers.py")[model]()[1:])


def test_ruin_is_as_accurate_as_the_manual_says():
    _, found, exact = example("buffers.py")["ruin"]()
    rate_over_drift = 1.1 / 0.1
    assert (abs(found / exact - 1) < 1e-15 * (1 - np.log(exact)) * rate_over_drift).all()


@pytest.mark.parametrize("model", ["battery", "congestion"])
def test_the_guide_to_queues_meets_its_simulations(model):
    _, found, seen = map(np.array, example("buffers.py")[model]())
    assert (abs(found - seen) < 4 * np.sqrt(found / 20_000)).all() and seen.min() > 0


@pytest.mark.parametrize("sources", [100, 10_000])
def test_the_buffer_for_many_sources(sources):
    assert_entrywise(*example("many_sources.py")["buffers"](sources), 1e-9)
