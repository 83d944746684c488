"""Tables in Word's format, read back with python-docx."""

import io
import sys

import docx
import pytest
from docx.enum.section import WD_ORIENT

import crmodels as crm

F = "Surv(time, cause) ~ "
TABLES = {
    "regression": lambda data: crm.cause_specific(F + "g + x", data).table(True, title="Table 2"),
    "incidence": lambda data: crm.cuminc(F + "g", data).table([1, 2]),
    "subgroups": lambda data: crm.subgroups(F + "z", data, "z", "g").table(),
    "compare": lambda data: crm.compare_hazards(F + "g + x", data),
    "summary": lambda data: crm.finegray(F + "g + x", data).summary(),
    "summary of curves": lambda data: crm.cuminc(F + "g", data).summary(),
}


def read_back(table):
    file = io.BytesIO()
    table.to_docx(file)
    return docx.Document(file)


@pytest.mark.parametrize("make", TABLES.values(), ids=TABLES)
def test_word_has_every_cell_and_note(cohort, make):
    table = make(cohort.assign(g=cohort.g.replace({"b": "<w:b/> & $1_a"})))
    document = read_back(table)
    for found, grid in zip(document.tables, table.tables, strict=True):
        rows = [[cell.text for cell in row.cells] for row in found.rows]
        for row, line, role in zip(rows[-len(grid.body) :], grid.body, grid.roles, strict=True):
            assert row == ([line[0]] * len(line) if role == "block" else list(line))
    paragraphs = [paragraph.text for paragraph in document.paragraphs if paragraph.text]
    assert paragraphs == [table.title] * bool(table.title) + table.notes


def test_headings_span_and_levels_are_indented(cohort):
    [table] = read_back(crm.finegray(F + "g", cohort).table(True, {("g", "b"): "bell\x07"})).tables
    assert [cell.text for cell in table.rows[0].cells] == [""] * 3 + ["Unadjusted"] * 2 + ["Adjusted"] * 2
    labels = [row.cells[0].paragraphs[0] for row in table.rows[2:]]
    assert [(label.text, label.paragraph_format.left_indent.pt) for label in labels] == [
        ("g", 0),
        ("a", 10),
        ("bell\ufffd", 10),
        ("c", 10),
    ]


def test_a_wide_table_turns_the_page_and_several_share_a_document(cohort, tmp_path):
    fit = crm.cuminc(F + "g", cohort)
    pages = [read_back(fit.table(range(1, n))).sections[0].orientation for n in (3, 9)]
    assert pages == [WD_ORIENT.PORTRAIT, WD_ORIENT.LANDSCAPE]
    fit.table(1).to_docx(tmp_path / "tables.docx")
    document = docx.Document(tmp_path / "tables.docx")
    fit.table(2).to_docx(document)
    assert [table.rows[1].cells[3].text for table in document.tables] == ["Time 1", "Time 2"]


def test_without_python_docx(cohort, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match="pip install python-docx"):
        crm.finegray(F + "x", cohort).table().to_docx(tmp_path / "table.docx")
