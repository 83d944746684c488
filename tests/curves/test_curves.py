"""Curves on paper, against their definitions, and under changes that must not matter."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import numerical_influence, open_ended, random_cohort
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special

import crmodels as crm

CURVES = ["incidence", "survival", "cumhaz", "one_minus_km", "conditional", "time_lost"]
NUMBERS = ["estimate", "se", "lower", "upper", "n_risk"]


def fit(time, cause, **options):
    return crm.cuminc("Surv(time, cause) ~ 1", {"time": time, "cause": cause}, **options)


def test_tied_causes():
    for cause in ([1, 2, 1], [2, 1, 1]):
        assert fit([1, 1, 2], cause).incidence(1).estimate[0] == pytest.approx(1 / 3)


def test_the_times_asked_for_never_change_the_fit():
    curves = fit(range(1, 7), [0, 1, 1, 2, 2, 0], failcode=2)
    table = curves.incidence([6, 0, 4, 2, 6])
    assert list(table.columns) == ["group", "cause", "time", *NUMBERS]
    assert list(table.time) == [0, 2, 4, 6, 6]
    assert_allclose(table.estimate, [0, 0, 0.2, 0.4, 0.4])
    assert (list(table.n_risk), set(table.group)) == ([6, 5, 3, 1, 1], {"all"})
    assert_frame_equal(curves.incidence(6), table.iloc[[3]].reset_index(drop=True))
    assert list(curves.incidence().time) == [1, 2, 3, 4, 5, 6]


def test_an_event_at_time_zero():
    assert fit([0, 1], [1, 2]).incidence(0).estimate[0] == 0.5


@pytest.mark.parametrize(("variance", "se"), [("aalen", 0.269888), ("delta", 0.192450), ("jackknife", 0.192450)])
def test_when_the_last_risk_set_all_fail(variance, se):
    table = fit([1, 1, 1, 2, 2, 3], [1, 1, 2, 1, 2, 1], variance=variance).incidence(3)
    assert table.estimate.sum() == pytest.approx(1)
    assert table.se[0] == pytest.approx(se, abs=5e-7)


@pytest.mark.parametrize("conf_type", ["cloglog", "loglog", "log", "logit", "plain"])
def test_intervals(cohort, conf_type):
    scale = {
        "cloglog": lambda p: np.log(-np.log(1 - p)),
        "loglog": lambda p: np.log(-np.log(p)),
        "log": np.log,
        "logit": special.logit,
        "plain": np.positive,
    }[conf_type]
    curves = crm.cuminc("Surv(tied, cause) ~ 1", cohort)
    assert not curves.incidence(0.1, conf_type=conf_type)[NUMBERS[:4]].to_numpy().any()
    table = curves.incidence(3, 0.1, conf_type)
    margin = special.ndtri(0.95) * table.se * (scale(table.estimate + 1e-6) - scale(table.estimate - 1e-6)) / 2e-6
    assert_allclose(scale(table.lower), scale(table.estimate) - margin)
    assert_allclose(scale(table.upper), scale(table.estimate) + margin)


def test_after_the_end_of_follow_up():
    censored_last = fit([1, 2, 3], [1, 2, 0])
    assert censored_last.incidence(3.1)[NUMBERS[:4]].isna().all(axis=None)
    assert_allclose(censored_last.incidence(3.1, extend=True).estimate, 1 / 3)
    assert_allclose(fit([1, 2, 3], [1, 2, 1]).incidence(9).estimate, [2 / 3, 1 / 3])
    assert_allclose(fit([1, 2, 3], [1, 2, 1]).time_lost(9).estimate, [(8 + 6) / 3, 7 / 3])


def test_quantiles():
    table = fit(range(1, 11), [1, 1, 1] + [2] * 7, failcode=1).quantile([0.5, 0.3, 0.15])
    assert_allclose(table.estimate, [2, 3, np.nan])
    assert list(table.p) == [0.15, 0.3, 0.5]


def test_quantile_limits_invert_the_band(cohort):
    curves = crm.cuminc("Surv(time, cause) ~ 1", cohort, failcode=1)
    row, band = curves.quantile(0.25).iloc[0], curves.incidence()
    assert [row.lower, row.estimate, row.upper] == [
        band.time[band[k] >= 0.25].min() for k in ("upper", "estimate", "lower")
    ]
    assert row.se == pytest.approx((row.upper - row.lower) / 3.919928)


def test_everyone_censored():
    table = fit([1, 2], [0, 0]).incidence()
    assert (list(table.estimate), list(table.upper)) == ([0, 0], [0, 0])
    assert "Censored:" in str(fit([1, 2], [0, 0]))


def test_a_group_without_a_cause_and_a_group_of_one():
    data = {"t": [1, 2, 3, 4, 5, 6, 3.5], "cause": [1, 2, 1, 2, 2, 0, 2], "g": list("aaabbbc")}
    curves = crm.cuminc("Surv(t, cause) ~ g", data)
    assert not curves.incidence().query("group != 'a' and cause == 1").estimate.any()
    assert curves.gray_test().pvalue.between(0, 1).all()


@pytest.mark.parametrize(("cause", "effect"), [(1, "stay as they are"), (0, "go unseen")])
def test_a_risk_set_that_empties(cause, effect):
    data = {"entry": [0, 0, 3, 3], "exit": [1, 2.5, 4, 5], "cause": [2, cause, 1, 0]}
    with pytest.warns(crm.DataWarning, match=f"empties at time 2.5.*{effect}"):
        assert "WARNING: The risk set empties" in str(crm.cuminc("Surv(entry, exit, cause) ~ 1", data))


def test_labels_of_groups_and_causes(cohort):
    names = pd.Categorical.from_codes(cohort.cause, ["none", "relapse", "death", "other", "unseen"])
    curves = crm.cuminc("Surv(time, fate) ~ g + C(z)", cohort.assign(fate=names), cencode="none")
    table = curves.incidence(1)
    assert list(table.cause[:4]) == curves.causes == ["relapse", "death", "other", "unseen"]
    assert list(table.group[:12:4]) == ["g=a, z=0", "g=a, z=1", "g=b, z=0"]
    alone = crm.cuminc("Surv(time, cause) ~ 1", cohort, subset=(cohort.g == "a") & (cohort.z == 1)).incidence(1)
    assert_allclose(table[4:7][NUMBERS], alone[NUMBERS])
    assert crm.cuminc("Surv(time, cause) ~ site", cohort).groups == [1, 2]


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("x", {}, "pd.cut"),
        ("family", {}, r"write C\(family\)"),
        ("tt(z)", {}, "belong in a regression"),
        ("z", {"variance": "greenwood"}, "variance must be one of"),
        ("z", {"variance": "aalen", "weights": "w"}, "would ignore the sampling weights"),
        ("cluster(family)", {"variance": "delta"}, "would ignore the clusters"),
    ],
)
def test_refusals(cohort, right, options, message):
    with pytest.raises(crm.InputError, match=message):
        crm.cuminc(f"Surv(time, cause) ~ {right}", cohort, **options)


def test_rows_after_an_event_and_empty_intervals():
    data = {"a": [0, 1], "b": [1, 2], "cause": [2, 1], "id": [7, 7]}
    with pytest.raises(crm.InputError, match="followed after an event"):
        crm.cuminc("Surv(a, b, cause) ~ 1", data, id="id")
    with pytest.raises(crm.InputError, match="b is not after a in 1 row"):
        crm.cuminc("Surv(a, b, cause) ~ 1", data | {"a": [0, 2]})


def slow_curves(d, weights, t):
    """Each curve of cause 1 at t, from its definition."""
    survival, event, other, cumhaz, km, lost = 1.0, 0.0, 0.0, 0.0, 1.0, 0.0
    for u in np.unique(d.time[d.time <= t]):
        y = weights[(d.entry < u) & (d.time >= u)].sum()
        one, rest = (weights[(d.time == u) & which].sum() / y for which in (d.cause == 1, d.cause > 1))
        event, other, lost = event + survival * one, other + survival * rest, lost + survival * one * (t - u)
        survival, cumhaz, km = survival * (1 - one - rest), cumhaz + one, km * (1 - one)
    return np.array([event, survival, cumhaz, 1 - km, event / (1 - other), lost])


@pytest.mark.parametrize("seed", range(3))
def test_every_curve_and_contrast_against_a_numerical_jackknife(seed):
    d = random_cohort(seed).eval("time = time + 1")
    records, t = d.to_records(), 5.5

    def by_group(weights):
        return [slow_curves(records[d.z == z], weights[d.z == z], t) for z in (0, 1)]

    estimates = np.array(by_group(d.w.to_numpy()))
    influence = pd.DataFrame(numerical_influence(by_group, d.w.to_numpy())).groupby(d.family).sum()
    influence = influence.to_numpy().reshape(-1, 2, 6)
    curves = crm.cuminc("Surv(entry, time, cause) ~ z + cluster(family)", d, failcode=1, weights="w")
    for k, name in enumerate(CURVES):
        table, which = getattr(curves, name)(t), name.replace("incidence", "cif")
        assert_allclose(table.estimate, estimates[:, k], rtol=1e-12)
        assert_allclose(table.se, np.linalg.norm(influence[..., k], axis=0), rtol=1e-7)
        difference, ratio = (curves.contrast(t, kind, which=which).iloc[0] for kind in ("difference", "ratio"))
        assert_allclose(
            [difference.estimate, ratio.estimate],
            [estimates[1, k] - estimates[0, k], estimates[1, k] / estimates[0, k]],
        )
        assert_allclose(difference.se, np.linalg.norm(influence[..., k] @ [-1, 1]), rtol=1e-7)
        assert_allclose(ratio.se / ratio.estimate, np.linalg.norm(influence[..., k] / estimates[:, k] @ [-1, 1]), 1e-7)


@pytest.mark.parametrize("name", CURVES)
def test_delta_is_the_jackknife_under_right_censoring(name):
    d = random_cohort(4)
    delta, jackknife = (crm.cuminc("Surv(time, cause) ~ z", d, variance=v) for v in ("delta", "jackknife"))
    assert_allclose(getattr(delta, name)().se ** 2, getattr(jackknife, name)().se ** 2, rtol=1e-10, atol=1e-15)


def test_pepe_and_moris_variance_on_paper():
    # At t = 2: S⁻ = 3/4, F = R = 1/4; the terms are 1 / (4 × 3) and (1/4)² / (3 × 2).
    row = fit([1, 2, 3, 4], [1, 2, 0, 0]).conditional(2).iloc[0]
    assert_allclose([row.estimate, row.se**2], [1 / 3, (1 / 12 + 1 / 96) * (3 / 4) ** 2 / (3 / 4) ** 4])


def test_contrasts_of_independent_groups(cohort):
    curves = crm.cuminc("Surv(time, cause) ~ g", cohort)
    each = curves.incidence([1, 3]).set_index(["group", "cause", "time"])
    table = curves.contrast([3, 1], reference="b").set_index("group")
    assert list(table.index.unique()) == ["a", "c"]
    assert_allclose(table.estimate["c"], each.estimate["c"] - each.estimate["b"])
    assert_allclose(table.se["c"], np.hypot(each.se["c"], each.se["b"]))
    assert_allclose(table.pvalue, 2 * special.ndtr(-abs(table.estimate / table.se)))
    ratio = curves.contrast([0, 3], "ratio", alpha=0.1)
    assert ratio.query("time == 0").pvalue.isna().all()
    assert_allclose(np.log(ratio.upper / ratio.estimate), special.ndtri(0.95) * ratio.se / ratio.estimate)


@pytest.mark.parametrize("seed", range(20))
def test_properties(seed):
    d = random_cohort(seed, n=20 + 5 * seed, n_times=3 + seed).eval("time = time + 1")
    formula, options = "Surv(entry, time, cause) ~ z" if seed % 2 else "Surv(time, cause) ~ z", {}
    if seed % 3 == 0:
        options["weights"] = "w"
    other = d.sample(frac=1, random_state=seed).eval("time = time * 0.1 + x - x\nentry = entry / 10")
    other = other.assign(cause=other.cause.map({0: "-", 1: "a", 2: "b", 3: "c"}), z=other.z.map({0: "m", 1: "n"}))
    with warnings.catch_warnings(action="ignore", category=crm.DataWarning):
        curves, again = crm.cuminc(formula, d, **options), crm.cuminc(formula, other, cencode="-", **options)
    table = curves.incidence()
    assert_allclose(table.groupby(["group", "time"]).estimate.sum().to_numpy() + curves.survival().estimate, 1)
    assert (table.groupby(["group", "cause"]).estimate.diff().dropna() >= 0).all()
    assert (curves.one_minus_km().estimate >= table.estimate - 1e-15).all()
    assert table.eval("0 <= lower <= estimate <= upper <= 1").all()
    times = np.arange(seed + 5)
    for name in CURVES:
        one, two = getattr(curves, name)(times), getattr(again, name)(times / 10)
        unit = 10 if name == "time_lost" else 1
        assert_allclose(one.estimate, two.estimate * unit, atol=1e-12)
        assert_allclose(one.se**2, (two.se * unit) ** 2, atol=1e-12)
        assert_allclose(one.n_risk, two.n_risk)
    risk = curves.risk_table(times)
    assert_allclose(risk.n_entered, risk.iloc[:, 3:].sum(axis=1))


def test_risk_table():
    table = fit([1, 2, 2, 3, 4], [1, 0, 2, 1, 0]).risk_table([0, 2, 3.5, 9])
    assert list(table.columns) == ["group", "time", "n_entered", "n_risk", "n_censored", "n_event[1]", "n_event[2]"]
    assert table.iloc[:, 3:].to_numpy().tolist() == [[5, 0, 0, 0], [4, 0, 1, 0], [1, 1, 2, 1], [0, 2, 2, 1]]


@pytest.mark.parametrize("variance", [None, "delta", "jackknife"])
def test_repeated_rows_and_split_rows(cohort, variance):
    cohort = cohort.assign(id=cohort.index, start=0.0)
    cut = cohort.tied * 0.37
    split = pd.concat([cohort.assign(tied=cut, cause=0), cohort.assign(start=cut)])
    expected = crm.cuminc("Surv(tied, cause) ~ z", cohort.loc[cohort.index.repeat(cohort.freq)], variance=variance)
    for curves in (
        crm.cuminc("Surv(tied, cause) ~ z", cohort, freq_weights="freq", variance=variance),
        crm.cuminc("Surv(start, tied, cause) ~ z", split, id="id", freq_weights="freq", variance=variance),
    ):
        for name in [*CURVES, "risk_table", "gray_test", "logrank_test", "pepe_mori_test"]:
            assert_frame_equal(getattr(curves, name)(), getattr(expected, name)(), rtol=1e-9, atol=1e-7)


def test_summary(mgus2):
    curves = crm.cuminc("Surv(time / 12, cause) ~ sex", mgus2)
    text = curves.summary().as_text()
    assert max(map(len, text.splitlines())) == 80
    assert [row[2] for row in curves.summary().tables[1].body[:3]] == ["10", "20", "30"]
    assert f"{curves.incidence(10).lower[0]:.4f}" in text
    assert curves.summary().tables[3].body[1][1] == f"{curves.gray_test().statistic[2]:.2f}"
    assert (repr(curves), curves._repr_html_()) == (text, curves.summary().as_html())
    weighted = crm.cuminc("Surv(time, cause) ~ sex", mgus2, weights="age").summary()
    assert "Gray's test is not defined with sampling weights" in " ".join(weighted.notes)
    assert "chi2" not in str(weighted)


def test_saving(cohort):
    curves, file = crm.cuminc("Surv(entry, time, cause) ~ g + cluster(family)", cohort, weights="w"), io.BytesIO()
    curves.save(file)
    assert_frame_equal(crm.load(io.BytesIO(file.getvalue())).incidence(), curves.incidence())


@pytest.mark.filterwarnings("error::crmodels.SmallSampleWarning")
def test_times_after_a_last_event_that_stands_for_many():
    data = pd.concat([open_ended().assign(arm="A"), open_ended().assign(arm="B", time=lambda d: 2 * d.time)])
    fit = crm.cuminc("Surv(time, cause) ~ arm", data)
    assert fit.incidence(9).estimate.notna().all()
    for ask in (fit.incidence, fit.survival, fit.contrast):
        with pytest.warns(crm.SmallSampleWarning, match="in group 'A' ends at time 10, when its last subject has an"):
            ask(11)
