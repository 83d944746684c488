"""Aalen's additive hazards."""

import numpy as np
import pytest
from helpers import random_cohort
from numpy.testing import assert_allclose

import crmodels as crm


def wide(res, times, column="estimate"):
    return res.cumulative(times)[column].to_numpy().reshape(len(res.names), -1).T


def test_two_groups_give_nelson_aalen_curves(cohort):
    res, times = crm.aalen_additive("Surv(tied, cause) ~ z", cohort, 2), [0, 1, 4]
    curves = crm.cuminc("Surv(tied, cause) ~ z", cohort, 2).cumhaz(times)
    (first, second), variances = curves.estimate.to_numpy().reshape(2, -1), curves.se.to_numpy().reshape(2, -1) ** 2
    assert_allclose(wide(res, times).T, [first, second - first])
    assert_allclose(wide(res, times, "se").T ** 2, variances.cumsum(axis=0))
    assert_allclose(res.predict({"z": [0, 1]}, times, "cumhaz"), [first, second])


@pytest.mark.parametrize(("name", "left"), [("additive", "time"), ("delayed", "entry, time")])
def test_against_timereg(cohort, reference, name, left):
    r, res = reference("models"), crm.aalen_additive(f"Surv({left}, cause) ~ g + x", cohort)
    assert_allclose(wide(res, r["times"]), r[name]["cum"], rtol=1e-8)
    assert_allclose(wide(res, r["times"], "se") ** 2, r[name]["var"], rtol=1e-8)


def test_the_tests_against_aareg(cohort, reference):
    res = crm.aalen_additive("Surv(time, cause) ~ z + x", cohort, subset=cohort.time < 4)
    assert_allclose(res.test_terms().statistic, reference("models")["aareg"], rtol=1e-8)


def test_against_least_squares_on_tied_repeated_rows():
    data = random_cohort(1, 120)
    rows = data.loc[data.index.repeat(data.freq)]
    x, total = np.column_stack([np.ones(len(rows)), rows.x + 50, rows.z]), 0
    for t in range(1, 7):
        at_risk = (rows.entry < t) & (rows.time + 1 >= t)
        total += np.linalg.lstsq(x[at_risk], ((rows.time + 1 == t) & (rows.cause == 1))[at_risk], rcond=None)[0]
    formula = "Surv(entry, time + 1, cause) ~ I(x + 50) + z"
    res, repeated = crm.aalen_additive(formula, data, freq_weights="freq"), crm.aalen_additive(formula, rows)
    assert_allclose(wide(res, 6.5)[0], total, rtol=1e-9)
    assert_allclose(wide(res, 6.5, "se"), wide(repeated, 6.5, "se"))
    assert_allclose(res.test_terms(), repeated.test_terms())


def test_it_says_where_rank_is_lost(cohort):
    data = cohort[(cohort.z == 0) | (cohort.time < 2)]
    last = data.time[(data.cause == 1) & (data.time <= data.time[data.z == 1].max())].max()
    with pytest.warns(crm.DataWarning, match=f"estimates end at {last:g}"):
        res = crm.aalen_additive("Surv(time, cause) ~ z + x", data)
    assert np.isnan(wide(res, [1, 3])).all(axis=1).tolist() == [False, True]
    late = cohort.assign(entry=1.0 * cohort.z).query("entry < time")
    with pytest.warns(crm.DataWarning, match="event times from .* whose events are left out"):
        res = crm.aalen_additive("Surv(entry, time, cause) ~ z", late)
    assert (res.singular < 1).sum() == ((late.time < 1) & (late.cause == 1)).sum()
    assert "loses rank" in str(res)


@pytest.mark.parametrize(
    ("terms", "message"),
    [("x + I(2 * x)", "Aliased"), ("I(0 * x)", "constant"), ("x + cluster(family)", "independent")],
)
def test_refusals(cohort, terms, message):
    with pytest.raises(crm.InputError, match=message):
        crm.aalen_additive(f"Surv(time, cause) ~ {terms}", cohort)


def test_a_gap_in_follow_up_is_named(cohort):
    late = 100 * (cohort.index % 2)
    with pytest.warns(crm.DataWarning, match="empties at time"):
        crm.aalen_additive("Surv(late, late + time, cause) ~ 1", cohort.assign(late=late))
