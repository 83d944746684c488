"""Size of the tests and coverage of the curves' 95% intervals: python tests/simulations/curves.py"""

import warnings
from functools import partial

import numpy as np

import crmodels as crm

REPLICATES = 2000
FORMULA = "Surv(time, cause) ~ group"


def cohort(rng, sizes, censoring=(0.3, 0.3), tied=False):
    """Both groups have the hazards 0.5 and 0.5."""
    group = np.repeat([0, 1], sizes)
    data = crm.simulate.cause_specific({"group": group}, [0.5, 0.5], censoring=np.take(censoring, group), rng=rng)
    if tied:  # seen at quarterly visits, and censored only at a visit
        events, visit = crm.simulate.cause_specific(group.size, [0.5, 0.5], rng=rng), np.ceil(4 * data.centime) / 4
        data["time"], data["cause"] = (
            np.ceil(4 * np.minimum(events.time, visit)) / 4,
            events.cause * (events.time <= visit),
        )
    return data


def size(rng, **design):
    rejected = []
    for _ in range(REPLICATES):
        fit = crm.cuminc(FORMULA, cohort(rng, **design), failcode=1)
        tests = (
            fit.pepe_mori_test("conditional"),
            fit.pepe_mori_test(),
            fit.pepe_mori_test(variance="delta"),
            fit.gray_test(),
        )
        rejected.append([test.pvalue[1] < 0.05 for test in tests])
    return dict(
        zip(["conditional", "published", "delta", "Gray"], np.round(100 * np.mean(rejected, axis=0), 1), strict=True)
    )


def plain(rng):
    return crm.cuminc(FORMULA, cohort(rng, (200, 200)), failcode=1)


def delayed(rng):
    data = cohort(rng, (300, 300)).assign(entry=rng.uniform(-0.5, 1, 600).clip(0))
    return crm.cuminc("Surv(entry, time, cause) ~ group", data.query("entry < time"), failcode=1)


def weighted_clusters(rng):
    """150 families of four, half of whom share their outcome; sampled with a chance that depends on it."""
    data, family = cohort(rng, (300, 300)), np.arange(600) % 150
    shared = rng.uniform(size=600) < 0.5
    data.loc[shared, ["time", "cause"]] = cohort(rng, (150, 0)).loc[family[shared], ["time", "cause"]].to_numpy()
    chance = np.where(data.cause == 1, 0.9, 0.6)
    chosen = rng.uniform(size=600) < chance
    return crm.cuminc(FORMULA + " + cluster(family)", data.assign(family=family), 1, weights=1 / chance, subset=chosen)


def coverage(rng, design):
    f = (1 - np.exp(-1)) / 2
    truth = {"incidence": f, "conditional": f / (1 - f), "time_lost": 0.5 - f, "contrast": 0}
    covered = []
    for _ in range(REPLICATES):
        fit = design(rng)
        rows = [getattr(fit, name)(1).iloc[0] for name in truth]
        rows += [fit.contrast(1, "ratio").iloc[0], fit.quantile(0.2).iloc[0]]
        values = [*truth.values(), 1, -np.log(0.6)]
        covered.append([row.lower <= value and not row.upper < value for row, value in zip(rows, values, strict=True)])
    return dict(zip([*truth, "ratio", "quantile"], np.round(100 * np.mean(covered, axis=0), 1), strict=True))


if __name__ == "__main__":
    warnings.simplefilter("ignore", crm.DataWarning)  # a risk set may empty in the tail
    runs = {
        "50 + 50": partial(size, sizes=(50, 50)),
        "200 + 200": partial(size, sizes=(200, 200)),
        "100 + 300, unequal censoring": partial(size, sizes=(100, 300), censoring=(0.2, 0.8)),
        "200 + 200, tied": partial(size, sizes=(200, 200), tied=True),
        **{design.__name__: partial(coverage, design=design) for design in (plain, delayed, weighted_clusters)},
    }
    for seed, (name, run) in enumerate(runs.items()):
        print(name, {key: float(value) for key, value in run(np.random.default_rng(seed)).items()}, flush=True)
