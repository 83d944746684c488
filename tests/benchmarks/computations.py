"""Every public computation, as a line of code for scaling.py to time. A new function or method joins `GROUPS`.

The lines see the names that `scope` gives, and `res`, which is what their group's `make` returns.
"""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import crmodels as crm


def scope(n, folder):
    """No times are tied. `centre` has five levels; `site` and `family` have more as the rows grow."""
    rng, row = np.random.default_rng(1), np.arange(n)
    X = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "arm": rng.integers(0, 2, n)})
    d = crm.simulate.cause_specific(X, [0.2, 0.2], {"x": [0.4, -0.2], "arm": [-0.3, 0]}, accrual=6, followup=0, rng=rng)
    d = d.assign(
        entry=d.time * rng.uniform(size=n) * (rng.uniform(size=n) < 0.5),
        five=np.where(d.cause == 2, rng.integers(2, 6, n), d.cause),
        w=rng.uniform(1, 3, n),
        count=rng.integers(1, 4, n),
        grade=rng.choice(list("abc"), n),
        centre=row % 5,
        site=row // 100,
        family=row // 4,
        id=row,
    )
    well = d.assign(start=0.0, stop=d.time, state=d.cause)
    ill = d[d.cause == 1].assign(start=d.time, stop=d.time + rng.exponential(size=n), state=2)
    return {
        "crm": crm,
        "np": np,
        "n": n,
        "X": X,
        "d": d,
        "one_cause": d.assign(cause=np.sign(d.cause)),  # a Cox model predicts risks only if nothing competes
        "histories": pd.concat([well, ill], ignore_index=True),
        "T": [0.5, 1, 2],
        "Y": "Surv(time, cause)",
        "F": "Surv(time, cause) ~ x + z + arm",
        "G": "Surv(time, cause) ~ arm",
        "risks": np.sort(rng.uniform(size=(n, 3))),
        "bootstrap": {"cov_type": "bootstrap", "cov_kwds": {"n_boot": 10, "seed": 1}},
        "study": {"control": crm.planning.Hazards(0.2, 0.2), "accrual": 3, "followup": 2},
        "path": f"{folder}/result.pickle",
    }


def execute(code, names):
    """Run a line, and draw its figures, since matplotlib leaves most of the work until then."""
    exec(code, dict(names))
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@dataclass(frozen=True)
class Group:
    """`make` returns a `kind`. It is timed itself, and is off the clock for the `steps` that use its result."""

    name: str
    kind: type | None
    make: str | None
    steps: list[str]


