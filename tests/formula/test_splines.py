"""``rcs()`` and ``ns()`` in formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit
from numpy.testing import assert_allclose

import crmodels as crm
from crmodels.formula.expression import Expression

pytestmark = pytest.mark.filterwarnings("error")
F = "Surv(time, cause) ~ "
BOTH = ["rcs(x, 4)", "ns(x, 3)"]


def learned(term, x):
    """The term's expression, once it has learned from x."""
    expression = Expression.parse(term, term, ["x"], {})
    expression.evaluate({"x": pd.Series(x)}, learn=True)
    return expression


def knots(term, x):
    return learned(term, x).learned[0]["spline_knots"]


def test_knots_are_those_of_rms(cohort, reference):
    for case in reference("splines")["knots"]:
        assert_allclose(knots(f"rcs(x, {case['k']})", cohort.x[: case["n"]]), case["knots"], atol=1e-12)
    assert_allclose(knots("rcs(x)", cohort.x), knots("rcs(x, 5)", cohort.x))
    assert_allclose(knots("rcs(x, [1, -1, 0])", cohort.x), [-1, 0, 1])


def test_bases_are_those_of_r_within_the_knots_and_beyond(cohort, reference):
    stored = reference("splines")
    for term, basis in stored["bases"].items():
        assert_allclose(learned(term, cohort.x).evaluate({"x": pd.Series(stored["points"])}), basis, atol=1e-11)


