"""Fine-Gray under delayed entry, start-stop rows and other accounts of censoring."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, one_sided_influence, split_rows
from numpy.testing import assert_allclose

import crmodels as crm

FORMULA, DELAYED = "Surv(time, cause) ~ x + z", "Surv(entry, time, cause) ~ x + z"
EXPANDED = "Surv(fgstart, fgstop, fgstatus) ~ "


@pytest.mark.parametrize("case", ["delayed", "startstop", "abortion"])
def test_against_survival(cohort, reference, case):
    left, right, data = "Surv(entry, time, cause)", "x + z", cohort.assign(id=cohort.index)
    if case == "startstop":
        data = split_rows(cohort, 1.5, "entry", "time").eval("x = x + (part == 2) * (freq - 2)")
    elif case == "abortion":
        left, right, data = "Surv(entry, exit, cause)", "group", crm.datasets.load("abortion")
    r, res = reference("finegray")[case], crm.finegray(f"{left} ~ {right}", data, id="id")
    assert_allclose([*res.params, res.llf], [*np.ravel(r["params"]), r["llf"]], rtol=1e-8)
    # R's standard errors take the weights as known, as do those from our expanded rows.
    rows = crm.finegray_data(f"{left} ~ {right}", data, id="id")
    assert_allclose(
        crm.coxph(f"{EXPANDED}{right} + cluster(id)", rows, weights="fgwt", ties="breslow").bse, r["se"], 1e-8
    )


@pytest.mark.slow
def test_the_sandwich_is_the_jackknife_under_delayed_entry(cohort):
    influence = one_sided_influence(lambda w: crm.finegray(DELAYED, cohort, weights=w).params, np.ones(len(cohort)))
    # To the order of 1 / Y in the share of ψ that is due to censoring, as without delayed entry.
    assert_allclose(crm.finegray(DELAYED, cohort).bse ** 2, (influence**2).sum(axis=0), rtol=1e-4)


def test_without_covariates_the_product_limit_is_aalen_johansen(cohort):
    risk = crm.finegray("Surv(entry, time, cause) ~ 1", cohort).predict(cohort[:1], [1, 3, 5], method="product")
    assert_allclose(risk.iloc[0], crm.cuminc("Surv(entry, time, cause) ~ 1", cohort, 1).incidence([1, 3, 5]).estimate)


def test_a_cox_model_for_censoring_against_rows_built_by_hand(cohort):
    data, cenmodel = cohort[:150], "x + w + strata(g)"
    lost = (data.cause == 0) & (data.tied < data.groupby("g").tied.transform("max"))
    censoring = crm.coxph(f"Surv(tied, lost) ~ {cenmodel}", data.assign(lost=lost), ties="breslow")
    times = np.unique(data.tied[data.cause == 1])
    cumhaz = censoring.predict(data, np.arange(0.5, data.tied.max() + 1, 0.5) - 0.25, "cumhaz", extend=True)
    rows = [data.assign(fgstart=0, fgstop=data.tied, fgstatus=data.cause == 1, fgwt=1)]
    for t in times:
        carried = data.query("cause > 1 and tied < @t")
        lived = [cumhaz.at[i, t - 0.25] - cumhaz.at[i, own - 0.25] for i, own in carried.tied.items()]
        rows.append(carried.assign(fgstart=t - 0.25, fgstop=t, fgstatus=False, fgwt=np.exp(-np.array(lived))))
    expected = crm.coxph(EXPANDED + "x + tt(z)", pd.concat(rows), weights="fgwt", ties="breslow")
    res = crm.finegray("Surv(tied, cause) ~ x + tt(z)", data, cenmodel=cenmodel)
    assert_allclose([*res.params, res.llf], [*expected.params, expected.llf], rtol=1e-11)
    assert "a Cox model for censoring, on x + w + strata(g)" in " ".join(res.summary().notes)
    assert res.predict({"x": 0, "z": 0}, 1).notna().all(axis=None)


def test_interpolated_censoring_weights_are_exact(cohort):
    data = cohort.eval("o = 1.5 * x")
    sets = crm.FineGray.from_formula(FORMULA, data, cenmodel="offset(o)").risk_sets(np.zeros(400, dtype=int))
    assert len(sets.carried) > 32
    weights = np.zeros((400, sets.rank.size))
    for carried in sets.carried:
        weights[carried.rows] += np.outer(carried.inverse, sets.curve(carried))
    rows = np.flatnonzero(weights.any(axis=1))
    own, times = data.iloc[sets.order[rows]], np.unique(data.time[data.cause == 1])
    cumhaz = crm.coxph("Surv(time, cause == 0) ~ offset(o)", data).baseline_cumhaz
    lived = cumhaz(times).to_numpy() - cumhaz(own.time).to_numpy()[:, None]
    later = times > own.time.to_numpy()[:, None]
    assert_allclose(weights[rows][later], np.exp(-np.exp(own.o).to_numpy()[:, None] * lived * later)[later], 0, 1e-12)


def test_known_censoring_times(cohort):
    data = cohort.eval("end = time + (cause > 0) * w")
    by_hand = data.assign(time=data.end.where(data.cause > 1, data.time))
    assert_same_fit(crm.finegray(FORMULA, data, centime="end"), crm.coxph(FORMULA, by_hand, cov_type="robust"))
    with pytest.raises(crm.InputError, match="centime is before the observed time"):
        crm.finegray(FORMULA, data, centime=data.end - 0.5 * data.time)
    with pytest.warns(crm.DataWarning, match="censored before centime"):
        crm.finegray(FORMULA, data, centime=data.time + 1)


OPTIONS = {
    "tt": (" + tt(x, log(t))", {}),
    "strata": (" + strata(g)", {}),
    "cluster": (" + cluster(family)", {}),
    "offset": (" + offset(w / 5)", {}),
    "weights": ("", {"weights": "w"}),
    "cengroup": ("", {"cengroup": "site"}),
    "cenmodel": ("", {"cenmodel": "x + C(site)"}),
    "centime": ("", {"centime": "end"}),
    "entry": ("", {}),
}
REFUSED = [
    {"cengroup", "cenmodel"},
    {"cengroup", "centime"},
    {"cenmodel", "centime"},
    {"entry", "cenmodel"},
    {"entry", "centime"},
]


@pytest.mark.slow
@pytest.mark.parametrize("pair", list(itertools.combinations(OPTIONS, 2)), ids="-".join)
def test_every_pair_of_options(cohort, pair):
    """Each pair is also crossed with frequency weights and start-stop rows, which must change nothing."""
    data = cohort[:150].eval("end = tied + (cause > 0) * w").assign(start=cohort.tied_entry * ("entry" in pair))
    formula = "Surv(start, tied, cause) ~ x + z" + "".join(OPTIONS[name][0] for name in pair)
    options = OPTIONS[pair[0]][1] | OPTIONS[pair[1]][1]
    if set(pair) in REFUSED:
        with pytest.raises(crm.InputError, match=r"give one|cannot be used with delayed entry"):
            crm.finegray(formula, data, **options)
        return
    repeated = crm.finegray(formula, data.loc[data.index.repeat(data.freq)], **options)
    res = crm.finegray(formula, split_rows(data, 1.2, "start", "tied"), id="id", freq_weights="freq", **options)
    assert_same_fit(res, repeated)
    assert_allclose(res.get_prediction(data[:2], [1, 3]).se, repeated.get_prediction(data[:2], [1, 3]).se)
    assert_allclose(res.standardize("z", 2).cov, repeated.standardize("z", 2).cov)
    assert_allclose(res.test_proportional(), repeated.test_proportional())
    resampled = res.model.fit(cov_type="bootstrap", cov_kwds={"n_boot": 30})
    assert_allclose(np.log(resampled.bse / res.bse), 0, atol=0.6)  # about four standard errors with 30 replicates
    if "cenmodel" not in pair:
        rows = crm.finegray_data(formula, data, freq_weights="freq", **options)
        expanded = crm.coxph(EXPANDED + formula.partition("~")[2], rows, weights="fgwt", ties="breslow")
        assert_allclose([*expanded.params, expanded.llf], [*res.params, res.llf])


def test_entry_at_zero_is_no_entry(cohort):
    assert_same_fit(crm.finegray(DELAYED, cohort.assign(entry=0)), crm.finegray(FORMULA, cohort))


def test_thousands_of_small_strata():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"pair": np.arange(6000) // 2, "z": np.arange(6000) % 2, "cause": rng.integers(1, 3, 6000)})
    data["time"] = rng.exponential(size=6000)
    # With no censoring, a pair counts for whichever member has the event first.
    first = data[data.cause == 1].sort_values("time").drop_duplicates("pair").z.mean()
    res = crm.finegray("Surv(time, cause) ~ z + strata(pair)", data)
    n_pairs = data[data.cause == 1].pair.nunique()
    assert_allclose(res.bse["z"] ** -2, n_pairs * first * (1 - first))
    assert "they are the clusters" in " ".join(res.summary().notes)
    for function, more in ((crm.finegray, " + cluster(time)"), (crm.coxph, "")):
        with pytest.warns(crm.DataWarning, match="robust standard errors too small"):
            function("Surv(time, cause) ~ z + strata(pair)" + more, data, cencode=None, cov_type="robust")
    assert_allclose(res.params["z"], np.log(first / (1 - first)))
    options = {"cencode": None, "cov_type": "bootstrap", "cov_kwds": {"n_boot": 2}}
    resampled = crm.coxph("Surv(time, cause) ~ z + strata(pair)", data, **options)
    assert ("Clusters", "3,000") in resampled._report().facts()
    with pytest.warns(crm.DataWarning, match="3,000 strata average fewer than 10"):
        res.get_prediction(data[:1], 1)


def test_a_risk_set_that_empties_is_refused():
    data = {"entry": [0, 0, 3, 3, 3], "time": [1, 2, 4, 5, 6], "cause": [2, 1, 1, 1, 0], "x": [0, 1, 0, 1, 0]}
    with pytest.raises(crm.InputError, match="empties at time 2, before others enter"):
        crm.finegray("Surv(entry, time, cause) ~ x", data)


def test_expanded_rows():
    data = pd.DataFrame({"time": [0, 2, 3, 4, 5], "cause": [2, 1, 0, 1, 0], "x": [1, 1, 0, 0, 1]}, index=list("abcde"))
    rows = crm.finegray_data("Surv(time, cause) ~ x", data)
    assert list(rows.index) == list("aaabcde")
    assert_allclose(rows.loc["a", "fgstart":], [[-1, 0, 0, 1], [0, 2, 0, 1], [2, 4, 0, 2 / 3]])
    assert list(data.columns) == ["time", "cause", "x"]


def closed_early(cohort):
    closed = (cohort.z == 1) & (cohort.tied > 2)
    return cohort.assign(time=cohort.tied.mask(closed, 2), cause=cohort.cause * ~closed)


def test_a_group_that_closes_early_against_crr(cohort, reference):
    r, res = reference("ties")["closing"], crm.finegray(FORMULA, closed_early(cohort), cengroup="z")
    assert_allclose([*res.params, res.llf], [*r["params"], r["llf"]], rtol=1e-8)
    assert_allclose(res.normalized_cov_params, r["inverse"], rtol=1e-8)
    assert_allclose(res.baseline_cumhaz(), np.cumsum(r["jumps"]), rtol=1e-8)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("account", [{"cengroup": "z"}, {"cenmodel": "strata(z)"}, {"cenmodel": "x + strata(z)"}])
def test_no_one_is_carried_after_their_groups_follow_up(cohort, account, ties):
    data = closed_early(cohort)
    res = crm.finegray(FORMULA, data, ties=ties, **account)
    late = res.schoenfeld_residuals.z[data.time > 2]
    assert late.size == 19
    assert_allclose(late, 0, atol=1e-14)
    if "cengroup" in account:
        assert crm.finegray_data(FORMULA, data, ties=ties, **account).query("z == 1").fgstop.max() == 2


@pytest.mark.parametrize(("term", "level"), [("z", "1"), ("C(z)", "1"), ("arm", "'new'")])
def test_a_level_that_closes_early_asks_for_cengroup(cohort, term, level):
    data = closed_early(cohort).assign(arm=cohort.z.map({0: "old", 1: "new"}))
    with pytest.warns(crm.DataWarning, match=f"Follow-up ends at time 2 where .* is {level}.* as cengroup"):
        crm.finegray(f"Surv(time, cause) ~ x + {term}", data)
    assert crm.finegray(f"Surv(time, cause) ~ x + {term}", data, cengroup="z").converged


@pytest.mark.parametrize(
    ("formula", "account", "remedy"),
    [
        (DELAYED, {}, {"cengroup": "z"}),
        (FORMULA, {"cengroup": "site"}, {"cengroup": "cell"}),
        (FORMULA, {"cenmodel": "z"}, {"cenmodel": "strata(z)"}),
    ],
)
def test_an_early_closing_is_found_under_every_account(cohort, formula, account, remedy):
    data = closed_early(cohort).eval("cell = 2 * site + z").query("entry < time")
    data = pd.concat([data, data])
    with pytest.warns(crm.DataWarning, match="Follow-up ends at time 2 where z is 1"):
        crm.finegray(formula, data, **account)
    assert crm.finegray(formula, data, **remedy).converged


def test_a_closing_that_the_model_for_censoring_explains_gives_no_warning():
    rng = np.random.default_rng(0)
    data = crm.simulate.cause_specific(1000, [0.1, 0.1], {"x": [0.5, 0]}, rng=rng).assign(
        entered=rng.uniform(0, 5, 1000)
    )
    end = 6 - data.entered + 0.2 * rng.normal(size=1000)
    data = data.assign(time=np.minimum(data.time, end), cause=data.cause * (data.time <= end), z=1 * (data.entered > 3))
    with pytest.warns(crm.DataWarning, match="Follow-up ends"):
        crm.finegray(FORMULA, data)
    assert crm.finegray(FORMULA, data, cenmodel="entered").converged


@pytest.mark.parametrize("account", [{"cengroup": "z"}, {"cenmodel": "x + strata(z)"}])
def test_a_group_in_which_everyone_has_an_event_has_not_closed(account):
    exog = {"z": np.arange(1000) % 2, "x": np.cos(np.arange(1000))}
    data = crm.simulate.cause_specific(exog, [0.1, 0.1], {"z": [1.5, 2.5]}, followup=15, rng=0)
    assert_allclose(
        crm.finegray(FORMULA, data, **account).params, crm.finegray(FORMULA, data, centime="centime").params
    )
    data.loc[1, "cause"] = 0
    with pytest.warns(crm.DataWarning, match="runs out at time .* through events"):
        crm.finegray(FORMULA, data, **account)


@pytest.mark.slow
@pytest.mark.parametrize("blur", [0.3, 0.05, 0.02])
def test_censoring_that_the_date_of_entry_nearly_fixes(blur):
    rng, n = np.random.default_rng(3), 120
    data = crm.simulate.cause_specific(n, [0.2, 0.2], {"x": [0.5, 0]}, rng=rng).assign(entered=rng.uniform(0, 5, n))
    end = 6 - data.entered + blur * rng.normal(size=n)
    data = data.assign(time=np.minimum(data.time, end), cause=data.cause * (data.time <= end))

    def estimates(weights):
        res = crm.finegray("Surv(time, cause) ~ x", data, cenmodel="entered", weights=weights)
        return [*res.params, *res.predict({"x": 1}, 3).iloc[0]]

    res = crm.finegray("Surv(time, cause) ~ x", data, cenmodel="entered")
    expected = np.linalg.norm(one_sided_influence(estimates, np.ones(n)), axis=0)
    assert_allclose([*res.bse, *res.get_prediction({"x": 1}, 3).se[0]], expected, rtol=1e-6)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_a_close_of_follow_up_does_not_enter_the_model_for_censoring(ties):
    rng = np.random.default_rng(1)
    data = crm.simulate.cause_specific(400, [0.5, 0.5], {"x": [0.5, 0]}, rng=rng)
    end = np.minimum(rng.exponential(2 * np.exp(-0.8 * data.x)), 1.0)
    closed = data.assign(time=np.minimum(data.time, end), cause=data.cause * (data.time <= end))
    # To have them all end in a competing event changes neither the risk sets nor the earlier censorings.
    ended = closed.assign(cause=closed.cause.mask(closed.time == 1.0, 2))
    assert (closed.time == 1.0).sum() > 50
    fits = [crm.finegray("Surv(time, cause) ~ x", each, cenmodel="x", ties=ties) for each in (closed, ended)]
    assert_allclose(*([*res.params, *res.bse] for res in fits), rtol=1e-9)


def test_censoring_that_the_date_of_entry_fixes_asks_for_centime():
    data = crm.simulate.cause_specific(3000, [0.2, 0.2], {"x": [0.5, 0]}, accrual=5, followup=1, rng=0)
    with pytest.raises(crm.InputError, match="pass that time as centime"):
        crm.finegray("Surv(time, cause) ~ x", data.eval("entered = 6 - centime"), cenmodel="entered")