FUNCTIONS = [
    "crm.gray_test(G, d)",
    "crm.gray_test(G + ' + strata(site)', d)",
    "crm.logrank_test(G, d)",
    "crm.logrank_test(G + ' + strata(site)', d)",
    "crm.pepe_mori_test(G, d)",
    "crm.pepe_mori_test(G, d, variance='delta')",
    "crm.pseudo_values(G, d, T)",
    "crm.pseudo_values(G, d, T, which='time_lost')",
    "crm.compare_hazards(F, d)",
    "crm.finegray_data(F, d)",
    "crm.finegray(F, d, ties='efron')",
    "crm.finegray(F, d, cengroup='centre')",
    "crm.finegray(F, d, cengroup='site')",
    "crm.finegray(F, d, cenmodel='x')",
    "crm.finegray(F, d, centime='centime')",
    "crm.finegray(F, d, freq_weights='count')",
    "crm.finegray(F + ' + tt(x, log(t))', d)",
    "crm.finegray(F + ' + tt(arm)', d, tt=lambda x, t: np.log1p(x * t))",
    "crm.finegray(F + ' + tt(x)', d, tt=lambda x, t: np.tanh(x * t))",
    "crm.finegray(F, d, **bootstrap)",
    "crm.coxph(F, d, **bootstrap)",
    "crm.cause_specific(F, d, **bootstrap)",
    "crm.cause_specific(F, d, shared='z')",
    "crm.finegray(F, d, firth=True).summary()",
    "crm.cause_specific(F, d, shared='z', weights='w', firth=True).table()",
    "crm.coxph(F, d).conf_int(method='profile')",
    "crm.FineGray.from_formula(F, d).fit()",
    "crm.CoxPH.from_formula(F, d).fit()",
    "crm.CauseSpecific.from_formula(F, d).fit()",
    "crm.CoxPH.from_formula(F + ' + strata(site)', d, weights='w').fit_regularized(0.01, L1_wt=0.5)",
    "crm.CauseSpecific.from_formula(F + ' + tt(x)', d).fit_regularized(0.05)",
    "crm.treatment_effect(F, d, 'arm', T, method='ipw', cenmodel='x', weights='w')",
    "crm.treatment_effect(F, d, 'arm', T, method='gformula', estimand='att')",
    "crm.treatment_effect(F + ' + strata(centre) + cluster(family)', d, 'arm', 1, which='time_lost', cenmodel='x')",
    "crm.finegray(F, d).standardize({'arm': None, 'z': [0, 1]}, T, which='time_lost', subset=d.x > 0)",
    "crm.parametric(F, d).standardize('arm', 1, which='time_lost', data=d)",
    "crm.evaluate(lambda rows: crm.finegray(F, rows), Y, d, 1, bootstrap=10)",
    "crm.simulate.cause_specific(X, params={'x': [0.5, 0]}, censoring=0.2, entry=0.5, rng=1)",
    "crm.simulate.finegray(X, {'x': 0.5}, censoring=0.2, entry=0.5, rng=1)",
    "crm.simulate.dependent_exponential(n, censoring=0.2, rng=1)",
    "crm.planning.hazards_from_cif(0.35, 0.45, 3)",
    "crm.planning.hazards_from_km(0.5, 0.4, 3)",
    "crm.planning.event_probability(study['control'], 3, 2)",
    "crm.planning.required_events(0.5)",
    "crm.planning.solve_power(nobs=n, power=0.8, **study)",
    "crm.planning.cost_of_ignoring(0.5, **study)",
    "crm.planning.plot_power(0.5, **study)",
    "crm.planning.simulate_power(0.9, n, n_sim=3, progress=False, **study)",
]

