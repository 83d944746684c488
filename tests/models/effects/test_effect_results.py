"""What a treatment's effect offers, warns of and refuses."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special

import crmodels as crm

LEFT = "Surv(time, cause)"


@pytest.fixture
def d(cohort):
    """The arm depends on x."""
    rng = np.random.default_rng(0)
    return cohort.assign(arm=1 * (rng.logistic(size=400) < cohort.x))


def effect(d, terms="arm + x + g", times=2, **options):
    return crm.treatment_effect(f"{LEFT} ~ {terms}", d, "arm", times, **{"method": "ipw"} | options)


def words(shown):
    return " ".join(str(shown).split())


def test_the_weights_and_what_they_balance(d):
    found = effect(d, weights="w")
    exog = sm.add_constant(pd.get_dummies(d[["x", "g"]], drop_first=True, dtype=float))
    score = sm.GLM(d.arm, exog, sm.families.Binomial(), var_weights=d.w).fit().predict()
    weights = d.w / np.where(d.arm, score, 1 - score)
    assert_allclose(found.weights, weights)
    treated, others = d.arm == 1, d.arm == 0
    assert_allclose(found.arms.effective_size[1], weights[treated].sum() ** 2 / (weights[treated] ** 2).sum())
    assert list(found.arms.n_events) == list(d[d.cause == 1].arm.value_counts(sort=False).sort_index())

    table = found.balance().set_index("variable")
    assert list(table.index) == ["x", "g: a", "g: b", "g: c"]
    spread = np.sqrt(np.mean([np.cov(d.x[rows], aweights=d.w[rows], ddof=0) for rows in (treated, others)]))
    for column, own in {"smd": d.w, "weighted_smd": weights}.items():
        means = [np.average(d.x[rows], weights=own[rows]) for rows in (treated, others)]
        assert_allclose(table.loc["x", column], (means[0] - means[1]) / spread)
    assert_allclose(found.balance(reference=1).smd, -table.smd)


def test_the_default_propensity_has_every_confounder(d):
    found = effect(d, "arm * rcs(x, 3) + I(arm * w) + strata(site) + tt(freq) + offset(entry)")
    explicit = effect(d, propensity="rcs(x, 3) + w + freq + C(site) + entry")
    assert_allclose(found.propensity, explicit.propensity)
    assert set(found.balance().variable) == {"x", "w", "freq", "site: 2", "entry"}


def test_scores_that_are_given(d):
    fitted = effect(d)
    for given in ("score", fitted.propensity[1].to_numpy(), fitted.propensity[[1, 0]]):
        known = effect(d.assign(score=fitted.propensity[1]), propensity=given)
        assert_allclose(known.estimate, fitted.estimate)
        assert known.contrast().se[0] > fitted.contrast().se[0]
    assert "taken as known" in words(known)
    with pytest.warns(crm.DataWarning, match="must be the chance of arm = 1"):
        effect(d, propensity=fitted.propensity[0])
    share = d.assign(share=special.expit(-d.x))
    with pytest.warns(crm.DataWarning, match="propensity='~ name'"):
        effect(share, propensity="share")
    assert "logistic model of share" in words(effect(share, propensity="~ share"))


def test_trimming_changes_whom_the_effect_is_on(d):
    found = effect(d, method="gformula", trim=0.3)
    kept = found.propensity.min(axis=1) >= 0.3
    assert ((found.weights > 0) == kept).all()
    res = crm.cause_specific(f"{LEFT} ~ arm + x + g", d)
    assert_frame_equal(found.summary_frame(), res.standardize("arm", 2, subset=kept).summary_frame())
    assert f"leaves out {(~kept).sum()} subjects" in words(found)


def test_whole_curves_and_their_bands(d):
    found = effect(d, times=None)
    assert 20 < found.times.size <= 30
    for table in (found.summary_frame(), found.contrast(), found.contrast("ratio")):
        assert (table.band_lower < table.lower).all()
        assert (table.upper < table.band_upper).all()
    table = found.contrast()
    assert np.ptp(z := (table.band_upper - table.estimate) / table.se) < 1e-9
    assert 2.3 < z[0] < -special.ndtri(0.025 / len(table))  # Bonferroni's
    assert "band_lower" not in effect(d, times=[1, 2]).contrast()
    assert "5 of" in words(found)


def test_the_summary_says_what_is_estimated(d):
    labelled = d.assign(arm=d.arm.map({0: "old", 1: "<new>"}))
    found = effect(labelled, method="aipw", estimand="att", treated="<new>", which="time_lost")
    for phrase in ("time lost to cause 1", "all with arm = <new>", "total effects", "either the model of the outcome"):
        assert phrase in words(found)
    assert "<new>" not in found._repr_html_()
    assert "still above 0.1 for 'x'" in words(effect(d, propensity="g"))


def test_plots(d):
    found = effect(d, times=np.geomspace(0.5, 4, 25), bands=True)
    line = found.plot().lines[0]
    assert_allclose(line.get_ydata(), found.estimate[0])
    assert line.get_drawstyle() == "default"
    assert_allclose(found.plot_contrast("ratio").lines[1].get_ydata(), found.contrast("ratio").estimate)
    ax = found.plot_balance()
    assert ax.get_yticklabels()[-1].get_text() == "x"
    assert_allclose(ax.lines[1].get_xdata()[-1], found.balance().smd.abs().max())
    heights, edges, _ = found.plot_overlap().patches[0].get_data()
    assert_allclose(heights * (d.arm == 0).sum(), np.histogram(found.propensity[1][d.arm == 0], edges)[0])
    assert len(effect(d.assign(arm=d.g), "arm + x").plot_overlap()) == 3


@pytest.mark.filterwarnings("error")
def test_poor_overlap_is_said_and_its_advice_works(d):
    only_treated = d.assign(always=1 * ((d.arm == 1) & (d.index % 4 == 0)))
    with pytest.warns(UserWarning) as said:
        effect(only_treated, "arm + always", 4)
    assert "(separation)" in str(said[0].message)
    assert f"below 0.01 for {only_treated.always.sum()} subjects of 400" in str(said[1].message)
    trimmed = effect(only_treated, "arm + always", 4, trim=0.05)
    assert_allclose(trimmed.arms.n_trimmed, [0, only_treated.always.sum()])
    assert_allclose(effect(only_treated, "arm + always", 4, estimand="att", treated=0).weights[d.arm == 0], 1)


def test_one_heavy_subject_and_extreme_censoring_are_said(d):
    scores = np.where(d.index == d.index[d.arm == 1][0], 0.011, d.arm.mean())
    with pytest.warns(crm.SmallSampleWarning, match="1 subject had so little chance"):
        effect(d, propensity=scores)
    lost = np.random.default_rng(0).exponential(2 * np.exp(-1.5 * d.x))
    censored = d.assign(time=np.minimum(d.time, lost), cause=d.cause * (d.time < lost))
    with pytest.warns(crm.SmallSampleWarning, match=r"censoring are extreme by time 2: .* for \d+ subjects"):
        effect(censored, cenmodel="x")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "x"}, r"Add \+ arm"),
        ({"method": "tmle"}, "method must be one of"),
        ({"times": 99, "method": "gformula"}, "Choose earlier times"),
        ({"times": range(5000)}, "1 to 1,000"),
        ({"trim": 0.5}, "below 0.5"),
        ({"trim": 0.4999}, "leaves no one"),
        ({"treated": 1}, "goes with estimand='att'"),
        ({"estimand": "att", "treated": 7}, "The arms are 0, 1"),
        ({"propensity": "arm ~ x"}, "right side of a formula alone"),
        ({"propensity": "x * arm"}, "must not have arm"),
        ({"propensity": "x + strata(g)"}, r"write C\(x\)"),
        ({"propensity": "x + I(2 * x)"}, "In propensity: Aliased"),
        ({"propensity": np.full(400, 50.0)}, "must be probabilities"),
        ({"terms": "arm + tt(arm)", "method": "aipw"}, r"takes no tt\(\)"),
        ({"terms": "arm + I(cause == 0)", "method": "aipw", "propensity": "1"}, "outcome has no finite estimate for"),
        ({"failcode": 9}, "9"),
    ],
)
def test_refusals(d, options, message):
    with pytest.raises(crm.InputError, match=message):
        effect(d, **options)


def test_designs_that_are_refused(d):
    with pytest.raises(crm.InputError, match="followed from time 0"):
        crm.treatment_effect("Surv(entry, time, cause) ~ arm", d, "arm", 2)
    closed = (d.arm == 1) & (d.time > 3)
    with pytest.raises(crm.InputError, match="Follow-up where arm = 1 ends at time 3"):
        effect(d.assign(time=d.time.mask(closed, 3), cause=d.cause.mask(closed, 0)), times=4)
    with pytest.raises(crm.InputError, match="2 to 20 arms"):
        crm.treatment_effect(f"{LEFT} ~ x", d, "x", 2)


def cut(d, end):
    return d.assign(time=np.minimum(d.time, end), cause=d.cause * (d.time <= end))


def test_a_closing_after_the_horizon_is_no_effect_on_censoring(d):
    """It is as if those subjects had left for another reason."""
    closed = cut(d, np.where(d.arm, 2.5, 99))
    other_reason = closed.assign(cause=closed.cause.mask(closed.time == 2.5, 2))
    assert_allclose(*(effect(own, cenmodel="arm + x").estimate for own in (closed, other_reason)))
    scores = (crm.evaluate(d.w / 4, LEFT, own, 2, cenmodel="arm + x").brier.estimate for own in (closed, other_reason))
    assert_allclose(*scores)


def test_a_confounder_whose_follow_up_closes_early_is_said(d):
    with pytest.warns(crm.DataWarning, match="Follow-up ends at time 1 where z is 1"):
        effect(cut(d, np.where(d.z, 1, 99)), "arm + z")


@pytest.mark.parametrize("method", ["gformula", "ipw", "aipw"])
def test_an_arm_without_events_is_said(d, method):
    none = d.assign(cause=d.cause.mask((d.arm == 1) & (d.cause == 1), 2))
    with pytest.warns(crm.SmallSampleWarning, match="no event by time 1 where arm = 1"):
        effect(none, "x + strata(arm)", range(6), method=method)


def test_default_confounders_may_span_one_another(d):
    assert_allclose(effect(d, "arm + rcs(x, 3) + arm:x").propensity, effect(d, "arm + rcs(x, 3)").propensity)


def test_trimming_drops_a_stratum_of_one_arm(d):
    d = d.assign(arm=d.arm.mask(d.g == "c", 1))
    found = effect(d, "x + strata(arm, g)", method="aipw", trim=0.01)
    assert found.arms.n_trimmed.sum() == (d.g == "c").sum()
    assert np.isfinite(found.contrast().se).all()


def test_the_scores_of_a_result_that_dropped_rows(d):
    d = d.assign(x=d.x.mask(d.index < 3))
    assert_allclose(effect(d, propensity=effect(d).propensity).estimate, effect(d).estimate)
