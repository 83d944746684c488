"""`ratio_curve`, `plot_ratio` and `test_linearity`."""

import ast
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crmodels as crm

pytestmark = pytest.mark.filterwarnings("error")
F = "Surv(time, cause) ~ "
KNOTS = [-1.5, -0.4, 0.3, 1.4]
RCS = f"rcs(x, knots={KNOTS})"


def wald(res, *parts):
    """The statistic and df of the coefficients whose names match any of the patterns."""
    chosen = [any(re.search(part, name) for part in parts) for name in res.params.index]
    test = res.wald_test(np.eye(len(chosen))[chosen])
    return [test.statistic, test.df_denom]


def statistics(res):
    return res.test_linearity()[["statistic", "df"]]


@pytest.mark.parametrize(
    ("case", "terms", "at", "rows"),
    [
        ("plain", "rcs(skewed, 4) + g", None, {"rcs(skewed, 4)": 1}),
        ("logarithm", "rcs(log(skewed), 5) + g", None, {"rcs(log(skewed), 5)": 1}),
        (
            "polynomial",
            "skewed + I(skewed**2) + I(skewed**3) + g",
            None,
            {"skewed + I(skewed ** 2) + I(skewed ** 3)": 1},
        ),
        ("interaction", "rcs(skewed, 4) * g", {"g": "c"}, {"rcs(skewed, 4)": 2, "rcs(skewed, 4):g": 6}),
        (
            "surface",
            "rcs(skewed, 4) * rcs(w, 3)",
            {"w": 2},
            {
                "rcs(skewed, 4)": 2,
                "rcs(skewed, 4):rcs(w, 3), in skewed": 10,
                "rcs(w, 3)": 5,
                "rcs(skewed, 4):rcs(w, 3), in w": 11,
            },
        ),
    ],
)
def test_against_rms(cohort, reference, case, terms, at, rows):
    """`rows` gives the place of each of our tests in the table of rms."""
    stored = reference("splines")
    expected, res = stored["fits"][case], crm.coxph(F + terms, cohort.assign(skewed=np.exp(cohort.x)))
    curve = res.ratio_curve("skewed", stored["values"], 1, at)
    assert_allclose(res.llf, expected["llf"], rtol=1e-10)
    assert_allclose(np.log(curve.ratio), expected["contrast"], rtol=1e-7)
    assert_allclose(curve.se, expected["se"], rtol=1e-7)
    assert list(res.test_linearity().index) == list(rows)
    tests = pd.DataFrame(expected["tests"]).iloc[list(rows.values())]
    assert tests.name.str.contains("Nonlinear").all()
    assert_allclose(statistics(res), tests[["statistic", "df"]], rtol=1e-7)


@pytest.mark.parametrize("pattern", ["{} + z", "{} * g", "g / {}", "{} * w", "{0} + tt({0}, log(t))"])
@pytest.mark.parametrize(
    "bases",
    [
        [RCS, f"ns(x, knots={KNOTS[1:-1]}, boundary_knots={KNOTS[::3]})"],
        ["ns(x, knots=[0])", "cr(x, knots=[0], constraints='center')"],
        ["x + I(x**2) + I(x**3)", "bs(x, df=3)", "x + I((x - 1)**2) + I(x**3)"],
    ],
)
def test_the_basis_changes_nothing(cohort, pattern, bases):
    formulas = [" + ".join(pattern.format(term) for term in basis.split(" + ")) for basis in bases]
    first, *others = [crm.finegray(F + formula, cohort) for formula in formulas]
    at = {key: value for key, value in {"g": "b", "w": 2, "t": 1.5}.items() if re.search(rf"\b{key}\b", pattern)}
    for res in others:
        assert_allclose(statistics(res), statistics(first), rtol=1e-6)
        pd.testing.assert_frame_equal(res.ratio_curve("x", at=at), first.ratio_curve("x", at=at), rtol=1e-6)


