"""How far penalised fits' risks are from the true ones: python tests/simulations/lasso_risks.py [replicates]

A study has 300 subjects and 40 correlated covariates, of which five matter. The penalty is from five folds.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import crmodels as crm

TIME, P = 1.0, 0.4
EFFECTS = np.array([0.5, -0.5, 0.4, -0.3, 0.3])
DESIGNS = {"Mild": (1, 0), "Strong effects": (3, 0), "Four times by the horizon": (1, TIME / 4)}  # factor, rounding
FITS = {
    "No penalty": lambda model: model.fit(),
    "Lasso": lambda model: model.fit_regularized(cv=5),
    "Ridge": lambda model: model.fit_regularized(L1_wt=0, cv=5),
}


def covariates(n, rng):
    return np.sqrt(0.7) * rng.normal(size=(n, 40)) + np.sqrt(0.3) * rng.normal(size=(n, 1))


def trial(factor, unit, everyone, rng):
    X = covariates(300, rng)
    d = crm.simulate.finegray({"x": X[:, :5] @ EFFECTS}, {"x": factor}, p=P, censoring=0.3, rng=rng)
    time = np.ceil(d.time / unit) * unit if unit else d.time
    model = crm.FineGray(time, X, d.cause, ties="efron")
    true_linear = factor * everyone[:, :5] @ EFFECTS
    true = 1 - (1 - P * (1 - np.exp(-TIME))) ** np.exp(true_linear)
    for name, fit in FITS.items():
        res = fit(model)
        risk, linear = res.predict(everyone, TIME)[TIME], everyone @ res.params
        slope = np.cov(true_linear, linear)[0, 1] / linear.var() if linear.any() else np.nan
        yield {"fit": name, "distance": 100 * np.abs(risk - true).mean(), "slope": slope}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    everyone, replicates = covariates(5000, rng), int(sys.argv[1]) if sys.argv[1:] else 50
    rows = [
        row | {"design": name}
        for name, design in DESIGNS.items()
        for _ in range(replicates)
        for row in trial(*design, everyone, rng)
    ]
    print(pd.DataFrame(rows).groupby(["design", "fit"], sort=False).median().round(2))
