"""Net benefit and the ROC curve."""

import numpy as np
import pandas as pd
import pytest
from helpers import numerical_influence, random_cohort
from numpy.testing import assert_allclose
from scipy import integrate, special

import crmodels as crm

LEFT = "Surv(time, cause)"


def risks(d):
    return special.expit(d.x.round(1) / 2 - 0.7).to_numpy()


def evaluate(d, right="1", time=3, **options):
    return crm.evaluate({"m": risks(d)}, f"{LEFT} ~ {right}", d, time, **options)


def test_on_paper():
    """One is censored at 2, so the three who stay count 4/3 each. A risk that equals the threshold is not treated."""
    d = pd.DataFrame({"time": [1, 2, 3, 4, 6], "cause": [1, 0, 1, 2, 0], "risk": [0.8, 0.6, 0.2, 0.4, 0.1]})
    ev = crm.evaluate({"m": "risk"}, LEFT, d, 5)
    table = ev.net_benefit([0.2, 0, 0.8])
    assert table.model.tolist() == ["m"] * 3 + ["Treat all"] * 3 + ["Treat none"] * 3
    treat_all = [7 / 15 - 8 / 15 / 4, 7 / 15, 7 / 15 - 8 / 15 * 4]
    assert_allclose(table.estimate, [3 / 5 * (1 / 3 - 2 / 3 / 4), 7 / 15, 0, *treat_all, 0, 0, 0])
    roc = ev.roc_curve()
    assert_allclose(roc.threshold, [-np.inf, 0.1, 0.2, 0.4, 0.6, 0.8])
    assert_allclose(roc.sensitivity, [1, 1, 3 / 7, 3 / 7, 3 / 7, 0])
    assert_allclose(roc.specificity, [0, 0.5, 0.5, 1, 1, 1])


@pytest.mark.parametrize("time", ["time", "tied"])
def test_against_r(cohort, reference, time):
    stored = reference("calibration")
    ev, expected = evaluate(cohort.assign(time=cohort[time]), time=stored["horizon"]), stored[time]
    assert_allclose(ev.net_benefit(stored["thresholds"]).estimate[:3], expected["net_benefit"], rtol=1e-9)
    # R's test is positive at its threshold, and so above our previous one.
    ours, theirs = ev.roc_curve(), pd.DataFrame(expected["roc"]).sort_values("risk")
    assert_allclose(ours.threshold[1:], theirs.risk)
    assert_allclose(ours.sensitivity[:-1], theirs.TPR, atol=1e-12)
    assert_allclose(1 - ours.specificity[:-1], theirs.FPR, atol=1e-12)


@pytest.mark.parametrize(("right", "cenmodel"), [("1", None), ("site", None), ("1", "x + z")])
def test_the_area_under_the_roc_curve_is_the_auc(cohort, right, cenmodel):
    ev = evaluate(cohort.assign(time=cohort.tied), right, weights="w", cenmodel=cenmodel)
    roc = ev.roc_curve()
    assert_allclose(integrate.trapezoid(roc.sensitivity, roc.specificity), ev.auc.estimate)


@pytest.mark.parametrize(
    ("right", "cenmodel", "n_times", "rtol"),
    [("cluster(family)", None, 6, 1e-6), ("1", "x", 6, 1e-6), ("site", None, 10**6, 0.02)],
)
def test_standard_errors_against_the_jackknife(right, cenmodel, n_times, rtol):
    """The influence through each group's curve of censoring is riskRegression's: the derivative only in the limit."""
    d = random_cohort(1, 36, n_times)
    units = d.family.to_numpy() if "cluster" in right else d.index

    def benefit(factors):
        ev = evaluate(d, right, 0.6 * n_times, weights=d.w * factors[units], cenmodel=cenmodel)
        return ev.net_benefit([0.25, 0.35])

    ones = np.ones(units.max() + 1)
    influence = numerical_influence(lambda factors: benefit(factors).estimate, ones)
    table = benefit(ones)
    assert_allclose(table.se, np.sqrt((influence**2).sum(axis=0)), rtol=rtol)
    assert_allclose([table.upper - table.estimate, table.estimate - table.lower], [1.959964 * table.se] * 2, rtol=1e-6)


@pytest.mark.parametrize("largest", [0.003, 0.3, 1])
def test_the_default_thresholds_span_the_risks(cohort, largest):
    d = cohort.assign(cause=cohort.cause.clip(1))
    risk = largest * d.x.rank(pct=True)
    thresholds = crm.evaluate([risk], LEFT, d, 3).net_benefit().threshold.unique()
    assert 25 <= thresholds.size <= 51
    assert thresholds[0] == 0
    assert 0.97 * largest < thresholds[-1] < min(1, 1.05 * largest)


def test_the_treated_are_not_followed_to_the_horizon():
    d = pd.DataFrame({"time": [1, 2, 3, 4, 6], "cause": [0, 1, 1, 2, 0], "risk": [0.8, 0.6, 0.2, 0.4, 0.1]})
    with pytest.warns(crm.DataWarning, match="no net benefit for the threshold 0.7 .* no one whose risk is higher"):
        table = crm.evaluate(["risk"], LEFT, d, 5).net_benefit([0.5, 0.7, 0.9])
    assert table.estimate[:3].isna().tolist() == [False, True, False]


def test_refusals(cohort):
    for thresholds, says in [(20, "0.2 for 20%"), ([0.5, 1], "below 1"), ([], "from 0 to 1"), (np.nan, "from 0 to 1")]:
        with pytest.raises(crm.InputError, match=says):
            evaluate(cohort).net_benefit(thresholds)
    with pytest.raises(crm.InputError, match="other names"):
        crm.evaluate({"Treat all": risks(cohort)}, LEFT, cohort, 3).net_benefit()
