"""Firth's correction and profile limits, against plain loops and their defining equations."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, random_cohort
from numpy.testing import assert_allclose
from scipy import optimize, stats

import crmodels as crm

pytestmark = pytest.mark.filterwarnings("error", "ignore::crmodels.TiesWarning", "ignore::crmodels.SmallSampleWarning")
FORMULA = "Surv(time, cause) ~ x + z"
CHI2 = stats.chi2.ppf(0.95, 1)


@pytest.fixture(scope="module")
def data():
    """No one with z = 1 has cause 1."""
    d = random_cohort(3)
    return d.assign(cause=d.cause.mask((d.cause == 1) & (d.z == 1), 0).clip(upper=2), exit=d.time + 1)


def by_loops(d, params, carried=False, efron=False, firth=True):
    """The log-likelihood of cause 1 on x and z. Only if no one is censored are the `carried` rows' weights right."""
    x, time, cause = d[["x", "z"]].to_numpy(float), d.time.to_numpy(), d.cause.to_numpy()
    risk = np.exp(x @ params)
    llf, information = 0.0, np.zeros((2, 2))
    for t in np.unique(time[cause == 1]):
        events = (time == t) & (cause == 1)
        llf += np.log(risk[events]).sum()
        for turn in range(events.sum()):
            weight = risk * (((time >= t) | (carried & (cause == 2))) - efron * events * turn / events.sum())
            centred = x - weight @ x / weight.sum()
            llf -= np.log(weight.sum())
            information += (centred.T * weight) @ centred / weight.sum()
    return llf + firth * np.linalg.slogdet(information)[1] / 2


def gradient(function, at, step=1e-5):
    return np.array([function(at + move) - function(at - move) for move in np.eye(len(at)) * step]) / (2 * step)


def penalized(model, unit=1.0):
    return lambda params: model.loglike(params) + unit * np.linalg.slogdet(model.information(params))[1] / 2


def deviance(function, res, contrasts, values):
    """Twice the fall of `function` when these combinations are held, by a general optimiser."""
    contrasts, top = np.atleast_2d(contrasts), res.params.to_numpy()
    held, free = np.linalg.pinv(contrasts) @ np.atleast_1d(values), np.linalg.svd(contrasts)[2][len(contrasts) :]
    best = optimize.minimize(lambda move: -function(held + move @ free), np.zeros(len(free)))
    return 2 * (function(top) + best.fun)


@pytest.mark.parametrize(("fit", "ties"), [(crm.coxph, "efron"), (crm.coxph, "breslow"), (crm.finegray, "efron")])
def test_against_plain_loops(data, fit, ties):
    d = data[data.cause > 0] if fit is crm.finegray else data
    res = fit(FORMULA, d, ties=ties, firth=True)

    def objective(params):
        return by_loops(d, params, fit is crm.finegray, ties == "efron")

    assert_allclose(gradient(objective, res.params.to_numpy()), 0, atol=1e-7)
    assert_allclose(res.cov_params(), np.linalg.inv(res.model.information(res.params)), rtol=1e-9)
    for contrast, limits, pvalue in zip(np.eye(2), res.conf_int().to_numpy(), res.pvalues, strict=True):
        assert_allclose([deviance(objective, res, contrast, limit) for limit in limits], CHI2, rtol=1e-6)
        assert_allclose(stats.chi2.isf(pvalue, 1), deviance(objective, res, contrast, 0), atol=1e-6)
    overall = 2 * (objective(res.params.to_numpy()) - objective(np.zeros(2)))
    assert f"Penalised LR chi2(2): {overall:.2f}," in " ".join(str(res).split())
    assert res.llf == pytest.approx(res.model.loglike(res.params))


@pytest.mark.parametrize(
    ("fit", "formula", "options"),
    [
        (crm.coxph, "Surv(entry, exit, cause) ~ x + z + strata(site) + offset(o)", {"freq_weights": "freq"}),
        (crm.coxph, "Surv(time, cause) ~ x + z + tt(x, log1p(t))", {}),
        (crm.finegray, FORMULA + " + tt(x, t > 3)", {}),
        (crm.finegray, FORMULA + " + strata(s)", {"cengroup": "site", "ties": "efron"}),
        (crm.finegray, "Surv(entry, exit, cause) ~ x + z", {"freq_weights": "freq"}),
        (crm.finegray, FORMULA, {"cenmodel": "x"}),
        (crm.cause_specific, FORMULA, {"shared": "x"}),
        (crm.cause_specific, {1: FORMULA, 2: "Surv(time, cause) ~ 1"}, {}),
    ],
)
def test_the_penalised_score_is_zero(data, fit, formula, options):
    res = fit(formula, data, firth=True, **options)
    assert_allclose(gradient(penalized(res.model), res.params.to_numpy()), 0, atol=2e-7)


