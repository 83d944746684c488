"""A prediction says what it is of."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import crmodels as crm

FORMULA = "Surv(time, cause) ~ x + C(g)"


def headings(summary):
    table = summary.tables[1]
    return [line[0] for line, role in zip(table.body, table.roles, strict=True) if role == "block"]


def numbers(summary):
    return np.array([line for line in summary.tables[1].body if line[1]], dtype=float)


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: crm.finegray(FORMULA, d, failcode=2),
        lambda d: crm.cause_specific(FORMULA, d),
        lambda d: crm.parametric(FORMULA, d),
        lambda d: crm.pseudo_regression(FORMULA, d, [1, 3], failcode=2),
    ],
)
def test_the_summary_has_the_cause_the_covariates_and_the_numbers(cohort, fit):
    prediction = fit(cohort).get_prediction({"g": "b", "x": [0.5, 2], "unused": 1}, [3, 1], failcode=2)
    summary = prediction.summary(0.1, "logit")
    assert summary.title == "Predicted cumulative incidence"
    assert summary.tables[0].data[0][2:] == ["Outcome:", "Cause 2"]
    assert headings(summary) == ["Row 0: x = 0.5, g = b", "Row 1: x = 2, g = b"]
    assert_allclose(numbers(summary), prediction.summary_frame(0.1, "logit").iloc[:, 1:], atol=5e-5)
    assert str(prediction) == str(prediction.summary()) == str(pickle.loads(pickle.dumps(prediction)))


def test_default_pooled_and_all_causes(cohort):
    res = crm.cause_specific(FORMULA, cohort)
    questions = [{}, {"failcode": [1, 3]}, {"which": "survival"}]
    outcomes = [res.get_prediction(cohort[:1], 1, **asked).summary().tables[0].data[0][3] for asked in questions]
    assert outcomes == ["Cause 1", "Cause 1+3", "Any event"]


def test_it_stays_short_and_its_bands_are_those_of_all_the_times(cohort):
    res = crm.finegray(FORMULA, cohort)
    assert len(str(res.get_prediction()).splitlines()) < 140
    assert f"first 10 of {len(cohort):,} rows" in str(res.get_prediction(times=1))
    prediction = res.get_prediction(cohort[:1], np.linspace(5, 0.5, 19), bands=True)
    assert_allclose(numbers(prediction.summary()), prediction.summary_frame().iloc[::-2, 1:], atol=5e-5)
    assert headings(res.get_prediction(cohort[:0], 1).summary()) == []


def test_covariates_are_a_copy_that_keeps_missing_values_and_the_index(cohort):
    new = pd.DataFrame({"se": [np.nan, 1.0], "g": ["a", "c"]}, index=["Ann", "Ann"])
    res = crm.coxph("Surv(time, cause > 0) ~ se + strata(g) + cluster(family)", cohort.assign(se=cohort.x))
    prediction, given = res.get_prediction(new, [1, 2]), new.copy()
    new.iloc[1, 0] = 9.0
    assert_frame_equal(prediction.covariates, given)
    assert headings(prediction.summary()) == ["Ann: se = missing, g = a", "Ann: se = 1, g = c"]
    assert list(res.get_prediction(times=1).covariates) == ["se", "g"]
    table = prediction.summary_frame(covariates=True)
    assert_frame_equal(table.iloc[:, :6], prediction.summary_frame())
    assert (list(table)[6:], list(table.g)) == (["se_covariate", "g"], ["a", "a", "c", "c"])
