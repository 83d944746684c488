"""Cox's model: on paper, against its formulas, and against R."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, numerical_influence, random_cohort, split_rows
from numpy.testing import assert_allclose
from scipy import stats

import crmodels as crm


def test_on_paper():
    # Two of three at risk fail together. With r = exp(β), Efron's risk sets sum to r + 2 and then (r + 3) / 2.
    data = {"time": [1, 1, 2], "cause": [1, 1, 0], "x": [1, 0, 0]}
    efron, breslow = (crm.coxph("Surv(time, cause) ~ x", data, ties=ties) for ties in ("efron", "breslow"))
    r = np.sqrt(6)
    assert_allclose([efron.params["x"], breslow.params["x"]], np.log([r, 2]))
    assert_allclose(efron.llf, np.log(2 * r / (r + 2) / (r + 3)))
    assert_allclose(efron.bse["x"] ** -2, 2 * r / (r + 2) ** 2 + 3 * r / (r + 3) ** 2)
    assert_allclose(efron.baseline_cumhaz(), 1 / (r + 2) + 2 / (r + 3))
    assert_allclose(crm.coxph("Surv(time, cause) ~ x", data, maxiter=0).model.score([0]), 1 - 1 / 3 - 1 / 4)
    assert efron.concordance == 0.75


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_efron_with_tt_against_the_formula(seed):
    d = random_cohort(seed).eval("time = time + 1")
    formula = "Surv(entry, time, cause) ~ x + z + tt(x, log(t)) + offset(o) + strata(site)"

    def loglike(beta):
        total = 0
        for (site, t), events in d[d.cause == 1].groupby(["site", "time"]):
            linear = d.x * (beta[0] + beta[2] * np.log(t)) + d.z * beta[1] + d.o
            risk = (d.w * np.exp(linear))[(d.site == site) & (d.entry < t) & (d.time >= t)]
            left = risk.sum() - np.arange(len(events)) / len(events) * risk[events.index].sum()
            total += events.w @ linear[events.index] - events.w.mean() * np.log(left).sum()
        return total

    res = crm.coxph(formula, d, weights="w")
    model, there = res.model, res.params.to_numpy() + 0.1
    assert_allclose([res.llf, model.loglike(there)], [loglike(res.params.to_numpy()), loglike(there)], rtol=1e-12)
    assert_allclose(model.score(there), numerical_influence(loglike, there)[:, 0] / there, rtol=1e-6)
    assert_allclose(model.hessian(there), numerical_influence(model.score, there) / there[:, None], rtol=1e-6)
    # An error in any row shows in full in its sum with random signs, which takes two fits and not two for each row.
    signs = np.random.default_rng(seed).choice([-1, 1], (8, len(d)))
    sums = numerical_influence(
        lambda v: crm.coxph(formula, d, weights=d.w * np.exp(np.log(v) @ signs)).params, np.ones(8)
    )
    assert_allclose(signs @ res.dfbeta.to_numpy(), sums, atol=1e-8)


@pytest.mark.parametrize("case", range(32))
def test_against_survival(case, cohort, reference):
    r, data, left = reference("cox")["grid"][case], cohort.assign(id=cohort.index), "Surv(tied, cause)"
    if r["startstop"]:
        data, left = split_rows(cohort, 1.5, "tied_entry", "tied"), "Surv(tied_entry, tied, cause)"
        data["x"] += (data.part == 2) * (data.freq - 2)
    formula = f"{left} ~ g + x + offset(z / 3)" + " + strata(site)" * r["strata"]
    options = {"ties": r["ties"], "id": "id", "weights": "w" if r["weights"] else None}
    naive = crm.coxph(formula, data, cov_type="nonrobust", **options)
    res = crm.coxph(formula + " + cluster(family)" * r["cluster"], data, cov_type="robust", **options)
    found = {
        "params": res.params,
        "robust": res.cov_params(),
        "naive": naive.cov_params(),
        "loglik": [res.llnull, res.llf],
        "score": naive.score_test().statistic,
        "robust_score": res.score_test().statistic,
        "concordance": [res.concordance, res.concordance_se],
        "martingale": res.martingale_residuals[r["rows"]],
        "score_residuals": res.score_residuals.loc[r["rows"]],
        "dfbeta": res.dfbeta.loc[r["rows"]],
        "schoenfeld": res.schoenfeld_residuals.loc[r["events"]],
    }
    if not r["weights"]:  # R multiplies by the number of events, not their weight, so its scale depends on the weights'
        found["scaled"] = res.scaled_schoenfeld_residuals.loc[r["events"]]
    for name, value in found.items():
        assert_allclose(value, r[name], rtol=1e-8, atol=1e-14, err_msg=name)
    for transform, expected in r["zph"].items():
        assert_allclose(naive.test_proportional(transform).statistic, expected, rtol=1e-8, err_msg=transform)


def test_pooled_causes_against_survival(cohort, reference):
    small, res = (crm.coxph(f"Surv(tied, cause) ~ {terms}", cohort, [1, 2, 3]) for terms in ("x", "g + x"))
    r = reference("cox")["pooled"]
    assert_allclose([res.aic, res.bic], [r["aic"], r["bic"]], rtol=1e-12)
    assert_allclose(res.compare_lr_test(small), [r["lr"], stats.chi2.sf(r["lr"], 2), 2], rtol=1e-8)
    assert_allclose(res.baseline_cumhaz(r["times"]), r["baseline"], rtol=1e-8)
    assert_allclose(res.predict({"g": "b", "x": 1}, [1, 3], "survival").iloc[0], r["survival"], rtol=1e-8)


def test_tt_against_survival(cohort, reference):
    res, r = crm.coxph("Surv(tied, cause) ~ x + tt(x, log(t)) + strata(site)", cohort), reference("cox")["tt"]
    assert_allclose([*res.params, res.llf], [*r["params"], r["llf"]], rtol=1e-8)
    assert_allclose(res.cov_params(), r["cov"], rtol=1e-8)


def test_finegray_is_breslows_cox_without_competing_events(cohort):
    formula = "Surv(tied, cause > 0) ~ x + tt(z)"
    cox, finegray = crm.coxph(formula, cohort, ties="breslow", cov_type="robust"), crm.finegray(formula, cohort)
    assert_same_fit(cox, finegray)
    pd.testing.assert_frame_equal(*(res.get_prediction(cohort[:3], [1, 3]).summary_frame() for res in (cox, finegray)))


@pytest.mark.parametrize("cov_type", ["nonrobust", "robust"])
def test_repeated_rows_and_split_rows(cohort, cov_type):
    right, options = "x + z + strata(site)", {"cov_type": cov_type, "failcode": [1, 2, 3]}
    expected = crm.coxph(f"Surv(tied, cause) ~ {right}", cohort.loc[cohort.index.repeat(cohort.freq)], **options)
    split = split_rows(cohort.assign(start=0), 1.2, "start", "tied")
    for res in (
        crm.coxph(f"Surv(tied, cause) ~ {right}", cohort, freq_weights="freq", **options),
        crm.coxph(f"Surv(start, tied, cause) ~ {right}", split, id="id", freq_weights="freq", **options),
    ):
        assert_same_fit(res, expected)
        assert res._report().facts() == expected._report().facts()
        assert_allclose(res.test_proportional(), expected.test_proportional())
        assert_allclose(res.get_prediction(cohort[:2], [1, 3]).se, expected.get_prediction(cohort[:2], [1, 3]).se)
        assert_allclose(res.standardize("z", [1, 3]).cov, expected.standardize("z", [1, 3]).cov)


def test_default_covariance_and_the_tests_shown(cohort):
    def shown(res):
        return [label.partition(" chi2")[0] for label, _ in res._report().facts() if "chi2" in label]

    plain = crm.coxph("Surv(tied, cause) ~ x", cohort)
    weighted = crm.coxph("Surv(tied, cause) ~ x", cohort, weights="w")
    assert (plain.cov_type, shown(plain)) == ("nonrobust", ["LR", "Wald", "Score"])
    assert (weighted.cov_type, shown(weighted)) == ("robust", ["Wald", "Rob. score"])
    assert f"{plain.concordance:.3f} (se {plain.concordance_se:.3f})" in str(plain)
    assert max(map(len, str(weighted).splitlines())) == 80
    with pytest.warns(crm.DataWarning, match="not valid with sampling weights"):
        assert weighted.aic > 0


@pytest.mark.parametrize(
    ("small", "large"), [("1", "x"), ("offset(x / 9)", "x"), ("x", "bs(x, df=4)"), ("tt(x)", "x + tt(x, bs(t, df=3))")]
)
def test_nested_models(cohort, small, large):
    one, other = (crm.coxph(f"Surv(tied, cause) ~ {terms}", cohort) for terms in (small, large))
    assert other.compare_lr_test(one)[::2] == (2 * (other.llf - one.llf), other.df_model - one.df_model)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("w", {}, "not nested"),
        ("x + offset(w / 9)", {}, "not nested"),
        ("offset(x / 9) + strata(g)", {}, "strata or ties"),
        ("x + z + g", {}, "not nested"),
        ("x", {"subset": np.arange(400) > 0}, "400 and 399"),
        ("x", {"ties": "breslow"}, "strata or ties"),
        ("x + strata(g)", {}, "strata or ties"),
        ("x + cluster(family)", {}, "with clusters"),
    ],
)
def test_models_that_cannot_be_compared(cohort, terms, options, message):
    res = crm.coxph("Surv(tied, cause) ~ x + z", cohort)
    with pytest.raises(crm.InputError, match=message):
        res.compare_lr_test(crm.coxph(f"Surv(tied, cause) ~ {terms}", cohort, **options))


def test_one_hazard_gives_no_probability_among_competing_risks(cohort):
    res = crm.coxph("Surv(tied, cause) ~ x", cohort)
    for which in ("cif", "survival"):
        with pytest.raises(crm.InputError, match="cause_specific"):
            res.predict(cohort, 1, which)
    assert_allclose(res.predict({"x": 0}, which="cumhaz").iloc[0], res.baseline_cumhaz())


def test_arrays(cohort):
    res = crm.CoxPH(cohort.time, cohort[["x"]], cohort.cause, 2, entry=cohort.entry, strata=cohort.g).fit()
    assert_same_fit(res, crm.coxph("Surv(entry, time, cause) ~ x + strata(g)", cohort, 2))


def test_separation():
    data = {"t": range(1, 9), "cause": [1, 2, 1, 2, 1, 0, 2, 0], "x": [0, 1, 0, 1, 0, 1, 0, 1]}
    with pytest.warns(crm.SeparationWarning, match="'x'"):
        res = crm.coxph("Surv(t, cause) ~ x", data)
    assert np.isnan([res.pvalues["x"], res.get_prediction({"x": 0}, 3, "cumhaz").se[0, 0]]).all()
