"""What the plots draw is what the tables say, and it can be read."""

import itertools
import sys

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.text import Text
from numpy.testing import assert_allclose
from patsy import dmatrix

import crmodels as crm
from crmodels.numerics.smoothing import smooth

ODD = "<b>50% & $5_a \\frac{$"
GROUPS = [ODD, "_Watchful waiting", "Chemotherapy followed by involved-field radiotherapy", "Transplantation", "None"]
CAUSES = {0: "alive", 1: "Relapse of the primary disease", 2: "Treatment-related mortality", 3: "$econd_cancer^$"}


@pytest.fixture
def awkward(cohort):
    return cohort.assign(arm=np.array(GROUPS)[cohort.family % 5], fate=cohort.cause.map(CAUSES))


def curves(data, groups="arm"):
    return crm.cuminc(f"Surv(time, fate) ~ {groups}", data, cencode="alive")


def rates(data, terms="arm + x"):
    return crm.cause_specific(f"Surv(time, fate) ~ {terms}", data, cencode="alive")


def scores(data):
    models = {ODD: rates(data), GROUPS[2]: rates(data, "z")}
    return crm.evaluate(models, "Surv(time, fate)", data, [1, 3], CAUSES[1], cencode="alive")


def line(ax, label):
    (found,) = [each for each in ax.lines if each.get_label() == label]
    return found


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def visible_texts(figure):
    figure.draw_without_rendering()
    hidden = set()
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        low, high = sorted(axis.get_view_interval())
        hidden |= {tick.label1 for tick in axis.majorTicks if not low <= tick.get_loc() <= high}
        hidden |= {tick.label1 for tick in axis.majorTicks[len(axis.get_majorticklocs()) :]}
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text() and text not in hidden]


PLOTS = {
    **{which: lambda d, which=which, **o: curves(d).plot(which, **o) for which in ("cif", "survival", "cloglog")},
    "two groups": lambda d, **o: curves(d, "z").plot("conditional", **o),
    "no groups": lambda d, **o: curves(d, "1").plot("one_minus_km", **o),
    "prediction": lambda d, **o: rates(d).get_prediction(d[:3], range(7), "survival", bands=True).plot(**o),
    "standardized": lambda d, **o: rates(d).standardize("arm", [1, 3], which="survival").plot(**o),
    "effect": lambda d, **o: rates(d, "arm + tt(arm)").plot_effect("arm", failcode=CAUSES[1], **o),
    "residuals": lambda d, **o: rates(d)[CAUSES[1]].plot_schoenfeld("x", **o),
    "forest": lambda d, **o: rates(d).plot(**o),
    "scores": lambda d, **o: scores(d).plot("brier", **o),
    "power": lambda d, **o: crm.planning.plot_power(
        [0.5, 0.7], control=(1, 2), accrual=1, followup=1, ignoring=True, **o
    ),
    "one subject": lambda d, **o: rates(d).plot_stacked(d[:1], **o),
}
PANELS = {
    "events": lambda d: curves(d).plot(events=True, percent=True),
    "events in panels": lambda d: curves(d, "z").plot(events=True, panels=True, percent=True),
    "stacked events": lambda d: curves(d, "z").plot("stacked", events=True, percent=True),
    "calibration in percent": lambda d: scores(d).plot(percent=True),
    "causes": lambda d: curves(d).plot("cumhaz", panels=True),
    "stacked": lambda d: curves(d).plot("stacked"),
    "predicted": lambda d: curves(d).plot(model=rates(d)),
    "calibration": lambda d: scores(d).plot(),
    "states": lambda d: crm.multistate("Surv(time, fate) ~ arm", d, cencode="alive").plot(),
    "occupation": lambda d: crm.multistate("Surv(time, fate) ~ z", d, cencode="alive").plot("occupation"),
    "additive": lambda d: crm.aalen_additive("Surv(time, cause) ~ arm + x", d).plot(times=[0, 2, 4]),
    "parametric": lambda d: crm.parametric("Surv(time, cause) ~ x", d).plot_stacked(d[:2]),
    "all residuals": lambda d: rates(d)[CAUSES[1]].plot_schoenfeld(),
}


