"""The table of a regression, and its forest."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crmodels as crm

F = "Surv(time, cause) ~ "
LIMITS, RATIOS = ["estimate", "lower", "upper"], ["ratio", "ratio_lower", "ratio_upper"]
MODELS = {
    "finegray": lambda formula, data, **options: crm.finegray(formula, data, **options),
    "coxph": lambda formula, data, **options: crm.coxph(formula, data, **options),
    "cause_specific": lambda formula, data, **options: crm.cause_specific(formula, data, **options),
    "parametric": lambda formula, data, **options: crm.parametric(formula, data, **options),
    "pseudo": lambda formula, data, **options: crm.pseudo_regression(formula, data, [1, 2], **options),
}


def labels(table):
    return table.as_frame().index.tolist()


def ticks(ax):
    return [label.get_text().strip() for label in ax.get_yticklabels()]


def test_as_it_prints(mgus2):
    res = crm.finegray(F + "age + C(sex)", mgus2)
    text = res.table(True, {"sex": "Sex", "age": "Age (years)", ("sex", "M"): "Male"}).as_text()
    assert [" ".join(line.split()) for line in text.splitlines()[1:9] if "--" not in line] == [
        "Unadjusted Adjusted",
        "Variable Subjects Events SHR (95% CI) P value SHR (95% CI) P value",
        "Age (years) 1,384 115 0.98 (0.97, 0.99) 0.004 0.98 (0.97, 0.99) 0.003",
        "Sex 0.217 0.161",
        "F 631 59 Reference Reference",
        "Male 753 56 0.80 (0.55, 1.14) 0.77 (0.54, 1.11)",
    ]


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize(
    ("more", "options"),
    [("", {}), (" + cluster(family)", {"freq_weights": None}), ("", {"cov_kwds": {"use_correction": True}})],
)
def test_the_numbers_are_those_of_the_fits(cohort, model, more, options):
    cohort = cohort.assign(cause=cohort.cause.clip(upper=2), x=cohort.x.where(cohort.index % 40 > 0))
    res = model(F + "x + g" + more, cohort, **options)
    table = res.table(univariable=True).summary_frame()
    complete = cohort.dropna(subset="x")
    alone = model(F + "g" + more, complete, **options)
    for cause, (_, block) in enumerate(table.groupby("cause"), 1):
        for prefix, fit in (("", res), ("unadjusted_", alone)):
            fit = fit[cause] if hasattr(fit, "causes") else fit
            expected = fit.summary_frame().loc[["g[T.b]", "g[T.c]"], RATIOS]
            assert_allclose(block[[prefix + name for name in LIMITS]][2:], expected, rtol=1e-9)
            assert_allclose(block[prefix + "pvalue"][1:], fit.wald_test_terms().table.pvalue["g"], rtol=1e-9)
        counts = (complete.cause == cause).groupby(complete.g).agg(["size", "sum"])
        assert block[["nobs", "n_events"]].to_numpy().tolist() == [counts.sum().tolist(), *counts.to_numpy().tolist()]
    assert table.cause.nunique() == (2 if hasattr(res, "causes") else 1)


def test_an_unadjusted_fit_keeps_the_design_and_the_whole_variable(cohort):
    options = {"weights": "w", "cengroup": "site", "cov_type": "bootstrap", "cov_kwds": {"n_boot": 5}}
    rest = " + strata(site) + offset(w / 10)"
    table = crm.finegray(F + "x + I(x**2) + z + tt(z) + x:z" + rest, cohort, **options).table(True).summary_frame()
    for terms, shown in (("x + I(x**2)", [0, 1]), ("z + tt(z)", [2, 4])):
        alone = crm.finegray(F + terms + rest, cohort, **options).summary_frame()
        assert_allclose(table.loc[shown, ["unadjusted_" + name for name in LIMITS]], alone[RATIOS], rtol=1e-7)
    assert table.variable.tolist() == ["x", "x ** 2", "z", "x × z", "z × time"]


@pytest.mark.parametrize("term", ["C(g, Sum)", "C(g, Poly)", "C(g, Helmert)", "factor(g)"])
def test_any_coding_is_shown_against_a_reference(cohort, term):
    found, expected = (crm.coxph(F + own, cohort).table().summary_frame().drop(columns="term") for own in (term, "g"))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-7)
    chosen = crm.coxph(F + "C(g, Treatment('b'))", cohort).table()
    assert chosen.as_frame().loc["b", "HR (95% CI)"] == "Reference"


def test_labels_of_every_kind_of_term(cohort):
    data = cohort.assign(flag=cohort.x > 0, dose=cohort.z * 1.0).rename(columns={"w": "body weight"})
    M = data[["entry", "freq"]]  # noqa: F841
    terms = "flag + C(dose) + log(`body weight`) + M + g * x + tt(x, t > 1)"
    terms += " + tt(z, bs(t, df=3)) + tt(flag, pd.cut(t, [0, 1, 2, 9]))"
    res = crm.coxph(F + terms, data)
    expected = """flag|No|Yes|dose|0|1|log(Weight)|M|entry|freq|g|a|b|c|x|g × x|b|c|x × (time > 1)|z × spline in time
        |flag × period|Yes × (1, 2]|Yes × (2, 9]"""
    expected = [label.strip() for label in expected.split("|")]
    assert labels(res.table(rename={"body weight": "Weight"})) == expected
    assert ticks(res.plot(rename={"body weight": "Weight"})) == expected


def test_a_spline_is_shown_at_its_quartiles(mgus2):
    res = crm.coxph(F + "bs(age, df=4)", mgus2, 2)
    table = res.table().summary_frame()
    assert table.level.tolist() == ["63 (lower quartile)", "72 (median)", "79 (upper quartile)"]
    linear = res.predict({"age": [63, 72, 79]}, which="linear")
    assert_allclose(table.estimate, np.exp(linear - linear[0]))
    assert_allclose(table.pvalue, res.wald_test_terms().table.pvalue.item())
    res.remove_data()
    assert labels(res.table()) == ["age"]


def test_subjects_are_counted_once_and_by_their_frequency(cohort):
    early = cohort.assign(start=0.0, stop=cohort.time / 2, cause=0, ill=False, id=cohort.index)
    late = cohort.assign(start=cohort.time / 2, stop=cohort.time, ill=cohort.x > 0, id=cohort.index)
    res = crm.coxph("Surv(start, stop, cause) ~ g + ill", pd.concat([early, late]), id="id", freq_weights="freq")
    expected = [*cohort.freq.groupby(cohort.g).sum(), cohort.freq.sum(), cohort.freq[cohort.x > 0].sum()]
    assert res.table().summary_frame().nobs.tolist() == expected


def test_a_level_without_a_finite_estimate(cohort):
    data = cohort.assign(g=cohort.g.mask((cohort.cause == 0) & (cohort.index < 60), "d"))
    with pytest.warns(crm.SeparationWarning):
        res = crm.finegray(F + "g + x", data)
    with pytest.warns(crm.SeparationWarning, match="In the unadjusted fit of g"):
        table = res.table(univariable=True)
    assert table.as_frame().loc["d"].tolist()[2:] == ["No finite estimate", "", "No finite estimate", ""]
    assert np.isfinite(
        table.summary_frame().set_index("level").loc["c", ["upper", "unadjusted_upper"]].astype(float)
    ).all()
    assert "WARNING: no finite estimate" in table.as_text()


def test_choosing_and_renaming(cohort):
    res = crm.cause_specific(F + "g + x + C(z)", cohort)
    table = res.table(terms=["x", "g[T.c]"], rename={"Cause 1": "Relapse", "g": "Grade", ("g", "c"): "High"})
    assert labels(table)[:6] == ["Relapse", "x", "Grade", "a", "High", "Cause 2"]
    assert labels(res[1].table(terms="C(z)", rename={"C(z)[T.1]": "Treated"})) == ["Treated"]
    assert res[1].table(ratios=False, alpha=0.1).as_frame().columns[2] == "log HR (90% CI)"
    assert labels(res.table(rename={"age": "For another table"})) == labels(res.table())
    for key, message in (("X", "It has 'x'"), (("g", "d"), r"It has \('g', 'a'\)")):
        with pytest.raises(crm.InputError, match=message):
            res.table(rename={key: "Misspelt"})


def test_without_the_rows(cohort):
    res = crm.finegray(F + "g", cohort)
    whole = res.table().as_frame()
    res.remove_data()
    pd.testing.assert_frame_equal(res.table().as_frame(), whole.iloc[:, 2:])
    with pytest.raises(crm.InputError, match="remove_data"):
        res.table(univariable=True)


def test_the_additive_model(cohort):
    res = crm.aalen_additive(F + "x + g", cohort)
    table = res.table(time=2).summary_frame().dropna(subset="se").query("se > 0")
    assert_allclose(table[LIMITS], res.cumulative(2).set_index("term").loc[["x", "g[T.b]", "g[T.c]"], LIMITS])
    assert_allclose(table.pvalue, res.test_terms().pvalue[["x", "g", "g"]])


def test_forests_have_readable_rows(cohort):
    small, large = (crm.finegray(F + terms, cohort) for terms in ("C(g)", "C(g) + x"))
    ax = crm.compare({"Crude": small, "Adjusted": large}, rename={"C(g)": "Grade"}).plot()
    assert ticks(ax) == ["Grade", "a", "b", "c", "x"]
    assert_allclose(ax.lines[2].get_xdata(), large.summary_frame().ratio)
    assert [text.get_text() for text in ax.texts].count("Reference") == 1
    both = large.table(univariable=True).plot()
    assert_allclose(both.lines[1].get_xdata()[:2], small.summary_frame().ratio)


def test_every_format_has_the_same_cells_and_keeps_labels_as_text(cohort):
    odd = "=<b>5% & $_a"
    table = crm.cause_specific(F + "g + x", cohort).table(True, {"g": odd, ("g", "b"): odd, "Cause 1": odd}, title=odd)
    cells = table.as_frame().reset_index().to_numpy().tolist()
    in_csv = list(csv.reader(io.StringIO(table.as_csv())))[1:]
    assert [[cell.removeprefix("'") for cell in row] for row in in_csv] == cells
    assert sum(row[0] == odd for row in cells) == 7  # and the title and a note have it
    assert in_csv[0][0] == f"'{odd}"
    assert table.as_html().count("=&lt;b&gt;5% &amp; <span>$</span>_a") == 9
    assert table.as_latex().count(r"=\textless{}b\textgreater{}5\% \& \$\_a") == 9
    for text in (table.as_text(), table.as_html(), table.as_latex()):
        assert all(row[3] in text and row[5] in text for row in cells)


@pytest.fixture
def banded(mgus2):
    return mgus2.assign(band=pd.cut(mgus2.age, [0, 60, 75, 200], labels=["a", "b", "c"]))


@pytest.mark.parametrize(
    ("formulas", "terms", "expected"),
    [
        (["band + hgb", "C(band, Treatment('b'))"], None, "band (vs a), a, b, c, band (vs b), a, b, c, hgb"),
        (["band", "C(band)"], None, "band, a, b, c"),
        (
            ["sex * band", "sex + sex:band"],
            ["sex:band"],
            "sex × band (vs F × a), M × b, M × c, sex × band (vs a), F × b, M × b, F × c, M × c",
        ),
        (["age", "hgb + age"], ["hgb", "age"], "hgb, age"),
        (["band"], ["band[T.c]", "band[T.b]"], "band, a, c, b"),
    ],
)
def test_a_forest_joins_only_the_same_comparisons_in_the_order_asked(banded, formulas, terms, expected):
    fits = [crm.coxph(F + formula, banded, failcode=2) for formula in formulas]
    assert ", ".join(ticks(crm.compare(fits, terms=terms).plot())) == expected


def test_a_forest_keeps_a_term_that_has_no_single_estimate(mgus2):
    res = crm.coxph(F + "bs(age, df=3)", mgus2)
    res.remove_data()
    ax = res.plot()
    assert ticks(ax) == ["age"]
    assert "No single estimate" in [text.get_text() for text in ax.texts]


def test_no_two_rows_have_one_label(banded):
    res = crm.cause_specific(F + "band + hgb + creat", banded)
    assert ticks(res.plot(rename={"hgb": "Lab", "creat": "Lab"}))[-2:] == ["Lab (hgb)", "Lab (creat)"]
    for rename in ({("band", "b"): "Old", ("band", "c"): "Old"}, {1: "Old", 2: "Old"}):
        with pytest.raises(crm.InputError, match="2 rows would have the label 'Old'"):
            res.table(rename=rename)


def test_a_cause_is_renamed_by_its_code(mgus2):
    assert labels(crm.cause_specific(F + "age", mgus2).table(rename={1: "PCM", 2: "Death"}))[::2] == ["PCM", "Death"]


@pytest.mark.parametrize(
    ("formula", "rename", "words"),
    [
        ("C(band, Sum) * hgb", None, "the mean over that one's levels"),
        ("bs(age, df=3) * sex", None, "the spline's columns are all 0"),
        ("age + I(age > 70)", None, "only that term's part"),
        ("band", {"band[T.b]": "Middle", "band[T.c]": "Old"}, "test of what is in its row"),
    ],
)
def test_the_notes_say_how_to_read_unusual_rows(banded, formula, rename, words):
    def text(formula, rename):
        return " ".join(crm.coxph(F + formula, banded, failcode=2).table(rename=rename).as_text().split())

    assert words in text(formula, rename)
    assert words not in text("band * hgb", None)


def test_any_coefficient_may_be_among_the_labels(mgus2):
    res = crm.coxph(F + "bs(age, df=3)", mgus2)
    assert ticks(res.plot(rename={"bs(age, df=3)[0]": "First"})) == ticks(res.plot())
