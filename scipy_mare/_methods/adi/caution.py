"""How careful an attempt is with its shifts. `_kernels/adi_schedule.pyx` then chooses them."""

import math
from typing import NamedTuple

from ..._equation.problem import Problem, Side
from ..._kernels.adi_schedule import Schedule
from ..._kernels.adi_signs import Signs
from ..._kernels.vectors import extremes
from ..._util.typing import Array
from ..doubling import doubling_shifts
from ..iteration import Settings

_SHALLOW = 1e-5  # a sweep damps a mode by 1e-8 on each side, so lines within this outlast its noise
_ONE_MODE = 8.0  # below the spectra of A and D by this, only a mode of the loop can lie


class Caution(NamedTuple):
    share: float  # of its largest term, down to which a line is live
    margin: float  # of the shifts over the rates of live lines
    density: float  # of the shifts in a sweep, over what the target needs


USUAL = Caution(0.1, 1.5, 1.0)
STRICT = Caution(1e-6, 3.0, 3.0)  # which also watches both sides, and keeps s = t
FIXED = Caution(0.0, math.inf, math.inf)  # the shifts of "dadda", under which nothing cancels


def _is_deep(side: Side, factor: Array, shift: float, trans: bool, floor: float) -> bool:
    """Whether some lines start far below others in the first safe step, which is below X."""

    def is_graded(block: Array) -> bool:
        return any(low + floor * high < _SHALLOW * high for low, high in map(extremes, block))

    return is_graded(factor) and is_graded(side.solver(shift)(factor.copy().T, trans).T.copy())


def sides_to_watch(problem: Problem, safe: tuple[float, float], floor: float) -> tuple[bool, bool]:
    """Whether signs matter on the A side, and on the D side."""
    Bl, Br = problem.equation.B.factors
    s, t = safe
    return _is_deep(problem.d, Br, t, True, floor), _is_deep(problem.a, Bl, s, False, floor)


def schedule_for(problem: Problem, settings: Settings, caution: Caution) -> Schedule:
    a, d = problem.a.spectrum, problem.d.spectrum
    safe = doubling_shifts(extremes(problem.a.base)[1], extremes(problem.d.base)[1])
    top = max(a[1], d[1]) * settings.stretch
    # A change of rank one pulls at most one eigenvalue far below those of A and D.
    one_mode_below = min(a[0], d[0]) / _ONE_MODE * (problem.equation.C.rank == 1)
    watched = sides_to_watch(problem, safe, settings.floor) if caution is USUAL else (True, True)
    signs = None
    if any(watched) and caution is not FIXED:
        margins = caution.margin * watched[0], caution.margin * watched[1]
        signs = Signs(safe, margins, caution.share, settings.floor)
    is_skewed = caution is not STRICT
    return Schedule(top, one_mode_below, safe, signs, settings.target, caution.density, is_skewed)
