"""The penalised minimum: against glmnet, by its conditions, and under changes that must not move it."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import random_cohort, split_rows
from numpy.testing import assert_allclose

import crmodels as crm
from crmodels.numerics import elastic_net

TERMS = "x + z + freq + family + I(x * z)"


def spreads(exog, weights):
    mean = np.average(exog, axis=0, weights=weights)
    return np.sqrt(np.average((exog - mean) ** 2, axis=0, weights=weights))


def violation(score, params, sd, n, alpha, L1_wt):
    """How far from the conditions for a minimum. `alpha` may have a value for each coefficient."""
    b = params * sd
    rest = score / sd / n - alpha * (1 - L1_wt) * b
    return np.where(b == 0, np.abs(rest) - alpha * L1_wt, np.abs(rest - alpha * L1_wt * np.sign(b))).max()


@pytest.mark.parametrize(
    ("name", "formula", "L1_wt", "options"),
    [
        ("lasso", "Surv(time, cause) ~ ", 1, {}),
        ("ridge", "Surv(time, cause) ~ ", 0, {}),
        ("tied", "Surv(tied, cause) ~ ", 0.5, {}),
        ("weights", "Surv(time, cause) ~ offset(entry / 5) + ", 0.5, {"weights": "w"}),
        ("strata", "Surv(time, cause) ~ strata(site) + ", 0.5, {}),
        ("entry", "Surv(entry, time, cause) ~ ", 0.5, {}),
        ("unpenalized", "Surv(time, cause) ~ ", 1, {}),
    ],
)
def test_against_glmnet(cohort, reference, name, formula, L1_wt, options):
    R = reference("penalties")
    model = crm.CoxPH.from_formula(formula + TERMS, cohort, ties="breslow", **options)
    res = model.fit_regularized(R["alphas"][-1], L1_wt, "z" if name == "unpenalized" else None, alphas=R["alphas"])
    assert_allclose([res.at(alpha).params for alpha in R["alphas"]], R[name], atol=1e-8)
    assert_allclose(res.path, R[name], atol=2e-4)
    assert ((res.path == 0) == (np.array(R[name]) == 0)).all(axis=None)


def test_cross_validation_against_glmnet(cohort, reference):
    R = reference("penalties")["cv"]
    model = crm.CoxPH.from_formula(f"Surv(time, cause) ~ {TERMS}", cohort)
    res = model.fit_regularized(alphas=R["alphas"], cv=np.arange(1, 401) % 5)
    assert_allclose(res.cv_error.deviance, R["deviance"], atol=1e-4)
    assert_allclose(res.cv_error.se, R["se"], atol=1e-4)
    assert_allclose([res.alpha, res.alpha_min, res.alpha_1se], [R["min"], R["min"], R["one_se"]])
    assert res.at("1se").alpha == res.alpha_1se
    assert_allclose(model.fit_regularized(0.1).path.index[0], R["alphas"][0])


@pytest.mark.parametrize("L1_wt", [1, 0.3, 0])
@pytest.mark.parametrize(
    ("kind", "formula", "options"),
    [
        (crm.FineGray, "Surv(time, cause) ~ strata(s) + offset(o)", {"weights": "w", "cengroup": "site"}),
        (crm.FineGray, "Surv(entry, time + 1, cause) ~ 1", {"ties": "efron", "freq_weights": "freq"}),
        (crm.FineGray, "Surv(time, cause) ~ 1", {"cenmodel": "x"}),
        (crm.CoxPH, "Surv(entry, time + 1, cause) ~ strata(s)", {"weights": "w"}),
        (crm.CauseSpecific, "Surv(time, cause) ~ offset(o)", {"shared": "x"}),
    ],
)
@pytest.mark.filterwarnings("ignore::crmodels.DataWarning")
def test_the_conditions_for_a_minimum(kind, formula, options, L1_wt):
    """The score is that of an ordinary fit, by running sums of the covariates, which the penalised fit does not use."""
    d = random_cohort(1, n=150)
    model = kind.from_formula(f"{formula} + x + z + x:z + family + I(x**2)", d, **options)
    res = model.fit_regularized(0.01, L1_wt, unpenalized="z", alphas=[0.1, 0.03])
    weights = (
        d[options.get("weights", options.get("freq_weights"))] if {"weights", "freq_weights"} & {*options} else None
    )
    columns = {"x": d.x, "z": d.z, "x:z": d.x * d.z, "family": d.family, "I(x ** 2)": d.x**2}
    names = [name.split(":cause")[0] for name in model.exog_names]
    sd = spreads(np.column_stack([columns[name] for name in names]), weights)
    n, alpha = len(d) if weights is None else weights.sum(), np.where(np.array(names) == "z", 0, 0.01)
    assert violation(model.score(res.params), res.params, sd, n, alpha, L1_wt) < 1e-10
    assert_allclose(res.llf, model.loglike(res.params))


def test_a_column_that_varies_is_scaled_within_the_risk_sets(cohort):
    model = crm.FineGray.from_formula("Surv(time, cause) ~ x + z + tt(x, log(t)) + tt(z)", cohort)
    res = model.fit_regularized(0.01, alphas=[0.1])
    within = np.sqrt(np.diag(model.information(np.zeros(4))) / model.n_events)
    sd = np.append(cohort[["x", "z"]].std(ddof=0), within[2:])
    assert violation(model.score(res.params), res.params, sd, 400, 0.01, 1) < 1e-10
    at_these = model.fit(res.params, maxiter=0)
    assert_allclose(res.predict(cohort[:3], [1, 4]), at_these.predict(cohort[:3], [1, 4]))


def wide(n, p, correlation=0.3):
    rng = np.random.default_rng(0)
    X = np.sqrt(1 - correlation) * rng.normal(size=(n, p)) + np.sqrt(correlation) * rng.normal(size=(n, 1))
    d = crm.simulate.finegray(pd.DataFrame({"x": X[:, :3] @ [1, -1, 1]}), {"x": 1}, p=0.6, censoring=0.2, rng=rng)
    return X, d


@pytest.mark.parametrize(("L1_wt", "max_dense"), [(1, 1500), (0.5, 1500), (0.5, 0), (0, 0)])
def test_the_whole_path_with_more_columns_than_rows(monkeypatch, L1_wt, max_dense):
    monkeypatch.setattr(elastic_net, "MAX_DENSE", max_dense)
    monkeypatch.setattr(elastic_net, "SPARE_COLUMNS", 3)  # so that screening makes mistakes
    X, d = wide(60, 200)
    model = crm.FineGray(d.time, X, d.cause)
    res = model.fit_regularized(0.01, L1_wt, alphas=np.geomspace(0.5, 0.02, 8))
    for alpha, params in res.path.iterrows():
        assert violation(model.score(params), params, X.std(axis=0), 60, alpha, L1_wt) < 1e-3 * alpha
    assert violation(model.score(res.params), res.params, X.std(axis=0), 60, 0.01, L1_wt) < 1e-10


@pytest.mark.slow
def test_no_square_matrix_is_made():
    X, d = wide(40, 4000)
    model = crm.CauseSpecific(d.time, X, d.cause)
    tracemalloc.start()
    model.fit_regularized(0.1, alphas=[20])
    ridge = model.fit_regularized(10, 0, alphas=[20])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 8000**2 / 10
    assert 0 < ridge.predict(X[:2], 1).to_numpy().min() < 1
    with pytest.raises(crm.InputError, match=r"8,000 numbers.*use fit_regularized"):
        model.fit()


def test_a_long_sum_of_columns_reads_as_a_short_one(cohort):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 200))).add_prefix("gene + ")
    d = pd.concat([cohort, X], axis=1)
    terms = " + ".join(["x", *(f"`{name}`" for name in X), "g", "x", "strata(site)", "offset(w)"])
    quick, slow = (crm.CoxPH.from_formula(f"Surv(time, cause) ~ {right}", d) for right in (terms, f"({terms})"))
    assert quick.exog_names == slow.exog_names
    assert quick.loglike(np.full(203, 0.01)) == slow.loglike(np.full(203, 0.01))


def test_a_vanishing_penalty_gives_the_ordinary_fit(cohort):
    model = crm.CauseSpecific.from_formula("Surv(entry, time, cause) ~ x + g + strata(site)", cohort)
    res, plain = model.fit_regularized(1e-10, 0.5, alphas=[0.01]), model.fit()
    assert_allclose(res.params, plain.params, atol=1e-7)
    assert_allclose(
        res.predict(cohort[:5], [1, 3], failcode=2), plain.predict(cohort[:5], [1, 3], failcode=2), atol=1e-7
    )
    assert_allclose(res.baseline_cumhaz([1, 3]), plain.baseline_cumhaz([1, 3]), rtol=1e-6)


def test_an_overwhelming_penalty_leaves_the_unpenalised_fit(cohort):
    res = crm.FineGray.from_formula("Surv(time, cause) ~ x + g + z", cohort).fit_regularized(10, unpenalized="g")
    plain = crm.finegray("Surv(time, cause) ~ g", cohort)
    assert res.selected == list(plain.params.index)
    assert_allclose(res.predict({"g": "a"}, [1, 3]), plain.predict({"g": "a"}, [1, 3]))


@pytest.mark.parametrize("kind", [crm.FineGray, crm.CoxPH])
def test_what_must_change_nothing(cohort, kind):
    def fit(data, left="Surv(time, cause)", **options):
        return (
            kind.from_formula(f"{left} ~ x + z + w + g", data, **options).fit_regularized(0.02, 0.7, alphas=[1]).params
        )

    plain = fit(cohort)
    assert_allclose(fit(cohort.assign(x=cohort.x * 1e6, w=cohort.w + 1e5)) * [1, 1, 1e6, 1, 1], plain, atol=1e-8)
    assert_allclose(fit(cohort[::-1], weights=np.full(400, 7.0)), plain, atol=1e-8)
    split = split_rows(cohort.assign(start=0.0), 1.0, "start", "time")
    assert_allclose(fit(split, "Surv(start, time, cause)", id="id"), plain, atol=1e-8)
    repeated = cohort.loc[cohort.index.repeat(cohort.freq)]
    assert_allclose(fit(cohort, freq_weights="freq"), fit(repeated), atol=1e-8)


def test_aliased_constant_and_separating_columns(cohort):
    d = cohort.assign(twin=2 * cohort.x, one=0.1, never=1 * (cohort.cause == 0))
    alone = crm.CoxPH.from_formula("Surv(time, cause) ~ x + never", d).fit_regularized(0.005).params
    model = crm.CoxPH.from_formula("Surv(time, cause) ~ x + twin + one + never", d)
    lasso, ridge = model.fit_regularized(0.005), model.fit_regularized(0.005, 0)
    assert_allclose([lasso.params.x + 2 * lasso.params.twin, lasso.params.never], alone, rtol=1e-7)
    assert_allclose(ridge.params.x, 2 * ridge.params.twin)
    assert lasso.params.one == ridge.params.one == 0
    assert "Constant, and so left at zero: 'one'." in str(lasso)
    with pytest.raises(crm.InputError, match="No finite estimate for 'never' without a penalty"):
        model.fit_regularized(0.005, unpenalized="never")
    with pytest.raises(crm.InputError, match="'twin' is a linear combination of 'x'"):
        model.fit_regularized(0.005, unpenalized=["x", "twin"])


@pytest.mark.slow
def test_the_truth_is_found_among_noise():
    """Strong effects, and five times as many columns as rows."""
    X, d = wide(200, 1000, correlation=0)
    res = crm.FineGray(d.time, X, d.cause).fit_regularized("1se", cv=5, alphas=np.geomspace(0.3, 0.04, 12))
    assert res.selected[:3] == ["x1", "x2", "x3"]
    assert len(res.selected) < 10
    assert list(np.sign(res.params[:3])) == [1, -1, 1]
