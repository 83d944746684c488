"""Worlds whose truth is known, and the hard conditions under which a study sees them.

A world gives each subject a first event. A condition sets its parameters, and decides who is seen and for how long.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

HORIZON = 2.0
NEW = {"x": 0.5, "z": 0, "site": 0}  # whose risk is predicted
END = 6.0  # of every study
COMPETING_EFFECT = -0.3  # of x


@dataclass(frozen=True)
class World:
    """Two causes, a normal covariate x and a binary one z. `beta` has their effects on cause 1.

    In the "rates" world the cause-specific hazards are constant and proportional. In the "risks" world the
    subdistribution hazards are proportional. In the "null" world the rates do not depend on z.
    """

    kind: str
    beta: np.ndarray
    rate: float

    def hazards(self, d):
        return self.rate * np.exp(self.linear(d)), 0.2 * np.exp(COMPETING_EFFECT * np.asarray(d["x"]))

    def linear(self, d):
        return self.beta[0] * np.asarray(d["x"]) + self.beta[1] * np.asarray(d["z"]) * (self.kind != "null")

    def incidence(self, d, t):
        if self.kind == "risks":
            return 1 - (1 - 2 * self.rate * (1 - np.exp(-t / 2))) ** np.exp(self.linear(d))
        own, other = self.hazards(d)
        return own / (own + other) * (1 - np.exp(-t * (own + other)))

    def events(self, d, quantile, rng):
        """The time and cause of the first event. Cause 1 comes at that `quantile` of its distribution."""
        own, other = self.hazards(d)
        competing = rng.exponential(1 / other)
        if self.kind == "risks":
            reached = -np.expm1(np.log1p(-quantile) / np.exp(self.linear(d))) / (2 * self.rate)
            with np.errstate(invalid="ignore"):
                return np.where(reached < 1, -2 * np.log1p(-reached), competing), np.where(reached < 1, 1, 2)
        time = -np.log1p(-quantile) / own
        return np.minimum(time, competing), np.where(time < competing, 1, 2)


@dataclass(frozen=True)
class Condition:
    """How a study of about 600 subjects is made hard. The functions take the subjects and a generator.

    Attributes
    ----------
    censoring : callable
        When each subject's follow-up would end.
    entry, chance : callable, optional
        When each would enter, and the chance of being sampled.
    clusters : list, optional
        The shares of the clusters, whose members have the same z and correlated times.
    visits : bool
        Whether all that happens is seen only at the end of its year.
    known : dict
        What the analyst knows of censoring: the groups in which it differs, or the covariates on which it depends.
    drawn : int
        The subjects drawn, before some go unseen.
    """

    name: str
    censoring: Callable = lambda d, rng: rng.exponential(7, len(d))
    entry: Callable | None = None
    chance: Callable | None = None
    clusters: list | None = None
    visits: bool = False
    beta: tuple = (0.5, -0.5)
    rate: float = 0.25
    known: dict = field(default_factory=dict)
    drawn: int = 600
    # How the study is written down, which must change nothing.
    rows: dict = field(default_factory=dict)
    time_unit: float = 1.0
    recode: Callable = lambda x: x

    def world(self, kind):
        return World(kind, np.array(self.beta), self.rate)

    def population(self, kind, n, rng, dependent=False):
        """Subjects with all that will happen to them. After cause 1 they are ill, and die at the rate 0.5."""
        d = pd.DataFrame({"id": np.arange(n), "x": rng.normal(size=n), "z": rng.integers(0, 2, n)})
        d["site"], normal = rng.integers(0, 3, n), rng.normal(size=n)
        if dependent:
            d["centre"] = rng.choice(len(self.clusters), n, p=np.divide(self.clusters, sum(self.clusters)))
            d["z"] = (d.centre + rng.integers(2)) % 2
            normal = np.sqrt(0.1) * rng.normal(size=len(self.clusters))[d.centre] + np.sqrt(0.9) * normal
        d["stratum"], d["score"] = d.id % 200, special.expit(0.6 * (d.x - d.z) - 0.7)  # a risk to evaluate
        time, d["first"] = self.world(kind).events(d, special.ndtr(normal), rng)
        d["onset"] = self.seen(time)
        d["death"] = d.onset + (d["first"] == 1) * self.seen(rng.exponential(2, n))
        return d

    def study(self, kind, rng, scale=1):
        """What is observed, in a study of `scale` times the usual size."""
        d = self.population(kind, scale * self.drawn, rng, dependent=self.clusters is not None)
        d["end"] = self.seen(np.minimum(self.censoring(d, rng), END))
        d["time"], d["cause"] = np.minimum(d.onset, d.end), d["first"] * (d.onset <= d.end)
        if self.entry:
            d = d.assign(entry=self.entry(d, rng)).query("entry < time")
        if self.chance:
            d = d.assign(w=1 / self.chance(d, rng))
            d = d[rng.uniform(size=len(d)) < 1 / d.w]
        return d

    def seen(self, times):
        return np.ceil(times) if self.visits else times

    def formula(self, terms):
        left = "Surv(entry, time, cause)" if self.entry or "id" in self.rows else "Surv(time, cause)"
        return f"{left} ~ {terms}" + " + cluster(centre)" * (self.clusters is not None)

    @property
    def options(self):
        return self.rows | ({"weights": "w"} if self.chance else {})

    @property
    def horizon(self):
        return HORIZON * self.time_unit

    @property
    def new(self):
        return NEW | {"x": self.recode(NEW["x"])}


def closing(d, rng):
    return np.minimum(rng.exponential(7, len(d)), np.where(d.z, 2.2, END))


CONDITIONS = [
    Condition("Mild"),
    Condition("Whole years", visits=True),
    Condition("A group closes early", closing, known={"cengroup": "z"}),
    Condition("The same, unannounced", closing),
    Condition(
        "Heavy censoring, by group", lambda d, rng: rng.exponential(1 / (0.4 + 0.6 * d.z)), known={"cengroup": "z"}
    ),
    Condition("Censoring by covariate", lambda d, rng: rng.exponential(5 * np.exp(-d.x)), known={"cenmodel": "x"}),
    Condition("Whole years, strong effects", visits=True, beta=(2.0, -2.0)),
    Condition("Strong effects", beta=(2.0, -2.0)),
    Condition("A rare cause", rate=0.012),
    Condition("Late entry", entry=lambda d, rng: rng.uniform(-1, 3, len(d)).clip(0), drawn=1000),
    Condition("Thin early risk sets", entry=lambda d, rng: 4 * np.sqrt(rng.uniform(size=len(d))), drawn=2500),
    Condition(
        "Weights of 1 to 3", chance=lambda d, rng: np.where(d.cause == 1, 0.9, 0.35 + 0.2 * (d.x > 0)), drawn=1000
    ),
    Condition("Weights of 1 to 1,000", chance=lambda d, rng: 1e-3 ** rng.uniform(size=len(d)), drawn=4200),
    Condition("50 clusters", clusters=[1] * 50),
    Condition("Ten unequal clusters", clusters=[1.4**k for k in range(10)]),
]
