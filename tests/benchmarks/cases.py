"""The benchmark's data, and what we and each peer are asked to do with them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import crmodels as crm

OURS = """
import crmodels as crm
formula = "Surv(time, cause) ~ " + " + ".join(names)
delayed = formula.replace("(", "(entry, ")
"""
ARRAYS = "X, time, cause = pd.get_dummies(d[names], drop_first=True).to_numpy(float), d.time.values, d.cause.values"
FIT = "comprisk.FineGrayRegression(robust_se=True).fit(X, time=time, event=cause).se_"
CURVES = "fit = crm.cuminc('Surv(time, cause) ~ arm', d); fit.incidence(); fit.gray_test()"


@dataclass(frozen=True)
class Peer:
    """`setup` runs before the clock starts. In R the data are `d`, and the covariates also the matrix X."""

    name: str
    setup: str
    call: str
    in_r: bool = False


COMPRISK = Peer("comprisk", f"import comprisk; {ARRAYS}", FIT)  # from arrays, which are made before the clock starts
SURVIVAL = Peer(
    "survival", "import survival; f = 'Surv(time, event) ~ ' + ' + '.join(names); d['event'] = 1 * (d.cause == 1)",
    "survival.coxph(f, d)",
)  # fmt: skip
PYCMPRSK = Peer("pycmprsk", "import pycmprsk", "pycmprsk.cuminc(d.time.values, d.cause.values, d.arm.values)")
CRR_TT = Peer("cmprsk::crr", "", "cmprsk::crr(d$time, d$cause, X, X[, 1], function(t) t)", in_r=True)
# Coefficients by L-BFGS-B, and the baseline. It has no standard errors.
TAUSURV = Peer("tausurv", f"from tausurv.linear import FineGray; {ARRAYS}", "FineGray().fit(X, time, cause).coef_")
# Coefficients, the baseline, and Fine and Gray's sandwich. A missing cause means censored.
SURPYVAL = Peer(
    "surpyval",
    f"from surpyval.univariate.competing_risks import FineGray; {ARRAYS}; cause = np.where(cause, cause, np.nan)",
    "FineGray.fit(time, X, cause, event=1).standard_errors()",
)
CSC = """
suppressMessages({library(riskRegression); library(survival); library(prodlim)})
fit <- CSC(reformulate(colnames(X), "Hist(time, cause)"), d)
"""
# Each row's incidence by the product integral; with `se`, also its standard error and confidence limits.
CSC_PREDICT = Peer("riskRegression", CSC, "predict(fit, d, times = c(0.5, 1, 2), cause = 1)", in_r=True)
CSC_INTERVALS = Peer("riskRegression", CSC, "predict(fit, d, times = c(0.5, 1, 2), cause = 1, se = TRUE)", in_r=True)
ATE = Peer(
    "riskRegression::ate",
    "suppressMessages({library(riskRegression); library(survival); library(prodlim)}); d$arm <- factor(d$arm)",
    """ate(CSC(reformulate(c(colnames(X), "arm"), "Hist(time, cause)"), d),
        treatment = glm(reformulate(colnames(X), "arm"), binomial, d),
        censor = coxph(Surv(time, cause == 0) ~ arm + x0, d, x = TRUE),
        data = d, times = c(0.5, 1, 2), cause = 1, estimator = "AIPTW", verbose = FALSE)""",
    in_r=True,
)


@dataclass(frozen=True)
class Case:
    rows: int
    call: str
    peer: Peer | None = None
    data: str = "plain"
    base: str | None = None  # another of our cases, to compare with
    setup: str = ""  # runs before the clock starts


def finegray(more="", options="", formula="formula"):
    return f"crm.finegray({formula} + {more!r}, d, {options}).bse"


FITS = {
    "cs": "res = crm.cause_specific(formula, d)",
    "cs-tt": "res = crm.cause_specific(formula + '+ tt(x0)', d)",
    "fg-tt": "res = crm.finegray(formula + '+ tt(x0)', d)",
}
STEPS = {
    "predict": "res.predict(d, [0.5, 1, 2], failcode=1)",
    "standardize": "res.standardize('arm', [0.5, 1, 2], failcode=1).summary_frame()",
    "evaluate": "crm.evaluate(res, 'Surv(time, cause)', d, [0.5, 1, 2], failcode=1)",
    "intervals": "res.get_prediction(d, [0.5, 1, 2], failcode=1).summary_frame()",
}
RISKS = "risks = crm.finegray(formula, d).predict(d, [(t := d.time.quantile(0.75))])"
REPORT = "ev = crm.evaluate(risks, {!r}, d, t, {}); ev.summary(); ev.net_benefit(); ev.calibration_curve()"


def report(outcome="Surv(time, cause)", options="", data="plain"):
    """The whole validation of one model's risks at one time, with a Fine-Gray fit as its base."""
    base = "finegray-days" if data == "days" else "finegray-1M"
    return Case(M, REPORT.format(outcome, options), data=data, base=base, setup=RISKS)


def effect(method):
    return f"crm.treatment_effect(formula + '+ arm', d, 'arm', [0.5, 1, 2], method={method!r}, cenmodel='arm + x0')"


