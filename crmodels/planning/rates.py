"""Constant hazards from published curves, and the chance that a study sees the event."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from crmodels.exceptions import InputError, check_number, user_facing


class Hazards(NamedTuple):
    """Constant cause-specific hazards, per unit of time.

    Attributes
    ----------
    event, competing : float
        Of the event of interest, and of all competing events together.
    """

    event: float
    competing: float


HazardPair: TypeAlias = Sequence[float] | Mapping[str, float] | pd.Series | np.ndarray
"""The hazards of the event and of the competing events: in that order, or under the names of `Hazards`."""


def read_hazards(hazards: HazardPair | None, name: str) -> Hazards:
    """Check a pair of rates."""
    if isinstance(hazards, Mapping | pd.Series) and set(hazards.keys()) == set(Hazards._fields):
        hazards = hazards["event"], hazards["competing"]
    if hazards is None or isinstance(hazards, Mapping) or np.shape(hazards) != (2,):
        raise InputError(
            f"{name} must be the two hazards (event, competing), as from hazards_from_km or hazards_from_cif."
        )
    event, competing = hazards
    return Hazards(
        check_number("The event's hazard", event, above=0), check_number("The competing hazard", competing, least=0)
    )


@user_facing
def hazards_from_km(event: float, competing: float, at: float) -> Hazards:
    """The constant hazards that give these Kaplan-Meier values: −log(survival) / time.

    Parameters
    ----------
    event, competing : float
        Each cause's Kaplan-Meier *survival* at the time `at`, with the other cause censored. No competing risk is 1.
    at : float
        The time, in the unit of the study's accrual and follow-up.

    Returns
    -------
    Hazards

    Examples
    --------
    >>> control = crm.planning.hazards_from_km(event=0.5, competing=0.4, at=3)
    """
    event = check_number("event", event, above=0, below=1)
    competing = check_number("competing", competing, above=0, most=1)
    at = check_number("at", at, above=0)
    cumulative_hazards = np.abs(np.log([event, competing]))  # negating would turn a survival of 1 into −0.0
    return Hazards(*(cumulative_hazards / at).tolist())


@user_facing
def hazards_from_cif(event: float, competing: float, at: float) -> Hazards:
    """The constant hazards that give these cumulative incidences.

    With the incidences F and R at the time t, the hazards sum to −log(1 − F − R) / t, and are in the ratio of F to R.

    Parameters
    ----------
    event, competing : float
        The probability of each by the time `at`. No competing risk is 0.
    at : float
        The time, in the unit of the study's accrual and follow-up.

    Returns
    -------
    Hazards

    Examples
    --------
    >>> control = crm.planning.hazards_from_cif(event=0.3, competing=0.2, at=5)
    """
    total = check_number("event", event, above=0) + check_number("competing", competing, least=0)
    if total >= 1:
        raise InputError(f"The two incidences are probabilities, and must add up to less than 1, not {total:g}.")
    hazard_per_incidence = float(-np.log1p(-total) / total / check_number("at", at, above=0))
    return Hazards(event * hazard_per_incidence, competing * hazard_per_incidence)


@user_facing
def event_probability(hazards: HazardPair, accrual: float, followup: float, *, dropout: float = 0.0) -> float:
    """The probability that a subject is seen to have the event of interest.

    It is λ / h × (1 − exp(−h f) (1 − exp(−h a)) / (h a)), for the event's hazard λ, the sum h of both hazards and the
    rate of dropout, the accrual a and the follow-up f.

    Parameters
    ----------
    hazards : (float, float)
        Of the event and of the competing events.
    accrual, followup : float
        Subjects join evenly during `accrual`, and the study ends `followup` after the last.
    dropout : float
        The rate of loss to follow-up.

    Returns
    -------
    float

    Examples
    --------
    >>> chance = crm.planning.event_probability((0.2, 0.3), accrual=3, followup=2)
    """
    event, competing = read_hazards(hazards, "hazards")
    check_study(accrual, followup, dropout)
    total = event + competing + dropout
    at_risk_at_end = np.exp(-total * followup) * special.exprel(-total * accrual)
    return float(event / total * (1 - at_risk_at_end))


def check_study(accrual: float, followup: float, dropout: float) -> None:
    """Refuse a study that follows no one."""
    check_number("dropout", dropout, least=0)
    duration = check_number("accrual", accrual, least=0) + check_number("followup", followup, least=0)
    if duration == 0:
        raise InputError("accrual and followup cannot both be 0.")
