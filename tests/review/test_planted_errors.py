import numpy as np
import pytest

from tests.review.planting import ERRORS, harm

# An error that passes is no larger than a bad day of one input. docs/how-to/holds.md states this bound.
BOUND = 0.02


@pytest.mark.parametrize("index", ["VPREX5", "MFSTIPVC", "FWUEQUIL", "CSEAMTM5", "CBKIMVOE"])
@pytest.mark.parametrize("trials", [1, pytest.param(6, marks=pytest.mark.long)])
@pytest.mark.parametrize("error", ERRORS)
def test_the_day_is_held_or_its_level_is_nearly_right(demo, index, error, trials):
    random = np.random.default_rng(list(f"{index} {error}".encode()))
    for end in np.busday_offset("2009-01-02", random.integers(0, 120, trials)):
        assert harm(demo, index, error, random, str(end)) < BOUND
