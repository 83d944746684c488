"""Every estimator, with the quantities whose truth it must meet. A new estimator joins `ESTIMATORS`.

Each function takes a study, its condition and the `Truth`, and yields a name, a row with `estimate`, `lower` and
`upper`, and the true value. A test of a true hypothesis is a row that misses when it rejects.
"""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from hard.conditions import COMPETING_EFFECT, HORIZON, NEW, Condition
from scipy import optimize

import crmodels as crm

SCORES = [0.2, 0.4]  # at which the calibration curve and the net benefit are read


@dataclass(frozen=True)
class Truth:
    """True values: from the world's formulas, or by plain counting in a large population that is followed in full."""

    condition: Condition
    kind: str
    size: int = 1_000_000

    @cached_property
    def world(self):
        return self.condition.world(self.kind)

    @cached_property
    def people(self):
        d = self.condition.population(self.kind, self.size, np.random.default_rng(0))
        return d.assign(case=(d["first"] == 1) & (d.onset <= HORIZON), free=d.onset > HORIZON)

    @cached_property
    def by_group(self):
        d = self.people
        columns = {"lost": d.case * (HORIZON - d.onset), "ill": d.case & (d.death > HORIZON)}
        means = d.assign(**columns).groupby("z")[["case", "free", "lost", "ill"]].mean()
        return means.assign(cumhaz=[self._cumhaz(own) for _, own in d.groupby("z")])

    @staticmethod
    def _cumhaz(d):
        at_risk = len(d) - np.sort(d.onset).searchsorted(d.onset[d.case])
        return np.sum(1 / at_risk)

    @cached_property
    def standardized(self):
        """The difference in risk, over subjects like those who are seen."""
        d = self.condition.study(self.kind, np.random.default_rng(0), 1 + self.size // self.condition.drawn)
        one, other = (self.world.incidence(d.assign(z=z), HORIZON) for z in (1, 0))
        return np.average(one - other, weights=d.get("w"))

    @cached_property
    def scores(self):
        d = self.people
        controls = np.sort(d.score[~d.case])
        return {
            "brier": np.mean((d.case - d.score) ** 2),
            "auc": np.mean(controls.searchsorted(d.score[d.case])) / controls.size,
        }

    @cached_property
    def calibration(self):
        """From the true risks, which have less noise than the outcomes and the same least squares."""
        d = self.people[:50_000]
        risk, linear = self.world.incidence(d, HORIZON), np.log(-np.log1p(-d.score.to_numpy()))

        def line(linear, intercept, slope=1):
            return -np.expm1(-np.exp(intercept + slope * linear))

        return {
            "observed_expected": self.people.case.mean() / self.people.score.mean(),
            "calibration_intercept": optimize.curve_fit(line, linear, risk, [0])[0][0],
            "calibration_slope": optimize.curve_fit(line, linear, risk, [0, 1])[0][1],
        }

    @cached_property
    def risk_given_score(self):
        d = self.people
        nearest = {score: (d.score - score).abs().nsmallest(len(d) // 100).index for score in SCORES}
        return {score: self.world.incidence(d.loc[rows], HORIZON).mean() for score, rows in nearest.items()}

    @cached_property
    def net_benefit(self):
        d = self.people
        return {q: np.mean((d.score > q) * np.where(d.case, 1, -q / (1 - q))) for q in SCORES}


def coefficient(res, name):
    lower, upper = res.conf_int().loc[name]
    return pd.Series({"estimate": res.params[name], "lower": lower, "upper": upper})


def acceptance(pvalue):
    return pd.Series({"estimate": np.nan, "lower": 0.05 - pvalue, "upper": 1.0})


def curves(d, condition, truth):
    fit, true = crm.cuminc(condition.formula("z"), d, 1, **condition.options), truth.by_group
    yield "incidence", fit.incidence(condition.horizon).iloc[1], true.case[1]
    yield "survival", fit.survival(condition.horizon).iloc[1], true.free[1]
    yield "difference", fit.contrast(condition.horizon).iloc[0], true.case[1] - true.case[0]
    yield "time lost", fit.time_lost(condition.horizon).iloc[0], true.lost[0]


def group_test(function, d, condition, truth, **options):
    table = function(condition.formula("z"), d, failcode=1, **condition.options, **options)
    yield "size", acceptance(table.pvalue[1]), 0


def risks(res, condition, truth):
    yield (
        "risk",
        res.get_prediction(condition.new, condition.horizon).summary_frame().iloc[0],
        truth.world.incidence(NEW, HORIZON),
    )
    yield "standardised difference", res.standardize("z", condition.horizon).contrast().iloc[0], truth.standardized


def effects(res, truth, suffix=""):
    for name, value in zip("xz", truth.world.beta, strict=True):
        yield name, coefficient(res, name + suffix), value


def finegray(d, condition, truth, terms="x + z", **options):
    res = crm.finegray(condition.formula(terms), d, **condition.options, **condition.known, **options)
    yield from effects(res, truth)
    yield from risks(res, condition, truth)
    yield "proportionality", acceptance(res.test_proportional().pvalue["z"]), 0


def small_strata(d, condition, truth):
    terms = "x + z + strata(stratum)"
    yield from effects(crm.finegray(condition.formula(terms), d, **condition.options, **condition.known), truth)


def bootstrap(d, condition, truth):
    options = {"cov_type": "bootstrap", "cov_kwds": {"n_boot": 100, "seed": int(d.z.sum())}}
    yield from effects(crm.finegray(condition.formula("x + z"), d, **condition.options, **options), truth)


def coxph(d, condition, truth):
    yield from effects(crm.coxph(condition.formula("x + z"), d, ties="breslow", **condition.options), truth)


def cause_specific(d, condition, truth):
    res = crm.cause_specific(condition.formula("x + z"), d, **condition.options)
    yield from effects(res, truth, ":cause[1]")
    yield "x on the other cause", coefficient(res, "x:cause[2]"), COMPETING_EFFECT
    yield from risks(res, condition, truth)
    yield "proportionality", acceptance(res.test_proportional().pvalue["GLOBAL"]), 0


def parametric(d, condition, truth):
    res = crm.parametric(condition.formula("x + z"), d, **condition.options)
    yield from effects(res, truth, ":cause[1]")
    yield from risks(res, condition, truth)


def pseudo_regression(d, condition, truth):
    res = crm.pseudo_regression(
        condition.formula("x + z"),
        d,
        [condition.horizon / 2, condition.horizon],
        **condition.known,
        **condition.options,
    )
    yield from effects(res, truth)
    yield (
        "risk",
        res.get_prediction(condition.new, condition.horizon).summary_frame().iloc[0],
        truth.world.incidence(NEW, HORIZON),
    )


def additive(d, condition, truth):
    res, true = crm.aalen_additive(condition.formula("z"), d, **condition.options), truth.by_group.cumhaz
    table = res.cumulative(condition.horizon)
    yield "intercept", table.iloc[0], true[0]
    yield "z", table.iloc[1], true[1] - true[0]


def multistate(d, condition, truth):
    well = d.assign(start=d.get("entry", 0.0), stop=d.time, state=d.cause)
    ill = d.query("cause == 1 and time < end")
    ill = ill.assign(start=ill.time, stop=np.minimum(ill.death, ill.end), state=2 * (ill.death <= ill.end))
    fit = crm.multistate("Surv(start, stop, state) ~ z", pd.concat([well, ill]), **condition.options | {"id": "id"})
    yield "ill", fit.occupation(condition.horizon).query("state == 1").iloc[0], truth.by_group.ill[0]


def evaluation(d, condition):
    formula = condition.formula(condition.known.get("cengroup", "1"))
    cenmodel = condition.known.get("cenmodel")
    return crm.evaluate(d.score, formula, d, condition.horizon, cenmodel=cenmodel, **condition.options)


def evaluate(d, condition, truth, measures="scores"):
    ev = evaluation(d, condition)
    for name, value in getattr(truth, measures).items():
        yield name, getattr(ev, name).iloc[-1], value


def calibration_curve(d, condition, truth):
    table = evaluation(d, condition).calibration_curve(risks=SCORES)
    for _, row in table.iterrows():
        yield f"at {row.risk}", row, truth.risk_given_score[row.risk]


def net_benefit(d, condition, truth):
    table = evaluation(d, condition).net_benefit(SCORES)
    for _, row in table[:2].iterrows():
        yield f"at {row.threshold}", row, truth.net_benefit[row.threshold]


def treatment_effect(d, condition, truth, **options):
    options |= condition.options | {"cenmodel": condition.known.get("cenmodel")}
    risk, lost = (
        crm.treatment_effect(condition.formula("x + z"), d, "z", condition.horizon, which=which, **options)
        for which in ("cif", "time_lost")
    )
    true = truth.by_group
    yield "risk", risk.summary_frame().iloc[1], true.case[1]
    yield "difference", risk.contrast().iloc[0], true.case[1] - true.case[0]
    yield "time lost", lost.contrast().iloc[0], true.lost[1] - true.lost[0]


@dataclass(frozen=True)
class Estimator:
    """`kind` is the world in which its model is true. `without` names what it does not take, or assumes away.

    A slow one is run `only` in the conditions whose names match that pattern.
    """

    name: str
    run: Callable
    kind: str
    without: str = ""
    only: str = ""

    def takes(self, condition):
        has = {"entry": condition.entry, "weights": condition.chance, "clusters": condition.clusters}
        return bool(re.search(self.only, condition.name)) and not any(
            (has | condition.known).get(name) for name in self.without.split()
        )

    def trial(self, study, condition, truth):
        """A row for each quantity: its error, whether its interval misses, and whether a warning came before it."""
        rows = []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error")
            warnings.simplefilter("always", crm.DataWarning)
            warnings.simplefilter("always", crm.ConvergenceWarning)
            try:
                for name, found, true in self.run(study, condition, truth):
                    missed = not found.lower <= true <= found.upper
                    rows.append((name, found.estimate - true, found.upper - found.lower, missed, bool(caught)))
            except crm.InputError:  # a refusal is no wrong number
                rows.append(("refused", np.nan, np.nan, False, True))
        said = "; ".join(str(each.message) for each in caught)
        return pd.DataFrame(rows, columns=["quantity", "error", "width", "missed", "warned"]).assign(said=said)


SIMPLE = "weights clusters cenmodel"
ESTIMATORS = [
    Estimator("cuminc", curves, "rates", "cenmodel"),
    Estimator("gray_test", partial(group_test, crm.gray_test), "null", f"entry {SIMPLE}"),
    Estimator("logrank_test", partial(group_test, crm.logrank_test), "null", SIMPLE),
    Estimator("pepe_mori_test", partial(group_test, crm.pepe_mori_test), "null", f"entry {SIMPLE}"),
    Estimator(
        "pepe_mori_test, delta", partial(group_test, crm.pepe_mori_test, variance="delta"), "null", f"entry {SIMPLE}"
    ),
    Estimator("finegray", finegray, "risks"),
    Estimator("finegray, Efron", partial(finegray, ties="efron"), "risks"),
    Estimator(
        "finegray, tt and strata", partial(finegray, terms="x + z + tt(x) + strata(site)", ties="efron"), "risks"
    ),
    Estimator("finegray, 200 strata", small_strata, "risks", "clusters"),
    Estimator("finegray, bootstrap", bootstrap, "risks", only="Mild|Weights|clusters"),
    Estimator("finegray, Firth", partial(finegray, ties="efron", firth=True), "risks", only="Heavy|Late|1 to 3$|^50"),
    Estimator("coxph, Breslow", coxph, "rates"),
    Estimator("cause_specific", cause_specific, "rates"),
    Estimator("parametric", parametric, "rates"),
    Estimator("pseudo_regression", pseudo_regression, "risks", "entry weights cenmodel"),
    Estimator("aalen_additive", additive, "rates", SIMPLE),
    Estimator("multistate", multistate, "rates", SIMPLE),
    Estimator("evaluate", evaluate, "risks", "entry"),
    Estimator("evaluate, O/E and line", partial(evaluate, measures="calibration"), "rates", "entry"),
    Estimator("evaluate, curve", calibration_curve, "rates", "entry"),
    Estimator("evaluate, net benefit", net_benefit, "rates", "entry"),
    Estimator("treatment_effect", treatment_effect, "risks", "entry"),  # in which its Cox models are wrong
    Estimator("treatment_effect, IPW", partial(treatment_effect, method="ipw"), "rates", "entry"),
]
