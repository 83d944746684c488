"""The advice of errors and warnings, followed as it is written."""

import math
import re
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crmodels as crm
from crmodels import (
    aalen_additive,
    cause_specific,
    coxph,
    cuminc,
    finegray,
    gray_test,
    multistate,
    parametric,
    pepe_mori_test,
    planning,
    pseudo_regression,
    pseudo_values,
    simulate,
)

N = 400
rng = np.random.default_rng(0)
exog = pd.DataFrame({"x": rng.normal(size=N), "g": rng.integers(0, 2, N), "id": np.arange(N)})
D = simulate.cause_specific(exog, [0.3, 0.2], {"x": [0.5, 0], "g": [0.4, 0]}, censoring=0.1, followup=6, rng=1)
D = D.assign(site=D.id % 40, k=D.id % 3, pair=D.id // 2, w=1 + D.id % 2, entry=0.0, exit=D.time)
NEW = D.head(2)
LATE = D.assign(entry=D.time * rng.uniform(size=N) * (D.id % 2))
GAP = pd.concat([D.assign(exit=D.time / 2), D.assign(entry=4.0, exit=D.time + 4, id=D.id + N)], ignore_index=True)
SPLIT = pd.concat([D.assign(exit=D.time / 2, cause=0, z=0), D.assign(entry=D.time / 2, z=D.id % 2)], ignore_index=True)
RECURRING = SPLIT.assign(cause=1)
COARSE = pd.concat([D.assign(time=np.ceil(D.time))] * 3, ignore_index=True)
CLOSED = D.assign(time=D.time.where(D.g == 0, D.time.clip(upper=1)), cause=D.cause * ((D.g == 0) | (D.time < 1)))
RUNS_OUT = D[(D.g == 0) | (D.time < 1) & (D.cause > 0) | (D.id == D.query("g == 1 and cause == 0").time.idxmin())]
AT_ZERO = D.assign(time=D.time * (D.id > 9))
NO_EVENTS = D.assign(level=D.k.where((D.cause == 1) | (D.id > 40), 3))
UNSEEN = D.assign(level=D.k.where(D.time > D.time.min(), 3), cause=D.cause * (D.time > D.time.min()))
MOVES = pd.DataFrame({"id": [1, 1, 2, 2], "entry": [0, 1, 0, 3], "exit": [1, 2, 1, 4], "cause": [1, 0, 1, 2]})
MOVES["state"] = [0, 1, 0, 1]
ABORTION = crm.datasets.load("abortion")
STUDY = {"control": (0.1, 0.1), "accrual": 1, "followup": 1}


def on(function, right, data=D, *args, **options):
    """A call that is yet to be made, on one row for each subject."""
    return partial(function, f"Surv(time, cause) ~ {right}", data, *args, **options)


def on_rows(function, right, data, *args, **options):
    """The same with times of entry."""
    return partial(function, f"Surv(entry, exit, cause) ~ {right}", data, *args, **options)


def then(call, method, /, *args, **options):
    return lambda: getattr(call(), method)(*args, **options)


def numbers(result):
    """The estimates of a regression, or the chief column of a table."""
    if hasattr(result, "params"):
        return result.params
    for name in ("estimate", "statistic"):
        if hasattr(result, name):
            return getattr(result, name)
    return result


def messages(call):
    """All that a call warns of or refuses, and its result."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, said = call(), []
        except crm.InputError as error:
            result, said = None, [str(error)]
    return [str(warning.message) for warning in caught] + said, result


def check(call, advice, followed, expected):
    """`expected` is a call that reaches the same numbers by another road, or None if any finite ones will do."""
    said, _ = messages(call)
    assert any(re.search(advice, message) for message in said), said
    said, result = messages(followed)
    assert said == []
    values = np.ravel(numbers(result)).astype(float)
    assert values.size
    assert np.isfinite(values).all()
    if expected is not None:
        assert_allclose(values, np.ravel(numbers(expected())), rtol=1e-6, atol=1e-9)


def table(*cases):
    return pytest.mark.parametrize(("call", "advice", "followed", "expected"), cases, ids=[case[1] for case in cases])


@table(
    (
        on(cuminc, "g", weights="w", variance="aalen"),
        "Use 'jackknife'",
        then(on(cuminc, "g", weights="w", variance="jackknife"), "incidence", 2),
        then(on(cuminc, "g", freq_weights="w"), "incidence", 2),
    ),
    (
        on(pepe_mori_test, "k"),
        "with subset=",
        on(pepe_mori_test, "k", subset=D.k < 2),
        on(pepe_mori_test, "k", D[D.k < 2]),
    ),
    (
        then(on(cuminc, "k"), "pepe_mori_test"),
        "in the call that takes the data",
        then(on(cuminc, "k", subset=D.k < 2), "pepe_mori_test"),
        on(pepe_mori_test, "k", D[D.k < 2]),
    ),
    (on(pepe_mori_test, "g + strata(k)"), "Gray's test has", on(gray_test, "g + strata(k)"), None),
    (on(gray_test, "1"), "right side of the formula names", on(gray_test, "g"), None),
    (on(gray_test, "g", rho="1"), "rho must be a number", on(gray_test, "g", rho=1), None),
    (
        on(gray_test, "g + strata(k)", weights="w"),
        r"contrast\(times\), which ignores strata",
        then(on(cuminc, "g + strata(k)", weights="w"), "contrast", 2),
        then(on(cuminc, "g", weights="w"), "contrast", 2),
    ),
    (
        on(crm.logrank_test, "g + cluster(site)"),
        "Wald test of a regression",
        then(on(coxph, "g + cluster(site)"), "wald_test", "g = 0"),
        None,
    ),
    (on_rows(gray_test, "g", LATE), "logrank_test for the cause-specific", on_rows(crm.logrank_test, "g", LATE), None),
    (
        on_rows(pepe_mori_test, "g", LATE),
        r"contrast\(times\), or",
        then(on_rows(cuminc, "g", LATE), "contrast", 2),
        None,
    ),
    (on_rows(gray_test, "g", SPLIT), "without id=", on_rows(gray_test, "g", SPLIT, id="id"), on(gray_test, "g")),
    (
        on(gray_test, "g", COARSE.assign(time=np.ceil(COARSE.time / 2))),
        r"too small. Use cuminc\(...\).contrast",
        then(on(cuminc, "g", COARSE), "contrast", 2),
        None,
    ),
    (
        then(on(cuminc, "k"), "time_lost", 0.1),
        "conf_type='log'",
        then(on(cuminc, "k"), "time_lost", 0.1, conf_type="log"),
        None,
    ),
    (
        on(multistate, "strata(g)"),
        "Write ~ site",
        lambda: on(multistate, "g")().occupation(2).query("state == 1"),
        then(on(cuminc, "g", failcode=1), "incidence", 2),
    ),
    (
        on(multistate, "1", initial=["a", "b"]),
        "pass istate=",
        then(on(multistate, "1", istate=np.where(D.g, "a", "b")), "occupation", 2),
        None,
    ),
    (
        on_rows(multistate, "1", MOVES.head(2), id="id", istate="state"),
        "pass cencode=0",
        then(on_rows(multistate, "1", MOVES.head(2), id="id", istate="state", cencode=0), "occupation", 2),
        lambda: [0, 1],
    ),
    (
        on_rows(multistate, "1", MOVES.assign(exit=[1, 5, 1, 4]), id="id"),
        "state is unknown. Pass istate=",
        then(
            on_rows(multistate, "1", MOVES.assign(exit=[1, 5, 1, 4]), id="id", istate="state", cencode=0),
            "occupation",
            4,
        ),
        lambda: [0, 0.5, 0.5],
    ),
)
def test_curves_and_their_tests(call, advice, followed, expected):
    check(call, advice, followed, expected)


@table(
    (on(coxph, "cr(x, df=3)"), "add constraints='center'", on(coxph, "cr(x, df=3, constraints='center')"), None),
    (
        on(coxph, "x + cr(x, df=3, constraints='center')"),
        "Remove a term",
        on(coxph, "cr(x, df=3, constraints='center')"),
        None,
    ),
    (on(coxph, "np.absolute(x) + I(2 * abs(x))"), "Remove a term", on(coxph, "np.absolute(x)"), None),
    (on(coxph, "C(level)", UNSEEN), "merge such a level", on(coxph, "C(level % 3)", UNSEEN), on(coxph, "C(k)", UNSEEN)),
    (on(finegray, "C(level)", NO_EVENTS), "Merge levels", on(finegray, "C(level % 3)", NO_EVENTS), None),
    (on(finegray, "C(level)", NO_EVENTS), "pass firth=True", on(finegray, "C(level)", NO_EVENTS, firth=True), None),
    (on(finegray, "x + I(id == 3)"), "only one or two subjects", on(finegray, "x + I(id < 40)"), None),
    (on(coxph, "x", maxiter=1), "Raise maxiter", on(coxph, "x", maxiter=20), on(coxph, "x")),
    (on(coxph, "x", tol="1e-9"), "tol positive", on(coxph, "x", tol=1e-9), on(coxph, "x")),
    (on(coxph, "x", start_params=[900]), "nearer to zero", on(coxph, "x", start_params=[1]), on(coxph, "x")),
    (
        on(coxph, "x", cov_type="cluster"),
        "needs cov_kwds",
        lambda: on(coxph, "x", cov_type="cluster", cov_kwds={"groups": "site"})().bse,
        lambda: on(coxph, "x + cluster(site)")().bse,
    ),
    (
        on(finegray, "x + cluster(site)", cov_type="nonrobust"),
        "remove cov_type",
        on(finegray, "x + cluster(site)"),
        on(finegray, "x"),
    ),
    (
        on(coxph, "x + cluster(site)", cov_kwds={"groups": "k"}),
        "clusters once",
        on(coxph, "x + cluster(site)"),
        on(coxph, "x"),
    ),
    (
        lambda: on(coxph, "x")().model.fit(cov_kwds={"groups": D.site.where(D.id > 0)}),
        r"cluster\(\) term drops",
        on(coxph, "x + cluster(site)", D.assign(site=D.site.where(D.id > 0))),
        on(coxph, "x", D[1:]),
    ),
    (on(coxph, "x + w + cluster(g)"), r"as strata\(\) in a Cox", on(coxph, "x + w + strata(g)"), None),
    (on(parametric, "x + cluster(g)"), "enter them as a factor", on(parametric, "x + C(g)"), None),
    (
        on(pseudo_regression, "x + cluster(g)", D, 2),
        "enter them as a factor",
        on(pseudo_regression, "x + C(g)", D, 2),
        None,
    ),
    (
        on(coxph, "x + I(site == 0) + cluster(site)"),
        "put them in the strata",
        on(coxph, "x + strata(site == 0) + cluster(site)"),
        None,
    ),
    (
        on(coxph, "x + strata(pair) + cluster(site)"),
        "such as the strata themselves",
        on(coxph, "x + strata(pair) + cluster(pair)"),
        on(coxph, "x + strata(pair)"),
    ),
    (
        on(coxph, "x + I(site == 1)", cov_type="bootstrap", cov_kwds={"n_boot": 40}),
        "merge it with another",
        on(coxph, "x + I(site < 9)", cov_type="bootstrap", cov_kwds={"n_boot": 10}),
        None,
    ),
    (on(coxph, "x", COARSE, ties="breslow"), r"coxph\(..., ties='efron'\)", on(coxph, "x", COARSE, ties="efron"), None),
    (on(finegray, "x", COARSE), r"finegray\(..., ties='efron'\)", on(finegray, "x", COARSE, ties="efron"), None),
    (on(parametric, "x", COARSE), "cause_specific allows for ties", on(cause_specific, "x", COARSE[:N]), None),
    (
        partial(cause_specific, {1: "Surv(time, cause) ~ x"}, D),
        "~ 1 is a model",
        partial(cause_specific, {1: "Surv(time, cause) ~ x", 2: "Surv(time, cause) ~ 1"}, D),
        on(coxph, "x"),
    ),
    (
        on(cause_specific, "x + tt(x, bs(t, df=3))", shared="tt(x, bs(t, df=3))"),
        "such as log",
        on(cause_specific, "x + tt(x, log(t))", shared="tt(x, log(t))"),
        None,
    ),
    (on(parametric, "x + strata(g)"), "use cause_specific", on(cause_specific, "x + strata(g)"), None),
    (on(parametric, "x", AT_ZERO), "use another dist", on(parametric, "x", AT_ZERO, "gompertz"), None),
    (
        on(parametric, "x", breaks=[1]),
        "goes with dist='piecewise'",
        on(parametric, "x", D, "piecewise", breaks=[1]),
        None,
    ),
    (
        on(parametric, "x", D, "piecewise", breaks=[1, 7]),
        "a dict by cause",
        on(parametric, "x", D, "piecewise", breaks={1: [1], 2: []}),
        on(parametric, "x", D, {1: "piecewise", 2: "exponential"}, breaks=[1]),
    ),
    (
        on(aalen_additive, "strata(g)"),
        "a factor serves as strata",
        then(on(aalen_additive, "C(g)"), "cumulative", 2),
        None,
    ),
    (on_rows(aalen_additive, "x", RECURRING, id="id"), "coxph with id=", on_rows(coxph, "x", RECURRING, id="id"), None),
    (
        on(pseudo_regression, "strata(g)", D, 2),
        r"write C\(g\) in place",
        then(on(pseudo_regression, "C(g)", D, 2), "predict", {"g": [0, 1]}),
        lambda: on(pseudo_values, "1", D, 2)().groupby(D.g).mean(),
    ),
    (
        on(pseudo_regression, "strata(g)", D, [1, 2]),
        r"several times, C\(g\) \+ tt\(C\(g\), C\(t\)\)",
        then(on(pseudo_regression, "C(g) + tt(C(g), C(t))", D, [1, 2]), "predict", {"g": [0, 1]}),
        lambda: on(pseudo_values, "1", D, [1, 2])().groupby(D.g).mean(),
    ),
    (
        on(pseudo_values, "strata(g)", D, 2),
        "name them as groups",
        lambda: on(pseudo_values, "g", D, 2)()[D.g == 0],
        on(pseudo_values, "1", D[D.g == 0], 2),
    ),
    (on(pseudo_regression, "x", D, 7), "Choose earlier times", on(pseudo_regression, "x", D, 5), None),
    (on(pseudo_regression, "g", CLOSED, 2), "Choose earlier times", on(pseudo_regression, "g", CLOSED, 0.9), None),
    (on_rows(pseudo_regression, "x", LATE, 2), "Use finegray", on_rows(finegray, "x", LATE), None),
)
def test_fits(call, advice, followed, expected):
    check(call, advice, followed, expected)


@table(
    (on(finegray, "g", CLOSED), "groups of g as cengroup", on(finegray, "g", CLOSED, cengroup="g"), None),
    (
        on(finegray, "g", CLOSED, cengroup="k"),
        "Split the groups of cengroup by g",
        on(finegray, "g", CLOSED, cengroup=2 * D.k + D.g),
        None,
    ),
    (
        on(finegray, "C(g)", CLOSED, cenmodel="x"),
        r"Name C\(g\) in cenmodel's strata",
        on(finegray, "C(g)", CLOSED, cenmodel="x + strata(C(g))"),
        on(finegray, "g", CLOSED, cenmodel="x + strata(g)"),
    ),
    (
        on(finegray, "x", RUNS_OUT, cengroup="g"),
        "centime in place of the groups",
        on(finegray, "x", RUNS_OUT, centime="centime"),
        None,
    ),
    (
        on(finegray, "x", cenmodel="centime"),
        "as centime in place of cenmodel",
        on(finegray, "x", centime="centime"),
        on(coxph, "x", D.assign(time=D.time.where(D.cause != 2, D.centime))),
    ),
    (
        on(finegray, "x", cengroup="g", cenmodel="x"),
        "cenmodel may have strata",
        on(finegray, "x", cenmodel="x + strata(g)"),
        None,
    ),
    (on_rows(finegray, "x", LATE, cenmodel="g"), "or cengroup", on_rows(finegray, "x", LATE, cengroup="g"), None),
    (on(finegray, "x", centime=np.full(N, 6)), "use the default weights", on(finegray, "x"), None),
    (on(crm.finegray_data, "x", cenmodel="g"), "to finegray itself", on(finegray, "x", cenmodel="g"), None),
)
def test_accounts_of_censoring(call, advice, followed, expected):
    check(call, advice, followed, expected)


COX, RATES, RISK = on(coxph, "x + g"), on(cause_specific, "x + g"), on(finegray, "x + g")
SHARED = on(cause_specific, "x + g", shared="x")
CHANGING = on_rows(cause_specific, "g + z", SPLIT, id="id")
REPEATED = on_rows(coxph, "x", RECURRING, id="id")
PSEUDO = on(pseudo_regression, "x", D, 2, link="identity")
UNEVEN = on(cause_specific, "g + strata(k)", D.assign(time=D.time * (1 + D.k)))
ONE_CAUSE = on(coxph, "1", COARSE.assign(cause=1 * (COARSE.cause > 0)), ties="breslow")


@table(
    (then(COX, "predict", NEW, 2), "from cause_specific", then(RATES, "predict", NEW, 2, failcode=1), None),
    (
        then(COX, "plot_stacked", NEW),
        "ask predict for which='cumhaz'",
        then(COX, "predict", NEW, 2, which="cumhaz"),
        then(RATES, "predict", NEW, 2, which="cumhaz", failcode=1),
    ),
    (
        then(CHANGING, "standardize", "g", 2, which="cumhaz"),
        "ask predict for which='cumhaz'",
        then(CHANGING, "predict", SPLIT.head(2), 2, which="cumhaz"),
        None,
    ),
    (
        then(REPEATED, "predict", NEW, 2),
        "ask predict for which='cumhaz'",
        then(REPEATED, "predict", NEW, 2, which="cumhaz"),
        None,
    ),
    (
        then(on(aalen_additive, "x"), "predict", NEW, 2),
        "Ask for which='cumhaz'",
        then(on(aalen_additive, "x"), "predict", NEW, 2, which="cumhaz"),
        None,
    ),
    (
        then(RISK, "predict", NEW, 2, which="survival"),
        "Use cause_specific",
        then(RATES, "predict", NEW, 2, which="survival"),
        lambda: 1 - RATES().predict(NEW, 2, failcode=[1, 2]),
    ),
    (
        then(RATES, "baseline_cumhaz", 2, failcode=[1, 2]),
        "Pass one cause",
        then(RATES, "baseline_cumhaz", 2, failcode=1),
        then(COX, "baseline_cumhaz", 2),
    ),
    (
        then(ONE_CAUSE, "predict", NEW[:1], 2),
        "Predict with method='product';",
        then(ONE_CAUSE, "predict", NEW[:1], 2, method="product"),
        then(on(cuminc, "1", COARSE, [1, 2]), "incidence", 2),
    ),
    (
        lambda: on(cuminc, "1", COARSE, 1)().plot(model=on(finegray, "x", COARSE)()),
        "or fit with ties='efron'",
        then(on(finegray, "x", COARSE, ties="efron"), "predict", NEW, 2),
        None,
    ),
    (
        then(on(finegray, "1", COARSE), "predict", NEW[:1], 4, method="product"),
        "weights understate .* Fit with ties='efron'",
        then(on(finegray, "1", COARSE, ties="efron"), "predict", NEW[:1], 4, method="product"),
        None,
    ),
    (
        then(UNEVEN, "standardize", "g", 8),
        "extend=True",
        lambda: UNEVEN().standardize("g", 8, extend=True).summary_frame(),
        lambda: [UNEVEN().predict(D.assign(g=g), 8, extend=True).mean() for g in (0, 1)],
    ),
    (
        then(RATES, "standardize", "x", 2),
        "as in levels=",
        lambda: RATES().standardize("x", 2, levels=[0]).summary_frame(),
        lambda: RATES().predict(D.assign(x=0), 2).mean(),
    ),
    (
        then(on(parametric, "x", D.assign(x=D.x + 1e9)), "get_prediction", {"x": [1e9]}, 2),
        "Centre it",
        lambda: on(parametric, "x")().get_prediction({"x": [0]}, 2).summary_frame(),
        None,
    ),
    (
        then(PSEUDO, "get_prediction", NEW, which="linear"),
        r"predict\(..., which='linear'\)",
        then(PSEUDO, "predict", NEW, which="linear"),
        then(PSEUDO, "predict", NEW),
    ),
    (
        then(on(coxph, "x + tt(x, t.rank())"), "effect_over_time", "x", 2),
        "only at times=None",
        then(on(coxph, "x + tt(x, t.rank())"), "effect_over_time", "x", None),
        None,
    ),
    (lambda: SHARED()[1].test_proportional(), "of the joint result", then(SHARED, "test_proportional"), None),
    (
        then(COX, "test_proportional", math.log),
        "np.log for math.log",
        then(COX, "test_proportional", np.log),
        then(COX, "test_proportional", "log"),
    ),
    (
        then(COX, "t_test", "x = 0", use_t=True),
        "without use_t",
        then(COX, "t_test", "x = 0"),
        lambda: COX().tvalues["x"],
    ),
    (
        then(PSEUDO, "f_test", "x = 0"),
        "or wald_test",
        then(PSEUDO, "wald_test", "x = 0"),
        lambda: PSEUDO().tvalues["x"] ** 2,
    ),
    (
        lambda: COX(weights="w").compare_lr_test(COX()),
        "Use wald_test",
        lambda: COX(weights="w").wald_test("g = 0"),
        None,
    ),
    (
        lambda: on(coxph, "x")().compare_lr_test(COX()),
        "Call larger",
        lambda: COX().compare_lr_test(on(coxph, "x")())[0],
        lambda: 2 * (COX().llf - on(coxph, "x")().llf),
    ),
    (
        lambda: COX().compare_lr_test(on(coxph, "w")()),
        "compare their aic",
        lambda: COX().aic,
        lambda: 4 - 2 * COX().llf,
    ),
    (
        lambda: crm.compare([COX(), PSEUDO()]).plot(),
        "ratios=False to compare",
        lambda: isinstance(crm.compare([COX(), PSEUDO()], ratios=False).plot(), plt.Axes),
        lambda: True,
    ),
)
def test_results(call, advice, followed, expected):
    check(call, advice, followed, expected)


@table(
    (
        partial(planning.solve_power, 2, power=0.8),
        "In solve_power event_prob",
        partial(planning.solve_power, 2, power=0.8, event_prob=0.5),
        lambda: planning.required_events(2) / 0.5,
    ),
    (
        partial(planning.cost_of_ignoring, 2, control=(0.1, 0.1)),
        "Give control, accrual and followup",
        partial(planning.cost_of_ignoring, 2, **STUDY),
        None,
    ),
    (
        partial(planning.solve_power, 3, power=0.8, allocation=0.8, **STUDY),
        "with simulate_power",
        lambda: planning.simulate_power(3, 138.1, allocation=0.8, n_sim=3, **STUDY).power,
        None,
    ),
    (
        partial(planning.solve_power, 2, power=0.8, **STUDY | {"control": 0.1}),
        "as from hazards_from_km",
        partial(planning.solve_power, 2, power=0.8, **STUDY | {"control": planning.hazards_from_km(0.5, 0.5, 1)}),
        partial(planning.solve_power, 2, power=0.8, **STUDY | {"control": (math.log(2), math.log(2))}),
    ),
    (
        partial(simulate.cause_specific, 2, [0, 0]),
        "Give followup=",
        lambda: simulate.cause_specific(2, [0, 0], followup=3).time,
        lambda: [3, 3],
    ),
    (
        partial(simulate.cause_specific, 2, accrual=1),
        "give followup too",
        lambda: simulate.cause_specific(2, accrual=1, followup=3).time,
        None,
    ),
)
def test_planning_and_simulating(call, advice, followed, expected):
    check(call, advice, followed, expected)


@pytest.mark.parametrize(
    ("function", "right", "answer"),
    [
        (cuminc, "g", lambda res, time: res.incidence(time)),
        (multistate, "g", lambda res, time: res.occupation(time)),
        (aalen_additive, "x", lambda res, time: res.cumulative(time)),
        (cause_specific, "x", lambda res, time: res.predict(NEW, time)),
        (finegray, "x", lambda res, time: res.predict(NEW, time)),
    ],
)
def test_starting_after_a_gap_gives_the_later_cohort(function, right, answer):
    formula = f"Surv(np.maximum(entry, 4), exit, cause) ~ {right}"
    check(
        lambda: answer(on_rows(function, right, GAP)(), 6),
        re.escape("Surv(np.maximum(entry, t0), exit, cause) with subset=data['exit'] > t0"),
        lambda: answer(function(formula, GAP, subset=GAP["exit"] > 4), 6),
        lambda: answer(on(function, right)(), 2),
    )


def test_starting_later_after_some_have_moved():
    data = pd.concat([MOVES.head(2), MOVES.head(2).assign(id=2, entry=[3, 4], exit=[4, 6], cause=[1, 2])])
    data = data.reset_index(drop=True)
    formula = "Surv(np.maximum(entry, 4), exit, cause) ~ 1"
    later = partial(multistate, formula, data, id="id", subset=data["exit"] > 4, istate="state")
    check(on_rows(multistate, "1", data, id="id"), "pass istate= too", then(later, "occupation", 6), lambda: [0, 1])


@pytest.mark.parametrize(
    "options", [{"dist": "gompertz"}, {"dist": "piecewise", "breaks": {1: [10], 2: [38], 3: [10]}}]
)
def test_other_distributions_fit_where_weibull_cannot(options):
    with pytest.raises(crm.InputError, match="Try dist='gompertz' or 'piecewise'"):
        on_rows(parametric, "group", ABORTION)()
    assert on_rows(parametric, "group", ABORTION, **options)().converged


def test_the_additive_model_says_why_many_events_are_few():
    with pytest.warns(crm.SmallSampleWarning, match=r"only \d+ events for 4 coefficients"):
        on(aalen_additive, "x + g + w", D.assign(cause=D.cause * (D.time < 0.15)))()
