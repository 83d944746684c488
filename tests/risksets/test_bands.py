"""No result depends on how a table's columns are cut into bands, or on the threads that share them."""

import numba
import numpy as np
import pytest
from helpers import random_cohort
from numpy.testing import assert_array_equal

import crmodels as crm
from crmodels.numerics import arrays, threads

N_ROWS = 400
RIGHT = "x + z + I(x * z) + I(x**2) + I(x**2 * z)"
PLAIN, DELAYED = f"Surv(time, cause) ~ {RIGHT}", f"Surv(entry, time, cause) ~ {RIGHT}"
FITS = {
    "plain": (crm.finegray, PLAIN, {}),
    "efron": (crm.finegray, PLAIN + " + offset(o)", {"ties": "efron", "freq_weights": "freq"}),
    "design": (crm.finegray, DELAYED + " + strata(s) + cluster(family)", {"weights": "w", "cengroup": "site"}),
    "cenmodel": (crm.finegray, PLAIN, {"cenmodel": "z"}),
    "tt": (crm.finegray, PLAIN + " + tt(x)", {}),
    "cox": (crm.coxph, DELAYED + " + strata(s)", {"weights": "w"}),
}


def strong_tied_cohort():
    data = random_cohort(3, n=N_ROWS)
    rng = np.random.default_rng(4)
    time = np.ceil(100 * rng.exponential(np.exp(-2 * data.x)) ** 0.2)
    entry = np.floor(time * rng.uniform(size=N_ROWS)) * rng.integers(0, 2, N_ROWS)
    return data.assign(time=time, entry=entry)


def numbers(name, data):
    function, formula, options = FITS[name]
    res = function(formula, data, **options)
    risks = res.get_prediction(data[:3], [60, 100]).summary_frame() if function is crm.finegray else res.bse
    return np.concatenate([np.ravel(values) for values in (res.params, res.cov_params(), risks)])


@pytest.mark.filterwarnings("ignore::crmodels.TiesWarning")
@pytest.mark.parametrize("name", FITS)
def test_bands_and_threads_change_no_bit(name, monkeypatch):
    data = strong_tied_cohort()
    in_one_band = numbers(name, data)
    monkeypatch.setattr(threads, "MIN_SIZE", 0)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    for width, n_bands in [(1, 5), (2, 3)]:
        monkeypatch.setattr(arrays, "BAND", width * (N_ROWS + 1))
        assert len(arrays.bands(5, N_ROWS)) == n_bands
        assert_array_equal(numbers(name, data), in_one_band)
