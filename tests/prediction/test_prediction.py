"""Standard errors of predictions and of standardised risks, against a numerical jackknife and against mets."""

import numpy as np
import pandas as pd
import pytest
from helpers import numerical_influence, random_cohort, split_rows
from numpy.testing import assert_allclose
from scipy import special

import crmodels as crm

TIMES = [3, 1.5, 0.5, 2]
NEW = pd.DataFrame({"x": [0.5, -1], "z": [1, 0], "o": [0.1, 0], "site": [0, 1]})
PLAIN, DELAYED = "Surv(time, cause) ~ x + z", "Surv(entry, time, cause) ~ x + z"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "formula", "options", "asked"),
    [
        (crm.cause_specific, PLAIN + " + offset(o)", {}, {}),
        (crm.cause_specific, PLAIN + " + strata(site)", {"shared": "x", "ties": "breslow"}, {"failcode": 2}),
        (crm.cause_specific, PLAIN, {}, {"which": "survival", "method": "exp"}),
        (crm.cause_specific, PLAIN, {"shared": "z"}, {"which": "cumhaz", "failcode": 2}),
        (crm.cause_specific, DELAYED + " + tt(x) + strata(site) + cluster(family)", {}, {}),
        (crm.coxph, DELAYED + " + strata(site) + cluster(family)", {"failcode": [1, 2]}, {}),
        (crm.finegray, PLAIN + " + strata(site)", {"cenmodel": "x"}, {}),
        (crm.finegray, PLAIN + " + tt(x) + cluster(family)", {"cenmodel": "z + strata(site)"}, {}),
        (crm.finegray, PLAIN, {"ties": "efron"}, {"method": "product"}),
        (crm.finegray, DELAYED + " + tt(x)", {"ties": "efron", "cengroup": "site"}, {}),
        (crm.finegray, PLAIN, {"ties": "efron", "cenmodel": "x + strata(site)"}, {}),
        (crm.finegray, PLAIN, {"centime": "end"}, {"which": "cumhaz"}),
        (crm.finegray, DELAYED.replace("cause", "np.maximum(cause, 1)") + " + tt(z)", {"cengroup": "site"}, {}),
    ],
)
def test_against_a_numerical_jackknife(function, formula, options, asked):
    d = random_cohort(3, n=45, n_times=4).eval("time = time + 1")
    d = d.assign(cause=d.cause.clip(upper=2), end=d.time + (d.cause > 0) * d.s)
    asked_about = pd.concat([NEW, d[NEW.columns].assign(z=0), d[NEW.columns].assign(z=1)], ignore_index=True)

    def estimates(weights):
        res = function(formula, d, weights=weights, **options)
        new, *by_level = np.split(res.predict(asked_about, TIMES, **asked).to_numpy(), [len(NEW), -len(d)])
        averages = [weights @ risks / weights.sum() for risks in by_level]
        return np.concatenate([res.params, np.ravel(new), np.ravel(averages)])

    res, w = function(formula, d, weights="w", **options), d.w.to_numpy()
    units, labels = pd.factorize(d.family if "cluster" in formula else d.index)
    influence = numerical_influence(lambda by_unit: estimates(w * by_unit[units]), np.ones(len(labels)))
    on_params, on_new, on_averages = np.split(influence, [res.df_model, -8], axis=1)
    assert_allclose(res.cov_params(), on_params.T @ on_params, rtol=1e-6, atol=1e-9)

    found = res.get_prediction(NEW, TIMES, bands=True, **asked)
    assert_allclose(found.estimate, res.predict(NEW, TIMES, **asked), rtol=1e-12)
    cov = np.einsum("iqs,iqt->qst", *[on_new.reshape(-1, 2, 4)] * 2)
    assert_allclose(found.correlations * found.se[:, None] * found.se[..., None], cov, rtol=1e-6, atol=1e-12)

    standardized = res.standardize("z", TIMES, **asked)
    assert_allclose(standardized.summary_frame().estimate, estimates(w)[-8:], rtol=1e-12)
    assert_allclose(standardized.summary_frame().se, np.linalg.norm(on_averages, axis=0), rtol=1e-6, atol=1e-10)
    assert_allclose(standardized.contrast().se, np.linalg.norm(on_averages[:, 4:] - on_averages[:, :4], axis=0), 1e-6)


def test_finegray_against_mets(cohort, reference):
    r, res = reference("risk"), crm.finegray(PLAIN, cohort)
    found = res.get_prediction(cohort[:4], r["times"])
    assert_allclose(np.transpose([found.estimate, found.se]), r["mets"], rtol=1e-8)


def test_the_one_pass_variance_is_the_general_one(cohort):
    formula = PLAIN + " + strata(g)"
    cohort = cohort.assign(id=cohort.index)
    one_pass, general = (
        crm.cause_specific(formula, cohort, weights="w", freq_weights="freq", id=i) for i in (None, "id")
    )
    assert_allclose(one_pass.get_prediction(cohort[:5]).se, general.get_prediction(cohort[:5]).se, rtol=1e-9)


