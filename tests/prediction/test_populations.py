"""Standardising over several columns, over other populations, and for the time lost."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import one_sided_influence, random_cohort, split_rows
from numpy.testing import assert_allclose
from scipy import integrate

import crmodels as crm
from crmodels.prediction import sweep

FORMULA, TIMES = "Surv(time, cause) ~ x + z * g", [3, 1]
MODELS = pytest.mark.parametrize("fit", [crm.finegray, crm.cause_specific, crm.parametric])


@MODELS
def test_several_columns(cohort, fit):
    res = fit(FORMULA, cohort)
    found = res.standardize({"z": None, "g": ["c", "a"]}, TIMES)
    assert found.levels == [(0, "c"), (0, "a"), (1, "c"), (1, "a")]
    assert_allclose(found.estimate, [res.predict(cohort.assign(z=z, g=g), TIMES).mean() for z, g in found.levels])
    assert list(found.contrast(reference=(1, "a")).level[::2]) == found.levels[:3]
    assert found.plot().get_legend().get_texts()[0].get_text() == "0, c"
    assert_allclose(res.standardize({"z": [1]}, TIMES).cov, res.standardize("z", TIMES, [1]).cov)


@MODELS
def test_another_population_is_taken_as_known(cohort, fit):
    res = fit(FORMULA, cohort, weights="w")
    people = pd.DataFrame({"x": [0.5, -1, 2, np.nan], "g": ["a", "b", "c", "a"], "n": [3, 1, 5, 1]})
    with pytest.warns(crm.DataWarning, match="leaves out 1 row"):
        found = res.standardize("z", TIMES, data=people, weights="n", subset=people.g != "c")
    assert_allclose(found.estimate[1], [0.75, 0.25] @ res.predict(people[:2].assign(z=1), TIMES))
    one = res.standardize("z", TIMES, [1], data=people[:1]).summary_frame()
    assert_allclose(one.se, res.get_prediction(people[:1].assign(z=1), TIMES).se[0])


def test_a_subset_of_the_table_that_was_fitted(cohort):
    d = cohort.assign(x=cohort.x.mask(cohort.index < 5), early=cohort.site == 1)
    res = crm.finegray(FORMULA, d)
    expected = res.predict(d[d.early].assign(z=0), TIMES).mean()
    for fitted, subset in [(res, "early"), (res, d.early.to_numpy()), (pickle.loads(pickle.dumps(res)), d.early)]:
        assert_allclose(fitted.standardize("z", TIMES, subset=subset).estimate[0], expected)


@pytest.mark.parametrize(("fit", "more"), [(crm.finegray, ""), (crm.finegray, "+ tt(x)"), (crm.cause_specific, "")])
def test_the_time_lost_is_the_area_under_the_steps(cohort, fit, more, monkeypatch):
    res = fit(FORMULA + more, cohort)
    steps = res.standardize("z", np.unique(np.append(cohort.time[cohort.time < 3], 3)))
    found = res.standardize("z", 3, which="time_lost")
    assert_allclose(found.estimate[:, 0], steps.estimate[:, :-1] @ np.diff(steps.times))
    monkeypatch.setattr(sweep, "MIN_ROWS", 1)
    monkeypatch.setattr(sweep, "TERMS_PER_JUMP", 1000)
    swept = res.standardize("z", 3, which="time_lost")
    assert_allclose(swept.summary_frame()[["estimate", "se"]], found.summary_frame()[["estimate", "se"]], rtol=1e-8)


def test_the_time_lost_under_smooth_hazards(cohort):
    res = crm.parametric(FORMULA, cohort, {1: "weibull", 2: "piecewise", 3: "gompertz"}, breaks=[1.3])
    person = {"x": 1.0, "g": "a"}
    area, _ = integrate.quad(lambda t: res.predict(person | {"z": 1}, t).iloc[0, 0], 0, 3, points=[1.3], epsrel=1e-6)
    assert_allclose(res.standardize("z", TIMES, [1], which="time_lost", data=person).estimate[0, 0], area, rtol=1e-6)


@MODELS
def test_the_covariance_is_the_jackknife(fit):
    d = random_cohort(3, n=36, n_times=3).assign(time=lambda d: d.time + 1, cause=lambda d: d.cause.clip(upper=2))
    options = {"ties": "efron"} if fit is crm.finegray else {}

    def average(weights):
        res = fit("Surv(time, cause) ~ x + z", d, weights=weights, **options)
        return res.standardize("z", 2.5, which="time_lost", subset=d.x > -0.5)

    influence = one_sided_influence(lambda weights: average(weights).estimate, d.w.to_numpy())
    assert_allclose(average("w").cov[0], influence.T @ influence, rtol=1e-4)


@pytest.mark.parametrize(
    ("variable", "options", "message"),
    [
        (["z", "g"], {}, "Name a column"),
        ({"z": [0]}, {"levels": [1]}, "leave out levels"),
        ({"z": range(100), "x": range(100)}, {}, "10,000 combinations"),
        ("z", {"weights": "w"}, "goes with data="),
        ("z", {"subset": np.zeros(400, dtype=bool)}, "none of the fitted rows"),
        ("z", {"data": {"x": [1.0]}}, "no column 'g'"),
        ("z", {"data": {"x": [1.0], "g": "a"}, "weights": [-1]}, "negative"),
    ],
)
def test_refusals(cohort, variable, options, message):
    with pytest.raises(crm.InputError, match=message):
        crm.finegray(FORMULA, cohort).standardize(variable, 1, **options)


@MODELS
def test_a_term_that_depends_on_all_the_rows_keeps_its_values(cohort, fit):
    one, other = (fit(f"Surv(time, cause) ~ z + {x}", cohort) for x in ("x", "I(x - x.mean())"))
    assert_allclose(*(res.standardize("z", 2, subset=cohort.x > 0).estimate for res in (one, other)))


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_subset_follows_the_labels_of_a_table_that_has_changed(cohort):
    res = crm.finegray(FORMULA, cohort)
    expected = res.standardize("z", 2, subset=cohort.x > 0).estimate
    cohort.sort_values("time", inplace=True)
    assert_allclose(res.standardize("z", 2, subset=cohort.x > 0).estimate, expected)


def test_one_row_brings_its_subject_into_a_subset(cohort):
    rows = split_rows(cohort.assign(start=0.0), 1.0, "start", "time")
    res = crm.cause_specific("Surv(start, time, cause) ~ x + z", rows, id="id")
    assert_allclose(res.standardize("z", 2, subset=rows.start == 0).estimate, res.standardize("z", 2).estimate)
