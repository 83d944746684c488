"""The estimators of a treatment's effect: against R, plain loops, the jackknife, and one another."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import one_sided_influence
from numpy.testing import assert_allclose

import crmodels as crm
from crmodels.models.effects import augmentation

LEFT, TIMES = "Surv(time, cause)", [2, 4]
METHODS = ["gformula", "ipw", "aipw"]
pytestmark = pytest.mark.filterwarnings("ignore:.*time.*lies outside", "ignore:An estimate lies outside")


def coarse(n=45, n_arms=2, seed=0):
    """Every time has several events and censorings, at which the influence functions are exact."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    arm = np.argsort(np.argsort(x / 2 + rng.normal(size=n))) * n_arms // n
    order = rng.permutation(n)
    cause = np.resize([1, 2, 0, 1, 0, 1, 2], n)[order]
    time = np.resize([1, 2, 3, 5], n)[order]
    others = {"w": rng.uniform(0.5, 2, n), "site": np.arange(n) % 2, "family": np.arange(n) // 3}
    return pd.DataFrame({"time": time, "cause": cause, "x": x, "arm": arm} | others)


@pytest.mark.parametrize("method", METHODS)
def test_against_riskregression(cohort, reference, method):
    """Its doubly robust estimator has G as a product limit, and divides by S(s−) G(s−): a change of order 1/n."""
    R, d = reference("effects"), cohort.assign(cause=cohort.cause.clip(upper=2))
    options = {"method": method, "cenmodel": "z + x", "normalize": False}
    effect = crm.treatment_effect(f"{LEFT} ~ z + x + w", d, "z", R["times"], **options)
    for found, stored in ((effect.summary_frame(), R[method]["risks"]), (effect.contrast(), R[method]["differences"])):
        expected = pd.DataFrame(stored)
        expected = expected.sort_values([key for key in ("treatment", "time") if key in expected])
        assert_allclose(found.estimate, expected.estimate, rtol=0, atol=5e-5 if method == "aipw" else 1e-8)
        assert_allclose(found.se, expected.se, rtol=1e-3 if method == "aipw" else 1e-6)


def by_loops(d, tau, arm, method, treated, time_lost):
    """The normalised estimator with a Kaplan-Meier curve of censoring in each arm."""
    scores = smf.mnlogit("arm ~ x", d).fit(disp=0, tol=1e-12).predict().T
    res = crm.cause_specific(f"{LEFT} ~ C(arm) + x", d)
    grid = np.arange(tau + 1)
    risk, survival = (res.predict(d.assign(arm=arm), grid, which).to_numpy() for which in ("cif", "survival"))
    worth = tau - grid if time_lost else np.ones(grid.size)
    left = [np.diff(risk)[:, s:] @ worth[s + 1 :] / survival[:, s] * (method == "aipw") for s in grid]
    own = d[d.arm == arm]
    hazard = [
        ((own.time == s) & (own.cause == 0)).sum() / ((own.time > s) | (own.time == s) & (own.cause == 0)).sum()
        for s in grid
    ]
    followed = np.cumprod(1 - np.array(hazard))
    terms = []
    for i, row in own.iterrows():
        time = int(row.time)
        term = worth[time] / followed[time - 1] if row.cause == 1 and time <= tau else 0.0
        for s in grid[1 : time + (row.cause == 0)]:
            term += left[s][i] * ((row.cause == 0 and time == s) - hazard[s]) / followed[s]
        terms.append(term - left[0][i])
    weights = (1 if treated is None else scores[treated]) / scores[arm]
    target = np.ones(len(d)) if treated is None else d.arm == treated
    return np.average(left[0], weights=target) + np.average(terms, weights=weights[own.index])


@pytest.mark.parametrize("method", ["ipw", "aipw"])
@pytest.mark.parametrize(("n_arms", "treated", "which"), [(2, None, "cif"), (3, 2, "cif"), (2, 0, "time_lost")])
def test_against_plain_loops(method, n_arms, treated, which):
    d = coarse(90, n_arms)
    options = {"method": method, "which": which, "treated": treated, "estimand": "ate" if treated is None else "att"}
    effect = crm.treatment_effect(f"{LEFT} ~ C(arm) + x", d, "arm", TIMES, **options)
    expected = [[by_loops(d, tau, arm, method, treated, which != "cif") for tau in TIMES] for arm in range(n_arms)]
    assert_allclose(effect.estimate, expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("terms", "n_arms", "most", "options"),
    [
        ("arm + x", 2, 128, {"cenmodel": "x + arm", "normalize": False}),
        ("x + strata(arm)", 2, 128, {"estimand": "att", "which": "time_lost", "ties": "breslow", "trim": 0.2}),
        ("C(arm) + x + cluster(family)", 3, 128, {"cenmodel": "x + strata(site)", "failcode": [1, 2]}),
        ("arm + x", 2, 2, {"cenmodel": "x", "which": "time_lost"}),  # times are pooled
        ("arm + x", 2, 128, {"method": "ipw", "estimand": "att", "normalize": False}),
        ("arm * x", 2, 128, {"method": "gformula", "estimand": "att"}),
    ],
)
def test_the_covariance_is_the_jackknife(monkeypatch, terms, n_arms, most, options):
    monkeypatch.setattr(augmentation, "EXACT_SIZE", 0)
    monkeypatch.setattr(augmentation, "MIN_CELLS", most)
    d = coarse(n_arms=n_arms)

    def fit(weights):
        return crm.treatment_effect(f"{LEFT} ~ {terms}", d, "arm", TIMES, weights=weights, bands=True, **options)

    influence = one_sided_influence(lambda weights: fit(weights).estimate, d.w.to_numpy())
    if "cluster" in terms:
        influence = pd.DataFrame(influence).groupby(d.family).sum().to_numpy()
    expected = influence.T @ influence
    # A pooled cell's mean time moves with its jumps, which the gradient leaves out.
    tolerance = 2e-5 if most > 2 else 5e-3
    assert_allclose(fit("w").joint.reshape(expected.shape), expected, atol=tolerance * expected.max())


def test_without_covariates_all_are_aalen_and_johansen(cohort):
    curves = crm.cuminc("Surv(tied, cause) ~ z", cohort, 1, variance="delta")
    for method, which in [("ipw", "cif"), ("aipw", "cif"), ("aipw", "time_lost"), ("gformula", "time_lost")]:
        found = crm.treatment_effect("Surv(tied, cause) ~ strata(z)", cohort, "z", TIMES, method=method, which=which)
        expected = curves.incidence(TIMES) if which == "cif" else curves.time_lost(TIMES)
        assert_allclose(found.summary_frame()[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-8)


def test_the_g_formula_is_standardize(cohort):
    formula = f"{LEFT} ~ z * x + tt(z)"
    res = crm.cause_specific(formula, cohort)
    for options, subset in [({}, None), ({"estimand": "att"}, cohort.z == 1)]:
        effect = crm.treatment_effect(formula, cohort, "z", [3, 1, 3], 2, method="gformula", **options)
        pd.testing.assert_frame_equal(
            effect.contrast(), res.standardize("z", [3, 1, 3], failcode=2, subset=subset).contrast()
        )


def confounded(n, seed, strength=1.0):
    """The arm, the outcome and censoring all depend on x. The true risks of cause 1 by time 1 are in `attrs`."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1.7, 1.7, n)
    d = pd.DataFrame({"x": x, "arm": 1 * (rng.logistic(size=n) < x)})

    def hazards(arm):
        return 0.5 * np.exp(strength * x - 0.5 * arm), 0.3 * np.exp(-0.3 * x + 0.3 * arm)

    first, other = (rng.exponential(1 / rate) for rate in hazards(d.arm))
    lost = rng.exponential(2 * np.exp(-0.7 * x))
    d = d.assign(time=np.min([first, other, lost], axis=0), cause=np.argmin([lost, first, other], axis=0))
    d.attrs["risks"] = [np.mean(a / (a + b) * -np.expm1(-a - b)) for a, b in map(hazards, (0, 1))]
    return d


@pytest.mark.parametrize("strength", [1, 2.5])
def test_pooling_times_changes_next_to_nothing(monkeypatch, strength):
    """Censoring is modelled wrongly, since only then could that bias the estimate."""
    d = confounded(1500, 0, strength)
    exact = crm.treatment_effect(f"{LEFT} ~ arm + x", d, "arm", [0.3, 1]).summary_frame()
    monkeypatch.setattr(augmentation, "EXACT_SIZE", 0)
    pooled = crm.treatment_effect(f"{LEFT} ~ arm + x", d, "arm", [0.3, 1]).summary_frame()
    assert 0 < np.max(np.abs(pooled.estimate - exact.estimate) / exact.se) < 0.01
    assert_allclose(pooled.se, exact.se, rtol=1e-3)


@pytest.mark.parametrize("visits", [False, True])
def test_it_is_doubly_robust(visits):
    d = confounded(20_000, 1)
    if visits:  # censoring then comes after the events of its time, and a Cox model of it stays right
        rng, x = np.random.default_rng(2), d.x
        lost = np.ceil(4 * rng.exponential(2 * np.exp(-0.7 * x))) / 4
        first, other = rng.exponential(2 * np.exp(0.5 * d.arm - x)), rng.exponential(np.exp(0.3 * (x - d.arm)) / 0.3)
        onset = np.ceil(4 * np.minimum(first, other)) / 4
        d = d.assign(time=np.minimum(onset, lost), cause=(onset <= lost) * (1 + (other < first)))

    def errors(terms, **options):
        table = crm.treatment_effect(f"{LEFT} ~ {terms}", d, "arm", 1, **options).summary_frame()
        return np.max(np.abs(table.estimate - d.attrs["risks"]) / table.se)

    right, wrong = {"propensity": "x", "cenmodel": "x"}, {"propensity": "1"}
    assert errors("arm", **right) < 3
    assert errors("arm + x", **wrong) < 3
    assert errors("arm", method="gformula") > 8
    assert errors("arm + x", method="ipw", **wrong) > 8


def test_without_censoring_it_is_the_estimator_for_a_binary_outcome(cohort):
    d = cohort[cohort.cause > 0]
    effect = crm.treatment_effect(f"{LEFT} ~ z + x", d, "z", 2, normalize=False)
    score = smf.logit("z ~ x", d).fit(disp=0).predict()
    risk = crm.cause_specific(f"{LEFT} ~ z + x", d).predict(d.assign(z=1), 2)[2]
    case = (d.cause == 1) & (d.time <= 2)
    assert_allclose(effect.propensity[1], score)
    assert_allclose(effect.estimate[1], np.mean(risk + d.z / score * (case - risk)))
