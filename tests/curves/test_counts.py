"""The short cuts to tables of counts, against the general way."""

import numpy as np
import pytest
from helpers import random_cohort
from numpy.testing import assert_allclose, assert_array_equal

import crmodels as crm
from crmodels.followup.counts import FEW_GROUPS


@pytest.mark.parametrize("n_times", [1, 8, 1000])
def test_counts_in_order_and_for_the_other_cause(n_times):
    rows = crm.cuminc("Surv(time, cause) ~ 1", random_cohort(0, n_times=n_times), weights="w").cohort.follow_up
    table = rows.table([1])
    assert table.at_risk[0] > 0 < table.survival.size  # which the swapped table then takes over
    for quick, causes in [(table, [1]), (table.swapped(), [2, 3])]:
        general = rows.table(causes, rows.steps)
        for name in ("events", "competing", "censored", "survivors", "at_risk", "survival", "incidences"):
            assert_allclose(getattr(quick, name), getattr(general, name), rtol=1e-13)


def test_the_second_cause_reaches_exactly_one():
    data = {"time": np.arange(11), "cause": [1] + [2] * 10, "g": [0] + [1] * 10}  # ten steps add up to under 1
    table = crm.cuminc("Surv(time, cause) ~ g", data).incidence()
    assert table.estimate.iloc[-1] == 1


@pytest.mark.parametrize("n_groups", [1, FEW_GROUPS, FEW_GROUPS + 1])
def test_rows_are_split_in_their_order(n_groups):
    rows = crm.cuminc("Surv(time, cause) ~ 1", random_cohort(0)).cohort.follow_up
    groups = rows.rows % n_groups
    parts = rows.split(groups)
    assert len(parts) == n_groups
    for group, part in enumerate(parts):
        assert_array_equal(part.rows, rows.rows[groups == group])
