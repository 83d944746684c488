"""Cox models for all causes, and their absolute risks."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, split_rows
from numpy.testing import assert_allclose

import crmodels as crm


def test_each_cause_is_its_own_cox_model(cohort):
    formula = "Surv(tied, cause) ~ g + x + strata(site) + cluster(family)"
    res = crm.cause_specific(formula, cohort)
    assert res.causes == [1, 2, 3]
    assert list(res.params.index[2:4]) == ["x:cause[1]", "g[T.b]:cause[2]"]
    for cause in res.causes:
        alone = crm.coxph(formula, cohort, cause)
        assert_same_fit(res[cause], alone)
        assert res[cause]._report().facts() == alone._report().facts()
        assert_allclose(res.wald_test_terms().table.loc[f"g:cause[{cause}]"], alone.wald_test_terms().table.loc["g"])
        assert_allclose(
            res.t_test_pairwise(f"g:cause[{cause}]").result_frame.coef, alone.t_test_pairwise("g").result_frame.coef
        )
        assert_allclose(res.baseline_cumhaz(failcode=cause), alone.baseline_cumhaz())
        assert_allclose(res.martingale_residuals[cause], alone.martingale_residuals, atol=1e-12)
        one, other = (each.get_prediction(cohort[:2], 2, "cumhaz", failcode=cause) for each in (res, alone))
        assert_allclose([one.estimate, one.se], [other.estimate, other.se])
    assert max(map(len, str(res).splitlines())) == 80
    assert_same_fit(
        crm.CauseSpecific(cohort.tied, cohort[["x"]], cohort.cause).fit(),
        crm.cause_specific("Surv(tied, cause) ~ x", cohort),
    )


def test_shared_coefficients_against_stacked_data(cohort, reference):
    r, formula = reference("cox")["shared"], "Surv(tied, np.minimum(cause, 2)) ~ x + z"
    for cov_type, name in (("robust", "robust"), (None, "naive")):
        res = crm.cause_specific(formula, cohort, shared="z", cov_type=cov_type)
        assert list(res.params.index) == ["x:cause[1]", "z", "x:cause[2]"]
        assert_allclose(res.params, r["params"], rtol=1e-8)
        assert_allclose(res.cov_params(), r[name], rtol=1e-8)
    assert res[1].params["z"] == res[2].params["z"]
    free = crm.cause_specific(formula, cohort)
    assert free.compare_lr_test(res)[0] == pytest.approx(free.wald_test("z:cause[1] = z:cause[2]").statistic, rel=0.05)
    with pytest.raises(crm.InputError, match="joint result"):
        res[1].test_proportional()


def test_a_formula_for_each_cause_and_sharing_by_some(cohort):
    cohort["fate"] = cohort.cause.map({0: "none", 1: "a", 2: "b", 3: "c"})
    cohort.loc[0, "w"] = np.nan
    left = "Surv(time, fate) ~ "
    formulas = {"c": left + "w", "a": left + "g + x", "b": left + "g"}
    res = crm.cause_specific(formulas, cohort, cencode="none", shared={"g": ["a", "b"]})
    assert list(res.wald_test_terms().table.index) == ["g:cause[a,b]", "x:cause[a]", "w:cause[c]"]
    assert res.nobs == res["a"].nobs == 399
    assert list(res.predict(cohort[:2], 1, failcode="a")[1].isna()) == [True, False]


@pytest.mark.parametrize(
    ("formula", "shared", "message"),
    [
        ({1: "Surv(time, cause) ~ x"}, None, "a formula for each cause, 1, 2, 3"),
        ({1: "Surv(time, cause) ~ x", 2: "Surv(tied, cause) ~ x"}, None, "same left side"),
        ("Surv(time, cause) ~ x", "z", "The terms are 'x'"),
        ("Surv(time, cause) ~ x", True, "must name terms"),
        ("Surv(time, cause) ~ tt(x, bs(t, df=3))", "tt(x, bs(t, df=3))", "own event times"),
        ("Surv(time, 0 * cause) ~ x", None, "Everyone is censored"),
    ],
)
def test_refusals(cohort, formula, shared, message):
    with pytest.raises(crm.InputError, match=message):
        crm.cause_specific(formula, cohort, shared=shared)


@pytest.mark.parametrize(
    ("case", "formula", "options", "failcode"),
    [
        ("untied", "Surv(time, cause) ~ g + x + z", {}, 1),
        ("second", "Surv(time, cause) ~ g + x + z", {}, 2),
        ("breslow", "Surv(tied, cause) ~ g + x + z", {"ties": "breslow"}, 1),
        ("efron", "Surv(tied, cause) ~ g + x + z", {}, 1),
        ("own_formulas", {1: "Surv(time, first) ~ x + strata(site)", 2: "Surv(time, first) ~ z + strata(g)"}, {}, 1),
    ],
)
def test_against_riskregression(cohort, reference, case, formula, options, failcode):
    r = reference("risk")
    res = crm.cause_specific(formula, cohort.assign(first=cohort.cause.clip(upper=2)), **options)
    found = res.get_prediction(
        cohort[:4], r["times"], failcode=failcode, method="riskregression" if case == "efron" else None
    )
    assert_allclose(found.estimate, r[case]["estimate"], rtol=1e-8)
    # On tied data riskRegression's influence on the coefficients is not survival's dfbeta; see the jackknife tests.
    if case not in ("breslow", "efron"):
        assert_allclose(found.se, r[case]["se"], rtol=1e-8)


def test_the_exponential_form_against_survfit(cohort, reference):
    res, r = crm.cause_specific("Surv(time, cause) ~ x + z", cohort), reference("risk")
    assert_allclose(res.predict(cohort[:4], r["times"], method="exp"), r["exp"], rtol=1e-8)


def test_standardize_against_ate(cohort, reference):
    r = reference("risk")
    found = crm.cause_specific("Surv(time, cause) ~ z + x", cohort).standardize("z", r["times"])
    tables = {"meanRisk": found.summary_frame(), "diffRisk": found.contrast(), "ratioRisk": found.contrast("ratio")}
    for name, table in tables.items():
        assert_allclose(table.estimate, r["ate"][name]["estimate"], rtol=1e-8)
        assert_allclose(table.se, r["ate"][name]["se"], rtol=1e-8)


@pytest.mark.parametrize("left", ["Surv(time, cause)", "Surv(tied, cause)", "Surv(tied_entry, tied, cause)"])
def test_without_covariates_it_is_aalen_johansen(cohort, left):
    # Twice each row, for the standard errors: they are the jackknife's where events are tied.
    times, columns, cohort = [0, 1, 2.2, 5, 8], ["estimate", "se", "lower", "upper"], pd.concat([cohort, cohort])
    res, curves = (
        crm.cause_specific(f"{left} ~ strata(z)", cohort),
        crm.cuminc(f"{left} ~ z", cohort, variance="jackknife"),
    )
    for cause in res.causes:
        table = res.get_prediction({"z": [0, 1]}, times, failcode=cause).summary_frame()
        assert_allclose(table[columns], curves.incidence(times).query("cause == @cause")[columns], rtol=1e-9)
    table = res.get_prediction({"z": [0, 1]}, times, "survival").summary_frame()
    assert_allclose(table[columns], curves.survival(times)[columns], rtol=1e-9)


@pytest.mark.parametrize("method", ["product", "exp"])
@pytest.mark.parametrize("terms", ["x", "x + tt(x)"])
def test_extreme_subjects_keep_probabilities(cohort, terms, method):
    res, new = crm.cause_specific(f"Surv(tied, cause) ~ {terms}", cohort[:60]), {"x": [-1e4, -30, -5, 0, 5, 30, 1e4]}
    parts = [res.predict(new, failcode=cause, method=method) for cause in res.causes]
    survival = res.predict(new, which="survival", method=method)
    assert_allclose(sum(parts) + survival, 1, rtol=1e-13)
    assert np.min([*parts, survival]) >= 0
    assert_allclose(res.predict(new, failcode=[1, 3], method=method), parts[0] + parts[2], atol=1e-15)
    assert res.get_prediction(new, method=method).summary_frame().eval("0 <= lower <= estimate <= upper <= 1").all()


def test_a_covariate_that_changes_gives_no_risk(cohort):
    data = split_rows(cohort, 1.5, "entry", "time").eval("x = x + part * z")
    res = crm.cause_specific("Surv(entry, time, cause) ~ x + g", data, id="id")
    for call in (lambda: res.predict(data, 1), lambda: res.get_prediction(data, 1), lambda: res.standardize("g", 1)):
        with pytest.raises(crm.InputError, match="'x' changes within subjects"):
            call()
    assert res.predict(data, 1, "cumhaz").notna().all(axis=None)


def test_a_declared_cause_without_events(cohort):
    res = crm.cause_specific("Surv(time, cause) ~ x", cohort.assign(cause=pd.Categorical(cohort.cause, range(5))))
    assert res.causes == [1, 2, 3]
    with pytest.raises(crm.InputError, match="no cause 4"):
        res[4]


def test_a_model_that_shares_less_is_not_nested(cohort):
    large = crm.cause_specific("Surv(time, cause) ~ x + z", cohort, shared="z")
    with pytest.raises(crm.InputError, match="not nested"):
        large.compare_lr_test(crm.cause_specific("Surv(time, cause) ~ z", cohort))


def test_separation_in_one_cause_spares_the_others(cohort):
    cohort["rare"] = (cohort.cause != 3) & (cohort.family < 20)
    with pytest.warns(crm.SeparationWarning, match=r"cause\[3\]"):
        res = crm.cause_specific("Surv(time, cause) ~ rare + x", cohort)
    assert [res[cause].converged for cause in res.causes] == [True, True, False]
    assert_same_fit(res[1], crm.coxph("Surv(time, cause) ~ rare + x", cohort))


def test_joint_scaled_residuals_are_each_causes_own(cohort):
    res = crm.cause_specific("Surv(time, cause) ~ x", cohort)
    assert_allclose(res.scaled_schoenfeld_residuals["x:cause[2]"].dropna(), res[2].scaled_schoenfeld_residuals.x)
