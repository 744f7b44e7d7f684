import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from support import assert_entrywise

from scipy_mare._kernels import scaled_rows
from scipy_mare._kernels.scaled_rows import Scaled


def exact(scaled):
    rows = zip(scaled.mantissas.tolist(), scaled.exponents, strict=True)
    return np.array(
        [[Fraction(m) * 2 ** Fraction(max(int(e), -9999)) for m in row] for row, e in rows]
    )


def drawn(seed, rows, columns):
    rng = np.random.default_rng(seed)
    return Scaled(rng.uniform(0.5, 1, (rows, columns)), 1.0 * rng.integers(-3000, 3000, rows))


def assert_same(found, expected):
    assert_entrywise((exact(found) / expected).astype(float), 1.0, 1e-15)


def test_sums_and_products_reach_past_the_range_of_floats():
    a, b, c = drawn(0, 4, 3), drawn(1, 4, 3), drawn(2, 3, 2)
    assert_same(a + b, exact(a) + exact(b))
    assert_same(a @ c, exact(a) @ exact(c))


def test_a_zero_does_not_take_the_exponent_of_its_partner():
    left = Scaled(np.array([[0.0, 1.0]]), np.zeros(1))
    right = Scaled(np.ones((2, 1)), np.array([0, -5000.0]))
    assert_same(left @ right, Fraction(1, 2**5000))


def test_the_exponential_series_multiplies():
    first, second = (scaled_rows.exponential_terms(x, 30) for x in (2.0**400, 3 * 2.0**400))
    found = scaled_rows.convolved(first, second)
    expected = [[Fraction(2 ** (402 * k), math.factorial(k))] for k in range(30)]
    assert_entrywise((exact(found) / np.array(expected)).astype(float), 1.0, 1e-14)


@pytest.mark.parametrize(("mean", "k"), [(1e-200, 7), (0.5, 400), (3000, 0), (3000, 3011)])
def test_a_poisson_weight_is_accurate_however_small(mean, k):
    found = scaled_rows.poisson_mixture(
        mean, np.ones(1), 4000, k, Scaled(np.ones((1, 1)), np.zeros(1))
    )
    m, e = found.mantissas, found.exponents
    with mpmath.workdps(40):
        weight = mpmath.exp(-mean) * mpmath.mpf(mean) ** k / mpmath.factorial(k)
        assert_entrywise(float(mpmath.ldexp(m.item(), int(e.item())) / weight), 1.0)
