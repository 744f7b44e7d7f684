"""The public phase-type distribution."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._kernels.scaled_rows import Scaled
from ..._kernels.vectors import extremes
from ..._util.arrays import EPS, read_only
from ..._util.objects import Portable, lazy
from ..._util.typing import Array, MatrixLike
from .._markov.classes import leading_to
from .._markov.rates import row_sums, submatrix, with_diagonal
from .._model.jumps import Represented, read_representation
from .figures import LONG_RUN_PROMISE, SMALLEST, Answer, Figure, public
from .frozen import Distribution
from .mixture import Mixture
from .phase_type_piece import PhaseTypePiece

_TOO_WIDE = "the rates of subgenerator are more than 1e280 apart. Leave out the extreme phases."


class PhaseType(Represented, Distribution, Portable):
    """The time until a Markov chain leaves its phases for good, as a frozen distribution.

    Exponential and Erlang laws, and their sums and mixtures, are of this kind. Any law of a
    positive size can be approximated by one. The methods are those of `FluidQueue`, and are as
    accurate. ``by_state`` refers to the phase in which the chain starts.

    Parameters
    ----------
    initial : array_like, shape (m,)
        The probability of starting in each phase. They must sum to one.
    subgenerator : array_like, shape (m, m)
        The rates between the phases. Minus the sum of a row is the rate of leaving for good, and a
        sum within rounding of zero counts as zero. Each phase must lead to an end.

    Raises
    ------
    ValueError
        If the shapes do not fit, `initial` is no distribution, or `subgenerator` has a wrong sign
        or never ends.

    See Also
    --------
    Jumps : Takes one as the law of a size.

    Examples
    --------
    One claim in eight is large, with the mean 4. The others have the mean 1/2:

    >>> from scipy_mare.fluid import PhaseType
    >>> claim = PhaseType([7 / 8, 1 / 8], [[-2, 0], [0, -0.25]])
    >>> print(f"{claim.mean():.4f} {claim.sf(200):.4e}")
    0.9375 2.4109e-23
    """

    @public
    def __init__(self, initial: ArrayLike, subgenerator: MatrixLike) -> None:
        self._representation = read_representation(initial, subgenerator)

    @property
    def initial(self) -> Array:
        """The probability of starting in each phase."""
        return read_only(self._representation.initial)

    @lazy
    def subgenerator(self) -> Array:
        """The rates between the phases, with minus the rate of leaving each on the diagonal."""
        off_diagonal = self._representation.off_diagonal
        leaving = row_sums(off_diagonal) + self._representation.exit_rates
        return read_only(with_diagonal(off_diagonal, -leaving))

    @lazy
    def _mixture(self) -> Mixture:
        initial = self._representation.initial
        off_diagonal = self._representation.off_diagonal
        # A phase that is never entered must not set the scale of the others.
        entered = leading_to(np.ascontiguousarray(off_diagonal.T), initial.nonzero()[0]).nonzero()[
            0
        ]
        unit = -math.frexp(-self.subgenerator.diagonal()[entered].min())[1]
        piece = PhaseTypePiece.of(
            np.ldexp(submatrix(off_diagonal, entered, entered), unit),
            np.ldexp(self._representation.exit_rates[entered], unit),
            np.diag(initial)[entered],
        )
        return Mixture([0.0, math.inf], len(initial), Scaled.zeros(1, len(initial)), [piece], unit)

    def _answer(self, figure: Figure) -> Answer:
        slowest, fastest = extremes(-self.subgenerator.diagonal())
        error = EPS * len(self.initial) if slowest >= SMALLEST * fastest else math.inf
        return Answer(figure.of(self._mixture), error, LONG_RUN_PROMISE, _TOO_WIDE)

    def __repr__(self) -> str:
        phases = len(self.initial)
        return f"<PhaseType with {phases} phase{'s' * (phases > 1)}, of mean {self.mean():g}>"
