"""At every event time, running sums give the variances that each time's own influence function does."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crmodels as crm
from crmodels.prediction import baseline_variance
from crmodels.risksets.influence import HazardInfluence

PLAIN = "Surv(time, cause) ~ x + z"
COARSE = "Surv(visit, cause) ~ x + z"


def study(n=400, effect=0.7):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": 1e5 + rng.normal(size=n), "site": np.arange(n) % 3})
    data = crm.simulate.cause_specific(data, [0.5, 0.5], {"x": [effect, -0.5]}, accrual=4, followup=0, rng=rng)
    return data.assign(visit=np.ceil(data.time * 20) / 20, w=rng.uniform(1, 9, n), count=rng.integers(1, 4, n))


CASES = {
    "Fine-Gray": (crm.finegray, PLAIN, {}, 0.7),
    "no covariates": (crm.finegray, "Surv(time, cause) ~ 1", {}, 0.7),
    "strong effects": (crm.finegray, PLAIN, {}, 6),
    "ties and weights": (crm.finegray, COARSE, {"weights": "w"}, 0.7),
    "Efron's ties and frequencies": (crm.finegray, COARSE, {"ties": "efron", "freq_weights": "count"}, 0.7),
    "strata": (crm.finegray, f"{COARSE} + strata(site)", {}, 0.7),
    "known censoring times": (crm.finegray, PLAIN, {"centime": "centime"}, 0.7),
    "censoring groups": (crm.finegray, PLAIN, {"cengroup": "site"}, 0.7),
    "a model for censoring": (crm.finegray, PLAIN, {"cenmodel": "C(site)"}, 0.7),
    "Cox": (crm.coxph, f"{COARSE} + strata(site)", {"weights": "w"}, 0.7),
    "Cox, strong effects": (crm.coxph, PLAIN, {}, 6),
}


@pytest.mark.filterwarnings("ignore::crmodels.DataWarning")
@pytest.mark.parametrize(("model", "formula", "options", "effect"), CASES.values(), ids=CASES)
def test_running_sums_equal_the_influence_functions(monkeypatch, model, formula, options, effect):
    data = study(effect=effect)
    res = model(formula, data, **options)
    times = np.r_[0, data.time, data.visit, 9]
    found = res.get_prediction(data[:6], times, "cumhaz", extend=True).se
    monkeypatch.setattr(baseline_variance, "MANY_TIMES", 10**9)
    assert_allclose(found, res.get_prediction(data[:6], times, "cumhaz", extend=True).se, rtol=1e-9)
    assert (found[:, -1] > 0).all()


def test_a_whole_curve_takes_a_few_passes_over_the_rows(monkeypatch):
    passes, on_baseline = [], HazardInfluence.on_baseline

    def counting(self, gradient):
        passes.append(gradient.shape[1])
        return on_baseline(self, gradient)

    monkeypatch.setattr(HazardInfluence, "on_baseline", counting)
    data = study(5000)
    assert crm.finegray(PLAIN, data).get_prediction(data[:2]).times.size > 1000
    assert sum(passes) <= 10
