"""The density inside a finite layer, by bisection through the halves that its doubling has kept.

The flux f of a phase at a level is its density times its speed. What enters a half, from below in
the rising phases and from above in the falling ones, gives the flux at its middle plane, and so
what enters the next half. Across the thinnest, f' = f G S has a short Taylor series.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels import scattering, vectors
from ..._kernels.scaled_rows import Scaled, convolved
from ..._util.objects import lazy
from ..._util.typing import Array, Mask
from .._distributions import moments
from .._distributions.piece import Piece, Points
from .._markov.rates import row_sums, with_diagonal
from .._markov.uniformization import Kind
from .doubling import Layer

_TERMS = 14  # of the Taylor series
_REFINEMENT = 2.0**-16  # a layer is rebuilt for levels this much closer to a face than were asked
_FINEST = 2.0**-80  # of the thinnest half; nearer a face, what the series leaves out underflows


class Entering(NamedTuple):
    """Rows of flux into a layer. Each kind has its own exponents, so neither hides the other."""

    falling: Scaled
    rising: Scaled

    @classmethod
    def from_plane(cls, flux: Scaled, falling: int) -> "Entering":
        return cls(flux.columns(slice(falling)), flux.columns(slice(falling, None)))

    def __matmul__(self, matrix: Scaled | Array) -> Scaled:
        falling = self.falling.mantissas.shape[1]
        return self.falling @ matrix[:falling] + self.rising @ matrix[falling:]

    def rows(self, chosen: Mask) -> "Entering":
        return Entering(self.falling[chosen], self.rising[chosen])


def _slope(layer: Layer) -> Array:
    """G S, for the generator G and the signs S."""
    n = len(layer.moving)
    flow = layer.regime.flow
    slope = with_diagonal(flow[:, :n], -row_sums(flow[:, : n + 1]))
    slope[:, : layer.falling] *= -1
    return slope


def _at_face(layer: Layer, entering: Entering, is_top: bool) -> Scaled:
    """The flux of all phases at a face of the thinnest half."""
    n = len(layer.moving)
    leaves = (np.arange(n) >= layer.falling) == is_top
    return entering @ np.where(leaves, layer.thin_table[:, :n], np.eye(n))


def _bisect(
    layer: Layer, entering: Entering, kind: Kind, points: Points, gathered: list[Scaled]
) -> tuple[Scaled, Scaled | None]:
    """Two parts of the answer: the flux in the thinnest half, and what the others have gathered.

    For the density the first is that at each point. Otherwise it is the integral below or above it.
    """
    count = len(points.heights)
    entering = Entering(*(flux.repeated(count) for flux in entering))
    downward = points.depths < points.heights
    distances = np.maximum(np.minimum(*points), 0)
    total = None if kind == "pdf" else Scaled.zeros(count, gathered[0].mantissas.shape[1])
    for k in reversed(range(layer.doublings)):
        plane = Entering.from_plane(entering @ layer.middle(k), layer.falling)
        half = math.ldexp(layer.thinnest, k)
        is_beyond = distances >= half
        distances[is_beyond] -= half
        is_upper = is_beyond != downward
        if total is not None:
            passed = is_upper if kind == "cdf" else ~is_upper
            other_half = Entering(plane.falling, entering.rising)
            if kind == "sf":
                other_half = Entering(entering.falling, plane.rising)
            total[passed] += other_half.rows(passed) @ gathered[k]
        entering.rising[is_upper] = plane.rising[is_upper]
        entering.falling[~is_upper] = plane.falling[~is_upper]

    from_top = downward if kind == "pdf" else np.full(count, kind == "sf")
    lengths = np.where(from_top == downward, distances, np.maximum(layer.thinnest - distances, 0))
    face = _at_face(layer, entering, False)
    face[from_top] = _at_face(layer, entering.rows(from_top), True)
    steps = np.where(from_top, -lengths, lengths)[:, None]
    term, series, slope = face.mantissas, np.zeros(face.mantissas.shape), _slope(layer)
    for k in range(_TERMS):
        series += term if kind == "pdf" else term / (k + 1)
        term = vectors.product(term * (steps / (k + 1)), slope)
    fractions, powers = np.frexp(np.ones(count) if kind == "pdf" else lengths)
    return Scaled.of(np.maximum(series, 0) * fractions[:, None], face.exponents + powers), total


def _moments_from_face(
    layer: Layer, entering: Entering, order: int, is_top: bool, weights: Array
) -> Scaled:
    """About the top or the bottom. The flux is summed over all halves of one size at a time."""
    at_zero = moments.of_constant(0.0, order)
    flux = Entering(*(at_zero @ part for part in entering))
    sign = -1.0 if is_top else 1.0
    for k in reversed(range(layer.doublings)):
        plane = Entering.from_plane(flux @ layer.middle(k), layer.falling)
        lower = Entering(plane.falling, flux.rising)
        upper = Entering(flux.falling, plane.rising)
        near, far = (upper, lower) if is_top else (lower, upper)
        offset = sign * math.ldexp(layer.thinnest, k)
        flux = Entering(*(a + moments.shifted(b, offset) for a, b in zip(near, far, strict=True)))

    # Term m of the series has the moments h^(k + 1) / (k! (k + m + 1)) across the thinnest half.
    step = sign * layer.thinnest
    powers = moments.of_constant(step, order) @ Scaled.of(np.array([[layer.thinnest]]))
    term, slope = _at_face(layer, flux, is_top), _slope(layer) * step
    total = Scaled.zeros(order + 1, weights.shape[1])
    for m in range(_TERMS):
        divisors = np.arange(m + 1.0, m + order + 2)[:, None]
        within = Scaled(powers.mantissas / divisors, powers.exponents)
        total += convolved(term @ weights, within)
        term = term @ (slope / (m + 1))
    return total


class LayerPiece(Piece):
    """A layer, with the one row of flux that enters it in the long run."""

    def __init__(self, layer: Layer, entering: Entering) -> None:
        self._layer = layer
        self._entering = entering
        self.shortest_scale = layer.thinnest
        self._refined: tuple[Layer, list[Scaled]] | None = None

    def _times(self, by_state: bool) -> Array:
        """For a unit of distance in each moving phase."""
        regime = self._layer.regime
        return regime.time_by_state if by_state else regime.flow[:, -1:]

    @lazy
    def _gathered_in_all(self) -> list[Scaled]:
        return self._layer.gathered(self._times(False))

    @lazy
    def _gathered_by_state(self) -> list[Scaled]:
        return self._layer.gathered(self._times(True))

    def _resolving(self, points: Points) -> tuple[Layer, list[Scaled]]:
        """Next to a face, the density in a state can vanish to a high order. Their sum cannot."""
        base = self._layer
        distances = np.minimum(*points)
        nearest = distances.min(where=distances > 0, initial=base.thickness)
        nearest = max(nearest, _FINEST * base.thinnest)
        needed = scattering.count_doublings(base.regime.flow, base.thickness, nearest)
        if needed <= base.doublings:
            return base, self._gathered_by_state
        refined = self._refined
        if refined is None or needed > refined[0].doublings:
            layer = Layer(base.regime, base.thickness, nearest * _REFINEMENT)
            refined = self._refined = layer, layer.gathered(self._times(True))
        return refined

    def mass(self, by_state: bool) -> Scaled:
        if by_state:
            return self._entering @ self._gathered_by_state[-1]
        return (self._entering @ self._layer.table[:, -1:]).doubled(self._layer.time_exponent)

    def evaluate(self, kind: Kind, points: Points, by_state: bool, deep: bool) -> Scaled:
        if by_state:
            layer, gathered = self._resolving(points)
        else:
            layer, gathered = self._layer, [] if kind == "pdf" else self._gathered_in_all
        flux, total = _bisect(layer, self._entering, kind, points, gathered)
        found = flux @ self._times(by_state)
        return found if total is None else found + total

    def moments(self, order: int, height: float, depth: float, by_state: bool) -> Scaled:
        layer, entering, weights = self._layer, self._entering, self._times(by_state)
        if min(height, depth) <= 0:
            is_top = depth <= 0
            about_face = _moments_from_face(layer, entering, order, is_top, weights)
            return moments.shifted(about_face, depth if is_top else -height)
        # Cut at the centre, so that each side has terms of one sign.
        centre = Points(np.array([height]), np.array([depth]))
        plane = Entering.from_plane(_bisect(layer, entering, "pdf", centre, [])[0], layer.falling)
        lower = Entering(plane.falling, entering.rising)
        upper = Entering(entering.falling, plane.rising)
        below = _moments_from_face(Layer(layer.regime, height), lower, order, True, weights)
        return below + _moments_from_face(Layer(layer.regime, depth), upper, order, False, weights)
