"""The mean of a function of the level, by an adaptive Clenshaw-Curtis rule on many panels at once.

A user's function has steps. So the rule has the ends of its panel among its nodes, and a panel that
fails is cut at all of them, as in Gander and Gautschi (2000): what a node has seen is never lost.
`scipy.integrate.quad` would ask for one level at a time, and can miss a thin boundary layer.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._kernels.scaled_rows import Scaled
from ..._util.typing import Array, Indices, Mask
from .._markov.uniformization import Kind
from .mixture import Mixture
from .piece import Points
from .quantiles import roots

_DEGREE = 16
_NODES = (1 + chebyshev.chebpts2(_DEGREE + 1)) / 2
_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _DEGREE))
_WEIGHTS = np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(_DEGREE + 1)]) @ _COEFFICIENTS
_LAST_COEFFICIENTS = _COEFFICIENTS[-3:]  # the last alone can vanish beside a step
_INSET = (
    2.0**-50
)  # of a panel: the function is asked just inside the ends, where it may be infinite

_ROUNDS = 100
_FAR = math.log(1e-300)  # the share of the mass that is cut off at each end of the range
_FRINGE = 2.0**-940  # of the largest density; what lies below stands for what was cut off
_UNSEEN = 2.0**-1020  # below this, the function is not even asked


class Tolerance(NamedTuple):
    relative: float = 1e-13  # for one panel, beside the integral of the modulus
    panels: float = 2000  # the most that may fail in one round


class _Panels(NamedTuple):
    """Each lies in one half of a piece, and is measured from the end of the piece on that side."""

    halves: Indices  # 2 k for the lower half of piece k, and 2 k + 1 for the upper
    starts: Array
    stops: Array

    @property
    def nodes(self) -> Array:
        nodes = self.starts[:, None] + (self.stops - self.starts)[:, None] * _NODES
        nodes[:, -1] = self.stops
        return nodes

    def cut(self, chosen: Mask) -> "_Panels":
        nodes = self.nodes[chosen]
        halves = self.halves[chosen].repeat(_DEGREE)
        return _Panels(halves, nodes[:, :-1].ravel(), nodes[:, 1:].ravel())


def _log_tail(level: Mixture, k: int, kind: Kind, x: float) -> float:
    """The logarithm of the cdf or the sf, as the limit from inside piece k."""
    if x == math.inf:
        return 0.0 if kind == "cdf" else -math.inf
    points = Points(np.array([x - level.boundaries[k]]), np.array([level.boundaries[k + 1] - x]))
    return level.in_piece(k, kind, points, False, True).log().item()


def _log_mass_bound(level: Mixture, low: float, high: float) -> float:
    """For the range between these levels."""
    from_low = level.probabilities("sf", np.nextafter([low], -1), False, True) if low > 0 else 0
    is_cut = high < level.boundaries[-1]
    up_to_high = level.probabilities("cdf", np.array([high]), False, True) if is_cut else 0
    return np.minimum(from_low, up_to_high).item()


def _without_far_tails(
    level: Mixture, k: int, low: float, high: float, least: float
) -> tuple[float, float]:
    """The part of a range in piece k at which the cdf and the sf have at least this logarithm."""
    start, stop = max(low, level.boundaries[k]), min(high, level.boundaries[k + 1])
    if not start < stop or level.pieces[k].shortest_scale == math.inf:
        return start, start
    if min(_log_tail(level, k, "sf", start), _log_tail(level, k, "cdf", stop)) <= least:
        return start, start
    if _log_tail(level, k, "sf", stop) < least:
        stop = min(stop, roots(level, k, "sf", np.array([least]))[0])
    if _log_tail(level, k, "cdf", start / 2 + stop / 2) < least:
        start = max(start, np.nextafter(roots(level, k, "cdf", np.array([least]))[0], 0))
    return start, stop


def _first_panels(level: Mixture, low: float, high: float, points: Array) -> _Panels:
    """They double in width away from each end, and are also cut at the caller's points."""
    least = _FAR + _log_mass_bound(level, low, high)
    halves, edges = [], []
    for k, piece in enumerate(level.pieces):
        bottom, top = level.boundaries[k : k + 2]
        start, stop = _without_far_tails(level, k, low, high, least)
        shortest = np.ldexp(piece.shortest_scale, level.unit)
        sides = [(start - bottom, stop - bottom, points - bottom)]
        if top < math.inf:
            sides.append((top - stop, top - start, top - points))
        for side, (near, far, breaks) in enumerate(sides):
            far = min(far, (top - bottom) / 2)
            if near < far:
                count = max(math.ceil(math.log2(far - near) - math.log2(shortest)), 0)
                ladder = near + np.ldexp(shortest, np.arange(count))
                edges.append(np.unique(np.clip(np.r_[near, ladder, breaks, far], near, far)))
                halves += [2 * k + side] * (len(edges[-1]) - 1)
    starts = np.concatenate([points[:0], *(each[:-1] for each in edges)])
    stops = np.concatenate([points[:0], *(each[1:] for each in edges)])
    return _Panels(np.array(halves, np.intp), starts, stops)


