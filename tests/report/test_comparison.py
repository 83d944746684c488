"""Our tables of models, other packages' tables, and how results display."""

import html
import re
import shutil
import subprocess

import numpy as np
import pytest
from IPython.core.completer import IPCompleter, provisionalcompleter
from IPython.core.formatters import DisplayFormatter
from maketables import ETable
from numpy.testing import assert_allclose
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

import crmodels as crm

ODD = "<b>50% & $5_a"


@pytest.fixture
def models(cohort):
    return [crm.finegray("Surv(time, cause) ~ x", cohort), crm.coxph("Surv(time, cause) ~ g + x", cohort, weights="w")]


@pytest.fixture
def odd(cohort):
    return cohort.assign(
        g=cohort.g.replace("b", ODD).replace("a", "!"), cause=cohort.cause.astype(str).replace("2", ODD)
    )


def test_cells(models):
    row = models[1].summary_frame(0.1).loc["x"]
    table = crm.compare(models, alpha=0.1, terms=["x", ...], rename={"g": "Group"}).as_frame()
    assert table.columns.tolist() == [("(1)", "SHR"), ("(2)", "HR")]
    assert table.index[:6].tolist() == ["x", "", "Group: b", "", "Group: c", ""]
    assert table.iloc[:2, 1].tolist() == [f"{row.ratio:.2f}***", f"({row.ratio_lower:.2f}, {row.ratio_upper:.2f})"]
    assert table.iloc[2:6, 0].tolist() == [""] * 4
    table = crm.compare(models, ratios=False, uncertainty="se", stars=False, pvalues=True, terms="x").as_frame()
    assert table.iloc[:3, 1].tolist() == [f"{row.coef:.3f}", f"({row.se:.3f})", "[<0.001]"]


def test_stars_and_footer(models, cohort):
    p = models[1].pvalues["g[T.c]"]
    table = crm.compare({"A": models[1]}, stars=[p * 0.99, p * 1.01, 0.999]).as_frame()["A", "HR"]
    assert table["g[T.c]"].count("*") == 2
    assert table[-4:].tolist() == ["400", str((cohort.cause == 1).sum()), str((cohort.cause > 1).sum()), "robust"]


def test_every_ratio_of_every_cause(cohort):
    formula = "Surv(tied, cause) ~ x + z"
    table = crm.compare_hazards(formula, cohort, ties="breslow", freq_weights="freq").summary_frame()
    for cause in (1, 2, 3):
        for kind, fit in (("HR", lambda *a, **k: crm.coxph(*a, ties="breslow", **k)), ("SHR", crm.finegray)):
            expected = fit(formula, cohort, cause, freq_weights="freq").summary_frame()
            found = table[(table.model == f"Cause {cause}") & (table.quantity == kind)]
            assert_allclose(found[["estimate", "lower", "upper"]], expected.iloc[:, -3:], rtol=1e-8)
            assert_allclose(found.se, expected.se * expected.ratio, rtol=1e-8)
    with pytest.raises(crm.InputError, match="no option 'star'"):
        crm.compare_hazards(formula, cohort, star=False)


def test_a_narrow_interval_gets_more_digits(cohort):
    cells = crm.compare(crm.coxph("Surv(time, cause) ~ I(1000 * x)", cohort)).as_frame().iloc[:2, 0]
    assert len({*re.findall(r"[\d.]+", cells.iloc[1]), "1.00"}) == 3


def test_an_infinite_estimate_is_not_shown_as_a_number(cohort):
    with pytest.warns(crm.SeparationWarning):
        res = crm.finegray("Surv(time, cause) ~ x + never", cohort.assign(never=1 * (cohort.cause == 2)))
    table = crm.compare([res])
    assert table.as_frame().iloc[2:4, 0].tolist() == ["0", "(no finite estimate)"]
    assert "WARNING: no finite estimate for never" in " ".join(table.as_text().split())
    assert np.size(table.plot().lines[1].get_xdata()) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": ["age"]}, "No model has 'age'"),
        ({"rename": {"x": "a", "g[T.b]": "a"}}, "two coefficients of one model"),
        ({"stars": [5]}, "stars must be"),
        ({"footer": ["R2"]}, "footer must be one of"),
    ],
)
def test_refusals(models, options, message):
    with pytest.raises(crm.InputError, match=message):
        crm.compare(models, **options)


