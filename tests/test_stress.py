from stress import draw, trial

# These have a critical gap that sinks into rounding, a triplet that is needed early or decays to
# noise, a gap that is first overestimated, and entries that are truly ill-conditioned.
HARD_SEEDS = [6, 21, 68, 215, 293, 773, 1648]


def test_adi_is_accurate_or_says_so(request):
    verdicts = []
    for seed in [*HARD_SEEDS, *range(request.config.getoption("--stress"))]:
        arguments, description = draw(seed)
        result = trial(arguments)
        verdicts.append(result.verdict)
        assert result.verdict in ("accurate", "warned"), (seed, description, result)
        assert result.error <= 10 * result.estimate, (seed, description, result)
    assert verdicts.count("accurate") >= 0.95 * len(verdicts)
