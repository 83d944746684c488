"""The table in computations.py has every public computation, and its lines run."""

import inspect
import re

import pytest
from benchmarks.computations import GROUPS, execute, scope

import crmodels as crm

MODELS = {crm.CauseSpecific, crm.CoxPH, crm.FineGray}
COMPUTE_NOTHING = {
    "add_extra_txt", "add_table_2cols", "add_table_params",  # statsmodels' ways to build a summary
    "f_test",  # always refuses
    "load",  # crm.load, as statsmodels spells it
    "remove_data",
}  # fmt: skip


def exported(module, test):
    return {name: value for name in module.__all__ if test(value := getattr(module, name))}


def test_every_function_is_in_the_table():
    code = " ".join(line for group in GROUPS for line in [group.make or "", *group.steps])
    names = [
        f"{module.__name__.replace('crmodels', 'crm')}.{name}"
        for module in (crm, crm.planning, crm.simulate)
        for name in exported(module, inspect.isfunction)
    ]
    assert [name for name in names if f"{name}(" not in code] == []


def test_every_method_of_a_result_is_in_the_table():
    """A method that several classes inherit needs a line for only one of them."""
    timed = {
        inspect.getattr_static(group.kind, name, None)
        for group in GROUPS
        for name in re.findall(r"\bres\.(\w+)\(", " ".join(group.steps))
    }
    missing = [
        f"{kind.__name__}.{name}"
        for kind in exported(crm, inspect.isclass).values()
        if kind not in MODELS and not issubclass(kind, Exception)
        for name, _ in inspect.getmembers(kind, callable)
        if not name.startswith("_") and name not in COMPUTE_NOTHING and inspect.getattr_static(kind, name) not in timed
    ]
    assert missing == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::crmodels.DataWarning")
@pytest.mark.parametrize("group", GROUPS, ids=lambda group: group.name)
def test_every_line_runs(group, tmp_path):
    names = scope(300, tmp_path)
    if group.make:
        names["res"] = eval(group.make, names)
        assert isinstance(names["res"], group.kind)
    for code in group.steps:
        execute(code, names)
