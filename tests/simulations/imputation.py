"""Bias and coverage after imputation by MICEData, beside complete cases: python tests/simulations/imputation.py"""

import sys

import numpy as np
import pandas as pd
from statsmodels.imputation.mice import MICEData

import crmodels as crm

N_SUBJECTS, N_IMPUTATIONS, HORIZON = 600, 5, 2
FORMULA = "Surv(time, cause) ~ x + z + u"
RATES, ON_X, ON_Z = np.array([0.15, 0.15]), np.array([0.5, -0.3]), np.array([-0.5, 0.3])
NEW = pd.DataFrame({"x": [1.0], "z": 0, "u": 0.0})


def covariates(rng, n):
    """x confounds z, and u has no effect."""
    z = rng.integers(0, 2, n)
    return pd.DataFrame({"x": rng.normal(z - 0.5), "z": z, "u": rng.normal(size=n)})


def true_risk(rows):
    rates = RATES * np.exp(np.outer(rows.x, ON_X) + np.outer(rows.z, ON_Z))
    total = rates.sum(axis=1)
    return np.mean(rates[:, 0] / total * -np.expm1(-total * HORIZON))


def with_gaps(rng, data):
    """Missing at random: x more often where z is 1 and in those who escape cause 1, and u in anyone."""
    chance = 0.1 + 0.2 * data.z + 0.25 * (data.cause != 1)
    return data.assign(x=data.x.mask(rng.random(len(data)) < chance), u=data.u.mask(rng.random(len(data)) < 0.25))


def imputations(rng, data):
    """As in docs/imputation.md. x and u are independent, so that one cycle between draws is enough."""
    hazards = crm.cuminc("Surv(time, cause) ~ 1", data).cumhaz(data.time.unique()).set_index("time")
    columns = data[["x", "z", "u"]].copy()
    for cause in (1, 2):
        columns[f"event{cause}"] = 1.0 * (data.cause == cause)
        columns[f"hazard{cause}"] = data.time.map(hazards.estimate[hazards.cause == cause])
    imputer = MICEData(columns, rng=rng)  # rng= is new in statsmodels 0.15
    for _ in range(N_IMPUTATIONS):
        imputer.update_all(1)
        yield data.assign(x=imputer.data.x.to_numpy(copy=True), u=imputer.data.u.to_numpy(copy=True))


def findings(res, truth):
    limits, found = res.conf_int(), {}
    for name in ("x:cause[1]", "z:cause[1]", "x:cause[2]"):
        found[name] = res.params[name], *limits.loc[name]
    columns = ["estimate", "lower", "upper"]
    found["risk"] = res.get_prediction(NEW, HORIZON).summary_frame().loc[0, columns]
    found["difference"] = res.standardize("z", HORIZON).contrast().loc[0, columns]
    for name, (estimate, lower, upper) in found.items():
        yield name, estimate - truth[name], upper - lower, 100.0 * (lower <= truth[name] <= upper)
    yield "test of u", np.nan, np.nan, 100.0 * (res.wald_test("u:cause[1] = 0, u:cause[2] = 0").pvalue > 0.05)


def study(rng, truth):
    effects = {"x": ON_X, "z": ON_Z}
    whole = crm.simulate.cause_specific(covariates(rng, N_SUBJECTS), RATES, effects, censoring=0.15, rng=rng)
    data = with_gaps(rng, whole)
    fits = {
        "nothing missing": crm.cause_specific(FORMULA, whole),
        "complete cases": crm.cause_specific(FORMULA, data.dropna()),
        "pooled": crm.pool(crm.cause_specific(FORMULA, each) for each in imputations(rng, data)),
    }
    return [(method, *row) for method, res in fits.items() for row in findings(res, truth)]


if __name__ == "__main__":
    generator = np.random.default_rng(1)
    everyone = covariates(generator, 1_000_000)
    true = {"x:cause[1]": ON_X[0], "z:cause[1]": ON_Z[0], "x:cause[2]": ON_X[1], "risk": true_risk(NEW)}
    true["difference"] = true_risk(everyone.assign(z=1)) - true_risk(everyone.assign(z=0))
    rows = [row for _ in range(int(sys.argv[1]) if sys.argv[1:] else 400) for row in study(generator, true)]
    table = pd.DataFrame(rows, columns=["method", "quantity", "bias", "width", "coverage"])
    by_quantity = table.groupby(["quantity", "method"], sort=False)
    print(true, by_quantity.mean().assign(sd=by_quantity.bias.std()).sort_index().round(4), sep="\n")
