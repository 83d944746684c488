"""Events below the curves, scales of bands, percentages, and the words in figures."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crmodels as crm

TICKS = [0, 2, 4, 6]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def titles(axes):
    return [ax.get_title() for ax in np.ravel(axes)]


def below(ax):
    """The numbers under each heading, in the order of reading."""
    blocks = {}
    for text in ax.texts:
        if text.get_fontweight() == "bold":
            numbers = blocks[text.get_text()] = []
        elif text.xycoords[0] == "data":
            numbers.append(float(text.get_text()))
    return blocks


def events(data, causes, groups="abc", weights=1):
    chosen = data.cause.isin(causes) * weights
    return [(chosen * (data.g == group) * (data.tied <= time)).sum() for group in groups for time in TICKS]


def test_events_by_group_and_cause_include_those_at_the_tick(cohort):
    assert (cohort.tied[cohort.cause == 1] == 2).any()
    fit = crm.cuminc("Surv(tied, cause) ~ g", cohort)
    at_risk = below(fit.plot(times=TICKS))
    assert list(at_risk) == ["Number at risk"]
    by_cause = {f"Cumulative events: Cause {k}": events(cohort, [k]) for k in (1, 2, 3)}
    assert below(fit.plot(times=TICKS, events=True)) == at_risk | by_cause

    def alone(*which, **options):
        return [below(ax) for ax in np.ravel(fit.plot(*which, times=TICKS, events=True, risk_table=False, **options))]

    heading = "Cumulative events"
    assert alone(panels=True) == [{heading: events(cohort, [k])} for k in (1, 2, 3)]
    assert alone(failcode=[1, 3]) == [{heading: events(cohort, [1, 3])}]
    assert alone("survival") == [{heading: events(cohort, [1, 2, 3])}]
    assert alone("stacked") == [{heading: [n for k in (1, 2, 3) for n in events(cohort, [k], g)]} for g in "abc"]


def test_events_without_groups_with_weights_and_with_split_rows(cohort):
    one = cohort.assign(g="a", id=range(len(cohort)), start=0.0)
    ax = crm.cuminc("Surv(tied, cause) ~ 1", one, freq_weights="freq").plot(times=TICKS, events=True)
    assert below(ax)["Cumulative events"] == [n for k in (1, 2, 3) for n in events(one, [k], "a", one.freq)]
    ax = crm.cuminc("Surv(tied, cause) ~ 1", one, failcode=1, weights="w").plot(times=TICKS, events=True)
    assert_allclose(below(ax)["Cumulative weight of events"], events(one, [1], "a", one.w), atol=0.5)
    one = one[one.tied > 0]
    split = pd.concat([one.assign(tied=one.tied / 2, cause=0), one.assign(start=one.tied / 2)])
    ax = crm.cuminc("Surv(start, tied, cause) ~ 1", split, failcode=1, id="id").plot(times=TICKS, events=True)
    assert below(ax)["Cumulative events"] == events(one, [1], "a")


def rates(data):
    return crm.cause_specific("Surv(time, cause) ~ x + C(g)", data)


def scores(data):
    return crm.evaluate(rates(data), "Surv(time, cause)", data, 3)


PROBABILITIES = {
    "curves": lambda d, **o: crm.cuminc("Surv(time, cause) ~ g", d).plot(panels=True, **o),
    "stacked": lambda d, **o: crm.cuminc("Surv(time, cause) ~ g", d).plot("stacked", **o),
    "prediction": lambda d, **o: rates(d).get_prediction(d[:2], range(7)).plot(**o),
    "standardized": lambda d, **o: rates(d).standardize("g", range(7)).plot(**o),
    "subjects": lambda d, **o: rates(d).plot_stacked(d[:2], **o),
    "parametric": lambda d, **o: crm.parametric("Surv(time, cause) ~ x", d).plot_stacked(d[:1], **o),
    "states": lambda d, **o: crm.multistate("Surv(time, cause) ~ z", d).plot("occupation", **o),
    "calibration": lambda d, **o: scores(d).plot(**o),
    "power": lambda d, **o: crm.planning.plot_power(0.5, control=(1, 2), accrual=1, followup=1, **o),
}


@pytest.mark.parametrize("name", PROBABILITIES)
def test_percent_labels_the_axes(cohort, name):
    for ax in np.ravel(PROBABILITIES[name](cohort, percent=True)):
        assert ax.get_ylim()[1] < 1.1
        assert [ax.yaxis.get_major_formatter()(share, 0) for share in (0, 0.025, 0.1 + 0.2)] == ["0%", "2.5%", "30%"]
        assert ("%" in ax.get_xticklabels()[0].get_text()) == (name == "calibration")
    assert "%" not in np.ravel(PROBABILITIES[name](cohort))[0].get_yticklabels()[0].get_text()


def test_conf_type_reaches_the_bands(cohort):
    def band(ax, k):
        return set(ax.collections[k].get_paths()[0].vertices[:, 1])

    fit = crm.cuminc("Surv(tied, cause) ~ 1", cohort, failcode=1)
    states = crm.multistate("Surv(tied, cause) ~ 1", cohort)
    for conf_type in ("plain", "logit"):
        assert fit.incidence(2, conf_type=conf_type).upper[0] in band(fit.plot(conf_type=conf_type), 0)
        upper = states.occupation(2, conf_type=conf_type).upper[1]
        assert upper in band(states.plot("occupation", conf_type=conf_type), 1)
    evaluation = scores(cohort)
    table = evaluation.calibration(3, conf_type="plain")
    assert_allclose(table.upper, table.observed + 1.959964 * table.se)
    _band, bars, *_ = evaluation.plot(bins=3, conf_type="plain").collections
    assert_allclose(np.array(bars.get_segments())[..., 1], table[["lower", "upper"]])


def test_options_with_no_meaning_are_refused(cohort):
    fit = crm.cuminc("Surv(time, cause) ~ g", cohort)
    for call, message in [
        (lambda: fit.plot("cumhaz", percent=True), "not a probability"),
        (lambda: rates(cohort).get_prediction(cohort[:1], 1, "cumhaz").plot(percent=True), "not a probability"),
        (lambda: fit.plot("stacked", conf_type="log"), "has no bands"),
        (lambda: fit.plot(conf_type="wide"), "conf_type"),
        (lambda: fit.plot("cloglog", events=True), "leave out events"),
        (lambda: scores(cohort).plot("auc", conf_type="log"), "is for the calibration"),
    ]:
        with pytest.raises(crm.InputError, match=message):
            call()


def test_groups_are_named_without_formula_syntax(cohort):
    def fit(groups):
        return crm.cuminc(f"Surv(time, cause) ~ {groups}", cohort)

    ax = fit("I(x > 0)").plot(failcode=1, test=False, colors={False: "red", True: "blue"})
    assert (ax.get_legend().get_title().get_text(), legend(ax)) == ("x > 0", ["No", "Yes"])
    assert legend(fit("C(g) + I(x > 0)").plot(failcode=1))[0] == "g: a, x > 0: No"
    assert legend(fit("C(g) + z").plot(failcode=1))[0] == "g=a, z=0"
    assert fit("pd.cut(x, [-9, 0, 9])").plot().get_legend().get_title().get_text() == "x"
    assert titles(fit("C(z)").plot("stacked")) == ["z: 0", "z: 1"]
    assert titles(fit("g").plot("stacked")) == ["a", "b", "c"]


def test_coefficients_are_named_without_formula_syntax(cohort):
    res = crm.cause_specific("Surv(time, cause) ~ C(g, Treatment('b')) + x", cohort, shared="x")
    assert titles(res.plot_schoenfeld())[:4] == [
        "g: a vs b\nCause 1",
        "g: c vs b\nCause 1",
        "x\nShared by all causes",
        "g: a vs b\nCause 2",
    ]
    ax = rates(cohort).plot_effect("C(g)", failcode=2)
    assert (ax.get_title(), legend(ax)) == ("g\nCause 2", ["g: b vs a", "g: c vs a"])
    ax = crm.coxph("Surv(time, cause) ~ tt(C(g))", cohort).plot_effect("C(g)")
    assert (ax.get_title(), legend(ax)) == ("g", ["g: b", "g: c"])
    additive = crm.aalen_additive("Surv(time, cause) ~ C(z, Sum) + I(x**2)", cohort)
    assert titles(additive.plot()) == ["Baseline", "z, coefficient 1", "x ** 2"]


def test_predictions_are_named_by_their_covariates(cohort):
    res, new = rates(cohort), pd.DataFrame({"x": [0.5, 2.0], "g": "b"})
    ax = res.get_prediction(new, range(7), failcode=2).plot(colors={"Row 0": "red", "Row 1": "blue"})
    assert (ax.get_title(), legend(ax)) == ("Cause 2\ng = b", ["x = 0.5", "x = 2"])
    assert [line.get_color() for line in ax.lines] == ["red", "blue"]
    assert legend(res.get_prediction(new.set_axis(["Low", "High"]), 1).plot()) == ["Low", "High"]
    assert legend(res.get_prediction(new.assign(x=1), 1).plot()) == ["Row 0", "Row 1"]
    assert titles(res.plot_stacked(new)) == ["x = 0.5", "x = 2"]
    assert titles(res.plot_stacked(new[:1])) == ["x = 0.5, g = b"]


def test_time_lost_rises_in_straight_lines(cohort):
    fit = crm.cuminc("Surv(tied, cause) ~ 1", cohort, failcode=1)
    curve = fit.plot("time_lost").lines[0]
    assert curve.get_drawstyle() == "default"
    assert_allclose(np.interp(2.3, *curve.get_data()), fit.time_lost(2.3).estimate[0])
