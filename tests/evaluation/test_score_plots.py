"""An evaluation's plots and summary."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import crmodels as crm

LEFT = "Surv(time, cause)"
AWKWARD = ["$5 to $\\10", "_a<b> & c"]


def evaluate(d, names=("a", "b"), times=(3, 1.5)):
    risks = [np.outer(special.expit(d.x * slope - 0.7), np.array(times) / 3) for slope in (0.5, 0.3)]
    return crm.evaluate(dict(zip(names, risks, strict=True)), LEFT, d, times)


def drawn(ax, label):
    (line,) = [line for line in ax.lines if line.get_label() == label]
    return line.get_xydata()


def has_band(ax, table, along):
    corners = {tuple(point) for limit in ("lower", "upper") for point in table[[along, limit]].to_numpy()}
    return any(corners == set(map(tuple, band.get_paths()[0].vertices)) for band in ax.collections)


def test_the_calibration_plot_shows_the_tables(cohort):
    ev = evaluate(cohort)
    curves, groups = ev.calibration_curve(3, method="pseudo"), ev.calibration(4)
    for ax, time in zip(ev.plot(bins=4, df=3, method="pseudo").flat, [1.5, 3], strict=True):
        assert ax.get_title() == f"Time {time}"
        for model in ev.models:
            curve, points = (table[(table.model == model) & (table.time == time)] for table in (curves, groups))
            assert_allclose(drawn(ax, model), curve[["risk", "estimate"]])
            assert has_band(ax, curve, "risk")
            assert_allclose(drawn(ax, f"{model}, groups"), points[["predicted", "observed"]])
            assert points.upper.max() <= ax.get_ylim()[1]


def test_the_spikes_stand_where_the_risks_are(cohort):
    ax = crm.evaluate([np.where(cohort.x > 1, 0.5, 0.25)], LEFT, cohort, 3).plot()
    (low, low_top), (high, high_top) = ax.collections[-1].get_segments()
    assert_allclose([low[0], high[0]], [0.25, 0.5], atol=0.005)
    assert ax.get_ylim()[0] < low[1] < high_top[1] < low_top[1] < 0


def test_the_decision_and_roc_curves_show_the_tables(cohort):
    ev = evaluate(cohort, times=[3])
    ax, table = ev.plot("net_benefit", thresholds=[0.3, 0.1, 0.2]), ev.net_benefit([0.1, 0.2, 0.3])
    for model, own in table.groupby("model"):
        assert_allclose(drawn(ax, model), own[["threshold", "estimate"]])
        assert has_band(ax, own, "threshold") == (model in ev.models)
    ax = ev.plot("roc")
    for model, own in ev.roc_curve().groupby("model"):
        assert_allclose(drawn(ax, model), np.column_stack([1 - own.specificity, own.sensitivity]))


def test_a_plot_says_what_is_corrected(cohort):
    ev = crm.evaluate([crm.finegray(f"{LEFT} ~ x", cohort)], LEFT, cohort, 3, bootstrap=10)
    titles = [ev.plot(which, ax=plt.subplots()[1]).get_title() for which in ("calibration", "net_benefit", "roc")]
    assert titles == ["Time 3, corrected", "Time 3, corrected", "Time 3, uncorrected"]


@pytest.mark.parametrize("which", ["calibration", "net_benefit", "roc"])
def test_labels_stay_text_in_plots(cohort, which):
    ax, svg = evaluate(cohort, AWKWARD, [3]).plot(which), io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    assert ">$5 to $\\10<" in svg.getvalue()
    assert ">_a&lt;b&gt; &amp; c<" in svg.getvalue()


def test_labels_stay_text_in_the_summary_and_its_notes(cohort):
    summary = crm.evaluate({AWKWARD[1]: np.full(400, 0.3)}, LEFT, cohort, 3).summary()
    assert "has no calibration slope" in summary.as_text()
    assert "a<b>" not in summary.as_html()
    assert "&lt;b&gt; &amp; c" in summary.as_html()
    assert " & c" not in summary.as_latex()


def test_the_summary_is_in_the_order_of_a_report(cohort):
    ev = evaluate(cohort, times=[3])
    lines = ev.summary().as_text().splitlines()
    tables = {
        "O/E": ev.observed_expected,
        "Intercept": ev.calibration_intercept,
        "Slope": ev.calibration_slope,
        "AUC": ev.auc,
        "Concordance": ev.concordance,
        "Brier score": ev.brier,
        "Scaled Brier": ev.scaled_brier,
    }

    def place(start):
        return next(number for number, line in enumerate(lines) if line.startswith(start))

    order = ["O/E", "Intercept", "Slope", "Calibration error", "Discrimination", "AUC", "Overall error", "Differences"]
    assert sorted(order, key=place) == order
    for title, table in tables.items():
        assert_allclose(np.array(lines[place(title)].split()[-4:], float), table.iloc[0, 2:].astype(float), atol=1e-3)
    errors = [*ev.calibration_error().loc[0, "ici":"emax"], ev.calibration_test.pvalue[0]]
    assert_allclose(np.array(lines[place("a ")].split()[-5:], float), errors, atol=1e-3)


@pytest.mark.parametrize(
    ("which", "options", "says"),
    [
        ("decision", {}, "net_benefit"),
        ("roc", {"df": 3}, "df is for the calibration"),
        ("calibration", {"thresholds": [0.1]}, "thresholds is for the net benefit"),
    ],
)
def test_refusals(cohort, which, options, says):
    with pytest.raises(crm.InputError, match=says):
        evaluate(cohort).plot(which, **options)
    assert not plt.get_fignums()
