"""Observed over expected, the calibration intercept and slope, and the smooth curve."""

import numpy as np
import pandas as pd
import pytest
from helpers import numerical_influence, random_cohort
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, special, stats

import crmodels as crm

LEFT = "Surv(time, cause)"
Z = stats.norm.ppf(0.975)
AT = [0.25, 0.3, 0.45]


def risks(d):
    return special.expit(d.x.round(1) / 2 - 0.7).to_numpy()


def cloglog(risk):
    return np.log(-np.log1p(-risk))


def risk_of(linear):
    return -np.expm1(-np.exp(linear))


def evaluate(d, risk=None, right="1", time=3, **options):
    return crm.evaluate({"m": risks(d) if risk is None else risk}, f"{LEFT} ~ {right}", d, time, **options)


def first(table, *columns):
    return table[list(columns or ["estimate", "se"])].to_numpy(float)[0]


def tables(ev):
    curves = [ev.calibration_curve(3, risks=AT, method=method) for method in ("finegray", "pseudo")]
    numbers = [ev.observed_expected, ev.calibration_intercept, ev.calibration_slope, ev.calibration_test]
    return [*numbers, *curves, ev.calibration_error(), ev.net_benefit(AT), ev.roc_curve()]


def assert_same_tables(one, other):
    for own, expected in zip(tables(one), tables(other), strict=True):
        assert_frame_equal(own, expected, rtol=1e-6, atol=1e-9)


