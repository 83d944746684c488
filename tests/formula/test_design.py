"""The right side: patsy's names and values, tt(), and new data."""

import math

import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import assert_same_fit
from numpy.testing import assert_allclose

import crmodels as crm


def fit(terms, data, **options):
    return crm.finegray(f"Surv(tied, cause) ~ {terms}", data, **options)


@pytest.mark.parametrize(
    "terms",
    [
        "x + g + C(site)",
        "g * x + C(z):g",
        "C(g, Treatment('b')) + C(freq, Poly) + C(z, Sum):x",
        "C(g, levels=['c', 'a', 'b']) + I(x > 0)",
        "g:C(z)",
        "(x + z + w)**2",
        "g/x",
        "bs(x, df=4):C(z) + center(w) + standardize(freq)",
        "cr(x, df=3, constraints='center') + np.log(w)",
        "te(cr(x, df=3), cr(w, df=3), constraints='center')",
        "pd.cut(x, [-9, 0, 1, 9]) + C(1.0 * site)",
        "C(g, [[1, 0], [0, 1], [-1, 3]])",
    ],
)
def test_columns_are_patsys(cohort, terms):
    expected = patsy.dmatrix(terms, cohort.astype({"g": object}), return_type="dataframe").iloc[:, 1:]
    res = fit(terms, cohort)
    assert list(res.params.index) == list(expected.columns)
    assert_allclose(res.model.exog, expected, atol=1e-12)
    one = cohort.iloc[[7], ::-1]
    assert_allclose(res.predict(one, which="linear"), expected.iloc[[7]] @ res.params)


@pytest.mark.parametrize("terms", ["0 + g + x", "g + x - 1"])
def test_the_intercept_means_nothing(cohort, terms):
    assert_same_fit(fit(terms, cohort), fit("g + x", cohort))


def test_unused_levels_are_dropped(cohort):
    data = cohort.assign(g=pd.Categorical(cohort.g, ["none", "a", "b", "c", "gone"]))
    data.loc[0, ["g", "x"]] = "gone", np.nan
    assert_same_fit(fit("g + x", data), fit("g + x", cohort.drop(0)))


def test_the_order_of_levels_changes_no_test_or_prediction(cohort):
    one, other = fit("g * x", cohort), fit("g * x", cohort.assign(g=pd.Categorical(cohort.g, ["c", "b", "a"])))
    assert list(other.params.index[:2]) == ["g[T.b]", "g[T.a]"]
    assert_allclose(*(res.wald_test_terms().table.loc[["g", "g:x"]] for res in (one, other)))
    assert_allclose(one.predict(cohort, [2]), other.predict(cohort, [2]))


def test_an_offset_is_a_fixed_coefficient(cohort):
    full = fit("x + z", cohort)
    b = full.params["z"]
    res = crm.finegray("Surv(tied, cause) ~ x + offset(b * z)", cohort)
    assert_allclose([res.params["x"], res.llf], [full.params["x"], full.llf])
    assert_allclose(res.predict(cohort, [2]), full.predict(cohort, [2]))
    assert b != 0


@pytest.mark.parametrize(
    ("term", "names", "columns"),
    [
        ("tt(x)", [""], lambda d, t: [d.x * t]),
        ("tt(x, log(t))", [""], lambda d, t: [d.x * np.log(t)]),
        ("tt(z, t > 2)", [""], lambda d, t: [d.z * (t > 2)]),
        ("tt(C(g), t ** 2)", ["[T.b]", "[T.c]"], lambda d, t: [(d.g == "b") * t**2, (d.g == "c") * t**2]),
        ("tt(x):z", [""], lambda d, t: [d.x * d.z * t]),
        ("tt(x):tt(z)", [""], lambda d, t: [d.x * d.z * t * t]),
        ("tt(x, C(1 * (t > 1) + (t > 3)))", ["[T.1]", "[T.2]"], lambda d, t: [d.x * (1 < t <= 3), d.x * (t > 3)]),
    ],
)
def test_forms_of_tt(cohort, term, names, columns):
    cohort["t"] = -1  # in the second argument, t is never a column
    res = fit(term, cohort)
    assert list(res.params.index) == [term + name for name in names]
    for t in (0.5, 2, 4):
        expected = np.column_stack(columns(cohort, t)) @ res.params.to_numpy()
        assert_allclose(res.predict(cohort, t, "linear")[t], expected)
    baseline = res.baseline_cumhaz()
    jumps = np.exp(res.predict(cohort, which="linear")) * np.diff(baseline, prepend=0)
    assert_allclose(res.predict(cohort, which="cumhaz"), jumps.cumsum(axis=1))


def test_a_spline_in_time(cohort):
    res = fit("x + tt(x, bs(t, df=3))", cohort)
    cubic = fit("x + tt(x) + tt(x, t**2) + tt(x, t**3)", cohort)
    assert list(res.params.index[1:]) == [f"tt(x, bs(t, df=3))[{k}]" for k in range(3)]
    assert_allclose(res.llf, cubic.llf, rtol=1e-12)
    assert_allclose(res.predict(cohort, [0, 1, 5]), cubic.predict(cohort, [0, 1, 5]), rtol=1e-8)


