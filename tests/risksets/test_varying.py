"""The linear-time paths for tt() against the exact one."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit
from numpy.polynomial.chebyshev import chebval
from numpy.testing import assert_allclose

import crmodels as crm
from crmodels.kernels.series import expand, lagrange_table
from crmodels.numerics import newton
from crmodels.risksets.varying import linear_time, pieces, segments


@pytest.fixture(scope="module")
def data():
    """The effect of x starts strong and turns round; `wide` spans over six orders of magnitude."""
    rng, n = np.random.default_rng(0), 1000
    d = pd.DataFrame({"x": rng.normal(size=n), "heavy": rng.standard_t(1.5, n), "z": rng.integers(0, 2, n)})
    event = np.where(rng.uniform(size=n) < 0.5, rng.exponential(np.exp(-2 * d.x) / 3), 1 + rng.exponential(np.exp(d.x)))
    latent = np.column_stack([rng.uniform(0, 5, n), event, rng.exponential(4, n)])
    d = d.assign(time=latent.min(axis=1), cause=latent.argmin(axis=1), w=rng.uniform(0.5, 2, n), s=np.arange(n) % 3)
    return d.assign(wide=d.time**2 * 1e3, entry=d.time * rng.uniform(size=n) * d.z, tied=np.ceil(d.time * 200) / 200)


def costs(monkeypatch, piece):
    """Make the pieces all but free, or too dear."""
    monkeypatch.setattr(pieces, "PIECE_COST", piece)
    monkeypatch.setattr(pieces, "TERM_COST", 1e-6 if piece == 1 else 1e12)
    monkeypatch.setattr(pieces, "GROUP_COST", 8 if piece == 1 else 1e12)


def bent(x, t):
    return np.column_stack([np.log1p(x * t), np.sin(x + t)])


@pytest.mark.parametrize(
    ("function", "formula", "options"),
    [
        (crm.finegray, "Surv(time, cause) ~ x + tt(x) + z + tt(z)", {"cengroup": "s"}),
        (crm.finegray, "Surv(wide, cause) ~ x + tt(x, log(t)) + heavy + tt(heavy, log(t))", {}),
        (crm.finegray, "Surv(wide, cause) ~ x + tt(x) + strata(s)", {"cenmodel": "z"}),
        (crm.finegray, "Surv(entry, time, cause) ~ x + tt(x, t > 1) + tt(C(s), sqrt(t))", {"weights": "w"}),
        (crm.coxph, "Surv(entry, tied, cause) ~ x + tt(x, -t) + offset(z) + strata(s)", {"weights": "w"}),
        (crm.cause_specific, "Surv(time, cause) ~ x + tt(x, pd.cut(t, [0, 0.5, 1, 9]))", {}),
        (crm.finegray, "Surv(time, cause) ~ x + tt(x) + tt(x, t**2)", {}),
        (crm.finegray, "Surv(time, cause) ~ x + tt(x, bs(t, df=5)) + strata(z)", {}),
        (crm.finegray, "Surv(wide, cause) ~ x + tt(x, log(t)) + tt(heavy, sqrt(t)) + tt(w)", {}),
        (crm.coxph, "Surv(time, cause) ~ x + tt(x, abs(t - 0.7)) + tt(w, np.sin(3 * t))", {}),
        (crm.finegray, "Surv(tied, cause) ~ x + tt(x, bs(t, df=4)) + tt(w, log(t)) + strata(z)", {"weights": "w"}),
        (crm.finegray, "Surv(entry, time, cause) ~ tt(x, bs(t, df=4)) + tt(x, log(t)) + tt(w, log(t))", {}),
        (crm.coxph, "Surv(entry, time, cause) ~ z + tt(z, bs(t, df=4)) + x + strata(s)", {}),
        (crm.finegray, "Surv(time, cause) ~ x + s + tt(s) + tt(z, log(t))", {"tt": bent, "weights": "w"}),
        (crm.coxph, "Surv(entry, tied, cause) ~ x + tt(s)", {"tt": bent}),
    ],
)
def test_against_the_exact_path(data, function, formula, options, monkeypatch):
    def analyse():
        res = function(formula, data, **options)
        visited = np.array([part.moments.visited(part.params) for part in res._influence.parts])
        risk = res.get_prediction(data[:2], np.quantile(res.model.endog, [0.1, 0.9]), "cumhaz")
        return visited, res, [risk.estimate, risk.se], res.test_proportional("rank")

    costs(monkeypatch, 1)
    visited, res, risk, test = analyse()
    costs(monkeypatch, 1000)
    exact = analyse()
    assert not visited.any()
    assert exact[0].all()
    assert_same_fit(res, exact[1], rtol=1e-9)
    assert_allclose(risk, exact[2], rtol=1e-9)
    assert_allclose(test.statistic, exact[3].statistic, rtol=1e-8)


@pytest.mark.parametrize("terms", ["tt(heavy)", "tt(heavy, log(t)) + tt(x, bs(t, df=4))"])
def test_the_bound_holds_for_every_row(data, terms, monkeypatch):
    costs(monkeypatch, 1)
    moments = crm.CoxPH.from_formula(f"Surv(wide, cause) ~ {terms}", data).likelihood().parts[0].moments
    functions = moments.planner.functions[:, moments.function_of]
    params = 30 / np.abs(moments.exog).max(axis=0) / np.abs(functions).max(axis=0)
    plan, risk = moments.plan(params), np.zeros((len(functions), len(data)))
    for piece in plan.pieces:
        terms = np.empty((piece.size, piece.rows.size))
        expand(terms, piece.rows, np.ones(piece.rows.size), plan.parts.T, piece.level, piece.moves)
        risk[np.ix_(piece.times, piece.rows)] += lagrange_table(piece.clock, piece.nodes) @ terms
    assert_allclose(risk, np.exp(functions * params @ moments.exog.T), rtol=1e-11)


@pytest.mark.parametrize("degree", [1, 3, 24])
@pytest.mark.parametrize("reach", [1e-6, 0.3, 2])
def test_the_nodes_are_enough_and_not_many_too_many(degree, reach):
    coefficients = np.append(0, 0.1 ** np.arange(degree))[:, None]
    coefficients *= reach / coefficients.sum() * (1 - 1e-15)
    parts = np.linspace(-1, 1, 9)[None]

    def error(size):
        piece = pieces.Piece(np.arange(9), None, None, coefficients, size, None)
        clock, terms = np.append(np.linspace(-1, 1, 501), piece.nodes), np.empty((size, 9))
        expand(terms, piece.rows, np.ones(9), parts, piece.level, piece.moves)
        exact = np.exp(chebval(clock, coefficients).T @ parts)
        return np.abs(lagrange_table(clock, piece.nodes) @ terms / exact - 1).max()

    size = pieces.series_size(coefficients[:, 0])
    assert error(size) < 1e-13 < error(size - 2)


def test_a_spline_and_a_logarithm_need_few_pieces(data, monkeypatch):
    costs(monkeypatch, 1)
    model = crm.CoxPH.from_formula("Surv(time, cause) ~ x + tt(x, bs(t, df=4)) + tt(w, log(t))", data)
    plan = model.likelihood().parts[0].moments.plan(np.full(6, 0.05))
    assert 0 < len(plan.pieces) <= 5
    assert plan.parts.shape[1] == 3  # the fixed part, x and w


def test_columns_that_differ_in_one_row_are_told_apart():
    columns = np.zeros((4, 5000))
    columns[[1, 3], 1] = 1
    assert list(linear_time._first_equal(columns)) == [0, 1, 0, 1]


def test_only_the_extreme_rows_are_visited(data, monkeypatch):
    spoilt = pd.concat([data] * 5, ignore_index=True).assign(time=lambda d: d.time + d.index * 1e-6)
    spoilt.loc[[5, 50], "x"] = 3e3, -3e3
    model, params = crm.FineGray.from_formula("Surv(time, cause) ~ z + tt(x)", spoilt), np.array([0.3, 0.002])
    likelihood = model.likelihood().parts[0]
    visited = likelihood.sets.order[likelihood.moments.visited(params)]
    mixed = likelihood.derivatives(params)
    costs(monkeypatch, 1000)
    exact = model.likelihood().parts[0].derivatives(params)
    assert sorted(visited) == [5, 50]
    assert_allclose(mixed.score, exact.score, rtol=1e-10)
    assert_allclose(mixed.information, exact.information, rtol=1e-10)


def test_a_blip_that_the_sample_misses_is_found():
    times = np.linspace(1, 2, 5000)
    functions = np.column_stack([times, times**2 + (np.arange(times.size) == 1234)])
    found = list(segments.find_segments(times, functions))
    assert np.array_equal(np.concatenate([each.times for each in found]), np.arange(times.size))
    for each in found:
        assert_allclose(chebval(each.clock, each.coefficients).T, functions[each.times], atol=1e-12, rtol=0)


@pytest.mark.filterwarnings("ignore:The covariate end is a function of time")
def test_a_function_that_is_finite_only_while_at_risk(data, monkeypatch):
    own = data.assign(end=np.ceil(data.time))
    fit = lambda: crm.coxph("Surv(time, cause) ~ x + tt(end)", own, tt=lambda end, t: np.sin(np.sqrt(end - t)))  # noqa: E731
    costs(monkeypatch, 1)
    res = fit()
    assert 0 < res._influence.parts[0].moments.visited(res.params.to_numpy()).mean() < 1
    costs(monkeypatch, 1000)
    assert_same_fit(res, fit(), rtol=1e-9)


@pytest.mark.parametrize("outlier", [-1e5, 1e5])
def test_an_outlier_who_leaves_early_does_not_overflow(data, outlier):
    spoilt = data.copy()
    spoilt.loc[data.time.where(data.cause == 0).nsmallest(10).index[-1], "x"] = outlier
    res = crm.coxph("Surv(time, cause) ~ tt(x, t > 1)", spoilt)
    assert_same_fit(res, crm.coxph("Surv(time, cause) ~ tt(x, t > 1)", data))


def test_a_resample_that_loses_the_last_event_times(data, monkeypatch):
    model, counted = crm.CoxPH.from_formula("Surv(time, cause) ~ tt(x)", data), 1.0 * (data.time < 1).to_numpy()
    costs(monkeypatch, 1)
    fast = model.likelihood(counted).parts[0].derivatives(np.ones(1))
    costs(monkeypatch, 1000)
    assert_allclose(fast.score, model.likelihood(counted).parts[0].derivatives(np.ones(1)).score, rtol=1e-10)


def test_the_information_needs_no_sums_before_it(data, monkeypatch):
    model = crm.FineGray.from_formula("Surv(time, cause) ~ z + tt(x, bs(t, df=4)) + tt(w, log(t))", data, weights="w")

    def second(piece_cost):
        costs(monkeypatch, piece_cost)
        moments = model.likelihood().parts[0].moments
        moments.sums(np.zeros(6))  # whose squares must not be used
        return moments.second(np.full(6, 0.1), np.linspace(1, 2, moments.sets.rank.size))

    assert_allclose(second(1), second(1000), rtol=1e-10)


def test_late_entry_makes_long_series_too_dear_in_small_strata(data):
    def visited(outcome, terms):
        model = crm.FineGray.from_formula(f"Surv({outcome}, cause) ~ x + z + {terms} + strata(s)", many)
        moments = model.likelihood().parts[0].moments
        return moments.visited(np.full(moments.exog.shape[1], 0.3)).all()

    many = pd.concat([data] * 5, ignore_index=True).assign(s=lambda d: d.index // 50)
    long_series = "tt(x, bs(t, df=4)) + tt(w, log(t))"
    assert visited("entry, time", long_series)
    assert not visited("time", long_series)
    assert not visited("entry, time", "tt(x)")


def test_holding_the_time_effects_at_first_saves_steps_and_changes_nothing(data, monkeypatch):
    fit = lambda **options: crm.coxph("Surv(time, cause) ~ x + tt(w)", data, **options)  # noqa: E731
    monkeypatch.setattr(newton, "MAX_HELD_STEPS", 0)
    plain = fit()
    monkeypatch.undo()
    held = fit()
    assert held.estimates.n_iter < plain.estimates.n_iter
    assert_same_fit(held, plain, rtol=1e-9)


def test_separation_is_named_beside_a_time_effect(data):
    spoilt = data.assign(spared=1 * (data.cause == 0))
    with pytest.warns(crm.SeparationWarning, match="for 'spared':"):
        crm.coxph("Surv(time, cause) ~ spared + tt(w)", spoilt)
