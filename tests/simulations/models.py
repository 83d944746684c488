"""Coverage of 95% intervals that the hard conditions leave out: python tests/simulations/models.py"""

import warnings

import numpy as np
import pandas as pd
from scipy import integrate, linalg

import crmodels as crm

REPLICATES, N = 2000, 500
RATES = np.array([[-0.7, 0.5, 0.2], [0.4, -1.0, 0.6], [0, 0, 0]])  # between well, ill and dead


def covers(table, truth):
    return bool(table.lower.iloc[-1] < truth < table.upper.iloc[-1])


def weibull_risk(x, t):
    a, b = 0.3 * np.exp(0.5 * x), 0.4 * np.exp(-0.3 * x)
    return integrate.quad(lambda s: 1.5 * a * s**0.5 * np.exp(-a * s**1.5 - b * s**0.8), 0, t)[0]


def parametric(rng):
    exog, study = {"x": rng.integers(0, 2, N)}, {"censoring": 0.2, "followup": 2, "entry": (-1, 0.5), "rng": rng}
    data = crm.simulate.cause_specific(exog, [0.3, 0.4], {"x": [0.5, -0.3]}, shape=[1.5, 0.8], **study)
    res = crm.parametric("Surv(entry, time, cause) ~ x", data)
    return {
        "risk": covers(res.get_prediction({"x": 1}, 1).summary_frame(), weibull_risk(1, 1)),
        "risk beyond follow-up": covers(res.get_prediction({"x": 1}, 4).summary_frame(), weibull_risk(1, 4)),
        "hazard": covers(res.get_prediction({"x": 0}, 1, "hazard").summary_frame(), 0.45),
        "difference": covers(res.standardize("x", 1).contrast(), weibull_risk(1, 1) - weibull_risk(0, 1)),
    }


def additive(rng):
    exog = {"null": rng.normal(size=N), "x": rng.uniform(size=N)}
    data = crm.simulate.cause_specific(exog, [0.3 + 0.5 * exog["x"], 0.3], censoring=0.2, entry=(-1, 1), rng=rng)
    res = crm.aalen_additive("Surv(entry, time, cause) ~ null + x", data)
    return {"cumulative": covers(res.cumulative(1.5), 0.75), "size": res.test_terms().pvalue["null"] < 0.05}


def multistate(rng):
    rows, now = [], pd.DataFrame({"id": np.arange(N), "start": 0.0, "state": 0, "end": rng.uniform(1, 4, N)})
    while len(now):
        stop = now.start + rng.exponential(-1 / np.diag(RATES)[now.state])
        dies = rng.uniform(size=len(now)) < -RATES[now.state, 2] / np.diag(RATES)[now.state]
        to = np.where(stop > now.end, -1, np.where(dies, 2, 1 - now.state))
        rows.append(now.assign(stop=np.minimum(stop, now.end), to=to))
        now = now.assign(start=stop, state=to)[np.isin(to, [0, 1])]
    fit = crm.multistate("Surv(start, stop, to) ~ 1", pd.concat(rows), id="id", initial=0, cencode=-1)
    spent = integrate.quad(lambda t: linalg.expm(RATES * t)[0, 1], 0, 2.5)[0]
    return {
        "occupation": covers(fit.occupation(2.5).query("state == 1"), linalg.expm(2.5 * RATES)[0, 1]),
        "transition": covers(fit.transition_probabilities(1, 2.5).query("state == 0"), linalg.expm(1.5 * RATES)[1, 0]),
        "time in state": covers(fit.time_in_state(2.5).query("state == 1"), spent),
    }


def bands(rng):
    data = crm.simulate.finegray(N, {"x": 0.5}, censoring=0.3, rng=rng)
    times, found = np.array([0.5, 1.0, 1.5, 2.0]), {}
    truth = 1 - (0.5 + 0.5 * np.exp(-times)) ** np.exp(0.25)
    for name, options in {"band": {}, "with centime": {"centime": "centime"}}.items():
        res = crm.finegray("Surv(time, cause) ~ x", data, **options)
        table = res.get_prediction({"x": 0.5}, times, bands=True).summary_frame()
        found[name] = ((table.band_lower < truth) & (truth < table.band_upper)).all()
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", crm.DataWarning)  # a risk set may empty in the tail
    for seed, design in enumerate((parametric, additive, multistate, bands)):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame([design(rng) for _ in range(REPLICATES)])
        print(design.__name__, (100 * table.mean()).round(1).to_dict(), flush=True)
