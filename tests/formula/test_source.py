"""The user's table is converted once, however many parts of it a function reads."""

import inspect

import numpy as np
import pytest

import crmodels as crm

REGRESSION = "Surv(time, cause) ~ x + g"
GROUPS = "Surv(time, cause) ~ z"
ROWS = {"freq_weights": "freq", "subset": "chosen"}


class CountedTable:
    """Stands for an Arrow table, whose conversion copies all its columns."""

    def __init__(self, frame):
        self.frame = frame
        self.conversions = 0

    def to_pandas(self):
        self.conversions += 1
        return self.frame.copy()


def _evaluate(data):
    model = crm.finegray(REGRESSION, data.frame)
    return crm.evaluate({"model": model, "column": "risk"}, "Surv(time, cause) ~ 1", data, 2, failcode=1)


CALLS = {
    "cuminc": lambda data: crm.cuminc(GROUPS, data, **ROWS),
    "gray_test": lambda data: crm.gray_test(GROUPS, data, **ROWS),
    "logrank_test": lambda data: crm.logrank_test(GROUPS, data, **ROWS),
    "pepe_mori_test": lambda data: crm.pepe_mori_test(GROUPS, data, **ROWS),
    "multistate": lambda data: crm.multistate(GROUPS, data, id="subject", istate="state"),
    "finegray": lambda data: crm.finegray(REGRESSION, data, weights="w", cenmodel="~ z", **ROWS),
    "finegray_data": lambda data: crm.finegray_data(REGRESSION, data, **ROWS),
    "coxph": lambda data: crm.coxph(REGRESSION, data, **ROWS),
    "cause_specific": lambda data: crm.cause_specific({1: REGRESSION, 2: GROUPS, 3: GROUPS}, data, **ROWS),
    "compare_hazards": lambda data: crm.compare_hazards(REGRESSION, data, **ROWS),
    "parametric": lambda data: crm.parametric(REGRESSION, data, **ROWS),
    "aalen_additive": lambda data: crm.aalen_additive(REGRESSION, data, **ROWS),
    "pseudo_values": lambda data: crm.pseudo_values(GROUPS, data, times=2),
    "pseudo_regression": lambda data: crm.pseudo_regression(REGRESSION, data, times=2, **ROWS),
    "subgroups": lambda data: crm.subgroups(REGRESSION, data, "x", "z", **ROWS),
    "treatment_effect": lambda data: crm.treatment_effect(GROUPS, data, "z", 2, propensity="x", **ROWS),
    "evaluate": _evaluate,
}


@pytest.fixture
def table(cohort):
    subject = np.arange(len(cohort))
    return CountedTable(cohort.assign(subject=subject, chosen=subject > 4, state="well", risk=cohort.x.rank(pct=True)))


@pytest.mark.filterwarnings("ignore::crmodels.DataWarning")
@pytest.mark.parametrize("name", CALLS)
def test_a_function_converts_the_table_once(name, table):
    CALLS[name](table)
    assert table.conversions == 1


@pytest.mark.parametrize("model", [crm.FineGray, crm.CoxPH, crm.CauseSpecific])
def test_clusters_named_at_the_fit_need_no_second_conversion(model, table):
    model.from_formula(REGRESSION, table).fit(cov_type="cluster", cov_kwds={"groups": "subject"})
    assert table.conversions == 1


def test_every_function_that_takes_a_table_is_covered():
    functions = [name for name in crm.__all__ if inspect.isfunction(getattr(crm, name))]
    assert set(CALLS) == {name for name in functions if "data" in inspect.signature(getattr(crm, name)).parameters}
