"""Rubin's rules against mice, and against their formulas; and what is refused."""

import copy
import itertools
import json
import pickle
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import crmodels as crm

REFERENCE = Path(__file__).parents[2] / "reference"
MICE = json.loads((REFERENCE / "pool.json").read_text())
Y = "Surv(time, cause) ~ "
F = Y + "g + x + z"
NEW = pd.DataFrame({"g": ["a", "c", "b"], "x": [0.5, -1, np.nan], "z": [1, 0, 0]})
MODELS = {
    "finegray": crm.finegray,
    "cause_specific": crm.cause_specific,
    "shared": partial(crm.cause_specific, shared="x"),
    "parametric": crm.parametric,
    "pseudo": partial(crm.pseudo_regression, times=[1, 3]),
}


@pytest.fixture(scope="module")
def imputed():
    """The six data sets that mice made."""
    sets = [pd.read_csv(REFERENCE / "cohort.csv") for _ in range(6)]
    for (k, data), column in itertools.product(enumerate(sets), "xg"):
        data.loc[MICE["rows"][column], column] = MICE["values"][column][k]
    return sets


@pytest.fixture(scope="module")
def pooled(imputed):
    return crm.pool(crm.finegray(F, data) for data in imputed[:3])


def rubin(estimates, ses, df_complete):
    """The mean, its standard error and Barnard and Rubin's degrees of freedom, as in the textbook."""
    m, between = len(estimates), np.var(estimates, axis=0, ddof=1)
    total = np.mean(np.square(ses), axis=0) + (1 + 1 / m) * between
    share = (1 + 1 / m) * between / total
    old, observed = (m - 1) / share**2, (df_complete + 1) / (df_complete + 3) * df_complete * (1 - share)
    return np.mean(estimates, axis=0), np.sqrt(total), old * observed / (old + observed)


def assert_is_mice(res, expected):
    table = res.summary_frame()
    for name in ("coef", "se", "t", "pvalue", "df", "fmi"):
        assert_allclose(table[name], expected[name], rtol=1e-8)
    assert_allclose(np.exp(res.conf_int().T), np.exp([expected["lower"], expected["upper"]]), rtol=1e-8)


def assert_is_d1(test, expected):
    assert_allclose([getattr(test, name) for name in expected], list(expected.values()), rtol=1e-8)


# Coefficients and tests


@pytest.mark.parametrize("cause", [1, 2])
def test_cox_models_agree_with_mice(imputed, cause):
    fits, expected = [crm.coxph(F, data, failcode=cause) for data in imputed], MICE["causes"][cause - 1]
    res = crm.pool(fits)
    assert_is_mice(res, expected)
    assert_is_d1(res.wald_test("g[T.b] = 0, g[T.c] = 0"), expected["g"])
    assert_is_d1(res.wald_test("g[T.b] = 0, g[T.c] = 0, g[T.b] = g[T.c], x = 0"), expected["g_and_x"])
    assert_is_d1(crm.pool(fits, df_complete=np.inf).wald_test(np.eye(4)[:2]), expected["large"])
    assert_allclose(res.wald_test_terms().table.pvalue, [expected["g"]["pvalue"], *expected["pvalue"][2:]], rtol=1e-8)
    table = res.table().summary_frame().dropna(subset="se").query("level != 'a'")
    assert_allclose(table.lower, np.exp(expected["lower"]), rtol=1e-8)
    assert_allclose(table.pvalue, [expected["g"]["pvalue"]] * 2 + expected["pvalue"][2:], rtol=1e-8)
    assert_allclose(crm.compare([res]).summary_frame().upper, np.exp(expected["upper"]), rtol=1e-8)


def test_three_imputations_agree_with_mice(imputed):
    fits = [crm.coxph(F, data) for data in imputed[:3]]
    assert_is_mice(crm.pool(fits), MICE["three"])
    assert_is_d1(crm.pool(fits, df_complete=np.inf).wald_test(np.eye(4)[:2]), MICE["three"]["large"])
    assert 2 < crm.pool(fits).wald_test(np.eye(4)[:2]).df_denom < MICE["three"]["large"]["df_denom"]
    assert 0 < crm.pool(fits * 2, df_complete=3).wald_test(np.eye(4)[:2]).df_denom < 3  # where Reiter's is undefined


def test_each_cause_of_a_joint_model_agrees_with_mice(imputed):
    res = crm.pool(crm.cause_specific(F, data) for data in imputed)
    for cause, expected in enumerate(MICE["causes"], 1):
        assert_is_mice(res[cause], expected)
        assert_allclose(res.pvalues.filter(like=f"cause[{cause}]"), expected["pvalue"], rtol=1e-8)


