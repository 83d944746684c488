"""The tests that compare groups."""

import numpy as np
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
