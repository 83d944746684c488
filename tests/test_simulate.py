"""The generators have the truth that they claim."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crmodels as crm
from crmodels import simulate

N = 60_000


def assert_near(estimate, se, truth):
    assert (np.abs(np.ravel(estimate) - np.ravel(truth)) < 3.5 * np.ravel(se)).all()


def test_cause_specific():
    study = {"censoring": 0.2, "accrual": 2, "followup": 1, "entry": (-1, 1), "rng": 0}
    data = simulate.cause_specific(N, [0.3, 0.5], {"x": [0.5, 0], "z": [-0.2, 0.4]}, shape=[1.5, 0.8], **study)
    res = crm.cause_specific("Surv(entry, time, cause) ~ x + z", data)
    assert_near(res.params, res.bse, [0.5, -0.2, 0, 0.4])
    for cause, truth in ((1, 0.3 * 2**1.5), (2, 0.5 * 2**0.8)):
        cumhaz = res.get_prediction({"x": 0, "z": 0}, 2, "cumhaz", failcode=cause)
        assert_near(cumhaz.estimate, cumhaz.se, truth)
    assert ((data.cause == 0) == (data.time == data.centime)).all()
    assert data.centime.max() < 3


def test_finegray():
    data = simulate.finegray(N, {"x": 0.5}, {"x": -1}, p=0.3, rate=2, censoring=0.5, rng=1)
    res = crm.finegray("Surv(time, cause) ~ x", data)
    risk = res.get_prediction({"x": 1}, 0.7)
    assert_near(res.params, res.bse, 0.5)
    assert_near(risk.estimate, risk.se, 1 - (1 - 0.3 * (1 - np.exp(-1.4))) ** np.exp(0.5))


def test_dependent_exponential():
    data = simulate.dependent_exponential(N, (1, 2), 1.8, rng=2)
    for a, b in ((0.5, 0), (0, 0.5), (0.3, 0.6), (1, 0.2)):
        truth = np.exp(-a - 2 * b - 1.8 * a * b)
        assert_near(((data.time1 > a) & (data.time2 > b)).mean(), np.sqrt(truth * (1 - truth) / N), truth)
    table = crm.cuminc("Surv(time, cause) ~ 1", data).cumhaz(0.5)
    assert_near(table.estimate, table.se, np.array([1, 2]) * 0.5 + 1.8 * 0.5**2 / 2)


def test_accrual_is_even():
    assert (
        stats.kstest(simulate.finegray(N, accrual=3, followup=2, rng=3).centime, stats.uniform(2, 3).cdf).pvalue > 0.001
    )


def test_seeds_and_the_callers_table():
    exog = pd.DataFrame({"arm": [0, 1, 1]}, list("abc"))
    one, two = (simulate.cause_specific(exog, params={"arm": [1, 0]}, rng=7) for _ in range(2))
    assert one.equals(two)
    assert (list(one), list(one.index), list(exog)) == (["arm", "time", "cause"], list("abc"), ["arm"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.cause_specific(9, params={"x": 0.5}), "a list of 2 effects"),
        (lambda: simulate.cause_specific(9, [0, 0]), "never censored"),
        (lambda: simulate.cause_specific(9, accrual=2), "give followup"),
        (lambda: simulate.finegray({"g": ["a", "b"]}, {"g": 1}), "g must be numbers"),
        (lambda: simulate.finegray(9, p=30), "from 0 to 1"),
        (lambda: simulate.dependent_exponential(9, (1, 1), 2), "at most the product"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(crm.InputError, match=message):
        call()