def test_a_level_without_events_gets_half_of_one():
    # At a single event time this is the binomial estimate (0 + ½) / (6 + ½), over the ratio of those at risk.
    d = pd.DataFrame({"time": 1, "cause": [1] * 6 + [0] * 24, "z": [0] * 20 + [1] * 10})
    res = crm.coxph("Surv(time, cause) ~ z", d, ties="breslow", firth=True)
    assert np.exp(res.params.z) == pytest.approx(0.5 / 6.5 * 20 / 10, rel=1e-10)


def test_frequency_weights_are_repeated_rows(data):
    weighted = crm.coxph(FORMULA, data, freq_weights="freq", firth=True)
    repeated = crm.coxph(FORMULA, data.loc[data.index.repeat(data.freq)], firth=True)
    assert_same_fit(weighted, repeated)
    assert_allclose(weighted.conf_int(), repeated.conf_int(), rtol=1e-7)


def test_units_do_not_matter(data):
    res = crm.coxph(FORMULA, data, firth=True)
    moved = crm.coxph(FORMULA, data.assign(x=data.x * 1e6, z=data.z + 1e5), firth=True)
    assert_allclose(moved.conf_int().mul([1e6, 1], axis=0), res.conf_int(), rtol=1e-7)


@pytest.mark.parametrize("fit", [crm.coxph, crm.finegray])
def test_sampling_weights_scale_the_profile_but_their_own_scale_is_nothing(data, fit):
    res, scaled = (fit(FORMULA, data, weights=data.w * scale, firth=True) for scale in (1, 1e4))
    assert_allclose(scaled.summary_frame(), res.summary_frame(), rtol=1e-6)

    of_events = data.w[data.cause == 1]
    objective = penalized(res.model, (of_events**2).sum() / of_events.sum())
    assert_allclose(gradient(objective, res.params.to_numpy()), 0, atol=2e-7)
    ratio = res.bse.z**2 / res.normalized_cov_params.z.z
    assert deviance(objective, res, [0, 1], res.conf_int()[1].z) == pytest.approx(CHI2 * ratio, rel=1e-6)


@pytest.mark.parametrize("options", [{"cov_type": "robust"}, {"cov_type": "bootstrap", "cov_kwds": {"n_boot": 20}}])
def test_a_robust_variance_does_not_collapse_under_separation(data, options):
    plain, robust = (crm.coxph(FORMULA, data, firth=True, **own) for own in ({}, options))
    ratios = np.linalg.eigvals(np.linalg.solve(plain.cov_params(), robust.cov_params()))
    assert ratios.min() == pytest.approx(1)
    assert "never taken as less than the model's" in " ".join(str(robust.table()).split())


def test_fine_gray_has_the_sandwich_under_delayed_entry(data):
    lefts = ["Surv(exit, cause)", "Surv(entry, exit, cause)"]
    assert [crm.finegray(f"{left} ~ x", data, firth=True).cov_type for left in lefts] == ["nonrobust", "robust"]


def test_clusters_of_copies_widen_the_limits(data):
    d = pd.concat([data.assign(pair=data.index)] * 9)
    plain, clustered = (crm.coxph("Surv(time, cause) ~ x" + more, d, firth=True) for more in ("", " + cluster(pair)"))
    assert clustered.bse.x > 2 * plain.bse.x
    assert_allclose(np.ptp(clustered.conf_int().to_numpy()), 2 * CHI2**0.5 * clustered.bse.x, rtol=0.05)


def test_a_level_without_events_hides_their_dependence(data):
    with pytest.warns(crm.SmallSampleWarning) as caught:
        crm.coxph(FORMULA + " + cluster(family)", data, firth=True)
    assert any("no variation in 'z', as when" in str(warning.message) for warning in caught)


