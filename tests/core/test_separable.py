"""The linear-time path for tt() against the exact one."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit
from numpy.testing import assert_allclose

import crmodels as crm
from crmodels.core import separable


@pytest.fixture(scope="module")
def data():
    """The effect of x starts strong and turns round; `wide` spans over six orders of magnitude."""
    rng, n = np.random.default_rng(0), 1000
    d = pd.DataFrame({"x": rng.normal(size=n), "heavy": rng.standard_t(1.5, n), "z": rng.integers(0, 2, n)})
    event = np.where(rng.uniform(size=n) < 0.5, rng.exponential(np.exp(-2 * d.x) / 3), 1 + rng.exponential(np.exp(d.x)))
    latent = np.column_stack([rng.uniform(0, 5, n), event, rng.exponential(4, n)])
    d = d.assign(time=latent.min(axis=1), cause=latent.argmin(axis=1), w=rng.uniform(0.5, 2, n), s=np.arange(n) % 3)
    return d.assign(wide=d.time**2 * 1e3, entry=d.time * rng.uniform(size=n) * d.z, tied=np.ceil(d.time * 200) / 200)


@pytest.mark.parametrize(
    ("function", "formula", "options"),
    [
        (crm.finegray, "Surv(time, cause) ~ x + tt(x) + z + tt(z)", {"cengroup": "s"}),
        (crm.finegray, "Surv(wide, cause) ~ x + tt(x, log(t)) + heavy + tt(heavy, log(t))", {}),
        (crm.finegray, "Surv(wide, cause) ~ x + tt(x) + strata(s)", {"cenmodel": "z"}),
        (crm.finegray, "Surv(entry, time, cause) ~ x + tt(x, t > 1) + tt(C(s), sqrt(t))", {"weights": "w"}),
        (crm.coxph, "Surv(entry, tied, cause) ~ x + tt(x, -t) + offset(z)", {"weights": "w"}),
        (crm.cause_specific, "Surv(time, cause) ~ x + tt(x, pd.cut(t, [0, 0.5, 1, 9]))", {}),
    ],
)
def test_against_the_exact_path(data, function, formula, options, monkeypatch):
    def analyse():
        res = function(formula, data, **options)
        fast = [bool(part.moments.nodes(part.params)) for part in res._influence.parts]
        risk = res.get_prediction(data[:2], np.quantile(res.model.endog, [0.1, 0.9]), "cumhaz")
        return fast, res, [risk.estimate, risk.se], res.test_proportional("rank")

    monkeypatch.setattr(separable, "TIMES_PER_NODE", 1)
    fast, res, risk, test = analyse()
    monkeypatch.setattr(separable, "TIMES_PER_NODE", 10**9)
    exact = analyse()
    assert all(fast)
    assert not any(exact[0])
    assert_same_fit(res, exact[1], rtol=1e-9)
    assert_allclose(risk, exact[2], rtol=1e-9)
    assert_allclose(test.statistic, exact[3].statistic, rtol=1e-8)


def test_the_bound_holds_for_every_row(data, monkeypatch):
    monkeypatch.setattr(separable, "TIMES_PER_NODE", 1)
    moments = crm.CoxPH.from_formula("Surv(time, cause) ~ tt(heavy)", data).partial_likelihood().moments
    s, t = moments.flat.exog[:, 0], moments.functions[:, 1]
    params = np.array([20 / np.abs(s).max() / np.ptp(t)])
    risk = np.zeros((t.size, s.size))
    for node in moments.nodes(params):
        risk[node.times] += np.outer(node.shares, np.exp(s * node.params))
    assert_allclose(risk, np.exp(np.outer(t, s) * params), rtol=1e-12)


@pytest.mark.parametrize(
    ("terms", "params", "fast"),
    [("tt(x)", [0.1], True), ("tt(x)", [40], False), ("tt(x) + tt(x, t**2)", [0, 0], False)],
)
def test_which_path_is_taken(data, terms, params, fast):
    moments = crm.CoxPH.from_formula(f"Surv(time, cause) ~ {terms}", data).partial_likelihood().moments
    assert bool(moments.nodes(np.array(params, dtype=float))) == fast


@pytest.mark.parametrize("outlier", [-1e5, 1e5])
def test_an_outlier_who_leaves_early_does_not_overflow(data, outlier):
    spoilt = data.copy()
    spoilt.loc[data.time.where(data.cause == 0).nsmallest(10).index[-1], "x"] = outlier
    res = crm.coxph("Surv(time, cause) ~ tt(x, t > 1)", spoilt)
    assert_same_fit(res, crm.coxph("Surv(time, cause) ~ tt(x, t > 1)", data))
