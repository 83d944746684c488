"""However a study is written down, every estimator gives the same answer, in every hard condition."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hard.conditions import CONDITIONS
from hard.estimators import ESTIMATORS, Truth
from helpers import assert_same_fit
from numpy.testing import assert_allclose

import crmodels as crm

pytestmark = pytest.mark.filterwarnings("ignore::crmodels.DataWarning", "ignore::crmodels.ConvergenceWarning")
TIMES = ["entry", "time", "end", "death"]


def reordered(d, condition, rng):
    return (d, condition), (d.sample(frac=1, random_state=rng), condition)


def rescaled(d, condition, rng):
    unit, scale, weight = 10.0 ** rng.uniform(-8, 8, 3)
    other = replace(condition, time_unit=unit, recode=lambda x: scale * (x + 300))
    changed = {name: unit * d[name] for name in TIMES if name in d} | {"x": other.recode(d.x)}
    return (d, condition), (d.assign(**changed, w=weight * d.get("w", 1)), other)


def repeated(d, condition, rng):
    d = d.assign(freq=rng.integers(1, 4, len(d)))
    copies = d.loc[d.index.repeat(d.freq)].assign(id=np.arange(d.freq.sum()))
    return (d, replace(condition, rows={"freq_weights": "freq"})), (copies, condition)


def split(d, condition, rng):
    """Half of the cuts fall on a whole year, which may be the time of events and censorings."""
    rows = d.assign(entry=d.get("entry", 0.0))
    for _ in range(2):
        cut = rng.uniform(rows.entry, rows.time)
        cut = np.where(rng.uniform(size=len(rows)) < 0.5, cut, np.round(cut))
        inside = (rows.entry < cut) & (cut < rows.time)
        earlier = rows[inside].assign(time=cut[inside], cause=0)
        rows = pd.concat([earlier, rows.assign(entry=np.where(inside, cut, rows.entry))], ignore_index=True)
    return (d, condition), (rows, replace(condition, rows={"id": "id"}))


def answers(estimator, truth, d, condition):
    found = estimator.run(d, condition, truth)
    return pd.DataFrame({name: row[["estimate", "lower", "upper"]] for name, row, _ in found}, dtype=float).T


CASES = [
    pytest.param(estimator, number, id=f"{estimator.name}-{condition.name}")
    for number, condition in enumerate(CONDITIONS)
    for estimator in ESTIMATORS
    if estimator.takes(condition) and "bootstrap" not in estimator.name  # whose samples follow the order of the rows
]


@pytest.mark.slow
@pytest.mark.parametrize(("estimator", "number"), CASES)
def test_rewriting_a_study_changes_nothing(estimator, number):
    condition, rng = CONDITIONS[number], np.random.default_rng(number)
    study = condition.study(estimator.kind, rng)
    one_row_each = estimator.name.startswith(("pseudo_regression", "evaluate", "treatment_effect"))
    truth = Truth(condition, estimator.kind, size=100)  # whose values are not used
    original = answers(estimator, truth, study, condition)
    for rewrite in [reordered, rescaled, repeated] + [split] * (not one_row_each):
        versions = rewrite(study, condition, rng)
        one, other = (original if d is study else answers(estimator, truth, d, written) for d, written in versions)
        if rewrite is rescaled:  # effects and times lost have units
            one, other = (each.div((each.upper - each.lower), axis=0) for each in (one, other))
        assert_allclose(one, other, rtol=1e-7, atol=1e-9, err_msg=rewrite.__name__)


def yearly_rows(seed):
    rng = np.random.default_rng(seed)
    d = CONDITIONS[0].study("rates", rng)[:200].assign(w=rng.uniform(0.5, 2, 200))
    d = d.loc[d.index.repeat(np.ceil(d.time).astype(int))].reset_index(drop=True)
    d["start"] = d.groupby("id").cumcount()
    d["stop"] = np.minimum(d.start + 1, d.time)
    return d.assign(cause=d.cause * (d.stop == d.time))


@pytest.mark.parametrize("drift", [-1e4, -30, 15, 200, 1e4])
@pytest.mark.parametrize(
    ("function", "formula", "options"),
    [
        (crm.coxph, "Surv(start, stop, cause) ~ x + z", {}),
        (crm.coxph, "Surv(start, stop, cause) ~ z + offset(x) + strata(site)", {"weights": "w"}),
        (crm.coxph, "Surv(start, np.ceil(4 * stop) / 4, cause) ~ x + tt(x) + z", {"cov_type": "robust"}),
        (crm.cause_specific, "Surv(start, stop, cause) ~ x + z", {"shared": "z"}),
        (crm.finegray, "Surv(start, stop, cause > 0) ~ x + z + tt(z)", {}),
    ],
)
def test_a_shift_common_to_all_at_risk_changes_nothing(function, formula, options, drift):
    d = yearly_rows(1)
    plain = function(formula, d, id="id", **options)
    moved = function(formula, d.assign(x=d.x + drift * d.start), id="id", **options)
    assert moved.converged
    assert_same_fit(moved, plain, rtol=1e-8)
    for residuals in ("martingale_residuals", "dfbeta", "schoenfeld_residuals"):
        assert_allclose(getattr(moved, residuals), getattr(plain, residuals), atol=1e-8)
    assert_allclose(moved.test_proportional(), plain.test_proportional(), rtol=1e-6)
    assert moved.summary().as_text() == plain.summary().as_text()


@pytest.mark.parametrize("drift", [-30, 100])
def test_a_common_shift_leaves_additive_effects(drift):
    d, formula = yearly_rows(2), "Surv(start, stop, cause) ~ x + z"
    plain, moved = (crm.aalen_additive(formula, d.assign(x=d.x + k * d.start), id="id") for k in (0, drift))
    one, other = (res.cumulative(4).set_index("term").drop("Intercept") for res in (plain, moved))
    assert_allclose(one, other, rtol=1e-8)
