"""What is assumed of a planned study."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate

from crmodels import simulate
from crmodels.exceptions import InputError, check_choice, check_number, warn
from crmodels.planning.rates import check_study, event_probability, read_hazards


@dataclass(frozen=True)
class Study:
    """The arguments of `solve_power` that describe the design."""

    control: Any
    accrual: Any
    followup: Any
    allocation: Any
    sd: Any
    r2: float
    event_prob: Any
    competing_ratio: float
    dropout: float
    target: str

    def __post_init__(self) -> None:
        check_choice("target", self.target, ["cause-specific", "subdistribution"])
        check_number("r2", self.r2, least=0, below=1)
        check_number("competing_ratio", self.competing_ratio, least=0)
        if self.sd is not None and self.allocation is not None:
            raise InputError("Give allocation for two arms, or sd for a continuous covariate, not both.")
        check_number("allocation", self.share, above=0, below=1)
        check_number("sd", self.spread, above=0)
        if self.competing_ratio != 1 and (self.target == "subdistribution" or self.sd is not None):
            raise InputError(
                "competing_ratio goes with two arms and target='cause-specific'. A subdistribution ratio already "
                "includes any effect on the competing events."
            )
        timing = self.control, self.accrual, self.followup
        if self.event_prob is not None:
            check_number("event_prob", self.event_prob, above=0, most=1)
            if any(each is not None for each in timing) or self.dropout or self.competing_ratio != 1:
                raise InputError(
                    "event_prob takes the place of control, accrual, followup, dropout and competing_ratio."
                )
        elif any(each is None for each in timing):
            raise InputError(
                "Give control, accrual and followup; or else event_prob, the share seen to have the event."
            )
        else:
            object.__setattr__(self, "control", read_hazards(self.control, "control"))
            check_study(self.accrual, self.followup, self.dropout)

    @property
    def share(self) -> float:
        """Of the experimental arm."""
        return 0.5 if self.allocation is None else self.allocation

    @property
    def spread(self) -> float:
        """The covariate's standard deviation."""
        return np.sqrt(self.share * (1 - self.share)) if self.sd is None else self.sd

    def probability(self, ratio: float) -> float:
        """The share of subjects seen to have the event. For a continuous covariate, that at its mean."""
        if self.event_prob is not None:
            return self.event_prob
        own = event_probability(self.control, self.accrual, self.followup, dropout=self.dropout)
        return own if self.sd is not None else (1 - self.share) * own + self.share * self._experimental(ratio)

    def check_balance(self, ratio: float) -> None:
        """Warn where the events fall between unequal arms so unlike the subjects that the formula is off."""
        if self.event_prob is None and self.share != 0.5:
            own = event_probability(self.control, self.accrual, self.followup, dropout=self.dropout)
            by_arm = 1 / (1 / ((1 - self.share) * own) + 1 / (self.share * self._experimental(ratio)))
            if abs(np.log(excess := self.spread**2 * self.probability(ratio) / by_arm)) > 0.1:
                verb = "overstates" if excess > 1 else "understates"
                warn(
                    f"With unequal arms and so large an effect, Schoenfeld's formula {verb} the power, by several "
                    "points or more. Check the design with simulate_power."
                )

    def _experimental(self, ratio: float) -> float:
        event, competing = self.control
        if self.target == "cause-specific":
            hazards = ratio * event, self.competing_ratio * competing
            return event_probability(hazards, self.accrual, self.followup, dropout=self.dropout)

        total, end = event + competing, self.accrual + self.followup

        def incidence(t: float) -> float:
            return 1 - ((competing + event * np.exp(-total * t)) / total) ** ratio

        def followed(quantile: float) -> float:
            """The chance of still being followed when the incidence reaches `quantile`."""
            t = -np.log(max((total * (1 - quantile) ** (1 / ratio) - competing) / event, 1e-300)) / total
            return np.exp(-self.dropout * t) * (np.clip((end - t) / self.accrual, 0, 1) if self.accrual else 1)

        bounds = 0, incidence(self.followup), incidence(end)
        return sum(integrate.quad(followed, *bounds[k : k + 2], full_output=1)[0] for k in (0, 1))

    def draw(self, ratio: float, nobs: int, rng: np.random.Generator) -> pd.DataFrame:
        """One study. `x` is the arm or the covariate; `other` has no effect, and explains `r2` of it."""
        x = 1.0 * (np.arange(nobs) < round(self.share * nobs)) if self.sd is None else rng.normal(0, self.sd, nobs)
        exog = {"x": x, "other": np.sqrt(self.r2) * x / self.spread + np.sqrt(1 - self.r2) * rng.normal(size=nobs)}
        (event, competing), effect = self.control, np.log(ratio)
        study = {"censoring": self.dropout, "accrual": self.accrual, "followup": self.followup, "rng": rng}
        if self.target == "subdistribution":
            return simulate.finegray(
                exog, {"x": effect}, p=event / (event + competing), rate=event + competing, **study
            )
        competing = np.where(x == 1, self.competing_ratio * competing, competing)
        return simulate.cause_specific(exog, [event, competing], {"x": [effect, 0]}, **study)