def test_a_combination_has_its_own_degrees_of_freedom(pooled):
    hypotheses = "g[T.b] - g[T.c] = 0.1, x + z = 0"
    own = [fit.t_test(hypotheses) for fit in pooled.fits]
    mean, se, df = rubin([each.effect for each in own], [each.sd for each in own], pooled.n_events - 4)
    test = pooled.t_test(hypotheses)
    assert_allclose(test.pvalue, 2 * stats.t.sf(abs(mean - [0.1, 0]) / se, df))
    assert_allclose(test.conf_int(0.1).T, stats.t.interval(0.9, df, mean, se))
    assert_allclose(pooled.wald_test("x + z = 0").pvalue, test.pvalue[1])
    assert_allclose(pooled.t_test_pairwise("g").result_frame["P>|t|"][:2], pooled.pvalues[:2])
    curve = pooled.ratio_curve("x", 1, 0)
    assert_allclose(curve.loc[0, ["lower", "upper"]].astype(float), np.exp(pooled.conf_int().loc["x"]))


def test_linearity_is_a_pooled_test(imputed):
    res = crm.pool(crm.coxph(Y + "rcs(x, knots=[-1, 0, 0.5, 1])", data) for data in imputed[:4])
    test = res.wald_test(np.eye(3)[1:])
    assert_allclose(res.test_linearity().iloc[0], [test.statistic, 2, test.df_denom, test.pvalue])


def test_clusters_bound_the_degrees_of_freedom(imputed):
    fits = [crm.coxph(F + " + cluster(k)", data.assign(k=data.index % 40)) for data in imputed[:3]]
    assert_allclose(crm.pool(fits).df, crm.pool(fits, df_complete=39).df)


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_model(imputed, name):
    fits = [MODELS[name](F, data) for data in imputed[:3]]
    res = crm.pool(iter(fits), df_complete=50)
    expected = rubin([fit.params for fit in fits], [fit.bse for fit in fits], 50)
    assert_allclose([res.params, res.bse, res.df], expected)

    own = [fit.get_prediction(NEW, [3, 1]) for fit in fits]
    prediction = res.get_prediction(NEW, [3, 1])
    mean, se, df = rubin([each.estimate for each in own], [each.se for each in own], 50)
    assert_allclose([prediction.estimate, prediction.se, prediction.df], [mean, se, df])
    assert_allclose(res.predict(NEW, [3, 1]), mean)
    assert_allclose(prediction.summary_frame(conf_type="plain").upper, (mean + stats.t.isf(0.025, df) * se).ravel())

    assert "Pooled over 3 imputations" in str(res.table())
    assert not re.search("ikelihood:|chi2|Concordance|AIC", str(res))
    for twin in (pickle.loads(pickle.dumps(res)), copy.deepcopy(res)):
        assert_frame_equal(twin.summary_frame(), res.summary_frame())
    assert str(pickle.loads(pickle.dumps(prediction))) == str(prediction)


@pytest.mark.parametrize("name", ["shared", "parametric"])
def test_a_cause_has_the_numbers_of_the_joint_model(imputed, name):
    res = crm.pool(MODELS[name](F, data) for data in imputed[:2])
    part = res[2].pvalues
    assert_allclose(part, [res.pvalues.get(f"{key}:cause[2]", res.pvalues.get(key)) for key in part.index])


# Risks


def test_standardised_risks_and_their_contrasts(pooled):
    own, df_complete = [fit.standardize("g", [3, 1]) for fit in pooled.fits], pooled.n_events - 4
    res = pickle.loads(pickle.dumps(pooled.standardize("g", [3, 1])))
    for read in (lambda each: each.summary_frame(), lambda each: each.contrast(reference="b")):
        tables, table = [read(each) for each in own], read(res)
        mean, se, df = rubin([each.estimate for each in tables], [each.se for each in tables], df_complete)
        assert_allclose(table[["estimate", "se", "df"]].T, [mean, se, df])
    assert_allclose(table[["lower", "upper"]].T, stats.t.interval(0.95, df, mean, se))
    assert_allclose(table.pvalue, 2 * stats.t.sf(abs(mean) / se, df))

    # The ratio of the means is the mean of the logarithms to first order only.
    ratios, ratio = [each.contrast("ratio") for each in own], res.contrast("ratio")
    logs, ses = [np.log(each.estimate) for each in ratios], [each.se / each.estimate for each in ratios]
    mean, se, df = rubin(logs, ses, df_complete)
    assert_allclose(np.log(ratio[["lower", "upper"]].T), stats.t.interval(0.95, df, mean, se), atol=0.03)