def after_fit(model, steps):
    """At two sizes, the model's fit, and each step with that fit as its base. The model also has the arm."""
    cases, with_arm = {}, "formula += ' + arm'\n"
    for size, rows in {"200k": 200_000, "1M": M}.items():
        base = f"{model}-fit-{size}"
        cases[base] = Case(rows, f"{FITS[model]}; res.bse", setup=with_arm)
        for step in steps:
            cases[f"{model}-{step}-{size}"] = Case(rows, STEPS[step], base=base, setup=with_arm + FITS[model])
    return cases


M = 1_000_000
CASES = {
    "finegray-1k": Case(1_000, finegray(), COMPRISK),
    "finegray-10k": Case(10_000, finegray(), COMPRISK),
    "finegray-100k": Case(100_000, finegray(), COMPRISK),
    "finegray-1M": Case(M, finegray(), COMPRISK),
    "finegray-10M": Case(10 * M, finegray(), base="finegray-1M"),
    "finegray-days": Case(M, finegray(), COMPRISK, "days"),
    "finegray-text": Case(M, finegray(), COMPRISK, "text"),
    "finegray-wide": Case(M, finegray(), COMPRISK, "wide"),
    "tausurv-100k": Case(100_000, finegray(), TAUSURV),
    "tausurv-1M": Case(M, finegray(), TAUSURV),
    "surpyval-100k": Case(100_000, finegray(), SURPYVAL),
    "surpyval-1M": Case(M, finegray(), SURPYVAL),
    "factor-300": Case(100_000, finegray("+ C(level)"), data="factor", base="finegray-100k"),
    "cox-1M": Case(M, "crm.coxph(formula, d).bse", SURVIVAL),
    "cox-days": Case(M, "crm.coxph(formula, d).bse", SURVIVAL, "days"),
    "curves-1M": Case(M, CURVES, PYCMPRSK),
    "curves-days": Case(M, CURVES, PYCMPRSK, "days"),
    "tt-4k": Case(4_000, finegray("+ tt(x0)"), CRR_TT),
    "tt-100k": Case(100_000, finegray("+ tt(x0)"), base="finegray-100k"),
    "tt-1M": Case(M, finegray("+ tt(x0)"), base="finegray-1M"),
    "tt-strong": Case(M, finegray("+ tt(x0)", "failcode=2"), base="finegray-1M"),
    "tt-splines": Case(M, finegray("+ tt(x0, bs(t, df=4)) + tt(x1, log(t))"), base="finegray-1M"),
    "tt-function": Case(M, finegray("+ tt(arm)", "tt=lambda x, t: np.log1p(x * t)"), base="finegray-1M"),
    "tt-cox": Case(M, "crm.coxph(formula + '+ tt(x0)', d).bse", base="cox-1M"),
    "design-100k": Case(100_000, finegray("+ strata(site) + cluster(family)", "weights='w'", "delayed"), data="design"),
    "design-1M": Case(
        M, finegray("+ strata(site) + cluster(family)", "weights='w'", "delayed"), data="design", base="design-100k"
    ),
    "intervals-500k": Case(
        M // 2, "crm.cause_specific(formula, d).get_prediction(d[:1000], np.linspace(0.1, 1, 10)).summary_frame()"
    ),
    **after_fit("cs", STEPS),
    **after_fit("cs-tt", ["predict", "standardize"]),
    **after_fit("fg-tt", ["predict", "standardize"]),
    "report-1M": report(),
    "report-days": report(data="days"),
    "report-design": report("Surv(time, cause) ~ cluster(family)", "weights='w'", "design"),
    "report-cenmodel": report(options="cenmodel='x0 + x1'"),
    "effect-base": Case(M // 2, "crm.cause_specific(formula + '+ arm', d).bse"),
    "effect-aipw": Case(M // 2, effect("aipw"), base="effect-base"),
    "effect-ipw": Case(M // 2, effect("ipw"), base="effect-base"),
    "effect-gformula": Case(M // 2, effect("gformula"), base="effect-base"),
    "effect-ate": Case(2_000, effect("aipw"), ATE),
    "csc-predict": Case(20_000, STEPS["predict"], CSC_PREDICT, setup=FITS["cs"]),
    "csc-intervals": Case(1_500, STEPS["intervals"], CSC_INTERVALS, setup=FITS["cs"]),
}


def simulate(n, kind):
    """Fine and Gray's design: 36% have cause 1, 40% cause 2, and 24% are censored."""
    rng, p = np.random.default_rng(1), 50 if kind == "wide" else 10
    data = pd.DataFrame({f"x{k}": rng.normal(size=n) for k in range(p)})
    params = pd.Series(np.resize([0.5, -0.5, 0.3, -0.3, 0.1], p) / np.sqrt(p / 5), data.columns)
    data = crm.simulate.finegray(data, dict(params), dict(-params), p=0.45, accrual=3.4, followup=0, rng=rng)
    data = data.drop(columns="centime").assign(arm=rng.integers(0, 2, n))
    if kind == "days":
        data["time"] = np.ceil(data.time * 365.25)
    if kind == "text":
        for name in ("x7", "x8", "x9"):
            data[name] = np.array(["low", "medium", "high"])[np.digitize(data[name], [-0.5, 0.5])]
    if kind == "factor":
        data["level"] = np.arange(n) * 300 // n  # in runs, so that the first rows, which warm up, have few levels
    if kind == "design":
        entry = data.time * rng.uniform(size=n) * (rng.uniform(size=n) < 0.5)
        data = data.assign(entry=entry, site=np.arange(n) // 1000, family=np.arange(n) // 4, w=rng.uniform(1, 3, n))
    return data