@pytest.mark.parametrize("term", BOTH)
def test_it_is_a_line_however_far_beyond_the_knots(cohort, term):
    for side in (-1, 1):
        near, next_, far = learned(term, cohort.x).evaluate({"x": side * pd.Series([10, 11, 1e9 + 10])})
        assert_allclose(far - near, 1e9 * (next_ - near), rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize("term", [*BOTH, "z + tt(z, rcs(t, 3))", "tt(ns(x, 2), log(t))"])
def test_frequency_weights_are_repeated_rows(cohort, term):
    few = cohort[:70]  # under 100 rows, but not under 100 subjects
    repeated = crm.coxph(F + term, few.loc[few.index.repeat(few.freq)])
    assert_same_fit(crm.coxph(F + term, few, freq_weights="freq"), repeated, rtol=1e-7)


@pytest.mark.parametrize("term", [*BOTH, "rcs(x, 12)", "ns(x, 25)"])
@pytest.mark.parametrize(("shift", "scale"), [(1e5, 1), (0, 1e6), (0, 1e-6)])
def test_units_change_nothing(cohort, term, shift, scale):
    plain, moved = crm.finegray(F + term, cohort), crm.finegray(F + term, cohort.assign(x=cohort.x * scale + shift))
    values = np.array([-2, 0.5, 3])
    assert_allclose(moved.llf, plain.llf, rtol=1e-10)
    assert_allclose(moved.test_linearity(), plain.test_linearity(), rtol=1e-6)
    expected = plain.ratio_curve("x", values, 0)[["ratio", "se"]]
    assert_allclose(moved.ratio_curve("x", values * scale + shift, shift)[["ratio", "se"]], expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::crmodels.DataWarning")
@pytest.mark.parametrize(
    "fit",
    [
        crm.finegray,
        crm.cause_specific,
        crm.parametric,
        lambda formula, data: crm.pseudo_regression(formula, data, [1]),
        crm.aalen_additive,
    ],
)
def test_every_model_keeps_and_shows_its_knots(cohort, fit):
    res = fit(F + "rcs(x, knots=[-1, 0, 1]) + ns(w, 2)", cohort)
    which = {"which": "cumhaz"} if fit is crm.aalen_additive else {}
    loaded = pickle.loads(pickle.dumps(res))
    assert_allclose(loaded.predict(cohort[:1], 1, **which), res.predict(cohort, 1, **which)[:1])
    text = " ".join(str(loaded.summary()).split())
    assert "The knots of rcs(x, knots=[-1, 0, 1]) are -1, 0, 1." in text and "The knots of ns(w, 2) are" in text


def test_knots_in_time_are_each_causes_own(cohort):
    text = " ".join(str(crm.cause_specific(F + "z + tt(z, ns(t, 2))", cohort).summary()).split())
    for cause in (1, 2):
        shown = text.split(f"Cause {cause}: The knots of tt(z, ns(t, 2)) are ")[1].split(", ")[1]
        assert_allclose(float(shown), np.median(cohort.time[cohort.cause == cause].unique()), rtol=1e-3)


def test_a_spline_in_time_is_the_same_given_as_a_function(cohort):
    def basis(x, t):
        return x[:, None] * learned("rcs(x, knots=[0.5, 1, 3])", cohort.x).evaluate({"x": pd.Series(t)})

    by_function = crm.finegray(F + "z + tt(z)", cohort, tt=basis)
    assert_same_fit(crm.finegray(F + "z + tt(z, rcs(t, knots=[0.5, 1, 3]))", cohort), by_function, rtol=1e-7)


@pytest.mark.parametrize("term", BOTH)
def test_tied_quantiles_give_way_to_those_of_the_distinct_values(cohort, term):
    x = (cohort.x - 0.5).clip(lower=0)
    probabilities = [0.05, 0.35, 0.65, 0.95] if "rcs" in term else [0, 1 / 3, 2 / 3, 1]
    assert_allclose(knots(term, x), np.quantile(x.unique(), probabilities))
    assert "since many are tied" in " ".join(str(crm.coxph(F + term, cohort.assign(x=x)).summary()).split())


@pytest.mark.parametrize("term", BOTH)
def test_missing_values(cohort, term):
    data = cohort.assign(x=cohort.x.mask(cohort.index % 7 == 0).astype("Float64"))
    res = crm.finegray(F + term, data)
    assert_same_fit(res, crm.finegray(F + term, cohort[cohort.index % 7 > 0]))
    assert res.predict(data[:2], 1).iloc[:, 0].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("rcs(z, 3)", "3 knots are too many for 2 distinct values. Enter the variable without"),
        ("ns(freq, 3)", "4 knots are too many for 3 distinct values. Use fewer"),
        ("rcs(x, 10**9)", "more than 400 values can bear"),
        ("rcs(x, k=10**9)", "too many for"),
        ("rcs(x, 2)", "whole number of at least 3"),
        ("ns(x, 2.5)", "whole number of at least 1"),
        ("ns(x, [0, 1])", "Places go in knots="),
        ("rcs(x, 4, knots=[0, 1, 2])", "not both"),
        ("ns(x, 4, knots=[0, 1])", "not both"),
        ("rcs(x, knots=[0, 1, 1])", "1 is there twice"),
        ("rcs(x, knots=[0, 1, np.nan])", "finite numbers"),
        ("rcs(x, knots=[50, 60, 70])", "lie beyond the values"),
        ("rcs(x, 21)", "at most 20 knots"),
        ("ns(x, knots=[0, 50])", "must lie between"),
        ("ns(x, 3, boundary_knots=[1])", "two numbers"),
        ("ns(x, 3, boundary_knots=[50, 60])", "no value lies between"),
        ("ns(x, 3, intercept=True)", "ns has no intercept="),
        ("rcs(g, 3)", "needs numbers"),
        ("rcs(cbind(x, w), 3)", "one column"),
        ("rcs(log(x), 3)", "not finite in"),
        ("ns(1 / z + x, 3)", "not finite in"),
    ],
)
def test_refusals(cohort, term, message):
    with pytest.raises(crm.InputError, match=message):
        crm.coxph(F + term, cohort)


def test_knots_too_uneven_for_harrells_basis(cohort):
    data = cohort.assign(x=np.exp(2.5 * cohort.x))
    with pytest.raises(crm.InputError, match="cannot be told apart") as error:
        crm.coxph(F + "rcs(x, 7)", data)
    advice = str(error.value).split("very curve write ")[1].rstrip(".")
    assert crm.coxph(F + advice, data).converged
    assert_allclose(knots(advice, data.x), data.x.quantile(np.linspace(0.025, 0.975, 7)), rtol=1e-3)


def test_the_callers_own_function_is_the_one_used(cohort):
    def square(x, df):
        return np.column_stack([x, x**2])

    for name in ("ns", "rcs"):
        res = crm.coxph(F + f"{name}(x, 4)", cohort, eval_env={name: square})
        assert_same_fit(res, crm.coxph(F + "x + I(x**2)", cohort))
        assert res.test_linearity().df.tolist() == [1] and "knots" not in str(res.summary())


def test_a_list_or_a_column_of_that_name_hides_nothing(cohort):
    res = crm.coxph(F + "ns(x, 3) + rcs(rcs, 3)", cohort.assign(rcs=cohort.w), eval_env={"ns": [100, 200]})
    assert_same_fit(res, crm.coxph(F + "ns(x, 3) + rcs(w, 3)", cohort))
