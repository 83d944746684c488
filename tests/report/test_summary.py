"""Edits to a summary show in every format, and its labels stay text."""

import copy
import csv
import io
import pickle

import pytest
from statsmodels.iolib.table import SimpleTable

import crmodels as crm

FORMULAS = ["=1+2", "+/-", "-x", "@a", "\t=1", "\r=1", " =1", "-1", "+1", '=A1&",",B1']


@pytest.fixture
def res(cohort):
    return crm.coxph("Surv(time, cause) ~ x + I(-z)", cohort)


@pytest.fixture(params=["regression", "comparison", "curves"])
def summary(request, res, cohort):
    if request.param == "curves":
        return crm.cuminc("Surv(time, cause) ~ g", cohort).summary()
    return res.summary() if request.param == "regression" else crm.compare([res, res])


def formats(summary):
    return [summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()]


def shows(summary, word):
    return [word in text for text in formats(summary)]


def fields(table):
    return [field for row in csv.reader(io.StringIO(table.as_csv(), newline="")) for field in row]


def test_changed_cells_show(summary):
    formats(summary)
    for number, table in enumerate(summary.tables):
        table[0][0].data = f"corner{number}"
        table[0][1].data = f"heading{number}"
        table[1][0] = f"label{number}"
        table[-1][-1].data = 98765 + number
        table.append([f"short{number}"])
        for word in (f"corner{number}", f"heading{number}", f"label{number}", f"{98765 + number}", f"short{number}"):
            assert all(shows(summary, word))
        table.title = f"title{number}"
        assert all(shows(summary, table.title))


def test_removed_rows_and_tables_do_not_show(summary):
    table = summary.tables[-1]
    table[0][1].data, table[1][0].data, table[2][0].data = "heading", "first", "second"
    del table[:2]
    assert not any(shows(summary, "heading") + shows(summary, "first"))
    assert all(shows(summary, "second"))
    table.clear()
    assert not any(shows(summary, "second"))
    summary.tables.clear()
    assert summary.as_csv() == ""
    assert "coef" not in summary.as_text()


def test_tables_can_be_appended_and_replaced(summary):
    summary.tables[0][1][0].data = "ours"
    theirs = SimpleTable([[-1.23456]], ["heading"], ["stub"], title="mine", data_fmts=["%.2f"])
    summary.tables.append(theirs)
    for word in ("ours", "heading", "stub", "mine", "-1.23"):
        assert all(shows(summary, word))
    assert not any(shows(summary, "1.234"))
    assert "-1.23" in fields(summary)
    summary.tables[0] = theirs
    assert not any(shows(summary, "ours"))


def test_a_frame_must_become_a_table(res):
    summary, frame = res.summary(), res.summary_frame()
    summary.tables.append(frame)
    with pytest.raises(crm.InputError, match="For a DataFrame use"):
        summary.as_text()
    summary.tables[-1] = SimpleTable(frame.values, list(frame.columns), list(frame.index))
    assert all(shows(summary, "pvalue"))


def test_extra_text_shows_below_the_notes(summary):
    notes = list(summary.notes)
    summary.add_extra_txt(["Alpha, beta", "=1+2"])
    summary.add_extra_txt("Gamma")
    assert all(shows(summary, "Alpha, beta") + shows(summary, "Gamma"))
    assert fields(summary)[-3:] == ["Alpha, beta", "'=1+2", "Gamma"]
    summary.extra_txt = "Delta"
    assert all(shows(summary, "Delta"))
    assert not any(shows(summary, "Gamma"))
    assert summary.notes == notes


def test_copies_of_a_summary_are_independent(summary):
    for twin in (copy.deepcopy(summary), pickle.loads(pickle.dumps(summary))):
        assert formats(twin) == formats(summary)
        twin.tables[-1][1][0].data = "changed"
        assert all(shows(twin, "changed"))
        assert not any(shows(summary, "changed"))


