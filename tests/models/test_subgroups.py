"""An effect within subgroups."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import crmodels as crm

F = "Surv(time, cause) ~ "
LIMITS, RATIOS = ["ratio", "lower", "upper", "pvalue"], ["ratio", "ratio_lower", "ratio_upper", "pvalue"]


@pytest.fixture
def data(mgus2):
    stage = pd.cut(mgus2.mspike, [-1, 1, 1.5, 9], labels=["I", "II", "III"])
    return mgus2.assign(stage=stage, old=1 * (mgus2.age > 70), w=1 + mgus2.index % 3, clinic=mgus2.index % 200)


def by_hand(model, formula, data, **options):
    if model in (crm.cause_specific, crm.parametric):
        return model(formula, data, **options)[2]
    return model(formula, data, failcode=2, **options)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (crm.finegray, {}),
        (crm.finegray, {"weights": "w", "cov_kwds": {"groups": "clinic"}}),
        (crm.coxph, {"ties": "breslow"}),
        (crm.cause_specific, {}),
        (crm.parametric, {}),
        (crm.pseudo_regression, {"times": [60, 120]}),
    ],
)
def test_each_is_the_fit_by_hand(data, model, options):
    sub = crm.subgroups(F + "sex + age + stage", data, "sex", "stage", model, 2, **options)
    frame = sub.summary_frame(overall=True).set_index("level")
    for level, part in data.groupby("stage", observed=True):
        expected = by_hand(model, F + "sex + age", part, **options).summary_frame().loc["sex[T.M]"]
        assert_allclose(frame.loc[level, LIMITS].astype(float), expected[RATIOS], rtol=1e-8)
        assert (frame.nobs[level], frame.n_events[level]) == (len(part), (part.cause == 2).sum())
    joint = by_hand(model, F + "sex * stage + age", data, **options)
    assert_allclose(frame.interaction_pvalue[1:], joint.wald_test_terms().table.pvalue["sex:stage"], rtol=1e-7)
    overall = by_hand(model, F + "sex + age + stage", data, **options)
    assert_allclose(frame.ratio.iloc[0], np.exp(overall.params["sex[T.M]"]))


@pytest.mark.parametrize(
    ("right", "by", "within", "joint"),
    [
        ("sex + old", "old", "sex", "sex * old"),
        ("sex + C(old) + age:C(old)", "old", "sex + age", "sex * old + age:C(old)"),
        ("sex + age + strata(old)", "old", "sex + age", "sex + age + sex:C(old) + strata(old)"),
        ("sex + old", "age > 70", "sex", "sex * old"),
        ("sex + `the age`", "C(old)", "sex + age", "sex * old + age"),
    ],
)
def test_the_subgroups_may_be_in_the_formula(data, right, by, within, joint):
    data = data.assign(**{"the age": data.age})
    frame = crm.subgroups(F + right, data, "sex", by, crm.coxph).summary_frame()
    expected = [crm.coxph(F + within, part).params["sex[T.M]"] for _, part in data.groupby("old")]
    assert_allclose(np.log(frame.ratio), expected, rtol=1e-7)
    assert_allclose(
        frame.interaction_pvalue, crm.coxph(F + joint, data).pvalues.filter(like="sex[T.M]:").item(), rtol=1e-6
    )


def test_subgroups_without_an_estimate_stop_nothing(data):
    site = np.where(data.index % 2, "a", "b").astype(object)
    site[(data.cause != 1) & (data.index % 30 == 0)] = "no events"
    site[(data.sex == "M") & (data.index % 5 == 1)] = "men"
    site[((data.sex == "M") | (data.cause != 1)) & (data.index % 5 == 2)] = "one-sided"
    site[:3] = None
    with pytest.warns(crm.SeparationWarning, match="Where site is one-sided"):
        sub = crm.subgroups(F + "sex", data.assign(site=site), "sex", ["site", "old"])
    shown = sub.table().as_frame().iloc[:, 2]
    assert shown[["men", "no events", "one-sided"]].tolist() == ["No comparison", "No events", "No finite estimate"]
    rest = data.assign(site=site).query("site in ['a', 'b']")
    assert_allclose(sub.summary_frame().interaction_pvalue[0], crm.finegray(F + "sex * site", rest).pvalues.iloc[-1])
    assert "site is missing in 3" in str(sub)
    ax = sub.plot()
    assert {"No events", "No comparison", "No finite estimate"} <= {text.get_text() for text in ax.texts}
    assert_allclose(ax.lines[1].get_xdata(), sub.summary_frame(overall=True).query("upper < inf").ratio)


def test_a_subgroup_in_which_no_one_is_censored(data):
    data = data.assign(
        fate=data.cause.map({0: "alive", 1: "ill", 2: "dead"}), done=(data.cause > 0) & (data.index % 2 == 0)
    )
    frame = crm.subgroups(
        "Surv(time, fate) ~ sex", data, "sex", "done", failcode="dead", cencode="alive"
    ).summary_frame()
    assert_allclose(frame.ratio[1], np.exp(crm.finegray(F + "sex", data[data.done], 2).params.item()))


def test_an_effect_of_three_levels_and_one_of_a_number(data):
    data = data.assign(stage=data.stage.mask((data.sex == "F") & (data.stage == "II")))
    frame = crm.subgroups(F + "stage", data, "stage", "sex").summary_frame()
    assert frame.comparison.tolist() == ["II vs I", "III vs I"] * 2
    women, men = (np.exp(crm.finegray(F + "stage", part).params) for _, part in data.groupby("sex"))
    assert_allclose(frame.ratio, [np.nan, *women, *men])

    columns = {name: data[name].to_numpy() for name in ("time", "cause", "age", "old")}
    sub = crm.subgroups(F + "age", pl.DataFrame(columns), "age", "old", subset=columns["age"] > 50)
    expected = crm.finegray(F + "age", data.query("50 < age <= 70"))
    assert_allclose(sub.summary_frame().ratio[0], np.exp(expected.params.item()))


@pytest.mark.parametrize(
    ("right", "effect", "by", "message"),
    [
        ("sex", "arm", "old", "not a term"),
        ("sex * age", "sex", "old", "'sex:age'"),
        ("sex + tt(sex)", "sex", "old", "plain term"),
        ("bs(age, df=3)", "age", "sex", "one number"),
        ("sex", "sex", "sex", "effect itself"),
        ("sex", "sex", "age", "looks continuous"),
        ("sex", "sex", "stag", "Did you mean 'stage'"),
        ("sex", "sex", [], "by="),
    ],
)
def test_mistakes(data, right, effect, by, message):
    with pytest.raises(crm.InputError, match=message):
        crm.subgroups(F + right, data, effect, by)


@pytest.mark.slow
def test_the_test_has_its_size_when_the_subgroups_differ_in_all_but_the_effect():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(200):
        X = pd.DataFrame({"arm": rng.integers(0, 2, 500), "band": rng.integers(0, 3, 500)})
        study = crm.simulate.finegray(X, {"arm": -0.8, "band": 0.7}, censoring=0.3, rng=rng)
        pvalues.append(crm.subgroups(F + "arm", study, "arm", "band").summary_frame().interaction_pvalue[0])
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


@pytest.mark.parametrize("effect", ["scale(age)", "I(age > np.median(age))"])
def test_an_effect_that_each_subgroup_would_define_anew_is_refused(data, effect):
    with pytest.raises(crm.InputError, match="Make it a column"):
        crm.subgroups(F + effect, data, effect, "sex", crm.coxph)


def test_a_centred_effect_is_the_plain_one(data):
    centred, plain = (crm.subgroups(F + term, data, term, "sex", crm.coxph) for term in ("center(age)", "age"))
    assert_allclose(centred.summary_frame()[LIMITS], plain.summary_frame()[LIMITS])


def test_subgroups_that_the_test_would_cut_anew_are_refused(data):
    data["cause"] = data.cause.where(data.age > data.age.quantile(0.25), 0)
    with pytest.raises(crm.InputError, match="Make it a column"):
        crm.subgroups(F + "sex", data, "sex", "pd.qcut(age, 4, labels=False)", crm.coxph)


@pytest.mark.parametrize("empty", ["I", "II", "III"])
@pytest.mark.parametrize("others", ["stage", "strata(stage)"])
def test_the_test_leaves_out_any_subgroup_without_events(data, empty, others):
    data["cause"] = data.cause.where(data.stage != empty, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the level without events
        sub = crm.subgroups(F + f"sex + {others}", data, "sex", "stage", crm.coxph)
    if others == "stage":
        rest = crm.coxph(F + "sex * stage", data[data.stage != empty])
        assert_allclose(sub.splits[0].pvalue, rest.pvalues.iloc[-1])
    else:
        assert np.isfinite(sub.splits[0].pvalue)
        assert "Stratified by stage." in sub.notes


def test_a_subgroup_may_lack_one_of_the_labels_for_censoring(data):
    lost = data.assign(cause=data.cause.where((data.cause > 0) | (data.old == 1), 9))
    sub = crm.subgroups(F + "sex", lost, "sex", "old", cencode=[0, 9])
    assert_allclose(sub.summary_frame()[LIMITS], crm.subgroups(F + "sex", data, "sex", "old").summary_frame()[LIMITS])


def test_labels_may_be_given_for_terms_as_typed(data):
    sub = crm.subgroups(F + "I(age / 10)", data, "I(age / 10)", "C(old)", crm.coxph)
    text = sub.table({"I(age / 10)": "Decade", "C(old)": "Elderly", ("C(old)", 1): "Indeed"}).as_text()
    assert all(label in text for label in ("Decade", "Elderly", "Indeed"))


def test_a_shared_effect_is_noted(data):
    sub = crm.subgroups(F + "sex", data, "sex", "old", crm.cause_specific, shared=["sex"])
    assert "Some coefficients are shared between causes." in sub.notes