def least_squares(residuals, start):
    return optimize.least_squares(residuals, start, jac="3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)


def test_on_paper():
    """Of ten with each risk, two and five have the event, and no one is censored."""
    d = pd.DataFrame({"time": 1, "cause": [1] * 2 + [2] * 8 + [1] * 5 + [2] * 5, "risk": np.repeat([0.1, 0.4], 10)})
    ev = evaluate(d, "risk")
    se_of_log = np.sqrt(0.65 / 0.35 / 20)
    limits = 1.4 * np.exp([-Z * se_of_log, Z * se_of_log])
    assert_allclose(first(ev.observed_expected, "estimate", "se", "lower", "upper"), [1.4, 1.4 * se_of_log, *limits])
    slope = np.diff(cloglog(np.array([0.2, 0.5]))) / np.diff(cloglog(np.array([0.1, 0.4])))
    assert_allclose(ev.calibration_slope.estimate, slope)
    curve = ev.calibration_curve()
    assert_allclose(curve[["risk", "estimate", "se"]].T, [[0.1, 0.4], [0.2, 0.5], np.sqrt([0.016, 0.025])], rtol=1e-6)
    assert_allclose(first(ev.calibration_error(), "ici", "e50", "e90", "emax", "df"), [0.1, 0.1, 0.1, 0.1, 1])


@pytest.mark.parametrize("time", ["time", "tied"])
def test_against_r(cohort, reference, time):
    stored = reference("calibration")
    ev, expected = evaluate(cohort.assign(time=cohort[time]), time=stored["horizon"]), stored[time]
    assert_allclose(first(ev.observed_expected), expected["observed_expected"], rtol=1e-9)
    assert_allclose(first(ev.calibration_intercept), expected["intercept"], rtol=1e-6)
    assert_allclose(first(ev.calibration_slope), expected["slope"], rtol=1e-6)
    statistic = expected["statistic"]
    assert_allclose(first(ev.calibration_test, "statistic", "pvalue"), [statistic, np.exp(-statistic / 2)], rtol=1e-6)
    curve = ev.calibration_curve(3, risks=stored["at"], method="pseudo")
    assert_allclose(curve.estimate, expected["pseudo_curve"], rtol=1e-5)


def test_the_fine_gray_curve_against_r(cohort, reference):
    stored = reference("calibration")
    ev = evaluate(cohort, time=stored["horizon"])
    assert_allclose(ev.calibration_curve(3, risks=stored["at"]).estimate, stored["finegray_curve"], rtol=1e-7)
    assert_allclose(first(ev.calibration_error(3), "ici", "e50", "e90", "emax"), stored["errors"], rtol=1e-6)


@pytest.mark.parametrize(
    ("right", "options", "cengroup"),
    [("cluster(family)", {"weights": "w"}, None), ("site", {}, "site"), ("1", {"cenmodel": "x + z"}, None)],
)
def test_the_band_is_that_of_a_fine_gray_fit(cohort, right, options, cengroup):
    curve = evaluate(cohort, right=right, alpha=0.1, **options).calibration_curve(2, risks=AT, method="finegray")
    late = (cohort.cause == 1) & (cohort.time > 3)
    d = cohort.assign(c=cloglog(risks(cohort)), cause=cohort.cause.mask(late, 2))
    formula = f"{LEFT} ~ ns(c, df=2)" + " + cluster(family)" * ("cluster" in right)
    res = crm.finegray(formula, d, ties="efron", cengroup=cengroup, **options)
    expected = res.get_prediction({"c": cloglog(np.array(AT))}, 3).summary_frame(alpha=0.1)
    columns = ["estimate", "se", "lower", "upper"]
    assert_allclose(curve[columns], expected[columns], rtol=1e-7)


@pytest.mark.parametrize(("right", "cenmodel"), [("1", None), ("cluster(family)", None), ("1", "x"), ("site", None)])
def test_standard_errors_against_the_jackknife(right, cenmodel):
    """The sandwich takes the pseudo-values as given. With weights, they are from the infinitesimal jackknife."""
    d = random_cohort(1, 36, n_times=10**6)
    time, w, c = 6e5, d.w.to_numpy(), cloglog(risks(d))

    def incidence(w):
        own = evaluate(d, np.full(len(d), 0.5), right, time, weights=w, cenmodel=cenmodel)
        return own.observed_expected.estimate[0] / 2

    def se(influence):
        by_unit = pd.DataFrame(influence).groupby(d.family if "cluster" in right else d.index).sum()
        return np.sqrt((by_unit**2).sum().to_numpy())

    ev = evaluate(d, right=right, time=time, weights=w, cenmodel=cenmodel)
    influence = numerical_influence(incidence, w)[:, 0]
    expected = np.array([incidence(w), *se(influence)]) / np.average(risks(d), weights=w)
    # The influence through a Kaplan-Meier curve of censoring is riskRegression's: the derivative only in the limit.
    assert_allclose(first(ev.observed_expected), expected, rtol=0.01 if right == "site" else 1e-6)
    if right == "site":
        return
    y = incidence(w) + w.sum() * influence / w
    for table, linear, start in [
        (ev.calibration_intercept, lambda b: b[0] + c, [0]),
        (ev.calibration_slope, lambda b: b[0] + b[1] * c, [0, 1]),
    ]:
        fit = least_squares(lambda b, linear=linear: np.sqrt(w) * (risk_of(linear(b)) - y), start)
        sandwich = se(fit.fun[:, None] * fit.jac @ np.linalg.inv(fit.jac.T @ fit.jac))
        assert_allclose(first(table), [fit.x[-1], sandwich[-1]], rtol=1e-4)


def test_censoring_groups_have_their_own_pseudo_values(cohort):
    y = pd.concat([crm.pseudo_values(LEFT + " ~ 1", own, 3) for _, own in cohort.groupby("site")]).sort_index()
    fit = least_squares(lambda b: risk_of(b[0] + b[1] * cloglog(risks(cohort))) - y.to_numpy()[:, 0], [0, 1])
    assert_allclose(evaluate(cohort, right="site").calibration_slope.estimate, fit.x[1], rtol=1e-6)


@pytest.mark.parametrize(("right", "cenmodel"), [("1", None), ("site", None), ("1", "x + strata(site)")])
def test_frequency_weights_are_repeated_rows_in_any_order(cohort, right, cenmodel):
    d = cohort.assign(time=cohort.tied)
    repeated = d.loc[d.index.repeat(d.freq)].sample(frac=1, random_state=0)
    weighted = evaluate(d, right=right, cenmodel=cenmodel, freq_weights="freq")
    assert_same_tables(weighted, evaluate(repeated, right=right, cenmodel=cenmodel))


def test_the_scale_of_the_weights_does_not_matter(cohort):
    assert_same_tables(evaluate(cohort, weights="w"), evaluate(cohort, weights=1e4 * cohort.w))


def test_rows_of_no_weight_are_left_out(cohort):
    inner = cohort.x.abs() < 1.5
    assert_same_tables(evaluate(cohort, weights=cohort.w * inner), evaluate(cohort[inner], weights="w"))


def test_pooled_causes_with_text_labels(cohort):
    named = cohort.assign(cause=cohort.cause.map({0: "lost", 1: "stroke", 2: "death", 3: "bleed"}))
    pooled = evaluate(named, failcode=["stroke", "bleed"], cencode="lost")
    assert_same_tables(pooled, evaluate(cohort.assign(cause=cohort.cause.replace(3, 1))))


def test_models_and_times_are_scored_apart(cohort):
    other = np.column_stack([risks(cohort) ** 0.9, risks(cohort) ** 1.1])
    models = {"other": other, "m": np.column_stack([other[:, 0], risks(cohort)])}
    together = crm.evaluate(models, LEFT, cohort, [3.5, 2])
    for own, expected in zip(tables(together), tables(evaluate(cohort, time=2)), strict=True):
        assert_frame_equal(own.query("model != 'other' and time == 2").reset_index(drop=True), expected)


@pytest.mark.parametrize(("n_tiny", "tiny"), [(20, 1e-15), (3, 1e-200)])
def test_a_few_risks_near_zero_do_not_capture_the_fit(cohort, n_tiny, tiny):
    """They predict no event at any plausible slope, so the least squares are those of the other rows."""
    risk = np.where(cohort.index < n_tiny, tiny, risks(cohort))
    y, c = crm.pseudo_values(LEFT + " ~ 1", cohort, 3).to_numpy()[n_tiny:, 0], cloglog(risk[n_tiny:])
    ev = evaluate(cohort, risk)
    intercept = least_squares(lambda b: risk_of(b[0] + c) - y, [0]).x[0]
    slope = least_squares(lambda b: risk_of(b[0] + b[1] * c) - y, [0, 1]).x[1]
    assert_allclose([ev.calibration_intercept.estimate[0], ev.calibration_slope.estimate[0]], [intercept, slope], 1e-5)


def test_steps_that_swing_about_the_minimum_have_found_it():
    rng = np.random.default_rng(30)
    x = rng.normal(size=60) * rng.choice([0.5, 1, 2])
    event, lost = rng.exponential(np.exp(-x) * rng.choice([1, 5])), rng.exponential(rng.choice([0.7, 3]), 60)
    d = pd.DataFrame({"time": np.minimum(event, lost), "cause": (event < lost) * rng.choice([1, 1, 2], 60)})
    y = crm.pseudo_values(LEFT + " ~ 1", d, 1).to_numpy()[:, 0]
    slope = least_squares(lambda b: risk_of(b[0] + b[1] * (x - 1.5)) - y, [0, 1]).x[1]
    assert_allclose(evaluate(d, risk_of(x - 1.5), time=1).calibration_slope.estimate, slope, rtol=1e-4)


def test_risks_of_zero_and_one(cohort):
    inner = cohort.x.abs() < 1
    risk = np.where(inner, risks(cohort), cohort.x > 0)
    ev = evaluate(cohort, risk)
    n_wrong = ((risk == 0) & (cohort.cause == 1) & (cohort.time <= 3)).sum()
    y, c = crm.pseudo_values(LEFT + " ~ 1", cohort, 3).to_numpy()[inner, 0], cloglog(risk[inner])
    with pytest.warns(crm.DataWarning, match=f"{(~inner).sum()} subjects a risk of exactly 0 or 1.*{n_wrong} had"):
        assert_allclose(ev.calibration_intercept.estimate, least_squares(lambda b: risk_of(b + c) - y, [0]).x, 1e-5)
    curve = ev.calibration_curve()
    assert (curve.risk.min(), curve.risk.max()) == (0, 1)
    assert ((curve.lower < curve.estimate) & (curve.estimate < curve.upper)).all()


def test_risks_below_zero_from_an_identity_link(cohort):
    res = crm.pseudo_regression(f"{LEFT} ~ x", cohort, 1.5, link="identity")
    with pytest.warns(crm.DataWarning, match="outside the range"):
        ev = evaluate(cohort.assign(x=2 * cohort.x), res, time=1.5)
    with pytest.warns(crm.DataWarning, match="exactly 0 or 1, or beyond"):
        assert np.isfinite(ev.calibration_slope.estimate[0])


def test_constant_risks(cohort):
    ev = evaluate(cohort, np.full(len(cohort), 0.25))
    incidence = first(crm.cuminc(LEFT + " ~ 1", cohort, failcode=1).incidence(3), "estimate")[0]
    assert_allclose(ev.calibration_intercept.estimate, cloglog(incidence) - cloglog(0.25), rtol=1e-6)
    assert_allclose(first(ev.calibration_curve(), "risk", "estimate"), [0.25, incidence])
    assert_allclose(first(ev.calibration_error(), "ici", "emax", "df"), [incidence - 0.25, incidence - 0.25, 0])


@pytest.mark.parametrize(
    ("risk", "right", "time", "table", "reason"),
    [
        (lambda d: 0.3 + 1e-16 * d.x, "1", 3, "calibration_slope", "gives everyone the same risk"),
        (lambda d: 0 * d.x, "1", 3, "observed_expected", "all its risks are 0"),
        (lambda d: 1 * (d.x > 0), "1", 3, "calibration_intercept", "all its risks are 0 or 1"),
        (lambda d: 0.3 - d.time.rank() / 2000, "1", 0.003, "calibration_slope", "as happens with few events"),
        (risks, "cluster(site)", 3, "calibration_test", "too few clusters"),
    ],
)
def test_a_measure_that_does_not_exist_says_why_every_time(cohort, risk, right, time, table, reason):
    ev = evaluate(cohort, risk(cohort), right, time)
    for _ in range(2):
        with pytest.warns(crm.DataWarning, match=f"'m' has no .* at time {time}, since .*{reason}"):
            assert getattr(ev, table).iloc[0, [2, -1]].isna().all()


def test_a_horizon_before_the_first_event(cohort):
    with pytest.warns(crm.DataWarning, match="no pairs"):
        ev = evaluate(cohort, time=0.001)
    for measure in (lambda: ev.observed_expected, lambda: ev.calibration_slope, ev.calibration_curve):
        with pytest.warns(crm.DataWarning, match="no one has had the event by then"):
            assert measure().estimate.isna().all()


def test_the_defaults_of_the_curve(cohort):
    """The df grows with the events, and coarse times call for pseudo-values."""
    assert evaluate(cohort, time=0.3).calibration_error().df[0] == 1
    assert [evaluate(cohort, freq_weights=[n] * 400).calibration_error().df[0] for n in (1, 2, 10)] == [2, 3, 4]
    for time, method in [(cohort.time, "finegray"), (np.ceil(cohort.time), "pseudo")]:
        ev = evaluate(cohort.assign(time=time))
        assert_frame_equal(ev.calibration_curve(), ev.calibration_curve(method=method))


def test_a_fine_gray_curve_on_coarse_times():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    d = pd.DataFrame({"time": np.ceil(rng.exponential(np.exp(-x))), "cause": 1})
    ev = evaluate(d, risk_of(x), time=1)
    with pytest.warns(crm.TiesWarning, match="too flat. Pass method='pseudo'"):
        biased = ev.calibration_error(method="finegray")
    assert ev.calibration_error(method="pseudo").ici[0] < biased.ici[0]


def test_hazards_that_are_not_proportional():
    """The risks are true, but x acts only until 0.2. The default curve then comes from pseudo-values."""
    rng = np.random.default_rng(0)
    x, unit, lost = rng.normal(size=6000), rng.exponential(size=6000), rng.exponential(size=6000)

    def evaluated(event, risk):
        return evaluate(pd.DataFrame({"time": np.minimum(event, lost), "cause": 1 * (event < lost)}), risk, time=1)

    early = 0.2 * np.exp(x)
    ev = evaluated(np.where(unit < early, 0.2 * unit / early, 0.2 + (unit - early) / 0.4), -np.expm1(-early - 0.32))
    with pytest.warns(crm.DataWarning, match="not proportional up to time 1.*method='pseudo'"):
        assert ev.calibration_error(method="finegray").ici[0] > 0.025
    assert ev.calibration_error().ici[0] < 0.02
    assert "smooth curve by pseudo-values" in " ".join(str(ev).split())
    proportional = evaluated(unit * np.exp(-x), risk_of(x)).calibration_error()
    assert proportional.ici[0] < 0.02
    assert proportional.method[0] == "finegray"


def test_a_horizon_after_everyone_has_left(cohort):
    d = cohort[cohort.cause > 0]
    last, later = (evaluate(d, time=factor * d.time.max()) for factor in (1, 2))
    for own, expected in zip(tables(later), tables(last), strict=True):
        assert_frame_equal(own.drop(columns="time"), expected.drop(columns="time"))


def test_a_curve_without_a_band_says_why(cohort):
    d = pd.concat([cohort.assign(family=1), cohort.assign(family=2)])
    with pytest.warns(crm.DataWarning, match="no band about its calibration curve .* too few clusters"):
        assert evaluate(d, right="cluster(family)").calibration_curve().se.isna().all()


def test_the_advice_on_a_curve_that_is_too_flexible(cohort):
    ev = evaluate(cohort, time=0.026)
    with pytest.warns(crm.DataWarning, match="Pass a smaller df"):
        assert np.isnan(ev.calibration_error(4).ici[0])
    assert np.isfinite(ev.calibration_error(1).ici[0])


def test_the_curve_is_not_read_beyond_the_risks(cohort):
    assert evaluate(cohort).calibration_curve(risks=[0.99, 0.3, 0]).estimate.isna().tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("options", "says"),
    [*(({"df": df}, "df must be") for df in (0, 2.5, True)), ({"method": "loess"}, "pseudo"), ({"risks": 20}, "20%")],
)
def test_refusals(cohort, options, says):
    with pytest.raises(crm.InputError, match=says):
        evaluate(cohort).calibration_curve(**options)


def test_censoring_that_depends_on_the_risk():
    """The warning's advice silences it, and removes the bias. Censoring by something else gives none."""
    rng = np.random.default_rng(0)
    x, site = rng.normal(size=4000), rng.integers(0, 2, 4000)
    event = rng.exponential(3 * np.exp(-x))
    risk = risk_of(x)

    def censored(linear):
        lost = rng.exponential(3 * np.exp(-linear))
        return pd.DataFrame({"time": np.minimum(event, lost), "cause": 1 * (event < lost), "x": x, "site": site})

    d = censored(0.7 * x)
    with pytest.warns(crm.DataWarning, match="'m' gives higher risks are censored sooner.*cenmodel="):
        biased = evaluate(d, risk).observed_expected
    mended = evaluate(d, risk, cenmodel="x").observed_expected
    assert biased.upper[0] < 1
    assert mended.lower[0] < 1 < mended.upper[0]
    with pytest.warns(crm.DataWarning, match="lower risks .* in place of the groups"):
        evaluate(censored(-0.7 * x), risk, "site")
    evaluate(censored(site), risk)
    evaluate(censored(1.0 * (x > 0)), risk, "I(x > 0)")