def test_statsmodels_formatting_options(res):
    table = res.summary(xname=["<a>_;", "=b"]).tables[1]
    table.insert(1, ["inserted"])
    assert " | " in table.as_text(colsep=" | ")
    assert '<td class="n">&lt;a&gt;_;</td>' in table.as_html(data_fmts=['<td class="n">%s</td>'])
    latex = table.as_latex_tabular(False, table_dec_above=r"\hline")
    assert r"\hline" in latex
    assert r"\textless{}a\textgreater{}\_;" in latex
    assert list(csv.reader(io.StringIO(table.as_csv(colsep=";")), delimiter=";")) == [
        *csv.reader(io.StringIO(table.as_csv()))
    ]


def test_statsmodels_table_of_coefficients_says_z(res):
    summary = res.summary()
    summary.add_table_params(res)
    assert summary.tables[-1].data[0][3] == "z"


@pytest.mark.parametrize("label", FORMULAS)
def test_labels_stay_text_in_a_spreadsheet(res, cohort, label):
    tables = [
        res.summary(xname=[label, "b"]),
        res.t_test("x").summary(xname=[label]),
        crm.compare([res], rename={"x": label}),
        crm.compare({label: res}),
    ]
    for table in tables:
        assert any(field.startswith("'") and label.strip() in field for field in fields(table))


def test_other_labels_stay_text_in_a_spreadsheet(res, cohort):
    curves = crm.cuminc("Surv(time, cause) ~ g", cohort.assign(g=cohort.g.replace({"a": "=1+2"})))
    for table in (curves.summary(), res.summary(yname="=1+2")):
        assert "'=1+2" in fields(table)
        assert "=1+2" not in fields(table)
    assert "a\r=1" in fields(res.summary(xname=["a\r=1", "b"]))


def test_negative_numbers_stay_numbers_in_a_spreadsheet(res):
    summary = res.summary()
    numbers, formulas = ["-0.52", "-1.20e-05", "-1,200", "-", "(-1.0, 2.0)"], ["-0.52**", "-inf", "+inf", "-1 to -2"]
    summary.tables[1].append(["label", *numbers, *formulas])
    assert fields(summary)[-9:] == [*numbers, *(f"'{cell}" for cell in formulas)]
    negative = crm.coxph("Surv(time, cause) ~ I(-age)", crm.datasets.load("mgus2"), failcode=2)
    assert f"{negative.params.iloc[0]:.3f}" in fields(crm.compare([negative], ratios=False, stars=False))
    assert f"'{negative.params.iloc[0]:.3f}***" in fields(crm.compare([negative], ratios=False))


def test_a_spreadsheet_gets_no_wrong_sign_and_keeps_warnings(res):
    assert f"'({res.bse.iloc[0]:.3f})" in fields(crm.compare([res], ratios=False, uncertainty="se"))
    with pytest.warns(crm.ConvergenceWarning):
        stopped = res.model.fit(maxiter=1)
    for table in (stopped.summary(), crm.compare([stopped])):
        assert "these are not the estimates" in fields(table)[-1]


def test_given_names_stay_text_in_html_and_latex(res):
    odd = r"<i>5% & $\x_1"
    summary = res.summary(yname=odd, xname=[odd, "b"], title=odd)
    summary.add_extra_txt([odd])
    summary.add_table_params(res, xname=[odd, "b"])
    summary.add_table_2cols(res, title=odd, yname=odd)
    test = res.t_test("x").summary(xname=[odd], title=odd)
    for html, latex, count in [
        (summary.as_html(), summary.as_latex(), 7),
        (test.as_html(), test.as_latex_tabular(), 2),
    ]:
        assert html.count(r"&lt;i&gt;5% &amp; <span>$</span>\x_1") == count
        assert latex.count(r"\textless{}i\textgreater{}5\% \& \$\textbackslash{}x\_1") == count
