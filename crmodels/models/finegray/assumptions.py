"""Warnings for data that do not fit the account of censoring behind Fine and Gray's weights."""

from collections.abc import Callable

import numpy as np

from crmodels.exceptions import TiesWarning, warn
from crmodels.followup.counts import before, divide
from crmodels.followup.endings import closings, still_followed
from crmodels.formula.cautions import EarlyClosing, early_closings
from crmodels.formula.design import Design
from crmodels.formula.sample import Sample
from crmodels.models.base.specification import Specification
from crmodels.models.hazard.predictor import MIN_BIAS
from crmodels.numerics.arrays import Floats, Ints, count_until, members
from crmodels.risksets.sets import RiskSets

LATER = 0.05  # the share of the events that must come after a closing for it to matter
MIN_WEIGHT = 0.05  # with which a model for censoring may carry a level past its closing


def check_closings(spec: Specification, censoring: Design | None, risk_sets: Callable[[], RiskSets]) -> None:
    """Warn of follow-up that ends early where the weights do not expect it, or that only seems to."""
    sample = spec.rows
    groups = sample.cengroups
    if censoring is not None and censoring.strata.variables:
        groups = censoring.strata.codes(sample.table)
    event = sample.outcome.failed(spec.failcodes)
    competing = (sample.outcome.status > 0) & ~event
    if sample.centimes is not None or not competing.any():
        return

    def late_events() -> int:
        return int(np.quantile(sample.outcome.exit[event], 1 - LATER))

    if groups is not None:
        _warn_of_groups_that_run_out(sample, groups, competing, late_events())
    for closing in early_closings(sample, spec.designs[0], groups, late_events):
        if not competing[closing.rows].any():
            continue
        if censoring is not None and _weight_after(closing, risk_sets()) < MIN_WEIGHT * competing[closing.rows].sum():
            continue
        if censoring is not None:
            remedy = f"Name {closing.variable} in cenmodel's strata()"
        elif groups is not None:
            remedy = f"Split the groups of cengroup by {closing.variable} too"
        else:
            remedy = f"Pass the groups of {closing.variable} as cengroup"
        warn(f"{closing.description} The weights carry its competing events on, which biases the fit. {remedy}.")
        return


def _weight_after(closing: EarlyClosing, sets: RiskSets) -> float:
    """The total weight with which the rows of a level are carried just after it closes."""
    total = 0.0
    for carried in sets.carried:
        in_level = np.isin(sets.order[carried.rows], closing.rows)
        total += carried.inverse[in_level].sum() * carried.curve(np.array([closing.place + 1]))[0]
    return total


def _warn_of_groups_that_run_out(sample: Sample, groups: Ints, competing: np.ndarray, late_events: int) -> None:
    """A group whose last subjects have events is taken to close then, although most of it was never censored."""
    everyone = sample.follow_up(groups)
    places = closings(everyone, groups)
    for place, rows in zip(places, members(groups), strict=True):
        if place < late_events and competing[rows].any() and still_followed(everyone.take(rows).table([])) > 0.5:
            warn(
                f"A censoring group runs out at time {sample.outcome.grid[place]:g} through events, with few of it "
                "censored. As in crr, its competing events then leave the risk sets, which biases the fit if it would "
                "have been followed for longer. Join it with a group that is censored alike; or, if no one "
                "enters late, pass centime in place of the groups."
            )
            return


def warn_of_censoring_ties(spec: Specification, times: Floats) -> None:
    """Warn if risks are understated because G takes those who fail at a time to be at risk of censoring at it.

    That is judged without covariates, where the product should be Aalen and Johansen's curve.
    """
    sample = spec.rows
    rows = sample.follow_up()
    if rows.delayed or sample.centimes is not None:
        return
    table = rows.table(sample.outcome.statuses(spec.failcodes))
    followed = before(np.cumprod(1 - divide(table.censored, table.at_risk)), 1.0)
    carried = followed * before(np.cumsum(divide(table.competing, followed)), 0.0)
    product = 1 - np.cumprod(1 - divide(table.events, table.at_risk + carried))

    reached = count_until(rows.steps, sample.outcome.reached(times))
    incidence = np.append(0.0, table.incidences[0])[reached]
    bias = incidence - np.append(0.0, product)[reached]
    se = np.sqrt(incidence * (1 - incidence) / spec.counts.n_subjects)
    matters = (bias > MIN_BIAS) & (bias > se / 3)
    if matters.any():
        worst = np.argmax(bias * matters)
        warn(
            f"So many censorings are tied with events that the default weights understate the risk, by about "
            f"{bias[worst]:.3f} at time {times[worst]:g}. Fit with ties='efron'.",
            TiesWarning,
        )