def test_tt_functions(cohort):
    expected = fit("x + tt(x, log(t)) + tt(g, log(t))", cohort)
    res = fit("x + tt(x) + tt(g)", cohort, tt=lambda x, t: x * np.log(t))
    assert_same_fit(res, expected)
    assert_allclose(res.predict(cohort, [3]), expected.predict(cohort, [3]))
    each = fit("tt(x) + tt(z)", cohort, tt=[lambda x, t: (x + t) ** 2, lambda x, t: x * (t > 1)])
    assert_allclose(each.predict({"x": 1, "z": 1}, 2, "linear").iloc[0, 0], each.params @ [9, 1])
    wide = fit("tt(x)", cohort, tt=lambda x, t: np.column_stack([x, x * t]))
    assert_same_fit(wide, fit("x + tt(x)", cohort))


def test_the_summary_explains_tt(cohort):
    assert "tt(x) is x × t." in str(fit("tt(x)", cohort).summary())
    assert "tt(x) is the function given as tt=" in str(fit("tt(x)", cohort, tt=np.multiply).summary())


def test_log_of_time_zero(cohort):
    with pytest.raises(crm.InputError, match=r"log1p\(t\)"):
        fit("tt(x, log(t))", cohort.assign(tied=cohort.tied - 0.5))
    with pytest.raises(crm.InputError, match=r"tt\(x\) is not finite at the event time 0"):
        fit("tt(x)", cohort.assign(tied=cohort.tied - 0.5), tt=lambda x, t: x * np.log(t))


@pytest.mark.parametrize(
    ("terms", "tt", "message"),
    [
        ("x", np.multiply, "no term tt"),
        ("tt(x) + tt(z)", [np.multiply], "one for each of 2 terms"),
        ("tt(x)", lambda x, t: x * math.log(t), "must be vectorised"),
        ("tt(x)", lambda x, t: x * (t - t.mean()), "depends on the other pairs"),
        ("tt(x)", lambda x, t: 1.0, "one value"),
        ("tt(x)", np.log, r"write tt\(x, log\(t\)\)"),
        ("tt(x, t * z)", None, "in no column"),
        ("tt(x, t > 365)", None, "False at every event time"),
        ("tt(x + z)", None, "ambiguous"),
        ("tt(x:z)", None, r"tt\(a\):b"),
        ("log(tt(x))", None, "outermost"),
        ("x:t", None, "enters through tt"),
    ],
)
def test_misused_tt(cohort, terms, tt, message):
    with pytest.raises(crm.InputError, match=message):
        fit(terms, cohort, tt=tt)


def test_new_data_with_unseen_labels(cohort):
    res = fit("g + x + strata(site, z)", cohort[(cohort.site == 1) | (cohort.z == 0)])
    with pytest.raises(crm.InputError, match=r"g has no level 'd'\. Its levels are 'a', 'b', 'c'"):
        res.predict({"g": "d", "x": 0, "site": 1, "z": 0})
    with pytest.raises(crm.InputError, match=r"no stratum 'site=2, z=1'\. The strata are 'site=1, z=0'"):
        res.predict({"g": "a", "x": 0, "site": 2, "z": 1})
    with pytest.raises(crm.InputError, match="no column 'x'"):
        res.predict({"g": "a", "site": 1, "z": 0})
    with pytest.raises(crm.InputError, match="x must be numeric"):
        res.predict({"g": "a", "x": "old", "site": 1, "z": 0})


def test_new_data_outside_a_spline(cohort):
    with pytest.raises(crm.InputError, match="outside the spline's range"):
        fit("bs(x, df=3)", cohort).predict({"x": 99})


def test_new_text_takes_the_training_categories_order(cohort):
    data = cohort.assign(g=pd.Categorical(cohort.g, ["c", "b", "a"], ordered=True))
    res = fit("I(g > 'b')", data)
    assert_allclose(res.predict({"g": ["a", "c"]}, which="linear"), [res.params.iloc[0], 0])


@pytest.mark.parametrize(
    "term", ["I(x - x.mean())", "pd.qcut(x, 3)", "pd.cut(x, 3, labels=False)", "I(x > x.median())", "x.rank()"]
)
def test_terms_that_would_mean_something_else_on_new_data(cohort, term):
    res = fit(term, cohort)
    assert_allclose(res.predict(which="linear"), res.model.exog @ res.params)
    with pytest.raises(crm.InputError, match="depends on the other rows"):
        res.predict(cohort.head(10))


def test_a_design_too_large_is_refused():
    n = 100_000
    data = {"tied": np.arange(n) % 7, "cause": np.arange(n) % 3, "id": np.arange(n)}
    with pytest.raises(crm.InputError, match=r"GB.*strata"):
        fit("C(id)", data)


@pytest.mark.parametrize(
    "terms", ["g * C(z) + tt(g):C(z)", "g + tt(g):C(z)", "g + x + tt(g):x", "tt(g):C(z) + tt(C(z))"]
)
def test_interactions_with_tt_do_not_depend_on_the_reference(cohort, terms):
    one, other = fit(terms, cohort), fit(terms, cohort.assign(g=pd.Categorical(cohort.g, ["c", "b", "a"])))
    assert_allclose(one.predict(cohort, 3), other.predict(cohort, 3))
    assert ("tt(1):C(z)[T.1]" in one.params) == terms.endswith(":C(z)")


def test_frequency_weights_place_knots_and_centres(cohort):
    terms, cohort["n"] = "bs(x, df=5) + standardize(w)", 1 + 5 * (cohort.x > 0.5)
    assert_same_fit(fit(terms, cohort, freq_weights="n"), fit(terms, cohort.loc[cohort.index.repeat(cohort.n)]))