def _densities(level: Mixture, panels: _Panels, deep: bool) -> Scaled:
    """A row for each node."""
    distances = panels.nodes.ravel()
    halves = panels.halves.repeat(_DEGREE + 1)
    densities = Scaled.zeros(len(distances), 1)
    for k in np.unique(halves // 2):
        chosen = halves // 2 == k
        near = distances[chosen]
        far = (level.boundaries[k + 1] - level.boundaries[k]) - near
        is_upper = halves[chosen] % 2 == 1
        points = Points(np.where(is_upper, far, near), np.where(is_upper, near, far))
        densities[chosen] = level.in_piece(k, "pdf", points, False, deep)
    return densities


def _arguments(level: Mixture, panels: _Panels) -> Array:
    """The level of each node, with the two at the ends moved inwards."""
    origins = np.take(level.boundaries, (panels.halves + 1) // 2)[:, None]
    signs = 1 - 2 * (panels.halves % 2)[:, None]
    x = origins + signs * panels.nodes
    for end, other in (0, -1), (-1, 0):
        inset = x[:, end] + _INSET * (x[:, other] - x[:, end])
        x[:, end] = np.where(inset == x[:, end], np.nextafter(inset, x[:, other]), inset)
    return x


def expectation(
    level: Mixture,
    function: Callable[[Array], Array],
    ends: tuple[float, float],
    points: Array,
    conditional: bool,
    tolerance: Tolerance,
) -> Array:
    """The mean of the function between the ends, that of its modulus, and an estimate of the error.

    The error is infinite if the function was zero wherever it was asked.
    """
    low, high = ends
    panels = _first_panels(level, low, high, points)
    is_far = conditional or low > 0 or high < level.boundaries[-1]
    densities = _densities(level, panels, is_far)
    atoms = level.atoms(False)
    at = np.array(level.boundaries[: len(atoms)])
    counted = (low <= at) & (at <= high) & (atoms.mantissas[:, 0] > 0)
    atoms, at = atoms[counted], at[counted]

    # Sums are held over 2^unit, which is about the mass of the range.
    widths = (panels.stops - panels.starts).repeat(_DEGREE + 1)
    peak = densities.exponents.max(initial=-1e307)
    unit = np.r_[densities.exponents + np.frexp(widths)[1], atoms.exponents].max(initial=-1e307)
    masses = atoms.doubled(-unit).value()[:, 0]
    terms = masses[masses > 0] * function(at[masses > 0])
    total, mass, modulus, error = terms.sum(), masses.sum(), abs(terms).sum(), 0.0

    for rounds_left in reversed(range(_ROUNDS if len(panels.halves) else 0)):
        relative = densities.doubled(-peak).value().reshape(-1, _DEGREE + 1)
        fractions, powers = np.frexp(panels.stops - panels.starts)
        weights = Scaled(relative * fractions[:, None], powers + (peak - unit)).value()
        x = _arguments(level, panels)
        terms = np.zeros(x.shape)
        asked = (relative > _UNSEEN) & (weights > 0)
        terms[asked] = weights[asked] * function(x[asked])

        misfit = abs(terms @ _LAST_COEFFICIENTS.T).sum(axis=1)
        mass_misfit = abs(weights @ _LAST_COEFFICIENTS.T).sum(axis=1)
        failed = misfit > tolerance.relative * (modulus + (abs(terms) @ _WEIGHTS).sum())
        failed |= mass_misfit > tolerance.relative * (mass + (weights @ _WEIGHTS).sum())
        failed &= abs(x[:, -1] - x[:, 0]) > _DEGREE * np.spacing(x[:, 0])
        if not rounds_left or failed.sum() > tolerance.panels:
            failed[:] = False

        done = ~failed
        total += (terms[done] @ _WEIGHTS).sum()
        mass += (weights[done] @ _WEIGHTS).sum()
        modulus += (abs(terms[done]) @ _WEIGHTS).sum()
        error += misfit[done].sum() + ((abs(terms) * (relative < _FRINGE))[done] @ _WEIGHTS).sum()
        if not failed.any():
            break
        panels = panels.cut(failed)
        densities = _densities(level, panels, is_far)

    sums = np.array([[total, modulus, error]], float)
    sums = sums / mass if conditional else Scaled(sums, np.array([unit])).value()
    if len(panels.halves) and not modulus:
        sums[0, 2] = math.inf
    return sums[0]