@pytest.mark.parametrize(
    "terms",
    [
        "log(w) + z",
        "rcs(w, 4) * z + offset(w / 3) + offset(x) + strata(site)",
        "w + I(w > 2) + I(w * z) + sqrt(w):g",
        "pd.cut(w, [0, 1, 2, 9]) + x",
        "offset(log(w)) + x",
        "ns(w / (1 + z), 2)",
    ],
)
def test_a_ratio_is_that_of_the_linear_predictors(cohort, terms):
    res, values = crm.finegray(F + terms, cohort), [2.5, 0.7, 1.5, 0.7]
    fixed = {"z": 1, "g": "b", "x": 0.3, "site": 1}
    at = {key: value for key, value in fixed.items() if re.search(rf"\b{key}\b", terms)}
    linear = res.predict(fixed | {"w": [1.5, *values]}, which="linear").to_numpy()
    assert_allclose(res.ratio_curve("w", values, 1.5, at).ratio, np.exp(linear[1:] - linear[0]))


@pytest.mark.parametrize("fit", [crm.cause_specific, crm.parametric])
def test_by_cause(cohort, fit):
    res = fit(F + RCS + " + z", cohort)
    for cause in res.causes:
        pd.testing.assert_frame_equal(res.ratio_curve("x", failcode=cause), res[cause].ratio_curve("x"))
        assert_allclose(statistics(res).loc[f"{RCS}:cause[{cause}]"], wald(res[cause], r"\)\[[12]\]"))
    assert res.plot_ratio("x", failcode=2).get_title() == "Cause 2"


def test_a_shared_spline_is_tested_once(cohort):
    res = crm.cause_specific(F + RCS + " + z", cohort, shared=RCS)
    assert_allclose(statistics(res), [wald(res, r"\)\[[12]\]")])
    assert list(res.test_linearity().index) == [RCS]


@pytest.mark.parametrize(("link", "column", "scale"), [("identity", "difference", float), ("log", "ratio", np.exp)])
def test_pseudo_values(cohort, link, column, scale):
    res = crm.pseudo_regression(F + "x + I(x**2) + tt(x)", cohort, [1, 2], link=link)
    test = res.t_test([0, 0, 2, 4, 4])
    curve = res.ratio_curve("x", 2, 0, {"t": 2}, alpha=0.1).iloc[0]
    assert_allclose(curve[[column, "lower", "upper"]], list(map(scale, [test.effect[0], *test.conf_int(0.1)[0]])))
    assert res.plot_ratio("x", at={"t": 1}).get_yscale() == ("linear" if link == "identity" else "log")
    with pytest.raises(crm.InputError, match="only at the times of its fit"):
        res.ratio_curve("x", at={"t": 1.5})


def test_times(cohort):
    res = crm.finegray(F + "x + tt(x, rcs(t, 3))", cohort)
    curve = res.ratio_curve("x", 1, 0, {"t": [2, 0.5]})
    assert_allclose(curve[["ratio", "lower"]], res.effect_over_time("x", [2, 0.5])[["ratio", "ratio_lower"]])
    assert_allclose(statistics(res).loc["tt(x, rcs(t, 3)), in t"], wald(res, r"\[1\]"))

    res = crm.coxph(F + "tt(x)", cohort, tt=lambda x, t: np.tanh(x * t))
    expected = np.exp(res.params.iloc[0] * (np.tanh([2, 4]) - np.tanh(1)))
    assert_allclose(res.ratio_curve("x", [1, 2], 0.5, {"time": 2}).ratio, expected)


def test_columns_with_our_names(cohort):
    data = cohort.assign(t=cohort.z, value=cohort.w)
    curve = crm.coxph(F + "x + tt(x):t + x:value", data).ratio_curve("x", 1, 0, {"t": 1, "time": 2, "value": 3})
    expected = crm.coxph(F + "x + tt(x):z + x:w", data).ratio_curve("x", 1, 0, {"z": 1, "t": 2, "w": 3})
    assert list(curve)[:4] == ["t", "time", "at_value", "value"]
    assert_allclose(curve, expected)


