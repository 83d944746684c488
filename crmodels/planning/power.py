"""Schoenfeld's formula, with the probability of the event lowered by the competing risks.

With D events, the estimate of a log hazard ratio β lies about |β| σ √(D (1 − R²)) standard errors from zero. Here σ is
the covariate's standard deviation, and R² the share of its variance that the other covariates explain. The power is Φ
of that distance less the test's critical value. See "Planning" in docs/methods.md.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from crmodels.aliases import Axes, Colors
from crmodels.exceptions import InputError, check_choice, check_number, user_facing
from crmodels.planning.rates import HazardPair, Hazards, read_hazards
from crmodels.planning.study import Exposure, Study, StudyWithKnownRisk, read_study
from crmodels.report.canvas import GREY, Canvas, Entry, choose_colors

MAX_LOG_RATIO = 10.0  # the largest effect searched for, per unit or per standard deviation


def _critical_value(alpha: float, alternative: str) -> float:
    """The normal quantile at which the test rejects."""
    check_choice("alternative", alternative, ["two-sided", "one-sided"])
    alpha = check_number("alpha", alpha, above=0, below=1)
    tail = alpha / 2 if alternative == "two-sided" else alpha
    return float(-special.ndtri(tail))


def _needed_distance(power: float, alpha: float, alternative: str) -> float:
    """How many standard errors the effect must lie from none."""
    critical = _critical_value(alpha, alternative)
    power = check_number("power", power, above=alpha, below=1)
    return critical + float(special.ndtri(power))


def _expected_distance(study: Study | StudyWithKnownRisk, nobs: float, log_ratio: float) -> float:
    """How many standard errors from none the effect lies in a study of this size."""
    exposure = study.exposure
    information = nobs * exposure.spread**2 * (1 - exposure.r2) * study.probability(np.exp(log_ratio))
    return abs(log_ratio) * np.sqrt(information)


@user_facing
def required_events(
    hazard_ratio: float,
    power: float = 0.8,
    alpha: float = 0.05,
    sd: float = 0.5,
    *,
    r2: float = 0.0,
    alternative: str = "two-sided",
) -> float:
    """The number of events of interest that a study needs, not rounded up.

    Parameters
    ----------
    hazard_ratio : float
        Cause-specific or subdistribution; experimental over control, or per unit of a covariate.
    power, alpha : float
        The power wanted, and the test's level.
    sd : float
        The covariate's standard deviation. For two arms it is √(p (1 − p)), with the share p in one of them.
    r2 : float
        The share of the covariate's variance that the model's other covariates explain.
    alternative : {"two-sided", "one-sided"}
        A one-sided test is in the direction of the effect.

    Returns
    -------
    float

    Examples
    --------
    >>> round(crm.planning.required_events(hazard_ratio=0.5, power=0.8), 1)
    65.3
    """
    log_ratio = np.log(check_number("hazard_ratio", hazard_ratio, above=0))
    effect = log_ratio * check_number("sd", sd, above=0)
    if effect == 0:
        raise InputError("No study can detect a hazard ratio of 1.")
    distance = _needed_distance(power, alpha, alternative)
    unexplained = 1 - check_number("r2", r2, least=0, below=1)
    return float((distance / effect) ** 2 / unexplained)


@user_facing
def solve_power(
    hazard_ratio: float | None = None,
    nobs: float | None = None,
    power: float | None = None,
    alpha: float = 0.05,
    *,
    control: HazardPair | None = None,
    accrual: float | None = None,
    followup: float | None = None,
    allocation: float | None = None,
    sd: float | None = None,
    r2: float = 0.0,
    event_prob: float | None = None,
    competing_ratio: float = 1.0,
    dropout: float = 0.0,
    target: str = "cause-specific",
    alternative: str = "two-sided",
    direction: str | None = None,
) -> float:
    """Find whichever of `hazard_ratio`, `nobs` and `power` is None.

    Parameters
    ----------
    hazard_ratio : float or None
        Experimental over control, or per unit of a covariate.
    nobs : float or None
        The number of subjects in all. A solution is not rounded up.
    power : float or None
        The chance of rejecting in the direction of the effect.
    alpha : float
        The test's level.
    control : (float, float), optional
        The hazards of the event and of the competing events: in the control arm, or at a covariate's mean.
    accrual, followup : float, optional
        Subjects join evenly during `accrual`, and the study ends `followup` after the last.
    allocation : float, optional
        The share of subjects in the experimental arm; 0.5 by default.
    sd : float, optional
        The standard deviation of a continuous covariate, in place of two arms.
    r2 : float
        The share of its variance that the model's other covariates explain.
    event_prob : float, optional
        The share of all subjects who will be seen to have the event, in place of `control`, `accrual` and `followup`.
    competing_ratio : float
        The hazard ratio for the competing events.
    dropout : float
        The rate of loss to follow-up.
    target : {"cause-specific", "subdistribution"}
        What `hazard_ratio` is: that of the log-rank test and Cox's model, or that of Gray's test and Fine and Gray's.
    alternative : {"two-sided", "one-sided"}
        A one-sided test is in the direction of the effect.
    direction : {"below", "above"}, optional
        On which side of 1 to find the detectable ratio. By default below for two arms, and above for a covariate.

    Returns
    -------
    float

    Examples
    --------
    >>> control = crm.planning.hazards_from_km(event=0.5, competing=0.4, at=3)
    >>> round(crm.planning.solve_power(hazard_ratio=0.5, nobs=150, control=control, accrual=3, followup=2), 3)
    0.616
    """
    if [hazard_ratio is None, nobs is None, power is None].count(True) != 1:
        raise InputError("Give two of hazard_ratio, nobs and power. The one that is None is solved for.")
    exposure = Exposure(allocation, sd, r2, competing_ratio, target)
    study = read_study(exposure, control, accrual, followup, dropout, event_prob)
    direction = direction or ("above" if exposure.continuous else "below")
    check_choice("direction", direction, ["below", "above"])

    if hazard_ratio is not None and power is not None:
        events = required_events(hazard_ratio, power, alpha, exposure.spread, r2=r2, alternative=alternative)
        study.check_balance(hazard_ratio)
        return events / study.probability(hazard_ratio)

    nobs = check_number("nobs", nobs, above=0)
    if power is None:
        log_ratio = np.log(check_number("hazard_ratio", hazard_ratio, above=0))
        study.check_balance(np.exp(log_ratio))
        distance = _expected_distance(study, nobs, log_ratio)
        return float(special.ndtr(distance - _critical_value(alpha, alternative)))

    ratio = _detectable_ratio(study, nobs, _needed_distance(power, alpha, alternative), direction)
    if ratio is None:
        raise InputError(f"With {nobs:g} subjects no hazard ratio reaches a power of {power:g}.")
    study.check_balance(ratio)
    return ratio


def _detectable_ratio(study: Study | StudyWithKnownRisk, nobs: float, distance: float, direction: str) -> float | None:
    """The hazard ratio that lies `distance` standard errors from 1, if there is one."""

    def surplus(log_ratio: float) -> float:
        return _expected_distance(study, nobs, log_ratio) - distance

    largest_effect = min(MAX_LOG_RATIO / min(1, study.exposure.spread), 100)
    limit = largest_effect if direction == "above" else -largest_effect
    if surplus(limit) < 0:
        return None
    return float(np.exp(optimize.brentq(surplus, 0, limit, xtol=1e-14)))


@user_facing
def cost_of_ignoring(
    hazard_ratio: float, power: float = 0.8, alpha: float = 0.05, *, control: HazardPair, **design: Any
) -> pd.Series:
    """What happens to a study that is sized as if there were no competing events.

    Parameters
    ----------
    hazard_ratio, power, alpha, control, **design
        As in `solve_power`.

    Returns
    -------
    Series
        `nobs_ignoring`, the size found with no competing hazard; `power_achieved`, the true power of that size; and
        `nobs_needed`, the size that has the power wanted.

    Examples
    --------
    >>> cost = crm.planning.cost_of_ignoring(0.5, control=(0.23, 0.31), accrual=3, followup=2)
    """
    naive = solve_power(hazard_ratio, None, power, alpha, control=_without_competing(control), **design)
    needed = solve_power(hazard_ratio, None, power, alpha, control=control, **design)
    achieved = solve_power(hazard_ratio, naive, None, alpha, control=control, **design)
    return pd.Series({"nobs_ignoring": naive, "power_achieved": achieved, "nobs_needed": needed})


def _without_competing(control: HazardPair | None) -> Hazards:
    return Hazards(read_hazards(control, "control").event, 0.0)


@user_facing
def plot_power(
    hazard_ratio: ArrayLike,
    nobs: ArrayLike | None = None,
    alpha: float = 0.05,
    *,
    ignoring: bool = False,
    percent: bool = False,
    ax: Axes | None = None,
    colors: Colors | None = None,
    **design: Any,
) -> Axes:
    """Draw power against the number of subjects.

    Parameters
    ----------
    hazard_ratio : float or list
        A curve for each.
    nobs : array_like, optional
        The sizes; by default, up to that at which every curve has reached 95%.
    alpha, **design
        As in `solve_power`.
    ignoring : bool
        Also draw, dashed, the power that would be claimed by ignoring the competing events.
    percent : bool
        Label the power in percentages.
    ax : Axes, optional
        Where to draw; by default, a new figure.
    colors : list or dict, optional
        One for each ratio.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ratios = np.ravel(hazard_ratio).tolist()
    if not ratios:
        raise InputError("hazard_ratio needs at least one value.")
    if nobs is None:
        largest = max(solve_power(ratio, None, 0.95, alpha, **design) for ratio in ratios)
        nobs = np.linspace(0, largest, 101)[1:]
    sizes = np.sort(np.ravel(nobs))

    def power_curves(assumptions: dict[str, Any]) -> list[list[float]]:
        return [[solve_power(ratio, size, None, alpha, **assumptions) for size in sizes] for ratio in ratios]

    claimed = power_curves(design | {"control": _without_competing(design.get("control"))}) if ignoring else []
    achieved = power_curves(design)

    canvas = Canvas.of(ax)
    ax = canvas.axes[0]
    entries: list[Entry] = []
    for curve, color in enumerate(choose_colors(ratios, colors)):
        label = f"{ratios[curve]:g}"
        ax.plot(sizes, achieved[curve], "-", color=color, label=label)
        if ignoring:
            ax.plot(sizes, claimed[curve], "--", color=color, label="_")
        entries.append(({"color": color}, label))
    if ignoring:
        entries += [(None, ""), ({"color": GREY, "linestyle": "--"}, "Ignoring competing events")]
    ax.set(xlim=(0, None), ylim=(0, 1))
    ax.grid(axis="y", color="0.9")
    canvas.label("Subjects", "Power")
    canvas.show_percent(percent)
    title = "Subdistribution hazard ratio" if design.get("target") == "subdistribution" else "Hazard ratio"
    canvas.legend(entries, title)
    return ax
