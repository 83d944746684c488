"""The bootstrap for optimism, and what it shares with cross-validation: making a model again."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special

import crmodels as crm
from crmodels.evaluation.optimism import THRESHOLDS
from crmodels.models.base.folds import draw_folds

LEFT = "Surv(time, cause)"
SPLINE = f"{LEFT} ~ rcs(x, 3) + z"
TIMES = [3, 1.5]
MEASURES = ["observed_expected", "calibration_intercept", "calibration_slope", "auc", "concordance", "brier"]


@pytest.fixture
def d(cohort):
    return cohort[:200]


def finegray(training):
    return crm.finegray(SPLINE, training)


def by_hand(training):
    """Someone else's model: a line through the share of events."""
    line = np.polyfit(training.x, training.cause == 1, 1)
    return lambda new: np.outer(np.clip(np.polyval(line, new.x), 0.05, 0.9), [0.8, 0.5])


def recording(fit, samples):
    """The same function, which notes its training rows: first all the data, and then each sample."""

    def recorded(training):
        samples.append(training)
        return fit(training)

    return recorded


@pytest.mark.parametrize(
    ("right", "options"), [("1", {}), ("site + cluster(family)", {"weights": "w"}), ("1", {"cenmodel": "x"})]
)
def test_the_optimism_is_that_of_refits_to_the_drawn_rows(d, right, options):
    samples = []
    formula, d = f"{LEFT} ~ {right}", d.assign(time=d.tied, row=d.index)
    ev = crm.evaluate({"m": recording(by_hand, samples)}, formula, d, TIMES, bootstrap=10, **options)

    def scores(risks, rows):
        own = crm.evaluate({"m": risks(rows)}, formula, rows, TIMES, **options)
        return np.concatenate([getattr(own, name).estimate[-2:] for name in MEASURES])

    on_sample = np.array([scores(by_hand(rows), rows) for rows in samples[1:]])
    on_data = np.array([scores(by_hand(rows), d) for rows in samples[1:]])
    optimism = (on_sample - on_data).mean(axis=0)
    apparent = scores(by_hand(d), d)
    table = ev.optimism.query("model == 'm' and metric != 'scaled_brier'")
    assert table.metric.unique().tolist() == MEASURES
    assert_allclose(table.apparent, apparent)
    assert_allclose(table.corrected[2:], (apparent - optimism)[2:], atol=1e-6)
    assert_allclose(np.concatenate([getattr(ev, name).estimate[-2:] for name in MEASURES]), table.corrected)

    # A ratio is corrected on the scale of its log.
    ratios = on_sample[:, :2] / on_data[:, :2]
    assert_allclose(table.corrected[:2], apparent[:2] / np.exp(np.log(ratios).mean(axis=0)))

    times_drawn = np.bincount(samples[1].row, minlength=len(d))
    by_unit = pd.Series(times_drawn).groupby(d.family if "cluster" in right else d.row)
    assert (by_unit.nunique() == 1).all()
    assert by_unit.first().sum() == by_unit.ngroups
    assert times_drawn.max() > 1


def test_the_net_benefit_the_curve_and_the_null_model_are_corrected(d):
    samples = []
    d, q = d.assign(cause=d.cause.replace(0, 2)), THRESHOLDS[THRESHOLDS.searchsorted(0.25)]
    ev = crm.evaluate({"m": recording(by_hand, samples), "given": by_hand(d)(d)}, LEFT, d, TIMES, bootstrap=10)

    def scores(training, rows):
        case, treated = (rows.cause == 1) & (rows.time <= 3), by_hand(training)(rows)[:, 0] > q
        null_risk = np.mean((training.cause == 1) & (training.time <= 3))
        linear = np.log(-np.log1p(-by_hand(training)(rows)[:, 0]))
        line = crm.pseudo_regression(f"{LEFT} ~ linear", rows.assign(linear=linear), 3, link="cloglog").params
        return np.array([np.mean(treated * np.where(case, 1, -q / (1 - q))), np.mean((case - null_risk) ** 2), *line])

    optimism = np.mean([scores(rows, rows) - scores(rows, d) for rows in samples[1:]], axis=0)
    corrected = scores(d, d) - optimism
    benefit = ev.net_benefit(q).query("time == 3").set_index("model")
    assert_allclose(benefit.estimate[["m", "given"]], [corrected[0], scores(d, d)[0]])
    assert_allclose(benefit.se["m"], benefit.se["given"])
    assert_allclose(ev.brier.estimate[1], corrected[1])

    curves = ev.calibration_curve(risks=0.3).query("time == 3")[["estimate", "lower", "upper"]]
    own, given = np.log(-np.log1p(-curves.to_numpy()))
    assert_allclose(given - own, optimism[2] + optimism[3] * np.log(-np.log(0.7)), atol=1e-6)
    assert "by 10 bootstrap samples, but for 'given'" in " ".join(str(ev.summary()).split())