def test_heavy_weights_do_not_make_a_level_without_events_certain(data):
    plain, weighted = (crm.coxph(FORMULA, data, weights=1 + more * data.z, firth=True) for more in (0, 9))
    with pytest.warns(crm.SeparationWarning):
        unpenalised = crm.coxph(FORMULA, data).conf_int(method="profile")
    assert unpenalised[1].z < weighted.conf_int()[1].z < plain.conf_int()[1].z


def test_predictions_keep_the_uncertainty_of_a_separated_level(data):
    res = crm.finegray(FORMULA, data, firth=True, ties="efron")
    shown = res.get_prediction({"x": 0, "z": 1}, 4, "cumhaz")
    assert np.ravel(shown.se / shown.estimate)[0] == pytest.approx(res.bse.z, rel=0.15)


def test_ordinary_profile_limits(data):
    with pytest.warns(crm.SeparationWarning, match="pass firth=True"):
        res = crm.coxph(FORMULA, data)
    limits = res.conf_int(method="profile")
    assert limits[0].z == -np.inf

    def objective(params):
        return by_loops(data, params, efron=True, firth=False)

    assert deviance(objective, res, [0, 1], limits[1].z) == pytest.approx(CHI2, rel=1e-6)
    without = crm.coxph("Surv(time, cause) ~ x", data[data.z == 0])
    assert_allclose(limits.loc["x"], without.conf_int(method="profile").loc["x"], rtol=1e-6)
    assert_allclose(res.conf_int().loc["x"], without.conf_int(method="wald").loc["x"], rtol=1e-6)


def test_an_ordinary_profile_is_scaled_by_the_sandwich(data):
    res = crm.finegray(FORMULA, data, 2)
    ratio = res.bse.x**2 / res.normalized_cov_params.x.x
    falls = [deviance(res.model.loglike, res, [1, 0], limit) for limit in res.conf_int(method="profile").loc["x"]]
    assert_allclose(falls, CHI2 * ratio, rtol=1e-6)

    with pytest.warns(crm.SeparationWarning):
        separated = crm.finegray(FORMULA, data)
    with pytest.warns(crm.DataWarning, match="'z' has no robust variance.*firth=True"):
        assert separated.conf_int(method="profile").isna().all(axis=1).tolist() == [False, True]


def test_tables_and_tests_of_terms_use_the_profile(data):
    res = crm.coxph("Surv(time, cause) ~ C(s, Sum) + z", data, firth=True)
    objective = penalized(res.model)
    table = res.table(univariable=True, ratios=False).summary_frame()
    level = table.iloc[1]  # the second level against the first
    assert deviance(objective, res, [-1, 1, 0], level.upper) == pytest.approx(CHI2, rel=1e-6)
    statistic = deviance(objective, res, np.eye(3)[:2], [0, 0])
    assert level.pvalue == pytest.approx(stats.chi2.sf(statistic, 2), rel=1e-6)

    alone = crm.coxph("Surv(time, cause) ~ z", data, firth=True)
    assert_allclose(table.iloc[-1][["unadjusted_lower", "unadjusted_upper"]].tolist(), alone.conf_int().loc["z"])
    assert_allclose(res.compare_lr_test(alone), [statistic, level.pvalue, 2], rtol=1e-6)
    assert_allclose(np.log(res.ratio_curve("z", -2, 0)[["lower", "upper"]]), [-2 * res.conf_int().loc["z"][::-1]])


def test_causes_that_share_nothing_are_fitted_as_if_alone(data):
    res = crm.cause_specific(FORMULA, data, weights="w", firth=True)
    alone = crm.coxph(FORMULA, data, 2, weights="w", firth=True)
    assert_allclose(res.summary_frame().tail(2), alone.summary_frame(), rtol=1e-6)
    assert_allclose(res[2].conf_int(0.2), alone.conf_int(0.2), rtol=1e-6)


def test_a_cause_that_shares_coefficients_has_the_joint_profile(data):
    res, again = (crm.cause_specific(FORMULA, data, shared="x", firth=True) for _ in range(2))
    part = pickle.loads(pickle.dumps(res[2]))
    assert_allclose(part.conf_int(), again.conf_int().iloc[[0, 2]], rtol=1e-9)
    part.remove_data()
    assert part.estimates.firth.whole is None


