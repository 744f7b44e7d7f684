"""The long vectors of "adi". `_kernels/adi_step.pyx` states the step, and works out its mixes."""

from collections.abc import Callable

from ..._equation.problem import Problem
from ..._kernels import vectors
from ..._kernels.adi_step import AdiStep
from ..._util.typing import Array
from ..sides import in_turn, runner

# A triplet that misses its kernel by more than this has decayed to noise, and does harm. As both
# loops come close to singular, plain subtraction does more harm, and the allowance grows.
_AGREEMENT = 4e-15
_HARMLESS_GAIN = 2  # which subtraction can bear
_MOST_GAIN = 1.5e6  # at which the allowance is a hundredth
_DROWNED = 1e-9  # an eigenvalue this far below the shift is mostly rounding
_LOW_RANK = 12  # above this p + q, the mixes go to BLAS, which has threads of its own


def _eigenvalue(growth: float, shift: float, previous: float) -> float:
    """The estimate from a step of inverse iteration, unless the shift drowns it."""
    estimate = max(1 / growth - shift, 0.0)
    return estimate if max(estimate, previous) > _DROWNED * shift else previous


class AdiState:
    """The vectors L, XC, w, z and a mode on the A side, and R, CX and a mode on the D side.

    The modes give `low_a` and `low_d`, the least eigenvalues of A - X C and D - C X.
    """

    @staticmethod
    def storage(problem: Problem) -> float:
        return (6 * problem.equation.B.rank + 4 * problem.equation.C.rank + 12) * sum(problem.shape)

    def __init__(self, problem: Problem, workers: int) -> None:
        a, d = problem.a, problem.d
        (Bl, Br), (Cl, Cr) = problem.equation.B.factors, problem.equation.C.factors
        p, q = len(Bl), len(Cl)
        weight = 1 / a.u
        self._a = a.resolvent(False, p + q + 3, [Cr, weight])
        self._d = d.resolvent(True, p + q + 1, [Cl, d.u, d.v])
        self.L, self.R = self._a.state[:p], self._d.state[:p]
        self.L[:], self.R[:], self._a.state[p + q], self._a.state[p + q + 1] = Bl, Br, a.u, a.v
        # Starting from B leaves out the modes that X does not depend on.
        for side, factor, probe in (self._a, Bl, weight), (self._d, Br, d.u):
            sizes = vectors.dots(probe[None], factor)
            side.state[-1] = vectors.product(1 / (p * sizes), factor)[0]
        self.low_a, self.low_d = a.spectrum[0], d.spectrum[0]
        self.kernel = AdiStep(p, vectors.dots(a.u[None], Cr)[0])
        self._both = runner(problem, workers, 1, p + q + 2) if p + q <= _LOW_RANK else in_turn

    def step(
        self,
        s: float,
        t: float,
        left: Array,
        right: Array,
        foresee: Callable[[float, float], tuple[float, float]],
    ) -> None:
        """Advance, and write the increment of X to `left` and `right`, as left.T @ right.

        `foresee` guesses the next shifts from the new `low_a` and `low_d`. If the iteration
        diverges, this raises FloatingPointError, and nothing has changed.
        """
        a, d, kernel = self._a, self._d, self.kernel
        both = in_turn if a.prepared == s or d.prepared == t else self._both
        moments_a, moments_d = both(lambda: a.moments(s), lambda: d.moments(t))
        gain = min(kernel.gain_a, kernel.gain_d, _MOST_GAIN) - _HARMLESS_GAIN
        kernel.take(moments_a, moments_d, s, t, _AGREEMENT * max(gain, 1) ** 2)
        self.low_a = _eigenvalue(kernel.growth_a, s, self.low_a)
        self.low_d = _eigenvalue(kernel.growth_d, t, self.low_d)
        next_s, next_t = foresee(self.low_a, self.low_d)
        self._both(
            lambda: a.advance(kernel.mix_a, kernel.keep_a, left, next_s),
            lambda: d.advance(kernel.mix_d, kernel.keep_d, right, next_t),
        )
