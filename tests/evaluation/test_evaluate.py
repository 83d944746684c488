"""Scores of predicted risks."""

import numpy as np
import pandas as pd
import pytest
from helpers import numerical_influence, open_ended, random_cohort
from numpy.testing import assert_allclose
from scipy import special

import crmodels as crm
from crmodels.models.base.folds import draw_folds

LEFT = "Surv(time, cause)"
TIMES = np.array([1, 2.5, 4])


def slow_scores(d, risk, t, w, groups, near=None):
    """The Brier score, AUC and concordance, from their definitions.

    Away from the weights `near`, G changes as exp(−Nelson-Aalen) does. That is the form of riskRegression's influence.
    """
    time, cause = d.time.to_numpy(), d.cause.to_numpy()
    steps = np.unique(time)
    censored = (time[:, None] == steps) & (cause == 0)[:, None]
    same, near = groups[:, None] == groups, w if near is None else near

    def hazard(weights, at_risk):
        return same * weights @ censored / np.maximum(same * weights @ at_risk, 1e-300)

    followed = time[:, None] >= steps
    staying = (1 - hazard(near, censored | (time[:, None] > steps))) * np.exp(
        hazard(near, followed) - hazard(w, followed)
    )
    curve = np.cumprod(np.column_stack([np.ones(len(d)), staying]), axis=1)  # each row's own G
    before, at = curve[np.arange(len(d)), steps.searchsorted(time)], curve[:, steps.searchsorted(t, "right")]
    known, case = w * np.where(time > t, 1 / at, (cause > 0) / before), (time <= t) & (cause == 1)
    higher = (np.sign(risk[:, None] - risk) + 1) / 2
    later = w / np.maximum(curve[:, steps.searchsorted(time, "right")].T, 1e-100)
    pairs = [np.outer(known * case, known * ~case)]
    pairs += [(known * case)[:, None] * np.where(time > time[:, None], later, known * (cause > 1))]
    return [known @ (case - risk) ** 2 / w.sum(), *(np.sum(own * higher) / own.sum() for own in pairs)]


def scores(ev, column="estimate"):
    return [table[column].iloc[-1] for table in (ev.brier, ev.auc, ev.concordance)]


def test_on_paper():
    data = {"time": [1, 2, 3, 4, 5], "cause": [2, 0, 1, 1, 0]}  # the last three count 4/3 each
    ev = crm.evaluate({"m": [0.5, 0.1, 0.4, 0.7, 0.2]}, LEFT, data, 4.5)
    assert_allclose(scores(ev), [(0.25 + 4 / 3 * (0.36 + 0.09 + 0.04)) / 5, 11 / 14, 11 / 18])
    assert ev.brier.estimate[0] == pytest.approx(8 / 15 * 7 / 15)


@pytest.mark.parametrize("time", ["time", "tied"])
def test_against_r(cohort, reference, time):
    risks = {"a": np.outer(special.expit(cohort.x / 2 - 1), TIMES / 4), "b": np.outer((2 - cohort.z) / 5, TIMES / 4)}
    ev, expected = crm.evaluate(risks, f"Surv({time}, cause)", cohort, TIMES), reference("evaluate")[time]
    for metric, name in (("brier", "Brier"), ("auc", "AUC")):
        table = pd.DataFrame(expected[metric]).rename(columns={"times": "time", name: "estimate"})
        pd.testing.assert_frame_equal(getattr(ev, metric), table, rtol=1e-8, check_dtype=False)
        table = pd.DataFrame(expected[f"{metric}_contrasts"]).sort_values(["reference", "model", "times"])
        found = ev.contrasts[ev.contrasts.metric == metric]
        assert found[["model", "reference"]].values.tolist() == table[["model", "reference"]].values.tolist()
        assert_allclose(found[["estimate", "se", "pvalue"]], table[[f"delta.{name}", "se", "p"]], rtol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_against_the_definitions(seed):
    d = random_cohort(seed, 80)
    risk = special.expit(d.x.round()).to_numpy()
    ev = crm.evaluate([risk], f"{LEFT} ~ site", d, 4, weights="w", freq_weights="freq")
    assert_allclose(scores(ev), slow_scores(d, risk, 4, (d.w * d.freq).to_numpy(), d.site.to_numpy()), rtol=1e-12)


def test_the_standard_errors_are_the_jackknifes(cohort):
    d = cohort[:120]
    risk, n = special.expit(d.x + d.z).to_numpy(), d.family.nunique()
    near = d.w.to_numpy()
    influence = numerical_influence(lambda w: slow_scores(d, risk, 4, w, d.site.to_numpy(), near), near)
    expected = np.sqrt((pd.DataFrame(influence).groupby(d.family).sum() ** 2).sum() * n / (n - 1))
    ev = crm.evaluate([risk], f"{LEFT} ~ site + cluster(family)", d, 4, weights="w")
    assert_allclose(scores(ev, "se"), expected, rtol=1e-8)


def test_every_way_of_giving_risks(cohort):
    res = crm.finegray(f"{LEFT} ~ x", cohort, 2)
    table = res.predict(cohort, [9, 1, 4])
    models = {"fit": res, "shuffled": table.sample(frac=1, random_state=0), "array": table[[4, 1]].to_numpy()}
    ev = crm.evaluate(models, LEFT, cohort, [4, 1], 2)
    assert (ev.contrasts.query("reference == 'fit'").estimate == 0).all()
    assert "'fit': scored on the rows of the fit" in str(ev)
    assert ev.scaled_brier.estimate[0] == pytest.approx(1 - ev.brier.estimate[2] / ev.brier.estimate[0])


def test_a_row_without_a_risk_is_dropped_for_all(cohort):
    risks = {"a": special.expit(cohort.x), "b": (cohort.w / 4).mask(cohort.index < 9)}
    ev, expected = (crm.evaluate(risks, LEFT, data, 2) for data in (cohort, cohort[9:]))
    pd.testing.assert_frame_equal(ev.contrasts, expected.contrasts)
    with pytest.raises(crm.InputError, match="the risk from 'b' is missing in 9 rows"):
        crm.evaluate(risks, LEFT, cohort, 2, missing="raise")


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: crm.finegray("Surv(tied, cause) ~ x + g + tt(x)", d, cenmodel="z"),
        lambda d: crm.finegray("Surv(tied, cause) ~ x + strata(g)", d, weights="w"),
        lambda d: crm.cause_specific("Surv(tied, cause) ~ x + z", d, freq_weights="freq"),
        lambda d: crm.pseudo_regression("Surv(tied, cause) ~ x + z", d, TIMES),
    ],
)
def test_cross_validation_equals_refitting(cohort, fit):
    ev = crm.evaluate([fit(cohort)], "Surv(tied, cause) ~ cluster(family)", cohort, TIMES, cv=3, rng=5)
    folds = draw_folds(ev.cohort.sample, 3, 5)
    risks = pd.concat([fit(cohort[folds != k]).predict(cohort[folds == k], TIMES) for k in range(3)])
    assert (pd.Series(folds).groupby(cohort.family).nunique() == 1).all()
    assert_allclose(ev.risks[0], risks.sort_index(), rtol=1e-7)


