"""The table of incidences by group and time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crmodels as crm

F = "Surv(time, cause) ~ "


def test_as_it_prints(mgus2):
    fit = crm.cuminc("Surv(time / 12, cause) ~ C(sex)", mgus2)
    table = fit.table([10, 1], failcode=2, unit="years", rename={"sex": "Sex", ("sex", "M"): "Male"})
    assert table.as_frame().columns.get_level_values(1).tolist() == [
        "Subjects",
        "Events",
        "1 year",
        "10 years",
        "P value",
    ]
    assert table.as_frame().reset_index().to_numpy().tolist() == [
        ["Sex", "", "", "", "", "<0.001"],
        ["F", "631", "370", "9% (7, 12)", "48% (44, 52)", ""],
        ["Male", "753", "490", "15% (12, 17)", "58% (54, 61)", ""],
    ]


@pytest.mark.parametrize("failcode", [None, 2, [1, 3]])
def test_the_numbers_are_those_of_the_curves_and_the_test(cohort, failcode):
    formula, options = F + "g + z + strata(site)", {"freq_weights": "freq"}
    numbers = crm.cuminc(formula, cohort, **options).table([1, 3], failcode, alpha=0.1).summary_frame()
    fit = crm.cuminc(formula, cohort, failcode=failcode, **options)
    pd.testing.assert_frame_equal(numbers.iloc[:, :7], fit.incidence([1, 3], 0.1).iloc[:, :7])
    assert_allclose(numbers.pvalue, fit.gray_test().pvalue[numbers.cause])
    last = cohort.query("g == 'c' and z == 1")
    assert numbers.nobs.iloc[-1] == last.freq.sum()
    assert numbers.n_events.iloc[-1] == last.freq[last.cause.isin(np.ravel(failcode or 3))].sum()


def test_a_small_incidence_is_not_shown_as_zero(mgus2):
    table = crm.cuminc(F + "1", mgus2).table([0, 2])
    assert table.as_frame().to_numpy().tolist()[0] == ["1,384", "115", "0.0% (0.0, 0.0)", "0.1% (0.0, 0.6)"]


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        (F + "g", {"weights": "w"}, "is not defined with sampling weights"),
        (F + "g + cluster(family)", {}, "is not defined with clusters"),
        ("Surv(tied_entry, tied, cause) ~ g", {}, "is not defined with delayed entry"),
        (F + "g", {}, "would take too long"),
    ],
)
def test_the_note_says_why_there_is_no_test(cohort, monkeypatch, formula, options, reason):
    monkeypatch.setattr("crmodels.curves.group_tests.MAX_PAIRS", 10)
    [note] = [note for note in crm.cuminc(formula, cohort, **options).table([1], 1).notes if "no P value" in note]
    assert note.startswith(f"There is no P value. Gray's test {reason}")
    assert note.count(". ") == 1  # without the advice


def test_what_is_not_known_is_said(cohort):
    table = crm.cuminc(F + "g", cohort, weights="w").table([1, 99], 1)
    assert table.as_frame().iloc[1].tolist()[-1] == "-"
    assert "no P value" in table.as_text()
    assert "after the group's follow-up" in " ".join(table.notes)
    with pytest.raises(crm.InputError, match="use incidence"):
        crm.cuminc(F + "g", cohort).table(range(100))


def test_subjects_with_several_rows_count_once(cohort):
    early = cohort.assign(start=0.0, stop=cohort.time / 2, cause=0, id=cohort.index)
    late = cohort.assign(start=cohort.time / 2, stop=cohort.time, id=cohort.index)
    split = crm.cuminc("Surv(start, stop, cause) ~ g", pd.concat([early, late]), id="id")
    pd.testing.assert_frame_equal(split.table(2).as_frame(), crm.cuminc(F + "g", cohort).table(2).as_frame())