@pytest.mark.slow
@pytest.mark.parametrize("plot", (PLOTS | PANELS).values(), ids=PLOTS | PANELS)
def test_no_text_is_clipped_or_overlaps(awkward, plot):
    style = dict(mpl.rcParams)
    figure = np.ravel(plot(awkward))[0].figure
    boxes = [(text.get_text(), text.get_window_extent().padded(-1)) for text in visible_texts(figure)]
    assert [text for text, box in boxes if figure.bbox.count_contains(box.corners()) < 4] == []
    assert [(a, b) for (a, one), (b, other) in itertools.combinations(boxes, 2) if one.overlaps(other)] == []
    assert dict(mpl.rcParams) == style


@pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)
def test_the_users_axes_are_used_and_returned(awkward, plot):
    figure, (ax, other) = plt.subplots(1, 2)
    size = figure.get_size_inches().tolist()
    assert plot(awkward, ax=ax) is ax
    assert (ax.has_data(), other.has_data(), len(plt.get_fignums())) == (True, False, 1)
    assert figure.get_size_inches().tolist() == size


def test_curves_bands_marks_and_numbers_at_risk(cohort):
    fit = crm.cuminc("Surv(tied, cause) ~ g", cohort)
    ax = fit.plot(failcode=2, times=[0, 2, 4, 6])
    for k, group in enumerate("abc"):
        drawn = line(ax, f"{group}, Cause 2")
        times, values = drawn.get_xdata()[1:], drawn.get_ydata()[1:]
        table = fit.incidence(times).query("group == @group and cause == 2")
        assert (drawn.get_drawstyle(), times[-1]) == ("steps-post", 6)
        assert_allclose(values, table.estimate)
        assert_allclose(ax.collections[k].get_paths()[0].vertices[:, 1].max(), table.upper[:-1].max())
        censored = cohort.query("g == @group and cause == 0 and tied <= 6").tied
        assert_allclose(ax.lines[2 * k + 1].get_xdata(), np.unique(censored))
    numbers = [(text.xy[0], int(text.get_text())) for text in ax.texts if text.get_text().isdigit()]
    assert numbers == [(t, ((cohort.g == g) & (cohort.tied >= t)).sum()) for g in "abc" for t in (0, 2, 4, 6)]
    assert legend(ax)[-1] == f"Gray's p = {fit.gray_test().pvalue[2]:.3f}"


def test_each_cause_has_its_own_pvalue(cohort):
    fit = crm.cuminc("Surv(time, cause) ~ g", cohort)
    for which, name, test in (("cif", "Gray's", fit.gray_test()), ("cumhaz", "Log-rank", fit.logrank_test())):
        expected = [f"Cause {cause}\n{name} p = {p:.3f}" for cause, p in test.pvalue.items()]
        assert legend(fit.plot(which))[-3:] == expected
        assert [ax.get_title() for ax in fit.plot(which, panels=True)] == expected
    pooled = crm.logrank_test("Surv(time, cause > 0) ~ g", cohort).pvalue.iloc[0]
    assert legend(fit.plot("survival"))[-1] == f"Log-rank p = {pooled:.3f}"


def test_a_test_that_the_design_forbids_is_left_out(cohort):
    fit = crm.cuminc("Surv(time, cause) ~ g", cohort, weights="w")
    assert legend(fit.plot(failcode=1)) == ["a", "b", "c"]
    with pytest.raises(crm.InputError, match="sampling weights"):
        fit.plot(test=True)


def test_labels_stay_text(awkward):
    ax = curves(awkward).plot()
    texts = [text for text in visible_texts(ax.figure) if "$" in text.get_text()]
    assert {ODD, "_Watchful waiting"} <= set(legend(ax))
    assert len(texts) == 3
    assert not any(text.get_parse_math() for text in texts)


def test_stacks_fill_one(cohort):
    fit, res = (f("Surv(tied, cause) ~ 1", cohort) for f in (crm.cuminc, crm.cause_specific))
    expected = fit.incidence(3).estimate.cumsum().tolist()
    for ax in (fit.plot("stacked", times=[0, 3]), res.plot_stacked(cohort[:1], [1, 3])):
        assert_allclose([layer.get_paths()[0].vertices[:, 1].max() for layer in ax.collections], [*expected, 1])


