"""Scores with weights from a Cox model for censoring."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import numerical_influence, open_ended, random_cohort
from numpy.testing import assert_allclose
from scipy import special

import crmodels as crm
from crmodels.evaluation.censoring import Censoring, read_cohort
from crmodels.formula.source import RowOptions, Source

LEFT = "Surv(time, cause)"


def read(data, cenmodel, formula=LEFT, **options):
    return read_cohort(formula, cenmodel, Source(data, None), RowOptions(**options), 1)


def scores(censoring, risk, time):
    """The Brier score, AUC, concordance and incidence at high risks; and the rows' influence on them."""
    horizon = censoring.horizon(time)
    rows = horizon.rows.rows
    risk = np.asarray(risk)[rows]
    found = [horizon.brier(risk), horizon.auc(risk), horizon.concordance(risk), horizon.incidence(risk > 0.4)]
    influence = np.column_stack([score.influence for score in found])
    return np.array([score.estimate for score in found]), influence[rows.argsort()]


def slow_cumhaz(d, x, offset, strata, w):
    """Each row's hazard of censoring, summed to each time, by Efron's rule. `d.freq` counts the turns."""
    time, censored = d.time.to_numpy(), (d.cause == 0).to_numpy()
    steps = np.unique(time)
    turns = []
    for stratum in np.unique(strata):
        own = strata == stratum
        for step in np.unique(time[own & censored & (time < time[own].max())]):
            tied = own & censored & (time == step)
            n_turns = d.freq[tied].sum()
            for turn in range(n_turns):
                at_risk = own * (time > step) + tied * (1 - turn / n_turns)
                turns.append((own, steps == step, at_risk * w, tied * w / n_turns))
    own, at_step, at_risk, events = map(np.array, zip(*turns, strict=True))
    n_events, beta = events.sum(axis=1), np.zeros(x.shape[1])
    for _ in range(12):
        risk = np.exp(x @ beta + offset)
        shares = at_risk * risk / (at_risk @ risk)[:, None]
        means = shares @ x
        information = (x.T * (n_events @ shares)) @ x - (means.T * n_events) @ means
        beta += np.linalg.solve(information, events.sum(axis=0) @ x - n_events @ means)
    jumps = (own.T * n_events / (at_risk @ risk)) @ at_step
    return risk[:, None] * np.cumsum(np.column_stack([np.zeros(len(d)), jumps]), axis=1)


def slow_scores(d, risk, t, w, cumhaz, strata):
    time, cause = d.time.to_numpy(), d.cause.to_numpy()
    steps = np.unique(time)
    stay = time + 1e-9 * ((cause == 0) & (time == d.time.groupby(strata).transform("max").to_numpy()))
    before, at = cumhaz[np.arange(len(d)), steps.searchsorted(time)], cumhaz[:, steps.searchsorted(t, "right")]
    known = w * np.exp(np.where(stay > t, at, before)) * ((stay > t) | (cause > 0))
    case, high = (time <= t) & (cause == 1), risk > 0.4
    higher = (np.sign(risk[:, None] - risk) + 1) / 2
    outlasts = stay > time[:, None]
    later = w * np.exp(cumhaz[:, steps.searchsorted(time, "right")].T * outlasts)
    pairs = [np.outer(known * case, known * ~case)]
    pairs += [(known * case)[:, None] * np.where(outlasts, later, known * (cause > 1))]
    brier = known @ (case - risk) ** 2 / w.sum()
    return [brier, *(np.sum(own * higher) / own.sum() for own in pairs), known @ (case & high) / (known @ high)]


def censored_by_x(n, effect, seed=0):
    rng = np.random.default_rng(seed)
    d = random_cohort(seed, n)
    event, lost = rng.exponential(5 * np.exp(-d.x / 2)), rng.exponential(5 * np.exp(-effect * d.x))
    return d.assign(time=np.minimum(event, lost), cause=(event < lost) * rng.integers(1, 3, n))


