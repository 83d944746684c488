"""The smooth curve's df, optimism, and a model for censoring: python tests/simulations/validation.py [study ...]

The data follow Fine and Gray's design. True scores are worked out here, from the true risks of a large population.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, special

import crmodels as crm

Y, TIME, THRESHOLD = "Surv(time, cause)", 1.5, 0.3


def cloglog(risk):
    return np.log(-np.log1p(-risk))


def inverse_cloglog(linear):
    return -np.expm1(-np.exp(linear))


def true_risk(d, beta, p):
    return 1 - (1 - p * (1 - np.exp(-TIME))) ** np.exp(d[list(beta)].to_numpy() @ list(beta.values()))


def true_scores(risk, true):
    """What these predictions score among people whose chances of the event are `true`."""
    ranked = true[np.argsort(risk)]
    controls_below = np.cumsum(1 - ranked) - (1 - ranked) / 2
    linear = cloglog(risk.clip(max=1 - 1e-12))
    (_, slope), _ = optimize.curve_fit(lambda x, a, b: inverse_cloglog(a + b * x), linear, true, [0, 1])
    return {
        "auc": ranked @ controls_below / (ranked.sum() * (1 - ranked).sum()),
        "brier": np.mean(true * (1 - risk) ** 2 + (1 - true) * risk**2),
        "calibration_slope": slope,
        "observed_expected": true.mean() / risk.mean(),
        "net_benefit": np.mean((risk > THRESHOLD) * (true - (1 - true) * THRESHOLD / (1 - THRESHOLD))),
    }


def errors(ev, truth):
    """For each true score, the error of its estimate and whether its interval covers."""
    for name, true in truth.items():
        found = ev.net_benefit(THRESHOLD).iloc[0] if name == "net_benefit" else getattr(ev, name).iloc[-1]
        yield {"score": name, "true": true, "bias": found.estimate - true, "covers": found.lower <= true <= found.upper}


def curve(replicates=200):
    """The curve's mean distance from the true one, and the error of the ICI, in points of risk."""
    rng, beta, p, rows = np.random.default_rng(0), {"x": 0.7}, 0.2, []
    shapes = {"right": lambda x: 0.7 * x, "bent": lambda x: 0.5 * x + 0.6 * np.logaddexp(0, 3 * x) / 3 - 0.2}

    def predict(d, shape):
        return true_risk(pd.DataFrame({"x": shapes[shape](d.x)}), {"x": 1}, p)

    def draw(n):
        return crm.simulate.finegray(pd.DataFrame({"x": rng.normal(size=n)}), beta, p=p, censoring=0.3, rng=rng)

    everyone = draw(200_000)
    share = np.mean((everyone.cause == 1) & (everyone.time <= TIME))
    for events in (15, 50, 300, 1500):
        for _ in range(replicates):
            d = draw(round(events / share)).sort_values("x")
            true = true_risk(d, beta, p)
            for shape in shapes:
                risk = predict(d, shape)
                ev = crm.evaluate(risk, Y, d, TIME)
                for df in (None, 1, 2, 3, 5):
                    table = ev.calibration_curve(df)
                    at_points = np.interp(table.risk, risk, true)
                    covered = (table.lower <= at_points) & (at_points <= table.upper)
                    rows.append(
                        {"shape": shape, "events": events, "df": str(df or "default")}
                        | {
                            "distance": np.abs(np.interp(risk, table.risk, table.estimate) - true).mean(),
                            "true ICI": np.abs(risk - true).mean(),
                            "ICI bias": ev.calibration_error(df).ici[0] - np.abs(risk - true).mean(),
                            "covers": np.interp(risk, table.risk, covered).mean(),
                            "no curve": table.estimate.isna().all(),
                        }
                    )
    return (100 * pd.DataFrame(rows).groupby(["shape", "events", "df"]).mean()).round(1)


def optimism(replicates=300):
    """A model of 12 covariates, of which three matter, against what that very fit scores in the population."""
    rng, beta, p, rows = np.random.default_rng(1), {"x0": 0.5, "x1": -0.4, "x2": 0.3}, 0.35, []

    def covariates(n):
        return pd.DataFrame(rng.normal(size=(n, 12))).add_prefix("x")

    everyone = covariates(50_000)
    true = true_risk(everyone, beta, p)
    for replicate in range(replicates):
        d = crm.simulate.finegray(covariates(300), beta, p=p, censoring=0.3, rng=rng)
        res = crm.finegray(f"{Y} ~ {' + '.join(everyone)}", d)
        truth = true_scores(res.predict(everyone, [TIME]).to_numpy()[:, 0], true)
        for method, options in {"apparent": {}, "bootstrap": {"bootstrap": 50}, "cv": {"cv": 10}}.items():
            ev = crm.evaluate(res, Y, d, TIME, rng=replicate, **options)
            rows += [row | {"method": method} for row in errors(ev, truth)]
    groups = pd.DataFrame(rows).groupby(["score", "method"])
    return groups.mean().assign(mc_error=groups.bias.sem()).round(4)


def censoring(replicates=500):
    """Censoring whose hazard depends on the covariate of the risks, with two kinds of weights."""
    rng, beta, p, rows = np.random.default_rng(2), {"x": 0.7}, 0.4, []

    def covariates(n):
        return pd.DataFrame({"x": rng.normal(size=n)})

    def predict(d):
        return special.expit(0.8 * d.x.to_numpy() - 0.7)

    everyone = crm.simulate.finegray(covariates(2_000_000), beta, p=p, rng=rng)
    truth = true_scores(predict(everyone), true_risk(everyone, beta, p))
    truth["concordance"] = crm.evaluate(predict(everyone), Y, everyone, TIME).concordance.estimate[0]  # uncensored
    for log_ratio in (0.8, 1.5):
        for _ in range(replicates):
            X = covariates(1000)
            d = crm.simulate.finegray(X, beta, p=p, censoring=0.4 * np.exp(log_ratio * X.x), rng=rng)
            for weights, cenmodel in {"Kaplan-Meier": None, "cenmodel": "x"}.items():
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always", crm.DataWarning)
                    found = list(errors(crm.evaluate(predict(d), Y, d, TIME, cenmodel=cenmodel), truth))
                setting = {"log ratio": log_ratio, "weights": weights, "warns": bool(caught)}
                rows += [row | setting | {"silent miss": not row["covers"] and not caught} for row in found]
    return pd.DataFrame(rows).groupby(["log ratio", "weights", "score"]).mean().round(4)


if __name__ == "__main__":
    warnings.simplefilter("ignore", crm.DataWarning)
    studies = {study.__name__: study for study in (curve, optimism, censoring)}
    for name in sys.argv[1:] or studies:
        print(studies[name]().to_string(), flush=True)
