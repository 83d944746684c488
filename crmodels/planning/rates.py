"""Constant hazards from published curves, and the chance that a study sees the event."""

from typing import Any, NamedTuple

import numpy as np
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


def read_hazards(hazards: Any, name: str) -> Hazards:
    """Check a pair of rates."""
    if hasattr(hazards, "keys") and set(hazards.keys()) == set(Hazards._fields):
        hazards = hazards["event"], hazards["competing"]
    if np.shape(hazards) != (2,):
        raise InputError(
            f"{name} must be the two hazards (event, competing), as from hazards_from_km or hazards_from_cif."
        )
    event, competing = hazards
    return Hazards(
        check_number("The event's hazard", event, above=0), check_number("The competing hazard", competing, least=0)
    )


@user_facing
def hazards_from_km(event: float, competing: float, at: float) -> Hazards:
    """The constant hazards that give these Kaplan-Meier values.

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
    survival = check_number("event", event, above=0, below=1), check_number("competing", competing, above=0, most=1)
    return Hazards(*(np.abs(np.log(survival)) / check_number("at", at, above=0)).tolist())


@user_facing
def hazards_from_cif(event: float, competing: float, at: float) -> Hazards:
    """The constant hazards that give these cumulative incidences.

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
    scale = float(-np.log1p(-total) / total / check_number("at", at, above=0))
    return Hazards(event * scale, competing * scale)


@user_facing
def event_probability(hazards: Any, accrual: float, followup: float, *, dropout: float = 0.0) -> float:
    """The probability that a subject is seen to have the event of interest.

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
    return float(event / total * (1 - np.exp(-total * followup) * special.exprel(-total * accrual)))


def check_study(accrual: Any, followup: Any, dropout: Any) -> None:
    """Refuse a study that follows no one."""
    check_number("dropout", dropout, least=0)
    if not check_number("accrual", accrual, least=0) + check_number("followup", followup, least=0):
        raise InputError("accrual and followup cannot both be 0.")
