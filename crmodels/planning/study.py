"""What is assumed of a planned study."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import integrate

from crmodels import simulate
from crmodels.exceptions import InputError, check_choice, check_number, warn
from crmodels.planning.rates import HazardPair, Hazards, check_study, event_probability, read_hazards


@dataclass(frozen=True)
class Exposure:
    """What the study compares, two arms or the values of a covariate, and on which hazard.

    The fields are the arguments of `solve_power`.
    """

    allocation: float | None
    sd: float | None
    r2: float
    competing_ratio: float
    target: str

    def __post_init__(self) -> None:
        check_choice("target", self.target, ["cause-specific", "subdistribution"])
        check_number("r2", self.r2, least=0, below=1)
        check_number("competing_ratio", self.competing_ratio, least=0)
        if self.continuous and self.allocation is not None:
            raise InputError("Give allocation for two arms, or sd for a continuous covariate, not both.")
        check_number("allocation", self.share, above=0, below=1)
        check_number("sd", self.spread, above=0)
        if self.competing_ratio != 1 and (self.target == "subdistribution" or self.continuous):
            raise InputError(
                "competing_ratio goes with two arms and target='cause-specific'. A subdistribution ratio already "
                "includes any effect on the competing events."
            )

    @property
    def continuous(self) -> bool:
        """Whether it is a covariate, and not two arms."""
        return self.sd is not None

    @property
    def share(self) -> float:
        """The share of subjects in the experimental arm."""
        return 0.5 if self.allocation is None else self.allocation

    @property
    def spread(self) -> float:
        """The standard deviation of the covariate, or of the arm as 0 or 1."""
        return np.sqrt(self.share * (1 - self.share)) if self.sd is None else self.sd


@dataclass(frozen=True)
class Study:
    """A study whose events follow from constant hazards and from how long it runs."""

    exposure: Exposure
    control: Hazards
    accrual: float
    followup: float
    dropout: float

    @classmethod
    def read(
        cls,
        exposure: Exposure,
        control: HazardPair | None,
        accrual: float | None,
        followup: float | None,
        dropout: float,
    ) -> "Study":
        """Check the user's arguments."""
        if control is None or accrual is None or followup is None:
            raise InputError(
                "Give control, accrual and followup. In solve_power event_prob, the share seen to have the event, "
                "can take their place."
            )
        hazards = read_hazards(control, "control")
        check_study(accrual, followup, dropout)
        return cls(exposure, hazards, accrual, followup, dropout)

    def probability(self, ratio: float) -> float:
        """The share of subjects seen to have the event. For a continuous covariate, that at its mean."""
        if self.exposure.continuous:
            return self._probability_under(self.control)
        control_events, experimental_events = self._events_by_arm(ratio)
        return control_events + experimental_events

    def check_balance(self, ratio: float) -> None:
        """Warn where the events fall between unequal arms so unlike the subjects that the formula is off."""
        if self.exposure.share == 0.5:
            return
        control_events, experimental_events = self._events_by_arm(ratio)
        information_by_arm = 1 / (1 / control_events + 1 / experimental_events)
        information_by_formula = self.exposure.spread**2 * (control_events + experimental_events)
        excess = information_by_formula / information_by_arm
        if abs(np.log(excess)) > 0.1:
            verb = "overstates" if excess > 1 else "understates"
            warn(
                f"With unequal arms and so large an effect, Schoenfeld's formula {verb} the power, by several "
                "points or more. Check the design with simulate_power."
            )

    def draw(self, ratio: float, nobs: int, rng: np.random.Generator) -> pd.DataFrame:
        """One study. `x` is the arm or the covariate; `other` has no effect, and explains `r2` of it."""
        exposure = self.exposure
        if exposure.continuous:
            x = rng.normal(0, exposure.spread, nobs)
        else:
            n_experimental = round(exposure.share * nobs)
            x = np.where(np.arange(nobs) < n_experimental, 1.0, 0.0)
        other = np.sqrt(exposure.r2) * x / exposure.spread + np.sqrt(1 - exposure.r2) * rng.normal(size=nobs)
        exog = {"x": x, "other": other}

        event, competing = self.control
        if exposure.target == "subdistribution":
            return simulate.finegray(
                exog,
                {"x": np.log(ratio)},
                p=event / (event + competing),
                rate=event + competing,
                censoring=self.dropout,
                accrual=self.accrual,
                followup=self.followup,
                rng=rng,
            )
        competing_by_row = np.where(x == 1, exposure.competing_ratio * competing, competing)
        return simulate.cause_specific(
            exog,
            [event, competing_by_row],
            {"x": [np.log(ratio), 0]},
            censoring=self.dropout,
            accrual=self.accrual,
            followup=self.followup,
            rng=rng,
        )

    def _events_by_arm(self, ratio: float) -> tuple[float, float]:
        """The events expected in the control arm and in the experimental one, for each subject of the study."""
        in_control = self._probability_under(self.control)
        if self.exposure.target == "subdistribution":
            in_experimental = self._subdistribution_probability(ratio)
        else:
            event, competing = self.control
            in_experimental = self._probability_under(Hazards(ratio * event, self.exposure.competing_ratio * competing))
        share = self.exposure.share
        return (1 - share) * in_control, share * in_experimental

    def _probability_under(self, hazards: Hazards) -> float:
        return event_probability(hazards, self.accrual, self.followup, dropout=self.dropout)

    def _subdistribution_probability(self, ratio: float) -> float:
        """∫ G dF, for the incidence F = 1 − (1 − the control arm's)^ratio and the chance G of still being followed.

        The variable of integration is F itself, which keeps the integrand within [0, 1] at any ratio.
        """
        event, competing = self.control
        total = event + competing
        end = self.accrual + self.followup

        def incidence_at(time: float) -> float:
            control_complement = (competing + event * np.exp(-total * time)) / total
            return 1 - control_complement**ratio

        def time_at(incidence: float) -> float:
            control_complement = (1 - incidence) ** (1 / ratio)
            control_survival = (total * control_complement - competing) / event
            return -np.log(max(control_survival, 1e-300)) / total

        def followed(incidence: float) -> float:
            time = time_at(incidence)
            joined_in_time = np.clip((end - time) / self.accrual, 0, 1) if self.accrual else 1
            return np.exp(-self.dropout * time) * joined_in_time

        def area(low: float, high: float) -> float:
            return integrate.quad(followed, low, high, full_output=1)[0]  # with full output, scipy does not warn

        corner = incidence_at(self.followup)  # G bends where the last to join reach the study's end
        return area(0, corner) + area(corner, incidence_at(end))


@dataclass(frozen=True)
class StudyWithKnownRisk:
    """A study in which the user says what share of subjects will be seen to have the event."""

    exposure: Exposure
    event_prob: float

    def probability(self, ratio: float) -> float:
        """That share, whatever the ratio."""
        return self.event_prob

    def check_balance(self, ratio: float) -> None:
        """Do nothing, since it is not known how the events fall between the arms."""


def read_study(
    exposure: Exposure,
    control: HazardPair | None,
    accrual: float | None,
    followup: float | None,
    dropout: float,
    event_prob: float | None,
) -> Study | StudyWithKnownRisk:
    """The study that these arguments of `solve_power` describe."""
    if event_prob is None:
        return Study.read(exposure, control, accrual, followup, dropout)
    check_number("event_prob", event_prob, above=0, most=1)
    has_hazards = any(argument is not None for argument in (control, accrual, followup))
    if has_hazards or dropout or exposure.competing_ratio != 1:
        raise InputError("event_prob takes the place of control, accrual, followup, dropout and competing_ratio.")
    return StudyWithKnownRisk(exposure, event_prob)
