"""The line that long calls show."""

import io
import sys

import numba
import pytest

import crmodels as crm
from crmodels import progress

FORMULA = "Surv(time, cause) ~ age + tt(age)"


def test_a_quick_call_shows_nothing(mgus2, capsys, impatient, monkeypatch):
    crm.finegray(FORMULA, mgus2)  # which may have to compile
    capsys.readouterr()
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


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Cell(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(("stream", "shown"), [(Terminal, True), (Cell, True), (io.StringIO, False)])
def test_it_is_shown_to_people_and_kept_out_of_logs(mgus2, monkeypatch, stream, shown):
    monkeypatch.delenv("CRMODELS_PROGRESS", raising=False)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    crm.finegray(FORMULA, mgus2)
    assert ("finegray, " in sys.stderr.getvalue()) == shown


def test_it_says_at_once_that_it_is_compiling(capsys, impatient, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 1e6)
    double = numba.njit(lambda x: 2 * x)
    for expected in (True, False):
        with progress.calling("call"):
            double(1)
        assert ("call, 0 s: compiling" in capsys.readouterr().err) == expected
