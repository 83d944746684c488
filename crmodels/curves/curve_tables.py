"""The tables that fitted curves give: their values, quantiles and contrasts, and the numbers at risk."""

from functools import partial

import numpy as np
import pandas as pd

from crmodels.curves.cohort import Cohort
from crmodels.curves.estimation import Estimate, Method, combined_se
from crmodels.numerics.arrays import Bools, Floats, Ints, total_by
from crmodels.report.arguments import critical_value
from crmodels.report.long_tables import contrast_columns, long_table


def curves(method: Method, times: Floats | None, alpha: float, conf_type: str) -> pd.DataFrame:
    """See `CumIncResults.incidence`."""

    def block(curve: Estimate) -> dict[str, object]:
        return {**curve.labels, "time": curve.times, **curve.with_limits(alpha, conf_type), "n_risk": curve.n_risk}

    return long_table(list(method.map(block, times)), _whole(method.cohort, ["n_risk"]))


def quantiles(method: Method, p: Floats, alpha: float, conf_type: str) -> pd.DataFrame:
    """See `CumIncResults.quantile`."""
    blocks = []
    for curve in method.estimates(None):
        risk = 1 - curve.values if method.which == "survival" else curve.values
        estimate = _first_reaching(curve.times, risk, p)
        lower, upper = _quantile_limits(curve, p, alpha, conf_type)
        lower_95, upper_95 = _quantile_limits(curve, p, 0.05, conf_type)
        se = (upper_95 - lower_95) / (2 * critical_value(0.05))
        blocks.append(curve.labels | {"p": p, "estimate": estimate, "se": se, "lower": lower, "upper": upper})
    return long_table(blocks)


def _quantile_limits(curve: Estimate, p: Floats, alpha: float, conf_type: str) -> tuple[Floats, Floats]:
    """The times at which the limits of the risk reach `p`. The upper limit gets there first."""
    lower, upper = curve.limits(alpha, conf_type)
    if curve.method.which == "survival":
        lower, upper = 1 - upper, 1 - lower
    return _first_reaching(curve.times, upper, p), _first_reaching(curve.times, lower, p)


def _first_reaching(times: Floats, risk: Floats, p: Floats) -> Floats:
    """The first time at which `risk` reaches each p, but for round-off; NaN if it never does."""
    first = np.searchsorted(np.maximum.accumulate(risk), p * (1 - 1e-10))
    return np.append(times, np.nan)[first]


def contrasts(method: Method, times: Floats, reference_group: int, kind: str, z: float) -> pd.DataFrame:
    """See `CumIncResults.contrast`."""
    estimates = list(method.estimates(times))
    references = {tuple(curve.target.statuses): curve for curve in estimates if curve.group == reference_group}
    blocks = []
    for curve in estimates:
        if curve.group == reference_group:
            continue
        reference = references[tuple(curve.target.statuses)]
        groups = {"group": curve.labels["group"], "reference": reference.labels["group"]}
        se_of = partial(combined_se, [curve, reference])
        columns = contrast_columns(curve.values, reference.values, se_of, kind, z)
        blocks.append(groups | curve.labels | {"time": curve.times} | columns)
    return long_table(blocks)


def risk_table(cohort: Cohort, times: Floats) -> pd.DataFrame:
    """See `CumIncResults.risk_table`."""
    outcome = cohort.sample.outcome
    places = outcome.ahead(times)

    def count_before(when: Ints, weights: Floats, chosen: Bools) -> Floats:
        """For each time, the weight of the chosen rows whose place `when` comes before it."""
        first_counted = np.searchsorted(places, when, side="right")
        newly_counted = total_by(first_counted, weights * chosen, times.size + 1)
        return np.cumsum(newly_counted)[:-1]

    blocks = []
    for group, rows in zip(cohort.group_labels, cohort.by_group, strict=True):
        block = {
            "group": group,
            "time": times,
            "n_entered": count_before(rows.entry, rows.weights, rows.starts),
            "n_risk": rows.at_risk(places),
            "n_censored": count_before(rows.exit, rows.weights, rows.ends & (rows.status == 0)),
        }
        for status, cause in enumerate(outcome.causes, 1):
            block[f"n_event[{cause}]"] = count_before(rows.exit, rows.weights, rows.status == status)
        blocks.append(block)
    counts = [name for name in blocks[0] if name.startswith("n_")]
    return long_table(blocks, _whole(cohort, counts))


def cumulative_events(cohort: Cohort, times: Floats) -> Floats:
    """The events up to and including each of the ascending `times`, by group, target and time. Weights are counted."""
    places = cohort.sample.outcome.reached(times)
    events = np.empty((len(cohort.groups), len(cohort.targets), times.size))
    for group, rows in enumerate(cohort.by_group):
        first_counted = np.searchsorted(places, rows.exit)
        for k, target in enumerate(cohort.targets):
            newly_counted = total_by(
                first_counted, rows.weights * np.isin(rows.status, target.statuses), times.size + 1
            )
            events[group, k] = np.cumsum(newly_counted)[:-1]
    return events


def _whole(cohort: Cohort, counts: list[str]) -> list[str]:
    """Those columns of `counts` that hold whole numbers: all of them, unless there are sampling weights."""
    return [] if cohort.sample.counts.weighted else counts
