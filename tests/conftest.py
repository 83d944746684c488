import json
import os
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import crmodels as crm
from crmodels import progress

REFERENCE = Path(__file__).parent / "reference"


plt.switch_backend("agg")


def pytest_xdist_setupnodes():
    """The workers fill the cores, and idle threads of BLAS would spin on them."""
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def impatient(monkeypatch):
    """The line of progress shows at once, as if on a terminal."""
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "REDRAW_SECONDS", 0)
    monkeypatch.setattr(progress, "_is_watched", lambda: True)
    monkeypatch.delenv("CRMODELS_PROGRESS", raising=False)


@pytest.fixture
def cohort():
    """400 simulated subjects; see reference/cohort.R."""
    return pd.read_csv(REFERENCE / "cohort.csv")


@pytest.fixture
def mgus2():
    return crm.datasets.load("mgus2")


@pytest.fixture(scope="session")
def reference():
    """Stored R output, by the name of the script that made it."""
    return lambda name: json.loads((REFERENCE / f"{name}.json").read_text())
