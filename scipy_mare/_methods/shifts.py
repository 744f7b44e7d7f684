"""The shifts s and t, in A + s and D + t. The paper's are alpha = 1 / t and beta = 1 / s."""

import math

from .._arrays import EPS

_MOST_SKEW = 8.0  # between s and t; beyond it one residual factor would magnify the other's noise


def doubling_shifts(
    largest_a: float, largest_d: float, given: tuple[float, float] | None = None
) -> tuple[float, float]:
    """The least (s, t) with t - A >= 0 and s - D >= 0, or the caller's, once checked."""
    if given is None:
        return largest_d or largest_a, largest_a or largest_d
    for name, block, value, largest in zip(
        ("alpha", "beta"), "AD", given, (largest_a, largest_d), strict=True
    ):
        if value * largest > 1 + 1e-12:
            raise ValueError(
                f"shifts: {name} is {value * largest:.6g} times its bound, 1 / max(diag({block})). "
                'For a DiagPlusLowRank under "dadda", the bound is 1 / max(d).'
            )
    # A zero stands for an infinite shift, which rounding cannot tell from this one.
    least = max(given) * EPS**2
    return max(1 / max(given[1], least), largest_d), max(1 / max(given[0], least), largest_a)


def spacing_for(reduction: float) -> float:
    """The spacing in log(shift) at which one sweep multiplies the residual by `reduction`."""
    return math.pi**2 / math.log(40 / min(reduction, 0.1))


class Sweep:
    """Shifts that fall from the top of the spectra to their bottom, which is found on the way.

    This approximates Zolotarev's optimal shifts. Their order matters: by the time a shift is
    small enough to flip the sign of a fast mode, that mode has died, so little cancels.
    """

    def __init__(self, top: float, spacing: float) -> None:
        self.top, self.spacing = top, spacing
        self.taken = 0
        self.level = top  # the mean of the last two shifts
        self.at_bottom = False
        self._last_gap = math.inf

    def is_closing(self, gap: float) -> bool:
        """Whether the gap has shrunk since the last step at the bottom, as a critical one does."""
        return gap < 0.7 * self._last_gap < math.inf

    def next(self, low_a: float, low_d: float, floor: float) -> tuple[float, float]:
        """(s, t), from estimates of the least eigenvalues of A - X C and D - C X.

        The sweep goes straight to the bottom once it passes `floor`.
        """
        gap, skew = (low_a + low_d) / 2, (low_a - low_d) / 2
        level = self.top / math.cosh(min((self.taken + 0.5) * self.spacing, 700))
        # The estimates start too high, so a sweep that seemed to end may have to go on.
        self.at_bottom = level <= max(gap / 2, floor)
        if not self.at_bottom:
            self.taken += 1
            level = min(level + gap**2 / (4 * level), max(self.top, gap))
        elif level <= floor and self.is_closing(gap):
            level = gap / 16  # A critical gap follows the shifts down, so get ahead of it.
        else:
            level = gap
        if self.at_bottom:
            self._last_gap = gap
            level = level or self.level
        self.level = level
        limit = level * (_MOST_SKEW - 1) / (_MOST_SKEW + 1)
        skew = min(max(skew, -limit), limit)
        return level - skew, level + skew