def test_calibration(cohort):
    risk = special.expit(cohort.x / 2 - 1)
    table = crm.evaluate({"m": risk, "two": cohort.z / 2}, LEFT, cohort, 3, [1, 3]).calibration(4)
    top = cohort[risk > risk.quantile(0.75)]
    expected = crm.cuminc(f"{LEFT} ~ 1", top, [1, 3]).incidence(3).iloc[0]
    assert table.n.tolist() == [100] * 4 + cohort.z.value_counts().sort_index().tolist()
    assert_allclose(table.iloc[3, -5:].astype(float), [risk[top.index].mean(), *expected["estimate":"upper"]])


def test_calibration_with_censoring_groups():
    g = np.arange(20_000) % 2
    data = crm.simulate.cause_specific({"g": g}, [0.05 + 0.75 * g, 0.1], censoring=0.01 + g, rng=1)
    truth = np.mean([h / (h + 0.1) * -np.expm1(-2 * (h + 0.1)) for h in (0.05, 0.8)])
    row = crm.evaluate([np.full(g.size, 0.4)], f"{LEFT} ~ g", data, 2).calibration().iloc[0]
    assert abs(row.observed - truth) < 3 * row.se < 0.02


def test_refusals(cohort):
    data, risk = cohort.assign(cause=cohort.cause * (cohort.time < 5), time=cohort.time.clip(upper=5)), cohort.w / 4
    for models, times, options, message in [
        ([risk], 5.01, {}, "censoring curve reaches zero at time 5"),
        ([cohort.x], 2, {}, "not probabilities"),
        ([risk], [1, 2], {}, "a column for each of the 2 times"),
        ([pd.DataFrame({3.0: risk})], 2, {}, "are at the times"),
        ([crm.coxph(f"{LEFT} ~ x", data)], 2, {}, "does not give a probability"),
        ([crm.finegray(f"{LEFT} ~ x", data, 2)], 2, {}, "failcode cannot be 1"),
        ([crm.finegray(f"{LEFT} ~ x", data[:300])], 2, {"cv": 5}, "must be fitted to these rows"),
        ([risk], 2, {"cv": 5}, "out-of-fold"),
        ([crm.finegray(f"{LEFT} ~ x", data.assign(x=-data.x))], 2, {"cv": 5}, "covariates or causes differ"),
        ([crm.finegray(f"{LEFT} ~ x + cluster(family)", data)], 2, {"cv": 5}, "folds must not split"),
        ([crm.finegray(f"{LEFT} ~ x + strata(time < 3)", data)], [1, 4], {}, "no risk at time 4"),
        ([object()], 2, {}, "not object"),
    ]:
        with pytest.raises(crm.InputError, match=message):
            crm.evaluate(models, LEFT, data, times, **options)
    with pytest.warns(crm.DataWarning, match="no pairs"):
        assert crm.evaluate([risk], LEFT, data, 0).auc.estimate.isna().all()


def test_without_a_failcode_the_first_cause_is_scored_throughout():
    data = crm.datasets.load("mgus2")
    first, second = (crm.finegray(f"{LEFT} ~ age", data, failcode) for failcode in (1, 2))
    named, unnamed = (crm.evaluate(first, LEFT, data, 120, failcode) for failcode in (1, None))
    pd.testing.assert_frame_equal(unnamed.calibration(), named.calibration())
    assert unnamed.summary().as_text() == named.summary().as_text()
    with pytest.raises(crm.InputError, match="does not predict the first cause"):
        crm.evaluate(second, LEFT, data, 120, None)


@pytest.mark.filterwarnings("error::crmodels.SmallSampleWarning")
def test_a_horizon_after_a_last_event_that_stands_for_many():
    data = open_ended()
    with pytest.warns(crm.SmallSampleWarning, match="ends at time 10, when its last subject has an event"):
        crm.evaluate({"model": data.x**2}, LEFT, data, 11)
