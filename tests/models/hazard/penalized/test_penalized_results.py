"""What a penalised result offers, and what it refuses."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import split_rows
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import crmodels as crm
from crmodels.models.base.folds import draw_folds
from crmodels.models.hazard.penalized.tuning import held_out

LEFT = "Surv(time, cause)"
FORMULA = f"{LEFT} ~ x + z + g + w + rcs(freq + w, 3)"
ALPHAS = np.geomspace(0.2, 0.002, 7)


@pytest.fixture
def model(cohort):
    return crm.FineGray.from_formula(FORMULA, cohort)


@pytest.fixture
def res(model):
    return model.fit_regularized(cv=4, alphas=ALPHAS)


def test_the_path_and_the_choice(model):
    res = model.fit_regularized(cv=3, unpenalized="w")
    assert res.path.shape == (100, 7)
    assert list(res.cv_error.n_nonzero.iloc[:2]) == [1, 2]
    assert res.alpha == res.cv_error.deviance.idxmin() < res.alpha_1se
    assert_allclose(res.path.loc[res.alpha], res.params, rtol=0)
    assert_allclose(res.params, model.fit_regularized(res.alpha, unpenalized="w").params, atol=1e-9)
    assert res.selected == list(res.params.index[res.params != 0])


def test_the_folds_depend_on_the_seed_and_not_on_the_workers(model, res):
    joblib = pytest.importorskip("joblib")
    with joblib.parallel_config("threading"):
        assert_frame_equal(
            model.fit_regularized(cv=4, alphas=ALPHAS, n_jobs=2).cv_error, res.cv_error, check_exact=True
        )
    assert not np.allclose(model.fit_regularized(cv=4, alphas=ALPHAS, rng=1).cv_error.se, res.cv_error.se)


def test_the_deviance_is_that_of_fits_to_the_other_folds(cohort):
    formula, folds = f"{LEFT} ~ x + z + w", cohort.family % 3
    whole = crm.FineGray.from_formula(formula, cohort, weights="w")
    deviance = 0
    for fold in range(3):
        others = crm.FineGray.from_formula(formula, cohort[folds != fold], weights="w")
        params = others.fit_regularized(0.02).params
        deviance -= 2 * (whole.loglike(params) - others.loglike(params))
    found = whole.fit_regularized(cv=folds, alphas=[0.02]).cv_error.deviance
    assert_allclose(found, deviance / cohort.w[cohort.cause == 1].sum(), rtol=1e-5)


def test_clusters_stay_together_and_frequencies_are_dealt_out(cohort):
    clustered = crm.CoxPH.from_formula(f"{LEFT} ~ x + z + cluster(family)", cohort).fit_regularized(cv=3, alphas=ALPHAS)
    for fold in held_out(clustered.model.spec.rows, clustered._penalty):
        assert not set(cohort.family[fold]) & set(cohort.family[~fold])
    with pytest.raises(crm.InputError, match="must stay together"):
        clustered.model.fit_regularized(cv="g")

    counted = crm.CoxPH.from_formula(f"{LEFT} ~ x + z", cohort, freq_weights="freq").fit_regularized(
        cv=3, alphas=[0.01]
    )
    subjects = np.array(held_out(counted.model.spec.rows, counted._penalty)) * cohort.freq.to_numpy()
    assert_allclose(subjects, subjects.round(), atol=1e-12)
    assert_allclose(subjects.sum(axis=0), cohort.freq)
    assert (subjects > 0).sum(axis=0).max() == 3


def test_folds_without_events(cohort):
    res = crm.CoxPH.from_formula(f"{LEFT} ~ x + z", cohort[:40]).fit_regularized(cv=20, alphas=[0.1])
    assert res.n_events < 20
    assert np.isfinite(res.cv_error).all(axis=None)


def test_a_minimum_beyond_the_path_is_said(model):
    with pytest.warns(
        crm.ConvergenceWarning, match="still falling at the least penalty, 0.05, and the coefficient of 'x'"
    ):
        model.fit_regularized(cv=3, alphas=[0.1, 0.05])
    with pytest.warns(crm.ConvergenceWarning, match="least at the greatest penalty"):
        model.fit_regularized(cv=3, alphas=[0.02, 1e-4])


@pytest.mark.parametrize("age", [700, 7000])
def test_an_outlier_that_decides_the_penalty_is_said(mgus2, age):
    model = crm.CoxPH.from_formula(f"{LEFT} ~ age + hgb", mgus2.assign(age=mgus2.age.mask(mgus2.index == 5, age)), 2)
    with pytest.warns(crm.DataWarning, match="One fold decides the penalty"):
        model.fit_regularized(cv=3, alphas=[1, 0.1, 0.01])


def test_a_level_without_events_is_said():
    d = crm.datasets.load("melanoma")
    model = crm.CoxPH.from_formula("Surv(time, status) ~ I(age < 40) + sex + thickness", d, 3, cencode=2)
    with pytest.warns(crm.ConvergenceWarning, match=r"age < 40.*never settle"):
        model.fit_regularized(cv=3, alphas=np.geomspace(0.04, 1e-6, 20))


def test_what_was_not_selected_is_not_needed(cohort):
    d = cohort.assign(noise=np.sin(cohort.index)).assign(noise=lambda d: d.noise.mask(d.index % 9 == 0))
    res = crm.CauseSpecific.from_formula(f"{LEFT} ~ x + noise", d).fit_regularized(0.08)
    assert not any("noise" in name for name in res.selected)
    for new in (d[::-1], d.drop(columns="noise")):
        assert crm.evaluate(res, LEFT, new, 2).risks.shape[1] == 400
    assert crm.evaluate(res, LEFT, d, 2, cv=2).risks.shape[1] == res.nobs
    with pytest.raises(crm.InputError, match="no result for one cause"):
        res[1]

    rows = split_rows(cohort.assign(start=0.0), 1.0, "start", "time").assign(noise=lambda d: np.sin(d.index))
    res = crm.CauseSpecific.from_formula("Surv(start, time, cause) ~ x + noise", rows, id="id").fit_regularized(0.08)
    assert 0 < res.predict({"x": 0}, 2).iloc[0, 0] < 1


def test_an_empty_model_has_no_corrected_intervals(cohort, res):
    with pytest.warns(crm.DataWarning) as said:
        crm.evaluate(res.at(5), LEFT, cohort, 2, bootstrap=10)
    assert any("no valid intervals" in str(each.message) for each in said)


def test_names_that_differ_by_a_space(cohort):
    exog = pd.DataFrame({"a b": cohort.x, "ab": cohort.z})
    assert crm.CoxPH(cohort.time, exog, cohort.cause).fit_regularized(5, unpenalized="a b").selected == ["a b"]


def test_predictions_are_those_at_its_coefficients(cohort, model, res):
    assert 0 < len(res.selected) < 7
    at_these = model.fit(res.params, maxiter=0)
    for which in ("cif", "cumhaz", "linear"):
        assert_allclose(res.predict(cohort[:9], [1, 3], which), at_these.predict(cohort[:9], [1, 3], which))
    assert res.at(0.08).predict({"x": 1.0}, 2).shape == (1, 1)  # the others are not needed


def test_refit_keeps_whole_terms_and_says_what_it_ignores(cohort):
    d = cohort.assign(g=cohort.g.mask((cohort.cause == 1) & (cohort.x > 1), "b"))
    res = crm.FineGray.from_formula(FORMULA, d).fit_regularized(0.05)
    assert res.selected == ["g[T.b]", "x", "z"]
    refit = res.refit(cov_type="nonrobust")
    plain = crm.finegray(f"{LEFT} ~ g + x + z", d, cov_type="nonrobust")
    assert_frame_equal(refit.summary_frame(), plain.summary_frame())
    for shown in (refit, refit.table(), crm.compare([refit, plain]), pickle.loads(pickle.dumps(refit))):
        assert "ignore the selection" in " ".join(str(shown).split())
    with pytest.raises(crm.InputError, match="selected again"):
        crm.evaluate(refit, LEFT, d, 2, cv=3)


def test_evaluate_chooses_the_penalty_again(cohort, model):
    grid = np.geomspace(0.15, 0.01, 12)
    res = model.fit_regularized(cv=3, alphas=grid)
    ev = crm.evaluate(res, LEFT, cohort, 2, cv=2, rng=5)
    outer = draw_folds(res.model.spec.rows, 2, 5)
    inner = np.argmax(held_out(res.model.spec.rows, res._penalty), axis=0)
    alphas = set()
    for fold in range(2):
        again = crm.FineGray.from_formula(FORMULA, cohort[outer != fold])
        again = again.fit_regularized(cv=inner[outer != fold], alphas=grid)
        assert_allclose(ev.risks[0][outer == fold], again.predict(cohort[outer == fold], 2), rtol=1e-6)
        alphas.add(again.alpha)
    assert alphas != {res.alpha}


def test_a_bootstrap_sample_is_fitted_as_its_rows_are(cohort, res):
    counts = np.random.default_rng(0).poisson(size=400)
    drawn = cohort.loc[cohort.index.repeat(counts)]
    inner = np.argmax(held_out(res.model.spec.rows, res._penalty), axis=0).repeat(counts)  # copies stay together
    expected = crm.FineGray.from_formula(FORMULA, drawn).fit_regularized(cv=inner, alphas=ALPHAS)
    assert_frame_equal(res._refitted(1.0 * counts).cv_error, expected.cv_error)


def test_summary(res):
    text = " ".join(str(res).split())
    assert f"Not zero: {len(res.selected)} of 7" in text
    assert "P>|z|" not in text
    assert "<table" in res._repr_html_()
    assert "Not zero: 0 of 7" in " ".join(str(res.at(5)).split())
    assert_allclose(res.summary_frame().standardized.x, res.params.x * res.model.exog[:, 2].std())


def test_plots(res):
    ax = res.plot_path()
    assert ax.get_legend().get_texts()[0].get_text() == "x"
    line = next(line for line in ax.lines if line.get_label() == "x")
    assert_allclose(line.get_ydata() / res.model.exog[:, 2].std(), res.path.x)
    assert_allclose(res.plot_path("error").lines[0].get_ydata(), res.cv_error.deviance)
    res.model.fit_regularized(5).plot_path().figure.canvas.draw()


def test_saving_without_the_rows(cohort, model):
    res = model.fit_regularized(cv="g", alphas=ALPHAS)
    whole, bare = pickle.loads(pickle.dumps(res)), copy.copy(res)
    bare.remove_data()
    bare = pickle.loads(pickle.dumps(bare))
    assert bare._penalty.folds is None
    for loaded in (whole, bare):
        assert str(loaded) == str(res)
        assert_frame_equal(loaded.predict(cohort, 2), res.predict(cohort, 2))
    assert_allclose(whole.at("1se").params, res.at("1se").params)
    with pytest.raises(crm.InputError, match="remove_data"):
        bare.refit()


@pytest.mark.parametrize("name", ["bse", "pvalues", "conf_int", "get_prediction"])
def test_there_is_no_inference(res, name):
    with pytest.raises(AttributeError, match=r"no standard errors.*refit"):
        getattr(res, name)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0}, r"Use fit\(\)"),
        ({"alpha": -1}, "above 0"),
        ({"alpha": [0.1, 0.2]}, "alphas="),
        ({"alpha": "best"}, "'min' or '1se'"),
        ({"L1_wt": 2}, "at most 1"),
        ({"unpenalized": "age"}, "'age', which is no term"),
        ({"unpenalized": [0]}, "must name terms"),
        ({"unpenalized": ["x", "z", "g", "w", "rcs(freq+w,3)"]}, "no coefficient to penalise"),
        ({"cv": 1}, "from 3 to 400"),
        ({"cv": None}, "from 3 to 400"),
        ({"cv": "site"}, "at least 3 folds"),
        ({"cv": [1, 2]}, "one value for each of the 400 rows"),
        ({"alphas": [0.1, 0]}, "positive"),
        ({"alphas": range(10**9)}, "up to 1,000"),
        ({"rng": "a"}, "rng must be"),
        ({"method": "l1"}, "'elastic_net'"),
    ],
)
def test_bad_arguments(model, options, message):
    with pytest.raises(crm.InputError, match=message):
        model.fit_regularized(**options)


def test_what_cannot_be_cross_validated(cohort):
    d = cohort.assign(cause=cohort.cause.mask(cohort.index == 0, 4))
    model = crm.CauseSpecific.from_formula(f"{LEFT} ~ x", d)
    with pytest.raises(crm.InputError, match="events of each cause in two folds"):
        model.fit_regularized(cv=3, alphas=[0.1])
    with pytest.raises(crm.InputError, match="not cross-validated"):
        model.fit_regularized(0.1).at("1se")
    with pytest.raises(crm.InputError, match="No penalised column can have an effect"):
        crm.CoxPH.from_formula(f"{LEFT} ~ I(site * 2) + strata(site)", d).fit_regularized()