FITS = {
    "finegray": lambda d: crm.finegray(f"{LEFT} ~ ns(x, df=2) + tt(x, ns(t, df=2))", d, weights="w"),
    "cenmodel": lambda d: crm.finegray(f"{LEFT} ~ x", d, cenmodel="rcs(x, 3)"),
    "cause_specific": lambda d: crm.cause_specific("Surv(time, cause) ~ rcs(x, 3) + strata(z)", d),
    "pseudo": lambda d: crm.pseudo_regression(SPLINE, d, sorted(TIMES)),
    "parametric": lambda d: crm.parametric(SPLINE, d),
}


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_a_regression_is_made_again_with_its_knots(d, fit):
    """A function fits the drawn rows from the start, and a fitted regression must come to the same."""
    d = d.assign(cause=d.cause.clip(upper=2))
    models = {"fitted": fit(d), "function": fit}
    for by_model in crm.evaluate(models, LEFT, d, 3, bootstrap=10).correction.by_measure.values():
        assert_allclose(by_model[:, 1], by_model[:, 2], atol=1e-8)
    fitted, function = crm.evaluate(models, LEFT, d, TIMES, cv=2).risks
    assert_allclose(fitted, function, rtol=1e-8)


def test_frequency_weights_draw_subjects(d):
    """A model of many subjects has less optimism than one of a few."""
    many = d.assign(freq=1000)
    res = crm.finegray(SPLINE, many, freq_weights="freq")
    assert crm.evaluate([res], LEFT, many, 3, freq_weights="freq", bootstrap=10).optimism.optimism.abs().max() < 0.01
    assert crm.evaluate([finegray(d)], LEFT, d, 3, bootstrap=10).optimism.optimism.abs().max() > 0.05


