from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from index_pipeline.common.rounding import round_half_away


@pytest.mark.parametrize(
    ("value", "decimals", "rounded"),
    [(12.3455, 3, 12.346), (2.675, 2, 2.68), (-2.675, 2, -2.68), (0.5, 0, 1), (2.5, 0, 3), (1.00499999, 2, 1.0)],
)
def test_half_goes_away_from_zero(value, decimals, rounded):
    assert round_half_away(np.array([value]), decimals)[0] == rounded


@given(st.integers(-(10**10), 10**10), st.integers(0, 5))
def test_agrees_with_decimal_arithmetic_on_ties(number, decimals):
    written = Decimal(number * 5).scaleb(-decimals - 1)
    expected = float(written.quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP))
    assert round_half_away(np.array([float(written)]), decimals)[0] == expected


@pytest.mark.parametrize("decimals", range(13))
def test_it_is_exact_on_ties_on_whole_digits_and_one_float_beside_them(decimals):
    halves = (10 ** np.random.default_rng(decimals).uniform(0, 16, 500)).astype(np.int64) * 5
    written = np.array([float(Decimal(half).scaleb(-decimals - 1)) for half in halves.tolist()])
    values = np.concatenate([written, np.nextafter(written, 0), -np.nextafter(written, np.inf)])
    expected = [float(Decimal(repr(v)).quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP)) for v in values.tolist()]
    assert round_half_away(values, decimals).tolist() == expected