@pytest.mark.parametrize("function", [crm.finegray, crm.cause_specific])
def test_the_table(cohort, function):
    res = function("Surv(time, cause) ~ x", cohort, cov_kwds={"use_correction": True})
    new = pd.DataFrame({"x": [0, np.nan, 1]}, index=list("abc"))
    table = res.get_prediction(new, [2, 0]).summary_frame(alpha=0.1, conf_type="plain")
    assert list(table.columns) == ["row", "time", "estimate", "se", "lower", "upper"]
    assert (list(table.row), list(table.time)) == (list("aabbcc"), [2, 0] * 3)
    assert_allclose(table.upper, table.estimate + special.ndtri(0.95) * table.se)
    assert (list(table.se.isna()), table.upper[1]) == ([False, False, True, True, False, False], 0)
    plain = function("Surv(time, cause) ~ x", cohort).get_prediction(new, [2, 0])
    assert_allclose(table.se, plain.se.ravel() * np.sqrt(400 / 399))
    assert res.get_prediction(new[1:2], 2, bands=True).summary_frame().band_upper.isna().all()
    moved = function("Surv(time, cause) ~ x", cohort.eval("x = x + 1e5")).get_prediction(new + 1e5, [2, 0])
    assert_allclose(moved.se, plain.se, rtol=1e-8)
    res.remove_data()
    with pytest.raises(crm.InputError, match="remove_data"):
        res.get_prediction(new, 2)


def test_bands_lie_between_pointwise_and_bonferroni(cohort):
    found = crm.finegray(PLAIN, cohort).get_prediction(NEW, [0.5, 1, 2, 4], bands=True)
    table = found.summary_frame()
    assert (table.band_upper > table.upper).all()
    assert (table.band_upper < found.summary_frame(0.05 / 4).upper).all()
    pd.testing.assert_frame_equal(found.summary_frame(), table)


def test_standardize_levels(cohort):
    cohort["g"] = pd.Categorical(cohort.g, ["c", "a", "b"])
    res = crm.finegray("Surv(time, cause) ~ g * bs(x, df=3)", cohort)
    table = res.standardize("g", 2).contrast("ratio", reference="a")
    assert (list(table.level), list(table.reference)) == (["c", "b"], ["a", "a"])
    assert table.estimate[0] == pytest.approx(
        res.predict(cohort.assign(g="c"), 2).mean().iloc[0] / res.predict(cohort.assign(g="a"), 2).mean().iloc[0]
    )
    assert_allclose(res.standardize("x", 2, levels=[1]).estimate[0], res.predict(cohort.assign(x=1), 2).mean())
    for variable, levels, message in (
        ("x", None, "levels="),
        ("z", None, "not a column that"),
        ("g", ["d"], "no level 'd'"),
    ):
        with pytest.raises(crm.InputError, match=message):
            res.standardize(variable, 2, levels)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"which": "survival"}, "Use cause_specific"),
        ({"failcode": 2}, "is of cause 1"),
        ({"method": "km"}, "method must"),
    ],
)
def test_what_finegray_cannot_predict(cohort, asked, message):
    with pytest.raises(crm.InputError, match=message):
        crm.finegray(PLAIN, cohort).predict(NEW, 1, **asked)


def test_a_stratum_within_one_cluster(mgus2):
    data, formula, new = mgus2.assign(s=mgus2.id % 30), "Surv(time, cause) ~ age + strata(s)", {"age": 70, "s": 1}
    with pytest.warns(crm.DataWarning, match="fewer than 5 events"):
        by_subject = crm.finegray(formula + " + cluster(id)", data)
    res, expected = crm.finegray(formula, data), by_subject.get_prediction(new, 120).se
    assert res.cov_type == "cluster"
    assert_allclose(res.get_prediction(new, 120).se, expected)
    assert_allclose(res.standardize("s", 60, [1, 2]).cov, by_subject.standardize("s", 60, [1, 2]).cov)
    with pytest.warns(crm.DataWarning, match="within one cluster"):
        assert_allclose(crm.finegray(formula + " + cluster(s)", data).get_prediction(new, 120).se, expected)
    with pytest.warns(crm.DataWarning, match="ended in some strata by time 300"):
        assert list(res.standardize("age", [60, 300], [70]).summary_frame().se.isna()) == [False, True]


@pytest.mark.parametrize("function", [crm.finegray, crm.cause_specific])
@pytest.mark.parametrize("exit", [0.5, 1])
def test_a_risk_set_that_empties(cohort, function, exit):
    data = cohort.assign(entry=1.0, time=cohort.time + 1)
    data.loc[0, ["entry", "time", "cause"]] = 0, exit, 1
    res = function(DELAYED, data)
    assert res.predict(NEW, 0.4).eq(0).all(axis=None)
    with pytest.warns(crm.DataWarning, match=f"empties at time {exit},"):
        res.predict(NEW, 3)


@pytest.mark.parametrize("function", [crm.finegray, crm.cause_specific])
def test_start_stop_rows_given_as_clusters(cohort, function):
    res = function(DELAYED + " + cluster(id)", split_rows(cohort, 1.5, "entry", "time"))
    one, other = res.standardize("z", 3), function(DELAYED, cohort).standardize("z", 3)
    assert_allclose(one.summary_frame(), other.summary_frame())