def test_defaults_count_frequencies(cohort):
    curve = crm.coxph(F + RCS, cohort, freq_weights="freq").ratio_curve("x")
    low, median, high = np.quantile(cohort.x.repeat(cohort.freq), [0.01, 0.5, 0.99], method="inverted_cdf")
    assert list(curve) == ["value", "ratio", "lower", "upper", "se", "reference"]
    assert (len(curve), curve.value.min(), curve.value.max(), curve.reference[0]) == (101, low, high, median)
    assert_allclose(curve[curve.value == median].iloc[0, 1:5], [1, 1, 1, 0], atol=1e-14)


def test_a_factors_effect_along_a_spline(cohort):
    res = crm.coxph(F + "g * rcs(x, 3)", cohort.astype({"g": "category"}))
    curve = res.ratio_curve("g", at={"x": [-1, 1]})
    assert list(zip(curve.x, curve.value, strict=True)) == [(x, g) for x in (-1, 1) for g in "abc"]
    linear = res.predict({"g": curve.value, "x": curve.x}, which="linear").to_numpy().reshape(2, 3)
    assert_allclose(np.log(curve.ratio), (linear - linear[:, :1]).ravel(), atol=1e-12)


def test_a_missing_value_gives_nan(cohort):
    curve = crm.coxph(F + RCS + " + tt(x)", cohort).ratio_curve("x", [1, None, 2], 0, {"t": 1})
    assert curve.ratio.isna().tolist() == curve.se.isna().tolist() == [False, True, False]


@pytest.mark.parametrize("terms", ["rcs(x, 3) * g", "x * w + tt(x, log(t))", "x + offset(x * z)"])
def test_the_advice_on_at_works_as_typed(cohort, terms):
    res = crm.coxph(F + terms, cohort)
    with pytest.raises(crm.InputError, match="The effect of x depends on") as error:
        res.ratio_curve("x")
    at = ast.literal_eval(str(error.value).split("at=")[1].rstrip("."))
    assert np.isfinite(res.ratio_curve("x", at=at).upper).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "site"}, "is in strata"),
        ({"name": "rcs(x, 3)"}, "Its variables are: 'x', 'g', 'w'"),
        ({"name": "w"}, "depends on the other rows"),
        ({"values": []}, "a list of them"),
        ({"values": ["old"]}, "must be in numbers"),
        ({"values": np.inf}, "not finite"),
        ({"values": range(10**9)}, "above the limit"),
        ({"reference": [0, 1]}, "one value of x"),
        ({"reference": np.nan}, "one value of x"),
        ({"at": "a"}, "must be a dict"),
        ({"at": {"g": "d"}}, "no level 'd'"),
        ({"at": {"g": ["a", None]}}, "lacks a value"),
        ({"at": {"g": "a", "x": 1}}, "cannot fix x itself"),
        ({"at": {"G": "a"}}, "no use for 'G'"),
        ({"at": {"g": "a", "t": -1}}, "not negative"),
        ({"failcode": 2}, "failcode cannot be 2"),
        ({"alpha": 95}, "alpha must lie"),
    ],
)
def test_refusals(cohort, arguments, message):
    res = crm.coxph(F + "rcs(x, 3) * g + I(w - w.mean()) + strata(site)", cohort)
    with pytest.raises(crm.InputError, match=message):
        res.ratio_curve(**{"name": "x", "at": {"g": "a"}} | arguments)


def test_without_the_rows(cohort):
    res = crm.finegray(F + "rcs(log(w), 4) + bs(center(x), df=4) + family + I(family**2)", cohort)
    tests, curve = res.test_linearity(), res.ratio_curve("w", [1, 2], 1.5)
    res.remove_data()
    res = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(res.test_linearity(), tests)
    pd.testing.assert_frame_equal(res.ratio_curve("w", [1, 2], 1.5), curve)
    assert tests.df.tolist() == [2, 3, 1]
    assert len(res.plot_ratio("w", [1, 2], 1.5).collections) == 1  # a band, and no rug
    with pytest.raises(crm.InputError, match="Give values= and reference="):
        res.ratio_curve("w", [1, 2])