@pytest.mark.parametrize("kind", ["time", "events", "apart"])
def test_against_r(cohort, reference, kind):
    """R keeps failures at risk of a tied censoring, so its censorings were moved to just after them."""
    moved = 0.001 + 1e-6 * (cohort.index + 1)
    time = {"time": cohort.time, "events": cohort.tied + moved * (cohort.cause == 0), "apart": cohort.tied}[kind]
    censoring, expected = Censoring(*read(cohort.assign(time=time), "x + z")), reference("cenmodel")
    for t, brier, auc in zip(expected["times"], expected[kind]["brier"], expected[kind]["auc"], strict=True):
        estimates, influence = scores(censoring, special.expit(cohort.x / 2 - 1) * t / 4, brier["times"])
        assert_allclose(estimates[:2], [brier["Brier"], auc["AUC"]], rtol=1e-8)
        if kind != "apart":  # with tied censorings, R's influence on the hazard is not the derivative of its estimate
            se = influence[:, :2].std(axis=0, ddof=1) * np.sqrt(len(cohort))
            assert_allclose(se, [brier["se"], auc["se"]], rtol=1e-8)


@pytest.mark.parametrize("d", [random_cohort(0, 70), censored_by_x(70, 0.5), censored_by_x(70, 2.5, seed=1)])
@pytest.mark.parametrize(
    ("cenmodel", "columns", "stratified", "time"),
    [("x + z", ["x", "z"], False, 7), ("x + offset(o) + strata(site)", ["x"], True, 4), ("offset(o)", [], False, 3)],
)
def test_against_the_definitions_and_their_derivatives(d, cenmodel, columns, stratified, time):
    risk, w = special.expit(d.x.round() + d.z).to_numpy(), (d.w * d.freq).to_numpy()
    strata, offset = d.site.to_numpy() * stratified, d.o.to_numpy() * ("offset" in cenmodel)

    def slow(w):
        return slow_scores(d, risk, time, w, slow_cumhaz(d, d[columns].to_numpy(float), offset, strata, w), strata)

    estimates, influence = scores(Censoring(*read(d, cenmodel, weights="w", freq_weights="freq")), risk, time)
    assert_allclose(estimates, slow(w), rtol=1e-8)
    some = np.arange(len(d))[::5]
    expected = numerical_influence(lambda own: slow(w + np.bincount(some, own - w[some], len(d))), w[some])
    assert_allclose((influence * w[:, None])[some], expected, atol=1e-8)


@pytest.mark.parametrize(("cenmodel", "right"), [("x + strata(s)", "1"), (None, "s")])
def test_bootstrap_counts_equal_repeated_rows(cenmodel, right):
    d = censored_by_x(150, 1).round({"time": 1})
    counts = np.random.default_rng(1).poisson(1, len(d)) * (d.time < 6) * (d.s != 1)
    risk, repeated = special.expit(d.x), d.loc[d.index.repeat(counts)].reset_index()
    cohort, model = read(d, cenmodel, f"{LEFT} ~ {right}", weights="w")
    cohort = replace(cohort, sample=replace(cohort.sample, freq_weights=counts.to_numpy(float)))
    resampled, expected = (
        Censoring(cohort, model),
        Censoring(*read(repeated, cenmodel, f"{LEFT} ~ {right}", weights="w")),
    )
    for time in (2, *repeated.groupby("s").time.max(), 7):
        estimates, influence = scores(resampled, risk, time)
        expected_estimates, expected_influence = scores(expected, risk[repeated["index"]], time)
        assert_allclose(estimates, expected_estimates, rtol=1e-8)
        assert_allclose(influence[repeated["index"]], expected_influence, atol=1e-9)
        assert np.isfinite(influence).all()


@pytest.mark.parametrize("cenmodel", ["x", None])
def test_follow_up_ends_with_the_last_row_that_counts(cenmodel):
    d = random_cohort(0, 100)
    cohort, model = read(d, cenmodel)
    cohort = replace(cohort, sample=replace(cohort.sample, freq_weights=(d.time <= 5).to_numpy(float)))
    Censoring(cohort, model).check_followed(np.array([5.0]))
    with pytest.raises(crm.InputError, match="reaches zero at time 5,"):
        Censoring(cohort, model).check_followed(np.array([6.0]))


def test_the_close_of_follow_up_does_not_weaken_the_model():
    d = censored_by_x(300, 1)
    closed = d.assign(time=d.time.clip(upper=2), cause=d.cause * (d.time <= 2))
    as_events = closed.assign(cause=closed.cause.mask(d.time > 2, 2))
    found, expected = (Censoring(*read(data, "x")).horizon(1.5).ipcw for data in (closed, as_events))
    assert_allclose(found, expected, rtol=1e-9)


