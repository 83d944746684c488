"""Tests, tables and predictions from a fitted regression."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import LikelihoodModel
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.iolib.summary2 import summary_col

import crmodels as crm

NAMES = ["C(g)[T.b]", "C(g)[T.c]", "x", "tt(x)"]


@pytest.fixture
def res(cohort):
    return crm.finegray("Surv(tied, cause) ~ C(g) + x + tt(x)", cohort)


def test_results_are_statsmodels_and_labelled(res, cohort):
    assert isinstance(res, ResultsWrapper)
    assert isinstance(res.model, LikelihoodModel)
    for labelled in (res.params, res.bse, res.tvalues, res.pvalues, res.conf_int(), res.cov_params()):
        assert list(labelled.index) == NAMES
    assert (res.nobs, res.n_events, res.converged) == (400, (cohort.cause == 1).sum(), True)
    assert res.cov_params(column="x") == res.cov_params(column=2) == pytest.approx(res.bse["x"] ** 2)
    assert f"{res.params['x']:.4f}" in str(summary_col([res, res], stars=True))
    assert {"save", "predict"} <= set(dir(res))


def test_summary_frame(res):
    table = res.summary_frame(alpha=0.1)
    assert list(table.columns) == ["coef", "se", "z", "pvalue", "ratio", "ratio_lower", "ratio_upper"]
    assert_allclose(table.pvalue, 2 * stats.norm.sf(abs(table.coef / table.se)))
    assert_allclose(table.ratio_upper, np.exp(table.coef + stats.norm.ppf(0.95) * table.se))
    assert_allclose(table[["ratio_lower", "ratio_upper"]], np.exp(res.conf_int(0.1)))
    with pytest.raises(crm.InputError, match="alpha"):
        res.summary_frame(alpha=95)


def test_wald_tests(res):
    b, cov = res.params.to_numpy(), res.cov_params().to_numpy()
    table = res.wald_test_terms(combine_terms=["x"], extra_constraints=[("one", "x = 0.1")]).table
    assert list(table.index) == ["C(g)", "x", "tt(x)", "x", "one"]
    joint = [b[k] @ np.linalg.solve(cov[k, k], b[k]) for k in (slice(2), slice(2, 4))]
    assert_allclose(table.statistic, [joint[0], *res.tvalues[2:] ** 2, joint[1], (b[2] - 0.1) ** 2 / cov[2, 2]])
    assert_allclose(table.pvalue, stats.chi2.sf(table.statistic, [2, 1, 1, 2, 1]))
    assert list(res.wald_test_terms(skip_single=True).table.index) == ["C(g)"]
    redundant = res.wald_test("x = 0, tt(x) = 0, x = tt(x)")
    assert (redundant.statistic, redundant.df_denom) == (pytest.approx(joint[1]), 2)
    assert_allclose(res.t_test("x = 0.1").pvalue, table.pvalue["one"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.t_test("age = 0"), r"coefficients are C\(g\)\[T.b\]"),
        (lambda res: res.wald_test(np.eye(3)), "Cannot read the hypothesis"),
        (lambda res: res.wald_test("x = 0, x = 1"), "contradict"),
        (lambda res: res.f_test("x = 0"), "wald_test"),
        (lambda res: res.t_test_pairwise("g"), r"factors are: 'C\(g\)'"),
        (lambda res: res.predict(which="risk"), "which must be one of"),
        (lambda res: res.predict(times=[1, np.nan]), "times must be"),
    ],
)
def test_bad_requests(res, call, message):
    with pytest.raises(crm.InputError, match=message):
        call(res)


def test_too_few_clusters_give_no_joint_test(cohort):
    with pytest.warns(crm.DataWarning, match="2 clusters are too few"):
        res = crm.finegray("Surv(tied, cause) ~ g + x + cluster(site)", cohort)
    with pytest.warns(crm.DataWarning, match="singular"):
        assert np.isnan(res.wald_test(np.eye(3)).pvalue)


@pytest.mark.parametrize("term", ["g", "C(g, Sum)", "C(g, Treatment('c'))"])
def test_pairwise_comparisons_ignore_the_coding(cohort, term):
    pairs = crm.finegray(f"Surv(tied, cause) ~ C(z) + {term} + x", cohort).t_test_pairwise(term, "bonferroni")
    direct = crm.finegray("Surv(tied, cause) ~ C(z) + g + x", cohort).t_test("g[T.b], g[T.c], g[T.c] - g[T.b]")
    assert list(pairs.result_frame.index) == ["b-a", "c-a", "c-b"]
    assert_allclose(pairs.result_frame.coef, direct.effect)
    assert_allclose(pairs.result_frame["pvalue-bonferroni"], np.minimum(1, 3 * direct.pvalue))


def test_summary_content(res, cohort):
    text = res.summary().as_text()
    facts = {row[k]: row[k + 1] for row in res.summary().tables[0].data for k in (0, 2)}
    counts = cohort.cause.value_counts()
    assert facts["Subjects:"] == "400"
    labels = ["Censored:", "Events, cause 1:", "Competing, cause 2:", "Competing, cause 3:"]
    assert [int(facts[label]) for label in labels] == list(counts.sort_index())
    assert facts["Covariance:"] == "robust"
    assert facts["Wald chi2(4):"].startswith(f"{res.wald_test(np.eye(4)).statistic:.2f}")
    assert f"{res.summary_frame().ratio_upper['x']:.3f}" in text
    assert repr(res) == text
    assert res._repr_html_() == res.summary().as_html()


def test_long_names_stay_whole_within_80_columns(cohort):
    name = "systolic_blood_pressure_at_the_first_visit_after_randomisation"
    data = cohort.assign(**{name: cohort.x * 1e-7}, cause=cohort.cause.replace({1: "a long name " * 3 + "indeed"}))
    res = crm.finegray(f"Surv(tied, cause) ~ {name} + I(1e7 * w) + g", data, data.cause[cohort.cause == 1].iloc[0])
    lines = res.summary().as_text().splitlines()
    assert max(map(len, lines)) == 80
    assert name in lines


def test_labels_are_escaped(cohort):
    data = cohort.assign(g=cohort.g.replace({"b": r"<b>5% & $x_1$\n"}))
    res = crm.finegray("Surv(tied, cause) ~ C(g, Treatment('a'))", data)
    assert "<b>5" not in res.summary().as_html()
    assert "&lt;b&gt;5% &amp;" in res.summary().tables[1].as_html()
    assert r"\textless{}b\textgreater{}5\% \& \$x\_1\$\textbackslash{}n" in res.summary().as_latex()


def test_prediction_keeps_rows_and_times_as_asked(res, cohort):
    new = pd.DataFrame({"x": [0.5, np.nan, -1, 0], "g": ["c", "a", "a", None]}, index=["p", "q", "p", "s"])
    risk = res.predict(new, times=[4, 0, 1, 4])
    assert (list(risk.index), list(risk.columns)) == (["p", "q", "p", "s"], [4, 0, 1, 4])
    assert list(risk.isna().all(axis=1)) == [False, True, False, True]
    assert_allclose(risk.iloc[0], res.predict({"x": 0.5, "g": "c"})[[4, 4, 1, 4]].iloc[0] * [1, 0, 1, 1])
    assert res.predict(new.iloc[[1]], 2).isna().all(axis=None)
    assert res.predict(new.head(0), 2).shape == (0, 1)
    pd.testing.assert_frame_equal(res.predict(times=2), res.predict(cohort, 2))
    assert_allclose(res.predict(cohort.loc[3], 2), res.predict(cohort.loc[[3]], 2))


def test_after_the_end_of_follow_up(cohort):
    cohort.loc[cohort.time.idxmax(), "cause"] = 2
    for known in (False, True):  # known once no one is censored
        cohort["cause"] = cohort.cause.clip(lower=int(known))
        res = crm.finegray("Surv(time, cause) ~ x", cohort)
        at_end, after = res.predict({"x": 0}, [cohort.time.max(), 1e3]).iloc[0]
        assert after == at_end if known else np.isnan(after)
        assert res.predict({"x": 0}, 1e3, extend=True).iloc[0, 0] == at_end
        assert res.baseline_cumhaz(1e3).notna().all() == known


def test_stratified_baseline_and_prediction(cohort):
    res = crm.finegray("Surv(tied, cause) ~ x + strata(g)", cohort)
    baseline = res.baseline_cumhaz([1, 3])
    assert list(baseline.columns) == ["a", "b", "c"]
    cumhaz = res.predict({"x": 1, "g": ["c", "a"]}, [1, 3], "cumhaz")
    assert_allclose(cumhaz, baseline[["c", "a"]].T * np.exp(res.params["x"]))


def test_a_result_too_large_is_refused():
    n = 50_000
    res = crm.finegray("Surv(t, c) ~ x", {"t": np.arange(n), "c": 1 + np.arange(n) % 2, "x": np.cos(np.arange(n))})
    with pytest.raises(crm.InputError, match=r"50,000 × 25,000 numbers \(10 GB\).*times="):
        res.predict()
