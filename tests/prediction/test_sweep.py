"""Risks for many subjects at once equal those from each subject's own pass over the event times."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crmodels as crm
from crmodels.prediction import passages, sweep, sweep_variances

PLAIN = "Surv(time, cause) ~ x + w + z"
TIMES = [0.9, 0, 0.3, 0.3]


def study(n=2400, causes=2, effect=0.7, rare=1.0, visits=None):
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=(2, n))
    z = rng.integers(0, 2, n)
    slopes = rng.normal(size=(3, causes)) * effect
    rates = np.exp(np.column_stack([x, w, z]) @ slopes) / causes
    rates[:, 0] *= rare
    latent = rng.exponential(1 / np.column_stack([np.full(n, 0.2), rates]))
    time = latent.min(axis=1)
    time = time if visits is None else np.ceil(time * visits) / visits
    data = pd.DataFrame({"time": time, "cause": latent.argmin(axis=1), "x": x, "w": w, "z": z})
    entry = time * rng.uniform(size=n) * (rng.uniform(size=n) < 0.3)
    return data.assign(entry=entry, family=np.arange(n) // 3, weight=rng.uniform(1, 5, n), site=np.arange(n) % 2)


def case(name, model=crm.cause_specific, formula=PLAIN, data=None, fit=None, **question):
    return pytest.param(model, formula, data or {}, fit or {}, question or {"failcode": 1}, id=name)


CASES = [
    case("plain"),
    case("strong effects", data={"effect": 4}),
    case("a rare cause", data={"rare": 0.02}),
    case("Efron's ties", data={"visits": 300}),
    case("Breslow's ties, exponential form", data={"visits": 300}, fit={"ties": "breslow"}, failcode=2, method="exp"),
    case("survival", which="survival"),
    case("three causes, two pooled", data={"causes": 3}, failcode=[1, 3]),
    case("five causes", data={"causes": 5, "n": 4000, "effect": 0.3}),
    case("shifted", formula="Surv(time, cause) ~ I(x + 1000) + z + offset(w)"),
    case("strata", formula=f"{PLAIN} + strata(site)", data={"n": 3000}),
    case("design", formula="Surv(entry, time, cause) ~ x + w + z + cluster(family)", fit={"weights": "weight"}),
    case("tt", formula=f"{PLAIN} + tt(x, log(t))"),
    case("tt, cumulative hazard", formula=f"{PLAIN} + tt(x)", failcode=2, which="cumhaz"),
    case("Fine-Gray's product", crm.finegray, method="product"),
    case("Fine-Gray, two tt", crm.finegray, f"{PLAIN} + tt(x, bs(t, df=3)) + tt(w)", {"n": 4000}),
    case("Fine-Gray, a function", crm.finegray, f"{PLAIN} + tt(z)", fit={"tt": lambda x, t: np.log1p(x * t)}),
]


@pytest.fixture
def interpolated(monkeypatch):
    """The number of subjects in each passage that was interpolated."""
    sizes, start = [], passages.Interpolation.__init__

    def counting(self, run, members, *rest):
        sizes.append(members.size)
        start(self, run, members, *rest)

    monkeypatch.setattr(passages.Interpolation, "__init__", counting)
    return sizes


@pytest.mark.slow
@pytest.mark.parametrize(("model", "formula", "shape", "options", "question"), CASES)
def test_a_sweep_equals_the_direct_pass(monkeypatch, interpolated, model, formula, shape, options, question):
    data = study(**shape)
    res = model(formula, data, **options)
    some = np.r_[0:40, data.x.argmin(), data.x.argmax(), data.w.argmin(), data.w.argmax()]

    risks = res.predict(data, TIMES, **question).to_numpy()
    each = res.get_prediction(data, TIMES, **question)
    average = res.standardize("z", TIMES, **question)
    assert sum(interpolated) > len(data)

    monkeypatch.setattr(sweep, "MIN_ROWS", 10**9)
    assert_allclose(risks, res.predict(data, TIMES, **question), rtol=1e-9, atol=1e-11 * ("which" in question))
    direct = res.get_prediction(data.iloc[some], TIMES, **question)
    assert_allclose(each.estimate[some], direct.estimate, rtol=1e-9, atol=1e-11 * ("which" in question))
    assert_allclose(each.se[some], direct.se, rtol=1e-9, atol=1e-12)
    direct = res.standardize("z", TIMES, **question)
    assert_allclose(average.estimate, direct.estimate, rtol=1e-10)
    assert_allclose(average.cov, direct.cov, rtol=1e-9)


def test_the_work_for_each_subject_does_not_grow_with_the_event_times(interpolated, monkeypatch):
    cells, integrate = [], passages.Run.integrate

    def counting(self, increments, *rest):
        cells.append(increments.size)
        return integrate(self, increments, *rest)

    monkeypatch.setattr(passages.Run, "integrate", counting)
    work = []
    for n in (4000, 40_000):
        data = study(n)
        crm.cause_specific(PLAIN, data).predict(data, 0.9, failcode=1)
        work.append([sum(cells), sum(interpolated)])
        cells.clear()
        interpolated.clear()
    assert (np.divide(work[1], work[0]) < 20).all(), work


def test_a_polynomial_that_does_not_fit_is_not_used(monkeypatch):
    data = study()
    res = crm.cause_specific(PLAIN, data)
    right = res.predict(data, 0.9, failcode=1)
    monkeypatch.setitem(sweep.RULES, 2, sweep.Rule(degree=5, reach=5.0))
    assert_allclose(res.predict(data, 0.9, failcode=1), right, rtol=1e-8)


def test_subjects_whom_a_basis_misses_are_found(monkeypatch):
    data = study(1200)
    res = crm.cause_specific(PLAIN, data)
    right = res.get_prediction(data, 0.9, failcode=1).se
    basis = sweep_variances._basis
    monkeypatch.setattr(sweep_variances, "_basis", lambda *arguments: basis(*arguments)[:3])
    assert_allclose(res.get_prediction(data, 0.9, failcode=1).se, right, rtol=1e-9)