@pytest.mark.parametrize(
    ("terms", "bends"),
    [
        ("w + log(w) + z", ["log"]),
        ("w + pmax(w - 2, 0)", ["pmax"]),
        ("w + I(w > 2)", [">"]),
        ("log(w) + I(np.log(w)**2)", [r"\*\*"]),
        ("rcs(w, 4) + w:z", [r"\[[12]\]"]),
        ("rcs(x * w, 3) + log(w) + C(freq)", [r"3\)\[1\]"]),
        ("big + I(big**2) + I(big**3) + I(big**4)", [r"\*\*"]),
    ],
)
def test_other_curves_that_hold_a_line(cohort, terms, bends):
    res = crm.coxph(F + terms, cohort.assign(big=cohort.x * 1e6))
    assert_allclose(statistics(res), [wald(res, *bends)], rtol=1e-8)


def test_what_cannot_be_tested_is_named(cohort):
    res = crm.cause_specific(F + "rcs(x, 3) + cc(family, df=3, constraints='center') + w + log(w)", cohort)
    res.remove_data()
    with pytest.warns(crm.DataWarning) as caught:
        assert len(res.test_linearity()) == len(res.causes)
    assert [str(each.message)[:6] for each in caught] == ["w + lo", "cc(fam"]
    with pytest.warns(crm.DataWarning, match="since it is a function given as tt="):
        crm.coxph(F + "rcs(x, 3) + tt(rcs(x, 3))", cohort, tt=np.multiply).test_linearity()
    with pytest.warns(crm.DataWarning, match="since it is a surface"):
        crm.coxph(F + "ns(family, 2) + te(cr(x, 3), cr(w, 3), constraints='center')", cohort).test_linearity()
    with pytest.raises(crm.InputError, match="no curve to test"):
        crm.coxph(F + "x + log(w) + C(freq) + tt(x)", cohort).test_linearity()


def test_an_infinite_estimate_spoils_only_what_involves_it(cohort):
    data = cohort.assign(cause=cohort.cause.mask((cohort.w > 2.5) & (cohort.cause == 1), 0))
    with pytest.warns(crm.SeparationWarning):
        res = crm.coxph(F + "rcs(x, 3) + w + I(w > 2.5)", data)
    assert res.ratio_curve("w", [2, 3], 1).ratio.isna().tolist() == [False, True]
    assert res.test_linearity().pvalue.isna().tolist() == [False, True]


def test_the_plot_shows_the_table(cohort):
    res, at = crm.finegray(F + "rcs(x, 3) * z", cohort), {"z": [0, 1]}
    ax, table = (
        res.plot_ratio("x", reference=0.5, at=at, colors={0: "red", 1: "blue"}),
        res.ratio_curve("x", None, 0.5, at),
    )
    _, *curves, mark = ax.lines
    *bands, _ = ax.collections
    for z, (curve, band) in enumerate(zip(curves, bands, strict=True)):
        own = table[table.z == z]
        assert_allclose(curve.get_xydata(), own[["value", "ratio"]])
        assert_allclose(np.unique(band.get_paths()[0].vertices[:, 1]), np.unique(own[["lower", "upper"]]))
    assert mark.get_xydata().tolist() == [[0.5, 1]] and curves[1].get_color() == "blue"
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["z = 0", "z = 1"]
    assert (ax.get_xlabel(), ax.get_yscale()) == ("x (reference: 0.5)", "log")


def test_the_rug_shows_where_the_values_are(mgus2):
    res = crm.coxph(F + "rcs(age, 3)", mgus2)
    places, heights = np.array(res.plot_ratio("age", range(50, 81)).collections[-1].get_segments())[:, 1].T
    counts = mgus2.age.value_counts().sort_index().loc[50:80]
    assert_allclose(places, counts.index)
    assert_allclose(np.corrcoef(heights, counts)[0, 1], 1)
    assert len(res.plot_ratio("age", rug=False).collections) == 1


def test_levels_are_points_and_labels_are_refused(cohort):
    res = crm.coxph(F + "C(freq) + g", cohort)
    assert res.plot_ratio("freq").lines[1].get_linestyle() == "None"
    with pytest.raises(crm.InputError, match="has levels"):
        res.plot_ratio("g")
