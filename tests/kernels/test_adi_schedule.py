"""On a scalar equation with the rate x on both sides, a step multiplies the error by a square."""

import math

import numpy as np
import pytest
from support import assert_entrywise

from scipy_mare._kernels.adi_schedule import Schedule


@pytest.mark.parametrize("top", [1e2, 1e6, 1e12])
@pytest.mark.parametrize("target", [1e-6, 4e-15])
def test_one_sweep_meets_the_target_on_the_whole_spectrum(top, target):
    schedule = Schedule(top, 0.0, (top, top), None, target, 1.0, True)
    rates = np.geomspace(1, top, 2000)
    error, steps = np.ones(len(rates)), 0
    while schedule.descending:
        foreseen = schedule.foresee(1.0, 1.0)
        s, t = schedule.next(1.0, 1.0)
        assert (s, t) == foreseen
        error *= (t - rates) / (s + rates) * (s - rates) / (t + rates)
        steps += 1
    assert error.max() <= target
    fewest = math.log(4 * top) * math.log(4 / target) / math.pi**2  # by Zolotarev's bound
    assert steps <= 1.2 * fewest + 2


def test_an_infinite_density_keeps_the_safe_shifts():
    schedule = Schedule(100.0, 0.0, (50.0, 20.0), None, 1e-14, math.inf, True)
    assert {schedule.next(1.0, 3.0) for _ in range(5)} == {(50.0, 20.0)}
    assert_entrywise(schedule.safe_steps, 5.0)
