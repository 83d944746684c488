"""Subjects who have the event more than once."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit
from numpy.testing import assert_allclose

import crmodels as crm

FORMULA = "Surv(start, stop, to != 'none') ~ arm"


@pytest.fixture
def moves():
    return pd.read_csv(Path(__file__).parents[2] / "reference" / "states.csv")


def test_the_default_is_the_sandwich_over_subjects(moves, reference):
    r, res = reference("ties")["recurrent"], crm.coxph(FORMULA, moves, id="id")
    assert_allclose([*res.bse, res.score_test().statistic], np.ravel([r["se"], np.ravel(r["score"])[0]]), rtol=1e-8)
    assert_same_fit(res, crm.coxph(FORMULA + " + cluster(id)", moves))
    assert "LR chi2" not in str(res)
    assert "allows for dependence" in str(res)
    assert crm.coxph("Surv(start, stop, to == 'dead') ~ arm", moves, id="id").cov_type == "nonrobust"


def test_the_clock_of_the_proportionality_test_ignores_who_the_rows_belong_to(moves, reference):
    fits = [crm.coxph(FORMULA, moves), crm.coxph(FORMULA, moves, id="id"), crm.coxph(FORMULA + " + cluster(id)", moves)]
    for res in fits:
        assert_allclose(res.test_proportional(robust=False).statistic, reference("ties")["recurrent"]["zph"], rtol=1e-8)


def test_what_takes_the_events_as_independent_says_so(moves):
    res, null = (crm.coxph(FORMULA.replace("arm", terms), moves, id="id") for terms in ("arm", "1"))
    calls = [
        lambda: res.aic,
        lambda: res.compare_lr_test(null),
        lambda: res.predict({"arm": 0}, 1),
        lambda: crm.aalen_additive(FORMULA, moves, id="id"),
    ]
    for call in calls:
        with pytest.warns(crm.DataWarning, match="recur"):
            call()
    assert np.isfinite(crm.coxph(FORMULA, moves, id="id", cov_type="nonrobust").aic)


def test_the_mean_number_is_unknown_after_follow_up_that_ends_with_an_event():
    rows = {"id": [1, 1, 2, 2], "start": [0, 1, 0, 2], "stop": [1, 3, 2, 4], "event": 1}
    found = crm.coxph("Surv(start, stop, event) ~ 1", rows, id="id").baseline_cumhaz([4, 5])
    assert_allclose(found, [2.5, np.nan])


def test_multistate_curves_are_given_at_every_move():
    rows = {"id": [1, 1, 2], "start": [0, 2, 0], "stop": [2, 5, 4], "state": ["ill", "dead", "none"]}
    table = crm.multistate("Surv(start, stop, state) ~ 1", rows, id="id", cencode="none").occupation()
    assert table.query("state == 'ill'")[["time", "estimate"]].to_numpy().tolist() == [[2, 0.5], [4, 0.5], [5, 0]]
