"""Confidence limits of long tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from crmodels.numerics.arrays import BLOCK
from crmodels.numerics.intervals import interval


@pytest.mark.parametrize("shape", [(BLOCK + 1,), (BLOCK // 3, 5), (0,), (3, 0)])
def test_every_block_has_its_limits(shape):
    estimate, se = np.random.default_rng(0).uniform(0.1, 0.5, (2, *shape))
    lower, upper = interval(estimate, se, 2.0, "log")
    assert_allclose(lower, estimate / np.exp(2 * se / estimate))
    assert_allclose(upper, np.minimum(estimate * np.exp(2 * se / estimate), 1))
