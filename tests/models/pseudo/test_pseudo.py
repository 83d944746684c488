"""Pseudo-values and their regression."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import assert_same_fit, open_ended, random_cohort
from numpy.testing import assert_allclose

import crmodels as crm

ONE = "Surv(time, cause) ~ 1"
TIMES = [1, 2.5, 4]


def test_without_censoring_they_are_the_outcomes():
    data = pd.DataFrame({"time": [1, 2, 2, 3, 5], "cause": [1, 2, 1, 1, 2]}, list("vwxyz"))
    found = {which: crm.pseudo_values(ONE, data, 4, which=which)[4] for which in ("cif", "survival", "time_lost")}
    assert_allclose(list(found.values()), [[1, 0, 1, 1, 0], [0, 0, 0, 0, 1], [3, 0, 2, 1, 0]], atol=1e-14)
    assert list(found["cif"].index) == list("vwxyz")


@pytest.mark.parametrize("which", ["cif", "survival", "time_lost"])
@pytest.mark.parametrize(("seed", "n"), [(0, 2), (1, 3), (2, 6), (3, 6), (4, 9), (5, 25)])
def test_against_leaving_out(which, seed, n):
    data = random_cohort(seed, max(n, 3), 6)[:n].astype({"cause": pd.CategoricalDtype(range(4))})
    times = np.array([3.5, 0, 1, 5, 2])

    def estimate(rows, extend=True):
        fit = crm.cuminc(ONE, rows, [1, 3])
        table = getattr(fit, which.replace("cif", "incidence"))(times, extend=extend)
        return table.set_index("time").estimate[times].to_numpy()

    expected = [n * estimate(data, False) - (n - 1) * estimate(data.drop(row)) for row in data.index]
    assert_allclose(crm.pseudo_values(ONE, data, times, [1, 3], which=which), expected, atol=1e-12)


@pytest.mark.parametrize("time", ["time", "tied"])
def test_against_r(cohort, reference, time):
    expected, left = reference("evaluate")[time], f"Surv({time}, cause) ~ "
    for which in ("cif", "survival"):
        assert_allclose(crm.pseudo_values(left + "1", cohort, TIMES, which=which)[:60], expected[which], atol=1e-11)
    for link, fit in expected["fits"].items():
        res = crm.pseudo_regression(left + "g + x", cohort, TIMES, link=link)
        assert_allclose(res.params, fit["params"], rtol=1e-8)
        assert_allclose(res.cov_params(), fit["cov"], rtol=1e-8)


def test_groups_frequencies_and_missing_rows(cohort):
    data = cohort.assign(time=cohort.time.mask(cohort.index == 7))
    values = crm.pseudo_values("Surv(time, cause) ~ g", data, TIMES, freq_weights="freq")
    own = data[data.g == "b"].dropna()
    repeated = own.loc[own.index.repeat(own.freq)]
    assert_allclose(values.loc[repeated.index], crm.pseudo_values(ONE, repeated, TIMES), atol=1e-11)
    assert values.isna().any(axis=1).tolist() == (data.index == 7).tolist()
    formula, repeated = "Surv(time, cause) ~ x + z", data.loc[data.index.repeat(data.freq)]
    assert_same_fit(
        *(crm.pseudo_regression(formula, d, TIMES, freq_weights=f) for d, f in ((data, "freq"), (repeated, None)))
    )


def test_time_lost_by_least_squares(cohort):
    formula = "Surv(365 * time, cause) ~ x + z + tt(z) + offset(w) + cluster(family)"
    times = [400, 900, 1500]
    res = crm.pseudo_regression(formula, cohort, times, which="time_lost", cengroup="site")
    values = crm.pseudo_values("Surv(365 * time, cause) ~ site", cohort, times, which="time_lost")
    long = pd.concat([cohort.assign(t=t, y=values[t] - cohort.w) for t in times], ignore_index=True)
    options = {"groups": long.family, "use_correction": False}
    expected = smf.ols("y ~ 0 + C(t) + x + z + z:t", long).fit(cov_type="cluster", cov_kwds=options)
    assert_allclose([res.params, res.bse], [expected.params, expected.bse], rtol=1e-9)
    assert res.summary_frame().ratio.isna().all()
    new = pd.DataFrame({"x": [0.5], "z": 1, "w": 0, "t": 900})
    theirs, ours = expected.get_prediction(new), res.get_prediction(new, 900)
    assert_allclose([ours.estimate[0], ours.se[0]], [theirs.predicted_mean, theirs.se_mean], rtol=1e-9)


@pytest.mark.parametrize("link", ["cloglog", "logit", "log", "identity"])
@pytest.mark.parametrize("which", ["cif", "survival"])
def test_a_saturated_model_gives_the_groups_curves(cohort, link, which):
    res = crm.pseudo_regression(
        "Surv(time, cause) ~ g + tt(g, C(t))", cohort, TIMES, link=link, which=which, cengroup="g"
    )
    fit = crm.cuminc("Surv(time, cause) ~ g", cohort, 1)
    expected = (fit.incidence if which == "cif" else fit.survival)(TIMES)
    found = res.get_prediction({"g": list("abc")}).summary_frame()
    assert_allclose(found.estimate, expected.estimate, rtol=1e-9)
    assert_allclose(found.se, expected.se, rtol=0.02)  # the jackknife's against Aalen's


def test_names_and_units(cohort):
    for link, name in {"cloglog": "SHR", "logit": "OR", "log": "RR"}.items():
        res = crm.pseudo_regression("Surv(time, cause) ~ g + x", cohort, 2, link=link)
        assert f" {name} " in res.summary().tables[1].as_text()
        assert crm.compare(res).as_frame().columns[0] == ("(1)", name)
    assert list(res.params.index) == ["Intercept[2]", "g[T.b]", "g[T.c]", "x"]
    assert res.wald_test_terms().table.df_constraint.tolist() == [2, 1]
    assert res.t_test_pairwise("g").result_frame.coef.iloc[0] == pytest.approx(res.params["g[T.b]"])
    moved = crm.pseudo_regression("Surv(time, cause) ~ g + I(1e6 * x + 1e11)", cohort, 2, link="log")
    assert_allclose(moved.tvalues[1:], res.tvalues[1:], rtol=1e-7)


def test_a_level_without_events_is_named(cohort):
    data = cohort[cohort.cause > 0].assign(never=lambda d: 1 * (d.cause == 2))
    with pytest.warns(crm.SeparationWarning, match="'never'"):
        res = crm.pseudo_regression("Surv(time, cause) ~ x + never", data, 3)
    assert np.isnan(res.pvalues["never"])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(entry, time, cause) ~ x", {}, "delayed entry"),
        ("Surv(time, cause) ~ x + strata(g)", {}, "no baseline to stratify"),
        ("Surv(time, cause) ~ x", {"times": 0}, "no one, or everyone"),
        ("Surv(pmin(time, 5), cause * (time < 5)) ~ x", {"times": 6}, "Follow-up ends before time 6"),
        ("Surv(time, cause) ~ x + tt(x)", {}, "Aliased"),
        ("Surv(time, cause) ~ x + I(0 * x + 3)", {}, "constant"),
        ("Surv(time, cause) ~ x", {"which": "time_lost", "link": "logit"}, "link must be one of 'identity', 'log'"),
    ],
)
def test_refusals(cohort, formula, options, message):
    with pytest.raises(crm.InputError, match=message):
        crm.pseudo_regression(formula, cohort, **{"times": 2} | options)


def test_predictions_are_guarded(cohort):
    res = crm.pseudo_regression("Surv(time, cause) ~ x", cohort, TIMES, link="identity")
    with pytest.raises(crm.InputError, match="only at the times of its fit"):
        res.predict(cohort, 3)
    with pytest.warns(crm.DataWarning, match="outside the range"):
        res.predict({"x": -9})


@pytest.mark.parametrize("seed", range(6))
def test_censoring_does_not_hide_an_arm_without_events(seed):
    arm = np.repeat([0, 1], [170, 30])
    data = crm.simulate.cause_specific({"arm": arm}, [0.1 - 0.1 * arm, 0.3], censoring=0.15, rng=seed)
    with pytest.warns(crm.SeparationWarning, match="'arm'"):
        assert np.isnan(crm.pseudo_regression("Surv(time, cause) ~ arm", data, 2).pvalues["arm"])


def test_a_level_that_closes_before_the_last_time():
    rng = np.random.default_rng(0)
    z = np.arange(2000) % 2
    latent, closing = rng.exponential(3, 2000), np.where(z, 2, 6)
    data = {"time": np.minimum(latent, closing), "cause": rng.integers(1, 3, 2000) * (latent < closing), "z": z}
    crm.pseudo_regression("Surv(time, cause) ~ z", data, times=[1, 2])
    with pytest.warns(crm.DataWarning, match="Follow-up ends at time 2 where z is 1.* Choose earlier times"):
        crm.pseudo_regression("Surv(time, cause) ~ z", data, times=[1, 4])


@pytest.mark.filterwarnings("error::crmodels.SmallSampleWarning")
def test_times_after_a_last_event_that_stands_for_many():
    data = open_ended()
    crm.pseudo_values(ONE, data, 9)
    with pytest.warns(crm.SmallSampleWarning, match="ends at time 10, when its last subject has an event"):
        crm.pseudo_values(ONE, data, 11)
