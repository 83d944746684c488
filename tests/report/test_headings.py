"""Summaries in blocks by cause, and the name of an outcome that has one kind of event."""

import csv

import numpy as np
import pytest

import crmodels as crm


def blocks(summary):
    """The coefficients as printed, by heading and label."""
    found, table = {}, summary.tables[1]
    for (label, coef, *_), role in zip(table.body, table.roles, strict=True):
        if role == "block":
            block = found[label] = {}
        else:
            block[label] = float(coef)
    return found


@pytest.fixture
def shared(cohort):
    return crm.cause_specific("Surv(time, cause) ~ x + z + w", cohort, shared={"x": [1, 2, 3], "w": [1, 3]})


def test_each_coefficient_is_under_its_causes(shared):
    params = shared.params.round(4)
    assert list(blocks(shared.summary()).items()) == [
        ("Cause 1", {"z": params["z:cause[1]"]}),
        ("Cause 2", {"z": params["z:cause[2]"], "w": params["w:cause[2]"]}),
        ("Cause 3", {"z": params["z:cause[3]"]}),
        ("Shared by all causes", {"x": params["x"]}),
        ("Shared by Cause 1 and Cause 3", {"w": params["w:cause[1,3]"]}),
    ]


def test_xname_follows_params(shared):
    shown = blocks(shared.summary(xname=shared.params.index.str.upper())).values()
    assert {label.lower(): coef for block in shown for label, coef in block.items()} == dict(shared.params.round(4))


def test_a_parametric_block_has_its_baseline(cohort):
    res = crm.parametric("Surv(time, cause) ~ x", cohort, {1: "weibull", 2: "exponential", 3: "gompertz"})
    found = blocks(res.summary())
    assert [list(block) for block in found.values()] == [list(res[k].params.index) for k in (1, 2, 3)]
    for cause in (1, 2, 3):
        assert found[f"Cause {cause}"] == pytest.approx(dict(res[cause].params), abs=1e-4)


@pytest.fixture
def labelled(cohort):
    data = cohort.assign(fate=cohort.cause.map({0: "alive", 1: "=a<b & c", 2: "death", 3: "death"}))
    return crm.cause_specific("Surv(time, fate) ~ x", data, cencode="alive").summary()


def test_blocks_in_every_format(labelled):
    assert f"{'-' * 80}\ndeath\nx " in labelled.as_text()
    assert '<th colspan="8" style="text-align:left">=a&lt;b &amp; c</th>' in labelled.as_html()
    assert "\\midrule\n\\multicolumn{8}{l}{\\textbf{death}} \\\\\nx &" in labelled.as_latex()
    assert ["'=a<b & c", *[""] * 7] in csv.reader(labelled.as_csv().splitlines())
    labelled.tables[1][1][1].data = "mine"
    assert all("mine" in text for text in (labelled.as_text(), labelled.as_html(), labelled.as_latex()))


def test_blocks_in_word(labelled):
    document = pytest.importorskip("docx").Document()
    labelled.to_docx(document)
    assert {cell.text for cell in document.tables[1].rows[3].cells} == {"death"}


@pytest.mark.parametrize("outcome", ["cause == 1", "flag", "event"])
def test_one_kind_of_event_is_not_called_a_cause(cohort, outcome):
    data = cohort.assign(flag=cohort.cause == 1, event=1 * (cohort.cause == 1))
    formula = f"Surv(time, {outcome}) ~ g"
    fits = [fit(formula, data) for fit in (crm.coxph, crm.finegray, crm.cause_specific, crm.parametric)]
    curves = crm.cuminc(formula, data)
    comparison = crm.compare([fits[0], crm.finegray("Surv(time, cause) ~ g", data, failcode=2)], ratios=False)
    others = [curves, crm.aalen_additive(formula, data), crm.evaluate(fits[0], formula, data, 2), comparison]
    others.append(crm.multistate(formula, data))
    text = "\n".join(map(str, [*fits, *others, fits[2].table(), fits[0].get_prediction(data[:1], 1)]))
    assert [word for word in ("True", "ause 1", "cause[", "Baseline 1") if word in text] == []
    assert ("cause == 1" if "=" in outcome else "Event") + ", log HR" in comparison.as_csv()
    assert fits[0].summary().tables[0].data[1][:2] == ["Events:", str(data.event.sum())]
    legend = np.ravel(curves.plot("stacked"))[-1].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["Event-free", "Event"]


def test_an_only_cause_keeps_a_label_that_tells_something(cohort):
    assert "Events, cause 2" in str(crm.coxph("Surv(time, cause) ~ x", cohort.query("cause in (0, 2)"), failcode=2))
