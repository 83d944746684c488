"""The tests that compare groups."""

import numpy as np
import pandas as pd
import pytest
from helpers import numerical_influence, random_cohort
from numpy.testing import assert_allclose

import crmodels as crm

FORMULA = "Surv(time, cause) ~ z"


def slow_curves(d, weights, grid):
    """On the grid: Y, d, e, F, R, and the curve C that takes competing events for censorings."""
    y, events, competing, censored = (
        np.array([weights[which(t)].sum() for t in grid])
        for which in (
            lambda t: d.time >= t,
            lambda t: (d.time == t) & (d.cause == 1),
            lambda t: (d.time == t) & (d.cause > 1),
            lambda t: (d.time == t) & (d.cause == 0),
        )
    )
    earlier = np.cumprod(np.append(1, 1 - (events + competing) / y))[:-1]
    followed = np.cumprod(np.append(1, 1 - (censored + competing) / y))[:-1]
    return y, events, competing, np.cumsum(earlier * events / y), np.cumsum(earlier * competing / y), followed


@pytest.mark.parametrize("seed", range(4))
def test_pepe_mori_against_the_formulas(seed):
    d = random_cohort(seed, n_times=12).eval("time = time ** 1.5")
    groups = [d[d.z == z].to_records() for z in (0, 1)]
    grid = np.unique(d.time[d.time <= min(g.time.max() for g in groups)])
    widths, grid = np.diff(grid), grid[:-1]
    slow = [slow_curves(g, np.ones(len(g)), grid) for g in groups]
    (n1, n2), (c1, c2) = map(len, groups), (each[-1] for each in slow)
    w = widths * (n1 + n2) * c1 * c2 / (n1 * c1 + n2 * c2)

    variance = 0
    for y, events, competing, f, r, _ in slow:
        for j in np.flatnonzero(y > 1):
            a, b = w[j:].sum(), w[j:] @ f[j:]
            variance += (events[j] * ((1 - r[j]) * a - b) ** 2 + competing[j] * b**2) / (y[j] * (y[j] - 1))
    assert_allclose(crm.pepe_mori_test(FORMULA, d).statistic[1], (w @ (slow[0][3] - slow[1][3])) ** 2 / variance)

    for which in ("cif", "conditional"):

        def area(g, weights, conditional=which == "conditional"):
            f, r = slow_curves(g, weights, grid)[3:5]
            return w @ (f / (1 - r * conditional))

        variance = sum(np.sum(numerical_influence(lambda v, g=g: area(g, v), np.ones(len(g))) ** 2) for g in groups)
        difference = area(groups[0], np.ones(n1)) - area(groups[1], np.ones(n2))
        table = crm.pepe_mori_test(FORMULA, d, which, variance="delta")
        assert_allclose(table.statistic[1], difference**2 / variance, rtol=1e-7)


def slow_gray(d, n_groups, rho):
    """The score and covariance of cause 1 in one stratum, term by term as in docs/methods.md."""
    grid = np.unique(d.time)

    def count(chosen):
        return np.array([np.bincount(d.g, d.freq * chosen(t), n_groups) for t in grid])

    def over(top, bottom):
        return np.where(bottom != 0, top / np.where(bottom != 0, bottom, 1), 0)

    def tied(m, size):
        return np.where(m > 1, 1 - over(m - 1, size - 1), 1)

    y = count(lambda t: d.time >= t)
    events = count(lambda t: (d.time == t) & (d.cause == 1))
    competing = count(lambda t: (d.time == t) & (d.cause > 1))
    survival = np.cumprod(1 - over(events + competing, y), axis=0)
    earlier = np.vstack([np.ones(n_groups), survival[:-1]])
    h = over(y, earlier)
    r = h * (1 - np.cumsum(over(events, h), axis=0) + over(events, h))
    total, total_h = events.sum(axis=1, keepdims=True), h.sum(axis=1, keepdims=True)
    jump = total / total_h
    spared = 1 - np.cumsum(jump, axis=0)
    weight = (spared + jump) ** rho
    score = np.sum(weight * (events - total * r / r.sum(axis=1, keepdims=True)), axis=0)

    q = over(spared, survival)
    u = tied(total, total_h * earlier) * over(jump, h)
    v = tied(competing, y) * over(competing, h**2)
    cov = 0
    for g in range(n_groups):
        a = weight * h * (np.eye(n_groups)[g] - h[:, [g]] / total_h)
        terms = a * jump / (spared + jump)
        later = terms.sum(axis=0) - terms.cumsum(axis=0)
        of_event, of_competing = a + (1 - q[:, [g]]) * later, q[:, [g]] * later
        cov += (of_event.T * u[:, g]) @ of_event + (of_competing.T * v[:, g]) @ of_competing
    return score, cov


