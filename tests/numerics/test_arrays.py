"""Our sorting, searching and products against numpy's, and the threads that share them."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from crmodels.followup.outcome import Outcome
from crmodels.numerics import arrays, threads

RNG = np.random.default_rng(0)
TIMES = {
    "spread": RNG.exponential(size=5000) ** 9,
    "tied": np.append(RNG.integers(0, 9, 5000), -0.0),
    "alike in their leading bits": 1e9 + RNG.integers(0, 3000, 5000) * 2.0**-23,
    "tied but for round-off": RNG.integers(1, 4, 5000) * (1 + RNG.integers(0, 2, 5000) * 3e-12),
    "one": np.ones(1),
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_sort(times):
    ordered, order = arrays.sort(times)
    assert_array_equal(ordered, np.sort(times))
    assert_array_equal(times[order], ordered)
    assert_array_equal(np.sort(order), np.arange(times.size))
    outcome = Outcome.from_times(times, None, np.ones(times.size, dtype=int), [1])
    assert_array_equal(outcome.by_exit[0], np.argsort(outcome.exit, kind="stable"))


@pytest.mark.parametrize("n_steps", [0, 1, 5, 300])
@pytest.mark.parametrize("spacing", [1, 1000], ids=["by table", "by search"])
def test_count_until(n_steps, spacing):
    steps, places = spacing * np.sort(RNG.integers(0, 200, n_steps)), spacing * RNG.integers(-5, 210, 100)
    for asked in (places, np.sort(places), np.sort(places)[::-1].copy(), arrays.constant(50, 3)):
        assert_array_equal(arrays.count_until(steps, asked), np.searchsorted(steps, asked, side="right"))


@pytest.mark.parametrize("shape", [(0, 3), (7, 0), (1, 1), (513, 5), (70_000, 9), (300, 120)])
@pytest.mark.parametrize("order", "CF")
def test_products(shape, order):
    table, weights = np.asarray(RNG.uniform(size=shape), order=order), RNG.uniform(size=shape[0])
    matrix = RNG.uniform(size=(shape[1], shape[1]))
    assert_allclose(arrays.gram(table, weights), table.T * weights @ table, rtol=1e-12)
    expected = table @ matrix
    assert_allclose(arrays.product(table, matrix, out=table), expected, rtol=1e-12)


@pytest.mark.parametrize("n_rows", [600, 70_000])
@pytest.mark.parametrize("filled", [0, 0.03, 1])
@pytest.mark.parametrize("least_weight", [0, -1])
def test_wide_gram(n_rows, filled, least_weight):
    shape = arrays.MAX_NARROW + 1, n_rows
    table = (RNG.normal(size=shape) * (RNG.uniform(size=shape) < filled)).T
    weights = RNG.uniform(least_weight, 1, n_rows)
    assert_allclose(arrays.gram(table, weights), table.T * weights @ table, atol=1e-14 * n_rows)


@pytest.mark.parametrize("failing", range(4))
def test_an_error_in_any_thread_reaches_the_caller(failing, monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    assert threads.each(lambda k: -k, range(50), 10**9) == [-k for k in range(50)]
    with pytest.raises(ZeroDivisionError):
        threads.each(lambda k: 1 / (k - failing), range(4), 10**9)
