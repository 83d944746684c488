"""Multi-state curves."""

import numpy as np
import pandas as pd
import pytest
from conftest import REFERENCE
from helpers import random_cohort, split_rows
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import crmodels as crm

ONE = "Surv(start, stop, to) ~ 1"
OPTIONS = {"id": "id", "cencode": "none"}
STATES = ["well", "ill", "dead"]


@pytest.fixture
def rows():
    """Illness and death with recovery; see reference/models.R."""
    table = pd.read_csv(REFERENCE / "states.csv")
    return table.assign(to=pd.Categorical(table.to, ["none", *STATES]))


def history(*rows):
    return pd.DataFrame(rows, columns=["id", "start", "stop", "to", "during"][: len(rows[0])])


def test_on_paper():
    data = history(
        (1, 0, 1, "ill"), (1, 1, 3, "well"), (1, 3, 5, "none"), (2, 0, 2, "ill"), (2, 2, 4, "dead"), (3, 0, 2, "none")
    )
    fit = crm.multistate(ONE, data, initial="well", **OPTIONS)
    assert fit.states == ["well", "dead", "ill"]
    assert_allclose(fit.occupation([2, 3, 4]).estimate * 3, [1, 2, 2, 0, 0, 1, 2, 1, 0])
    assert_allclose(fit.time_in_state(5).estimate * 3, [10, 1, 4])
    assert fit.transitions.values.tolist() == [[0, 0, 2, 2], [0, 0, 0, 0], [1, 1, 0, 0]]
    assert fit.occupation(6).estimate.isna().all()
    assert fit.transition_probabilities(4, 5).estimate.isna().tolist() == [False] * 3 + [True] * 3


def test_against_survfit_and_etm(rows, reference):
    r = reference("models")
    fit = crm.multistate("Surv(start, stop, to) ~ arm", rows.sample(frac=1, random_state=0), initial="well", **OPTIONS)
    assert_allclose(
        fit.occupation(r["times"]).estimate.values.reshape(2, 3, -1).swapaxes(1, 2).reshape(-1, 3),
        r["survfit"]["pstate"],
        rtol=1e-8,
    )
    assert_allclose(fit.time_in_state(3.1).estimate.values.reshape(2, 3).T.ravel(), r["survfit"]["rmean"], rtol=1e-8)
    fit = crm.multistate(ONE, rows, istate="from", **OPTIONS)
    for since, expected in enumerate(r["etm"]):
        table = fit.transition_probabilities(since, [2.5, 4])
        assert_allclose(table.estimate, np.ravel(expected["estimate"], "F"), rtol=1e-8)
        assert_allclose(table.se**2, np.ravel(expected["var"], "F"), rtol=1e-8)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("left", ["time", "entry, time + 1"])
def test_it_equals_cuminc(seed, left):
    data, formula, times = random_cohort(seed, 150), f"Surv({left}, cause) ~ z", [0, 1, 3.5, 7, 30]
    curves, fit = (
        f(formula, data, freq_weights="freq", **o)
        for f, o in ((crm.cuminc, {"variance": "delta"}), (crm.multistate, {}))
    )
    for ours, theirs in ((fit.occupation, curves.incidence), (fit.time_in_state, curves.time_lost)):
        found, columns = ours(times).query("state != 'start'"), ["estimate", "se", "lower", "upper"]
        assert_allclose(found[columns], theirs(times)[columns], rtol=1e-9, atol=1e-12)


def test_time_in_state_has_the_variance_of_its_sum(rows):
    """Without censoring and late entry, and with no state entered twice, it is a plain mean."""
    data = history(
        *[
            row
            for k, (a, b) in enumerate([(1, 2), (1, 2), (2, 3), (2, 3), (2, 3)])
            for row in ((k, 0, a, "ill"), (k, a, b, "dead"))
        ]
    )
    table = crm.multistate(ONE, data, id="id", cencode=None).time_in_state(2.5).set_index("state")
    ill = np.array([1, 1, 0.5, 0.5, 0.5])
    assert_allclose(table.loc["ill", ["estimate", "se"]].astype(float), [ill.mean(), ill.std() / np.sqrt(5)])


def test_several_starting_states_and_split_rows(rows):
    later = rows[rows.stop > 2].assign(start=lambda d: d.start.clip(lower=2) - 2, stop=lambda d: d.stop - 2)
    first = later[later.start == 0]
    share = (first["from"] == "ill").mean()
    found = crm.multistate(ONE, later, istate="from", **OPTIONS).occupation(0).set_index("state").loc["ill"]
    assert_allclose([found.estimate, found.se], [share, np.sqrt(share * (1 - share) / len(first))])
    data = rows.assign(subject=rows.id, cause=rows.to.cat.codes)
    fits = [
        crm.multistate("Surv(start, stop, cause) ~ 1", d, id="subject", initial=1)
        for d in (data, split_rows(data, 1.1, "start", "stop"))
    ]
    assert_frame_equal(fits[0].occupation(), fits[1].occupation())
    assert_frame_equal(fits[0].transitions, fits[1].transitions)


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ((7, 1, 3, "dead", "ill"), {}, "overlap"),
        ((7, 2.5, 3, "dead", "ill"), {}, "id 7, in its row that ends at 3, has a gap"),
        ((7, 2, 3, "ill", "ill"), {}, "id 7.* moves from 'ill' to the same state"),
        ((7, 2, 3, "dead", "well"), {"istate": "during"}, "id 7.* is in the state 'well', which it has not moved to"),
        ((7, 2, 3, "dead", "ill"), {"absorbing": "ill"}, "id 7.* absorbing state 'ill'"),
        ((7, 2, 3, "dead", "ill"), {"absorbing": "gone"}, "no state 'gone'"),
    ],
)
def test_impossible_histories_are_named(second, options, message):
    with pytest.raises(crm.InputError, match=message):
        crm.multistate(ONE, history((7, 0, 2, "ill", "well"), second, (8, 0, 4, "none", "well")), **OPTIONS, **options)


def test_histories_that_could_be_misread():
    data = history((1, 0, 1, "ill"), (1, 1, 2, "none"), (2, 0, 50, "dead"), (3, 0, 100, "none"))
    with pytest.raises(crm.InputError, match=r"id 1.* follows a row that was dropped"):
        crm.multistate(ONE, data, subset=data.index > 0, **OPTIONS)
    with pytest.warns(crm.DataWarning, match="read as no move"):
        crm.multistate(ONE, data, initial="none", **OPTIONS)
    table = crm.multistate(ONE, data, **OPTIONS).transition_probabilities(1, [2, 90]).query("origin == state == 'ill'")
    assert table.estimate.isna().tolist() == [False, True]
