"""Curves and tests against stored output of cmprsk, survival and etm."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crmodels as crm


@pytest.fixture(params=["untied", "tied"])
def case(request, cohort, reference):
    data = cohort.assign(time=cohort.tied, entry=cohort.tied_entry) if request.param == "tied" else cohort
    return data, reference("curves")["times"], reference("curves")[request.param]


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("aalen", "Surv(time, cause) ~ z", {}),
        ("plain", "Surv(time, cause) ~ z", {"variance": "delta"}),
        ("plain", "Surv(time, cause) ~ z", {"variance": "jackknife"}),
        ("weighted", "Surv(time, cause) ~ z", {"weights": "w"}),
        ("etm", "Surv(entry, time, cause) ~ z", {}),
        ("delayed", "Surv(entry, time, cause) ~ z", {"variance": "jackknife"}),
        ("clustered", "Surv(entry, time, cause) ~ z + cluster(family)", {"weights": "w"}),
    ],
)
def test_incidence(case, name, formula, options):
    data, times, r = case
    table = crm.cuminc(formula, data, **options).incidence(times)
    assert_allclose(table.estimate, r[name]["estimate"], rtol=1e-8)
    assert_allclose(table.se, r[name]["se"], rtol=1e-8)


def test_curves_of_one_state(case):
    data, times, r = case
    fit, any_event, first = crm.cuminc("Surv(time, cause) ~ z", data, failcode=1), r["any_event"], r["first_cause"]
    columns = ["estimate", "se", "lower", "upper", "n_risk"]
    expected = np.array([any_event[k] for k in ("surv", "se", "lower", "upper", "n_risk")], dtype=float).T
    assert_allclose(fit.survival(times)[columns], np.nan_to_num(expected, nan=1.0), rtol=1e-8)
    assert_allclose(fit.one_minus_km(times)[columns[:2]].T, [1 - np.array(first["surv"]), first["se"]], rtol=1e-8)
    assert_allclose(fit.cumhaz(times)[columns[:2]].T, [first["cumhaz"], first["cumhaz_se"]], rtol=1e-8)
    quantile = fit.quantile(0.35, which="survival")[["estimate", "lower", "upper"]].T
    assert_allclose(quantile, [any_event["quantile"][k] for k in ("quantile", "lower", "upper")], rtol=1e-12)
    lost = crm.cuminc("Surv(time, cause) ~ z", data, failcode=[1, 2, 3]).time_lost(5)
    assert_allclose(np.column_stack([5 - lost.estimate, lost.se]), any_event["rmean"], rtol=1e-8)


@pytest.mark.parametrize("test", ["gray", "logrank"])
@pytest.mark.parametrize(
    ("name", "right", "rho"), [("plain", "g", 0), ("rho", "g", 1), ("strata", "g + strata(site)", -0.5)]
)
def test_tests(case, test, name, right, rho):
    data, _, r = case
    table = getattr(crm, f"{test}_test")(f"Surv(time, cause) ~ {right}", data, rho=rho)
    assert_allclose(table.statistic, r[test][name], rtol=1e-8)
    assert (list(table.index), list(table.df)) == ([1, 2, 3], [2, 2, 2])
    assert_allclose(table.pvalue, np.exp(-table.statistic / 2))


def test_logrank_with_delayed_entry_is_the_score_test(cohort, reference):
    table = crm.logrank_test("Surv(entry, time, cause) ~ g", cohort)
    assert_allclose(table.statistic, reference("curves")["untied"]["delayed_logrank"], rtol=1e-8)


def test_tiny_tied_samples(reference):
    for number, r in enumerate(reference("curves")["tiny"]):
        variance = crm.cuminc("Surv(time, cause) ~ 1", r["data"]).incidence(range(1, 9)).se.to_numpy() ** 2
        expected = np.array(r["var"], dtype=float).ravel()
        assert_allclose(variance[~np.isnan(expected)], expected[~np.isnan(expected)], rtol=1e-8, err_msg=str(number))
        with warnings.catch_warnings(action="ignore", category=crm.DataWarning):
            statistic = crm.gray_test("Surv(time, cause) ~ g", r["data"], rho=(number + 1) % 2).statistic
        expected = np.array(r["gray"], dtype=float)  # cmprsk gives −1 for a covariance that is not positive definite
        assert_allclose(statistic, np.where(expected < 0, np.nan, expected), 1e-8, 1e-20, err_msg=str(number))