SAVING = ["res.save(path); crm.load(path)"]
REGRESSION = [
    *SAVING,
    "res.summary().as_text()",
    "res.summary_frame()",
    "res.conf_int(), res.cov_params()",
    "res.plot()",
    "res.t_test(np.eye(len(res.params)))",
    "res.wald_test(np.eye(len(res.params)))",
    "res.wald_test_terms()",
    "res.for_maketables()",
    "res.table(univariable=True)",
]
PREDICTIONS = [
    "res.predict(d, T, failcode=1)",
    "res.get_prediction(d, T, failcode=1).summary_frame()",
    "crm.evaluate(res, Y, d, T)",
]
RISKS = [*PREDICTIONS, "res.standardize('arm', T, failcode=1).summary_frame()"]
HAZARDS = [
    *RISKS,
    "res.baseline_cumhaz()",
    "res.martingale_residuals",
    "res.schoenfeld_residuals",
    "res.score_residuals",
    "res.dfbeta",
    "res.score_test()",
    "res.test_proportional()",
]
PLAIN_HAZARDS = [
    *REGRESSION,
    "res.llnull",
    "res.scaled_schoenfeld_residuals",
    "res.plot_schoenfeld()",
    "res.get_prediction(d[:2], failcode=1).plot()",
    "res.get_prediction(d[:2], T, failcode=1, bands=True).summary_frame()",
]
OVER_TIME = ["res.effect_over_time('x', failcode=1)", "res.plot_effect('x', failcode=1)"]
SPLINES = ["res.ratio_curve('x')", "res.plot_ratio('x')", "res.test_linearity()"]
CROSS_VALIDATION = "crm.evaluate(res, Y, d, T, cv=3)"
STACKED = ["res.plot_stacked(d[:1])"]
EFFECTS = [
    *SAVING,
    "res.summary().as_text(), res.summary_frame(), res.contrast()",
    "res.balance(), res.weights, res.propensity",
    "res.plot(), res.plot_contrast(), res.plot_balance(), res.plot_overlap()",
]
PENALIZED = [
    *SAVING,
    "res.summary().as_text(), res.summary_frame()",
    "res.at('1se')",
    "res.refit()",
    "res.predict(d, T)",
    "res.baseline_cumhaz()",
    "res.plot_path()",
    "crm.evaluate(res.at(0.01), Y, d, T, cv=3)",
]
CURVES = [
    "res.incidence()",
    "res.survival()",
    "res.cumhaz()",
    "res.conditional()",
    "res.one_minus_km()",
    "res.time_lost(T)",
    "res.contrast(T)",
    "res.quantile(0.1)",
]
PLAIN_CURVES = [
    *SAVING,
    "res.time_lost()",
    "res.risk_table()",
    "res.table(T)",
    "res.gray_test()",
    "res.logrank_test()",
    "res.pepe_mori_test()",
    "res.summary().as_text()",
    "res.plot()",
    "res.plot(events=True, percent=True)",
]
STATES = [
    *SAVING,
    "res.occupation()",
    "res.time_in_state(T)",
    "res.transition_probabilities(0.25, T)",
    "res.summary().as_text()",
    "res.plot()",
]
ADDITIVE = [
    *SAVING,
    "res.cumulative()",
    "res.predict(d, T, 'cumhaz')",
    "res.test_terms()",
    "res.table()",
    "res.summary()",
    "res.plot()",
]
SCORES = [
    "res.observed_expected",
    "res.calibration_intercept, res.calibration_slope, res.calibration_test",
    "res.calibration_curve()",
    "res.net_benefit()",
]
PLAIN_SCORES = [
    *SAVING,
    *SCORES,
    "res.calibration()",
    "res.calibration_curve(method='pseudo')",
    "res.calibration_error()",
    "res.roc_curve()",
    "res.summary().as_text()",
    "res.plot()",
    "res.plot('net_benefit')",
    "res.plot('roc')",
    "res.plot('auc')",
]
TABLES = ["res.as_text()", "res.as_html()", "res.as_latex()", "res.as_csv()", "res.to_docx(path)"]

# The first arguments of a fit.
DESIGNS = {
    "plain": "'Surv(time, cause) ~ {terms}', {data}",
    "tt": "'Surv(time, cause) ~ {terms} + tt(x)', {data}",
    "strata": "'Surv(time, cause) ~ {terms} + strata(centre)', {data}",
    "many-strata": "'Surv(time, cause) ~ {terms} + strata(site)', {data}",
    "weights": "'Surv(time, cause) ~ {terms}', {data}, weights='w'",
    "clusters": "'Surv(time, cause) ~ {terms} + cluster(family)', {data}",
    "entry": "'Surv(entry, time, cause) ~ {terms}', {data}",
    "five-causes": "'Surv(time, five) ~ {terms}', {data}",
}


def fits(function, kind, steps, *, terms="x + z + arm", data="d", options="", without=(), **more):
    """A group for each of the designs that the function takes. `more` has further steps for some, by their names."""
    return [
        Group(
            f"{function}/{name}",
            kind,
            f"crm.{function}({design.format(terms=terms, data=data)}{options})",
            steps + more.get(name, []),
        )
        for name, design in DESIGNS.items()
        if name not in without
    ]