def test_probabilities_sum_to_one_and_take_the_df_of_their_cause(imputed):
    res = crm.pool(crm.cause_specific(F, data) for data in imputed[:2])
    total = sum(res.predict(NEW[:2], 3, failcode=cause) for cause in res.causes) + res.predict(NEW[:2], 3, "survival")
    assert_allclose(total, 1)
    own = [fit.get_prediction(NEW[:2], 3, failcode=2) for fit in res.fits]
    *_, df = rubin([each.estimate for each in own], [each.se for each in own], MICE["causes"][1]["df_complete"])
    assert_allclose(res.get_prediction(NEW[:2], 3, failcode=2).df, df)
    at_ends = res.get_prediction(NEW[:1], [0, 1e6]).summary_frame()[["estimate", "lower", "upper", "fmi"]]
    assert_allclose(at_ends, [[0] * 4, [np.nan] * 4])


def test_a_warning_of_every_imputation_comes_once(imputed):
    res = crm.pool(crm.pseudo_regression(F, data, 3, link="identity") for data in imputed[:3])
    with pytest.warns(crm.DataWarning, match="In 3 of the 3 imputations: The identity link") as caught:
        res.predict(NEW[:1].assign(x=50), 3)
    assert len(caught) == 1


def test_evaluate_scores_the_mean_risks(pooled, cohort):
    ev = crm.evaluate([pooled, pooled.predict(cohort, 3)], "Surv(time, cause)", cohort, 3)
    assert_allclose(*ev.auc.estimate[-2:])
    assert "flatters. Pass new data." in " ".join(ev.summary().notes)
    with pytest.raises(crm.InputError, match="saw every row's outcome"):
        crm.evaluate(pooled, "Surv(time, cause)", cohort, 3, cv=3)


def test_curves_are_drawn_with_the_mean_of_the_fits(pooled, cohort):
    def drawn(model):
        lines = crm.cuminc(Y + "z", cohort).plot(model=model).lines
        return np.concatenate([line.get_ydata() for line in lines])

    assert_allclose(drawn(pooled), np.mean([drawn(fit) for fit in pooled.fits], axis=0))


# Tables


def test_a_table_has_mean_counts_and_pooled_unadjusted_fits(pooled, imputed):
    table = pooled.table(univariable=True).summary_frame().query("term == 'g'")
    assert_allclose(table.nobs, sum(data.groupby("g").size() for data in imputed[:3]) / 3)
    assert_allclose(table.n_events, sum(data.query("cause == 1").groupby("g").size() for data in imputed[:3]) / 3)
    alone = crm.pool(crm.finegray(Y + "g", data) for data in imputed[:3]).table().summary_frame()
    for name in ("estimate", "lower", "upper", "pvalue"):
        assert_allclose(table[f"unadjusted_{name}"], alone[name])
    assert pooled.plot().get_xscale() == "log"


def test_subjects_with_several_rows_count_once(imputed):
    def fit(data):
        early, late = data.assign(start=0, time=data.time / 2, cause=0), data.assign(start=data.time / 2)
        rows = pd.concat([early, late]).reset_index(names="id")
        return crm.coxph("Surv(start, time, cause) ~ g + pd.qcut(w, 3)", rows, id="id")

    table = crm.pool(map(fit, imputed[:2])).table().summary_frame()
    assert_allclose(table.nobs, sum(fit(data).table().summary_frame().nobs for data in imputed[:2]) / 2)


def test_causes_may_be_imputed(cohort):
    swapped = cohort.cause.replace({1: 2})
    sets = [cohort.assign(cause=cohort.cause.mask(cohort.index % 9 == k, swapped)) for k in range(3)]
    res = crm.pool(crm.finegray(F, data) for data in sets)
    assert res.n_events == round(np.mean([sum(data.cause == 1) for data in sets]))
    with pytest.raises(crm.InputError, match="Pass times="):
        res.predict(NEW)


