"""Copies keep all that a model or a result holds."""

import copy
import threading

import numpy as np
import pandas as pd
import pytest
from saved.cases import CASES

import crmodels as crm
from crmodels.report.copying import Copyable
from crmodels.saving.records import PUBLIC

FORMULA = "Surv(time, cause) ~ x + g"
FITS = [crm.finegray, crm.coxph, crm.cause_specific, crm.parametric, lambda *given: crm.pseudo_regression(*given, 2)]


def arrays(value):
    """Every array in it that can be written to."""
    if isinstance(value, np.ndarray):
        return [value] if value.flags.writeable else []
    if isinstance(value, list | tuple):
        return [array for item in value for array in arrays(item)]
    if isinstance(value, dict):
        return arrays(list(value.values()))
    return arrays(getattr(value, "__dict__", None)) if type(value).__module__.startswith("crmodels") else []


def test_whatever_can_be_saved_is_copied_in_memory():
    assert all(issubclass(cls, Copyable) for cls in PUBLIC)


@pytest.mark.filterwarnings("ignore::crmodels.DataWarning")
@pytest.mark.parametrize("case", CASES)
def test_a_deep_copy_is_the_same_and_shares_no_array(case):
    original = CASES[case]()
    shown, twin = repr(original), copy.deepcopy(original)
    assert repr(twin) == repr(copy.copy(original)) == shown
    assert not any(np.may_share_memory(one, other) for one in arrays(twin) for other in arrays(original))


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
@pytest.mark.parametrize("fit", FITS)
def test_copies_keep_attributes_and_the_table(cohort, fit, duplicate):
    res = fit(FORMULA, cohort)
    res.label, res.model.label = "result", "model"
    twin = duplicate(res)
    assert (twin.label, twin.model.label, duplicate(res.model).label) == ("result", "model", "model")
    clustered = res.model.fit(cov_kwds={"groups": "family"}).bse
    for model in (twin.model, duplicate(res.model)):
        pd.testing.assert_series_equal(model.fit(cov_kwds={"groups": "family"}).bse, clustered, check_exact=True)
    twin.remove_data()
    assert len(res.predict(times=2, which="linear")) == len(cohort)


def test_a_deep_copy_is_independent(cohort):
    res = crm.coxph(FORMULA, cohort)
    residuals, bse = res.martingale_residuals, res.model.fit(cov_kwds={"groups": "family"}).bse
    res.tags = {"all": ["a"], "self": res}
    twin = copy.deepcopy(res)
    res.tags["all"].append("b")
    res.model.exog_names[0] = "renamed"
    cohort.loc[:, "family"] = 0
    res.remove_data()
    assert twin.tags == {"all": ["a"], "self": twin}
    pd.testing.assert_series_equal(twin.martingale_residuals, residuals)
    pd.testing.assert_series_equal(twin.model.fit(cov_kwds={"groups": "family"}).bse, bse)


def test_functions_that_cannot_be_pickled(cohort):
    class Guarded:
        def __init__(self):
            self.factor, self.lock = 2, threading.Lock()

        def __call__(self, x):
            with self.lock:
                return self.factor * x

    guarded = Guarded()
    res = crm.finegray(
        "Surv(time, cause) ~ guarded(x) + np.sin(guarded(w)) + tt(z)", cohort, tt=lambda x, t: guarded(x * t)
    )
    pd.testing.assert_frame_equal(copy.deepcopy(res).predict(cohort, 2), res.predict(cohort, 2))
