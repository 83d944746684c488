"""Residuals, tests of proportionality and effects over time. Cox's are compared with R in test_coxph."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crmodels as crm

FORMULA = "Surv(tied, cause) ~ g + x"


def test_finegrays_residuals(cohort):
    res = crm.finegray(FORMULA, cohort.set_axis(cohort.index + 1000), weights="w", cengroup="site")
    w = cohort.w.to_numpy()
    assert_allclose([w @ res.martingale_residuals, *(w @ res.score_residuals)], 0, atol=1e-9)
    assert_allclose(res.dfbeta.T @ res.dfbeta, res.cov_params())
    assert list(res.schoenfeld_residuals.index) == list(
        cohort.query("cause == 1").tied.sort_values(kind="stable").index + 1000
    )
    scaled = res.scaled_schoenfeld_residuals
    assert_allclose(np.average(scaled, axis=0, weights=w[scaled.index - 1000]), res.params)


@pytest.mark.parametrize("function", [crm.finegray, crm.coxph, crm.cause_specific])
def test_the_robust_test_is_the_score_test_of_a_model_with_tt(cohort, function):
    more, options = " + strata(site) + cluster(family)", {"weights": "w"}
    res = function(FORMULA + more, cohort, **options)
    model = function(FORMULA + " + tt(g, log(t)) + tt(x, log(t))" + more, cohort, **options).model
    start = {name: res.params.get(name, 0.0) for name in model.exog_names}
    there, new = model.fit(start, maxiter=0), np.array(["tt(" in name for name in start])
    step, cov = there.dfbeta.sum().to_numpy()[new], there.cov_params().to_numpy()[np.ix_(new, new)]
    table = res.test_proportional("log")
    assert_allclose(table.statistic["GLOBAL"], step @ np.linalg.solve(cov, step), rtol=1e-8)
    assert list(table.df)[:2] == [2, 1]
    assert_allclose(res.test_proportional(lambda t: 3 + 2 * np.log(t)), table)


def test_finegrays_score_test(cohort):
    null = crm.finegray(FORMULA, cohort, maxiter=0)
    step = null.dfbeta.sum()
    assert_allclose(
        crm.finegray(FORMULA, cohort).score_test().statistic, step @ np.linalg.solve(null.cov_params(), step)
    )


def test_a_trend_that_the_model_already_has(cohort):
    res = crm.finegray("Surv(tied, cause) ~ x + z + tt(x)", cohort)
    with pytest.warns(crm.DataWarning, match="undefined for 'x', 'GLOBAL'"):
        assert res.test_proportional("identity").pvalue.notna()["z"]
    with pytest.raises(crm.InputError, match="finite at every event time"):
        crm.coxph("Surv(tied - 0.5, cause) ~ x", cohort).test_proportional("log")


def test_effect_over_time(cohort):
    res = crm.finegray(FORMULA + " + tt(x) + tt(x, t > 2) + tt(g, log(t)) + z", cohort)
    row, direct = res.effect_over_time("x", [1, 3]).iloc[1], res.t_test("x + 3 * tt(x) + tt(x, t > 2)")
    assert_allclose([row.estimate, row.se, row.lower], [*direct.effect, *direct.sd, direct.conf_int()[0, 0]])
    assert row.ratio_upper == np.exp(row.upper)
    table = res.effect_over_time("g", np.e)
    assert list(table.term) == ["g[T.b]", "g[T.c]"]
    assert_allclose(table.estimate[1], res.params["g[T.c]"] + res.params["tt(g, log(t))[T.c]"])
    assert_allclose(res.effect_over_time("g[T.c]", np.e).se, table.se[1])
    assert_allclose(res.effect_over_time("z").se, res.bse["z"])


def test_effect_over_time_of_one_cause_with_a_function(cohort):
    res = crm.cause_specific("Surv(tied, cause) ~ x + tt(x)", cohort, tt=lambda x, t: x * np.sqrt(t))
    assert_allclose(res.effect_over_time("x", 4, failcode=2).estimate, res[2].params @ [1, 2])


@pytest.mark.parametrize(
    ("terms", "tt", "name", "message"),
    [
        ("x", None, "z", "no effect 'z'"),
        ("x + tt(x)", lambda x, t: (x + t) ** 2, "x", "not linear"),
        ("C(z) + tt(z)", None, "C(z)", r"Write tt\(C\(z\)\)"),
    ],
)
def test_effects_that_are_not_one_coefficient(cohort, terms, tt, name, message):
    with pytest.raises(crm.InputError, match=message):
        crm.coxph(f"Surv(tied, cause) ~ {terms}", cohort, tt=tt).effect_over_time(name, 1)


def test_a_robust_test_with_few_clusters(cohort):
    res = crm.finegray("Surv(tied, cause) ~ x + cluster(family % 6)", cohort)
    with pytest.warns(crm.DataWarning, match="cannot exceed 6"):
        res.test_proportional()
