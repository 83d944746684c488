"""Coarse times: risks at tied events, Efron's rule for Fine-Gray, and the warnings."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit
from numpy.testing import assert_allclose

import crmodels as crm

pytestmark = pytest.mark.filterwarnings("error::crmodels.TiesWarning")
FORMULA, TIED = "Surv(time, cause) ~ x", "Surv(tied, cause) ~ x + z"
TIMES = [1, 4]


def yearly(effects, n=30_000):
    """Rates 0.2 and 0.1, seen at the end of each year; `exact` has the times before rounding."""
    rng = np.random.default_rng(1)
    d = crm.simulate.cause_specific(n, [0.2, 0.1], {"x": effects}, rng=rng)
    end = rng.integers(3, 9, n)
    exact = np.minimum(d.time, end)
    return d.assign(exact=exact, time=np.ceil(exact), cause=d.cause * (d.time <= end))


def advised(record):
    """The coefficient that a warning says one would get."""
    return float(str(record[0].message).partition("would be nearer ")[2].split()[0])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("weights", [{}, {"weights": "w"}, {"freq_weights": "freq"}])
@pytest.mark.parametrize("left", ["Surv(tied, cause)", "Surv(tied_entry, tied, cause)"])
def test_with_no_effect_the_risk_is_aalen_johansen(cohort, left, weights, ties):
    last = cohort.tied >= 6  # where everyone who is left fails at once
    data = cohort.assign(tied=cohort.tied.clip(upper=6), cause=cohort.cause.mask(last, 1 + cohort.z))
    data = pd.concat([data, data.assign(x=-data.x)]).query("tied_entry < tied")
    res, curves = (
        crm.cause_specific(f"{left} ~ x", data, ties=ties, **weights),
        crm.cuminc(f"{left} ~ 1", data, **weights),
    )
    jackknife, times = crm.cuminc(f"{left} ~ 1", data, variance="jackknife", **weights), [0.5, 2, 5.5, 6]
    for cause in res.causes:
        found = res.get_prediction({"x": 0}, times, failcode=cause)
        assert_allclose(found.estimate[0], curves.incidence(times).query("cause == @cause").estimate, rtol=1e-11)
        assert_allclose(found.se[0], jackknife.incidence(times).query("cause == @cause").se, rtol=1e-7)
        assert_allclose(res.predict({"x": 3}, times, failcode=cause), found.estimate, rtol=1e-11)


@pytest.mark.parametrize("terms", ["1", "x"])
def test_with_no_effect_efrons_fine_gray_is_aalen_johansen(cohort, terms):
    data = pd.concat([cohort, cohort.assign(x=-cohort.x)])
    found = crm.finegray(f"Surv(tied, cause) ~ {terms}", data, ties="efron").get_prediction(
        {"x": 0}, TIMES, method="product"
    )
    expected = crm.cuminc("Surv(tied, cause) ~ 1", data, 1, variance="delta").incidence(TIMES)
    assert_allclose([found.estimate[0], found.se[0]], [expected.estimate, expected.se], rtol=1e-10)


def test_risks_on_whole_years_meet_the_truth():
    with pytest.warns(crm.TiesWarning, match=r"even Efron's rule biases the fit: x:cause\[2\]"):
        res = crm.cause_specific(FORMULA, yearly([0.5, 0], 100_000))
    rate, new = 0.2 * np.exp(0.5 * np.array([-1, 0, 1])), {"x": [-1, 0, 1]}
    truth = rate / (rate + 0.1) * (1 - np.exp(-3 * (rate + 0.1)))
    assert_allclose(res.predict(new, 3)[3], truth, atol=0.006)
    assert (res.predict(new, 3, method="riskregression")[3] > truth + 0.01).all()


def test_untied_risks_are_riskregressions(cohort):
    res = crm.cause_specific("Surv(time, cause) ~ x + z", cohort)
    assert res.predict(cohort[:5]).equals(res.predict(cohort[:5], method="riskregression"))


def test_the_exponential_form_says_how_far_off_it_is():
    data, new = yearly([0, 0]), {"x": 0}
    res, truth = crm.finegray(FORMULA, data), 2 / 3 * (1 - np.exp(-0.9))
    calls = [
        lambda: res.predict(new, 3),
        lambda: res.get_prediction(new, 3),
        lambda: res.standardize("x", 3, [0]),
        lambda: crm.evaluate(res, "Surv(time, cause)", data, 3, cv=2),
    ]
    for call in calls:
        with pytest.warns(crm.TiesWarning, match=r"by about 0\.02\d at time 3. Predict with method='product'"):
            call()
    assert res.predict(new, 3, method="exp").iloc[0, 0] == pytest.approx(truth - 0.024, abs=0.006)
    assert res.predict(new, 3, method="product").iloc[0, 0] == pytest.approx(truth, abs=0.006)
    assert crm.finegray(FORMULA, data, ties="efron").predict(new, 3).iloc[0, 0] == pytest.approx(truth, abs=0.006)


def test_the_product_says_when_censorings_tie_with_events():
    rng = np.random.default_rng(3)
    data, end = crm.simulate.cause_specific(20_000, [1 / 3, 1 / 2], rng=rng), rng.integers(1, 5, 20_000)
    data = data.assign(time=np.minimum(np.ceil(data.time), end), cause=data.cause * (data.time <= end))
    with pytest.warns(crm.TiesWarning, match=r"by about 0\.0[23]\d at time 4. Fit with ties='efron'"):
        crm.finegray("Surv(time, cause) ~ 1", data).predict(data[:1], 4, method="product")
    risk = crm.finegray("Surv(time, cause) ~ 1", data, ties="efron").predict(data[:1], 4, method="product")
    assert risk.iloc[0, 0] == pytest.approx(0.4 * (1 - np.exp(-10 / 3)), abs=0.012)


@pytest.mark.parametrize("function", [crm.finegray, crm.coxph])
def test_the_warning_of_breslows_rule_knows_efrons_estimate(function):
    data = yearly([0.5, 0])
    with pytest.warns(crm.TiesWarning, match=rf"Use {function.__name__}\(\.\.\., ties='efron'\)") as record:
        function(FORMULA, data, cencode=[0, 2], ties="breslow")
    assert advised(record) == pytest.approx(function(FORMULA, data, cencode=[0, 2], ties="efron").params.x, abs=0.005)


@pytest.mark.parametrize(("effects", "failcode"), [([1.2, 0], 1), ([0.5, 0], 2)])
def test_the_warning_of_efrons_rule_knows_the_exact_estimate(effects, failcode):
    data = yearly(effects)
    with pytest.warns(crm.TiesWarning, match="even Efron's rule") as record:
        rounded = crm.coxph(FORMULA, data, failcode).params.x
    exact = crm.coxph("Surv(exact, cause) ~ x", data, failcode).params.x
    assert abs(advised(record) - exact) < abs(rounded - exact) / 2  # one step, on Efron's greater information


def test_whole_days_give_no_warning():
    data = yearly([0.5, -0.3], 100_000).eval("time = ceil(365 * exact)")
    for function in (crm.finegray, crm.cause_specific, crm.parametric):
        assert function(FORMULA, data).predict({"x": [-1, 1]}, [30, 1000]).notna().all(axis=None)


def test_efrons_fine_gray_against_survival(cohort, reference):
    r, res = reference("ties")["efron"], crm.finegray(TIED, cohort, ties="efron")
    assert_allclose([*res.params, res.llf], [*r["params"], r["llf"]], rtol=1e-8)
    assert_allclose(res.predict(cohort[:3], TIMES), r["cif"], rtol=1e-8)
    rows = crm.finegray_data(TIED, cohort, ties="efron")
    assert_allclose(crm.coxph("Surv(fgstart, fgstop, fgstatus) ~ x + z", rows, weights="fgwt").params, res.params)
    assert_same_fit(
        crm.finegray(TIED, cohort, ties="efron", cenmodel="strata(site)"),
        crm.finegray(TIED, cohort, ties="efron", cengroup="site"),
    )


def test_the_differences_from_r_that_the_manual_lists(cohort, reference):
    r = reference("ties")
    warnings.simplefilter("ignore", crm.TiesWarning)
    # crr's answer changes when all times move so that some are censored at 0.
    assert_allclose(crm.finegray("Surv(tied - 0.5, cause) ~ x + z", cohort).params, r["shifted"], rtol=1e-8)
    assert not np.allclose(r["zero"], r["shifted"], rtol=1e-4)

    residuals = crm.coxph("Surv(tied, cause) ~ 1", cohort).martingale_residuals
    assert_allclose(residuals, r["null"]["breslow"], atol=1e-10)
    assert not np.allclose(residuals, r["null"]["efron"], atol=0.01)

    def survival(terms):
        return crm.coxph(f"Surv(tied, cause > 0) ~ {terms}", cohort).predict(
            cohort[:3], TIMES, "survival", method="exp"
        )

    assert_allclose(survival("x + z"), r["survfit"], rtol=1e-8)
    assert (survival("1").iloc[0] > np.add(r["nullfit"], 0.01)).all()
    assert_allclose(
        crm.cause_specific(TIED, cohort, ties="breslow").predict(cohort[:3], TIMES, method="exp"),
        r["states"],
        rtol=1e-8,
    )
