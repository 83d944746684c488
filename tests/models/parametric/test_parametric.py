"""Parametric hazards."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, numerical_influence, split_rows
from numpy.testing import assert_allclose
from scipy import integrate
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import crmodels as crm

FORMULA = "Surv(time, cause) ~ x + z"
MIXED = {"dist": {1: "weibull", 2: "gompertz", 3: "piecewise"}, "breaks": [1, 3]}
NEW = pd.DataFrame({"x": [0.5, -2.0], "z": [1, 0]})


def test_the_exponential_on_paper():
    res = crm.parametric("Surv(time, cause) ~ 1", {"time": [1, 2, 3, 4], "cause": [1, 2, 1, 0]}, "exponential")
    assert_allclose([np.exp(res.params), res.bse], [[0.2, 0.1], [0.5**0.5, 1]])
    assert res.aic == pytest.approx(4 - 2 * (2 * np.log(0.2) + np.log(0.1) - 3))
    times = np.array([0, 1e-9, 3, 50, 1e6])
    assert_allclose(res.predict({"x": 0}, times).iloc[0], 2 / 3 * -np.expm1(-0.3 * times), rtol=1e-9)


@pytest.mark.parametrize("dist", ["weibull", "exponential"])
@pytest.mark.parametrize("kind", ["plain", "robust"])
def test_against_survreg(cohort, reference, dist, kind):
    r, robust = reference("models")[dist][kind], kind == "robust"
    res = crm.parametric(FORMULA + " + cluster(family)" * robust, cohort, dist, weights="w" if robust else None)[2]
    params, slopes = -np.array(r["coef"]) / r["scale"], -np.eye(len(r["cov"])) / r["scale"]
    order = [0, 3, 1, 2] if dist == "weibull" else [0, 1, 2]
    if dist == "weibull":  # from the accelerated-failure form, whose last parameter is log(scale)
        slopes[:, 3], params = np.append(-params, -1), np.append(params, -np.log(r["scale"]))
    assert_allclose(res.params, params[order], rtol=1e-8)
    assert_allclose(res.cov_params(), (slopes @ r["cov"] @ slopes.T)[np.ix_(order, order)], rtol=1e-8)
    assert_allclose([res.llnull, res.llf], r["loglik"], rtol=1e-8)


def test_against_a_poisson_glm(cohort, reference):
    r = reference("models")["piecewise"]
    res = crm.parametric("Surv(entry, time, cause) ~ x + z + offset(w / 5)", cohort, "piecewise", breaks=[3, 1])[1]
    assert list(res.params.index[:3]) == ["Intercept[0 to 1]", "Intercept[1 to 3]", "Intercept[3 to inf]"]
    assert_allclose(res.params, r["coef"], rtol=1e-8)
    assert_allclose(res.cov_params(), r["cov"], rtol=1e-8)


@pytest.mark.parametrize(("dist", "cause"), list(itertools.product(["weibull", "gompertz"], [1, 2, 3])))
def test_the_likelihood_under_delayed_entry(cohort, dist, cause):
    def loglike(b):
        risk = np.exp(b[0] + b[2] * cohort.x)
        if dist == "weibull":
            k = np.exp(b[1])
            hazard, cumhaz = k * cohort.time ** (k - 1), cohort.time**k - cohort.entry**k
        else:
            hazard = np.exp(b[1] * cohort.time)
            cumhaz = (hazard - np.exp(b[1] * cohort.entry)) / b[1]
        return ((cohort.cause == cause) * np.log(risk * hazard) - risk * cumhaz).sum()

    res = crm.parametric("Surv(entry, time, cause) ~ x", cohort, dist)[cause]
    params = res.params.to_numpy()
    assert res.llf == pytest.approx(loglike(params), rel=1e-11)
    assert_allclose(approx_fprime(params, loglike, centered=True) * res.bse, 0, atol=1e-6)
    assert_allclose(np.sqrt(np.diag(np.linalg.inv(-approx_hess(params, loglike, 1e-4)))), res.bse, rtol=1e-4)


@pytest.mark.parametrize("power", [1, 4, 0.2])
def test_incidences_are_integrals(cohort, power):
    data = cohort.assign(time=cohort.time**power)
    options = MIXED if power == 1 else {}
    res, times = crm.parametric(FORMULA, data, **options), np.array([4, 0.3, 60.0]) ** power

    def density(log_time):
        t = np.exp(log_time)
        return (
            t
            * res.predict(NEW[1:], t, "hazard", failcode=[1, 3]).iloc[0, 0]
            * res.predict(NEW[1:], t, "survival").iloc[0, 0]
        )

    expected = integrate.quad(
        density, -40 * power, np.log(times[0]), points=[-9 * power, 0, np.log(3) * min(power, 1)], epsrel=1e-10
    )[0]
    assert res.predict(NEW, times, failcode=[1, 3]).iloc[1, 0] == pytest.approx(expected, rel=1e-9)
    total = sum(res.predict(NEW, times, failcode=k) for k in (1, 2, 3)) + res.predict(NEW, times, "survival")
    assert_allclose(total, 1, rtol=1e-11)


def test_a_hazard_that_explodes_or_dies_away():
    for shape in (4, 0.5):
        data = crm.simulate.cause_specific(300, [1, 0.5], {"x": [1, 0]}, shape=shape, followup=9, rng=0)
        res = crm.parametric("Surv(time, cause) ~ x", data, "gompertz")
        new, times = {"x": [-9, 0, 9]}, [0.1, 5, 1e5]
        found = [res.get_prediction(new, times, failcode=[1, 2]), res.get_prediction(new, times, "survival")]
        assert_allclose(found[0].estimate + found[1].estimate, 1, rtol=1e-10)
        assert_allclose(found[0].se, found[1].se, atol=1e-9)


@pytest.mark.parametrize("which", ["cif", "survival", "cumhaz", "hazard"])
def test_the_delta_method(cohort, which):
    res = crm.parametric(FORMULA, cohort, **MIXED)
    found, params = res.get_prediction(NEW, [0.5, 4, 20], which, failcode=2), res.params.to_numpy().copy()

    def predict(b):
        moved = res.model.results(replace(res.estimates, params=b))
        return moved.predict(NEW, [0.5, 4, 20], which, failcode=2).to_numpy().ravel()

    slopes = approx_fprime(params, predict, 1e-5, centered=True)
    assert_allclose(found.se.ravel(), np.sqrt(np.diag(slopes @ res.cov_params() @ slopes.T)), rtol=1e-7)


@pytest.mark.slow
def test_standardize_against_the_jackknife(cohort):
    data = cohort[:50].assign(cause=lambda d: d.cause.clip(upper=2))

    def means(w):
        res = crm.parametric(FORMULA, data, weights=w, tol=1e-12)
        return [np.average(res.predict(data.assign(z=z), 3), weights=w, axis=0) for z in (0, 1)]

    influence = numerical_influence(means, data.w.to_numpy())
    found = crm.parametric(FORMULA, data, weights="w").standardize("z", 3)
    assert_allclose(found.estimate, means(data.w), rtol=1e-9)
    assert_allclose(found.cov[0], influence.T @ influence, rtol=1e-7)


def test_rows_and_units_do_not_matter(cohort):
    data, options = cohort.assign(entry=0.0), MIXED | {"cov_type": "robust"}
    res = crm.parametric(FORMULA, data, freq_weights="freq", **options)
    assert_same_fit(res, crm.parametric(FORMULA, data.loc[data.index.repeat(data.freq)], **options))
    split = split_rows(data, 1.7, "entry", "time")
    assert_same_fit(
        res, crm.parametric("Surv(entry, time, cause) ~ x + z", split, id="id", freq_weights="freq", **options)
    )
    moved = data.assign(time=365.25 * data.time, x=data.x + 1e5)
    days = crm.parametric(FORMULA, moved, freq_weights="freq", **options | {"breaks": [365.25, 3 * 365.25]})
    assert_allclose(days.tvalues[7:], res.tvalues[7:], rtol=1e-7)
    assert_allclose(days.predict(moved[:3], 730.5), res.predict(data[:3], 2), rtol=1e-7)


def test_the_usual_result(cohort):
    res = crm.parametric({1: "Surv(time, cause) ~ g", 2: FORMULA, 3: "Surv(time, cause) ~ 1"}, cohort)
    assert list(res.wald_test_terms().table.index) == ["g:cause[1]", "x:cause[2]", "z:cause[2]"]
    assert res[1].t_test_pairwise("g").result_frame.coef.iloc[0] == pytest.approx(res.params["g[T.b]:cause[1]"])
    assert res.aic == pytest.approx(sum(res[k].aic for k in (1, 2, 3)))
    assert crm.compare(res).summary_frame().term.tolist() == ["g[T.b]", "g[T.c]", "x", "z"]
    assert "LR chi2(4)" in str(res.summary())
    with pytest.raises(crm.InputError, match="does not give a probability"):
        res[1].predict(cohort, 1)


def test_separation_spoils_only_its_own_cause(cohort):
    with pytest.warns(crm.SeparationWarning, match=r"never:cause\[1\]"):
        res = crm.parametric(
            "Surv(time, pmin(cause, 2)) ~ never", cohort.assign(never=1 * ((cohort.cause > 1) & (cohort.x > 0)))
        )
    assert (res[1].converged, res[2].converged) == (False, True)
    assert np.isnan(res.get_prediction({"never": 1}, 2).se).all()
    assert np.isfinite(res.get_prediction({"never": 1}, 2, "hazard", failcode=2).se).all()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA + " + tt(x)", {}, "neither tt"),
        (FORMULA + " + I(2 * x)", {}, "Aliased"),
        (FORMULA, {"dist": "piecewise"}, "breaks= goes with"),
        (FORMULA, {"dist": "piecewise", "breaks": [1, 99]}, r"no event, or no time at risk, in \[99 to inf\]"),
        (FORMULA, {"dist": {1: "weibull"}}, "a dist for each cause"),
        ("Surv(np.floor(time), cause) ~ x", {}, "event at time 0"),
    ],
)
def test_refusals(cohort, formula, options, message):
    with pytest.raises(crm.InputError, match=message):
        crm.parametric(formula, cohort, **options)


def test_a_level_without_events_leaves_the_intercept_finite(cohort):
    data = cohort.assign(cause=np.where((cohort.z == 1) & (cohort.cause == 1), 0, cohort.cause))
    with pytest.warns(crm.SeparationWarning, match=r"for 'z:cause\[1\]':"):
        res = crm.parametric("Surv(time, cause) ~ z", data, "exponential")[1]
    alone = crm.parametric("Surv(time, cause) ~ 1", data[data.z == 0], "exponential")[1]
    assert_allclose([res.params.iloc[0], res.bse.iloc[0]], [alone.params.iloc[0], alone.bse.iloc[0]], rtol=1e-4)


def test_round_off_names_and_breaks(cohort):
    res = crm.parametric("Surv(time, cause) ~ I(x + 1e8)", cohort, "piecewise", breaks=[0, 2, np.inf])
    with pytest.warns(crm.DataWarning, match="Centre it"):
        assert np.isnan(res.get_prediction({"x": 0}, 1).se).all()
    with pytest.raises(crm.InputError, match="a parameter 'slope"):
        crm.parametric("Surv(time, cause) ~ slope", cohort.assign(slope=cohort.x), "gompertz")
