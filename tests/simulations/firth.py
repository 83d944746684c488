"""Bias and coverage with and without Firth's correction: python tests/simulations/firth.py [replicates] [setting]

Each study has a binary z, whose effect is followed, and a normal x. One without two events is drawn again.
"""

import sys
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import crmodels as crm


@dataclass
class Setting:
    """`rate` is cause 1's hazard, or for Fine-Gray its final incidence. `exposed` is the share that has z = 1."""

    fit: object
    name: str
    n: int
    rate: float
    effect: float
    exposed: float = 0.5
    censoring: float = 0.2
    design: str = ""
    options: dict = field(default_factory=dict)

    def draw(self, rng):
        exog = pd.DataFrame({"z": (np.arange(self.n) < self.exposed * self.n) * 1, "x": rng.normal(size=self.n)})
        follow_up = {"censoring": self.censoring, "entry": 1.0 if self.design == "entry" else None, "rng": rng}
        if self.fit is crm.finegray:
            data = crm.simulate.finegray(exog, {"z": self.effect, "x": 0.5}, {"z": 0.5}, p=self.rate, **follow_up)
        else:
            effects = {"z": [self.effect, 0.5], "x": [0.5, 0.5]}
            data = crm.simulate.cause_specific(exog, [self.rate, 0.5], effects, **follow_up)
        if self.design == "weights":  # those with a low x are sampled one time in four
            data = data.assign(w=np.where(data.x < 0, 4.0, 1.0))
            data = data[rng.random(len(data)) < 1 / data.w]
        if self.design == "propensity":
            data["w"] = np.where(data.z, 1 / self.exposed, 1 / (1 - self.exposed))
        if self.design == "clusters":  # of three identical subjects
            data = pd.concat([data.assign(family=data.index)] * 3, ignore_index=True)
        return data if (data.cause == 1).sum() >= 2 else self.draw(rng)

    def study(self, rng):
        data = self.draw(rng)
        left = "Surv(entry, time, cause)" if self.design == "entry" else "Surv(time, cause)"
        formula = f"{left} ~ z + x" + " + cluster(family)" * (self.design == "clusters")
        name = "z:cause[1]" if self.fit is crm.cause_specific else "z"
        try:
            plain, firth = (self.fit(formula, data, firth=firth, **self.options) for firth in (False, True))
        except crm.InputError:  # a risk set empties under delayed entry
            return self.study(rng)

        def covers(res, method):
            [[lower, upper]] = res.conf_int(cols=[name], method=method).to_numpy()
            return np.nan if np.isnan(lower + upper) else 100.0 * (lower < self.effect < upper)

        return {
            "events": (data.cause == 1).sum(),
            "separated": 100.0 * (not plain.converged),
            "bias": plain.params[name] - self.effect if plain.converged else np.nan,
            "Wald": covers(plain, "wald"),
            "profile": covers(plain, "profile") if plain.converged or plain.cov_type == "nonrobust" else np.nan,
            "Firth bias": firth.params[name] - self.effect,
            "Firth Wald": covers(firth, "wald"),
            "Firth profile": covers(firth, "profile"),
            "if finite": covers(firth, "profile") if plain.converged else np.nan,
            "Firth failed": 100.0 * np.isnan(covers(firth, "profile")),
        }


SETTINGS = [
    Setting(crm.coxph, "small", 30, 0.5, 1.0),
    Setting(crm.coxph, "separation", 100, 0.15, -1.5, exposed=0.3),
    Setting(crm.coxph, "clusters", 100, 0.15, -1.0, exposed=0.3, design="clusters"),
    Setting(crm.coxph, "propensity weights", 200, 0.15, -0.5, 0.1, design="propensity", options={"weights": "w"}),
    Setting(crm.cause_specific, "shared x", 60, 0.1, 1.5, options={"shared": "x"}),
    Setting(crm.finegray, "small", 30, 0.4, 1.0),
    Setting(crm.finegray, "rare events", 300, 0.015, 1.0),
    Setting(crm.finegray, "separation", 100, 0.2, -1.5, exposed=0.3),
    Setting(crm.finegray, "heavy censoring", 100, 0.3, 1.0, censoring=4.0),
    Setting(crm.finegray, "delayed entry", 150, 0.2, 1.0, design="entry"),
    Setting(crm.finegray, "sampling weights", 200, 0.2, -1.0, exposed=0.3, design="weights", options={"weights": "w"}),
    Setting(crm.finegray, "large", 1000, 0.3, 1.0, censoring=1.0),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    print("The ordinary fits' figures leave out the studies in which they give no number.")
    chosen = [setting for setting in SETTINGS if sys.argv[2:] in ([], [setting.name])]
    for setting in chosen:
        generator = np.random.default_rng(1)
        studies = pd.DataFrame([setting.study(generator) for _ in range(replicates)])
        figures = ", ".join(f"{name} {mean:.2f}" for name, mean in studies.mean().items())
        print(f"{setting.fit.__name__}, {setting.name}: {figures}", flush=True)
