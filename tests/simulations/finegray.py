"""Coverage of Fine-Gray's 95% intervals where R gives no reference: python tests/simulations/finegray.py"""

import numpy as np
import pandas as pd

import crmodels as crm

REPLICATES, N = 2000, 400
BETA = np.array([0.5, -0.5])


def cohort(rng, n, censoring_by_z=False, stratified=False):
    """F₁(t | x) = 1 − (1 − p (1 − exp(−t))) ** exp(x'β), with p set by the stratum."""
    d = pd.DataFrame({"x": rng.normal(size=n), "z": rng.integers(0, 2, n), "s": rng.integers(0, 3, n)})
    p, risk, u = 0.3 + 0.15 * d.s * stratified, np.exp(d[["x", "z"]] @ BETA), rng.uniform(size=n)
    reached = (1 - (1 - u) ** (1 / risk)) / p
    first = reached < 1
    time = np.where(first, -np.log1p(-reached.where(first, 0)), rng.exponential(size=n))
    censoring = rng.exponential(1 / (0.3 + 0.7 * d.z * censoring_by_z))
    return d.assign(time=np.minimum(time, censoring), cause=np.where(censoring < time, 0, 2 - first))


def plain(rng):
    return crm.finegray("Surv(time, cause) ~ x + z", cohort(rng, N))


def censoring_groups(rng):
    return crm.finegray("Surv(time, cause) ~ x + z", cohort(rng, N, censoring_by_z=True), cengroup="z")


def strata(rng):
    return crm.finegray("Surv(time, cause) ~ x + z + strata(s)", cohort(rng, N, stratified=True))


def sampling_weights(rng):
    d = cohort(rng, 2 * N)
    chance = np.where(d.cause == 1, 0.9, np.where(d.x > 0, 0.3, 0.6))
    return crm.finegray("Surv(time, cause) ~ x + z", d, weights=1 / chance, subset=rng.uniform(size=len(d)) < chance)


if __name__ == "__main__":
    for seed, design in enumerate([plain, censoring_groups, strata, sampling_weights]):
        rng = np.random.default_rng(seed)
        limits = np.array([design(rng).conf_int() for _ in range(REPLICATES)])
        print(design.__name__, 100 * np.mean((limits[..., 0] < BETA) & (limits[..., 1] > BETA), axis=0), flush=True)
