"""Files saved by every release must open whole."""

import functools

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from saved.cases import CASES, FOLDER, data

import crmodels as crm
from crmodels.models.cause_specific.results import CauseSpecificResults
from crmodels.saving.records import VERSION

TABLES = {
    "subgroups": lambda sub: sub.summary_frame(overall=True),
    "pooled": lambda res: res.get_prediction(data().head(), 2).summary_frame(),
    "penalized": lambda res: res.at("min").predict(data().head(), [1, 4]),
    "treatment_effect": lambda effect: pd.concat([effect.contrast(), effect.balance(), effect.weights], axis=1),
    "cuminc": lambda fit: fit.incidence(),
    "evaluation": lambda ev: ev.calibration(2),
    "validation": lambda ev: ev.net_benefit([0.2, 0.4]),
    "additive": lambda res: res.predict(data().head(), which="cumhaz"),
    "multistate": lambda fit: fit.transition_probabilities(1),
}


@functools.cache
def new_fit(name, method):
    """One serves the files of all versions that had this `method` of computing risks."""
    return CASES[name]()


@pytest.mark.parametrize("name", CASES)
def test_the_current_format_has_its_files(name):
    assert (FOLDER / f"{name}.v{VERSION}.pkl").exists()


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pkl")), ids=lambda path: path.name)
def test_a_saved_file_equals_a_new_fit(path, monkeypatch):
    name, version, _ = path.name.split(".")
    if name in ("prediction", "standardized", "evaluation") and int(version[1:]) < 4:
        # These hold risks that were computed as riskRegression does, and they open as they were saved.
        monkeypatch.setattr(CauseSpecificResults, "_method", "riskregression")
    saved, new = crm.load(path), new_fit(name, CauseSpecificResults._method)
    if name == "prediction":
        knows_its_rows = int(version[1:]) >= 6
        assert (str(saved) == str(new)) if knows_its_rows else ("\nRow 0\n" in str(saved))
    if name.endswith(("prediction", "standardized")):
        assert_frame_equal(saved.summary_frame(), new.summary_frame(), rtol=1e-8)
        return
    assert str(saved.summary()) == str(new.summary())
    if table := TABLES.get(name):
        assert_frame_equal(table(saved), table(new), rtol=1e-8)
        return
    assert_same_fit(saved, new, rtol=1e-8)
    assert_allclose(saved.wald_test_terms().table, new.wald_test_terms().table, rtol=1e-8)
    assert_allclose(saved.predict(data().head(), [1, 4]), new.predict(data().head(), [1, 4]), rtol=1e-8)
    if "without_data" not in path.name:
        assert_same_fit(saved.model.fit(), new.model.fit(), rtol=1e-8)
        assert_allclose(*(res.get_prediction(data().head(), 2).se for res in (saved, new)), rtol=1e-8)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("outdated/*.pkl")), ids=lambda path: path.name)
def test_a_fit_that_an_earlier_release_got_wrong_says_so(path):
    with pytest.warns(crm.DataWarning, match=r"res\.model\.fit\(\) gives"):
        saved = crm.load(path)
    assert not np.allclose(saved.summary_frame(), saved.model.fit().summary_frame(), rtol=0.01)
