"""A treatment's effect when some models are wrong: python tests/simulations/double_robustness.py [replicates]

The arm, both causes and censoring all depend on x and on its square. A wrong model leaves the square out, or for
censoring has only the arm. The effect is the difference in the risk of cause 1 by time 1.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import crmodels as crm

N, TIMES = 1000, np.linspace(0.25, 1, 6)
RIGHT, WRONG = "x + I(x**2)", "x"
MODELS = {  # outcome, propensity, censoring
    "All right": (RIGHT, RIGHT, RIGHT),
    "Outcome wrong": (WRONG, RIGHT, RIGHT),
    "Propensity and censoring wrong": (RIGHT, WRONG, None),
    "All wrong": (WRONG, WRONG, None),
}


def chance(x):
    return special.expit(0.5 * x + 0.7 * (x**2 - 1))


def hazards(x, arm):
    return 0.4 * np.exp(0.4 * x + 0.6 * (x**2 - 1) - 0.5 * arm), 0.3 * np.exp(-0.3 * x + 0.3 * arm)


def study(rng):
    x = rng.uniform(-1.7, 1.7, N)
    arm = 1 * (rng.uniform(size=N) < chance(x))
    times = [rng.exponential(1 / rate) for rate in (0.4 * np.exp(0.3 * x + 0.4 * (x**2 - 1)), *hazards(x, arm))]
    return pd.DataFrame({"x": x, "arm": arm, "time": np.min(times, axis=0), "cause": np.argmin(times, axis=0)})


def true_differences(estimand):
    x = np.linspace(-1.7, 1.7, 20_001)[:, None]
    untreated, treated = (a / (a + b) * -np.expm1(-(a + b) * TIMES) for a, b in (hazards(x, 0), hazards(x, 1)))
    return np.average(treated - untreated, axis=0, weights=chance(x[:, 0]) if estimand == "att" else None)


def trial(d, truths):
    for name, (outcome, propensity, cenmodel) in MODELS.items():
        for method, estimand in [("gformula", "ate"), ("ipw", "ate"), ("aipw", "ate"), ("aipw", "att")]:
            options = {"method": method, "estimand": estimand, "propensity": propensity, "cenmodel": cenmodel}
            effect = crm.treatment_effect(
                f"Surv(time, cause) ~ arm + {outcome}", d, "arm", TIMES, bands=True, **options
            )
            table, true = effect.contrast(), truths[estimand]
            yield {
                "models": name,
                "estimator": f"{method}, {estimand}",
                "bias": (table.estimate - true).iloc[-1],
                "se": table.se.iloc[-1],
                "covers": 100 * ((table.lower <= true) & (true <= table.upper)).iloc[-1],
                "band": 100 * ((table.band_lower <= true) & (true <= table.band_upper)).all(),
            }


if __name__ == "__main__":
    warnings.simplefilter("ignore", crm.DataWarning)
    rng, truths = np.random.default_rng(0), {estimand: true_differences(estimand) for estimand in ("ate", "att")}
    rows = [row for _ in range(int(sys.argv[1]) if sys.argv[1:] else 400) for row in trial(study(rng), truths)]
    groups = pd.DataFrame(rows).groupby(["models", "estimator"], sort=False)
    print({estimand: round(true[-1], 4) for estimand, true in truths.items()})
    print(groups.mean().assign(sd=groups.bias.std()).round(4).to_string())
