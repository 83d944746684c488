"""The line that long calls show."""

import pytest

import crmodels as crm
from crmodels import progress

FORMULA = "Surv(time, cause) ~ age + tt(age)"


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "REDRAW_SECONDS", 0)
    monkeypatch.delenv("CRMODELS_PROGRESS", raising=False)


def test_a_quick_call_shows_nothing(mgus2, capsys, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 1e6)
    crm.finegray(FORMULA, mgus2)
    assert capsys.readouterr() == ("", "")


def test_the_line_names_the_call_and_is_wiped(mgus2, capsys, impatient):
    crm.finegray(FORMULA, mgus2, tt=lambda x, t: x * t)
    out, err = capsys.readouterr()
    *lines, wiped, last = err.split("\r")
    assert not out
    assert any(line.startswith("finegray, ") and "Newton step 2, block of times 1 of" in line for line in lines)
    assert (wiped, last) == (" " * len(lines[-1].rstrip()), "")


def test_predictions_show_it(mgus2, capsys, impatient):
    crm.cause_specific("Surv(time, cause) ~ age + sex", mgus2).standardize("sex", 100)
    assert "level 2 of 2" in capsys.readouterr().err


def test_it_can_be_turned_off(mgus2, capsys, impatient, monkeypatch):
    monkeypatch.setenv("CRMODELS_PROGRESS", "0")
    crm.finegray(FORMULA, mgus2)
    assert not capsys.readouterr().err
