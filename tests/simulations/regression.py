"""Coverage of 95% intervals and size of the proportionality test: python tests/simulations/regression.py [design]

Each design draws a sample and says how to fit it. The coefficients of x and z are 0.5 and −0.5.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import crmodels as crm

REPLICATES, N = 1000, 600
BETA = np.array([0.5, -0.5])
TIMES = np.array([0.5, 1.0, 1.5, 2.0])  # for the band; other figures are at the second
NEW = pd.DataFrame({"x": [0.5], "z": 1, "p": 0.5})
FORMULA = "Surv(time, cause) ~ x + z"


def subdistribution(d, t):
    return 1 - (1 - np.outer(d.p, 1 - np.exp(-t))) ** np.exp(d[["x", "z"]].to_numpy() @ BETA)[:, None]


def hazards(d):
    return np.column_stack([0.5 * np.exp(d[["x", "z"]] @ BETA), 0.4 * np.exp(-0.3 * d.x)])


def constant_hazards(d, t):
    rates = hazards(d)
    return rates[:, :1] / rates.sum(axis=1, keepdims=True) * (1 - np.exp(-np.outer(rates.sum(axis=1), t)))


def covariates(rng, n, **columns):
    return pd.DataFrame(
        {"x": rng.normal(size=n), "z": rng.integers(0, 2, n), "p": 0.5, "u": rng.uniform(size=n)} | columns
    )


def follow(rng, d, censoring=0.3):
    """Draw the outcome from `subdistribution`, at the quantile u."""
    params = dict(zip("xz", BETA, strict=True))
    return crm.simulate.finegray(d, params, p=d.p, uniforms=d.u, censoring=censoring, rng=rng)


def plain(rng, n):
    return follow(rng, covariates(rng, n)), FORMULA, {}


def tt(rng, n):
    return follow(rng, covariates(rng, n)), FORMULA + " + tt(x, t > 1)", {}


def three_strata(rng, n):
    return follow(rng, covariates(rng, n, p=rng.choice([0.3, 0.5, 0.7], n))), FORMULA + " + strata(p)", {}


def strata_of_three(rng, n):
    return follow(rng, covariates(rng, n, p=rng.uniform(0.3, 0.7, n // 3).repeat(3))), FORMULA + " + strata(p)", {}


def clusters(rng, n):
    family = np.arange(n) // 3
    u = special.ndtr((rng.normal(size=n // 3)[family] + rng.normal(size=n)) / np.sqrt(2))
    d = covariates(rng, n, family=family, u=u, z=rng.integers(0, 2, n // 3)[family])
    return follow(rng, d), FORMULA + " + cluster(family)", {}


def sampling_weights(rng, n):
    d = follow(rng, covariates(rng, 2 * n))
    d["w"] = 1 / np.where(d.cause == 1, 0.8, np.where(d.x > 0, 0.3, 0.5))
    return d[rng.uniform(size=len(d)) < 1 / d.w], FORMULA, {"weights": "w"}


def delayed_entry(rng, n):
    entry = rng.uniform(-1, 1, 3 * n // 2).clip(0)
    d = follow(rng, covariates(rng, 3 * n // 2)).assign(entry=entry)
    return d.query("entry < time"), "Surv(entry, time, cause) ~ x + z", {}


def cengroup(rng, n):
    d = covariates(rng, n)
    return follow(rng, d, 0.2 + 0.5 * d.z), FORMULA, {"cengroup": "z"}


def cenmodel(rng, n):
    d = covariates(rng, n)
    return follow(rng, d, 0.3 * np.exp(0.6 * d.x + 0.5 * d.z)), FORMULA, {"cenmodel": "x + z"}


def centime(rng, n):
    return follow(rng, covariates(rng, n)), FORMULA, {"centime": "centime"}


def bootstrap(rng, n):
    return (
        follow(rng, covariates(rng, n)),
        FORMULA,
        {"cov_type": "bootstrap", "cov_kwds": {"n_boot": 100, "seed": int(rng.integers(2**31))}},
    )


def cause_specific(rng, n):
    params = {"x": [BETA[0], -0.3], "z": [BETA[1], 0]}
    return crm.simulate.cause_specific(covariates(rng, n), [0.5, 0.4], params, censoring=0.3, rng=rng), FORMULA, {}


def cause_specific_delayed(rng, n):
    d = cause_specific(rng, 3 * n // 2)[0].assign(entry=rng.uniform(-1, 1, 3 * n // 2).clip(0))
    return d.query("entry < time"), "Surv(entry, time, cause) ~ x + z", {}


DESIGNS = [
    plain,
    tt,
    three_strata,
    strata_of_three,
    clusters,
    sampling_weights,
    delayed_entry,
    cengroup,
    cenmodel,
    centime,
    cause_specific,
    cause_specific_delayed,
    bootstrap,
]


def run(design, replicates):
    rng, cox = np.random.default_rng(DESIGNS.index(design)), design in (cause_specific, cause_specific_delayed)
    function, risk = (crm.cause_specific, constant_hazards) if cox else (crm.finegray, subdistribution)
    population = design(rng, 1_200_000)[0]
    effects = risk(population.assign(z=1), TIMES[1]) - risk(population.assign(z=0), TIMES[1])
    difference, curve = np.average(effects[:, 0], weights=population.get("w")), risk(NEW, TIMES)[0]
    rows = []
    for _ in range(replicates):
        data, formula, options = design(rng, N)
        res = function(formula, data, **options)
        lower, upper = res.conf_int().to_numpy()[:2].T
        row = dict(zip("xz", (lower < BETA) & (upper > BETA), strict=True))
        if design not in (strata_of_three, bootstrap):  # no baseline can be learned; as in the plain design
            table = res.get_prediction(NEW, TIMES, bands=True).summary_frame()
            contrast = res.standardize("z", TIMES[1]).contrast().iloc[0]
            row["prediction"] = table.lower[1] < curve[1] < table.upper[1]
            row["band"] = ((table.band_lower < curve) & (curve < table.band_upper)).all()
            row["difference"] = contrast.lower < difference < contrast.upper
        rows.append(row | {"size": res.test_proportional().pvalue["GLOBAL"] < 0.05})
    return (100 * pd.DataFrame(rows).mean()).round(1).to_dict()


if __name__ == "__main__":
    warnings.simplefilter("error")
    for argument in sys.argv[1:] or [design.__name__ for design in DESIGNS]:
        name, _, replicates = argument.partition("=")  # as in plain=5000
        print(name, run(globals()[name], int(replicates or REPLICATES)), flush=True)
