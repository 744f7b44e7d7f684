"""The limit of a quantity in time, for a queue that may have no single long run.

It is that of s F(s) as s falls to zero. A real killing rate subtracts nothing, so it may be tiny.
Two such rates then tell a limit from what still grows or dies away. A drift of zero would be left
to rounding, so it is nudged up, by less for the second.
"""

import math

import numpy as np

from ..._kernels.scaled_rows import values_of_entries
from ..._util.typing import Array
from .._distributions.figures import Answer, relative_difference
from .._model.model import Model
from .inversion import TIME_PROMISE
from .occupation import PROBABILITIES, Occupation, Origin, Quantity
from .transforms import LOST

_STEPS = (-300, 2.0**-40), (-400, 2.0**-44)  # the exponent of the rate, and the nudge
_TREND = 2.0  # a ratio between the two results that shows one
_ADVICE = (
    "the level has wells so deep, or a drift so close to zero, that it has not settled after 1e90 "
    "changes of state. Ask for a finite time."
)


def _estimates(
    model: Model, origin: Origin, quantity: Quantity, levels: Array, by_state: bool
) -> tuple[Array, Array, float]:
    """The two results, the binary logarithm of their ratio, and the crossings of the second."""
    values, logs = [], []
    for exponent, nudge in _STEPS:
        occupation = Occupation(model, origin, quantity, levels, by_state, nudge)
        (mantissas,), (exponents,), crossings = occupation.at(np.array([2.0**exponent]))
        exponents = exponents + exponent * (1 - occupation.integrals)
        values.append(values_of_entries(mantissas, exponents))
        logs.append(np.log2(abs(mantissas)) + exponents)
    return np.array(values), np.nan_to_num(logs[1] - logs[0]), crossings.max()


def limit_of(
    model: Model, origin: Origin, quantity: Quantity, levels: Array, by_state: bool
) -> Answer:
    """The entries of an `Occupation`, in its units."""
    (first, second), trends, crossings = _estimates(model, origin, quantity, levels, by_state)
    is_steady = abs(trends) < math.log2(_TREND)
    values = np.where(is_steady, second, np.where(trends > 0, math.inf, 0))
    error = relative_difference(first[is_steady], second[is_steady])
    if crossings == LOST:
        error = math.inf
    elif (is_steady | (quantity in PROBABILITIES)).any():
        # A probability that still grows shows a well that the level has yet to leave.
        inner = np.array(model.boundaries[:-1])
        for side in "sf", "cdf":
            if (_estimates(model, origin, side, inner, False)[1] > math.log2(_TREND)).any():
                error = math.inf
    return Answer(values, error, TIME_PROMISE, _ADVICE)
