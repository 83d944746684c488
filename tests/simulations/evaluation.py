"""Coverage of 95% intervals for scores and for regressions on pseudo-values: python tests/simulations/evaluation.py"""

import numpy as np
import pandas as pd
from scipy import special

import crmodels as crm

REPLICATES, N, TIME = 2000, 600, 1.5
BETA = {"x": 0.5, "z": -0.5}


def draw(rng, n, censoring=(0, 0), visits=False):
    d = pd.DataFrame({"x": rng.normal(size=n), "z": rng.integers(0, 2, n)})
    d = crm.simulate.finegray(d, BETA, {"x": -0.3}, rng=rng)
    with np.errstate(divide="ignore"):
        end = rng.exponential(size=n) / np.take(censoring, d.z)
    time, end = (np.ceil(4 * t) / 4 if visits else t for t in (d.time, end))
    return d.assign(time=np.minimum(time, end), cause=d.cause * (time <= end))


def scores(d, groups):
    risks = {"both": special.expit(0.6 * (d.x - d.z) - 0.4), "x": special.expit(0.6 * d.x - 0.7)}
    ev = crm.evaluate(risks, f"Surv(time, cause) ~ {groups}", d, TIME)
    tables = {name: getattr(ev, name) for name in ("brier", "scaled_brier", "auc", "concordance", "contrasts")}
    return pd.DataFrame({name: table.iloc[-1][["estimate", "lower", "upper"]] for name, table in tables.items()})


def run(seed, censoring, groups, visits=False):
    rng, rows = np.random.default_rng(seed), []
    truth = scores(draw(rng, 2_000_000, visits=visits), "1").loc["estimate"]
    for _ in range(REPLICATES):
        found = scores(d := draw(rng, N, censoring, visits), groups)
        res = crm.pseudo_regression(
            "Surv(time, cause) ~ x + z", d, [0.5, 1, TIME], cengroup=None if groups == "1" else "z"
        )
        covered = {name: res.conf_int()[0][name] < value < res.conf_int()[1][name] for name, value in BETA.items()}
        rows.append(dict((found.loc["lower"] < truth) & (truth < found.loc["upper"])) | covered)
    return (100 * pd.DataFrame(rows).mean()).round(1).to_dict()


if __name__ == "__main__":
    print("one censoring curve", run(0, (0.4, 0.4), "1"), flush=True)
    print("censoring by group", run(1, (0.2, 0.7), "z"), flush=True)
    print("quarterly visits", run(2, (0.4, 0.4), "1", visits=True), flush=True)