def test_a_far_origin_changes_nothing():
    d = censored_by_x(200, 1)
    near, far = (scores(Censoring(*read(d, model)), special.expit(d.x), 3) for model in ("x", "I(x + 2000)"))
    assert_allclose(far[0], near[0], rtol=1e-9)
    assert_allclose(far[1], near[1], atol=1e-10)


def test_strata_alone_give_kaplan_meier_curves(cohort):
    by_model, by_group = Censoring(*read(cohort, "strata(g)")), Censoring(*read(cohort, None, f"{LEFT} ~ g"))
    assert_allclose(by_model.horizon(3).ipcw, by_group.horizon(3).ipcw, rtol=1e-14)
    assert by_model.description == by_group.description == "Kaplan-Meier, 3 groups"
    assert Censoring(*read(cohort, None)).description == "Kaplan-Meier"
    assert Censoring(*read(cohort, "~ x + z")).description == "Cox model of x + z"


def test_no_one_is_censored(cohort):
    assert (Censoring(*read(cohort[cohort.cause > 0], "x")).horizon(3).ipcw == 1).all()


def test_equal_risks_have_a_concordance_only_if_there_are_pairs():
    for cause, expected in [([0, 1, 1], np.nan), ([2, 1, 1], 0.5), ([1, 1, 1], 0.5), ([0, 2, 2], np.nan)]:
        data = pd.DataFrame({"time": [1, 2, 2], "cause": pd.Categorical(cause, [0, 1, 2])})
        assert_allclose(Censoring(*read(data, None)).horizon(2).concordance(np.zeros(3)).estimate, expected)


def test_rows_missing_in_the_model_are_dropped(cohort):
    found, _ = read(cohort.assign(x=cohort.x.mask(cohort.index < 9)), "x")
    assert found.sample.kept.tolist() == (cohort.index >= 9).tolist()


def test_refusals(cohort):
    for formula, cenmodel, message in [
        (f"{LEFT} ~ g + site", "x", r"add strata\(g, site\) to cenmodel"),
        (f"{LEFT} ~ strata(g)", "x", r"add strata\(g\) to cenmodel"),
        (LEFT, "tt(x)", "not tt"),
        (LEFT, "x + cluster(family)", "not tt"),
        (LEFT, ["x"], "right side of a formula"),
        (LEFT, "x + I(2 * x)", "In cenmodel"),
        ("Surv(entry, time, cause)", "x", "followed from time 0"),
    ]:
        with pytest.raises(crm.InputError, match=message):
            Censoring(*read(cohort, cenmodel, formula))
    assert len(read(cohort, "x + strata(g, site)")[1].strata) == cohort.groupby(["g", "site"]).ngroups

    early = (cohort.g == "b") & (cohort.time > 2)
    closed = cohort.assign(time=cohort.time.mask(early, 2), cause=cohort.cause.mask(early, 0))
    with pytest.raises(crm.InputError, match="in stratum 'b' reaches zero at time 2,"):
        Censoring(*read(closed, "x + strata(g)")).check_followed(np.array([1, 2.5]))


def test_unbounded_weights_are_refused():
    d = censored_by_x(400, 0).assign(o=0.0)
    d.loc[d.time.idxmax(), "o"] = 12
    with pytest.raises(crm.InputError, match="unbounded"):
        Censoring(*read(d, "offset(o)")).horizon(3)


@pytest.mark.filterwarnings("error")
def test_warnings_wait_for_the_check(cohort):
    never = cohort.assign(never=(cohort.cause > 0) & (cohort.z == 1))
    early = (cohort.g == "b") & (cohort.time > 1)
    closed = cohort.assign(time=cohort.time.mask(early, 1), cause=cohort.cause.mask(early, 0))
    Censoring(*read(cohort, "x + g")).check_followed(np.array([1.0, 4.0]))
    for data, cenmodel, time, category, message in [
        (never, "x + never", 2.0, crm.SeparationWarning, "no finite estimate for 'never"),
        (closed, "x + g", 2.0, crm.DataWarning, "ends at time 1 where g is 'b'"),
        (censored_by_x(1000, 2), "x", 4.0, crm.SmallSampleWarning, r"below 1 in 100 for \d+ rows"),
        (open_ended().assign(g=1), "strata(g)", 11.0, crm.SmallSampleWarning, "in stratum 1 ends at time 10"),
    ]:
        censoring = Censoring(*read(data, cenmodel))
        assert np.isfinite(scores(censoring, special.expit(data.x), time)[1]).all()
        with pytest.raises(category, match=message):
            censoring.check_followed(np.array([time]))
