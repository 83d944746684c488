"""Coverage of a ratio curve's band, and the size of the test of linearity: python tests/simulations/splines.py"""

import numpy as np
import pandas as pd

import crmodels as crm

REPLICATES = 2000
VALUES = np.array([-1.5, -0.5, 0.5, 1.5])


def bent(x):
    """A natural cubic spline with knots at −1, 0 and 1."""
    return -0.3 * x + 0.15 * (np.maximum(x + 1, 0) ** 3 - 2 * np.maximum(x, 0) ** 3 + np.maximum(x - 1, 0) ** 3)


def study(rng, fit, n):
    """x has a bent effect, and z a straight one."""
    exog = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "arm": rng.integers(0, 2, n)})
    exog["bent"], effects = bent(exog.x), {"bent": 1, "z": 0.4}
    if fit is crm.finegray:
        data = crm.simulate.finegray(exog, effects, censoring=0.2, rng=rng)
    else:
        by_cause = {name: [effect, 0] for name, effect in effects.items()}
        data = crm.simulate.cause_specific(exog, [0.3, 0.3], by_cause, censoring=0.2, rng=rng)
    res = fit("Surv(time, cause) ~ rcs(x, knots=[-1, 0, 1]) + ns(z, 3) * arm", data)
    curve, truth = res.ratio_curve("x", VALUES, 0), np.exp(bent(VALUES) - bent(0))
    covers = (curve.lower < truth) & (truth < curve.upper)
    rejects = res.test_linearity().pvalue < 0.05
    return {f"covers at {x}": hit for x, hit in zip(VALUES, covers, strict=True)} | dict(rejects.add_prefix("rejects "))


if __name__ == "__main__":
    for model, n in [(crm.coxph, 600), (crm.finegray, 600), (crm.finegray, 3000)]:
        generator = np.random.default_rng(1)
        studies = pd.DataFrame([study(generator, model, n) for _ in range(REPLICATES)])
        print(f"{model.__name__}, {n} subjects", (100 * studies.mean()).round(1).to_string(), sep="\n")
