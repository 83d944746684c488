"""Fits that have no maximum say so, and fits that have one find it."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit
from numpy.testing import assert_allclose

import crmodels as crm
from crmodels.numerics.newton import check_rank


@pytest.mark.parametrize(
    ("cause", "x"),
    [
        ([1, 2, 1, 2, 1, 0, 2, 0], [0, 1, 0, 1, 0, 1, 0, 1]),  # no event at x = 1
        ([1, 1, 1, 1, 1, 0, 1, 0], [1, 1, 1, 0, 0, 0, 0, 0]),  # the events at x = 1 all come first
        ([1, 1, 1, 1, 1, 0, 1, 0], [8, 7, 6, 5, 4, 3, 2, 1]),
    ],
)
def test_separation_is_named(cause, x):
    with pytest.warns(crm.SeparationWarning, match="'x'") as caught:
        res = crm.finegray("Surv(t, cause) ~ x", {"t": range(1, 9), "cause": cause, "x": x})
    assert caught[0].filename == __file__
    assert not res.converged
    assert np.isnan([res.pvalues["x"], res.wald_test("x = 0").pvalue, *res.conf_int().loc["x"]]).all()
    assert "no finite estimate for x" in str(res.summary())
    assert "inf" in res.summary().tables[1].as_text()


def test_separation_spares_the_other_coefficients(cohort):
    cohort.loc[cohort.index[cohort.cause == 0][:5], "g"] = "d"
    with pytest.warns(crm.SeparationWarning, match=r"for 'g\[T.d\]':"):
        res = crm.finegray("Surv(time, cause) ~ g + x", cohort)
    limit = crm.finegray("Surv(time, cause) ~ I(g == 'b') + I(g == 'c') + x + offset(-50 * (g == 'd'))", cohort)
    assert_allclose(res.summary_frame().drop("g[T.d]"), limit.summary_frame(), rtol=1e-6)
    assert list(res.wald_test_terms().table.pvalue.isna()) == [True, False]
    pairs = res.t_test_pairwise("g").result_frame
    assert list(pairs.index[pairs["pvalue-hs"].isna()]) == ["d-a", "d-b", "d-c"]


def test_separation_of_the_reference_level(cohort):
    cohort.loc[(cohort.g == "a") & (cohort.cause == 1), "cause"] = 2
    with pytest.warns(crm.SeparationWarning, match=r"for 'g\[T.b\]', 'g\[T.c\]':"):
        crm.finegray("Surv(time, cause) ~ g + x", cohort)


def test_a_rare_strong_effect_is_not_separation(cohort):
    early = cohort[cohort.cause == 1].time.nsmallest(4).index
    cohort["rare"] = 1 * cohort.index.isin(early[[0, 1, 3]])
    res = crm.finegray("Surv(time, cause) ~ rare + x", cohort)
    assert res.converged
    assert res.params["rare"] > 4
    assert_allclose(res.model.score(res.params), 0, atol=1e-10)


def test_too_few_iterations(cohort):
    with pytest.warns(crm.ConvergenceWarning, match="after 1 iteration "):
        res = crm.finegray("Surv(time, cause) ~ x + z", cohort, maxiter=1)
    assert not res.converged
    assert "these are not the estimates" in str(res.summary())


@pytest.mark.parametrize("start", [[5, -5], pd.Series({"z": 20.0, "x": 0.0}), [-30, 0]])
def test_a_distant_start(cohort, start):
    formula = "Surv(time, cause) ~ x + z"
    assert_same_fit(crm.finegray(formula, cohort, start_params=start), crm.finegray(formula, cohort))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x + z + I(x - 2 * z)", r"'I\(x - 2 \* z\)' is a linear combination of 'x', 'z'"),
        ("x + I(0 * x + 0.1)", r"for 'I\(0 \* x \+ 0.1\)': constant"),
        ("x + site + strata(site)", "for 'site': constant"),
        ("x + tt(I(0 * x + 3))", "constant"),
        ("x + tt(x, 0 * t + 1)", "linear combination of 'x'"),
        ("cr(x, df=4)", "constraints='center'"),
        ("x + C(x > 100)", "only level is False"),
    ],
)
def test_aliased_columns_are_named(cohort, terms, message):
    with pytest.raises(crm.InputError, match=message):
        crm.finegray(f"Surv(time, cause) ~ {terms}", cohort)


@pytest.mark.parametrize(("shift", "scale"), [(1e5, 1), (0, 1e6), (0, 1e-6)])
@pytest.mark.parametrize("more", ["", " + tt(x)"])
def test_units_of_a_covariate(cohort, shift, scale, more):
    formula, moved = "Surv(time, cause) ~ z + x" + more, cohort.assign(x=cohort.x * scale + shift)
    expected, res = crm.finegray(formula, cohort), crm.finegray(formula, moved)
    assert_allclose(res.params["x"] * scale, expected.params["x"], rtol=1e-8)
    assert_allclose(res.tvalues, expected.tvalues, rtol=1e-8)
    assert_allclose(res.predict(moved, [1, 4]), expected.predict(cohort, [1, 4]), rtol=1e-8)


def test_time_in_days_with_tt(cohort):
    formula = "Surv(time, cause) ~ x + tt(x) + tt(x, t**2)"
    days = crm.finegray(formula, cohort.assign(time=cohort.time * 365.25, x=60 + 10 * cohort.x))
    assert_allclose(days.tvalues, crm.finegray(formula, cohort).tvalues, rtol=1e-8)


def test_no_covariates(cohort):
    res = crm.finegray("Surv(time, cause) ~ 1", cohort)
    assert res.converged
    assert res.llf == res.llnull
    assert res.summary_frame().empty
    assert_allclose(res.predict(cohort.head(1), 3, "cumhaz").iloc[0, 0], res.baseline_cumhaz(3).iloc[0])


def test_an_outlier_does_not_pass_for_separation(mgus2):
    data = {"time": range(1, 9), "cause": [1, 2, 1, 1, 0, 1, 2, 0], "x": [1, 9999, 2, 1, 3, 3, 2, 4]}
    assert_allclose(crm.finegray("Surv(time, cause) ~ x", data).params, -1.096282, atol=1e-6)  # as cmprsk::crr
    expected = crm.finegray("Surv(time, cause) ~ age + mspike", mgus2)
    mgus2.loc[(mgus2.time == 1) & (mgus2.cause == 0), "mspike"] = 999  # censored before the first event
    assert_same_fit(crm.finegray("Surv(time, cause) ~ age + mspike", mgus2), expected)


def test_no_test_is_reported_when_the_likelihood_overflows():
    data = {
        "t": range(6),
        "cause": [2, 1, 0, 1, 1, 2],
        "s": [26.4, 0.03, 79, 0.016, 1.1, 0.11],
        "b": [0, 1, 0, 0, 1, 0],
    }
    with pytest.warns(crm.SeparationWarning):
        assert crm.finegray("Surv(t, cause) ~ s + b", data).pvalues.isna().all()


@pytest.mark.parametrize("spread", [1, 1e-2, 1e-3, 1e-4])
def test_the_basis_makes_the_information_the_identity_however_near_to_aliased(spread):
    x = np.random.default_rng(0).normal(size=(200, 4))
    x[:, 2] = x[:, 0] - x[:, 1] + spread * x[:, 2]
    x *= [1e-6, 1, 1e3, 1e6]
    basis = check_rank(x.T @ x, np.zeros(4), list("abcd"))
    assert_allclose((x @ basis).T @ (x @ basis), np.eye(4), atol=1e-13 / spread**2)
