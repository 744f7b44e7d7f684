"""The level that the `Modes` of a `Projection` stand for."""

import math

import numpy as np
from scipy.special import gammaln

from ..._kernels import vectors
from ..._kernels.scaled_rows import Scaled
from ..._util.typing import Array
from .._distributions.piece import Piece, Points
from .._markov.uniformization import Kind
from .galerkin import Projection
from .modes import Modes

_NODES = 16  # of a panel; the next two variants have more, and so other errors
_NEGLIGIBLE = 80.0  # e-foldings
_MIRRORED: dict[Kind, Kind] = {"pdf": "pdf", "sf": "cdf", "cdf": "sf"}


class ProjectedPiece(Piece):
    """If it `is_mirrored`, the modes are those of the room that is left in the buffer."""

    def __init__(
        self, projection: Projection, states: int, is_mirrored: bool, variant: int
    ) -> None:
        self.modes: Modes = projection.solve(variant)
        self.shortest_scale = 1 / projection.reversal.fastest
        self.trusted = math.inf  # the distance from the modes' zero beyond which it gives nothing
        self._projection = projection
        self._states = states
        self._is_mirrored = is_mirrored
        self._totals = projection.totals()
        self._rule = np.polynomial.legendre.leggauss(_NODES + variant % 3)

    def _total(self, coordinates: Scaled) -> Scaled:
        return Scaled.of(
            vectors.product(coordinates.mantissas, self._totals), coordinates.exponents
        )

    def _by_state(self, coordinates: Scaled) -> Scaled:
        reversal = self._projection.reversal
        shares = self._projection.expanded(coordinates.mantissas, self.modes.rising)
        found = np.zeros((len(shares), self._states))
        found[:, reversal.states] = reversal.generator.extended(shares) * reversal.probabilities
        return Scaled.of(found, coordinates.exponents)

    def _probabilities(self, coordinates: Scaled, by_state: bool) -> Scaled:
        """A negative value is noise. As zero, it could agree with the noise of another basis."""
        found = self._by_state(coordinates) if by_state else self._total(coordinates)
        return Scaled(abs(found.mantissas), found.exponents)

    def atoms(self) -> Array:
        """At zero and at the top. Each total is more accurate than the states, which share it."""
        modes = self.modes
        everywhere = np.zeros(len(modes.at_zero))
        everywhere[[0, modes.rising]] = [basis.norm for basis in self._projection.bases]
        coordinates = Scaled.of(np.array([everywhere - modes.at_zero, modes.at_top]))
        shares = self._probabilities(coordinates, True).value()
        totals = self._probabilities(coordinates, False).value()
        atoms = shares * np.nan_to_num(totals / shares.sum(axis=1, keepdims=True))
        return atoms[::-1] if self._is_mirrored else atoms

    def loss(self) -> float:
        """At the end that the drift leads away from."""
        return abs(self.modes.at_top[0]) * self._projection.bases[0].norm

    def mass(self, by_state: bool) -> Scaled:
        between = Scaled.of((self.modes.at_zero - self.modes.at_top)[None])
        return self._probabilities(between, by_state)

    def _coordinates(self, kind: Kind, points: Points, deep: bool) -> Scaled:
        if self._is_mirrored:
            kind, points = _MIRRORED[kind], Points(points.depths, points.heights)
        found = self.modes.evaluate(kind, *points, deep)
        found.mantissas[(points.heights > self.trusted) & (kind != "cdf")] = 0
        return found

    def evaluate(self, kind: Kind, points: Points, by_state: bool, deep: bool) -> Scaled:
        return self._probabilities(self._coordinates(kind, points, deep), by_state)

    def _nodes(self, order: int) -> tuple[Points, Array]:
        """Gauss's rule, on panels that double in width from each end."""
        capacity = self._projection.capacity
        reach = min(capacity / 2, 2 * (order + _NEGLIGIBLE) / np.float64(self.modes.decay))
        octaves = max(math.ceil(math.log2(reach / self.shortest_scale)), 1)
        panels = octaves * math.ceil(math.sqrt(order + 1) / 2)
        edges = np.r_[0, reach * np.exp2(np.linspace(-octaves, 0, panels + 1))]
        halves = np.diff(edges)[:, None] / 2
        near = (edges[:-1, None] + halves * (1 + self._rule[0])).ravel()
        weights = (halves * self._rule[1]).ravel()
        if capacity == math.inf:
            return Points(near, capacity - near), weights
        points = Points(np.r_[near, capacity - near], np.r_[capacity - near, near])
        return points, np.r_[weights, weights]

    def moments(self, order: int, height: float, depth: float, by_state: bool) -> Scaled:
        points, weights = self._nodes(order)
        densities = self._coordinates("pdf", points, True)
        densities = densities if by_state else self._total(densities)
        offsets = np.where(
            points.heights < points.depths, points.heights - height, depth - points.depths
        )
        logs, log_offsets = densities.exponents + np.log2(weights), np.log2(abs(offsets))
        found = Scaled.zeros(order + 1, densities.mantissas.shape[1])
        for k in range(order + 1):
            exponents = logs + k * log_offsets - gammaln(k + 1) / math.log(2) if k else logs
            largest = np.floor(exponents.max())
            terms = np.sign(offsets) ** k * np.exp2(exponents - largest)
            found[k : k + 1] = Scaled.of(vectors.product(terms[None], densities.mantissas), largest)
        return self._by_state(found) if by_state else found