def test_removing_the_data_leaves_the_callers_fits(imputed, tmp_path):
    fits = [crm.finegray(F, data) for data in imputed[:2]]
    res = crm.pool(dict(enumerate(fits)))
    summary, risks = str(res), res.predict(NEW, 2)
    res.save(tmp_path / "pooled", remove_data=True)
    loaded = crm.load(tmp_path / "pooled")
    assert all(fit.model.spec.sample is None for fit in [loaded, *loaded.fits])
    assert all(fit.model.spec.sample for fit in fits)
    assert str(loaded) == summary
    assert_frame_equal(loaded.predict(NEW, 2), risks)


# Refusals


@pytest.mark.parametrize(
    "term",
    [
        "rcs(x, 4)",
        "ns(exp(x), df=3)",
        "bs(x, df=4, degree=2)",
        "cr(x, df=3, constraints='center')",
        "center(x)",
        "scale(x - 50)",
        "I(center(x) ** 2)",
    ],
)
def test_the_advice_on_knots_and_centres_works(imputed, term):
    fits = [crm.coxph(f"{Y} z + {term}", data) for data in imputed[:3]]
    with pytest.raises(crm.InputError, match="from each data set") as refusal:
        crm.pool(fits)
    fixed = re.search(r"In its place write (.*)\.$", str(refusal.value))[1]
    res = crm.pool(crm.coxph(f"{Y} z + {fixed}", data) for data in imputed[:3])
    assert res.df_model == fits[0].df_model
    assert_allclose(res.fits[0].llf, fits[0].llf, atol=0.01)


def test_knots_of_a_complete_column_are_the_same_in_all(imputed):
    assert crm.pool(crm.coxph(Y + "x + rcs(w, 3) + scale(freq)", data) for data in imputed[:2]).df_model == 4


@pytest.mark.parametrize(
    ("second", "reason"),
    [
        (lambda d: crm.finegray(F, d), "kind: 'CoxPHResults' in fit 1, but 'FineGrayResults' in fit 2"),
        (lambda d: crm.coxph(F, d, failcode=2), "cause of interest"),
        (lambda d: crm.coxph(F, d.replace({"cause": {3: 2}})), "their causes"),
        (lambda d: crm.coxph(F, d[1:]), "number of rows: 400 in fit 1, but 399"),
        (lambda d: crm.coxph(F, d.sample(frac=1, replace=True, random_state=0)), "rows' times"),
        (lambda d: crm.coxph(Y + "g + x", d), "terms"),
        (lambda d: crm.coxph(F + " + strata(site)", d), "strata"),
        (lambda d: crm.coxph(F + " + offset(w)", d), "offsets"),
        (lambda d: crm.coxph(F, d.replace({"g": {"c": "b"}})), "levels of g"),
        (lambda d: crm.coxph(F, d.assign(g=pd.Categorical(d.g, ["b", "a", "c"]))), "the first is the reference"),
        (lambda d: crm.coxph(F, d, ties="breslow"), "ties"),
        (lambda d: crm.coxph(F, d, weights="w"), "weights"),
        (lambda d: crm.coxph(F, d, cov_type="robust"), "covariance"),
        (lambda d: crm.CoxPH.from_formula(F, d).fit(maxiter=0), "Fit 2 has not converged"),
        (lambda d: crm.cuminc(Y + "g", d), "Number 2 is CumIncResults"),
        (lambda d: d, "Number 2 is DataFrame"),
    ],
)
def test_fits_that_differ_are_refused(imputed, second, reason):
    fits = [crm.coxph(F, imputed[0]), second(imputed[1])]
    with pytest.raises(crm.InputError, match=reason):
        crm.pool(fits)


def test_hidden_differences_are_refused(imputed):
    def fits(term, values):
        return [crm.coxph(Y + term, data, eval_env={"k": k}) for data, k in zip(imputed, values, strict=False)]

    with pytest.raises(crm.InputError, match="depends on the other rows"):
        crm.pool(fits("I(x / x.std())", [0, 0]))
    with pytest.raises(crm.InputError, match="a value of yours"):
        crm.pool(fits("I(x > k)", [0, 0.1]))
    with pytest.raises(crm.InputError, match=r"a value of yours|contrasts"):
        crm.pool(fits("C(g, k)", [[[0], [1], [2]], [[0], [1], [3]]]))
    with pytest.raises(crm.InputError, match="link"):
        crm.pool(crm.pseudo_regression(F, imputed[0], 3, link=link) for link in ("log", "logit"))


def test_an_infinite_estimate_is_refused(imputed):
    with pytest.warns(crm.SeparationWarning):
        separated = crm.coxph(F, imputed[1].assign(z=lambda d: d.z * (d.cause != 1)))
    with pytest.raises(crm.InputError, match="Fit 2 has no finite estimate for 'z'"):
        crm.pool([crm.coxph(F, imputed[0]), separated])