def test_labels_stay_text(odd, tmp_path):
    res = crm.cause_specific("Surv(time, cause) ~ g", odd, cencode="0")
    table = crm.compare({ODD: res}, title=ODD)
    page = table.as_html()
    assert "<b>" not in page
    assert html.unescape(re.sub("<[^>]*>", "", page)).count(ODD) == table.as_text().count(ODD) == 4
    assert table.as_latex().count(r"\textless{}b\textgreater{}50\% \& \$5\_a") == 4
    if shutil.which("pdflatex"):
        text = r"\documentclass{article}\usepackage{booktabs}\begin{document}" + table.as_latex() + r"\end{document}"
        (tmp_path / "table.tex").write_text(text)
        subprocess.run(["pdflatex", "-halt-on-error", "table.tex"], cwd=tmp_path, check=True, capture_output=True)


def test_every_result_displays(odd):
    res = crm.cause_specific("Surv(time, cause) ~ g", odd, cencode="0")
    for result in (
        res,
        res[ODD],
        res[ODD].t_test_pairwise("g"),
        res.wald_test_terms(),
        res.standardize("g", 1),
        res.get_prediction(odd.set_index("g", drop=False).loc[[ODD]][:1], 1),
        crm.cuminc("Surv(time, cause) ~ g", odd, cencode="0"),
        crm.compare(res),
    ):
        shown = DisplayFormatter().format(result)[0]
        assert ODD in shown["text/plain"]
        assert "&lt;b&gt;50% &amp; <span>$</span>5_a" in shown["text/html"]


def test_tab_completion(models, cohort):
    results = {"res": models[0], "both": crm.cause_specific("Surv(time, cause) ~ x", cohort)}
    results["fit"] = crm.cuminc("Surv(time, cause) ~ g", cohort)
    for name, result in results.items():
        with provisionalcompleter():
            completer = IPCompleter(namespace=results, use_jedi=False)
            offered = {match.rpartition(".")[2] for match in completer.attr_matches(f"{name}.")}
        public = {word for word in offered if word[0] != "_"}
        assert {"plot", "summary", "save"} <= public
        assert not public & {"initialize", "estimates", "cohort"}
        assert all(getattr(result, word) is not None for word in public)


def test_other_packages(models, cohort):
    coef, se = models[1].params["x"], models[1].bse["x"]
    assert f"({se:.4f})" in summary_col(models).as_text()
    assert f"{coef:.3f}<sup>***</sup>" in Stargazer(models).render_html()
    assert f"({se:.3f})" in Stargazer(models).render_latex()
    assert ETable(models).df.loc["coef", "x"].iloc[1] == f"{coef:.3f}*** \n ({se:.3f})"
    table = ETable([res.for_maketables(ratios=True) for res in models]).df
    assert table.loc["coef", "x"].iloc[1] == f"{np.exp(coef):.3f}*** \n ({se * np.exp(coef):.3f})"
    assert table.loc["stats", "Events"].tolist() == [str((cohort.cause == 1).sum())] * 2


def test_different_references_are_flagged(cohort, models):
    other = crm.coxph(
        "Surv(time, cause) ~ g", cohort.assign(g=cohort.g.astype("category").cat.reorder_categories(list("cba")))
    )
    with pytest.warns(crm.DataWarning, match="code 'g' differently"):
        assert "WARNING" in crm.compare([models[1], other]).as_text()


def test_a_small_ratio_is_not_zero(cohort):
    cell = crm.compare(crm.coxph("Surv(time, cause) ~ I(-x / 15)", cohort), stars=False).as_frame().iloc[0, 0]
    assert 0 < float(cell) < 0.005