STRATA = ["strata", "many-strata"]
GROUPS = [
    Group("functions", None, None, FUNCTIONS),
    *fits("finegray", crm.FineGrayResults, HAZARDS, plain=[*PLAIN_HAZARDS, CROSS_VALIDATION], tt=OVER_TIME),
    *fits(
        "coxph",
        crm.CoxPHResults,
        [*HAZARDS, "res.concordance, res.concordance_se"],
        data="one_cause",
        plain=[*PLAIN_HAZARDS, *STACKED, "res.compare_lr_test(crm.coxph(G, one_cause))"],
        tt=OVER_TIME,
        without=["five-causes"],
    ),
    *fits(
        "cause_specific",
        crm.CauseSpecificResults,
        HAZARDS,
        plain=[*PLAIN_HAZARDS, *STACKED, CROSS_VALIDATION, "res.compare_lr_test(crm.cause_specific(G, d))"],
        tt=OVER_TIME,
    ),
    *fits("parametric", crm.ParametricResults, RISKS, plain=REGRESSION + STACKED, without=["tt", *STRATA]),
    *fits(
        "pseudo_regression",
        crm.PseudoResults,
        PREDICTIONS,
        options=", T",
        plain=REGRESSION,
        without=["weights", "entry", *STRATA],
    ),
    *fits("aalen_additive", crm.AdditiveResults, ADDITIVE, without=["tt", "weights", "clusters", *STRATA]),
    *fits("cuminc", crm.CumIncResults, CURVES, terms="arm", plain=PLAIN_CURVES, without=["tt", *STRATA]),
    Group("penalized", crm.PenalizedResults, "crm.FineGray.from_formula(F, d).fit_regularized(cv=3)", PENALIZED),
    Group("effects", crm.TreatmentEffect, "crm.treatment_effect(F, d, 'arm', T, bands=True)", EFFECTS),
    Group("finegray/factor", crm.FineGrayResults, "crm.finegray(F + ' + grade', d)", ["res.t_test_pairwise('grade')"]),
    Group("finegray/splines", crm.FineGrayResults, "crm.finegray(Y + ' ~ rcs(x, 4) + ns(z, 3) + arm', d)", SPLINES),
    Group("coxph/polynomial", crm.CoxPHResults, "crm.coxph(F + ' + I(x**2) + exp(x / 4)', d)", SPLINES),
    Group(
        "multistate",
        crm.MultiStateResults,
        "crm.multistate('Surv(start, stop, state) ~ arm', histories, id='id')",
        STATES,
    ),
    Group("evaluate", crm.Evaluation, "crm.evaluate([risks, risks**2], Y, d, T)", PLAIN_SCORES),
    Group("evaluate/weights", crm.Evaluation, "crm.evaluate(risks, G, d, T, weights='w')", SCORES),
    Group("evaluate/clusters", crm.Evaluation, "crm.evaluate(risks, Y + ' ~ cluster(family)', d, T)", SCORES),
    Group("evaluate/cenmodel", crm.Evaluation, "crm.evaluate(risks, Y, d, T, cenmodel='x + strata(centre)')", SCORES),
    Group(
        "evaluate/bootstrap",
        crm.Evaluation,
        "crm.evaluate(crm.finegray(F, d), Y, d, 1, bootstrap=10)",
        [*SCORES, "res.optimism"],
    ),
    Group(
        "prediction",
        crm.PredictionResults,
        "crm.finegray(F, d).get_prediction(d[:2], T)",
        ["res.summary_frame()", "res.plot()"],
    ),
    Group(
        "prediction/every-row",
        crm.PredictionResults,
        "crm.finegray(F, d).get_prediction(d, T)",
        ["res.summary().as_text()", "res.summary_frame(covariates=True)"],
    ),
    Group(
        "standardized",
        crm.StandardizedResults,
        "crm.finegray(F, d).standardize('arm', T)",
        ["res.summary_frame()", "res.contrast()", "res.plot()"],
    ),
    Group(
        "pool",
        crm.PooledResults,
        "crm.pool(crm.finegray(F + ' + grade', d.assign(z=np.roll(d.z, k))) for k in range(3))",
        [*REGRESSION, *RISKS, "res.standardize('arm', T).contrast()", "res.t_test_pairwise('grade')"],
    ),
    Group("table", crm.RegressionTable, "crm.finegray(F, d).table()", ["res.plot()"]),
    Group(
        "subgroups",
        crm.SubgroupResults,
        "crm.subgroups(F, d, 'arm', ['grade', 'x > 0'])",
        [*SAVING, "res.summary_frame()", "res.summary()", "res.table()", "res.plot()"],
    ),
    Group("summary", crm.Summary, "crm.finegray(F, d).summary()", TABLES),
    Group(
        "compare",
        crm.Comparison,
        "crm.compare([crm.finegray(F, d), crm.coxph(F, d)])",
        [*TABLES, "res.as_frame()", "res.summary_frame()", "res.plot()"],
    ),
]
