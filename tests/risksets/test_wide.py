"""The short ways of wide and sparse models give what the general ways give."""

import numpy as np
import pytest
from helpers import assert_same_fit, random_cohort
from numpy.testing import assert_allclose

import crmodels as crm
from crmodels.numerics import compact
from crmodels.numerics.units import Units
from crmodels.risksets import likelihood

N_LEVELS = 40
PLAIN, DELAYED = "Surv(time, cause) ~ C(level) + x", "Surv(entry, stop, cause) ~ C(level) + x"
FITS = {
    "plain": (crm.finegray, PLAIN, {}),
    "efron": (crm.finegray, PLAIN + " + offset(o)", {"ties": "efron", "freq_weights": "freq"}),
    "design": (crm.finegray, DELAYED + " + strata(s) + cluster(family)", {"weights": "w", "cengroup": "site"}),
    "cenmodel": (crm.finegray, PLAIN, {"cenmodel": "z"}),
    "cox": (crm.coxph, DELAYED + " + strata(s)", {"weights": "w"}),
    "shared": (crm.cause_specific, PLAIN, {"shared": ["x"]}),
}


def wide_cohort(strength=0.5):
    data = random_cohort(3, n=3000)
    rng = np.random.default_rng(4)
    level = rng.integers(0, N_LEVELS, len(data))
    linear = strength * (rng.uniform(-1, 1, N_LEVELS)[level] + data.x)
    time = np.ceil(100 * rng.exponential(np.exp(-linear)) ** 0.3)
    entry = np.floor(time * rng.uniform(size=len(data))) * rng.integers(0, 2, len(data))
    return data.assign(level=level, time=time, stop=time, entry=entry, cause=data.cause.clip(upper=2))


def take_general_way(monkeypatch):
    monkeypatch.setattr(likelihood, "MIN_WIDE", np.inf)
    monkeypatch.setattr(compact, "MIN_SPARSE_COLUMNS", np.inf)


@pytest.mark.filterwarnings("ignore::crmodels.TiesWarning")
@pytest.mark.parametrize("strength", [0.5, 3])
@pytest.mark.parametrize("name", FITS)
def test_a_wide_fit_is_that_of_plain_newton_steps(name, strength, monkeypatch):
    function, formula, options = FITS[name]
    data = wide_cohort(strength)
    short = function(formula, data, **options)
    take_general_way(monkeypatch)
    general = function(formula, data, **options)
    assert_same_fit(short, general)
    assert short.estimates.n_iter < general.estimates.n_iter

    joint = short.model.likelihood()
    params = short.params.to_numpy() / 2
    slope, derivatives = joint.slope(params), joint.derivatives(params)
    assert_allclose(slope.llf, derivatives.llf, rtol=1e-13)
    assert_allclose(slope.score, derivatives.score, atol=1e-9)


@pytest.mark.filterwarnings("ignore::crmodels.TiesWarning")
@pytest.mark.parametrize("levels", [[0], [7], [3, 7, 20, 21, 30]])
def test_separation_is_found_in_a_wide_model(levels, monkeypatch):
    data = wide_cohort()
    data.loc[data.level.isin(levels) & (data.cause == 1), "cause"] = 0
    with pytest.warns(crm.SeparationWarning):
        short = crm.finegray(PLAIN, data)
    take_general_way(monkeypatch)
    with pytest.warns(crm.SeparationWarning):
        general = crm.finegray(PLAIN, data)
    finite = general.bse.notna()
    assert finite.equals(short.bse.notna())
    assert_allclose(short.params[finite], general.params[finite], atol=1e-8)
    assert_allclose(short.bse[finite], general.bse[finite], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::crmodels.ConvergenceWarning")
def test_a_single_step_is_newtons_own():
    model = crm.CoxPH.from_formula(PLAIN, wide_cohort())
    zero = np.zeros(model.df_model)
    assert_allclose(model.fit(maxiter=1).params, np.linalg.solve(model.information(zero), model.score(zero)), rtol=1e-9)


@pytest.mark.parametrize("n_dense", [0, 3])
def test_a_compact_table_multiplies_as_the_table_does(n_dense):
    rng = np.random.default_rng(0)
    shares = rng.permutation([1.0] * n_dense + [0.03] * 20 + [0.0])
    table = np.asfortranarray(rng.normal(size=(700, shares.size)) * (rng.uniform(size=(700, shares.size)) < shares))
    vector, weights = rng.normal(size=shares.size), rng.normal(size=700)
    held = compact.CompactTable(table)
    assert_allclose(held.product(vector), table @ vector, atol=1e-12)
    assert_allclose(held.dot(weights), weights @ table, atol=1e-12)
    assert_allclose(held.gram(weights), table.T * weights @ table, atol=1e-11)


@pytest.mark.parametrize("difference", [1, 1e-6])
def test_the_sandwich_keeps_its_digits_when_scores_nearly_cancel(difference):
    rng = np.random.default_rng(0)
    common, own = rng.normal(size=(2, 500))
    scores = np.asfortranarray(np.column_stack([common, common + difference * own]))
    inverse = np.array([[1.0, -1.0], [-1.0, 2.0]])
    units = Units(rng.uniform(1, 2, 500), None, np.ones(500))
    expected = units.covariance(scores @ inverse)
    assert_allclose(np.diag(units.sandwich(scores, inverse)), np.diag(expected), rtol=1e-9)