@pytest.mark.parametrize(("n_times", "n_groups", "rho"), [(12, 2, 0), (12, 10, 1), (1000, 4, -1)])
def test_gray_against_the_formulas(n_times, n_groups, rho):
    d = random_cohort(0, n=200, n_times=n_times).eval(f"g = family % {n_groups}\ntime = (time + 1) * (1 + g % 2)")
    d = d.query("g > 0 or s > 0")  # a stratum lacks the first group
    score, cov = map(sum, zip(*(slow_gray(stratum, n_groups, rho) for _, stratum in d.groupby("s")), strict=True))
    expected = score[1:] @ np.linalg.solve(cov[1:, 1:], score[1:])
    table = crm.gray_test("Surv(time, cause) ~ g + strata(s)", d, rho, freq_weights="freq")
    assert_allclose(table.statistic[1], expected, rtol=1e-10)

    split = pd.concat([d.eval("entry = 0\ntime = time / 2\ncause = 0"), d.eval("entry = time / 2")]).reset_index()
    table = crm.gray_test("Surv(entry, time, cause) ~ g + strata(s)", split, rho, freq_weights="freq", id="index")
    assert_allclose(table.statistic[1], expected, rtol=1e-10)


def test_gray_refuses_what_would_take_too_long():
    data = {"time": np.arange(30_000), "cause": np.ones(30_000), "g": np.arange(30_000) % 2_000}
    with pytest.raises(crm.InputError, match="too long, with 2,000 groups"):
        crm.gray_test("Surv(time, cause) ~ C(g)", data)


def test_logrank_on_paper():
    # Group a is observed to have 2 events against 2/4 + 1/3 expected; the variance is 1/4 + 2/9.
    table = crm.logrank_test("Surv(t, cause) ~ g", {"t": [1, 2, 3, 4], "cause": [1, 1, 1, 0], "g": list("aabb")})
    assert_allclose(table.statistic[1], (7 / 6) ** 2 / (17 / 36))


@pytest.mark.parametrize("test", [crm.gray_test, crm.logrank_test, crm.pepe_mori_test])
@pytest.mark.parametrize("seed", range(3))
def test_order_unit_and_labels_change_nothing(test, seed):
    d = random_cohort(seed)
    other = d.sample(frac=1, random_state=seed).eval("time = time / 365.25\nz = 1 - z\ncause = -cause")
    assert_allclose(test(FORMULA, d), test(FORMULA, other)[::-1])
    assert_allclose(test(FORMULA, d, failcode=[1, 3]), test(FORMULA, d.replace({"cause": {3: 1}})).loc[[1]])


@pytest.mark.parametrize("test", [crm.gray_test, crm.logrank_test, crm.pepe_mori_test])
def test_a_group_that_is_gone_before_the_first_event(test):
    data = {"time": [1, 1, 2, 3, 4], "cause": [0, 0, 1, 2, 1], "z": [1, 1, 2, 2, 2]}
    with pytest.warns(crm.DataWarning, match="undefined for cause .: no event tells group"):
        assert test(FORMULA, data)[["statistic", "pvalue"]].isna().all(axis=None)


def test_logrank_leaves_out_a_group_never_at_risk(cohort):
    data = cohort.copy()
    data.loc[0, ["g", "time", "cause"]] = "0", 0.0, 0
    with pytest.warns(crm.DataWarning, match="leaves out a group"):
        assert_allclose(
            crm.logrank_test("Surv(time, cause) ~ g", data), crm.logrank_test("Surv(time, cause) ~ g", cohort[1:])
        )


@pytest.mark.parametrize("test", [crm.gray_test, crm.logrank_test])
def test_groups_that_never_share_a_stratum(cohort, test):
    with pytest.warns(crm.DataWarning, match="undefined"):
        assert test("Surv(time, cause) ~ g + site + strata(site)", cohort).pvalue.isna().all()


@pytest.mark.parametrize(
    ("test", "formula", "options", "message"),
    [
        (crm.gray_test, FORMULA, {"weights": "w"}, "not defined with sampling weights"),
        (crm.logrank_test, FORMULA + " + cluster(family)", {}, "not defined with clusters"),
        (crm.gray_test, "Surv(entry, time, cause) ~ z", {}, "not defined with delayed entry"),
        (crm.pepe_mori_test, "Surv(entry, time, cause) ~ z", {}, "not defined with delayed entry"),
        (crm.pepe_mori_test, "Surv(time, cause) ~ g", {}, "two groups, not 'a', 'b', 'c'"),
        (crm.pepe_mori_test, FORMULA + " + strata(g)", {}, "no stratified form"),
        (crm.gray_test, "Surv(time, cause) ~ 1", {}, "two or more groups"),
    ],
)
def test_designs_that_a_test_would_ignore(cohort, test, formula, options, message):
    with pytest.raises(crm.InputError, match=message):
        test(formula, cohort, **options)
