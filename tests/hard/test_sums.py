"""Each running sum against a direct one, in exact or extended precision, on terms of very different sizes."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crmodels as crm
from crmodels.kernels.product_integral import chance
from crmodels.numerics.spans import cover, within

pytestmark = pytest.mark.filterwarnings("ignore::crmodels.DataWarning")
WIDE = np.longdouble


@pytest.mark.parametrize("size", [0, 1, 31, 32, 33, 64, 100, 129, 3000])
def test_sums_over_spans(size):
    rng = np.random.default_rng(size)
    start = rng.integers(0, size + 1, 200)
    stop = np.clip(start + np.round(rng.exponential(rng.choice([3, 50, 2000], 200))).astype(int) - 1, 0, size)
    weights, values = np.exp(rng.uniform(-300, 300, 200)), np.exp(rng.uniform(-300, 300, size))
    holds = (start[:, None] <= np.arange(size)) & (np.arange(size) < stop[:, None])
    assert_allclose(cover(start, stop, weights, size), [math.fsum(weights[own]) for own in holds.T], rtol=1e-14)
    assert_allclose(within(start, stop, values), [math.fsum(values[own]) for own in holds], rtol=1e-14)


@pytest.mark.parametrize("turns", [2, 3, 15, 17, 200, 20_000])
@pytest.mark.parametrize("share", [1e-200, 1e-9, 9e-4, 1.1e-3, 0.05, 0.5, 0.99, 1 - 1e-9, 1])
def test_the_chance_of_an_event_inverts_efrons_sum(turns, share):
    at_risk = turns / WIDE(share) - np.arange(turns)
    increment, slope = np.sum(1 / at_risk), turns * np.sum((1 / (share * at_risk)) ** 2)
    p, derivative = chance(float(increment), turns)
    assert p == pytest.approx(share, rel=1e-12)
    if share < 1:
        assert derivative == pytest.approx(float(increment / slope), rel=1e-8)


def staggered(seed, n=150):
    """Short stays that overlap, so that no shift is common to a risk set; weights over twelve orders of magnitude."""
    rng = np.random.default_rng(seed)
    entry = rng.uniform(0, 10, n)
    time = entry + rng.uniform(0.5, 2.5, n)
    x, w = rng.normal(size=n), 10 ** rng.uniform(-6, 6, n)
    return pd.DataFrame({"entry": entry, "time": time, "cause": rng.choice(3, n, p=[0.3, 0.6, 0.1]), "x": x, "w": w})


def direct_cox(d, columns, params):
    """The score, information, martingale residuals and score residuals, from each risk set in turn."""
    score, information = 0, 0
    martingale, residuals = np.zeros(len(d), WIDE), np.zeros((len(d), len(params)), WIDE)
    for i in np.flatnonzero(d.cause == 1):
        t = d.time[i]
        x, at_risk = np.array(columns(d, t), WIDE).T, np.array((d.entry < t) & (d.time >= t))
        linear = x @ params
        risk = np.exp(np.where(at_risk, linear - linear[at_risk].max(), -np.inf))
        risk /= risk.sum()
        deviation, change = x - risk @ x, (np.arange(len(d)) == i) - risk
        score, information = score + deviation[i], information + deviation.T * risk @ deviation
        martingale += change
        residuals += deviation * change[:, None]
    return score, information, martingale, residuals


@pytest.mark.parametrize("slope", [-60, -8, 8, 60])
@pytest.mark.parametrize("varying", [False, True])
def test_risk_sets_when_the_linear_predictor_climbs_or_falls(slope, varying):
    d, params = staggered(1, 600), np.array([slope, 0.5, 0.05][: 2 + varying])
    model = crm.CoxPH.from_formula("Surv(entry, time, cause) ~ entry + x" + " + tt(x)" * varying, d)
    res = model.fit(params, maxiter=0)
    found = model.score(params), model.information(params), res.martingale_residuals, res.score_residuals
    expected = direct_cox(d, lambda d, t: [d.entry, d.x, d.x * t][: 2 + varying], params)
    for one, other in zip(found, expected, strict=True):
        assert_allclose(one, other.astype(float), rtol=1e-8, atol=1e-10)


def derivatives(estimate, weights):
    """Of `estimate` in the logarithm of each weight, by a complex step, which subtracts nothing."""
    steps = weights * (1 + 1e-30j * np.eye(weights.size, dtype=np.clongdouble))
    return np.array([np.imag(estimate(each)) / 1e-30 for each in steps])


def direct_curves(d, weights, times):
    """The incidence of cause 1, survival, and the cumulative hazard, at each of `times`."""
    entry, time, cause = d.entry.to_numpy(), d.time.to_numpy(), d.cause.to_numpy()
    state, states = (0, 1, 0), []
    for t in np.sort(time):
        at_risk, (incidence, survival, cumhaz) = (entry < t) & (time >= t), state
        total = weights[at_risk].sum()
        hazard = weights[(time == t) & (cause == 1)].sum() / total
        staying = weights[at_risk & ((time > t) | (cause == 0))].sum() / total
        states.append(state := (incidence + survival * hazard, survival * staying, cumhaz + hazard))
    return np.array(states)[np.sort(time).searchsorted(times, side="right") - 1].T


def trending(power, delayed):
    """Weights that grow by this power of ten in each unit of time; with None, unrelated to time."""
    d = staggered(2, 90).eval("entry = entry * @delayed")
    d["cause"] *= np.random.default_rng(0).uniform(size=len(d)) < 0.4
    return d if power is None else d.assign(w=10 ** (power * d.time))


@pytest.mark.parametrize(("power", "delayed"), [*itertools.product([None, -1.5, 0.5], [False, True]), (1.5, False)])
def test_curves_and_their_jackknife_with_extreme_weights(power, delayed):
    d = trending(power, delayed)
    times, w = np.array([3.0, 6.0, 9.0, 11.0]), d.w.to_numpy(WIDE)
    fit = crm.cuminc("Surv(entry, time, cause) ~ 1", d, 1, weights="w")
    se = np.sqrt(np.sum(derivatives(lambda w: direct_curves(d, w, times), w) ** 2, axis=0))
    for k, curve in enumerate((fit.incidence, fit.survival, fit.cumhaz)):
        table = curve(times)
        assert_allclose(table.estimate, direct_curves(d, w, times)[k].astype(float), rtol=1e-12)
        assert_allclose(table.se, se[k].astype(float), rtol=1e-7, atol=1e-13 * table.estimate.max())


def test_a_jackknife_that_round_off_has_taken_is_not_reported():
    fit = crm.cuminc("Surv(entry, time, cause) ~ 1", trending(1.5, True), 1, weights="w")
    with pytest.warns(crm.DataWarning, match="lost in round-off"):
        assert list(fit.incidence([3, 11]).se.isna()) == [False, True]


def counted(seed, n=40):
    """Frequency weights from one to ten billion."""
    rng = np.random.default_rng(seed)
    freq = np.round(10 ** rng.uniform(0, 10, n)).astype(int)
    return pd.DataFrame({"time": np.arange(1, n + 1), "cause": rng.integers(0, 3, n), "freq": freq})


def exact_incidence(causes, counts):
    """F and S after each time, as fractions."""
    at_risk, incidence, survival, curves = sum(counts), Fraction(0), Fraction(1), []
    for cause, count in zip(causes, counts, strict=True):
        hazard = Fraction(count * (cause > 0), at_risk or 1)
        incidence, survival = incidence + survival * hazard * (cause == 1), survival * (1 - hazard)
        at_risk -= count
        curves.append((incidence, survival))
    return curves


@pytest.mark.parametrize("seed", range(3))
def test_aalens_and_greenwoods_variances_with_enormous_counts(seed):
    d, last = counted(seed), 35
    causes, counts = d.cause.tolist(), d.freq.tolist()
    curves, aalen, delta, before = exact_incidence(causes, counts), 0, 0, 1
    for j in range(last):
        (incidence, survival), at_risk, m = curves[j], sum(counts[j:]), counts[j] * (causes[j] > 0)
        slope = (causes[j] == 1) - (curves[last - 1][0] - incidence) / survival
        aalen += (before * slope / at_risk) ** 2 * m * (1 - Fraction(m - 1, at_risk - 1))
        delta += (before * slope / at_risk) ** 2 * m * (1 - Fraction(m, at_risk))
        before = survival
    for variance, expected in (("aalen", aalen), ("delta", delta), ("jackknife", delta)):
        found = crm.cuminc("Surv(time, cause) ~ 1", d, 1, freq_weights="freq", variance=variance).incidence(last)
        assert_allclose(found.se, math.sqrt(expected), rtol=1e-7, err_msg=variance)
    states = crm.multistate("Surv(time, cause) ~ 1", d, freq_weights="freq").occupation(last).query("state == 1")
    assert_allclose(states[["estimate", "se"]].iloc[0], [float(curves[last - 1][0]), math.sqrt(delta)], rtol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_pseudo_values_with_enormous_counts(seed):
    d, last = counted(seed), 30
    causes, counts, n = d.cause.tolist(), d.freq.tolist(), int(d.freq.sum())
    whole, expected = exact_incidence(causes, counts)[last - 1][0], []
    for i in range(len(d)):
        without = exact_incidence(causes, [count - (k == i) for k, count in enumerate(counts)])[last - 1][0]
        expected.append(float(n * whole - (n - 1) * without))
    found = crm.pseudo_values("Surv(time, cause) ~ 1", d, last, freq_weights="freq")
    assert_allclose(found[last], expected, rtol=1e-7, atol=1e-15 * n)  # n θ has that round-off


def direct_finegray_score(d, weights, beta):
    """With failures before censorings, and curves of censoring and entry. No times are tied."""
    entry, time, cause, x = (d[name].to_numpy() for name in ("entry", "time", "cause", "x"))
    places = np.sort(np.append(entry[entry > 0], time))
    factors = []
    for u in places:
        staying = weights[(entry < u) & (time > u)].sum()
        entering, censored = weights[entry == u].sum(), weights[(time == u) & (cause == 0)].sum()
        factors.append((staying + entering) / (staying + censored) if entering or censored else 1)
    curve, score = np.cumprod([1, *factors]), 0
    for i in np.flatnonzero(cause == 1):
        carried = (cause == 2) * curve[places.searchsorted(time[i])] / curve[places.searchsorted(time)]
        risk = weights * np.exp(beta * x) * np.where(time < time[i], carried, entry < time[i])
        score += weights[i] * (x[i] - risk @ x / risk.sum())
    return score


@pytest.mark.parametrize("delayed", [False, True])
def test_the_censoring_term_with_extreme_weights(delayed):
    d = staggered(3, 50)
    d = d.assign(entry=(d.entry - 5).clip(0) * delayed, cause=np.where(d.index % 3, d.cause, 2))
    res = crm.FineGray.from_formula("Surv(entry, time, cause) ~ x", d, ties="efron", weights="w").fit([3], maxiter=0)
    expected = derivatives(lambda w: direct_finegray_score(d, w, 3), d.w.to_numpy(WIDE)).astype(float)
    assert_allclose(res.score_residuals.x * d.w, expected, rtol=1e-7, atol=1e-12 * np.abs(expected).max())


def test_scores_and_concordance_with_extreme_weights():
    d = staggered(4, 80).eval("cause = 1 + (cause == 0)").assign(risk=lambda d: 1 / (1 + np.exp(-d.x)))
    w, case = d.w.to_numpy(WIDE), np.array((d.cause == 1) & (d.time <= 6))
    ev = crm.evaluate(d.risk, "Surv(time, cause)", d, 6, weights="w")
    pairs = np.outer(w * case, w * ~case)
    auc = np.sum(pairs * np.greater.outer(d.x.values, d.x.values)) / pairs.sum()
    assert_allclose(ev.auc.estimate, float(auc), rtol=1e-11)
    assert_allclose(ev.brier.estimate[1], float(w @ (case - d.risk) ** 2 / w.sum()), rtol=1e-12)

    res = crm.CoxPH.from_formula("Surv(entry, time, cause) ~ x", d, weights="w").fit([1], maxiter=0)
    right = total = 0
    for i, j in itertools.product(np.flatnonzero(d.cause == 1), range(len(d))):
        if d.entry[j] < d.time[i] < d.time[j]:
            right, total = right + w[i] * w[j] * (d.x[i] > d.x[j]), total + w[i] * w[j]
    assert res.concordance == pytest.approx(float(right / total), rel=1e-9)


def test_additive_increments_when_late_entrants_are_on_another_scale():
    d = staggered(5, 400).assign(x=lambda d: d.x * np.where(d.entry > 7, 1e6, 1))
    res, total = crm.aalen_additive("Surv(entry, time, cause) ~ x", d), 0
    for i in np.flatnonzero((d.cause == 1) & d.time.between(2, 6.5)):
        x = d.x[(d.entry < d.time[i]) & (d.time >= d.time[i])].to_numpy(WIDE)
        total += (d.x[i] - x.mean()) / np.sum((x - x.mean()) ** 2)
    assert np.diff(res.cumulative([2, 6.5]).query("term == 'x'").estimate) == pytest.approx(float(total), rel=1e-10)
