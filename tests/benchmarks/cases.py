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
    """`setup` is None for R, where the covariates are the matrix X."""

    name: str
    setup: str | None
    call: str


COMPRISK = Peer("comprisk", f"import comprisk; {ARRAYS}", FIT)  # from arrays, which are made before the clock starts
SURVIVAL = Peer(
    "survival", "import survival; f = 'Surv(time, event) ~ ' + ' + '.join(names); d['event'] = 1 * (d.cause == 1)",
    "survival.coxph(f, d)",
)  # fmt: skip
PYCMPRSK = Peer("pycmprsk", "import pycmprsk", "pycmprsk.cuminc(d.time.values, d.cause.values, d.arm.values)")
CRR_TT = Peer("cmprsk::crr", None, "cmprsk::crr(d$time, d$cause, X, X[, 1], function(t) t)")


@dataclass(frozen=True)
class Case:
    rows: int
    call: str
    peer: Peer | None = None
    data: str = "plain"
    base: str | None = None  # another of our cases, to compare with


def finegray(more="", options="", formula="formula"):
    return f"crm.finegray({formula} + {more!r}, d, {options}).bse"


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
    if kind == "design":
        entry = data.time * rng.uniform(size=n) * (rng.uniform(size=n) < 0.5)
        data = data.assign(entry=entry, site=np.arange(n) // 1000, family=np.arange(n) // 4, w=rng.uniform(1, 3, n))
    return data
