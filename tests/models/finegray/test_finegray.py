"""Fine-Gray's numbers: on paper, against the formulas written out, and against R."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, one_sided_influence, random_cohort
from models.finegray.slow_finegray import slow_finegray
from numpy.testing import assert_allclose

import crmodels as crm

PAPER = {"time": [1, 2, 3, 4, 5], "cause": [2, 1, 0, 1, 0], "x": [1, 1, 0, 0, 1]}


def test_on_paper_at_zero():
    # One of three is censored at t = 3, so the competing event of t = 1 weighs 1 at t = 2 and 2/3 at t = 4.
    # With r = exp(β), S₀ is 3r + 2 and then 5r/3 + 1; the means of x at β = 0 are 3/5 and 5/8.
    res = crm.finegray("Surv(time, cause) ~ x", PAPER, maxiter=0)
    information = 3 / 5 * 2 / 5 + 5 / 8 * 3 / 8
    eta = np.array([-2 / 25 - 3 / 32, 2 / 5 - 2 / 25, 3 / 25, -5 / 8 + 3 / 25 + 15 / 64, -2 / 25 - 9 / 64])
    psi = 3 / 32 / 3 * np.array([0, 0, 2 / 3, -1 / 3, -1 / 3])  # q(3) = 2/3 × 3/8 × 3/8
    assert_allclose(res.llf, -np.log(5 * 8 / 3))
    assert_allclose(res.model.score([0]), [2 / 5 - 5 / 8])
    assert_allclose(res.model.hessian([0]), [[-information]])
    assert_allclose(res.bse["x"] ** 2, np.sum((eta + psi) ** 2) / information**2)
    assert_allclose(res.baseline_cumhaz(), [1 / 5, 1 / 5 + 3 / 8])


def test_on_paper_at_the_maximum():
    # The score 2 / (3r + 2) − 5r / (5r + 3) is zero at r² = 2/5.
    res, r = crm.finegray("Surv(time, cause) ~ x", PAPER), np.sqrt(2 / 5)
    assert_allclose(res.params["x"], np.log(r), rtol=1e-13)
    cumhaz = r * np.cumsum([0, 1 / (3 * r + 2), 1 / (5 * r / 3 + 1)])
    assert_allclose(res.predict({"x": 1}, times=[1.9, 2, 4]).iloc[0], 1 - np.exp(-cumhaz))


@pytest.mark.parametrize("seed", range(16))
def test_against_the_formulas(seed):
    varying, stratified, grouped, weighted = (bool(seed & bit) for bit in (1, 2, 4, 8))
    d = random_cohort(seed)
    formula = "Surv(time, cause) ~ x + z + offset(o)" + " + tt(x, log1p(t))" * varying + " + strata(s)" * stratified
    res = crm.finegray(formula, d, cengroup="site" if grouped else None, weights="w" if weighted else None)
    weights = d.w.to_numpy() if weighted else np.ones(len(d))
    slow = slow_finegray(
        d.time.to_numpy(),
        d.cause.to_numpy(),
        lambda t: np.column_stack([d.x, d.z, d.x * np.log1p(t)][: 2 + varying]),
        res.params.to_numpy(),
        d.s * stratified,
        d.site * grouped,
        weights,
        d.o,
    )
    influence = slow["influence"] * weights[:, None] @ np.linalg.inv(slow["information"])
    assert_allclose(slow["score"], 0, atol=1e-11)
    assert_allclose(res.llf, slow["llf"], rtol=1e-12)
    assert_allclose(res.cov_params(), influence.T @ influence, rtol=1e-9)
    baseline = pd.Series(slow["jumps"]).unstack(0, fill_value=0).sort_index().cumsum()
    assert_allclose(pd.DataFrame(res.baseline_cumhaz(extend=True)), baseline, rtol=1e-11)


TT = " + tt(x) + tt(z, log(t))"
CRR = {
    "untied": ("time", "", {}),
    "tied": ("tied", "", {}),
    "second_cause": ("tied", "", {"failcode": 2}),
    "pooled": ("tied", "", {"failcode": [1, 3]}),
    "cengroup": ("tied", "", {"cengroup": "site"}),
    "tt": ("tied", TT, {}),
    "tt_untied": ("time", TT, {}),
}


def check_crr(res, new, crr, sandwich=True):
    assert_allclose(res.params, crr["params"], rtol=1e-8)
    assert_allclose([res.llf, res.llnull], [crr["llf"], crr["llnull"]], rtol=1e-12)
    assert_allclose(res.baseline_cumhaz().index, crr["times"], rtol=1e-12)
    assert_allclose(res.baseline_cumhaz(), np.cumsum(crr["jumps"]), rtol=1e-8)
    assert_allclose(res.predict(new), crr["cif"], rtol=1e-8)
    # crr stops up to 1e-9 short of the maximum, which a covariance near zero magnifies: compare at its estimate.
    there = res.model.fit(crr["params"], maxiter=0)
    assert_allclose(there.normalized_cov_params, crr["inverse"], rtol=1e-10)
    times = pd.Series(res.model.endog, res.martingale_residuals.index)
    assert_allclose(there.schoenfeld_residuals.groupby(times).sum(), crr["res"], rtol=1e-8)
    if sandwich:
        assert_allclose(there.cov_params(), crr["cov"], rtol=1e-10)
        assert_allclose(res.bse, np.sqrt(np.diag(crr["cov"])), rtol=1e-8)


@pytest.mark.parametrize("case", CRR)
def test_against_crr(case, cohort, reference):
    time, more, options = CRR[case]
    res = crm.finegray(f"Surv({time}, cause) ~ g + x + z{more}", cohort, **options)
    # With censoring groups crr leaves the other groups' events out of ψ; see the jackknife test.
    check_crr(res, cohort.head(3), reference("finegray")[case], sandwich=case != "cengroup")


def test_against_crr_on_real_data(mgus2, reference):
    res = crm.finegray("Surv(time, cause) ~ sex + age + mspike", mgus2)
    check_crr(res, mgus2.head(3), reference("finegray")["mgus2"])


@pytest.mark.parametrize(
    ("case", "term", "cengroup"),
    [("strata", "strata(g)", None), ("strata_cengroup", "strata(g)", "g"), ("cluster", "cluster(family)", None)],
)
def test_against_mets(case, term, cengroup, cohort, reference):
    res = crm.finegray(f"Surv(time, cause) ~ x + z + {term}", cohort, cengroup=cengroup)
    assert_allclose(res.params, reference("finegray")[case]["params"], rtol=1e-8)
    if case != "strata":  # where strata share a censoring curve mets has another ψ; see the jackknife test
        assert_allclose(res.cov_params(), reference("finegray")[case]["cov"], rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "cengroup", "weighted"), [("1", "site", False), ("strata(g)", None, False), ("1", None, True)]
)
def test_the_sandwich_is_the_jackknife(cohort, term, cengroup, weighted):
    def fit(weights):
        return crm.finegray(f"Surv(time, cause) ~ x + z + {term}", cohort, cengroup=cengroup, weights=weights)

    weights = cohort.w.to_numpy() if weighted else np.ones(len(cohort))
    influence = one_sided_influence(lambda w: fit(w).params, weights)
    # ψ treats log G as a Nelson-Aalen sum, as Fine and Gray do, so its small share is off by a factor 1 − 1/Y.
    # Neither crr (first case) nor mets (second) would pass.
    assert_allclose(fit(weights).bse ** 2, (influence**2).sum(axis=0), rtol=1e-4)


def test_statas_correction(cohort):
    for term, n in (("", 400), (" + cluster(family)", cohort.family.nunique())):
        formula = "Surv(tied, cause) ~ x + z" + term
        corrected = crm.finegray(formula, cohort, cov_kwds={"use_correction": True})
        assert_allclose(corrected.cov_params(), crm.finegray(formula, cohort).cov_params() * n / (n - 1))
        assert "n/(n-1)" in str(corrected.summary())


def test_nonrobust_is_the_inverse_information(cohort):
    res = crm.finegray("Surv(tied, cause) ~ x + z", cohort, cov_type="nonrobust")
    assert_allclose(res.cov_params(), np.linalg.inv(-res.model.hessian(res.params)))


@pytest.mark.parametrize("more", ["", " + tt(x) + strata(g)", " + cluster(family)"])
def test_frequency_weights_are_repeated_rows(cohort, more):
    formula, options = "Surv(tied, cause) ~ x + z" + more, {"cengroup": "site", "cov_kwds": {"use_correction": True}}
    weighted = crm.finegray(formula, cohort, freq_weights="freq", weights="w", **options)
    repeated = crm.finegray(formula, cohort.loc[cohort.index.repeat(cohort.freq)], weights="w", **options)
    assert_same_fit(weighted, repeated)
    assert str(weighted.summary()) == str(repeated.summary())


def test_every_way_of_giving_clusters(cohort):
    formula = "Surv(tied, cause) ~ x + z"
    cohort.loc[3, "x"] = np.nan
    expected, model = crm.finegray(formula + " + cluster(family)", cohort), crm.FineGray.from_formula(formula, cohort)
    for groups in ("family", cohort.family[::-1], cohort.family.to_numpy()):
        assert_same_fit(crm.finegray(formula, cohort, cov_type="cluster", cov_kwds={"groups": groups}), expected)
        assert_same_fit(model.fit(cov_type="cluster", cov_kwds={"groups": groups}), expected)
    assert_same_fit(model.fit(cov_kwds={"groups": cohort.family.drop(3).to_numpy()}), expected)
    assert model.fit().cov_type == "robust"


def test_row_order_and_time_unit_change_nothing(cohort):
    expected = crm.finegray("Surv(tied, cause) ~ x + z", cohort)
    shuffled = cohort.sample(frac=1, random_state=1)
    shuffled["years"] = (shuffled.tied + shuffled.x) / 365.25 - shuffled.x / 365.25  # ties blurred by round-off
    res = crm.finegray("Surv(years, cause) ~ x + z", shuffled)
    assert_same_fit(res, expected)
    assert_allclose(res.predict(cohort, [1 / 365.25, 3 / 365.25]), expected.predict(cohort, [1, 3]))


def test_arrays(cohort):
    expected = crm.finegray("Surv(tied, cause) ~ x + z", cohort, 2)
    labelled = crm.FineGray(cohort.tied, cohort[["x", "z"]], cohort.cause, 2).fit()
    bare = crm.FineGray(cohort.tied.to_numpy(), cohort[["x", "z"]].to_numpy(), list(cohort.cause), failcode=2).fit()
    assert (list(labelled.params.index), list(bare.params.index)) == (["x", "z"], ["x1", "x2"])
    for res in (labelled, bare):
        assert_same_fit(res, expected)
        assert_allclose(res.predict([[0.5, 1]], 3), expected.predict({"x": 0.5, "z": 1}, 3))
        assert_allclose(res.model.exog, cohort[["x", "z"]])
    assert list(cohort.columns[:2]) == ["x", "z"]


def test_arrays_with_strata_and_offset(cohort):
    exog = cohort[["x"]].rename(columns={"x": "time"})
    res = crm.FineGray(cohort.tied, exog, cohort.cause, strata=cohort.g, offset=cohort.z).fit()
    expected = crm.finegray("Surv(tied, cause) ~ x + strata(g) + offset(z)", cohort)
    assert_same_fit(res, expected)
    new = pd.DataFrame({"time": [1], "strata": "b", "offset": 1})
    assert_allclose(res.predict(new, 3), expected.predict({"x": 1, "g": "b", "z": 1}, 3))


def test_from_formula_takes_no_unknown_option(cohort):
    with pytest.raises(TypeError, match="strata"):
        crm.FineGray.from_formula("Surv(time, cause) ~ x", cohort, strata="g")


def test_a_covariate_that_is_the_cluster(cohort):
    with pytest.warns(crm.DataWarning, match="only 3 clusters, and the variance of 'g"):
        crm.finegray("Surv(time, cause) ~ g + cluster(g)", cohort)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "HC0"}, "cov_type must be one of"),
        ({"cov_type": "cluster"}, "needs cov_kwds"),
        ({"cov_kwds": {"group": "family"}}, "not 'group'"),
        ({"cov_type": "nonrobust", "cov_kwds": {"groups": "family"}}, "need the sandwich"),
        ({"cov_kwds": {"groups": np.zeros(400)}}, "at least two"),
        ({"start_params": [1]}, "one finite value for each of 'x', 'z'"),
        ({"start_params": [1e6, 0]}, "Start nearer to zero"),
        ({"cov_kwds": "family"}, "must be a dict"),
        ({"maxiter": -1}, "maxiter"),
    ],
)
def test_bad_options(cohort, options, message):
    with pytest.raises(crm.InputError, match=message):
        crm.finegray("Surv(tied, cause) ~ x + z", cohort, **options)