def test_one_minus_km_and_cloglog(cohort):
    fit = crm.cuminc("Surv(tied, cause) ~ 1", cohort, failcode=1)
    times, values = line(fit.plot("one_minus_km"), "_Cause 1").get_data()
    assert_allclose(values[1:], fit.one_minus_km(times[1:]).estimate)
    times, values = line(fit.plot("cloglog"), "Cause 1").get_data()
    assert_allclose(values[2:], np.log(-np.log(1 - fit.incidence(times[2:]).estimate)))


def test_predicted_over_observed(cohort):
    res = crm.finegray("Surv(time, cause) ~ x + z", cohort, failcode=2, weights="w")
    ax = crm.cuminc("Surv(time, cause) ~ g", cohort, weights="w", subset=cohort.site == 1).plot(model=res)
    times, values = line(ax, "_b, Cause 2").get_data()
    own = cohort.query("g == 'b' and site == 1")
    assert_allclose(values, np.average(res.predict(own, times), axis=0, weights=own.w))
    with pytest.raises(crm.InputError, match="same times"):
        crm.cuminc("Surv(time / 12, cause) ~ g", cohort).plot(model=res)


def test_predictions_in_any_order_of_times(cohort):
    prediction = crm.finegray("Surv(time, cause) ~ x", cohort).get_prediction({"x": [0, 1]}, [5, 1, 3, 2, 4, 0, 3])
    times, values = line(prediction.plot(labels=["low", "high"]), "high").get_data()
    assert_allclose(times, range(6))
    assert_allclose(values, prediction.estimate[1, [5, 1, 3, 2, 4, 0]])


def test_effects_and_forests(cohort):
    res = crm.finegray("Surv(time, cause) ~ x + tt(x, log(t)) + z", cohort)
    assert_allclose(line(res.plot_effect("x"), "x").get_ydata(), res.effect_over_time("x").ratio)
    ax, table = res.plot(), res.summary_frame()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x", "x × log(time)", "z"]
    assert_allclose(ax.lines[1].get_xdata(), table.ratio)
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], table[["ratio_lower", "ratio_upper"]])


def test_the_smoother_is_a_natural_spline_with_a_cluster_sandwich(cohort):
    x, y, w, at = cohort.time.to_numpy(), cohort.x.to_numpy(), cohort.w.to_numpy(), np.array([0.5, 2.0, 6.0])
    family = pd.factorize(cohort.family)[0]
    knots = np.quantile(x, np.linspace(0, 1, 4), method="nearest")
    basis = np.array(
        dmatrix("0 + cr(t, knots=k[1:3], lower_bound=k[0], upper_bound=k[3])", {"t": np.append(x, at), "k": knots})
    )
    fit = sm.WLS(y, basis[:-3], w).fit(cov_type="cluster", cov_kwds={"groups": family, "use_correction": False})
    expected = fit.get_prediction(basis[-3:])
    found = smooth(x, y, w, family, np.ones(family.max() + 1), 4, at)
    assert_allclose(found, [expected.predicted_mean, expected.se_mean], rtol=1e-9)


def test_a_large_fit_draws_few_points_and_stays_on_its_curve():
    rng = np.random.default_rng(0)
    fit = crm.cuminc("Surv(time, cause) ~ 1", {"time": rng.lognormal(size=50_000), "cause": rng.integers(0, 2, 50_000)})
    (drawn,) = fit.plot().lines
    assert len(drawn.get_xdata()) < 2100
    assert_allclose(drawn.get_ydata(), fit.incidence(drawn.get_xdata()).estimate)
    assert np.diff(drawn.get_ydata()[drawn.get_xdata() < 10]).max() < 0.005


def test_refusals(cohort, monkeypatch):
    fit, res = crm.cuminc("Surv(time, cause) ~ g", cohort), crm.finegray("Surv(time, cause) ~ x", cohort)
    for call, message in [
        (lambda: fit.plot("stacked", ax=plt.gca()), "needs 3 Axes, not 1: one for each group"),
        (lambda: fit.plot(colors={"a": "red"}), "a colour for each of 'a', 'b', 'c'"),
        (lambda: fit.plot(failcode=9), "not among the causes"),
        (lambda: res.plot_stacked(cohort[:1]), "Use cause_specific"),
        (lambda: res.plot_schoenfeld("age"), "no coefficient or term 'age'"),
    ]:
        with pytest.raises(crm.InputError, match=message):
            call()
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        fit.plot()