def test_too_few_too_many_or_identical_fits(pooled):
    first = pooled.fits[0]
    for fits, reason in [([], "not 0"), ([first], "not 1"), (first, "not one"), (itertools.repeat(first), "not more")]:
        with pytest.raises(crm.InputError, match=reason):
            crm.pool(fits)
    with pytest.raises(crm.InputError, match="pooled already"):
        crm.pool([pooled, pooled])
    with pytest.raises(crm.InputError, match="df_complete"):
        crm.pool(pooled.fits, df_complete=0)
    with pytest.warns(crm.DataWarning, match="same estimates"):
        same = crm.pool([first] * 3, df_complete=np.inf)
    assert_allclose(same.conf_int(), first.conf_int())
    assert_allclose(same.wald_test_terms().table.pvalue, first.wald_test_terms().table.pvalue)
    assert_allclose(same.standardize("z", 2).contrast().lower, first.standardize("z", 2).contrast().lower)


def test_what_is_not_pooled_is_refused(pooled, cohort):
    for name in ("llf", "aic", "dfbeta", "test_proportional", "baseline_cumhaz", "normalized_cov_params"):
        with pytest.raises(AttributeError, match=rf"res\.{name} for res in pooled\.fits"):
            getattr(pooled, name)
    refused = {
        "pass the subjects": lambda: pooled.predict(times=1),
        "bands are not pooled": lambda: pooled.get_prediction(NEW, [1, 2], bands=True),
        "leave out cov_p": lambda: pooled.t_test("x = 0", cov_p=np.eye(4)),
        "on t and F": lambda: pooled.wald_test("x = 0", use_f=False),
        "no invcov": lambda: pooled.wald_test("x = 0", invcov=[[1]]),
        "fitted on its own": pooled.model.fit,
        "no pooled fits": lambda: crm.subgroups(F, cohort, "z", "site", model=lambda *args, **options: pooled),
        "has no parts": lambda: pooled[1],
    }
    for reason, call in refused.items():
        with pytest.raises(crm.InputError, match=reason):
            call()


def test_firth_fits_pool_by_their_estimates_and_covariance(imputed):
    separated = [data.assign(z=data.z * (data.cause != 1)) for data in imputed[:3]]
    fits = [crm.cause_specific(Y + "x + z", data.replace({"cause": {3: 2}}), firth=True) for data in separated]
    res = crm.pool(fits, df_complete=50)
    mean, se, df = rubin([fit.params for fit in fits], [fit.bse for fit in fits], 50)
    assert_allclose(res.conf_int().T, stats.t.interval(0.95, df, mean, se))
    assert_frame_equal(res.conf_int(method="wald"), res.conf_int())
    table = res[1].table(univariable=True)
    assert np.isfinite(table.summary_frame().unadjusted_upper).all()
    assert "Firth's correction, but the limits are Wald's" in " ".join(str(table).split())
    assert np.isfinite(res.get_prediction(NEW[:1], 2).se).all()
    res.remove_data()
    assert str(pickle.loads(pickle.dumps(res))) == str(res)
    with pytest.raises(crm.InputError, match="not likelihoods"):
        res.conf_int(method="profile")
    with pytest.raises(crm.InputError, match="Firth's correction: True in fit 1, but False"):
        crm.pool(crm.coxph(F, imputed[0], firth=firth) for firth in (True, False))


def test_other_functions_of_time_or_clusters_are_refused(imputed):
    functions = [lambda x, t: x * t, lambda x, t: x * np.log1p(t)]
    with pytest.raises(crm.InputError, match="different tt= functions"):
        crm.pool(crm.coxph(Y + "x + tt(z)", imputed[0], tt=function) for function in functions)
    with pytest.raises(crm.InputError, match="number of clusters"):
        crm.pool(crm.coxph(Y + f"x + cluster(family // {size})", imputed[0]) for size in (1, 2))


def test_fits_without_their_rows_cannot_be_checked(imputed):
    def bare(terms):
        fits = [crm.coxph(Y + terms, data) for data in imputed[:2]]
        for fit in fits:
            fit.remove_data()
        return fits

    with pytest.warns(crm.DataWarning, match="cannot check that their subjects"):
        crm.pool(bare("x"))
    with pytest.warns(crm.DataWarning), pytest.raises(crm.InputError, match="depends on the other rows"):
        crm.pool(bare("I(x / x.std())"))