def test_a_function_is_cross_validated_and_cannot_change_the_data(d):
    def careless(training):
        predict = by_hand(training)
        training["x"] = 0.0

        def predict_and_drop(new):
            risks = predict(new)
            del new["x"]
            return risks

        return predict_and_drop

    d = d.assign(time=d.time.mask(d.index == 5)).set_index(d.index // 2)
    before = d.copy()
    ev = crm.evaluate([careless], LEFT, d, TIMES, cv=3, rng=4)
    assert_frame_equal(d, before)
    folds = np.insert(draw_folds(ev.cohort.sample, 3, 4), 5, -1)  # the row that is not scored is in every fit
    for fold in range(3):
        assert_allclose(ev.risks[0][folds[folds >= 0] == fold], by_hand(d[folds != fold])(d[folds == fold])[:, ::-1])


@pytest.mark.parametrize("resampling", [{"bootstrap": 11}, {"cv": 4}])
def test_the_numbers_depend_on_the_seed_and_not_on_the_workers(d, resampling):
    joblib = pytest.importorskip("joblib")

    def auc(**options):
        return crm.evaluate([by_hand], LEFT, d, TIMES, **resampling, **options).auc

    alone = auc()
    with joblib.parallel_config("threading"):
        assert_frame_equal(auc(n_jobs=2), alone, check_exact=True)
    assert not np.allclose(auc(rng=1).estimate, alone.estimate)


def test_samples_that_cannot_be_fitted_are_counted(d):
    def fussy(training):
        if training.x.mean() < d.x.mean() - limit:
            raise crm.InputError("Too low.")
        return by_hand(training)

    limit = 0.05
    with pytest.warns(crm.DataWarning, match=r"In \d of 20 bootstrap samples: 'm' cannot be fitted.*Too low"):
        assert crm.evaluate({"m": fussy}, LEFT, d, TIMES, bootstrap=20).auc.estimate.notna().all()


def test_scores_that_cannot_be_corrected_say_why(d):
    def only_all(training):
        if not training.equals(d):
            raise crm.InputError("Not these.")
        return by_hand(training)

    with pytest.warns(crm.DataWarning) as caught:
        ev = crm.evaluate({"m": only_all}, LEFT, d, TIMES, bootstrap=10)
    assert ev.auc.estimate.isna().all()
    assert "'m' has no corrected scores at time 1.5, since half" in str(caught[-1].message)
    with pytest.raises(crm.InputError, match=r"'m' cannot be fitted without fold 1\. Not these"):
        crm.evaluate({"m": only_all}, LEFT, d, TIMES, cv=2)


def test_samples_without_a_measure_are_counted(cohort):
    """There are three events by this time."""
    res = crm.finegray(f"{LEFT} ~ x", cohort)
    with pytest.warns(crm.DataWarning, match=r"of 10 bootstrap samples: 'm' has no .*calibration slope"):
        crm.evaluate({"m": res}, LEFT, cohort, 0.026, bootstrap=10)


def test_refusals(d):
    res = finegray(d)
    clustered = crm.finegray(f"{SPLINE} + cluster(family)", d)
    for model, data, options, says in [
        (res, d, {"cv": 5}, "give one"),
        (res, d, {"bootstrap": True}, "200 is usual"),
        (res, d, {"bootstrap": 10**9}, "200 is usual"),
        (res, d, {"n_jobs": 0}, "n_jobs must be"),
        (res, d, {"rng": -1}, "rng must be"),
        (res, d, {"rng": 0.5}, "rng must be"),
        (res, d.assign(x=-d.x), {}, "must be fitted to these data"),
        (res, d, {"freq_weights": "freq"}, "the same freq_weights"),
        (clustered, d, {}, r"cluster\(id\)"),
        (special.expit(d.x), d, {}, "risks alone do not allow"),
        (finegray, d, {"freq_weights": "freq"}, "Repeat the rows"),
        (lambda new: special.expit(new.x), d, {}, "takes training rows"),
    ]:
        with pytest.raises(crm.InputError, match=says):
            crm.evaluate([model], LEFT, data, 3, **{"bootstrap": 10} | options)
    with pytest.raises(crm.InputError, match="Pass bootstrap="):
        _ = crm.evaluate([res], LEFT, d, 3).optimism


def test_saving_keeps_the_correction_and_the_model_for_censoring(d):
    ev = crm.evaluate({"m": lambda rows: by_hand(rows)}, LEFT, d, TIMES, bootstrap=10, cenmodel="rcs(x, 3) + g")
    summary, file = str(ev.summary()), io.BytesIO()
    ev.save(file)
    file.seek(0)
    for restored in (crm.load(file), pickle.loads(pickle.dumps(ev))):
        assert str(restored.summary()) == summary
        assert_frame_equal(restored.optimism, ev.optimism)
        assert_frame_equal(restored.net_benefit(0.3), ev.net_benefit(0.3))


def test_rows_that_are_not_scored_go_with_their_cluster(d):
    seen = []

    def recording(training):
        seen.append(set(training.family))
        return lambda new: np.tile(new.w.to_numpy()[:, None] / 4, len(TIMES))

    scored = np.arange(len(d)) % 3 > 0
    ev = crm.evaluate(recording, f"{LEFT} ~ cluster(family)", d, TIMES, cv=2, subset=scored)
    folds = draw_folds(ev.cohort.sample, 2, 0)
    for fold, training in enumerate(seen[1:]):
        assert set(d.family) - training == set(d.family[scored][folds == fold])