@pytest.mark.parametrize("options", [{}, {"shared": "z"}])
def test_what_is_shown_outlives_the_data(data, options):
    res, stripped = (crm.cause_specific("Surv(time, cause) ~ C(s) + z", data, firth=True, **options) for _ in range(2))
    stripped.remove_data()
    loaded = pickle.loads(pickle.dumps(stripped))
    assert (str(loaded), str(loaded[1])) == (str(res), str(res[1]))
    numbers = ["lower", "upper", "pvalue"]
    assert_allclose(loaded.table().summary_frame()[numbers], res.table().summary_frame()[numbers], rtol=1e-6)
    with pytest.raises(crm.InputError, match="Only the 95% limits"):
        loaded.conf_int(0.2)
    assert_allclose(loaded.conf_int(0.2, method="wald"), res.conf_int(0.2, method="wald"))


def test_resampling_refits_with_the_correction(data):
    res = crm.finegray(FORMULA, data, firth=True)
    given = {"result": res, "function": lambda rows: crm.finegray(FORMULA, rows, firth=True)}
    risks = crm.evaluate(given, "Surv(time, cause)", data, 4, cv=3).risks
    assert_allclose(risks[0], risks[1], rtol=1e-6)


def test_subgroups_and_both_hazards(data):
    sub = crm.subgroups(FORMULA, data, "z", "site", crm.coxph, firth=True)
    alone = crm.coxph(FORMULA, data[data.site == 1], firth=True).summary_frame(0.1).loc["z"]
    row = pickle.loads(pickle.dumps(sub)).summary_frame(0.1).iloc[1]
    assert_allclose([row.lower, row.upper, row.pvalue], [alone.ratio_lower, alone.ratio_upper, alone.pvalue])
    crossed = crm.coxph(FORMULA + " * site", data, firth=True)
    assert row.interaction_pvalue == pytest.approx(crossed.pvalues["z:site"], rel=1e-6)
    assert "Wald" not in str(sub)
    with pytest.raises(crm.InputError, match="only for alpha"):
        sub.table(alpha=0.3)

    both = crm.compare_hazards(FORMULA, data, firth=True)
    uppers = [fit(FORMULA, data, firth=True).summary_frame().ratio_upper.z for fit in (crm.coxph, crm.finegray)]
    assert_allclose(both.summary_frame().query("term == 'z'").upper[:2], uppers, rtol=1e-6)
    assert "Firth's correction" in str(both)


def test_a_separated_level_shows_no_trend(data):
    assert crm.coxph(FORMULA, data, firth=True).test_proportional().statistic.z < 0.01


def test_profiles_show_their_progress(data, impatient, capsys):
    repr(crm.coxph(FORMULA, data, firth=True))
    assert "profile interval 2 of 2" in capsys.readouterr().err


def test_refusals(data):
    plain, firth = crm.coxph("Surv(time, cause) ~ x", data), crm.coxph(FORMULA, data, firth=True)
    curved = crm.coxph("Surv(time, cause) ~ rcs(x, 3)", data, firth=True)
    unweighed = crm.coxph(FORMULA, data, 2, weights="w", cov_type="nonrobust")
    for call, message in [
        (lambda: crm.coxph(FORMULA, data, firth="no"), "True or False"),
        (lambda: plain.conf_int(method="score"), "'wald', 'profile'"),
        (lambda: crm.parametric("Surv(exit, cause) ~ x", data).conf_int(method="profile"), "this kind of model"),
        (lambda: plain.model.fit(maxiter=0).conf_int(method="profile"), "Raise maxiter"),
        (lambda: unweighed.conf_int(method="profile"), "scaled by the sandwich"),
        (lambda: firth.compare_lr_test(plain), "Only one of the two"),
        (lambda: curved.compare_lr_test(plain.model.fit(firth=True)), "without some of its coefficients"),
    ]:
        with pytest.raises(crm.InputError, match=message):
            call()
    with pytest.warns(crm.ConvergenceWarning):
        assert firth.model.fit(firth=True, maxiter=1).conf_int().isna().all(axis=None)
    with pytest.warns(crm.SeparationWarning) as caught:
        crm.parametric("Surv(exit, cause) ~ z", data)
    assert "firth" not in str(caught[0].message)
