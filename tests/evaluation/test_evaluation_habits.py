"""What users hand to `evaluate`."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import crmodels as crm

LEFT = "Surv(time, cause)"


@pytest.mark.parametrize("right", ["1", "sex"])
def test_a_horizon_at_which_follow_up_was_cut(mgus2, right):
    """It scores as if the cut had come a moment later."""
    lasts = mgus2.time > 120
    cut = mgus2.assign(time=mgus2.time.mask(lasts, 120), cause=mgus2.cause.mask(lasts, 0))
    later = cut.assign(time=cut.time.mask((cut.time == 120) & (cut.cause == 0), 120.5))
    assert (cut.cause[cut.time == 120] == 2).any()
    res = crm.finegray(f"{LEFT} ~ age", cut, 2)
    found, expected = (crm.evaluate(res, f"{LEFT} ~ {right}", rows, [60, 120], failcode=2) for rows in (cut, later))
    for score in ("brier", "auc", "concordance"):
        assert_frame_equal(getattr(found, score), getattr(expected, score), rtol=1e-12)
    assert_frame_equal(found.calibration(), expected.calibration(), rtol=1e-12)
    assert_allclose(*(crm.pseudo_values(f"{LEFT} ~ {right}", rows, 120, failcode=2) for rows in (cut, later)))


@pytest.mark.parametrize(("times", "sign"), [([60, 120], "fall with time"), ([60], "worse than chance")])
def test_survival_passed_as_risk(mgus2, times, sign):
    survival = 1 - crm.finegray(f"{LEFT} ~ age", mgus2, 2).predict(times=times)
    with pytest.warns(crm.DataWarning, match=f"{sign}.*survival.*1 minus"):
        crm.evaluate(survival, LEFT, mgus2, times, failcode=2)
    assert crm.evaluate(1 - survival, LEFT, mgus2, times, failcode=2).auc.estimate.max() > 0.6


def test_useless_risks_are_not_taken_for_survival(cohort):
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        for _ in range(20):
            crm.evaluate(np.sort(rng.uniform(size=(len(cohort), 2))), LEFT, cohort, [1, 2])
    assert not given


def test_a_warning_from_cross_validation_says_which_fold(cohort):
    cohort["rare"] = cohort.index.isin([*cohort.index[cohort.cause == 1][:1], *cohort.index[cohort.cause == 2][:9]])
    res = crm.finegray(f"{LEFT} ~ x + rare", cohort)
    with pytest.warns(crm.SeparationWarning, match=r"^In cross-validation, 'm' without fold \d of 4: .*rare") as given:
        crm.evaluate({"m": res}, LEFT, cohort, 2, cv=4)
    assert len(given) == 1
