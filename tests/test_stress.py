import pytest
from stress import draw, trial

# These have a critical gap that sinks into rounding, a triplet that is needed early or decays to
# noise, a gap that is first overestimated, entries that are truly ill-conditioned, and
# cancellation in a mode that is not the slowest.
HARD_SEEDS = [6, 21, 68, 215, 293, 773, 1648, 1750]


def test_adi_is_accurate_or_says_so(request):
    verdicts = []
    for seed in [*HARD_SEEDS, *range(request.config.getoption("--stress"))]:
        arguments, description = draw(seed)
        result = trial(arguments)
        verdicts.append(result.verdict)
        assert result.verdict in ("accurate", "warned"), (seed, description, result)
        assert result.error <= 10 * result.estimate, (seed, description, result)
    assert verdicts.count("accurate") >= 0.95 * len(verdicts)


HIDDEN_ERRORS = {
    "same shifts repeat it": 891,
    "one sample misses it": 3352,
    "long path": 6671,
    "false bottom": 9251,
    "one slow column": 20146,
}


@pytest.mark.parametrize("seed", HIDDEN_ERRORS.values(), ids=HIDDEN_ERRORS)
def test_measurement_finds_a_rounding_error(seed):
    result = trial(draw(seed)[0])
    assert result.verdict in ("accurate", "warned") and result.error <= 10 * result.estimate


def test_adi_starts_no_attempt_that_it_cannot_finish():
    assert trial(draw(6088)[0]).verdict in ("accurate", "warned")
