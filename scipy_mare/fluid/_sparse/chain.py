"""The chain of a sparse queue, in its own units: what both sparse routes start from."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._door import SparseGenerator
from ..._kernels.scaled_rows import Scaled
from ..._util.objects import lazy
from ..._util.typing import Array
from .._distributions.figures import EXACT, Answer
from .._distributions.mixture import Level
from .._distributions.piece import Piece
from .._markov.classes import closed_classes, only_class
from .._markov.drift import Drift, drift_of, require_moving, require_stable
from .._markov.stationary import stationary_vector
from .._model.model import Model
from .._model.units import in_units, units_for

SPARSE_PROMISE = 1e-8  # for the relative error
SMALLEST_PROMISED = 1e-20  # of a probability
DEPTH = -math.log(SMALLEST_PROMISED)  # of the promise, in e-foldings
SAFETY = 4.0  # an error can be this much more than the difference of two approximations
NEARLY = 0.99  # of the decay rate; a rare mode that is faster than this stays negligible
RAREST = 1e-280  # the probability of a state that can still be worked with


class Aim(NamedTuple):
    """What an approximate route works toward."""

    error: float = SPARSE_PROMISE
    seconds: float = math.inf  # after which another route would have been the quicker
    negligible: float = 1e-60  # what a state may add to a probability, and still be left out


def refusal(model: Model) -> str:
    if model.is_homogeneous and model.is_smooth:
        return ""
    return "thresholds, generator_at, jumps and noise need dense matrices"


class SparseChain:
    def __init__(self, model: Model) -> None:
        self.units = units_for(model)
        self.boundaries = model.boundaries
        model = in_units(model, self.units)
        self.capacity = self.units.length(model.capacity)
        self.off_diagonal = sp.csr_array(model.off_diagonals[0])
        self.rates = model.rates[0]
        self._closed = only_class(closed_classes(self.off_diagonal))

    @lazy
    def probabilities(self) -> Array:
        return stationary_vector(self.off_diagonal, self._closed)

    @lazy
    def mean_rate(self) -> Drift:
        return drift_of(self.probabilities, self.rates, self.rates)

    def stationary(self) -> Answer:
        return EXACT._replace(value=self.probabilities)

    def drift(self) -> Answer:
        return EXACT._replace(value=self.units.callers_speed(self.mean_rate.value))

    def require_stationary_level(self) -> None:
        require_moving(self.mean_rate)
        if self.capacity == math.inf:
            require_stable(self.mean_rate, self.units.callers_speed(self.mean_rate.value))

    def is_ever(self, sign: int) -> bool:
        """Whether the level moves this way for a share of the time that counts."""
        return bool((np.sign(self.rates[self.probabilities > RAREST]) == sign).any())

    def decays_faster(self, rate: float) -> bool:
        """Whether all modes do, however rare: from zero, or from the top for a negative rate."""
        diagonal = self.off_diagonal.sum(axis=1) - rate * self.rates
        return SparseGenerator(self.off_diagonal).is_transient(diagonal)

    def level(self, atoms: Array, piece: Piece, shortfall: float, overflow: float) -> Level:
        level = Level(
            self.boundaries,
            atoms.shape[1],
            Scaled.of(atoms),
            [piece],
            self.units.level,
            self.probabilities.view,
        )
        level.shortfall = self.units.callers_speed(shortfall)
        level.overflow = self.units.callers_speed(overflow)
        return level
