"""Schoenfeld's formula, with the probability of the event lowered by the competing risks."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from crmodels.exceptions import InputError, check_choice, check_number, user_facing
from crmodels.planning.rates import read_hazards
from crmodels.planning.study import Study
from crmodels.report.canvas import GREY, Canvas, Entry, choose_colors

MAX_LOG_RATIO = 10.0


def critical(alpha: float, alternative: str) -> float:
    """The normal quantile at which the test rejects."""
    check_choice("alternative", alternative, ["two-sided", "one-sided"])
    return float(-special.ndtri(check_number("alpha", alpha, above=0, below=1) / (1 + (alternative == "two-sided"))))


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
    effect = np.log(check_number("hazard_ratio", hazard_ratio, above=0)) * check_number("sd", sd, above=0)
    if not effect:
        raise InputError("No study can detect a hazard ratio of 1.")
    return float((_distance(power, alpha, alternative) / effect) ** 2 / (1 - check_number("r2", r2, least=0, below=1)))


def _distance(power: float, alpha: float, alternative: str) -> float:
    """How many standard errors the effect must lie from none."""
    z = critical(alpha, alternative)
    return z + float(special.ndtri(check_number("power", power, above=alpha, below=1)))


@user_facing
def solve_power(
    hazard_ratio: float | None = None,
    nobs: float | None = None,
    power: float | None = None,
    alpha: float = 0.05,
    *,
    control: Any = None,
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
    study = Study(control, accrual, followup, allocation, sd, r2, event_prob, competing_ratio, dropout, target)
    direction = direction or ("below" if sd is None else "above")
    check_choice("direction", direction, ["below", "above"])
    if hazard_ratio is not None and power is not None:
        events = required_events(hazard_ratio, power, alpha, study.spread, r2=r2, alternative=alternative)
        study.check_balance(hazard_ratio)
        return events / study.probability(hazard_ratio)
    information = check_number("nobs", nobs, above=0) * study.spread**2 * (1 - r2)

    def distance(log_ratio: float) -> float:
        return abs(log_ratio) * np.sqrt(information * study.probability(np.exp(log_ratio)))

    if power is None:
        effect = np.log(check_number("hazard_ratio", hazard_ratio, above=0))
        study.check_balance(np.exp(effect))
        return float(special.ndtr(distance(effect) - critical(alpha, alternative)))
    needed, limit = (
        _distance(power, alpha, alternative),
        MAX_LOG_RATIO / min(1, study.spread) * (1 if direction == "above" else -1),
    )
    limit = np.clip(limit, -100, 100)
    if distance(limit) < needed:
        raise InputError(f"With {nobs:g} subjects no hazard ratio reaches a power of {power:g}.")
    ratio = float(np.exp(optimize.brentq(lambda effect: distance(effect) - needed, 0, limit, xtol=1e-14)))
    study.check_balance(ratio)
    return ratio


@user_facing
def cost_of_ignoring(
    hazard_ratio: float, power: float = 0.8, alpha: float = 0.05, *, control: Any, **design: Any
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
    alone = read_hazards(control, "control").event, 0.0
    naive, needed = (solve_power(hazard_ratio, None, power, alpha, control=own, **design) for own in (alone, control))
    achieved = solve_power(hazard_ratio, naive, None, alpha, control=control, **design)
    return pd.Series({"nobs_ignoring": naive, "power_achieved": achieved, "nobs_needed": needed})


@user_facing
def plot_power(
    hazard_ratio: Any,
    nobs: Any = None,
    alpha: float = 0.05,
    *,
    ignoring: bool = False,
    ax: Any = None,
    colors: Any = None,
    **design: Any,
) -> Any:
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
    ax : Axes, optional
        Where to draw; by default, a new figure.
    colors : list or dict, optional
        One for each ratio.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ratios, designs = np.ravel(hazard_ratio).tolist(), [design]
    if not ratios:
        raise InputError("hazard_ratio needs at least one value.")
    if nobs is None:
        nobs = np.linspace(0, max(solve_power(ratio, None, 0.95, alpha, **design) for ratio in ratios), 101)[1:]
    if ignoring:
        designs.append(design | {"control": (read_hazards(design.get("control"), "control").event, 0.0)})
    nobs = np.sort(np.ravel(nobs))
    powers = [[[solve_power(ratio, n, None, alpha, **own) for n in nobs] for own in designs] for ratio in ratios]
    canvas, entries = Canvas.of(ax), list[Entry]()
    for ratio, curves, color in zip(ratios, powers, choose_colors(ratios, colors), strict=True):
        for curve, style, label in zip(curves, ("-", "--"), (f"{ratio:g}", "_"), strict=False):
            canvas.axes[0].plot(nobs, curve, style, color=color, label=label)
        entries.append(({"color": color}, f"{ratio:g}"))
    entries += [(None, ""), ({"color": GREY, "linestyle": "--"}, "Ignoring competing events")] * ignoring
    canvas.axes[0].set(xlim=(0, None), ylim=(0, 1))
    canvas.axes[0].grid(axis="y", color="0.9")
    canvas.label("Subjects", "Power")
    canvas.legend(
        entries, "Subdistribution hazard ratio" if design.get("target") == "subdistribution" else "Hazard ratio"
    )
    return canvas.result
